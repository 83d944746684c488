"""Residuals, and checks of a fitted hazard model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from crmodels.exceptions import InputError, check_choice, listing, user_code, user_facing, warn
from crmodels.followup.counts import before
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import Floats, Ints, dot, total_by
from crmodels.numerics.units import Units
from crmodels.numerics.wald import quadratic_form
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood
from crmodels.risksets.proportionality import trend_score
from crmodels.risksets.sets import RiskSets


def score_at_zero(likelihood: JointLikelihood, units: Units) -> tuple[Floats, Floats]:
    """The score with all coefficients zero, and its robust covariance."""
    zero = np.zeros(likelihood.size)
    scores = ModelInfluence(likelihood, zero, np.eye(zero.size)).scores()
    return likelihood.derivatives(zero).score, units.covariance(scores)


@user_facing
class DiagnosticResults(RegressionResults):
    """Residuals and model checks. They need the fitted rows."""

    @cached_property
    def _influence(self) -> ModelInfluence:
        if self.estimates.excerpt:
            raise InputError("The causes share coefficients, so ask this of the joint result, not of res[cause].")
        return ModelInfluence(self.model.likelihood(), self.params, self.estimates.inverse)

    @property
    def martingale_residuals(self) -> pd.Series | pd.DataFrame:
        """Each row's observed less expected events; with several causes, a column for each."""
        residuals, index = [part.martingale() for part in self._influence.parts], self.model.rows.table.index
        if len(residuals) == 1:
            return pd.Series(residuals[0], index, name="martingale")
        return pd.DataFrame(np.column_stack(residuals), index, pd.Index(self.model.failcodes, name="cause"))

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, per unit of weight. For Fine-Gray it includes the censoring term ψ."""
        return self._by_row(self._influence.scores())

    @property
    def dfbeta(self) -> pd.DataFrame:
        """About how much each row moves the coefficients: the estimates less those without it.

        A sampling weight is included; a row with a frequency weight stands for one of its subjects.
        """
        weights = self.model.rows.weights
        return self._by_row(self._influence.on_params * (1.0 if weights is None else weights[:, None]))

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's covariates less the risk set's mean, in order of time, with the data's row labels."""
        influence, sample = self._influence, self.model.rows
        rows = np.concatenate([part.sets.order[part.sets.events] for part in influence.parts])
        residuals, start = np.zeros((rows.size, self.df_model)), 0
        for part, columns in zip(influence.parts, influence.columns, strict=True):
            residuals[start : (start := start + part.sets.events.size), columns] = part.schoenfeld()
        order = np.lexsort((rows, sample.outcome.exit[rows]))
        return pd.DataFrame(residuals[order], sample.table.index[rows[order]], self.model.exog_names)

    @property
    def scaled_schoenfeld_residuals(self) -> pd.DataFrame:
        """β + events × I⁻¹ × Schoenfeld's residual, whose smooth against time estimates β(t)."""
        residuals, sample = self.schoenfeld_residuals, self.model.rows
        rows = self._event_rows()
        has = np.zeros(residuals.shape, dtype=bool)  # whether the event's cause has the coefficient
        for hazard, columns in zip(self.model.hazards, self.model.columns, strict=True):
            has[np.ix_(sample.outcome.failed(hazard.failcodes)[rows], columns)] = True
        scaled = residuals.to_numpy() @ self.estimates.inverse * dot(sample.case_weights[rows], has) + self.params
        return pd.DataFrame(np.where(has, scaled, np.nan), residuals.index, residuals.columns)

    def score_test(self) -> ContrastResults:
        """The score test that all coefficients are zero; robust, except in a "nonrobust" Cox model.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue` and the degrees of freedom `df_denom`.
        """
        score, cov = self.estimates.null_score, self.estimates.null_cov
        if score is None or cov is None:
            score, cov = score_at_zero(self._influence.likelihood, self.model.rows.units())
        df = self.df_model
        return ContrastResults(statistic=quadratic_form(score, cov), df_denom=df, distribution="chi2", dist_args=(df,))

    def test_proportional(
        self, transform: str | Callable[[Floats], Floats] = "km", *, robust: bool | None = None
    ) -> pd.DataFrame:
        """Test that coefficients do not change with time: the score test of θ = 0 in β + θ g(t).

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"} or callable
            g. "km" is one minus the cause's Kaplan-Meier curve just before t.
        robust : bool, optional
            Whether to use a sandwich variance; by default, if the fit does. False is R's ``cox.zph``.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, and for all together as "GLOBAL".
        """
        if not callable(transform):
            check_choice("transform", transform, ["km", "rank", "identity", "log"])
        if not self.converged or not self.df_model:
            raise InputError("The test needs a model that has coefficients and has converged.")
        influence, terms = self._influence, self.model.terms | {"GLOBAL": list(range(self.df_model))}
        trends = [
            self._trend(hazard, part.sets, transform)
            for hazard, part in zip(self.model.hazards, influence.parts, strict=True)
        ]
        # One origin for all causes, so that a shared coefficient has one trend.
        center = np.average(
            np.concatenate(trends), weights=np.concatenate([part.sets.n_events for part in influence.parts])
        )
        robust = self.cov_type != "nonrobust" if robust is None else robust
        score, cov = trend_score(influence, [g - center for g in trends], self.model.rows.units() if robust else None)
        if robust and self.estimates.clustered and (n := self.estimates.n_units) < max(10, 3 * self.df_model):
            warn(f"With {n} clusters a robust score statistic cannot exceed {n}, so the test has little power.")
        statistics = [quadratic_form(score[k], cov[np.ix_(k, k)]) for k in terms.values()]
        table = pd.DataFrame({"statistic": statistics, "df": [len(k) for k in terms.values()]}, list(terms))
        if undefined := table.index[table.statistic.isna()].tolist():
            warn(f"The test is undefined for {listing(undefined)}: the trend is constant, or the model has it.")
        return table.assign(pvalue=special.chdtrc(table.df, table.statistic))

    def _trend(self, hazard: Any, sets: RiskSets, transform: Any) -> Floats:
        """g at each event time. As in R, "km" and "rank" pool the strata and leave out sampling weights."""
        sample = self.model.rows
        outcome, times = sample.outcome, sample.outcome.grid[sets.distinct]
        if transform == "km":
            causes = outcome.statuses(hazard.failcodes)
            hazards = sample.follow_up().reweight(sample.copies).table(causes, sets.distinct).hazards[:, 0]
            trend = 1 - before(np.cumprod(1 - hazards), 1.0)
        elif transform == "rank":
            tied = total_by(outcome.exit, sample.copies)
            trend = (np.cumsum(tied) - (tied - 1) / 2)[sets.distinct]
        else:
            with np.errstate(all="ignore"), user_code("transform, given an array of times,"):
                trend = np.asarray(
                    {"identity": np.positive, "log": np.log}.get(transform, transform)(times), dtype=float
                )
        if trend.shape != times.shape or not np.isfinite(trend).all():
            raise InputError(
                f"transform must be finite at every event time; these run from {times[0]:g} to {times[-1]:g}."
            )
        return trend[sets.time_number]

    def _event_rows(self) -> Ints:
        """The events, by time."""
        outcome = self.model.rows.outcome
        rows = np.flatnonzero(outcome.failed(self.model.failcodes))
        return rows[np.argsort(outcome.exit[rows], kind="stable")]

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.model.rows.table.index, self.model.exog_names)
