"""The caller's arrays, in the one form that the native module takes."""

import contextlib
import numbers
import operator
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._loans import overlap

Array: TypeAlias = NDArray[np.float64]
Solution: TypeAlias = NDArray[np.float64] | NDArray[np.float32]

DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)

# NumPy has no arrays of more axes.
_DEEPEST = 64


def unmasked(name: str, values: object, depth: int = 0) -> object:
    """Refuse masked entries, however they are nested, since `np.asarray` would take whatever lies under them.

    Another library's array, such as a variable of a netCDF file, comes back as NumPy's, so that it is read only once.
    """
    if not isinstance(values, np.ndarray | np.generic) and hasattr(values, "__array__"):
        values = np.asanyarray(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them, and use `solid` or `fixed` to leave points out")
    items = values.ravel() if isinstance(values, np.ndarray) and values.dtype == object else values
    is_nested = items is not values or (isinstance(items, Sequence) and not isinstance(items, str | bytes | memoryview))
    if is_nested and isinstance(items, Iterable) and not set(map(type, items)) <= {float, int, bool}:
        if depth == _DEEPEST:
            raise ValueError(f"{name} is nested too deeply")
        for item in items:
            unmasked(name, item, depth + 1)
    return values


def order_of(array: NDArray[Any]) -> Literal["C", "F"] | None:
    """Whether the first or the last axis of an array has its elements closest, if it has several."""
    strides = [abs(stride) for stride, count in zip(array.strides, array.shape, strict=True) if count > 1 and stride]
    return None if len(strides) < 2 else "F" if strides[0] < strides[-1] else "C"


def real_array(name: str, values: object) -> Array:
    """Return `values` as aligned float64, without a copy if they are so already, whatever their layout."""
    values = unmasked(name, values)
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
            array = array.astype(np.float64)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} is not an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim > 3:
        raise ValueError(f"{name} has {array.ndim} axes, but a grid has 1 to 3")
    return array.astype(np.float64, copy=not array.flags.aligned)


def grid_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    """Return a shape as a tuple, as NumPy reads one."""
    try:
        counts = tuple(map(operator.index, shape if isinstance(shape, Iterable) else [shape]))
    except TypeError:
        raise ValueError(f"the shape must be whole numbers, not {shape!r}") from None
    if any(count < 0 for count in counts):
        raise ValueError(f"the shape {counts} has a negative length")
    if any(count > np.iinfo(np.intp).max for count in counts):
        raise MemoryError(f"a grid of shape {counts} is too large")
    return counts


def spread(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """Repeat an array along its axes of length 1, without a copy. It must have every axis of the grid."""
    if array.shape != shape and array.ndim == len(shape):
        with contextlib.suppress(ValueError):
            return np.broadcast_to(array, shape)
    check_shape(name, array, shape)
    return array


def check_shape(name: str, array: Solution, shape: tuple[int, ...]) -> None:
    """Refuse an array of another shape."""
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the grid has shape {shape}")


def check_out(out: Solution, shape: tuple[int, ...]) -> None:
    """Refuse what cannot receive a solution."""
    if not isinstance(out, np.ndarray) or out.dtype not in (DOUBLE, _SINGLE) or not out.flags.writeable:
        raise ValueError("out must be a writeable NumPy array of float64 or float32")
    if out.shape != shape:
        check_shape("out", out, shape)


def can_work_in(out: Solution, source: Array) -> bool:
    """Whether the solver may write `out` while it reads `source`: no element is shared, within it or between them."""
    flags = out.flags
    return flags.aligned and (flags.forc or _has_own_elements(out)) and not overlap(out, source)


def _has_own_elements(out: Solution) -> bool:
    reach = out.itemsize
    for stride, count in sorted((abs(stride), count) for stride, count in zip(out.strides, out.shape, strict=True)):
        if count > 1 and stride < reach:
            return False
        reach += stride * (count - 1)
    return True
