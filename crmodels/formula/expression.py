"""Python expressions in a formula: their values, and what they learn from the training data."""

import ast
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import Label
from crmodels.exceptions import InputError
from crmodels.formula.filling import find_filling
from crmodels.formula.frame import absent, plain
from crmodels.formula.names import Binder, Coded, parse_python
from crmodels.formula.text import as_code, check_compared, for_arithmetic
from crmodels.numerics.arrays import Bools, Floats, check_size

FEW_COLUMNS = 50  # of a spline, which cost little even if they are too many for the rows
MAX_REPEATED = 10_000_000  # rows that frequency weights are expanded to, for a transform to learn from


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
    outside: dict[str, object] = field(default_factory=dict)
    learned: list[dict[str, object]] = field(default_factory=list)

    @classmethod
    def parse(cls, name: str, code: str, columns: Collection[Label], caller: Mapping[str, object]) -> "Expression":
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

    @property
    def typed(self) -> str:
        """Its name as a formula takes it, for advice."""
        return as_code(self.name) if self.column == self.name else self.name

    def lacking(self, table: Mapping[str, pd.Series]) -> dict[str, Bools]:
        """For each column, the rows that its missing values make unusable."""
        lacking = {name: absent(table[name]) for name in self.required}
        others = {name: absent(table[name]) for name in self.columns if name not in lacking}
        if any(rows.any() for rows in others.values()):
            usable = np.ones(len(table[self.columns[0]]), dtype=bool)
            for rows in lacking.values():
                usable &= ~rows
            unfilled = np.zeros_like(usable)
            unfilled[usable] = self._unfilled({name: plain(table[name][usable]) for name in self.columns})
            lacking |= {name: rows & unfilled for name, rows in others.items()}
        return lacking

    def _unfilled(self, table: Mapping[str, pd.Series]) -> Bools:
        """The rows in which the parts of the code that deal with missing values leave one."""
        n_rows = len(table[self.columns[0]])
        unfilled = np.zeros(n_rows, dtype=bool)
        for guard in find_filling(parse_python(self.name, self.code).body).guards:
            try:
                values = replace(self, code=ast.unparse(guard)).evaluate(table, learn=True)
            except InputError:  # that is reported once the rows are chosen
                continue
            values = values.values if isinstance(values, Coded) else values
            if n_rows and np.shape(values)[:1] == (n_rows,):
                unfilled |= np.asarray(pd.isna(values)).reshape(n_rows, -1).any(axis=1)
            else:  # a summary, which a missing value may have spoilt for all
                unfilled |= np.asarray(pd.isna(values)).any()
        return unfilled

    def evaluate(self, table: Mapping[str, pd.Series], learn: bool = False, repeats: Floats | None = None) -> Any:
        """Run the code. If `learn`, stateful transforms take their state from `table`, its rows repeated."""
        binder = Binder(self.name, self.code, self.columns, self.outside)
        operators = {type(node) for node in ast.walk(binder.tree)}
        data = {name: _safe_from_overflow(table[name], operators) for name in self.columns}
        if learn:
            self.learned = []
        states = iter(self.learned)  # while learning, each call appends the state that it then takes

        def call(function: Callable[..., object], /, *args: Any, **kwargs: Any) -> object:
            if getattr(function, "__name__", "") == "fillna":
                function = _able_to_fill(function, args[0] if args else kwargs.get("value"))
            if not hasattr(function, "__patsy_stateful_transform__"):
                return function(*args, **kwargs)
            transform = function.__patsy_stateful_transform__()
            if learn:
                _check_width(function, args, kwargs)
                training_args = [_repeated(arg, repeats) for arg in args]
                transform.memorize_chunk(*training_args, **kwargs)
                transform.memorize_finish()
                self.learned.append({key: _portable(value) for key, value in vars(transform).items()})
            vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        try:
            for name, may_join in binder.arithmetic.items():
                data[name] = for_arithmetic(data[name], name, may_join)
            if learn:
                for name, text in binder.compared:
                    check_compared(data[name], name, text)
            with np.errstate(all="ignore"):  # values that are not finite are reported with their rows
                scope = {"_data": data, "_objects": binder.objects, "_call": call}
                return eval(compile(binder.tree, "<formula>", "eval"), scope)
        except Exception as error:
            raise InputError(f"Cannot evaluate {self.name}: {_reason(error)}.") from None


def _able_to_fill(fillna: Callable[..., object], label: object) -> Callable[..., object]:
    """A column's `fillna` that takes a new category, or a label of another type, which pandas' own does not."""
    values = getattr(fillna, "__self__", None)
    if not isinstance(values, pd.Series) or not isinstance(label, str | int | float):
        return fillna
    if isinstance(values.dtype, pd.CategoricalDtype):
        return fillna if label in values.cat.categories else values.cat.add_categories([label]).fillna
    differs = values.dtype.kind == "f" if isinstance(label, str) else isinstance(values.dtype, pd.StringDtype)
    return values.astype(object).fillna if differs else fillna


def _check_width(function: Callable[..., object], args: tuple[Any, ...], options: Mapping[str, Any]) -> None:
    """Refuse a spline of too many columns, before patsy spends the time and the memory."""
    if not args or not np.ndim(args[0]):
        return
    if getattr(function, "__name__", "") == "TE":  # a tensor product
        width = math.prod(np.shape(margin)[-1] for margin in args if np.ndim(margin) == 2)
    else:
        sizes = [*args[1:2], options.get("df"), options.get("degree")]
        width = max([size for size in sizes if isinstance(size, Integral)], default=0)
    n_rows = len(args[0])
    if width > max(n_rows, FEW_COLUMNS):
        raise InputError(f"{width:,} columns are more than {n_rows:,} values can bear. A df of 3 to 5 is usual")
    check_size(max(n_rows, 8 * width), width, "Its columns and their covariance", "Use a smaller df")


def _safe_from_overflow(values: pd.Series, operators: Collection[type]) -> pd.Series:
    """Integer powers, and products of large integers, overflow in silence. For those, give floats."""
    if values.dtype.kind != "i":
        return values
    may_overflow = ast.Pow in operators or (ast.Mult in operators and values.abs().max() > 1000)
    return values.astype(float) if may_overflow else values


def _reason(error: Exception) -> str:
    if "outermost knots" in str(error):
        return "a value lies outside the spline's range. Fit with a wider lower_bound and upper_bound"
    if "truth value of a" in str(error):
        return "and, or, not, in and if take single values. For columns write (a > 1) & (a < 5), |, ~ or a.isin([1, 2])"
    if isinstance(error, InputError):
        return str(error).rstrip(".")
    return f"{type(error).__name__}: {error}"


def _repeated(values: ArrayLike, repeats: Floats | None) -> ArrayLike:
    """Rows repeated by their frequency; in proportion only, if that would make too many."""
    if repeats is None or np.shape(values)[:1] != repeats.shape:
        return values
    share = min(1, MAX_REPEATED / repeats.sum())
    copies = np.ceil(repeats * share).astype(int)
    return np.repeat(np.asarray(values), copies, axis=0)


def _portable(value: object) -> object:
    """Patsy sums in long double, whose layout differs between processors."""
    return np.asarray(value, dtype=float) if getattr(value, "dtype", None) == np.longdouble else value
