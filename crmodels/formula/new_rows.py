"""The rows for which a model predicts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from crmodels.formula.design import Design, check_rowwise
from crmodels.formula.frame import plain
from crmodels.formula.source import Source
from crmodels.formula.variable import Table, restore_categories
from crmodels.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class NewRows:
    """The `table` of the rows that have no missing value, and which rows are `complete`.

    The `index`, and the columns as they were `given`, are those of all the rows.
    """

    table: Table
    complete: Bools
    index: pd.Index
    given: dict[str, pd.Series]

    @classmethod
    def read(cls, designs: list[Design], source: Source) -> Self:
        """The columns of `source` that the `designs` use."""
        variables = [variable for design in designs for variable in design.predictors]
        check_rowwise(variables)
        given = {name: source.column(name) for variable in variables for name in variable.expression.columns}
        complete = np.ones(len(source), dtype=bool)
        for variable in variables:
            for lacking in variable.expression.lacking(given).values():
                complete &= ~lacking

        rows = slice(None) if complete.all() else complete
        columns = {name: plain(values.iloc[rows]) for name, values in given.items()}
        categories = {name: dtype for design in designs for name, dtype in design.categories.items() if name in given}
        restore_categories(columns, categories)
        return cls(Table(columns, source.index[rows]), complete, source.index, given)

    @classmethod
    def of(cls, designs: list[Design], table: Table) -> Self:
        """Rows that have been read already."""
        variables = [variable for design in designs for variable in design.predictors]
        given = {name: table.columns[name] for variable in variables for name in variable.expression.columns}
        return cls(table, np.ones(len(table), dtype=bool), table.index, given)

    def __len__(self) -> int:
        return len(self.index)

    def covariates(self) -> dict[str, pd.Series]:
        """A copy of the columns that the model reads, which later changes to the caller's table do not reach."""
        return {name: plain(values).copy() for name, values in self.given.items()}

    def spread(self, values: Floats) -> Floats:
        """Values for the complete rows, with NaN put in for the others."""
        if self.complete.all():
            return values
        spread = np.full((len(self), *values.shape[1:]), np.nan)
        spread[self.complete] = values
        return spread

    def by_time(self, values: Floats, times: Floats) -> pd.DataFrame:
        """Label values for the complete rows at `times`."""
        return pd.DataFrame(self.spread(values), self.index, pd.Index(times, name="time"), copy=False)

    def linear(self, values: Floats) -> pd.Series:
        """Label the complete rows' linear predictors."""
        return pd.Series(self.spread(values), self.index, name="linear")
