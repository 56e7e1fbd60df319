"""Matrix-free, mixed-precision multigrid on NumPy arrays, for

    alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = f

on a box of 1 to 3 axes. Call `solve` for one source, or build a `Solver` for many. A `Stepper` adds time.

>>> u = solve([2.0] * 5, boundary={"all": {"dirichlet": 0}})
>>> u.round(6).tolist()
[0.0, 0.1875, 0.25, 0.1875, 0.0]
"""

from ._conductivity import Conductivity, effective_conductivity
from ._keywords import Changes, Field, FieldKeywords, Keywords, StepperChanges, StepperKeywords
from ._native import VERSION as _VERSION
from ._report import ConvergenceError, Level, Report, SolverWarning, StepReport
from ._solver import Solver, solve
from ._stepper import Stepper

__version__ = _VERSION
__all__ = [
    "Changes",
    "Conductivity",
    "ConvergenceError",
    "Field",
    "FieldKeywords",
    "Keywords",
    "Level",
    "Report",
    "Solver",
    "SolverWarning",
    "StepReport",
    "Stepper",
    "StepperChanges",
    "StepperKeywords",
    "effective_conductivity",
    "solve",
]
