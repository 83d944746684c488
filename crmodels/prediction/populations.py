"""What a standardised risk sets, and whom it averages over."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError, counted, warn
from crmodels.formula.design import Design, check_rowwise
from crmodels.formula.frame import numbers, plain
from crmodels.formula.labels import encode
from crmodels.formula.new_rows import NewRows
from crmodels.formula.rows import read_subset
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.source import Source, suggestion
from crmodels.formula.variable import Table, restore_categories
from crmodels.numerics.arrays import Floats, Ints, take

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
    def fitted(cls, sample: Sample, source: Source | None, subset: PerRow | None) -> Self:
        """The subjects of the sample, or of a `subset` of the `source` that it came from. Each counts once."""
        wanted = np.array(last_rows(sample.subjects, sample.outcome))
        if subset is not None and source is not None:
            wanted &= read_subset(source, subset)[sample.kept]
        elif subset is not None:  # the result was loaded, or is one cause's
            fitted = pd.DataFrame(sample.table.columns, pd.RangeIndex(len(sample.table))).set_axis(sample.table.index)
            wanted &= read_subset(Source(fitted), subset)
        if not wanted.any():
            raise InputError("subset has none of the fitted rows.")
        rows = np.flatnonzero(wanted)
        return cls(sample.table if wanted.all() else sample.table.take(rows), take(sample.case_weights, rows), rows)

    @classmethod
    def given(
        cls, designs: list[Design], source: Source, settings: Settings, subset: PerRow | None, weights: PerRow | None
    ) -> Self:
        """Another population, which is taken as known. It need not have the columns that are set."""
        in_subset = read_subset(source, subset)
        frame = source.frame.assign(**{name: [value] * len(source) for name, value in settings.values[0].items()})
        new = NewRows.read(designs, Source(frame[in_subset]))
        if not new.complete.any():
            raise InputError("data has no complete row to average over.")
        if not new.complete.all():
            warn(f"The average leaves out {counted((~new.complete).sum(), 'row')} of data, for missing values.")
        given = pd.Series(1.0, source.index) if weights is None else source.per_row(weights, "weights")
        own = numbers(plain(given[in_subset][new.complete]), "weights", new.table.index)
        if not own.any():
            raise InputError("All the weights are zero.")
        rows = np.flatnonzero(own)
        return cls(new.table if own.all() else new.table.take(rows), own[rows], None)


def with_values(table: Table, values: Mapping[str, Label]) -> Table:
    """The same rows, with some columns set to one value in all."""
    columns = table.columns | {name: plain(pd.Series([value]).repeat(len(table))) for name, value in values.items()}
    dtypes = {name: table.columns[name].dtype for name in values}
    restore_categories(columns, {name: own for name, own in dtypes.items() if isinstance(own, pd.CategoricalDtype)})
    return Table(columns, table.index)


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
