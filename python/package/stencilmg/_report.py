"""What a solver says about itself and its solves."""

import inspect
import warnings
from dataclasses import dataclass, field
from typing import Literal, Self

from ._arrays import Solution


@dataclass(frozen=True, kw_only=True)
class Report:
    """What a solve did. Printing it gives a summary.

    Attributes:
        status: "converged", or "precision_floor" if rounding allows no more; else "max_cycles" or "diverged".
        method: The method that ran, which is never "auto".
        exact_level: The index of the level that was solved exactly, if one was. The finest is 0.
        cycles: The multigrid cycles that began on the finest level. A direct solve counts as one.
        initial_residual: The 2-norm of the first residual, boundary data included.
        relative_residual: The norm of the last residual over that.
        residual_history: The relative residual before the first cycle and after each, up to 256 entries.
        removed_mean: The constant taken off the source of a singular problem in one region.
        algebraic_error: An estimate of the error against the exact discrete solution, in the energy norm.
        discretisation_error: For full multigrid, an estimate of the discretisation error in that norm.
        raised_precision: The format that the levels were raised to, if a cycle stalled.
        boundary_flux: For second order, the net flux out through each face ("x_low", ...), and into the held points
            ("fixed").
        electrode_flux: With `fixed`, the net flux into the points of each of its labels. A plain mask has the label 1.
        warnings: Sentences that say why the problem may not be the one that was meant.
        setup_seconds: The time that the library took to build the solver.
        solve_seconds: The time of the library's solve.
        summary: The main figures, in words.
    """

    status: Literal["converged", "precision_floor", "max_cycles", "diverged"]
    method: Literal["direct", "multigrid", "ir", "cg", "fmg"] = "multigrid"
    exact_level: int | None = None
    cycles: int
    initial_residual: float
    relative_residual: float
    residual_history: tuple[float, ...] = field(repr=False)
    removed_mean: float | None
    algebraic_error: float | None
    discretisation_error: float | None
    raised_precision: str | None
    boundary_flux: dict[str, float] | None = field(default=None, hash=False)
    electrode_flux: dict[int, float] | None = field(default=None, hash=False)
    warnings: tuple[str, ...] = ()
    setup_seconds: float
    solve_seconds: float
    summary: str = field(repr=False)

    def __str__(self) -> str:
        return self.summary


@dataclass(frozen=True, kw_only=True)
class StepReport(Report):
    """What a stepper has done. `cycles` and `solve_seconds` are those of all steps, and the rest is of the last solve.

    Attributes:
        time: That of the present state.
        steps: The steps that were accepted.
        rejected_steps: Those that were taken again, shorter.
    """

    time: float
    steps: int
    rejected_steps: int


@dataclass(frozen=True, kw_only=True)
class Level:
    """One grid of the hierarchy: the shape of its unknowns, the precision of its cycle, and its memory."""

    shape: tuple[int, ...]
    precision: str
    bytes: int


class SolverWarning(UserWarning):
    """One of a report's warnings: the problem may not be the one that was meant."""


def warn_of(report: Report) -> None:
    """Raise the report's warnings, at the line that called into the package."""
    for warning in report.warnings:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(warning, SolverWarning, stacklevel=level)


class ConvergenceError(RuntimeError):
    """A solve ran out of cycles or diverged, or no time step met its tolerance.

    Attributes:
        report: How far it came.
        solution: The best iterate, or a stepper's last good state.
    """

    def __init__(self, message: str, report: Report, solution: Solution) -> None:
        super().__init__(message)
        self.report = report
        self.solution = solution

    def __reduce__(self) -> tuple[type[Self], tuple[str, Report, Solution]]:
        # A process pool pickles the exceptions of its workers.
        return type(self), (str(self), self.report, self.solution)
