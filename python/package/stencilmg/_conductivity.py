"""The effective conductivity of an image."""

import operator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, real_array
from ._loans import lent


@dataclass(frozen=True, kw_only=True)
class Conductivity:
    """How well an image conducts along one axis. `float(result)` is its conductivity.

    Attributes:
        conductivity: That of a uniform material which would carry the same current; exactly 0 if the image is blocked.
        tortuosity: The mean conductivity of the image over the effective one, or None if it is blocked.
        percolates: Whether conducting voxels that share faces join the two ends.
        volume_fraction: The share of the voxels that conduct.
        cycles: The multigrid cycles that it took.
        flux: If it was asked for, the magnitude of the flux in each voxel, under a mean gradient of 1.
    """

    conductivity: float
    tortuosity: float | None
    percolates: bool
    volume_fraction: float
    cycles: int
    flux: Array | None = field(default=None, repr=False, compare=False)

    def __float__(self) -> float:
        return self.conductivity


def effective_conductivity(
    k: ArrayLike,
    axis: int | Literal["x", "y", "z"] = 0,
    *,
    accuracy: float = 1e-5,
    flux: bool = False,
    spacing: ArrayLike | None = None,
) -> Conductivity:
    """Hold the two faces across an axis at 1 and 0, seal the others, and measure the current.

    Args:
        k: The conductivity of each voxel, in 1 to 3 axes. For one phase of a segmented image, `image == label`.
        axis: The axis that the current flows along, by its name or its index.
        accuracy: The relative error that the conductivity may have.
        flux: Whether the result is to hold the flux in each voxel.
        spacing: The sides of a voxel, one for each axis. By default it is a cube.

    Raises:
        ValueError: A value is negative or not finite, the image lacks the axis, or the spacing does not suit it.
        MemoryError: The image is too large.
        RuntimeError: The solve did not converge.
    """
    image = real_array("k", k)
    magnitudes = np.empty(image.shape) if flux else None
    sides = real_array("spacing", 1.0 if spacing is None else spacing).ravel().tolist()
    with lent(image):
        figures = _native.conductivity(image, _index_of(axis, image.ndim), accuracy, sides, magnitudes)
    return Conductivity(**figures, flux=magnitudes)


def _index_of(axis: int | str, axes: int) -> int:
    try:
        return range(axes)[["x", "y", "z"].index(axis.lower()) if isinstance(axis, str) else operator.index(axis)]
    except (ValueError, IndexError, TypeError):
        raise ValueError(f"an image of {axes} axes has no axis {axis!r}") from None
