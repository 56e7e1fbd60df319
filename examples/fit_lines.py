"""Fits the weights of the cycle in `src/separable`. It needs NumPy and SciPy, and takes a few minutes.

Along the lines the cycle is exact, so each eigenvector there leaves a shifted problem in the other two axes. This
models those on periodic grids, and minimises about the worst rate of the residual and of the correction.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Field = NDArray[np.float64]

SHIFTS = np.array([1e-6, 2e-4, 2e-3, 0.02, 0.15, 0.5, 1.5, 10])[:, None, None]
# The coupling between planes over that between columns, and the counts of both.
GRIDS = [(1 / 8, (64, 128)), (1 / 2.05, (32, 64)), (1.0, (64, 64)), (0.51, (64, 64)), (0.0, (1, 1024))]
CYCLES = 7
# A solve ends on a correction of 1e-7, and on a residual of 1e-10.
CORRECTION_WEIGHT = 0.7


class Weights(NamedTuple):
    zebra: Field
    red_black: Field
    over_correction: float

    @classmethod
    def of(cls, values: Field) -> "Weights":
        return cls(values[:3], values[3:-1], values[-1])


def apply(x: Field, planes: float, columns: float) -> Field:
    second = [2 * x - np.roll(x, 1, axis) - np.roll(x, -1, axis) for axis in (1, 2)]
    return np.asarray(SHIFTS * x + planes * second[0] + columns * second[1])


def restrict(defect: Field, axis: int) -> Field:
    rows = np.moveaxis(defect, axis, 0)
    return np.moveaxis(0.5 * rows[::2] + 0.25 * (rows[1::2] + np.roll(rows[1::2], 1, 0)), 0, axis)


def prolong(coarse: Field, axis: int) -> Field:
    rows = np.repeat(np.moveaxis(coarse, axis, 0), 2, 0)
    return np.moveaxis(0.5 * (rows + np.roll(rows, -1, 0)), 0, axis)


def cycle(b: Field, planes: float, columns: float, weights: Weights) -> Field:
    planes, columns = planes * (b.shape[1] > 1), columns * (b.shape[2] > 1)
    if planes + columns == 0:
        return np.asarray(b / SHIFTS)
    if planes > 2 * columns:
        return cycle(b.swapaxes(1, 2), columns, planes, weights).swapaxes(1, 2)
    is_zebra = columns > 2 * planes
    if is_zebra:
        coarse = cycle(restrict(b, 2), planes, columns / 4, weights)
    else:
        coarse = cycle(restrict(restrict(b, 2), 1), planes / 4, columns / 4, weights)
        coarse = weights.over_correction * prolong(coarse, 1)
    x = weights.over_correction * prolong(coarse, 2)
    for sweep, omega in enumerate(weights.zebra if is_zebra else weights.red_black):
        for plane in (0, 1):
            colour = 1 - sweep % 2
            quarter = np.s_[:, plane::2, (colour if is_zebra else colour ^ plane) :: 2]
            x[quarter] += (omega * (b - apply(x, planes, columns)) / (SHIFTS + 2 * planes + 2 * columns))[quarter]
    return x


def rates(weights: Weights) -> list[float]:
    found = []
    for planes, shape in GRIDS:
        defect = np.random.default_rng(0).standard_normal((len(SHIFTS), *shape))
        defect -= defect.mean((1, 2), keepdims=True)
        first, corrections = np.linalg.norm(defect, axis=(1, 2)), []
        for _ in range(CYCLES):
            x = cycle(defect, planes, 1, weights)
            defect = defect - apply(x, planes, 1)
            corrections.append(np.abs(x).max((1, 2)))
        found.append((np.linalg.norm(defect, axis=(1, 2)) / first).max() ** (1 / CYCLES))
        found.append(CORRECTION_WEIGHT * (corrections[-1] / corrections[0]).max() ** (1 / (CYCLES - 1)))
    return found


def cost(values: Field) -> float:
    return float(np.log(np.linalg.norm(rates(Weights.of(values)), 8)))


if __name__ == "__main__":
    present = np.array([1.05, 1.02, 0.625, 1.21, 1.16, 1.58, 1.4, 1.28, 1.15, 1.0035])
    fit = minimize(cost, present, method="L-BFGS-B", options={"maxiter": 30, "eps": 1e-5})
    for values in (present, fit.x):
        print(np.round(values, 4), np.round(rates(Weights.of(values)), 3))
