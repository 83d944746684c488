"""What a standardised risk sets, and whom it averages over."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError, counted, warn
from crmodels.formula.design import Design, check_rowwise
from crmodels.formula.frame import numbers, offenders, plain
from crmodels.formula.labels import encode
from crmodels.formula.new_rows import NewRows
from crmodels.formula.rows import read_subset
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.source import Source, suggestion
from crmodels.formula.variable import Table, restore_categories
from crmodels.numerics.arrays import Bools, Floats, Ints, take

MAX_LEVELS = 20  # of a column, unless they are given
MAX_SETTINGS = 1000

Variables: TypeAlias = str | Mapping[str, Label]
"""A column; or for each of several, the values to set it to."""


@dataclass(frozen=True)
class Settings:
    """For each column to be set, its values. All their combinations are compared."""

    by_column: dict[str, list[Label]]

    @classmethod
    def read(cls, designs: list[Design], sample: Sample, variables: Variables, levels: Label) -> Self:
        """The values that are given, or else all that occur."""
        if not isinstance(variables, str | Mapping) or not variables:
            raise InputError(
                f"Name a column to set, or several as in {{'a': [0, 1], 'b': [10, 20]}}; not {variables!r}."
            )
        if isinstance(variables, Mapping) and levels is not None:
            raise InputError("With a dict of columns, give the values in the dict and leave out levels=.")
        asked = variables if isinstance(variables, Mapping) else {variables: levels}
        by_column = {name: _choose_levels(designs, sample, name, given) for name, given in asked.items()}
        if len(by_column) > 1 and (number := math.prod(map(len, by_column.values()))) > MAX_SETTINGS:
            raise InputError(f"These values have {number:,} combinations, above the limit of {MAX_SETTINGS:,}.")
        return cls(by_column)

    @property
    def name(self) -> str:
        """The columns' names."""
        return ", ".join(self.by_column)

    @property
    def levels(self) -> list[Label]:
        """A label for each combination: the value, or a tuple of them."""
        combinations = itertools.product(*self.by_column.values())
        return [each if len(each) > 1 else each[0] for each in combinations]

    @property
    def values(self) -> list[dict[str, Label]]:
        """Each combination, by column."""
        return [dict(zip(self.by_column, each, strict=True)) for each in itertools.product(*self.by_column.values())]


@dataclass(frozen=True)
class Population:
    """The `table` to average over, with its `weights`. If it is from the fitted sample, `rows` says where."""

    table: Table
    weights: Floats
    rows: Ints | None

    @classmethod
    def fitted(cls, designs: list[Design], sample: Sample, source: Source | None, subset: PerRow | None) -> Self:
        """The subjects of the sample, or those who have a row in a `subset` of the `source`. Each counts once."""
        wanted = np.array(last_rows(sample.subjects, sample.outcome))
        if subset is not None:
            chosen, subjects = _among_fitted(sample, source, subset), sample.subjects
            wanted &= chosen if subjects is None else (np.bincount(subjects, chosen) > 0)[subjects]
        if not wanted.any():
            raise InputError("subset has none of the fitted rows.")
        rows = np.flatnonzero(wanted)
        table = sample.table if wanted.all() else some_rows(designs, sample.table, rows)
        return cls(table, take(sample.case_weights, rows), rows)

    @classmethod
    def given(
        cls, designs: list[Design], source: Source, settings: Settings, subset: PerRow | None, weights: PerRow | None
    ) -> Self:
        """Another population, which is taken as known. It need not have the columns that are set."""
        in_subset = read_subset(source, subset)
        frame = source.frame.assign(**{name: [value] * len(source) for name, value in settings.values[0].items()})
        new = NewRows.read(designs, Source(frame[in_subset]))
        if not new.complete.any():
            raise InputError(
                f"{'data' if subset is None else 'The subset of data'} has no complete row to average over."
            )
        if not new.complete.all():
            warn(f"The average leaves out {counted((~new.complete).sum(), 'row')} of data, for missing values.")
        given = pd.Series(1.0, source.index) if weights is None else source.per_row(weights, "weights")
        given = plain(given[in_subset][new.complete])
        if given.hasnans:
            raise InputError(f"weights is missing in {offenders(given.isna().to_numpy(), new.table.index)}.")
        own = numbers(given, "weights", new.table.index)
        if not own.any():
            raise InputError("All the weights are zero.")
        rows = np.flatnonzero(own)
        return cls(new.table if own.all() else new.table.take(rows), own[rows], None)


def with_values(table: Table, values: Mapping[str, Label]) -> Table:
    """The same rows, with some columns set to one value in all."""
    columns = table.columns | {name: plain(pd.Series([value]).repeat(len(table))) for name, value in values.items()}
    dtypes = {name: table.columns[name].dtype for name in values}
    restore_categories(columns, {name: own for name, own in dtypes.items() if isinstance(own, pd.CategoricalDtype)})
    return Table(columns, table.index, known={key: own for key, own in table.known.items() if not own[0].rowwise})


def some_rows(designs: list[Design], table: Table, rows: Ints) -> Table:
    """Some of the fitted rows. A term that depends on the others, such as ``x - x.mean()``, keeps its fitted values."""
    taken = table.take(rows)
    for variable in (each for design in designs for each in design.predictors if not each.rowwise):
        taken.known[id(variable)] = variable, variable.values(table)[rows]
    return taken


def _among_fitted(sample: Sample, source: Source | None, subset: PerRow) -> Bools:
    """Which fitted rows `subset` chooses. Labels come first, since the user's table may have changed since the fit."""
    index, kept = sample.table.index, sample.kept
    fitted = Source(pd.DataFrame(sample.table.columns, pd.RangeIndex(len(index))).set_axis(index))
    given: Any = subset
    if isinstance(given, str) and given not in fitted.names and not set(given) & set("<>="):
        if source is None:
            raise InputError(f"This result has only the model's own columns. Pass subset=data[{given!r}].")
        given = source.column(given)
    if isinstance(given, pd.Series):
        is_as_fitted = given.size == kept.size and given.index[kept].equals(index)
        given = given[kept] if is_as_fitted else given
    elif not isinstance(given, str | pd.Index) and np.shape(given) == kept.shape:
        given = np.asarray(given)[kept]
    return read_subset(fitted, given)


def _choose_levels(designs: list[Design], sample: Sample, variable: str, levels: Label) -> list[Label]:
    predictors = [predictor for design in designs for predictor in design.predictors]
    used = [name for predictor in predictors for name in predictor.expression.columns]
    if variable not in used:
        raise InputError(f"{variable!r} is not a column that the model uses. {suggestion(str(variable), used)}")
    check_rowwise([predictor for predictor in predictors if variable in predictor.expression.columns])
    if levels is None:
        _, found = encode(sample.table.columns[variable])
        if len(found) > MAX_LEVELS:
            raise InputError(f"{variable} has {len(found):,} values. Say which to compare, as in levels=[50, 70].")
        return found
    given = pd.Series(sorted(levels) if isinstance(levels, set) else levels)
    if given.empty or given.hasnans:
        raise InputError("levels must be a list of values, none of them missing.")
    return given.tolist()
