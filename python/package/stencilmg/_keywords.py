"""The keywords that describe a problem. The native module checks them, just as it does a problem file's keys."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import real_array

Field: TypeAlias = ArrayLike | str | os.PathLike[str]
"""A number, an array, an expression in x, y and z, or the path of an .npy file, a text table or a TIFF."""

Term: TypeAlias = Field | Callable[[float, Any], ArrayLike]
"""A field whose expression may use t and u too, or a function of those two."""

_DEEPEST = 8


class Changes(TypedDict, total=False):
    """The keywords of `Solver.update`."""

    alpha: Field | None
    beta: Field | Mapping[str, Field] | None
    gamma: Field | None
    poisson_ratio: float | None
    boundary: Mapping[str, str | Mapping[str, Field | Mapping[str, Field]]] | None
    fixed: Field | None
    level_set: Field | None
    value: Field | None
    solid: Field | None


class Keywords(Changes, total=False):
    """The keywords of `Solver` and `solve`."""

    size: ArrayLike | Sequence[float | str] | None
    spacing: ArrayLike | Sequence[float | str] | None
    origin: ArrayLike | Sequence[float | str] | None
    centering: Literal["node", "cell"] | None
    coordinates: Literal["cartesian", "cylindrical", "spherical"] | None
    order: Literal[2, 4] | None
    arrays: Mapping[str, Field] | None
    x: Field | None
    y: Field | None
    z: Field | None
    method: Literal["auto", "direct", "multigrid", "ir", "cg", "fmg"] | None
    precision: Literal["auto", "f16", "f32", "f64"] | None
    tol: float | None
    rtol: float | None
    atol: float | None
    max_cycles: int | None


class _Terms(TypedDict, total=False):
    capacity: Field | None
    source: Term | None
    potential: Term | None


class StepperChanges(Changes, _Terms, total=False):
    """The keywords of `Stepper.update`."""

    step: float | None
    tolerance: float | None


class FieldKeywords(Keywords, _Terms, total=False):
    """The keywords that one field of a `Stepper` may have for itself, but for those of the grid."""


class StepperKeywords(Keywords, StepperChanges, total=False):
    """The keywords of `Stepper`."""

    start: float | None
    until: float | None
    scheme: Literal["euler", "sbdf2", "ark2", "ark3"] | None
    snapshots: ArrayLike | None


def plain_table(table: Mapping[str, object], path: tuple[str, ...] = ()) -> dict[str, object]:
    """Apply `plain` to each value, and leave out those that are None."""
    return {str(key): plain(value, (*path, str(key))) for key, value in table.items() if value is not None}


def plain(value: object, path: tuple[str, ...]) -> object:
    """Reduce the value at `path` to floats, strings, lists, dicts and float64 arrays."""
    name = ".".join(path)
    if len(path) > _DEEPEST:
        raise ValueError(f"{name} is nested too deeply")
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if path == ("level_set",) and isinstance(value, bool | np.bool_):
        return bool(value)  # As a number, False would hold every point.
    if isinstance(value, Mapping):
        return plain_table(value, path)
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return [plain(item, (*path, str(index))) for index, item in enumerate(value)]
    array = real_array(name, value)
    return array if array.ndim else float(array)
