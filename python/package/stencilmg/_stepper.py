"""Time stepping, with the left side of the equation implicit and the right explicit."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, grid_shape, real_array
from ._keywords import Field, FieldKeywords, StepperChanges, StepperKeywords, plain, plain_table
from ._loans import lent
from ._report import ConvergenceError, StepReport, warn_of

_TERMS = ("source", "potential")


class Stepper:
    """Advances `capacity du/dt + alpha u - div(beta grad u) + gamma laplacian²(u) = source + div(grad potential)`.

    It takes the keywords of `Solver`, and those below. Boundary data and `value` may be expressions in `t`. It keeps
    copies of its fields, and serves one thread at a time.

    >>> stepper = Stepper([0.1] * 4, source="u * (1 - u)", boundary={"all": "no_flux"})
    >>> stepper.advance(3.0)
    >>> stepper.u.round(4).tolist()
    [0.6906, 0.6906, 0.6906, 0.6906]

    Args:
        initial: A field, or for several that are coupled, a dict of them by name.
        shape: That of the grid, unless an array settles it.
        fields: For some of those names, keywords that take the place of the common ones. Expressions know the fields
            by name, and `u` in one is the equation's own field.
        source: A field, an expression that may use `t` and `u`, or a function `(t, u)`. With several fields, a
            function's `u` is a dict.
        potential: The same. None of its flux crosses a wall or enters a solid.
        capacity: A positive field. Default 1.
        start: The time of `initial`. Default 0.
        until: Where `advance` and `snapshots` end by default.
        step: A fixed step, which is shortened evenly to end at a time. Without it, steps adapt.
        tolerance: The error of one adaptive step, over the field's largest magnitude. Default 1e-4.
        scheme: "euler", "sbdf2", "ark2" or "ark3". Default "sbdf2" with a step, and else "ark3", which alone adapts.
        snapshots: The default of `snapshots`.

    Raises:
        ValueError: A keyword is unknown or at fault.
        MemoryError: The grid is too large.
    """

    def __init__(
        self,
        initial: Field | Mapping[str, Field],
        *,
        shape: int | Sequence[int] | None = None,
        fields: Mapping[str, FieldKeywords] | None = None,
        **keywords: Unpack[StepperKeywords],
    ) -> None:
        self._names = tuple(initial) if isinstance(initial, Mapping) else None
        if self._names is not None and not (self._names and all(isinstance(name, str) for name in self._names)):
            raise ValueError("initial must have at least one field, and their names must be strings")
        own = self._own_keywords(fields)
        states = list(initial.values()) if isinstance(initial, Mapping) else [initial]
        common = _table(keywords)
        tables = [_table({**table, "initial": state}) for table, state in zip(own, states, strict=True)]
        if shape is None:
            shapes = [state.shape for table in tables if isinstance(state := table.get("initial"), np.ndarray)]
            shape = [max(lengths) for lengths in zip(*shapes, strict=False)] or None
        with lent([common, *tables]):
            self._native = _native.Stepper(
                None if shape is None else grid_shape(shape),
                common | tables[0] if self._names is None else common,
                list(zip(self._names or (), tables, strict=False)),
            )
        self._functions = [{key: (common | table).get(key) for key in _TERMS} for table in tables]
        self._points = tuple(self._native.points())

    def advance(self, until: float | None = None) -> None:
        """Step until the time is exactly `until`. After any exception, Ctrl-C too, the state is the last good step's.

        Raises:
            ValueError: That time has passed, or a source or a potential is misshapen or not finite.
            ConvergenceError: A solve has failed, or no step meets the tolerance, as where the solution blows up.
        """
        until = self._native.until() if until is None else until
        if not isinstance(until, numbers.Real):
            raise ValueError(f"until must be a number, here or as a keyword, not {until!r}")
        self._advance(float(until), float(until))

    def snapshots(self, times: ArrayLike | None = None) -> Iterator[tuple[float, Any]]:
        """Step to each of some times, and yield it with a copy of the state.

        Args:
            times: Times that increase, or a count n for n + 1 even times from now to `until`.
        """
        snapshots = self._native.snapshots(None if times is None else plain(times, ("snapshots",)))
        horizon = snapshots.time(snapshots.count() - 1) if snapshots.count() else None
        if horizon is None:
            raise ValueError("snapshots needs times, here or as a keyword, or `until`")
        return self._visit((cast(float, snapshots.time(index)) for index in range(snapshots.count())), horizon)

    def update(self, *, fields: Mapping[str, FieldKeywords] | None = None, **changes: Unpack[StepperChanges]) -> None:
        """Change what `Solver.update` can, `capacity`, `source`, `potential`, `step` or `tolerance`, between steps.

        A change is for all fields, unless `fields` has it. SBDF2 starts again with a step of Euler's.

        Raises:
            ValueError: A keyword is at fault. The field that the message names has not changed, nor has any later one.
        """
        common, own = _table(changes), [_table(table) for table in self._own_keywords(fields)]
        pace: dict[str, object] = {key: common.pop(key) for key in ("step", "tolerance") if key in common}
        self._native.set_pace(pace, is_trial=True)
        for index, table in enumerate(common | table for table in own):
            if table:
                with lent(table):
                    self._native.update(index, table)
                self._functions[index] |= {key: table[key] for key in _TERMS if key in table}
        self._native.set_pace(pace, is_trial=False)

    @property
    def t(self) -> float:
        """The time of the present state."""
        return self._native.now()

    @property
    def u(self) -> Any:
        """A copy of the state: an array, or a dict of them. Assign to it to change the state."""
        return self._named(self._native.values())

    @u.setter
    def u(self, state: Field | Mapping[str, Field]) -> None:
        if (set(state) if isinstance(state, Mapping) else None) != (self._names and set(self._names)):
            raise ValueError(f"u must be {f'a dict of {self._names}' if self._names else 'one field'}")
        states = [state[name] for name in self._names or ()] if isinstance(state, Mapping) else [state]
        with lent(values := [plain(values, ("u",)) for values in states]):
            self._native.set_values(values)

    @property
    def report(self) -> StepReport:
        """The steps so far, and the last solve of the first field."""
        return self._report(0)

    @property
    def reports(self) -> dict[str, StepReport]:
        """The same for each field."""
        return {name: self._report(index) for index, name in enumerate(self._names or ("u",))}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each field."""
        return tuple(map(len, self._points))

    @property
    def points(self) -> tuple[Array, ...]:
        """The coordinates along each axis."""
        return tuple(line.copy() for line in self._points)

    def __repr__(self) -> str:
        return f"<stencilmg.Stepper of shape {self.shape} at t = {self.t}>"

    def _advance(self, until: float, horizon: float) -> None:
        failure, has_warnings = self._native.advance(until, horizon, self._evaluate)
        for report in self.reports.values() if has_warnings else ():
            warn_of(report)
        if failure is not None:
            raise ConvergenceError(failure, self.report, self.u)

    def _visit(self, times: Iterator[float], horizon: float) -> Iterator[tuple[float, Any]]:
        for time in times:
            self._advance(time, horizon)
            yield time, self.u

    def _evaluate(self, field: int, key: str, time: float, state: list[Array]) -> Array:
        function = cast(Callable[[float, Any], object], self._functions[field][key])
        name = key if self._names is None else f"{key} of field {self._names[field]}"
        return real_array(f"what the {name} returns", function(time, self._named(state)))

    def _named(self, state: list[Array]) -> Array | dict[str, Array]:
        return state[0] if self._names is None else dict(zip(self._names, state, strict=True))

    def _own_keywords(self, fields: Mapping[str, FieldKeywords] | None) -> list[Mapping[str, object]]:
        fields = {} if fields is None else fields
        if not isinstance(fields, Mapping) or not all(isinstance(table, Mapping) for table in fields.values()):
            raise ValueError("fields must be a dict that has a dict of keywords for each name")
        for name in fields.keys() - set(self._names or ()):
            raise ValueError(f"fields has {name!r}, but initial is no dict with that name")
        return [fields.get(name, {}) for name in self._names] if self._names else [{}]

    def _report(self, field: int) -> StepReport:
        figures, (steps, rejected) = self._native.outcome(field).figures(), self._native.steps()
        figures["summary"] = f"t = {self.t} after {steps} steps, and {rejected} rejected\n{figures['summary']}"
        return StepReport(**figures, time=self.t, steps=steps, rejected_steps=rejected)


def _table(keywords: Mapping[str, object]) -> dict[str, object]:
    """As `plain_table`, but the source and the potential may be functions."""
    functions = {key: value for key, value in keywords.items() if key in _TERMS and callable(value)}
    return plain_table({key: value for key, value in keywords.items() if key not in functions}) | functions
