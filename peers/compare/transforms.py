"""The fastest solver of a separable problem that we can put together from ducc0 and BLAS.

It transforms all axes but one, and solves tridiagonal systems along that. It also tries transforming all of them, and
using one thread, and the fastest way counts. It computes no residual.
"""

import ctypes
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import ducc0
import numpy as np
import scipy.linalg

from .problems import Array, Axis, Problem
from .solvers import Outcome, Setting, best_of, repeats

Transform = Callable[[Array, Array], object]


class Modes(NamedTuple):
    values: Array
    there: Transform
    back: Transform


def bands(axis: Axis) -> Array:
    """Those of minus the second derivative: below the diagonal, on it and above it."""
    inner = np.pad(axis.links[1:-1], 1)
    return np.asarray([-inner[:-1], axis.links[:-1] + axis.links[1:], -inner[1:]] / axis.widths)


def waves(axis: Axis, index: int, threads: int) -> Modes:
    cells, counts = len(axis.edges) - 1, np.arange(len(axis.widths))
    if axis.wall == "periodic":
        ring = partial(ducc0.fft.r2r_fftpack, axes=[index], nthreads=threads)
        halves = 2 * ((counts + 1) // 2)
        there, back = (partial(ring, real2hermitian=way, forward=way, inorm=0 if way else 2) for way in (True, False))
    else:
        is_held = axis.wall == "dirichlet"
        mirrored = partial(ducc0.fft.dst if is_held else ducc0.fft.dct, axes=[index], nthreads=threads)
        halves = counts + is_held
        there, back = partial(mirrored, type=1 if is_held else 2), partial(mirrored, type=1 if is_held else 3, inorm=2)
    values = (2 * cells * np.sin(halves * np.pi / (2 * cells))) ** 2
    return Modes(values, lambda a, out: there(a, out=out), lambda a, out: back(a, out=out))


def eigenvectors(axis: Axis, index: int) -> Modes:
    (_, diagonal, above), roots = bands(axis), np.sqrt(axis.widths)
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, above[:-1] * roots[:-1] / roots[1:])
    values[0] = 0

    def multiply(matrix: Array, a: Array, out: Array) -> object:
        if index == a.ndim - 1:
            return np.matmul(a.reshape(-1, len(matrix)), matrix.T, out=out.reshape(-1, len(matrix)))
        shape = (math.prod(a.shape[:index]), len(matrix), -1)
        return np.matmul(matrix, a.reshape(shape), out=out.reshape(shape))

    return Modes(
        np.asarray(values, float),
        *(partial(multiply, np.ascontiguousarray(q)) for q in (vectors.T * roots, vectors / roots[:, None])),
    )


def plan(problem: Problem, setting: Setting, line: int | None, threads: int) -> Callable[[], Array]:
    """The solve that leaves one axis, or none, to tridiagonal systems."""
    axes, source, (alpha, beta, gamma) = problem.axes, problem.source, problem.polynomial
    others = [(index, axis) for index, axis in enumerate(axes) if index != line]
    modes = [waves(axis, index, threads) if axis.is_uniform else eigenvectors(axis, index) for index, axis in others]
    total = np.asarray(sum(np.ix_(*(each.values for each in modes))))
    symbol, arrays = alpha + total * (beta + gamma * total), [np.zeros_like(source), np.zeros_like(source)]
    if line is None:
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > 0)

        def divide(u: Array) -> object:
            return np.multiply(u, inverse, out=u)
    else:
        lines, weights = ctypes.CDLL(str(setting.programs / "lines.so")).solve_lines, beta * bands(axes[line])
        sizes = math.prod(source.shape[:line]), source.shape[line], math.prod(source.shape[line + 1 :])
        rest = [*map(ctypes.c_long, sizes), weights.ctypes, symbol.ctypes, threads]

        def divide(u: Array) -> object:
            return lines(u.ctypes, *rest)

    def solve() -> Array:
        u = source
        for is_back in (False, True):
            for (_, axis), each in zip(others, modes, strict=True):
                # ducc0 works in place, and a product cannot.
                out = u if axis.is_uniform and u is not source else arrays[u is arrays[0]]
                (each.back if is_back else each.there)(u, out)
                u = out
            if not is_back:
                divide(u)
        return u

    return solve


def transforms(problem: Problem, setting: Setting) -> Outcome:
    """It gets as many solves as stencilmg has in all its processes."""
    walled = [index for index, axis in enumerate(problem.axes[:-1]) if axis.wall != "periodic"]
    outcomes = []
    for line in [None, *walled[:1]] if problem.polynomial[2] == 0 else [None]:
        for threads in {1, setting.threads}:
            setup, solve = best_of(1, partial(plan, problem, setting, line, threads))
            name = "transforms" if line is None else "transforms and lines"
            outcomes.append(Outcome(name, threads, setup, *best_of(3 * repeats(problem), solve)))
    best = min(outcomes, key=lambda outcome: outcome.solve)
    # BLAS takes all the cores in any case.
    best.threads = best.threads if all(axis.is_uniform for axis in problem.axes) else setting.threads
    return best
