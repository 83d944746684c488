"""A fitted regression on pseudo-values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.formula.surv import select_causes
from crmodels.models.base.results import RegressionResults
from crmodels.models.pseudo.least_squares import design_at
from crmodels.numerics.arrays import Floats, product
from crmodels.numerics.wald import delta_variance
from crmodels.prediction.results import PredictionResults
from crmodels.report.common import QUANTITY_NAMES, read_times, spread_rows
from crmodels.report.comparison import ModelColumn

RATIOS = {
    ("cif", "cloglog"): ("SHR", "Subdistribution hazard ratio"),
    ("cif", "logit"): ("OR", "Odds ratio"),
    ("cif", "log"): ("RR", "Risk ratio"),
    ("survival", "cloglog"): ("HR", "Hazard ratio"),
    ("survival", "logit"): ("OR", "Odds ratio of no event"),
    ("survival", "log"): ("Ratio", "Ratio of probabilities of no event"),
    ("time_lost", "log"): ("Ratio", "Ratio of mean times lost"),
}


@user_facing
class PseudoResults(RegressionResults):
    """A fitted regression on pseudo-values.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        An intercept for each time, such as ``Intercept[5]``, and then the effects.
    nobs, n_events : int
        Subjects, and events of the cause at any time.
    converged : bool
        Whether the equations were solved. There is no likelihood, so `llf` is NaN.
    """

    _title = "Regression on pseudo-values"

    def __init__(self, model: Any, estimates: Any) -> None:
        super().__init__(model, estimates)
        self._ratio = RATIOS.get((model.which, model.link), ("", ""))[0]
        self._n_intercepts = model.times.size

    def predict(
        self, exog: Any = None, times: Any = None, which: str | None = None, *, failcode: Any = None
    ) -> pd.DataFrame:
        """Predict what was modelled.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            Some of the times of the fit; by default, all.
        which : str, optional
            What was modelled, or "linear" for the linear predictor.
        failcode : label or list, optional
            If given, it must be the fit's.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value.
        """
        found = self._predict(exog, times, which, failcode, False)
        return pd.DataFrame(found.estimate, found.rows, pd.Index(found.times, name="time"))

    def get_prediction(
        self, exog: Any = None, times: Any = None, which: str | None = None, *, failcode: Any = None
    ) -> PredictionResults:
        """Predict, with the delta method's standard errors.

        Parameters
        ----------
        exog, times, which, failcode
            As in `predict`, but for "linear".

        Returns
        -------
        PredictionResults
        """
        if which == "linear":
            raise InputError("For the linear predictor use predict, or t_test for its interval.")
        return self._predict(exog, times, which, failcode, True)

    def _predict(self, exog: Any, times: Any, which: str | None, failcode: Any, with_se: bool) -> PredictionResults:
        model, n_times = self.model, self._n_intercepts
        if which not in (None, "linear", model.which):
            raise InputError(f"The model is of {model.which!r}, so which cannot be {which!r}.")
        if failcode is not None and select_causes(failcode, model.counts.causes) != model.failcodes:
            raise InputError(f"The model is of cause {listing(model.failcodes)}, so failcode cannot be {failcode!r}.")
        times = model.times if times is None else read_times(times)
        matches = np.isclose(times[:, None], model.times, rtol=1e-11, atol=0)
        if not matches.any(axis=1).all():
            raise InputError(f"The model is known only at the times of its fit: {listing(model.times.tolist())}.")
        table, complete, index = model.rows_to_predict(exog)
        covariates, link = model.design.covariates(table, model.times), model.link_function
        estimate, se = np.zeros((2, len(table), times.size))
        for column, k in enumerate(matches.argmax(axis=1)):
            own, x = (
                np.append(k, np.arange(n_times, self.df_model)),
                np.column_stack([np.ones(len(table)), design_at(covariates, k)]),
            )
            linear = product(x, self.params[own]) + covariates.offset
            with np.errstate(over="ignore"):
                estimate[:, column] = linear if which == "linear" else link.inverse(linear)
                if with_se:
                    variance = delta_variance(x, self.estimates.cov[np.ix_(own, own)])
                    se[:, column] = link.inverse_deriv(linear) * np.sqrt(variance)
        if which != "linear":
            estimate = 1 - estimate if model.reversed else estimate
            self._warn_if_impossible(estimate, times)
        estimate, se = spread_rows(estimate, complete), spread_rows(se, complete)
        return PredictionResults(index, times, model.which, estimate, se, None)

    def _warn_if_impossible(self, estimate: Floats, times: Floats) -> None:
        top = times if self.model.which == "time_lost" else 1
        if n := np.sum((estimate < -1e-9) | (estimate > top + 1e-9)):
            warn(f"The {self.model.link} link puts {n:,} of the predictions outside the range that is possible.")

    @property
    def _ratio_name(self) -> str:
        return RATIOS.get((self.model.which, self.model.link), ("", ""))[1]

    def _table_columns(self) -> list[ModelColumn]:
        (column,) = super()._table_columns()
        return [
            replace(
                column, warnings=[f"{self._estimand}; the events are counted over all follow-up.", *column.warnings]
            )
        ]

    @property
    def _estimand(self) -> str:
        return f"{QUANTITY_NAMES[self.model.which]} at time {', '.join(f'{time:g}' for time in self.model.times)}"

    def _facts(self) -> list[tuple[str, str]]:
        return [("Link", self.model.link), *super()._facts()]

    def _notes(self) -> list[str]:
        meaning = (
            f"{self._ratio} is the {self._ratio_name.lower()}, exp(coef)" if self._ratio else "Effects are differences"
        )
        return [f"{self._estimand}. {meaning}.", *super()._notes()]
