"""Choosing the rows of an analysis by one mask, and reading their values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError, check_choice, warn
from crmodels.followup.outcome import Outcome
from crmodels.formula.dropped import Dropped
from crmodels.formula.expression import Expression
from crmodels.formula.frame import absent, numbers, offenders, own_copy, plain
from crmodels.formula.labels import encode, warn_of_look_alikes
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import read_outcome, read_time
from crmodels.formula.syntax import Formula
from crmodels.formula.variable import Table, evaluate
from crmodels.numerics.arrays import Bools, Floats, Ints

MAX_COMPARED = 10_000  # labels of a column that are checked for look-alikes


@dataclass(frozen=True)
class ChosenRows:
    """Our own copy of the rows in use. Its methods check values and give arrays, or None for what was not given.

    Attributes
    ----------
    formulas : list of Formula
        The formulas, which share their left side.
    table : Table
        The columns that they read.
    arguments : dict
        The options that have a value for each row, such as the weights.
    kept : ndarray
        Which rows of the user's data these are.
    n_dropped : int
        How many rows of the subset were left out for a missing value.
    lost_censored : bool
        Whether those include every censored row.
    """

    formulas: list[Formula]
    table: Table
    arguments: dict[str, pd.Series]
    kept: Bools
    n_dropped: int
    lost_censored: bool

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows."""
        return self.table.index

    def outcome(self, cencode: Label) -> tuple[Outcome, list[str]]:
        """The left side, and notes on how it was read."""
        expressions = self.formulas[0].outcome
        values = [self._evaluate(expression) for expression in expressions]
        return read_outcome(values, expressions, cencode, self.index, self.lost_censored)

    def predictor_columns(self) -> dict[str, pd.Series]:
        """The columns that the right sides read."""
        return {name: self.table.columns[name] for name in _column_names(_predictors(self.formulas))}

    def weights(self) -> Floats | None:
        """The sampling weights."""
        if "weights" not in self.arguments:
            return None
        weights = numbers(self.arguments["weights"], "weights", self.index).copy()
        if weights.min() <= 1e-50 or weights.max() >= 1e50:
            raise InputError(
                f"weights run from {weights.min():g} to {weights.max():g}, which is too extreme to compute with."
            )
        return weights

    def freq_weights(self) -> Floats | None:
        """How many subjects each row stands for."""
        if "freq_weights" not in self.arguments:
            return None
        copies = numbers(self.arguments["freq_weights"], "freq_weights", self.index).copy()
        bad = copies != np.round(copies)
        if bad.any():
            raise InputError(
                f"freq_weights counts repeated rows, but is not whole in {offenders(bad, self.index, copies)}. "
                "Pass sampling or propensity weights as weights=."
            )
        return copies

    def centimes(self) -> Floats | None:
        """The censoring times."""
        if "centime" not in self.arguments:
            return None
        return read_time(self.arguments["centime"], "centime", self.index).copy()

    def codes(self, argument: str) -> Ints | None:
        """Group numbers, from 0, for an argument that labels the rows."""
        if argument not in self.arguments:
            return None
        codes, _ = encode(self.arguments[argument])
        return codes

    def clusters(self) -> Ints | None:
        """Cluster numbers, from ``cluster()`` or from the option."""
        expressions = _cluster_terms(self.formulas)
        if not expressions:
            return self.codes("groups")
        if "groups" in self.arguments or len(expressions) > 1:
            raise InputError("Give the clusters once: one variable, in cluster() or in cov_kwds['groups'].")
        codes, _ = encode(self._evaluate(expressions[0]))
        return codes

    def _evaluate(self, expression: Expression) -> pd.Series:
        values = evaluate(expression, self.table, learn=True).values
        if not isinstance(values, pd.Series):
            raise InputError(f"{expression.name} must be a single column.")
        bad = absent(values)
        if bad.any():
            raise InputError(f"{expression.name} has no value in {offenders(bad, self.index)}, although the data do.")
        return values


def choose_rows(formulas: list[Formula], source: Source, options: RowOptions) -> ChosenRows:
    """Copy the rows of the subset that have no missing value and no weight of zero."""
    check_choice("missing", options.missing, ["drop", "raise"])
    expressions = [*formulas[0].outcome, *_predictors(formulas), *_cluster_terms(formulas)]
    columns = _read_columns(_column_names(expressions), formulas, source)
    arguments = {name: source.per_row(value, name) for name, value in options.per_row().items()}

    in_subset = read_subset(source, options.subset)
    complete = _complete(in_subset, _lacking(expressions, columns, arguments), options.missing, source.index)
    n_dropped = int(np.count_nonzero(in_subset) - np.count_nonzero(complete))
    kept = _with_positive_weights(complete, arguments, source.index)
    if not kept.any():
        raise InputError("No row is left to analyse: the data or the subset are empty, or every weight is zero.")

    dropped = Dropped(in_subset & ~complete, complete) if n_dropped else None
    lost_censored = bool(dropped and dropped.warn_of_causes(formulas[0].outcome[-1], columns, options.cencode))
    if dropped:
        dropped.warn_of_levels({name: columns[name] for name in _column_names(_predictors(formulas))})

    positions = None if kept.all() else np.flatnonzero(kept)
    index = source.index if positions is None else source.index[positions]
    columns = {name: own_copy(values, positions) for name, values in columns.items()}
    arguments = {name: own_copy(values, positions) for name, values in arguments.items()}
    _check_labels(columns | arguments)
    return ChosenRows(formulas, Table(columns, index), arguments, kept, n_dropped, lost_censored)


def clusters_of_all(formula: Formula, source: Source) -> Ints:
    """The cluster of every row of the table, in use or not; −1 where it has none."""
    expression = formula.clusters[0]
    columns = {name: plain(values) for name, values in _read_columns(expression.columns, [formula], source).items()}
    return pd.factorize(evaluate(expression, Table(columns, source.index), learn=True).values)[0]


def _predictors(formulas: list[Formula]) -> list[Expression]:
    return [expression for formula in formulas for expression in formula.predictors]


def _cluster_terms(formulas: list[Formula]) -> list[Expression]:
    """The arguments of ``cluster()``. One that several formulas have counts once."""
    by_code = {expression.code: expression for formula in formulas for expression in formula.clusters}
    return list(by_code.values())


def _column_names(expressions: list[Expression]) -> list[str]:
    return [name for expression in expressions for name in expression.columns]


def _read_columns(names: list[str], formulas: list[Formula], source: Source) -> dict[str, pd.Series]:
    """The table's columns of these names, or the caller's arrays that stand in for them."""
    arrays: dict[str, pd.Series] = {}
    for formula in formulas:
        for name, given in formula.arrays.items():
            values = source.per_row(given, name)
            if name in arrays and not values.equals(arrays[name]):
                raise InputError(f"The formulas take different columns named {name!r} from your tables. Rename one.")
            arrays[name] = values
    return {name: arrays[name] if name in arrays else source.column(name) for name in names}


def read_subset(source: Source, subset: PerRow | None) -> Bools:
    """Which rows `subset` chooses, by their labels or by True and False."""
    if subset is None:
        return np.ones(len(source), dtype=bool)
    if isinstance(subset, pd.Index) and subset.dtype != bool:
        if not source.index.is_unique:
            raise InputError("The data's row labels repeat, so they cannot choose a subset. Pass True or False by row.")
        return source.rows_among(subset)
    if isinstance(subset, str) and subset not in source.names and set(subset) & set("<>="):
        raise InputError(f"subset takes no condition as text. Pass subset=data.eval({subset!r}).")
    values = plain(source.per_row(subset, "subset")).fillna(0)
    if values.dtype.kind not in "bif" or not ((values == 0) | (values == 1)).all():
        raise InputError("subset must be True or False for each row, such as data.age > 50.")
    return values.to_numpy(bool)


def _lacking(
    expressions: list[Expression], columns: Mapping[str, pd.Series], arguments: Mapping[str, pd.Series]
) -> list[tuple[str, Bools]]:
    """Each column and argument, with the rows that its missing values make unusable."""
    by_column: dict[str, Bools] = {}
    for expression in expressions:
        for name, rows in expression.lacking(columns).items():
            by_column[name] = by_column[name] | rows if name in by_column else rows
    return [*by_column.items(), *((name, absent(values)) for name, values in arguments.items())]


def _complete(chosen: Bools, unusable: Iterable[tuple[str, Bools]], missing: str, index: pd.Index) -> Bools:
    """Those of the `chosen` rows that no column makes `unusable`."""
    complete = chosen.copy()
    gaps = []
    for name, rows in unusable:
        lacking = rows & chosen
        if not lacking.any():
            continue
        if missing == "raise":
            raise InputError(f"{name} is missing in {offenders(lacking, index)}. missing='drop' drops them.")
        complete &= ~lacking
        gaps.append(f"{name} in {lacking.sum():,}")

    if gaps and not complete.any():
        raise InputError(f"Every row has a missing value: {', '.join(gaps)} of {chosen.sum():,} rows.")
    if gaps and complete.sum() < chosen.sum() / 2:
        warn(
            f"Most rows are dropped for missing values: {', '.join(gaps)} of {chosen.sum():,}. If a blank means "
            "something, say so in the formula: x.fillna(0) for numbers, x.fillna('no') for labels, or x.notna()."
        )
    return complete


def _with_positive_weights(chosen: Bools, arguments: Mapping[str, pd.Series], index: pd.Index) -> Bools:
    """Those of the `chosen` rows that have no weight of zero. The weights of the others are not looked at."""
    kept = chosen.copy()
    for name in ("weights", "freq_weights"):
        if name in arguments:
            weights = numbers(plain(arguments[name][kept]), name, index[kept])
            kept[kept] = weights > 0
    return kept


def _check_labels(columns: Mapping[str, pd.Series]) -> None:
    """Warn of labels that look alike, in any column of text or categories."""
    for name, values in columns.items():
        if values.dtype.kind in "OSU":
            labels = pd.Series(values.unique()).dropna()
            if len(labels) <= MAX_COMPARED:
                warn_of_look_alikes(list(labels), name)
