"""Python expressions in a formula: their values, and what they learn from the training data."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError
from crmodels.formula.names import Binder
from crmodels.formula.text import check_compared, for_arithmetic

MAX_REPEATED = 10_000_000


@dataclass
class Expression:
    """Python code over the columns of a table.

    Attributes
    ----------
    name, code : str
        The expression as the user knows it, and as Python.
    columns : list of str
        The columns it reads.
    required : list of str
        Those of them in which a missing value makes the row unusable; ``x.fillna(0)`` does not.
    outside : dict
        The caller's objects that it uses.
    learned : list of dict
        The state of each stateful transform, such as a spline's knots, in the order of the calls.
    """

    name: str
    code: str
    columns: list[str] = field(default_factory=list)
    required: list[str] = field(default_factory=list)
    outside: dict[str, Any] = field(default_factory=dict)
    learned: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def parse(cls, name: str, code: str, columns: Collection[Any], caller: Mapping[str, Any]) -> "Expression":
        """Find what each name in `code` means."""
        if code.isidentifier() and code in columns:
            return cls(name, code, [code], [code])
        binder = Binder(name, code, columns, caller)
        return cls(name, code, list(binder.columns), list(binder.required), binder.outside)

    @property
    def column(self) -> str | None:
        """The column that it is, if it does nothing to it."""
        name = self.columns[0] if self.columns else None
        return name if self.code in (name, f"Q({name!r})") else None

    def evaluate(self, table: Mapping[str, pd.Series], learn: bool = False, repeats: Any = None) -> Any:
        """Run the code. If `learn`, stateful transforms take their state from `table`, its rows repeated."""
        binder = Binder(self.name, self.code, self.columns, self.outside)
        data = {name: table[name] for name in self.columns}
        operators = {type(node) for node in ast.walk(binder.tree)}
        for name, x in data.items():  # integer powers, and products of large integers, overflow in silence
            if x.dtype.kind == "i" and (ast.Pow in operators or (ast.Mult in operators and x.abs().max() > 1000)):
                data[name] = x.astype(float)
        if learn:
            self.learned = []
        states = iter(self.learned)

        def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
            if not hasattr(function, "__patsy_stateful_transform__"):
                return function(*args, **kwargs)
            transform = function.__patsy_stateful_transform__()
            if learn:
                transform.memorize_chunk(*(_repeated(arg, repeats) for arg in args), **kwargs)
                transform.memorize_finish()
                self.learned.append({key: _portable(value) for key, value in vars(transform).items()})
            vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        try:
            for name, may_join in binder.arithmetic.items():
                data[name] = for_arithmetic(data[name], name, may_join)
            for name, constant in binder.compared if learn else ():
                check_compared(data[name], name, constant)
            with np.errstate(all="ignore"):  # values that are not finite are reported with their rows
                scope = {"_data": data, "_objects": binder.objects, "_call": call}
                return eval(compile(binder.tree, "<formula>", "eval"), scope)
        except Exception as error:
            if "outermost knots" in str(error):
                reason = "a value lies outside the spline's range. Fit with a wider lower_bound and upper_bound"
            elif isinstance(error, InputError):
                reason = str(error).rstrip(".")
            else:
                reason = f"{type(error).__name__}: {error}"
            raise InputError(f"Cannot evaluate {self.name}: {reason}.") from None


def _repeated(values: Any, repeats: Any) -> Any:
    """Rows repeated by their frequency; in proportion only, if that would make too many."""
    if repeats is None or np.shape(values)[:1] != repeats.shape:
        return values
    return np.repeat(np.asarray(values), np.ceil(repeats * min(1, MAX_REPEATED / repeats.sum())).astype(int), axis=0)


def _portable(value: Any) -> Any:
    """Patsy sums in long double, whose layout differs between processors."""
    return np.asarray(value, dtype=float) if getattr(value, "dtype", None) == np.longdouble else value
