"""Separable problems on cells, with no-flux or periodic faces: what flow and phase-field codes solve in each step."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .problems import RTOL, Array, Axis, Problem, noise


@dataclass(kw_only=True)
class Box(Problem):
    given: list[Axis]

    @property
    def axes(self) -> list[Axis]:
        return self.given

    @cached_property
    def volumes(self) -> Array:
        return np.asarray(reduce(np.multiply.outer, [axis.widths for axis in self.axes]))

    def minus_laplacian(self, u: Array) -> Array:
        result = np.zeros_like(u)
        for index, axis in enumerate(self.axes):
            lines = np.moveaxis(u, index, -1)
            flux = axis.links * np.diff(lines, prepend=lines[..., -1:], append=lines[..., :1])
            np.moveaxis(result, index, -1)[...] -= np.diff(flux) / axis.widths
        return result

    def files(self, method: str) -> tuple[str, dict[str, NDArray[Any]]]:
        alpha, beta, gamma = self.polynomial
        lines = [f"grid.cells = {list(self.source.shape)}", 'grid.centering = "cell"', f'solver.method = "{method}"']
        lines += [f'equation = {{ source = "source.npy", alpha = {alpha}, beta = {beta}, gamma = {gamma} }}']
        arrays = {"source": self.source}
        for name, axis in zip("xyz", self.axes, strict=False):
            lines += [f'boundary.{name} = "{axis.wall}"']
            if not axis.is_uniform:
                lines += [f'grid.{name} = "{name}.npy"']
                arrays[name] = axis.edges
        return "\n".join(lines), arrays

    def unknowns_of(self, u: Array) -> Array:
        return u

    def check(self, u: Array, direct: Array | None) -> tuple[str, bool]:
        (alpha, beta, gamma), once = self.polynomial, self.minus_laplacian(u)
        rest = self.source - alpha * u - beta * once - gamma * self.minus_laplacian(once)
        residual = np.linalg.norm(self.volumes * rest) / np.linalg.norm(self.volumes * self.source)
        return f"residual {residual:.1e}", bool(residual < 1.1 * RTOL)


def balanced(axes: list[Axis], polynomial: tuple[float, float, float] = (0, 1, 0)) -> Problem:
    box = Box(len(axes[0].widths), noise(tuple(len(axis.widths) for axis in axes)), given=axes, polynomial=polynomial)
    box.source -= np.average(box.source, weights=box.volumes)
    return box


def uniform(cells: int, wall: str) -> Axis:
    return Axis(np.linspace(0, 1, cells + 1), wall)


def crowded(cells: int) -> Axis:
    """The cells at the walls are 14 times thinner than those in the middle."""
    return Axis(0.5 + 0.5 * np.tanh(np.linspace(-2, 2, cells + 1)) / np.tanh(2), "no_flux")


def channel(dimensions: int, cells: int) -> Problem:
    """The last axis but one is stretched between walls, and the others are periodic."""
    return balanced(
        [crowded(cells) if axis == dimensions - 2 else uniform(cells, "periodic") for axis in range(dimensions)]
    )


def cavity(dimensions: int, cells: int) -> Problem:
    return balanced([crowded(cells)] * dimensions)


def phase_field(dimensions: int, cells: int) -> Problem:
    """An implicit step of Cahn and Hilliard's equation, in a periodic box."""
    return balanced([uniform(cells, "periodic")] * dimensions, (1, 4 / cells**2, 10 / cells**4))
