"""From a fitted hazard model to the risks of new rows, with the warnings that go with them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label, Times
from crmodels.exceptions import InputError, SmallSampleWarning, TiesWarning, check_choice, warn
from crmodels.followup.gaps import gap_message, thin_message
from crmodels.formula.new_rows import NewRows
from crmodels.formula.time_effects import effect_contrasts
from crmodels.formula.timefunction import TimeExpression
from crmodels.formula.variable import Table
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.specification import Specification
from crmodels.models.hazard.small_strata import units_within_strata, warn_of_small_baselines
from crmodels.numerics.arrays import Floats, Ints, check_size, dot, total_by
from crmodels.numerics.units import Units
from crmodels.prediction import uncertainty
from crmodels.prediction.localization import MANY_STRATA, Fitted, Localizer
from crmodels.prediction.populations import Population, Settings
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.risk import Risk
from crmodels.prediction.standardize import StandardizedResults, standardize
from crmodels.prediction.timeline import Hazard
from crmodels.report.arguments import critical_value, result_times
from crmodels.report.long_tables import long_table
from crmodels.risksets.influence import ModelInfluence

METHODS = ["product", "exp", "riskregression"]
MIN_BIAS = 0.002  # of a risk, below which no table would show it


@dataclass(frozen=True)
class Question:
    """What the user asks for; see `HazardResults.predict`."""

    which: str
    failcode: Label = None
    method: str | None = None
    extend: bool = False

    def answer(self, risk: Risk, estimate: Floats) -> Floats:
        """The quantity asked for, from θ: NaN after follow-up, and for survival one minus the risk of any event."""
        if not self.extend:
            estimate[risk.unknown()] = np.nan
        return 1 - estimate if self.which == "survival" else estimate

    def linear(self, risk: Risk, function: Callable[[Risk], Sequence[Floats]]) -> Sequence[Floats]:
        """A `function` that is linear in θ; or the same of the time lost, if that is asked for."""
        return risk.as_time_lost(function) if self.which == "time_lost" else function(risk)


@dataclass(frozen=True)
class Predictor:
    """A fit, the `method` by which it predicts unless it is told another, and its own `check` of the times asked."""

    spec: Specification
    estimates: Estimates
    method: str
    check: Callable[[Floats], None]

    def times(self, times: Times | None, n_rows: int) -> Floats:
        """The user's times, or else every event time, for a result with `n_rows` numbers at each."""
        if times is not None:
            return result_times(times, np.empty(0), n_rows)
        event_times = np.unique(np.concatenate([baseline.times for baseline in self.estimates.baselines]))
        return result_times(None, event_times, n_rows)

    def estimate(self, table: Table, times: Floats, question: Question) -> Floats:
        """The predictions, as rows by times."""
        risk = self.risk(table, np.sort(times), question)
        return _as_asked(question.answer(risk, risk.estimate()), times)

    def with_errors(
        self, new: NewRows, times: Floats, question: Question, influence: ModelInfluence, bands: bool
    ) -> PredictionResults:
        """The predictions with their standard errors; for `bands`, also their correlations between the times."""
        sample = self.spec.rows
        risk = self.risk(new.table, np.sort(times), question)
        if bands:
            size = 4 * len(sample.table) + len(new) * times.size
            check_size(size, times.size, "The tables for the bands", "Pass fewer times=, or fewer rows at once.")
        warn_of_small_baselines(self.spec)
        estimate: Floats = np.empty((risk.n_rows, times.size))
        variance = np.empty_like(estimate)
        ascending = np.empty((risk.n_rows * bands, times.size, times.size))
        for rows, own, fitted in self._localized(risk, influence):
            estimate[rows], variance[rows] = uncertainty.pointwise(own, fitted)
            if bands:
                known = (variance[rows] > 0) & (question.extend | ~own.unknown())
                ascending[rows] = uncertainty.correlations(own, fitted, known)

        estimate = question.answer(risk, estimate)
        se = np.sqrt(variance * self.estimates.covariance.influence_factor)
        se[np.isnan(estimate)] = np.nan
        correlations = new.spread(_as_asked(_as_asked(ascending, times).swapaxes(1, 2), times)) if bands else None
        estimate, se = (new.spread(_as_asked(values, times)) for values in (estimate, se))
        return PredictionResults(new.index, times, question.which, estimate, se, correlations)

    def _localized(self, risk: Risk, influence: ModelInfluence) -> Iterable[tuple[Ints | slice, Risk, Fitted]]:
        """The new subjects in groups, each with its risk and the part of the fit that its variances need."""
        sample = self.spec.rows
        fitted = Fitted(influence, units_within_strata(self.spec), sample.outcome)
        if all(len(design.strata) >= MANY_STRATA for design in self.spec.designs):
            covariates = [equation.covariates(sample) for equation in self.spec.equations]
            if Localizer.applies(influence, covariates):
                return Localizer(fitted, covariates, sample.copies).by_stratum(risk)
        return [(slice(None), risk, fitted)]

    def standardized(
        self, settings: Settings, population: Population, times: Floats, question: Question, influence: ModelInfluence
    ) -> StandardizedResults:
        """The g-formula."""
        spec, ascending = self.spec, np.sort(times)
        spec.check_constant()
        warn_of_small_baselines(spec)
        ended_for_some = np.zeros(times.size, dtype=bool)

        def average(table: Table, shares: Floats) -> tuple[Floats, Floats]:
            risk = self.risk(table, ascending, question)
            estimate, on_average = question.linear(risk, lambda own: uncertainty.average(own, influence, shares))
            if not question.extend:
                unknown = risk.unknown()
                estimate[unknown] = np.nan
                ended_for_some[unknown.any(axis=0) & ~unknown.all(axis=0)] = True
            return estimate, on_average

        estimate, cov = standardize(average, settings, population, self.units(settings.by_column), ascending)
        if ended_for_some.any():
            warn(
                f"Follow-up has ended in some strata by time {ascending[ended_for_some][0]:g}, so the average is NaN "
                "from then on. extend=True carries their last values forward."
            )
        if question.which == "survival":
            estimate = 1 - estimate
        cov = _as_asked(cov.T, times).T * self.estimates.covariance.influence_factor
        return StandardizedResults(
            settings.name, settings.levels, times, question.which, _as_asked(estimate, times), cov
        )

    def units(self, set_columns: Collection[str]) -> Units:
        """The independent units of an average in which these columns are set."""
        stratifiers = [factor.expression for design in self.spec.designs for factor in design.strata.variables]
        sets_strata = any(name in set_columns for expression in stratifiers for name in expression.columns)
        return units_within_strata(self.spec) if sets_strata else self.spec.rows.units()

    def linear(self, new: NewRows, times: Times | None, failcode: Label) -> pd.Series | pd.DataFrame:
        """x'β + offset; by time, if any are given or it changes with time."""
        k = self.spec.one_wanted(failcode)
        equation = self.spec.equations[k]
        params = self.estimates.params[equation.columns]
        if times is None and not equation.design.times:
            return new.linear(equation.design.covariates(new.table, np.empty(0)).fixed_linear(params))
        times = self._times_of_functions(k, times, len(new))
        covariates = equation.design.covariates(new.table, times)
        varying = covariates.varying_linear(params, np.arange(len(new.table)), np.arange(times.size))
        return new.by_time(covariates.fixed_linear(params)[:, None] + varying, times)

    def baseline_cumhaz(self, times: Times | None, failcode: Label, extend: bool) -> pd.Series | pd.DataFrame:
        """Λ₀ by time; with strata, a column for each."""
        k = self.spec.one_wanted(failcode)
        strata, baseline = self.spec.designs[k].strata, self.estimates.baselines[k]
        times = result_times(times, baseline.times, len(strata))
        with np.errstate(over="ignore"):
            cumhaz = np.exp([baseline.log_cumhaz(stratum, times) for stratum in range(len(strata))])
        if not extend:
            cumhaz[baseline.unknown(np.arange(len(strata)), times)] = np.nan
        index = pd.Index(times, name="time")
        if strata.variables:
            return pd.DataFrame(cumhaz.T, index, pd.Index(strata.labels, name="stratum", tupleize_cols=False))
        return pd.Series(cumhaz[0], index, name="cumhaz")

    def effect_over_time(self, name: str, times: Times | None, alpha: float, failcode: Label) -> pd.DataFrame:
        """β(t) of a term or coefficient, with its interval."""
        k, z = self.spec.one_wanted(failcode), critical_value(alpha)
        equation = self.spec.equations[k]
        times = self._times_of_functions(k, times, len(self.spec.names))
        params = self.estimates.params[equation.columns]
        cov = self.estimates.covariance.part(equation.columns).matrix
        blocks = []
        for label, contrast in effect_contrasts(equation.design, name, times).items():
            estimate = contrast @ params
            used = contrast.any(axis=0)  # another coefficient may have no variance
            se = np.sqrt(np.sum(contrast[:, used] @ cov[np.ix_(used, used)] * contrast[:, used], axis=1))
            lower, upper = estimate - z * se, estimate + z * se
            with np.errstate(over="ignore"):
                ratios = {"ratio": np.exp(estimate), "ratio_lower": np.exp(lower), "ratio_upper": np.exp(upper)}
            blocks.append(
                {"term": label, "time": times, "estimate": estimate, "se": se, "lower": lower, "upper": upper} | ratios
            )
        return long_table(blocks)

    def _times_of_functions(self, k: int, times: Times | None, n_rows: int) -> Floats:
        """Times at which to evaluate the k-th equation's ``tt()`` terms."""
        for name, function in self.spec.designs[k].times.items():
            if times is not None and isinstance(function, TimeExpression) and not function.variable.rowwise:
                raise InputError(f"{name} depends on the set of event times, so it is known only at times=None.")
        return result_times(times, self.estimates.baselines[k].times, n_rows)

    def risk(self, table: Table, times: Floats, question: Question) -> Risk:
        """What to integrate, at ascending times."""
        method = question.method or self.method
        check_choice("method", method, METHODS)
        if question.which == "cumhaz":
            risk = Risk([self._hazard(self.spec.one_wanted(question.failcode), table, True)], "cumhaz", times)
        else:
            self.spec.check_constant()
            every_cause = [True] * len(self.spec.equations)
            wanted = self.spec.wanted(question.failcode) if question.which != "survival" else every_cause
            risk = Risk([self._hazard(k, table, counts) for k, counts in enumerate(wanted)], method, times)

        _warn_of_late_entry(risk)
        if risk.form == "exp" and question.method is None:
            _warn_of_ties(risk)
        if risk.form != "cumhaz" and question.method != "exp":
            self.check(times)
        if risk.form != "cumhaz" and self.spec.recurrent:
            warn(
                "Events recur, so this is the chance of a first one only if a subject's events are independent. "
                "For the risk, fit the first events alone; for their cumulative rate, ask predict for which='cumhaz'."
            )
        return risk

    def _hazard(self, k: int, table: Table, wanted: bool) -> Hazard:
        equation, baseline = self.spec.equations[k], self.estimates.baselines[k]
        covariates = equation.design.covariates(table, baseline.times)
        return Hazard(k, baseline, covariates, self.estimates.params[equation.columns], wanted)


def _as_asked(values: Floats, times: Floats) -> Floats:
    """Values whose last axis follows ascending times, in the order of `times`."""
    if (np.diff(times) > 0).all():
        return values
    return values[..., np.argsort(np.argsort(times))]


def _warn_of_late_entry(risk: Risk) -> None:
    """Warn if the risk set of a subject's stratum empties before the last time, or starts thin."""
    gap, thin = np.inf, 0.0
    for hazard in risk.hazards:
        strata = hazard.strata_present
        gap = hazard.baseline.gaps[strata].min(initial=gap)
        thin = np.nan_to_num(hazard.baseline.thin[strata]).max(initial=thin)
    if gap <= risk.times.max(initial=0):
        warn(gap_message(gap, "Do not trust later predictions"))
    elif thin:
        warn(thin_message(thin), SmallSampleWarning)


def _warn_of_ties(risk: Risk) -> None:
    """1 − exp(−Λ) is right for Efron's increments and for untied events, but not for Breslow's at tied ones."""
    baseline = risk.hazards[0].baseline
    if baseline.efron or not risk.n_rows:
        return
    tied = total_by(baseline.time_number, 1.0 * baseline.n_events)
    if dot(tied, tied - 1) < MIN_BIAS * tied.sum() ** 2:  # the chance that two events are tied bounds the bias
        return
    bias, se = risk.bias_from_ties()
    matters = (bias > MIN_BIAS) & (bias > se / 3)
    if matters.any():
        worst = np.argmax(bias * matters)
        # Plots take no method. Without covariates the baseline is the same under either rule.
        refit = ", or fit with ties='efron'" if risk.hazards[0].params.size else ""
        warn(
            f"So many events are tied that 1 − exp(−Λ) understates the risk, by about {bias[worst]:.3f} at time "
            f"{risk.times[worst]:g}. Predict with method='product'{refit}; method='exp' keeps these numbers.",
            TiesWarning,
        )
