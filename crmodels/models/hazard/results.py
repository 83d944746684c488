"""Predictions from a model of one hazard or of several."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, SmallSampleWarning, TiesWarning, check_choice, user_facing, warn
from crmodels.followup.gaps import gap_message, thin_message
from crmodels.formula.effects import effect_contrasts
from crmodels.formula.sample import changes_within
from crmodels.formula.timefunction import TimeExpression
from crmodels.formula.variable import Table
from crmodels.models.base.predictable import RiskResults
from crmodels.models.hazard.diagnostics import DiagnosticResults
from crmodels.numerics.arrays import Bools, Floats, check_size, dot, total_by
from crmodels.numerics.units import Units
from crmodels.prediction import uncertainty
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.risk import Hazard, Risk
from crmodels.prediction.standardize import StandardizedResults, choose_levels, standardize
from crmodels.report.common import critical_value, long_table, read_times, spread_rows

QUANTITIES = ["cif", "survival", "cumhaz"]
MIN_STRATUM = 10
MIN_BIAS = 0.002  # of a risk, below which no table would show it


@user_facing
class HazardResults(DiagnosticResults, RiskResults):
    """A fitted proportional hazards model."""

    _method: ClassVar[str] = "exp"

    def predict(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "cif",
        *,
        failcode: Any = None,
        method: str | None = None,
        extend: bool = False,
    ) -> pd.DataFrame | pd.Series:
        """Predict risks, cumulative hazards or the linear predictor.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            By default, every event time.
        which : {"cif", "survival", "cumhaz", "linear"}
            The cumulative incidence; the probability of no event; the cumulative hazard that was modelled; or the
            linear predictor (not centred, offset included).
        failcode : label or list, optional
            In a model of every cause, which one; 1 by default. Incidences may be pooled.
        method : {"product", "exp", "riskregression"}, optional
            The product integral, the default in a model of every cause; or its exponential form, as in 1 − exp(−Λ).
            "riskregression" gives that package's numbers, which under Efron's ties overstate the risk.
        extend : bool
            Carry the last value beyond the end of follow-up, in place of NaN.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value. The linear predictor is a Series
            when there are neither `times` nor ``tt()`` terms.
        """
        check_choice("which", which, [*QUANTITIES, "linear"])
        table, complete, index = self.model.rows_to_predict(exog)
        if which == "linear":
            return self._predict_linear(self._one_hazard(failcode), table, complete, index, times)
        times = self._times(times, len(index))
        risk, back = self._risk(table, np.sort(times), which, failcode, method), np.argsort(np.argsort(times))
        values = _finish(risk.estimate(), risk, which, extend)
        return _labelled(values if (np.diff(times) > 0).all() else values[:, back], complete, index, times)

    def get_prediction(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "cif",
        *,
        failcode: Any = None,
        method: str | None = None,
        extend: bool = False,
        bands: bool = False,
    ) -> PredictionResults:
        """Predict, with standard errors from influence functions.

        They allow for the coefficients, every baseline and any censoring weights, and are robust whatever the
        `cov_type`. They need the fitted rows.

        Parameters
        ----------
        exog, times, failcode, method, extend
            As in `predict`.
        which : {"cif", "survival", "cumhaz"}
            As in `predict`.
        bands : bool
            Also give limits that hold at all the `times` together.

        Returns
        -------
        PredictionResults
            See its `summary_frame`.
        """
        check_choice("which", which, QUANTITIES)
        table, complete, index = self.model.rows_to_predict(exog)
        times, sample = self._times(times, 8 * len(index)), self.model.rows
        risk, back = self._risk(table, np.sort(times), which, failcode, method), np.argsort(np.argsort(times))
        if bands:
            size = 4 * len(sample.table) + len(index) * times.size
            check_size(size, times.size, "The tables for the bands", "Pass fewer times=, or fewer rows at once.")
        units = self._units(of_strata=True)
        estimate, variance = uncertainty.pointwise(risk, self._influence, units, sample.outcome)
        estimate = _finish(estimate, risk, which, extend)
        se = np.where(np.isnan(estimate), np.nan, np.sqrt(variance * self._variance_factor))
        correlations = None
        if bands:
            correlations = np.zeros((len(table), times.size, times.size))
            for row, cov in uncertainty.over_time(risk, self._influence, units):
                scale = np.where(se[row] > 0, np.sqrt(np.diag(cov)) + 1e-300, np.inf)
                correlations[row] = (cov / scale / scale[:, None])[np.ix_(back, back)]
            correlations = spread_rows(correlations, complete)
        estimate, se = (spread_rows(values[:, back], complete) for values in (estimate, se))
        return PredictionResults(index, times, which, estimate, se, correlations)

    def standardize(
        self,
        variable: str,
        times: Any,
        levels: Any = None,
        *,
        which: str = "cif",
        failcode: Any = None,
        method: str | None = None,
        extend: bool = False,
    ) -> StandardizedResults:
        """Average the predictions over the fitted subjects, with `variable` set to each level: the g-formula.

        The standard errors allow for the fit, as in `get_prediction`, and for the sampling of the covariates.

        Parameters
        ----------
        variable : str
            A column of the data that the formula uses.
        times : float or array_like
            When to compare.
        levels : list, optional
            The values to set it to; by default, all that occur.
        which, failcode, method, extend
            As in `get_prediction`.

        Returns
        -------
        StandardizedResults
            See its `summary_frame` and `contrast`.
        """
        check_choice("which", which, QUANTITIES)
        times, levels = self._times(times, 1), choose_levels(self.model, variable, levels)
        self._check_constant()
        strata = [v for hazard in self.model.hazards for v in hazard.design.strata.variables]
        units = self._units(of_strata=any(variable in v.expression.columns for v in strata))

        ascending, ended = np.sort(times), np.zeros(times.size, dtype=bool)

        def average(table: Table, shares: Floats) -> tuple[Floats, Floats]:
            risk = self._risk(table, ascending, which, failcode, method)
            estimate, influence = uncertainty.average(risk, self._influence, shares)
            unknown = risk.unknown() & (not extend)
            ended[unknown.any(axis=0) & ~unknown.all(axis=0)] = True
            return np.where(unknown, np.nan, estimate), influence

        estimate, cov = standardize(self.model, units, average, variable, levels, ascending)
        if ended.any():
            warn(
                f"Follow-up has ended in some strata by time {ascending[ended][0]:g}, so the average is NaN from "
                "then on. extend=True carries their last values forward."
            )
        estimate, back = 1 - estimate if which == "survival" else estimate, np.argsort(np.argsort(times))
        return StandardizedResults(variable, levels, times, which, estimate[:, back], cov[back] * self._variance_factor)

    def baseline_cumhaz(
        self, times: Any = None, *, failcode: Any = None, extend: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The cumulative baseline hazard, at covariates and offset zero.

        Parameters
        ----------
        times, failcode, extend
            As in `predict`.

        Returns
        -------
        Series or DataFrame
            Indexed by time; with strata, a column for each.
        """
        k = self._one_hazard(failcode)
        strata, baseline = self.model.hazards[k].design.strata, self.estimates.baselines[k]
        times = self._times(baseline.times if times is None else times, len(strata))
        with np.errstate(over="ignore"):
            cumhaz = np.exp([baseline.log_cumhaz(stratum, times) for stratum in range(len(strata))])
        cumhaz[baseline.unknown(np.arange(len(strata)), times) & (not extend)] = np.nan
        index = pd.Index(times, name="time")
        if strata.variables:
            return pd.DataFrame(cumhaz.T, index, pd.Index(strata.labels, name="stratum"))
        return pd.Series(cumhaz[0], index, name="cumhaz")

    def effect_over_time(
        self, name: str, times: Any = None, alpha: float = 0.05, *, failcode: Any = None
    ) -> pd.DataFrame:
        """A covariate's coefficient at chosen times: its own plus those of its ``tt()`` terms.

        Parameters
        ----------
        name : str
            A term or coefficient, such as "age" or "C(trt)". Anything that it interacts with is taken as zero.
        times : float or array_like, optional
            By default, every event time.
        alpha : float
            One minus the confidence level.
        failcode : label, optional
            In a model of every cause, which one.

        Returns
        -------
        DataFrame
            The columns `term`, `time`, `estimate`, `se`, `lower` and `upper`, and their exponentials `ratio`,
            `ratio_lower` and `ratio_upper`.
        """
        k, z, blocks = self._one_hazard(failcode), critical_value(alpha), []
        times, columns = self._times_of_functions(k, times, self.df_model), self.model.columns[k]
        cov = self.estimates.cov[np.ix_(columns, columns)]
        for label, matrix in effect_contrasts(self.model.hazards[k].design, name, times).items():
            used = matrix.any(axis=0)
            estimate = matrix @ self.params[columns]
            se = np.sqrt(np.sum(matrix[:, used] @ cov[np.ix_(used, used)] * matrix[:, used], axis=1))
            values = {"estimate": estimate, "se": se, "lower": estimate - z * se, "upper": estimate + z * se}
            with np.errstate(over="ignore"):
                ratios = np.exp([estimate, values["lower"], values["upper"]])
            blocks.append(
                {"term": label, "time": times}
                | values
                | dict(zip(["ratio", "ratio_lower", "ratio_upper"], ratios, strict=True))
            )
        return long_table(blocks)

    def _units(self, of_strata: bool) -> Units:
        """The independent units, for a quantity that does or does not rest on single strata's baselines."""
        sample = self.model.rows
        n_strata = self._n_strata
        if n_strata > 1 and self.model.counts.n_subjects < MIN_STRATUM * n_strata:
            warn(
                f"The {n_strata:,} strata average fewer than {MIN_STRATUM} subjects, too few for their baselines. "
                "The coefficients are valid, but these risks and their intervals are not."
            )
        if of_strata and n_strata > 1 and sample.clusters is not None:
            for hazard in self.model.hazards:
                strata = hazard.design.strata.codes(sample.table)
                # A baseline's influence sums to zero over its stratum, so one cluster shows nothing of its variance.
                if not np.bincount(strata, changes_within(strata, sample.clusters)).all():
                    if not sample.counts.strata_as_clusters:
                        warn("A stratum lies within one cluster, so these intervals take the subjects as independent.")
                    return sample.unclustered()
        return sample.units()

    def _times(self, times: Any, n_rows: int) -> Floats:
        times = (
            np.unique(np.concatenate([b.times for b in self.estimates.baselines]))
            if times is None
            else read_times(times)
        )
        check_size(n_rows, times.size, "The result", "Pass fewer times=, or fewer rows at once.")
        return times

    def _times_of_functions(self, k: int, times: Any, n_rows: int) -> Floats:
        """Times at which to evaluate the k-th hazard's ``tt()`` terms."""
        for name, time in self.model.hazards[k].design.times.items():
            if times is not None and isinstance(time, TimeExpression) and not time.variable.rowwise:
                raise InputError(f"{name} depends on the set of event times, so it is known only at times=None.")
        return self._times(self.estimates.baselines[k].times if times is None else times, n_rows)

    def _risk(self, table: Table, times: Floats, which: str, failcode: Any, method: str | None) -> Risk:
        """What to integrate. Survival is one minus the risk of any event."""
        self._check_quantity(which)
        check_choice("method", form := method or self._method, ["product", "exp", "riskregression"])
        models = self.model.hazards
        if which == "cumhaz":
            wanted = {self._one_hazard(failcode): True}
        else:
            self._check_constant()
            wanted = dict(enumerate(self._wanted(failcode) if which == "cif" else [True] * len(models)))
        hazards, gaps, thin = [], [], []
        for k, counts in wanted.items():
            baseline = self.estimates.baselines[k]
            covariates = models[k].design.covariates(table, baseline.times)
            if (gap := baseline.gaps[covariates.strata].min(initial=np.inf)) <= times.max(initial=0):
                gaps.append(gap)
            if until := np.nan_to_num(baseline.thin)[covariates.strata].max(initial=0):
                thin.append(until)
            hazards.append(Hazard(k, baseline, covariates, self.params[self.model.columns[k]], counts))
        if gaps:
            warn(gap_message(min(gaps), "Do not trust later predictions"))
        elif thin:
            warn(thin_message(max(thin)), SmallSampleWarning)
        risk = Risk(hazards, which if which == "cumhaz" else form, times)
        if risk.form == "exp" and method is None:
            _warn_of_ties(risk)
        if risk.form != "cumhaz" and self.model.recurrent:
            warn(
                "Events recur, so this is the chance of a first one only if a subject's events are independent. "
                "which='cumhaz' gives their mean number; for the risk, fit the first events alone."
            )
        return risk

    def _predict_linear(
        self, k: int, table: Table, complete: Bools, index: pd.Index, times: Any
    ) -> pd.Series | pd.DataFrame:
        design, params = self.model.hazards[k].design, self.params[self.model.columns[k]]
        if times is None and not design.times:
            linear = design.covariates(table, np.empty(0)).fixed_linear(params)
            return pd.Series(spread_rows(linear, complete), index, name="linear")
        times = self._times_of_functions(k, times, len(index))
        covariates = design.covariates(table, times)
        varying = covariates.varying_linear(params, np.arange(len(table)), np.arange(times.size))
        return _labelled(covariates.fixed_linear(params)[:, None] + varying, complete, index, times)


def _warn_of_ties(risk: Risk) -> None:
    """1 − exp(−Λ) is right for Efron's increments and for untied events, but not for Breslow's at tied ones."""
    baseline = risk.hazards[0].baseline
    tied = total_by(baseline.time_number, 1.0 * baseline.n_events)
    if baseline.efron or not risk.n_rows or dot(tied, tied - 1) < MIN_BIAS * tied.sum() ** 2:  # a bound on the bias
        return
    bias, se = risk.bias_from_ties()
    if (matters := (bias > MIN_BIAS) & (bias > se / 3)).any():
        worst = np.argmax(bias * matters)
        warn(
            f"So many events are tied that 1 − exp(−Λ) understates the risk, by about {bias[worst]:.3f} at time "
            f"{risk.times[worst]:g}. Predict with method='product'; method='exp' keeps these numbers.",
            TiesWarning,
        )


def _finish(estimate: Floats, risk: Risk, which: str, extend: bool) -> Floats:
    if not extend:
        estimate[risk.unknown()] = np.nan
    return 1 - estimate if which == "survival" else estimate


def _labelled(values: Floats, complete: Bools, index: pd.Index, times: Floats) -> pd.DataFrame:
    return pd.DataFrame(spread_rows(values, complete), index, pd.Index(times, name="time"), copy=False)
