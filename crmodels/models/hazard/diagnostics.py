"""Residuals of a fitted hazard model, and the test of proportionality."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crmodels.exceptions import InputError, check_choice, listing, user_code, warn
from crmodels.followup.counts import before
from crmodels.models.base.estimates import Estimates, NullScore
from crmodels.models.base.specification import Equation, Specification
from crmodels.numerics.arrays import Floats, Ints, dot, total_by
from crmodels.numerics.units import Units
from crmodels.numerics.wald import quadratic_form
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood
from crmodels.risksets.proportionality import trend_score

Transform: TypeAlias = str | Callable[[Floats], ArrayLike]


def robust_null_score(likelihood: JointLikelihood, units: Units) -> NullScore:
    """The score with all coefficients zero, and its robust covariance."""
    zero = np.zeros(likelihood.size)
    scores = ModelInfluence(likelihood, zero, np.eye(zero.size)).scores()
    return NullScore(likelihood.derivatives(zero).score, units.covariance(scores))


@dataclass(frozen=True)
class Diagnostics:
    """A fit with its rows' influence. `HazardResults` describes each residual."""

    spec: Specification
    estimates: Estimates
    influence: ModelInfluence

    def martingale(self) -> Floats:
        """Observed less expected events, as rows by equations."""
        return np.column_stack([hazard.martingale() for hazard in self.influence.parts])

    def scores(self) -> pd.DataFrame:
        """η + ψ."""
        return self._by_row(self.influence.scores())

    def dfbeta(self) -> pd.DataFrame:
        """I⁻¹ (η + ψ), times any sampling weight."""
        weights = self.spec.rows.weights
        on_params = self.influence.on_params
        return self._by_row(on_params if weights is None else on_params * weights[:, None])

    def event_rows(self) -> Ints:
        """The rows that have an event that is modelled, by time."""
        outcome = self.spec.rows.outcome
        rows = np.flatnonzero(outcome.failed(self.spec.failcodes))
        return rows[np.argsort(outcome.exit[rows], kind="stable")]

    def schoenfeld(self) -> pd.DataFrame:
        """x − x̄ for each event, by time. It is zero for the coefficients of other causes."""
        sample = self.spec.rows
        rows, blocks = [], []
        for equation, hazard in zip(self.spec.equations, self.influence.parts, strict=True):
            block = np.zeros((hazard.sets.events.size, len(self.spec.names)))
            block[:, equation.columns] = hazard.schoenfeld()
            blocks.append(block)
            rows.append(hazard.sets.order[hazard.sets.events])
        events = np.concatenate(rows)
        order = np.lexsort((events, sample.outcome.exit[events]))
        return pd.DataFrame(np.vstack(blocks)[order], sample.table.index[events[order]], self.spec.names)

    def scaled_schoenfeld(self) -> pd.DataFrame:
        """β + events × I⁻¹ (x − x̄). It is NaN for the coefficients of other causes."""
        sample, residuals, events = self.spec.rows, self.schoenfeld(), self.event_rows()
        has_coefficient = np.zeros(residuals.shape, dtype=bool)
        for equation in self.spec.equations:
            has_coefficient[np.ix_(sample.outcome.failed(equation.failcodes)[events], equation.columns)] = True
        n_events = dot(sample.case_weights[events], has_coefficient)
        scaled = residuals.to_numpy() @ self.estimates.covariance.inverse * n_events + self.estimates.params
        return pd.DataFrame(np.where(has_coefficient, scaled, np.nan), residuals.index, residuals.columns)

    def test_proportional(self, transform: Transform, robust: bool) -> pd.DataFrame:
        """The score test of θ = 0 in β + θ g(t); see "Proportionality" in docs/methods.md."""
        units = self.spec.rows.units() if robust else None
        score, cov = trend_score(self.influence, self._trends(transform), units)
        n_params, n_units = len(self.spec.names), self.estimates.covariance.n_units
        if robust and self.estimates.covariance.clustered and n_units < max(10, 3 * n_params):
            warn(
                f"With {n_units} clusters a robust score statistic cannot exceed {n_units}, "
                "so the test has little power."
            )

        terms = self.spec.terms | {"GLOBAL": list(range(n_params))}
        statistics = [quadratic_form(score[columns], cov[np.ix_(columns, columns)]) for columns in terms.values()]
        table = pd.DataFrame({"statistic": statistics, "df": [len(columns) for columns in terms.values()]}, list(terms))
        if undefined := table.index[table.statistic.isna()].tolist():
            warn(f"The test is undefined for {listing(undefined)}: the trend is constant, or the model has it.")
        return table.assign(pvalue=special.chdtrc(table.df, table.statistic))

    def _trends(self, transform: Transform) -> list[Floats]:
        """g at each equation's event times. All have one origin, so that a shared coefficient has one trend."""
        trends, n_events = [], []
        for equation, hazard in zip(self.spec.equations, self.influence.parts, strict=True):
            trends.append(self._trend(equation, hazard.sets.distinct, transform)[hazard.sets.time_number])
            n_events.append(hazard.sets.n_events)
        center = np.average(np.concatenate(trends), weights=np.concatenate(n_events))
        return [trend - center for trend in trends]

    def _trend(self, equation: Equation, places: Ints, transform: Transform) -> Floats:
        """g at places on the grid. As in R, "km" and "rank" pool the strata and leave out sampling weights."""
        sample = self.spec.rows
        if transform == "km":
            causes = sample.outcome.statuses(equation.failcodes)
            hazard = sample.follow_up().reweight(sample.copies).table(causes, places).hazards[:, 0]
            return 1 - before(np.cumprod(1 - hazard), 1.0)
        if transform == "rank":
            tied = total_by(sample.outcome.exit, sample.copies)
            return (np.cumsum(tied) - (tied - 1) / 2)[places]

        times = sample.outcome.grid[places]
        function = transform if callable(transform) else np.log if transform == "log" else np.positive
        with np.errstate(all="ignore"), user_code("transform, given an array of times,"):
            trend = np.asarray(function(times), dtype=float)
        if trend.shape != times.shape or not np.isfinite(trend).all():
            raise InputError(
                f"transform must be finite at every event time; these run from {times[0]:g} to {times[-1]:g}."
            )
        return trend

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.spec.rows.table.index, self.spec.names, copy=True)


def check_transform(transform: Transform) -> None:
    """Refuse a name that is none of ours."""
    if not callable(transform):
        check_choice("transform", transform, ["km", "rank", "identity", "log"])
