"""A fitted regression on pseudo-values."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Label, Times
from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.followup.covariates import Covariates
from crmodels.formula.surv import select_causes
from crmodels.formula.variable import Table
from crmodels.models.base.description import Description
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.statsmodels_bases import refuse_design_matrix
from crmodels.models.pseudo.least_squares import design_at
from crmodels.numerics.arrays import Floats, Ints, product
from crmodels.numerics.wald import delta_variance
from crmodels.prediction.results import PredictionResults
from crmodels.report.arguments import read_times
from crmodels.report.wording import QUANTITY_NAMES

if TYPE_CHECKING:
    from crmodels.models.pseudo.model import PseudoRegression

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

    model: "PseudoRegression"

    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str | None = None,
        *,
        failcode: Label = None,
        transform: bool = True,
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
        transform : bool
            Accepted as in statsmodels, but must be True: `exog` is never a design matrix.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value.
        """
        refuse_design_matrix(transform)
        times = self._check_question(times, which, failcode)
        new = self._spec.new_rows(exog)
        linear = self._linear(new.table, times)
        return new.by_time(linear if which == "linear" else self._mean(linear, times), times)

    def get_prediction(
        self, exog: Data | None = None, times: Times | None = None, which: str | None = None, *, failcode: Label = None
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
            raise InputError("For the linear predictor use predict(..., which='linear'), or t_test for its interval.")
        times = self._check_question(times, which, failcode)
        new, settings = self._spec.new_rows(exog), self.model.settings
        linear = self._linear(new.table, times)
        with np.errstate(over="ignore"):
            se = settings.link_function.inverse_deriv(linear) * self._linear_se(new.table, times)
        estimate = self._mean(linear, times)
        context = self._context(new, settings.which, failcode)
        return PredictionResults(new.index, times, settings.which, new.spread(estimate), new.spread(se), None, context)

    @property
    def _fitted_times(self) -> Floats:
        return self.model.settings.times

    def _check_question(self, times: Times | None, which: str | None, failcode: Label) -> Floats:
        """Refuse what was not modelled, and give the times."""
        spec, settings = self._spec, self.model.settings
        if which not in (None, "linear", settings.which):
            raise InputError(f"The model is of {settings.which!r}, so which cannot be {which!r}.")
        if failcode is not None and select_causes(failcode, spec.counts.causes) != spec.failcodes:
            raise InputError(f"The model is of cause {listing(spec.failcodes)}, so failcode cannot be {failcode!r}.")
        return settings.times if times is None else read_times(times)

    def _designs(self, covariates: Covariates, times: Floats) -> Iterator[tuple[Ints, Floats]]:
        """For each time: its coefficients, and its design with the intercept first."""
        fitted = self.model.settings.times
        matches = np.isclose(times[:, None], fitted, rtol=1e-11, atol=0)
        if not matches.any(axis=1).all():
            raise InputError(f"The model is known only at the times of its fit: {listing(fitted.tolist())}.")
        for k in matches.argmax(axis=1):
            exog = design_at(covariates, k)
            yield np.append(k, self._spec.equations[0].columns), np.column_stack([np.ones(len(exog)), exog])

    def _linear(self, table: Table, times: Floats) -> Floats:
        covariates = self._spec.designs[0].covariates(table, self.model.settings.times)
        linear = np.empty((len(table), times.size))
        for k, (columns, exog) in enumerate(self._designs(covariates, times)):
            linear[:, k] = product(exog, self.estimates.params[columns]) + covariates.offset
        return linear

    def _linear_se(self, table: Table, times: Floats) -> Floats:
        covariates = self._spec.designs[0].covariates(table, self.model.settings.times)
        variance = np.empty((len(table), times.size))
        for k, (columns, exog) in enumerate(self._designs(covariates, times)):
            variance[:, k] = delta_variance(exog, self.estimates.covariance.part(columns).matrix)
        return np.sqrt(variance)

    def _mean(self, linear: Floats, times: Floats) -> Floats:
        """θ from the linear predictor, with a warning if it is impossible."""
        settings = self.model.settings
        with np.errstate(over="ignore"):
            mean = settings.link_function.inverse(linear)
        if settings.reversed:
            mean = 1 - mean
        top = times if settings.which == "time_lost" else 1
        if n_outside := np.sum((mean < -1e-9) | (mean > top + 1e-9)):
            warn(f"The {settings.link} link puts {n_outside:,} of the predictions outside the range that is possible.")
        return mean

    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        self._check_question(times, "cif", failcode)
        return self._mean(self._linear(table, times), times)

    def _describe(self) -> Description:
        settings = self.model.settings
        ratio, ratio_name = RATIOS.get((settings.which, settings.link), ("", ""))
        estimand = f"{QUANTITY_NAMES[settings.which]} at time {', '.join(f'{time:g}' for time in settings.times)}"
        meaning = f"{ratio} is the {ratio_name.lower()}, exp(coef)" if ratio else "Effects are differences"
        return Description(
            title="Regression on pseudo-values",
            ratio=ratio,
            ratio_name=ratio_name,
            first_facts=[("Link", settings.link)],
            notes=[f"{estimand}. {meaning}."],
            caveats=[f"{estimand}; the events are counted over all follow-up."],
        )
