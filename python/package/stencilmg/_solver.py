"""The solver, and the function that builds one for a single solve."""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import DOUBLE, Array, can_work_in, check_out, grid_shape, order_of, real_array, spread, unmasked
from ._keywords import Changes, Field, Keywords, plain, plain_table
from ._linear import symmetric_operator
from ._loans import apart, borrow, give_back, lent
from ._pickles import FORMAT, migrated
from ._report import ConvergenceError, Level, Report, warn_of

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Real = TypeVar("Real", np.float64, np.float32)


class Solver:
    """A solver for `alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = f`, to use many times.

    A *field* is a number, an array of the grid's shape, an expression such as "sin(pi*x) * y", or the path of an .npy
    file, a text table or a TIFF. The first index of an array is x, and along an axis of length 1 it is the same at
    every point. The solver keeps copies of the fields, serves one thread at a time, and can be copied and pickled.

    Args:
        shape: The shape of sources and solutions, with 1 to 3 axes.
        boundary: Required. A condition for "all", an axis ("x") or a face ("x_low", "x_high"); the most specific wins.
            Second order: {"dirichlet": g}, {"neumann": g}, {"robin": {"a": a, "b": b, "value": g}},
            {"flux": g} for the flux that enters, {"transfer": {"coefficient": h, "ambient": g}}.
            Fourth order: {"clamped": {"value": g, "slope": s}}, {"simply_supported": {"value": g, "laplacian": s}},
            "free".
            Both: "periodic", "no_flux". Data are fields on the face, and a bare name means zero data.
        centering: "node" (the default) has points on the walls, and "cell" has them at the centres of the cells.
        size: The length of each axis. Default 1.
        spacing: The width of a cell, one number or one for each axis, in place of size.
        origin: The low corner. Default 0.
        coordinates: "cartesian", or with x as the radius, "cylindrical" (1D or 2D) or "spherical" (1D).
        arrays: Arrays or files by name, which expressions then know.
        x, y, z: The cell edges of a stretched axis.
        alpha: A field, nowhere negative. Default 0.
        beta: A field, nowhere negative, or one for each axis: {"x": kx, "y": ky}. An array with one more entry along
            its axis is on the faces. Default 1, but 0 if gamma is positive.
        gamma: The rigidity of a plate, on a uniform grid. It is a field in 1D and 2D. In 3D it is a number, and
            takes constant coefficients and no masks.
        poisson_ratio: That of a plate, between -1 and 1. Default 0.
        fixed: A field that is not 0 where u is held at the field `value`.
        level_set: A field that is not positive where u is held at `value`. The surface lies where it crosses 0.
        solid: A field that is not 0 where no flux enters. u is 0 there.
        method: "auto" picks the cheaper of "multigrid" and "direct", which needs a separable problem. "ir", "cg" and
            "fmg" are the paper's algorithms. The last aims at discretisation accuracy, and ignores the tolerances and
            the guess.
        precision: Of the cycles: "auto", "f16", "f32" or "f64". It does not change the solution's.
        tol: Stop at this fraction of the right-hand side. Default the lesser of rtol and 1e-10.
        rtol: Stop at this fraction of the first residual, or of the right-hand side if that is smaller. Default 1e-10.
        atol: Stop at a residual of this size. Default 0.
        max_cycles: Give up after this many cycles. Default 100.

    Raises:
        ValueError: A keyword is unknown or at fault.
        MemoryError: The grid is too large.
    """

    def __init__(self, shape: int | Sequence[int], **keywords: Unpack[Keywords]) -> None:
        self._build(shape, keywords, is_one_off=False)

    def _build(self, shape: int | Sequence[int], keywords: Mapping[str, object], is_one_off: bool) -> None:
        self._shape = grid_shape(shape)
        with lent(table := plain_table(keywords)):
            self._native = _native.Solver(self._shape, table, is_one_off)
        self._tolerances = self._native.tolerances()
        self._report: Report | _native.Outcome | None = None

    @overload
    def solve(
        self,
        f: Field,
        *,
        guess: Field | None = None,
        out: None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_cycles: int | None = None,
        cycles: int | None = None,
        tol: float | None = None,
    ) -> Array: ...

    @overload
    def solve(
        self,
        f: Field,
        *,
        guess: Field | None = None,
        out: NDArray[Real],
        rtol: float | None = None,
        atol: float | None = None,
        max_cycles: int | None = None,
        cycles: int | None = None,
        tol: float | None = None,
    ) -> NDArray[Real]: ...

    def solve(
        self,
        f: Field,
        *,
        guess: Field | None = None,
        out: NDArray[Any] | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_cycles: int | None = None,
        cycles: int | None = None,
        tol: float | None = None,
    ) -> NDArray[Any]:
        """Return the solution for the source `f`, and keep its `report`, whose warnings it raises as `SolverWarning`.

        Args:
            f: A field. An array of float64 is read in place. A new solution has its order, C or Fortran.
            guess: A field to start from, or "history" for what the earlier solves with that guess predict. Default 0.
            out: A float64 or float32 array to hold the solution. It may be, or overlap, the source or the guess.
            tol, rtol, atol, max_cycles: For this solve alone, in place of the solver's.
            cycles: Run so many cycles, unless rounding ends them sooner. The status may then be "max_cycles", and that
                is no error.

        Raises:
            ValueError: An array is misshapen or not finite.
            ConvergenceError: The cycles ran out, or diverged.
        """
        self._report = None
        is_usual = tol is rtol is atol is max_cycles is cycles is None
        tolerances = self._tolerances if is_usual else self._tolerances_for(tol, rtol, atol, max_cycles, cycles)
        source, start = self._field("the source", f), None
        if out is not None:
            check_out(out, self._shape)
        origin = "zero" if guess is None else "history" if isinstance(guess, str) and guess == "history" else "u"
        if guess is not None and origin == "u":
            start = out if out is guess else self._field("the guess", guess)
            if type(start) is not np.ndarray:
                unmasked("the guess", start)
        # The solver is fastest if the source and the solution lie in the same order.
        if source is not f and out is not None and not isinstance(f, np.ndarray) and order_of(out) == "F":
            source = np.asfortranarray(source)

        u: NDArray[Any]
        loan = borrow((source,) if start is None else (source, start), out)
        try:
            if out is None or not can_work_in(out, source):
                dtype, order = DOUBLE if out is None else out.dtype, _order_for(source)
                u = np.zeros(self._shape, dtype, order) if start is None else start.astype(dtype, order)
            else:
                u = out
                if start is not None and start is not out:
                    np.copyto(u, start)
            outcome = self._native.solve(source, apart(u), origin, tolerances)
            if out is not None and u is not out:
                np.copyto(out, u)
                u = out
        finally:
            give_back(loan)

        self._report = outcome
        if outcome.needs_attention:
            self._report = report = Report(**outcome.figures())
            warn_of(report)
            if outcome.failure is not None and (cycles is None or report.status != "max_cycles"):
                raise ConvergenceError(outcome.failure, report, u)
        return u

    def update(self, **changes: Unpack[Changes]) -> None:
        """Change coefficients, masks or boundary data, in place. Whatever is not named stays as it is.

        The grid, the order of the equation and the kinds of condition (with Robin's a and b) cannot change.

        Raises:
            ValueError: A keyword is at fault, and nothing has changed.
            MemoryError: New levels do not fit, and nothing has changed.
        """
        with lent(table := plain_table(changes)):
            self._native.update(table)

    def fluxes(self, u: Field) -> tuple[Array, ...]:
        """Return `-beta du/dx` on the faces across each axis, just as a second-order operator has it.

        Each array has one more entry than the grid along its own axis: face i lies just below point i.
        """
        with lent(values := self._field("u", u)):
            return tuple(self._native.fluxes(values))

    def moments(self, u: Field) -> tuple[Array, ...]:
        """Return the moments of a plate at its points, `(Mxx, Myy, Mxy)`, or `(Mxx,)` for a beam.

        `Mxx = -gamma (u_xx + poisson_ratio u_yy)`, and `Mxy = -gamma (1 - poisson_ratio) u_xy`.
        """
        with lent(values := self._field("u", u)):
            return tuple(self._native.moments(values, which) for which in range(1 if len(self._shape) == 1 else 3))

    def operator(self) -> "LinearOperator[np.float64]":
        """Return the matrix A, with zero boundary data, as a SciPy operator on `u[solver.unknowns].ravel()`.

        Each equation is weighted by its control volume over the mean volume of a cell, so A is symmetric. It follows
        updates.
        """
        return symmetric_operator(self._native.apply, self._unknowns_shape())

    def preconditioner(self) -> "LinearOperator[np.float64]":
        """Return one symmetric multigrid cycle, which approximates the inverse of `operator()`, as a SciPy operator."""
        return symmetric_operator(self._native.precondition, self._unknowns_shape())

    def right_hand_side(self, f: Field) -> Array:
        """Return the flat vector b of `A x = b`, for the source `f` and the boundary data."""
        b = np.empty(self._unknowns_shape())
        with lent(source := self._field("the source", f)):
            self._native.right_hand_side(source, b)
        return b.ravel()

    @property
    def report(self) -> Report | None:
        """The report of the last solve, or None if there was none or it was interrupted."""
        report = self._report
        if isinstance(report, _native.Outcome):
            self._report = report = Report(**report.figures())
        return report

    @report.setter
    def report(self, report: Report | None) -> None:
        self._report = report

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of sources and solutions."""
        return self._shape

    @property
    def points(self) -> tuple[Array, ...]:
        """The coordinates along each axis. `np.meshgrid(*solver.points, indexing="ij")` spreads them over the grid."""
        return tuple(self._native.points())

    @property
    def unknowns(self) -> tuple[slice, ...]:
        """The index of the unknowns in the grid: all points but the nodes that boundary values hold."""
        return tuple(slice(start, stop) for start, stop in self._native.unknowns())

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grids that a cycle visits, finest first."""
        return tuple(Level(**level) for level in self._native.levels())

    @property
    def simd(self) -> str:
        """The instruction set that was chosen for this CPU, such as "avx2"."""
        return self._native.simd()

    def __getstate__(self) -> dict[str, Any]:
        """The problem as it is now. The levels are built again from it."""
        tol, rtol, atol, max_cycles = self._tolerances
        keywords = self._native.keywords() | {"tol": tol, "rtol": rtol, "atol": atol, "max_cycles": max_cycles}
        own = {name: value for name, value in self.__dict__.items() if name != "_report"}
        return own | {"_native": keywords, "report": self.report, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(migrated(state))
        report = state.pop("report")
        self.__dict__.update(state)
        self._build(state["_shape"], state["_native"], is_one_off=False)
        self._report = report

    def __repr__(self) -> str:
        return f"<stencilmg.Solver of shape {self._shape}: {self._native.describe()}>"

    def _tolerances_for(
        self, tol: float | None, rtol: float | None, atol: float | None, max_cycles: int | None, cycles: int | None
    ) -> tuple[float | None, float, float, int]:
        if cycles is not None:
            if (tol, rtol, atol, max_cycles) != (None, None, None, None):
                raise ValueError("cycles takes the place of tol, rtol, atol and max_cycles; give one or the others")
            return 0.0, 0.0, 0.0, _count("cycles", cycles)
        own_tol, own_rtol, own_atol, own_max_cycles = self._tolerances
        return (
            own_tol if tol is None else _tolerance("tol", tol),
            own_rtol if rtol is None else _tolerance("rtol", rtol),
            own_atol if atol is None else _tolerance("atol", atol),
            own_max_cycles if max_cycles is None else _count("max_cycles", max_cycles),
        )

    def _unknowns_shape(self) -> tuple[int, ...]:
        return tuple(max(stop - start, 0) for start, stop in self._native.unknowns())

    def _field(self, name: str, field: Field) -> Array:
        """An array passes unread: the solver notices for itself if it is not finite."""
        if type(field) is np.ndarray and field.dtype is DOUBLE and field.shape == self._shape and field.flags.aligned:
            return field
        value = plain(field, (name,))
        if not isinstance(value, np.ndarray):
            return self._native.sample(name, value)
        return spread(name, value, self._shape)


def _order_for(source: Array) -> Literal["C", "F"]:
    return "C" if source.flags.c_contiguous else order_of(source) or "C"


def _tolerance(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number that is not negative, not {value!r}")
    return float(value)


def _count(name: str, value: object) -> int:
    if not _tolerance(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return min(int(_tolerance(name, value)), sys.maxsize)


@overload
def solve(
    f: ArrayLike,
    *,
    guess: Field | None = None,
    out: None = None,
    cycles: int | None = None,
    **keywords: Unpack[Keywords],
) -> Array: ...


@overload
def solve(
    f: ArrayLike,
    *,
    guess: Field | None = None,
    out: NDArray[Real],
    cycles: int | None = None,
    **keywords: Unpack[Keywords],
) -> NDArray[Real]: ...


def solve(
    f: ArrayLike,
    *,
    guess: Field | None = None,
    out: NDArray[Any] | None = None,
    cycles: int | None = None,
    **keywords: Unpack[Keywords],
) -> NDArray[Any]:
    """Solve `alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = f` on a grid of the shape of `f`.

    This is `Solver(np.shape(f), **keywords).solve(f, guess=guess, out=out, cycles=cycles)`, but the method is chosen
    for one solve, set-up included. See `Solver` for the keywords.

    Raises:
        ValueError: An array or a keyword is at fault.
        MemoryError: The grid is too large.
        ConvergenceError: The cycles ran out, or diverged.
    """
    source = real_array("the source", f)
    solver = Solver.__new__(Solver)
    solver._build(source.shape, keywords, is_one_off=True)
    if out is None:
        return solver.solve(source, guess=guess, cycles=cycles)
    return solver.solve(source, guess=guess, out=out, cycles=cycles)
