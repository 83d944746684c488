"""One factor of a formula, as numbers or as levels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing
from crmodels.formula.expression import Expression
from crmodels.formula.frame import offenders, plain
from crmodels.formula.labels import as_number, encode, recode, warn_of_placeholders
from crmodels.formula.names import Coded
from crmodels.numerics.arrays import Bools, Floats, Ints

MAX_IMPLICIT_LEVELS = 100  # of a text column that is not wrapped in C()
MADE_TEXT = re.compile(r"""\.astype\(['"]?(str|string|object)['"]?\)$""")  # a way of asking for a factor


@dataclass(frozen=True)
class Table:
    """Columns indexed by position, the user's labels for their rows, and frequency weights to learn with.

    `known` keeps the values of the variables that were learned from it, by their identity, to be evaluated only once.
    """

    columns: dict[str, pd.Series]
    index: pd.Index
    repeats: Floats | None = None
    known: dict[int, tuple["Variable", np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: np.ndarray) -> "Table":
        """Some of its rows."""
        columns = {name: values.take(rows).reset_index(drop=True) for name, values in self.columns.items()}
        return Table(columns, self.index[rows])


class Evaluated(NamedTuple):
    """The `values` of an expression, as a Series or a matrix; and the `C` around it, if any."""

    values: pd.Series | np.ndarray
    coded: Coded | None


class Learned(NamedTuple):
    """A `variable`, its `values` in the training rows, and the `C` around them, if any."""

    variable: "Variable"
    values: np.ndarray
    coded: Coded | None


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
    levels: list[Label] | None
    width: int
    rowwise: bool

    @classmethod
    def learn(cls, expression: Expression, table: Table, categorical: bool = False) -> Learned:
        """Learn from the training data. If `categorical`, numbers are levels too."""
        name = expression.name
        raw, coded = evaluate(expression, table, learn=True)
        values: np.ndarray
        if isinstance(raw, pd.Series) and (coded or categorical or raw.dtype.kind in "bOU"):
            values, levels = _learn_levels(raw, coded, name, table)
            is_declared = coded or categorical or isinstance(raw.dtype, pd.CategoricalDtype)
            if not is_declared and not MADE_TEXT.search(expression.code):
                _check_text(levels, expression.typed)
            if coded and coded.contrast is not None:
                _check_reference(coded.contrast, levels, name)
                _forget_contrast(expression, coded.contrast)
            warn_of_placeholders(levels, name)
            variable = cls(expression, levels, width=1, rowwise=True)
        elif categorical:
            raise InputError(f"{name} has several columns, so it cannot define groups.")
        else:
            values = _numbers(raw, name, table)
            variable = cls(expression, levels=None, width=values.shape[1], rowwise=True)

        if not variable._is_rowwise(table, values):
            variable = replace(variable, rowwise=False)
        table.known[id(variable)] = variable, values  # while the variable is held, no other can get its id
        return Learned(variable, values, coded)

    def relearned(self, table: Table) -> "Variable":
        """The same with its knots, centres and scales learned from the rows of `table`, as often as it repeats them."""
        if not self.expression.learned:
            return self
        expression = replace(self.expression)
        try:
            evaluate(expression, table, learn=True)
        except InputError:  # as when a row that does not count lies beyond the new bounds of a bs()
            return self
        return replace(self, expression=expression)

    def values(self, table: Table) -> np.ndarray:
        """Level numbers (n,), or numbers (n, width)."""
        name = self.expression.name
        if id(self) in table.known:
            _, values = table.known[id(self)]
            return values
        if not len(table):  # splines fail on no rows
            return np.empty((0, self.width)) if self.levels is None else np.empty(0, dtype=np.intp)
        raw = evaluate(self.expression, table).values
        if self.levels is None:
            return _numbers(raw, name, table)
        codes, labels = encode(raw if isinstance(raw, pd.Series) else pd.Series(raw))
        _check_complete(codes < 0, name, table)
        return _match(codes, labels, self.levels, name)

    def _is_rowwise(self, table: Table, values: np.ndarray) -> bool:
        """Evaluate a few extreme rows on their own, and see whether their values change."""
        if self.expression.column:
            return True
        for row in _extreme_rows(self.expression, table):
            twice = [row, row]
            columns = {name: plain(table.columns[name].iloc[twice]) for name in self.expression.columns}
            try:
                alone = self.values(Table(columns, table.index[twice]))
            except InputError:
                return False
            if alone.shape[1:] != values.shape[1:]:  # as with pd.get_dummies
                return False
            if not np.allclose(alone, values[twice], rtol=1e-9, atol=1e-12 * np.abs(values).max()):
                return False
        return True


def evaluate(expression: Expression, table: Table, learn: bool = False) -> Evaluated:
    """The expression's value for each row. If `learn`, transforms such as splines take their state from `table`."""
    if expression.column:
        return Evaluated(table.columns[expression.column], None)
    result = expression.evaluate(table.columns, learn, table.repeats)
    coded = result if isinstance(result, Coded) else None
    raw = coded.values if coded else result
    if np.shape(raw)[:1] != (len(table),) or np.ndim(raw) > (1 if coded else 2):
        hint = "" if expression.columns else " It uses no column of the data."
        raise InputError(
            f"{expression.name} must give one value for each of the {len(table):,} rows; "
            f"its shape is {np.shape(raw)}.{hint}"
        )
    if np.ndim(raw) == 2:
        return Evaluated(np.asarray(raw), None)
    if isinstance(raw, pd.Series) and _is_shuffled(raw.index):
        raw = raw.sort_index()
    return Evaluated(plain(pd.Series(raw, copy=False)), coded)


def _is_shuffled(index: pd.Index) -> bool:
    """Whether an expression has reordered the rows, so that its index holds their positions."""
    if index.is_monotonic_increasing or index.dtype.kind != "i":
        return False
    return np.array_equal(np.sort(index), np.arange(len(index)))


def _learn_levels(raw: pd.Series, coded: Coded | None, name: str, table: Table) -> tuple[Ints, list[Label]]:
    """Level numbers and the levels that occur, in the order that `C` gives if it gives one."""
    codes, labels = encode(raw)
    _check_complete(codes < 0, name, table)
    if coded is None or coded.levels is None:
        return codes, labels
    levels = [level for level in coded.levels if level in labels]
    return _match(codes, labels, levels, name), levels


def _forget_contrast(expression: Expression, contrast: object) -> None:
    """Patsy's own objects cannot be saved, and the design keeps the coding that the contrast gives."""
    expression.outside = {name: None if value is contrast else value for name, value in expression.outside.items()}


def _extreme_rows(expression: Expression, table: Table) -> set[int]:
    """The first and last rows, and those where a column of the expression is least, greatest or missing."""
    rows = {0, len(table) - 1}
    for name in expression.columns:
        column = table.columns[name]
        if column.dtype.kind in "ifmM" and column.notna().any():
            rows |= {int(column.argmin()), int(column.argmax())}
        if name not in expression.required:
            rows.add(int(column.isna().argmax()))
    return rows


def _numbers(raw: pd.Series | np.ndarray, name: str, table: Table) -> Floats:
    """Finite numbers, (n, width)."""
    if raw.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Make it a number, such as (end - start).dt.days.")
    if isinstance(raw, pd.Series) and isinstance(raw.dtype, pd.CategoricalDtype):
        raw = plain(raw.astype(object))
    if raw.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numeric, but holds {np.asarray(raw).ravel()[:1].tolist()[0]!r}.")
    values = np.asarray(raw.values if isinstance(raw, pd.Series) else raw, dtype=float).reshape(len(table), -1)
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(f"{name} is not finite in {offenders(~finite.all(axis=1), table.index, values[:, 0])}.")
    return values


def _check_complete(missing: Bools, name: str, table: Table) -> None:
    if missing.any():
        raise InputError(
            f"{name} has no value in {offenders(missing, table.index)}, although the data do. "
            "If it cuts or maps a column, cover all of the column's values."
        )


def _match(codes: Ints, labels: list[Label], levels: list[Label], name: str) -> Ints:
    """Turn positions in `labels` into level numbers. A label that is no level is refused."""
    matched = recode(codes, labels, levels)
    if (matched < 0).any():
        unseen = [labels[code] for code in np.unique(codes[matched < 0])]
        raise InputError(f"{name} has no level {listing(unseen)}. Its levels are {listing(levels)}.")
    return matched


def _check_reference(contrast: object, levels: list[Label], name: str) -> None:
    """Patsy takes a number that is not a level for a position, which misleads when the levels are numbers."""
    reference = getattr(contrast, "reference", None)
    if reference is not None and reference not in levels and not any(isinstance(level, str) for level in levels):
        raise InputError(f"The reference of {name} is not among its levels, which are {listing(levels)}.")


def _check_text(levels: list[Label], name: str) -> None:
    """A column of numbers that was read as text must not become dummies unasked."""
    text = [level for level in levels if not isinstance(level, bool)]
    words = [level for level in text if as_number(str(level).replace(",", ".")) is None]
    if len(text) > 2 and len(words) < len(text) / 2:
        if any("," in str(level) for level in text if level not in words):
            remedy = "Read the file with decimal=',' or thousands=','"
        elif words:
            remedy = f"Convert the column with pd.to_numeric(..., errors='coerce'), which makes {words[0]!r} missing"
        else:
            remedy = "Convert it with pd.to_numeric"
        raise InputError(
            f"{name} holds numbers as text ({listing(text, 4)}). {remedy}; or write C({name}) if it is a factor."
        )
    if len(levels) > MAX_IMPLICIT_LEVELS:
        raise InputError(f"{name} is text with {len(levels):,} values. If each needs a coefficient, write C({name}).")


def restore_categories(columns: dict[str, pd.Series], categories: Mapping[str, pd.CategoricalDtype]) -> None:
    """Give new columns the training data's categories, whose order ``stage > "II"`` depends on."""
    for name, dtype in categories.items():
        levels = dtype.categories.tolist()
        codes, labels = encode(columns[name])
        present = codes >= 0
        level_codes = np.full(codes.size, -1)
        level_codes[present] = _match(codes[present], labels, levels, name)
        columns[name] = pd.Series(pd.Categorical.from_codes(level_codes, dtype=dtype))
