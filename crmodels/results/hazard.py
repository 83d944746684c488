"""Results for one hazard: its baseline, and predictions from it."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.core.arrays import Bools, Floats, check_size
from crmodels.core.baseline import Baseline
from crmodels.core.covariates import Covariates
from crmodels.exceptions import InputError
from crmodels.formula.timefunction import TimeExpression
from crmodels.formula.variable import Table
from crmodels.results.common import read_times
from crmodels.results.regression import RegressionResults


class HazardResults(RegressionResults):
    """A fitted proportional hazards model."""

    @property
    def _baseline(self) -> Baseline:
        return self.estimates.baselines[0]

    def baseline_cumhaz(self, times: Any = None, *, extend: bool = False) -> pd.Series | pd.DataFrame:
        """Breslow's cumulative baseline hazard, at covariates and offset zero.

        Parameters
        ----------
        times : float or array_like, optional
            By default, every event time.
        extend : bool
            Carry the last value beyond the end of follow-up, in place of NaN.

        Returns
        -------
        Series or DataFrame
            Indexed by time; with strata, a column for each.
        """
        strata = self.model.design.strata
        n, times = len(strata), self._times(times, len(strata))
        zero = Covariates(np.zeros((n, self.params.size)), np.zeros(n), np.arange(n), {})
        cumhaz, index = self._cumhaz(zero, times, extend), pd.Index(times, name="time")
        if strata.variables:
            return pd.DataFrame(cumhaz.T, index, pd.Index(strata.labels, name="stratum"))
        return pd.Series(cumhaz[0], index, name="cumhaz")

    def _times(self, times: Any, n_rows: int) -> Floats:
        times = self._baseline.times if times is None else read_times(times)
        check_size(n_rows, times.size, "The result", "Pass fewer times=, or fewer rows at once.")
        return times

    def _cumhaz(self, covariates: Covariates, times: Floats, extend: bool) -> Floats:
        cumhaz = self._baseline.cumhaz(covariates, self.params, times)
        if not extend:
            cumhaz[self._baseline.unknown(covariates.strata, times)] = np.nan
        return cumhaz

    def _predict_cumhaz(self, exog: Any, times: Any, extend: bool) -> pd.DataFrame:
        table, complete, index = self.model.rows_to_predict(exog)
        times = self._times(times, len(index))
        covariates = self.model.design.covariates(table, self._baseline.times)
        return by_row_and_time(self._cumhaz(covariates, times, extend), complete, index, times)

    def _predict_linear(self, exog: Any, times: Any) -> pd.Series | pd.DataFrame:
        table, complete, index = self.model.rows_to_predict(exog, at_baseline=True)
        if times is None and not self.model.design.times:
            linear = np.full(len(index), np.nan)
            linear[complete] = self._linear(table, np.zeros(1))[:, 0]
            return pd.Series(linear, index, name="linear")
        times = self._times(times, len(index))
        return by_row_and_time(self._linear(table, times), complete, index, times)

    def _linear(self, table: Table, times: Floats) -> Floats:
        design = self.model.design
        for name, time in design.times.items():
            fixed = not isinstance(time, TimeExpression) or time.variable.rowwise
            if not fixed and not np.array_equal(times, self._baseline.times):
                raise InputError(f"{name} depends on the set of event times, so it is known only at times=None.")
        covariates = design.covariates(table, times)
        varying = covariates.varying_linear(self.params, np.arange(len(table)), np.arange(times.size))
        return covariates.fixed_linear(self.params)[:, None] + varying


def by_row_and_time(values: Floats, complete: Bools, index: pd.Index, times: Floats) -> pd.DataFrame:
    """Label a table of predictions, with NaN in the rows that had a missing value."""
    if not complete.all():
        known, values = values, np.full((complete.size, times.size), np.nan)
        values[complete] = known
    return pd.DataFrame(values, index, pd.Index(times, name="time"), copy=False)
