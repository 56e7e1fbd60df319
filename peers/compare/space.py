"""Free space and fourth order, on the nodes of the unit square or cube."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import ducc0
import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from .problems import Array, Problem
from .solvers import Outcome, Setting, best_of, repeats, stencilmg

WIDTH, RADIUS = 0.07, 0.3

# The mean of 1 / r over a unit cube about the origin.
OWN_CELL = 2.3800774


def distance(cells: int) -> Array:
    """From a point a little off the middle of the cube."""
    offsets = np.ix_(*(np.linspace(0, 1, cells + 1) - centre for centre in (0.4701, 0.52, 0.49)))
    return np.asarray(np.sqrt(sum(offset**2 for offset in offsets)))


@dataclass(kw_only=True)
class OnNodes(Problem):
    keys: str
    wall: str
    order: int = 2

    def files(self, method: str) -> tuple[str, dict[str, NDArray[Any]]]:
        text = f"""
            grid = {{ cells = {[self.cells] * self.source.ndim}, order = {self.order} }}
            boundary.all = "{self.wall}"
            solver.method = "{method}"
            {self.keys}
        """
        return text, {"source": self.source} if "source.npy" in self.keys else {}

    def unknowns_of(self, u: Array) -> Array:
        return u


class Cloud(OnNodes):
    def check(self, u: Array, direct: Array | None) -> tuple[str, bool]:
        r = distance(self.cells)
        exact = erf(r / WIDTH / math.sqrt(2)) / (4 * np.pi * r)
        error = np.abs(u - exact).max() / exact.max()
        return f"error {error:.1e}", bool(error < 0.06 / (WIDTH * self.cells) ** 2)


class Conductor(OnNodes):
    def check(self, u: Array, direct: Array | None) -> tuple[str, bool]:
        """It must be harmonic outside the ball, and unless the walls hold it, fall as 1 / r."""
        r, inner = distance(self.cells), (slice(1, -1),) * 3
        curvature = sum(np.roll(u, step, axis) - u for axis in range(3) for step in (-1, 1))
        residual = np.abs(np.where(r > RADIUS, curvature, 0)[inner]).max()
        is_right = u[0, 0, 0] == 0 or abs(u[0, 0, 0] * r[0, 0, 0] / RADIUS - 1) < 2 / self.cells
        return f"residual {residual:.1e}", bool(residual < 1e-8 and is_right and u.max() == 1)


class Wave(OnNodes):
    """The solution is a product of sin(pi x)."""

    def check(self, u: Array, direct: Array | None) -> tuple[str, bool]:
        angle = np.pi / (len(u) - 1)
        error = np.abs(u - reduce(np.multiply.outer, [np.sin(angle * np.arange(len(u)))] * u.ndim)).max()
        is_compact = error < angle**2 / 100
        return f"error {error:.1e}", bool(error < 1e-14 + 1.05 * (angle**4 / 240 if is_compact else angle**2 / 12))


def blank(dimensions: int, cells: int) -> Array:
    return np.broadcast_to(0.0, (cells + 1,) * dimensions)


def cloud(_: int, cells: int) -> Problem:
    source = np.exp(-0.5 * (distance(cells) / WIDTH) ** 2) / (2 * np.pi * WIDTH**2) ** 1.5
    return Cloud(cells, source, keys='equation.source = "source.npy"', wall="open")


def conductor(_: int, cells: int) -> Problem:
    ball = f"(x - 0.4701)^2 + (y - 0.52)^2 + (z - 0.49)^2 <= {RADIUS}^2"
    return Conductor(cells, blank(3, cells), keys=f'mask = {{ fixed = "{ball}", value = 1 }}', wall="open")


def wave(dimensions: int, cells: int) -> Problem:
    source = " * ".join([f"{dimensions} * pi^2", *(f"sin(pi*{axis})" for axis in "xyz"[:dimensions])])
    return Wave(cells, blank(dimensions, cells), keys=f'equation.source = "{source}"', wall="dirichlet", order=4)


def between_walls(problem: Problem, setting: Setting) -> Outcome:
    assert isinstance(problem, OnNodes)
    return replace(stencilmg(replace(problem, wall="dirichlet"), setting), solver="stencilmg, Dirichlet walls")


def second_order(problem: Problem, setting: Setting) -> Outcome:
    assert isinstance(problem, OnNodes)
    return replace(stencilmg(replace(problem, order=2), setting), solver="stencilmg, order 2")


def as_accurate(problem: Problem, setting: Setting) -> Outcome:
    """Second order on the grid that gives it the same error, or a little more."""
    cells = ducc0.fft.good_size(round(0.95 * math.sqrt(20) * problem.cells**2 / np.pi), True)
    outcome = second_order(wave(problem.source.ndim, cells), setting)
    return replace(outcome, solver=f"{outcome.solver}, {cells} cells")


def hockney(problem: Problem, setting: Setting) -> Outcome:
    """A convolution on a grid of twice the size. It skips the lines that are all 0, and those that are not wanted."""
    points, threads = problem.cells + 1, setting.threads
    size = ducc0.fft.good_size(2 * points - 2, True)
    c2c = partial(ducc0.fft.c2c, nthreads=threads)

    def transformed_kernel() -> Array:
        steps = np.minimum(np.arange(size), size - np.arange(size))
        r = np.sqrt(sum(step**2.0 for step in np.ix_(steps, steps, steps)))
        kernel = np.divide(1, r, out=np.full_like(r, OWN_CELL), where=r > 0) / (4 * np.pi * problem.cells**2)
        return np.ascontiguousarray(ducc0.fft.r2c(kernel, inorm=2, nthreads=threads).real)

    setup, kernel = best_of(1, transformed_kernel)
    (rows, result), modes = np.zeros((2, points, points, size)), np.zeros(kernel.shape, complex)

    def solve() -> Array:
        rows[..., :points] = problem.source
        modes[points:] = modes[:points, points:] = 0
        ducc0.fft.r2c(rows, axes=[2], out=modes[:points, :points], nthreads=threads)
        c2c(modes[:points], axes=[1], out=modes[:points])
        c2c(modes, axes=[0], out=modes)
        np.multiply(modes, kernel, out=modes)
        c2c(modes, axes=[0], forward=False, out=modes)
        c2c(modes[:points], axes=[1], forward=False, out=modes[:points])
        ducc0.fft.c2r(modes[:points, :points], axes=[2], lastsize=size, forward=False, out=result, nthreads=threads)
        return np.asarray(result[..., :points])

    return Outcome("Hockney's convolution", threads, setup, *best_of(3 * repeats(problem), solve))
