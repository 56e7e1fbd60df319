"""The formats of a pickled solver, and the way from each to the present one."""

from typing import Any

import numpy as np

FORMAT = 2


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a solver in the present format."""
    version = state.get("_format", 1)
    if version > FORMAT:
        raise ValueError(f"this solver was pickled in format {version}, which needs a newer stencilmg")
    return _with_ends_joined(state)


def _with_ends_joined(state: dict[str, Any]) -> dict[str, Any]:
    """The last face of a periodic axis is the first. Its entry went unchecked in format 1, and does under a mask."""
    keywords = dict(state["_native"])
    if isinstance(keywords["beta"], dict):
        keywords["beta"] = betas = dict(keywords["beta"])
        for axis, (name, points) in enumerate(zip("xyz", state["_shape"], strict=False)):
            if keywords["boundary"].get(f"{name}_high") == "periodic" and np.ndim(betas[name]) > 0:
                betas[name] = np.take(betas[name], np.arange(betas[name].shape[axis]) % points, axis)
    return state | {"_native": keywords}
