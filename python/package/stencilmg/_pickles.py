"""The formats of a pickled solver, and the way from each to the present one."""

from typing import Any

import numpy as np

FORMAT = 2


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a solver in the present format."""
    version = state.get("_format", 1)
    if version > FORMAT:
        raise ValueError(f"this solver was pickled in format {version}, which needs a newer stencilmg")
    return _from_first(state) if version == 1 else state


def _from_first(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no `tol`, and may hold anything for the last face of a periodic axis, which is the first."""
    keywords = dict(state["_native"])
    if isinstance(keywords["beta"], dict):
        keywords["beta"] = betas = dict(keywords["beta"])
        for axis, (name, points) in enumerate(zip("xyz", state["_shape"], strict=False)):
            if keywords["boundary"].get(f"{name}_high") == "periodic" and np.ndim(betas[name]) > 0:
                betas[name] = np.take(betas[name], np.arange(betas[name].shape[axis]) % points, axis)
    return state | {"_native": keywords, "_tol": None}
