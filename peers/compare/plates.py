"""Plates with free edges, varying rigidity or a mask, with the Hessian of their energy as a sparse matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .problems import Array, Problem

POISSON_RATIO = 0.3


@dataclass(kw_only=True)
class Bending(Problem):
    """A square under a uniform load. `source` is a vector over the nodes that are `unknown`."""

    is_cantilever: bool
    """If not, every edge is clamped."""
    arrays: dict[str, NDArray[Any]]
    """Some of `equation.gamma`, `mask.fixed` and `mask.solid`."""

    def array(self, key: str, default: float) -> NDArray[Any]:
        return self.arrays.get(key, np.full((self.cells + 1,) * 2, default))

    @cached_property
    def is_cell(self) -> Array:
        """1 for each cell that has no solid corner, with a rim of zeros."""
        return np.pad(corners(self.array("mask.solid", 0) * 1.0) == 0, 1).astype(np.float64)

    @cached_property
    def unknown(self) -> NDArray[np.bool_]:
        is_held = np.ones((self.cells + 1,) * 2, dtype=bool)
        is_held[np.s_[1:] if self.is_cantilever else np.s_[1:-1, 1:-1]] = False
        return np.asarray((corners(self.is_cell) > 0) & ~is_held & (self.array("mask.fixed", 0) == 0))

    def curvature(self, axis: int) -> tuple[Any, Array]:
        """The second difference along an axis, and 1 at the nodes that have one. A clamped edge is a mirror."""
        count = self.cells + 1
        line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(count, count)).tolil()
        line[0, 1] = line[-1, -2] = 2.0
        is_cell = np.moveaxis(self.is_cell, axis, 0)
        beside = is_cell[:, 1:] + is_cell[:, :-1]
        beside[0] = beside[1] * (axis == 0 or not self.is_cantilever)
        beside[-1] = beside[-2] * (not self.is_cantilever)
        factors: list[Any] = [sparse.identity(count)] * 2
        factors[axis] = line
        return sparse.kron(*factors), np.moveaxis(beside[1:] * beside[:-1] > 0, 0, axis).astype(np.float64)

    @cached_property
    def terms(self) -> list[tuple[Any, Array, Any]]:
        """The matrix is the sum of `left.T diag(weights) right`."""
        gamma = self.array("equation.gamma", 1) * self.cells**4
        weight = gamma * corners(self.is_cell)
        (xx, has_xx), (yy, has_yy) = self.curvature(0), self.curvature(1)
        alone = 1 - POISSON_RATIO**2 * (1 - has_xx * has_yy)
        cross = POISSON_RATIO * weight * has_xx * has_yy
        step = sparse.diags([-1.0, 1.0], [0, 1], shape=(self.cells, self.cells + 1))
        xx, yy, xy = (form.tocsc()[:, self.unknown.ravel()] for form in (xx, yy, sparse.kron(step, step)))
        twist = 2 * (1 - POISSON_RATIO) * corners(gamma) * self.is_cell[1:-1, 1:-1]
        squares = [(xx, weight * alone * has_xx, xx), (yy, weight * alone * has_yy, yy), (xy, twist, xy)]
        return [*squares, (xx, cross, yy), (yy, cross, xx)]

    @cached_property
    def matrix(self) -> Any:
        return sum(left.T @ sparse.diags(weights.ravel()) @ right for left, weights, right in self.terms)

    def apply(self, u: Array) -> Array:
        """Through the moments, in extended precision, which keeps the digits that the matrix has lost."""
        wide = u.astype(np.longdouble)
        products = (left.T @ (weights.ravel() * (right @ wide)) for left, weights, right in self.terms)
        return np.asarray(sum(products), dtype=np.float64)

    def files(self, method: str) -> tuple[str, dict[str, NDArray[Any]]]:
        edges = 'all = "free", x_low = "clamped"' if self.is_cantilever else 'all = "clamped"'
        keys = {"equation.gamma": "1"} | {key: f'"{key}.npy"' for key in self.arrays}
        lines = [f"grid.cells = {[self.cells] * 2}", f"boundary = {{ {edges} }}", "equation.source = 1"]
        lines += [f'solver.method = "{method}"']
        lines += [f"equation.poisson_ratio = {POISSON_RATIO}", *(f"{key} = {value}" for key, value in keys.items())]
        return "\n".join(lines), self.arrays

    def unknowns_of(self, u: Array) -> Array:
        return u[self.unknown]


def corners(values: Array) -> Array:
    """The mean of each two by two."""
    return (values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]) / 4


def plate(kind: str, _dimensions: int, cells: int) -> Problem:
    """A `cantilever`, or a `clamped` plate, which may have a varying `gamma`, or a disc that is `fixed` or `solid`."""
    x, y = np.indices((cells + 1,) * 2) / cells
    gamma, disc = np.exp(2 * np.sin(6 * x) * np.cos(5 * y)), np.hypot(x - 0.4, y - 0.55) < 0.15
    choices = {"equation.gamma": gamma, "mask.fixed": disc, "mask.solid": disc}
    arrays = {key: array for key, array in choices.items() if key.endswith(kind)}
    square = Bending(cells, np.zeros(0), is_plate=True, is_cantilever=kind == "cantilever", arrays=arrays)
    square.source = corners(square.is_cell)[square.unknown]
    return square
