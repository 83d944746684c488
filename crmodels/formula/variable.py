"""One factor of a formula, as numbers or as levels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing
from crmodels.formula.expression import Expression
from crmodels.formula.frame import offenders, plain
from crmodels.formula.labels import as_number, encode, recode, warn_of_placeholders
from crmodels.formula.names import Coded

MAX_IMPLICIT_LEVELS = 100  # of a text column that is not wrapped in C()


@dataclass(frozen=True)
class Table:
    """Columns indexed by position, the user's labels for their rows, and frequency weights to learn with.

    `known` keeps the values of the variables that were learned from it, by their identity, to be evaluated only once.
    """

    columns: dict[str, pd.Series]
    index: pd.Index
    repeats: np.ndarray | None = None
    known: dict[int, tuple["Variable", np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: np.ndarray) -> "Table":
        """Some of its rows."""
        return Table({name: x.take(rows).reset_index(drop=True) for name, x in self.columns.items()}, self.index[rows])


@dataclass(frozen=True)
class Variable:
    """An expression, and what its values were like in the training data.

    Attributes
    ----------
    expression : Expression
        How to compute it.
    levels : list or None
        The levels, or None for numbers.
    width : int
        The number of columns of numbers.
    rowwise : bool
        Whether a row's value depends on that row alone. That of ``x - x.mean()`` does not, so it would
        mean something else on new data.
    """

    expression: Expression
    levels: list[Any] | None
    width: int
    rowwise: bool

    @classmethod
    def learn(
        cls, expression: Expression, table: Table, categorical: bool = False
    ) -> tuple["Variable", np.ndarray, Coded | None]:
        """Learn from the training data; also return the values, and the `C` around them if any."""
        name = expression.name
        raw, coded = evaluate(expression, table, learn=True)
        if isinstance(raw, pd.Series) and (coded or categorical or raw.dtype.kind in "bOU"):
            values, levels = encode(raw)
            _check_complete(values < 0, name, table)
            if coded and coded.levels is not None:
                found, levels = levels, [level for level in coded.levels if level in levels]
                values = _match(values, found, levels, name)
            if not (coded or categorical or isinstance(raw.dtype, pd.CategoricalDtype)):
                _check_text(levels, name)
            if coded and coded.contrast is not None:
                _check_reference(coded.contrast, levels, name)
                # The design keeps the coding that the contrast gives. Patsy's own objects cannot be saved.
                expression.outside = {k: None if v is coded.contrast else v for k, v in expression.outside.items()}
            warn_of_placeholders(levels, name)
            variable = cls(expression, levels, 1, True)
        else:
            if categorical:
                raise InputError(f"{name} has several columns, so it cannot define groups.")
            values = _numbers(raw, name, table)
            variable = cls(expression, None, values.shape[1], True)
        rowwise = variable._is_rowwise(table, values)
        variable = cls(expression, variable.levels, variable.width, rowwise)
        table.known[id(variable)] = variable, values
        return variable, values, coded

    def values(self, table: Table) -> np.ndarray:
        """Level numbers (n,), or numbers (n, width)."""
        name = self.expression.name
        if id(self) in table.known:
            return table.known[id(self)][1]
        if not len(table):  # splines fail on no rows
            return np.empty((0, self.width)) if self.levels is None else np.empty(0, dtype=np.intp)
        raw = evaluate(self.expression, table)[0]
        if self.levels is None:
            return _numbers(raw, name, table)
        codes, found = encode(raw)
        _check_complete(codes < 0, name, table)
        return _match(codes, found, self.levels, name)

    def _is_rowwise(self, table: Table, values: np.ndarray) -> bool:
        """Evaluate a few extreme rows on their own, and see whether their values change."""
        expression = self.expression
        if expression.column:
            return True
        rows = {0, len(table) - 1}
        for name in expression.columns:
            x = table.columns[name]
            if x.dtype.kind in "ifmM" and x.notna().any():
                rows |= {x.argmin(), x.argmax()}
            if name not in expression.required:
                rows.add(x.isna().argmax())
        for row in rows:
            pair = [row, row]
            alone = {name: plain(table.columns[name].iloc[pair]) for name in expression.columns}
            try:
                again = self.values(Table(alone, table.index[pair]))
            except InputError:
                return False
            if not np.allclose(again, values[pair], rtol=1e-9, atol=1e-12 * np.abs(values).max()):
                return False
        return True


def evaluate(expression: Expression, table: Table, learn: bool = False) -> tuple[Any, Coded | None]:
    """A Series, or a matrix, with a row for each of the table's; and the `C` around it, if any."""
    if expression.column:
        return table.columns[expression.column], None
    raw = expression.evaluate(table.columns, learn, table.repeats)
    coded = raw if isinstance(raw, Coded) else None
    raw = coded.values if coded else raw
    if np.shape(raw)[:1] != (len(table),) or np.ndim(raw) > (1 if coded else 2):
        hint = "" if expression.columns else " It uses no column of the data."
        raise InputError(
            f"{expression.name} must give one value for each of the {len(table):,} rows; "
            f"its shape is {np.shape(raw)}.{hint}"
        )
    if np.ndim(raw) == 2:
        return np.asarray(raw), None
    if isinstance(raw, pd.Series) and not raw.index.is_monotonic_increasing and raw.index.dtype.kind == "i":
        raw = raw.sort_index()
    return plain(pd.Series(raw, copy=False)), coded


def _numbers(raw: Any, name: str, table: Table) -> np.ndarray:
    if raw.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Make it a number, such as (end - start).dt.days.")
    if isinstance(raw.dtype, pd.CategoricalDtype):
        raw = plain(raw.astype(object))
    if raw.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numeric, but holds {np.asarray(raw).ravel()[:1].tolist()[0]!r}.")
    values = np.asarray(raw.values if isinstance(raw, pd.Series) else raw, dtype=float).reshape(len(table), -1)
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{name} is not finite in {offenders(~finite.all(axis=1), table.index, values[:, 0])}.")
    return values


def _check_complete(missing: np.ndarray, name: str, table: Table) -> None:
    if missing.any():
        raise InputError(
            f"{name} has no value in {offenders(missing, table.index)}, although the data do. "
            "If it cuts or maps a column, cover all of the column's values."
        )


def _match(codes: np.ndarray, found: list[Any], levels: list[Any], name: str) -> np.ndarray:
    matched = recode(codes, found, levels)
    if (matched < 0).any():
        unseen = [found[k] for k in np.unique(codes[matched < 0])]
        raise InputError(f"{name} has no level {listing(unseen)}. Its levels are {listing(levels)}.")
    return matched


def _check_reference(contrast: Any, levels: list[Any], name: str) -> None:
    """Patsy takes a number that is not a level for a position, which misleads when the levels are numbers."""
    reference = getattr(contrast, "reference", None)
    if reference is not None and reference not in levels and not any(isinstance(level, str) for level in levels):
        raise InputError(f"The reference of {name} is not among its levels, which are {listing(levels)}.")


def _check_text(levels: list[Any], name: str) -> None:
    """A column of numbers that was read as text must not become dummies unasked."""
    text = [level for level in levels if not isinstance(level, bool)]
    words = [level for level in text if as_number(str(level).replace(",", ".")) is None]
    if len(text) > 2 and len(words) < len(text) / 2:
        example = f", such as {words[0]!r}" if words else ""
        raise InputError(
            f"{name} holds numbers as text ({listing(text, 4)}). Convert it with pd.to_numeric, making "
            f"any other value{example} missing; or write C({name}) if it is a factor."
        )
    if len(levels) > MAX_IMPLICIT_LEVELS:
        raise InputError(f"{name} is text with {len(levels):,} values. If each needs a coefficient, write C({name}).")


def restore_categories(columns: dict[str, pd.Series], categories: Mapping[str, pd.CategoricalDtype]) -> None:
    """Give new columns the training data's categories, whose order ``stage > "II"`` depends on."""
    for name, dtype in categories.items():
        codes, found = encode(columns[name])
        known = recode(codes, found, dtype.categories.tolist())
        if ((known < 0) & (codes >= 0)).any():
            _match(codes[codes >= 0], found, dtype.categories.tolist(), name)
        columns[name] = pd.Series(pd.Categorical.from_codes(known, dtype=dtype))
