"""The right side of a hazard model, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crmodels.numerics.arrays import Floats, Ints, product, take

# Called with row numbers and time numbers that broadcast against each other.
TimeFunction = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True)
class Covariates:
    """Covariates for a set of rows and a set of times.

    Attributes
    ----------
    columns : list of (n,) ndarray
        The columns of the design matrix. They may share the sample's memory.
    offset : (n,) ndarray
        Added to the linear predictor.
    strata : (n,) ndarray
        Stratum numbers, from 0.
    times : ndarray
        The times that time numbers count along.
    time_functions : dict
        For the columns that vary with time, what multiplies the column.
    arguments : list of (n,) ndarray
        All that those functions read of a row. Without any they are functions of time alone.
    """

    columns: list[Floats]
    offset: Floats
    strata: Ints
    times: Floats
    time_functions: dict[int, TimeFunction]
    arguments: list[Floats]

    @cached_property
    def exog(self) -> Floats:
        """The design matrix."""
        return np.array(self.columns).reshape(len(self.columns), self.offset.size).T

    @property
    def varying(self) -> list[int]:
        """The columns that vary with time."""
        return list(self.time_functions)

    def take(self, rows: Ints, times: Ints | None = None) -> "Covariates":
        """Those of some rows, at all the times or at some."""

        def renumbered(function: TimeFunction) -> TimeFunction:
            return lambda own_rows, own: function(rows[own_rows], own if times is None else times[own])

        return Covariates(
            columns=[take(column, rows) for column in self.columns],
            offset=take(self.offset, rows),
            strata=take(self.strata, rows),
            times=self.times if times is None else self.times[times],
            time_functions={column: renumbered(function) for column, function in self.time_functions.items()},
            arguments=[take(values, rows) for values in self.arguments],
        )

    def varying_at(self, rows: Ints, times: Ints) -> Floats:
        """The varying columns, along the first axis, for row and time numbers that broadcast."""
        values = np.empty((len(self.time_functions), *np.broadcast_shapes(rows.shape, times.shape)))
        for out, (column, function) in zip(values, self.time_functions.items(), strict=True):
            np.multiply(self.columns[column][rows], function(rows, times), out=out)
        return values

    def fixed_linear(self, params: Floats) -> Floats:
        """The part of the linear predictor that does not vary with time, offset included."""
        fixed_params = params.copy()
        fixed_params[self.varying] = 0.0
        return product(self.exog, fixed_params) + self.offset

    def varying_linear(self, params: Floats, rows: Ints, times: Ints) -> Floats:
        """The rest of the linear predictor, as rows by times."""
        return np.tensordot(params[self.varying], self.varying_at(rows[:, None], times[None, :]), 1)
