"""Fitted parametric hazards, and the smooth curves that they predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import check_choice, user_facing
from crmodels.formula.variable import Table
from crmodels.models.base.criteria import LikelihoodResults
from crmodels.models.base.predictable import RiskResults
from crmodels.models.base.results import Estimates, Results
from crmodels.models.parametric.quadrature import SmoothHazard, SmoothRisk
from crmodels.numerics.arrays import Floats, check_size, dot, product
from crmodels.numerics.wald import delta_variance
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults, choose_levels, standardize
from crmodels.report.common import read_times, spread_rows

QUANTITIES = ["cif", "survival", "cumhaz", "hazard"]


@user_facing
class ParametricResults(RiskResults, LikelihoodResults):
    """Parametric hazards fitted to every cause. ``res[cause]`` is that cause's own result.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The baselines' parameters and then the log hazard ratios, named as ``age:cause[1]``.
    causes : list
        The causes that have events.
    llf, llnull, aic, bic : float
        Of the full likelihood; `llnull` is that of the baselines alone.
    nobs, n_events : int
        Rows, and events of these causes.
    """

    _title = "Parametric cause-specific hazards regression"

    def __init__(self, model: Any, estimates: Estimates) -> None:
        super().__init__(model, estimates)
        self._n_intercepts, self.causes = sum(map(len, model.baselines)), model.failcodes

    def __getitem__(self, cause: Any) -> Results:
        k, whole = self._position(cause), self.estimates
        own = self.model.positions(k)
        block = np.ix_(own, own)
        parts: dict[str, Any] = {"params": whole.params[own], "cov": whole.cov[block], "inverse": whole.inverse[block]}
        parts |= whole.by_hazard[k]
        estimates = replace(whole, **parts, infinite=whole.infinite[own], by_hazard=[whole.by_hazard[k]])
        return self.model.hazards[k].results(estimates)

    def predict(
        self, exog: Any = None, times: Any = None, which: str = "cif", *, failcode: Any = None
    ) -> pd.DataFrame | pd.Series:
        """Predict risks or hazards. Beyond the end of follow-up they rest on the distributions alone.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            By default, 100 up to the end of follow-up.
        which : {"cif", "survival", "cumhaz", "hazard", "linear"}
            "survival" is the probability of no event, and "linear" is x'β + offset.
        failcode : label or list, optional
            Which cause, or causes to pool; 1 by default.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value; a Series for "linear".
        """
        check_choice("which", which, [*QUANTITIES, "linear"])
        if which == "linear":
            (table, complete, index), k = self.model.rows_to_predict(exog), self._one_hazard(failcode)
            linear = (
                self.model.designs[k].covariates(table, np.empty(0)).fixed_linear(self.params[self.model.columns[k]])
            )
            return pd.Series(spread_rows(linear, complete), index, name="linear")
        found = self._predict(exog, times, which, failcode, False)
        return pd.DataFrame(found.estimate, found.rows, pd.Index(found.times, name="time"), copy=False)

    def get_prediction(
        self, exog: Any = None, times: Any = None, which: str = "cif", *, failcode: Any = None
    ) -> PredictionResults:
        """Predict, with the delta method's standard errors. They do not need the fitted rows.

        Parameters
        ----------
        exog, times, which, failcode
            As in `predict`, but for "linear".

        Returns
        -------
        PredictionResults
        """
        check_choice("which", which, QUANTITIES)
        return self._predict(exog, times, which, failcode, True)

    def standardize(
        self, variable: str, times: Any, levels: Any = None, *, which: str = "cif", failcode: Any = None
    ) -> StandardizedResults:
        """Average the predictions over the fitted subjects, with `variable` set to each level: the g-formula.

        The standard errors are robust, and allow for the sampling of the covariates.

        Parameters
        ----------
        variable : str
            A column of the data that the formula uses.
        times : float or array_like
            When to compare.
        levels : list, optional
            The values to set it to; by default, all that occur.
        which : {"cif", "survival", "cumhaz"}
            As in `predict`, like `failcode`.
        failcode : label or list, optional
            Which cause.

        Returns
        -------
        StandardizedResults
        """
        check_choice("which", which, QUANTITIES[:3])
        model, times, levels = self.model, self._times(times, 1), choose_levels(self.model, variable, levels)
        self._check_constant()
        influence = model.influence(self.params, self.estimates.inverse)

        def average(table: Table, shares: Floats) -> tuple[Floats, Floats]:
            estimate, slopes = np.empty((len(table), times.size)), np.zeros((times.size, self.df_model))
            for rows, estimate[rows], derivatives in self._risk(table, times, which, failcode, True).blocks():
                slopes += dot(shares[rows], derivatives)
            return estimate, product(influence, slopes.T)

        estimate, cov = standardize(model, model.rows.units(), average, variable, levels, times)
        return StandardizedResults(variable, levels, times, which, estimate, cov * self._variance_factor)

    def _predict(self, exog: Any, times: Any, which: str, failcode: Any, with_se: bool) -> PredictionResults:
        table, complete, index = self.model.rows_to_predict(exog)
        times = self._times(times, len(index) * (1 + 7 * with_se))
        (estimate, variance), cov = np.zeros((2, len(table), times.size)), self.estimates.cov
        for rows, estimate[rows], slopes in self._risk(table, times, which, failcode, with_se).blocks():
            if with_se:
                variance[rows] = delta_variance(slopes, cov)
        estimate, se = spread_rows(estimate, complete), spread_rows(np.sqrt(variance), complete)
        return PredictionResults(index, times, which, estimate, se, None)

    def _risk(self, table: Table, times: Floats, which: str, failcode: Any, derivatives: bool) -> SmoothRisk:
        model = self.model
        if which in ("cif", "survival"):
            self._check_quantity(which)
            self._check_constant()
        hazards = [
            SmoothHazard(family, self.params, baseline, effects, design.covariates(table, np.empty(0)))
            for family, baseline, effects, design in zip(
                model.families, model.baselines, model.columns, model.designs, strict=True
            )
        ]
        wanted = [True] * len(hazards) if which == "survival" else self._wanted(failcode)
        return SmoothRisk(hazards, wanted, which, times, self.df_model * derivatives)

    def _times(self, times: Any, n_rows: int) -> Floats:
        times = np.linspace(0, self.model.end, 101)[1:] if times is None else read_times(times)
        check_size(n_rows, times.size, "The result", "Pass fewer times=, or fewer rows at once.")
        return times

    def _table_columns(self) -> list[Any]:
        if not self.model.joint:
            return super()._table_columns()
        return [column for cause in self.causes for column in self[cause]._table_columns()]

    def _facts(self) -> list[tuple[str, str]]:
        pairs = zip(self.causes, self.model.dists, strict=True)
        facts = [("Baseline" + f" {cause}" * self.model.joint, dist.title()) for cause, dist in pairs]
        return [
            *facts,
            *super()._facts(),
            *[("AIC", f"{2 * self.df_model - 2 * self.llf:.1f}")] * (not self._no_likelihood()),
        ]

    def _notes(self) -> list[str]:
        return [
            "HR is exp(coef): for a covariate, the cause-specific hazard ratio; for the baseline, its rate or shape.",
            *super()._notes(),
        ]
