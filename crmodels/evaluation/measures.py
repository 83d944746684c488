"""Calibration and net benefit for every model and time: computed on demand, and corrected for any optimism."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from crmodels.evaluation.censoring import Censoring
from crmodels.evaluation.decisions import net_benefit
from crmodels.evaluation.observed import Observed
from crmodels.evaluation.optimism import THRESHOLDS, Optimism
from crmodels.evaluation.recalibration import MEASURES, Fitted, UndefinedError, cloglog, inverse_cloglog, is_uncertain
from crmodels.evaluation.smooth_curve import SmoothCurve, finite_cloglog, fit_curve
from crmodels.exceptions import Caution, counted, holding, warn
from crmodels.numerics.arrays import Floats, dot
from crmodels.numerics.intervals import interval
from crmodels.numerics.quantiles import weighted_quantiles
from crmodels.numerics.wald import quadratic_form

Result = TypeVar("Result")
N_POINTS = 50  # of a calibration curve, spaced evenly; as many more are quantiles


class Case(NamedTuple):
    """One model at one time: its number among the models from 1, that of the time, and its risks."""

    name: str
    model: int
    t: int
    risk: Floats
    observed: Observed

    def warn(self, what: str, reason: object) -> None:
        """Say why it has no such measure."""
        warn(f"{self.name!r} has no {what} at time {self.observed.time:g}, since {reason}.")


class Calibrated(NamedTuple):
    """A smooth curve of `df` and `method`: the `columns` of its table, and the `errors` ICI, E50, E90 and Emax."""

    df: int
    method: str
    columns: dict[str, Floats]
    errors: Floats


class Measures:
    """The measures of some models' `risks`, by model, row and time. Each method gives a list by model, then time."""

    def __init__(
        self, names: list[str], times: Floats, risks: Floats, censoring: Censoring, optimism: Optimism | None
    ) -> None:
        self.names = names
        self.times = times
        self.risks = risks
        self.censoring = censoring
        self.optimism = optimism
        self._known: dict[Hashable, tuple[Any, list[Caution]]] = {}

    def each(self, measure: Callable[[Case], Result]) -> list[list[Result]]:
        """A function of every model at every time."""
        results: list[list[Result]] = [[] for _ in self.names]
        for t, observed in enumerate(self.observed()):
            for k, name in enumerate(self.names):
                risk = np.ascontiguousarray(self.risks[k, :, t])
                results[k].append(measure(Case(name, k + 1, t, risk, observed)))
        return results

    def observed(self) -> Iterator[Observed]:
        """What happened by each time. One at a time, since each has arrays as long as the rows."""
        return (Observed(self.censoring, time) for time in self.times)

    def apparent(self, key: str) -> list[list[Fitted]]:
        """One of the `MEASURES`, before any correction."""
        return self._once(key, lambda case: _fit(key, case))

    def corrected(self, key: str) -> list[list[Fitted]]:
        """The same less its optimism."""
        return [
            [Fitted(estimate - self._optimism(key, model, t), cov) for t, (estimate, cov) in enumerate(by_time)]
            for model, by_time in enumerate(self.apparent(key), 1)
        ]

    def joint_tests(self) -> list[list[float]]:
        """Wald's statistic for a calibration line with an intercept of 0 and a slope of 1."""
        lines = self.corrected("line")

        def statistic(case: Case) -> float:
            estimate, cov = lines[case.model - 1][case.t]
            value = quadratic_form(estimate - [0, 1], cov)
            if np.isnan(value) and np.isfinite(estimate).all():
                case.warn("test of calibration", "there are too few clusters, or its risks are too nearly alike")
            return value

        return self.each(statistic)

    def curves(self, df: int | None, method: str | None, at: Floats | None, z: float) -> list[list[Calibrated]]:
        """The smooth curves, `at` some risks or over their range, with limits `z` standard errors wide."""
        key = df, method, None if at is None else at.tobytes()
        return self._once(key, lambda case: self._curve(case, df, method, at, z))

    def net_benefit(self, case: Case, thresholds: Floats) -> tuple[Floats, Floats]:
        """One model's net benefit, and its standard error."""
        estimate, se = net_benefit(case.observed, case.risk, thresholds)
        if np.isnan(estimate).any():
            first = thresholds[np.isnan(estimate)].min()
            case.warn(f"net benefit for the threshold {first:g}", "no one whose risk is higher is followed until then")
        if self.optimism is not None:
            optimism = np.interp(thresholds, THRESHOLDS, self._optimism("net_benefit", case.model, case.t))
            estimate -= np.where(thresholds < case.risk.max(), optimism, 0.0)  # to treat no one gains nothing
        return estimate, se

    def _optimism(self, key: str, model: int, t: int) -> Floats:
        if self.optimism is None:
            return np.zeros(MEASURES[key].size)
        return self.optimism.by_measure[key][t, model]

    def _once(self, key: Hashable, measure: Callable[[Case], Result]) -> list[list[Result]]:
        """`each`, remembered. Its warnings are given every time."""
        if key not in self._known:
            with holding() as cautions:
                self._known[key] = self.each(measure), cautions
        results, cautions = self._known[key]
        for caution in dict.fromkeys(cautions):
            warn(*caution)
        return results

    def _curve(self, case: Case, df: int | None, method: str | None, at: Floats | None, z: float) -> Calibrated:
        sample = case.observed.sample
        points = _points(case.risk) if at is None else at
        linear = finite_cloglog(case.risk, case.risk)
        estimate, lower, upper, se = np.full((4, points.size), np.nan)
        try:
            curve = fit_curve(case.observed, linear, df, method)
        except UndefinedError as reason:
            case.warn("calibration curve", reason)
            columns = {"risk": points, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
            return Calibrated(0, "", columns, np.full(4, np.nan))

        inside = (points >= case.risk.min()) & (points <= case.risk.max())
        if inside.any():
            at_points = finite_cloglog(points[inside], case.risk)
            apparent, se[inside] = curve.estimate(at_points), curve.se(at_points)
            if np.isnan(se[inside]).any():
                case.warn("band about its calibration curve", "the events are too few, or lie in too few clusters")
            limits = interval(apparent, se[inside], z, "cloglog")
            for column, values in zip((estimate, lower, upper), (apparent, *limits), strict=True):
                column[inside] = self._shifted(case, curve, at_points, values)
        columns = {"risk": points, "estimate": estimate, "se": se, "lower": lower, "upper": upper}

        distance = np.abs(self._shifted(case, curve, linear, curve.estimate(linear)) - case.risk)
        mean = dot(sample.case_weights, distance) / sample.case_weights.sum()
        centiles = weighted_quantiles(distance, [0.5, 0.9], sample.case_weights, sample.copies.sum())
        return Calibrated(curve.df, curve.method, columns, np.array([mean, *centiles, distance.max()]))

    def _shifted(self, case: Case, curve: SmoothCurve, linear: Floats, apparent: Floats) -> Floats:
        """Points of a curve less the optimism of the calibration line, which is on the cloglog scale."""
        if self.optimism is None:
            return apparent
        if curve.df:
            level, slope = self._optimism("line", case.model, case.t)
        else:
            (level,), slope = self._optimism("intercept", case.model, case.t), 0.0
        return inverse_cloglog(cloglog(apparent) - level - slope * linear)


def _fit(key: str, case: Case) -> Fitted:
    measure = MEASURES[key]
    try:
        fitted = measure.fit(case.observed, case.risk)
    except UndefinedError as reason:
        case.warn(measure.title, reason)
        return Fitted.undefined(measure.size)
    if key != "observed_expected":
        _warn_of_certain_risks(case)
    return fitted


def _warn_of_certain_risks(case: Case) -> None:
    certain = ~is_uncertain(case.risk)
    if certain.any():
        copies = case.observed.sample.copies
        n_wrong = copies[(case.risk <= 0) & case.observed.cases].sum()
        wrong = f" Of those with 0, {n_wrong:,.0f} had the event." if n_wrong else ""
        beyond = ", or beyond," * bool(case.risk.min() < 0 or case.risk.max() > 1)  # as an identity link may
        warn(
            f"{case.name!r} gives {counted(copies[certain].sum(), 'subject')} a risk of exactly 0 or 1{beyond} at time "
            f"{case.observed.time:g}, so its calibration intercept and slope are of the others.{wrong}"
        )


def _points(risk: Floats) -> Floats:
    """Where to read a curve: at every risk if there are few, and else all over their range."""
    ordered = np.sort(risk)
    distinct = np.unique(ordered)
    if distinct.size <= N_POINTS:
        return distinct
    quantiles = ordered[np.linspace(0, ordered.size - 1, N_POINTS).astype(int)]
    return np.union1d(np.linspace(ordered[0], ordered[-1], N_POINTS), quantiles)
