"""The field and the capacitance of two plates in an insulating box, with and without a dielectric rod between them.

Usage: python capacitor.py [PICTURE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import stencilmg

WIDTH, HEIGHT, CELL = 3.0, 2.0, 0.005
SHAPE = (round(WIDTH / CELL), round(HEIGHT / CELL))


def charge(solver: stencilmg.Solver, potential: NDArray[np.float64]) -> float:
    """The flux through the middle plane, which by Gauss's law is the charge on a plate."""
    _, upward = solver.fluxes(potential)
    return float(-upward[:, SHAPE[1] // 2].sum() * CELL)


def main(picture: str) -> None:
    solver = stencilmg.Solver(
        SHAPE, centering="cell", size=(WIDTH, HEIGHT), origin=(-WIDTH / 2, -HEIGHT / 2), boundary={"all": "no_flux"}
    )
    x, y = np.meshgrid(*solver.points, indexing="ij")
    plates = (abs(x) < 0.5) & (abs(y) > 0.2) & (abs(y) < 0.24)
    rod = np.hypot(x - 0.2, y) < 0.15

    solver.update(fixed=plates, value=np.sign(y) / 2)
    potential = solver.solve(0)
    print(f"capacitance in vacuum: {charge(solver, potential):.4f}")

    solver.update(beta=np.where(rod, 10, 1))
    potential = solver.solve(0, guess=potential)
    print(f"capacitance with the rod: {charge(solver, potential):.4f}")
    print(solver.report)

    figure, axes = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
    bands = axes.contourf(x, y, potential, levels=np.linspace(-0.5, 0.5, 21), cmap="RdBu_r")
    axes.contourf(x, y, plates, levels=[0.5, 1.5], colors="black")
    axes.contour(x, y, rod, levels=[0.5], colors="black", linewidths=1)
    axes.set(aspect="equal", xlabel="x", ylabel="y", title="A capacitor with a dielectric rod")
    figure.colorbar(bands, label="potential", ticks=[-0.5, -0.25, 0, 0.25, 0.5])
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "capacitor.png")
