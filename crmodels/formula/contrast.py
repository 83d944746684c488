"""The rows of the design that compare values of one variable with a reference value."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing
from crmodels.formula.design import Design
from crmodels.formula.groups import Groups
from crmodels.formula.new_rows import NewRows
from crmodels.formula.source import Source
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Floats


class Contrast(NamedTuple):
    """Differences of the linear predictor are `matrix` @ β + `offset`. They are NaN where a value is missing."""

    matrix: Floats
    offset: Floats


@dataclass(frozen=True)
class Dependence:
    """All of a design that changes with the column `name`: a `design` of those terms and offsets alone.

    `positions` are those of its columns in the whole design.
    """

    name: str
    design: Design
    positions: list[int]

    @classmethod
    def of(cls, whole: Design, name: str) -> Self:
        """Refuse a name that is no covariate, or that also chooses the baseline."""
        if name in columns_of(whole.strata.variables):
            raise InputError(f"{name} is in strata(), so its effect is part of the baseline, and has no ratio.")
        known = columns_of([*whole.variables.values(), *whole.offsets])
        if name not in known:
            raise InputError(f"The model has no variable {name!r}. Its variables are: {listing(known) or 'none'}.")
        terms = [term for term in whole.terms if name in whole.columns_read(term)]
        offsets = [offset for offset in whole.offsets if name in offset.expression.columns]
        no_strata = Groups.learn([], Table({}, pd.RangeIndex(0)))
        design = replace(whole.with_terms(terms), offsets=offsets, strata=no_strata)
        return cls(name, design, [position for position, column in enumerate(whole.columns) if column.term in terms])

    @property
    def partners(self) -> list[str]:
        """The other columns on which the variable's effect depends."""
        return [column for column in columns_of(self.design.predictors) if column != self.name]

    def is_factor(self, name: str, n_distinct: int) -> bool:
        """Whether each of a column's distinct values is a level, so that there is nothing between them."""
        variables = [variable for variable in self.design.predictors if variable.expression.columns == [name]]
        return any(len(variable.levels or []) == n_distinct for variable in variables)

    def contrast(self, rows: pd.DataFrame, references: pd.DataFrame, times: Floats) -> Contrast:
        """Each of `rows` against the same row of `references`, at its own time."""
        own, other = self._coded(rows, times), self._coded(references, times)
        return Contrast(own.matrix - other.matrix, own.offset - other.offset)

    def _coded(self, rows: pd.DataFrame, times: Floats) -> Contrast:
        new = NewRows.read([self.design], Source(rows))
        distinct_times, time_numbers = np.unique(times, return_inverse=True)
        covariates = self.design.covariates(new.table, distinct_times)
        matrix = covariates.exog.copy()
        if len(matrix):
            matrix[:, covariates.varying] = covariates.varying_at(np.arange(len(matrix)), time_numbers[new.complete]).T
        if not np.isfinite(matrix).all():
            raise InputError("The tt= function is not finite at some of these values and times.")
        return Contrast(new.spread(matrix), new.spread(covariates.offset))


def columns_of(variables: list[Variable]) -> list[str]:
    """The columns of the data that they read."""
    return list(dict.fromkeys(name for variable in variables for name in variable.expression.columns))
