"""How a ``tt()`` term depends on time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import TimeFunctions
from crmodels.exceptions import InputError, counted, user_code
from crmodels.formula.expression import Expression
from crmodels.formula.variable import Table, Variable, evaluate
from crmodels.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class TimeExpression:
    """The second argument of ``tt()``. Splines in it take their knots from the distinct event times."""

    variable: Variable

    @classmethod
    def learn(cls, expression: Expression, event_times: Floats, name: str) -> "TimeExpression":
        """Learn from the event times. `name` is that of the whole term."""
        table = _time_table(event_times)
        raw = np.asarray(evaluate(expression, table, learn=True).values)
        if raw.dtype.kind == "f":
            finite = np.isfinite(raw.reshape(len(table), -1)).all(axis=1)
            if not finite.all():
                raise InputError(_not_finite(name, event_times[~finite][0]))
        variable = Variable.learn(expression, table).variable
        if variable.levels is not None and len(variable.levels) < 2:
            raise InputError(
                f"In {name}, {expression.name} is {variable.levels[0]!r} at every event time; "
                f"these run from {event_times[0]:g} to {event_times[-1]:g}."
            )
        return cls(variable)

    def relearned(self, event_times: Floats, counted: Bools) -> "TimeExpression":
        """The same with its knots from the event times that are `counted`."""
        table = replace(_time_table(event_times), repeats=1.0 * counted)
        return TimeExpression(self.variable.relearned(table))

    @property
    def suffixes(self) -> list[str]:
        """What each of its columns adds to a coefficient's name."""
        levels = self.variable.levels
        if levels is None:
            return _numbered(self.variable.width)
        return [""] if levels == [False, True] else [f"[T.{level}]" for level in levels[1:]]

    def values(self, times: Floats) -> Floats:
        """Its columns at `times`. Periods are coded against the first."""
        values = self.variable.values(_time_table(times))
        if self.variable.levels is None:
            return values
        later_periods = np.arange(1, len(self.variable.levels))
        return (values[:, None] == later_periods).astype(float)


@dataclass(frozen=True)
class UserFunction:
    """The function given as ``tt=``. It is called with two flat arrays of one length, as in R."""

    name: str
    function: Callable[[Floats, Floats], ArrayLike]
    width: int

    @classmethod
    def learn(
        cls, function: Callable[..., ArrayLike], values: Floats, event_times: Floats, name: str
    ) -> "UserFunction":
        """Find how many columns the function returns, and check that it treats each pair on its own."""
        # Six pairs: the least and the greatest value, each at the first, a middle and the last time.
        x = np.repeat([float(values.min()), float(values.max())], 3)
        t = np.tile(np.linspace(event_times.min(), event_times.max(), 3), 2)
        probe = cls(name, function, width=0)
        together = probe(x, t)
        if not np.isfinite(together[t == t[0]]).any():
            raise InputError(_not_finite(name, t[0]))
        alone = np.array([probe(x[[pair, pair]], t[[pair, pair]])[0] for pair in range(x.size)])
        if not np.allclose(together, alone, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"The tt= function of {name} gives a pair (x, t) a value that depends on the other pairs, as "
                "a mean, a rank or a spline's knots would. It is called on blocks, so fix these beforehand."
            )
        return cls(name, function, together.shape[1])

    @property
    def suffixes(self) -> list[str]:
        """What each of its columns adds to a coefficient's name."""
        return _numbered(self.width)

    def __call__(self, x: Floats, t: Floats) -> Floats:
        """The function's columns along a last axis, for `x` and `t` that broadcast."""
        x, t = np.broadcast_arrays(x, t)
        with np.errstate(all="ignore"), user_code(f"The tt= function of {self.name}, given arrays x and t,"):
            values = np.asarray(self.function(x.flatten(), t.flatten()), dtype=float)
        if values.shape[:1] != (x.size,) or values.ndim > 2:
            raise InputError(f"The tt= function of {self.name} must return one value, or row, for each x and t.")
        return values.reshape(*x.shape, -1)


def assign_functions(tt: TimeFunctions | None, names: list[str]) -> dict[str, Callable[..., ArrayLike]]:
    """Match ``tt=``, one function or a list, with the ``tt()`` terms that have no second argument."""
    if tt is None:
        return {}
    functions = list(tt) if isinstance(tt, Sequence) else [tt] * len(names)
    if not names:
        raise InputError("tt= was given, but the formula has no term tt(x) for it to apply to.")
    if len(functions) != len(names) or not all(map(callable, functions)):
        raise InputError(
            f"tt= must be a function of (x, t), or a list with one for each of {counted(len(names), 'term')}: "
            f"{', '.join(names)}."
        )
    if any(getattr(function, "nin", 2) != 2 for function in functions):  # a ufunc would take t for its output
        raise InputError("tt= takes both the value and the time. For x × log(t) write tt(x, log(t)) in the formula.")
    return dict(zip(names, functions, strict=True))


def _not_finite(name: str, time: float) -> str:
    hint = " Use log1p(t), which is log(1 + t)." if time == 0 else ""
    return f"{name} is not finite at the event time {time:g}.{hint}"


def _time_table(times: Floats) -> Table:
    return Table({"t": pd.Series(times)}, pd.Index(times))


def _numbered(width: int) -> list[str]:
    return [""] if width == 1 else [f"[{column}]" for column in range(width)]
