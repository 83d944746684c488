"""The curve of each group and cause, with its standard errors and limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from crmodels.aliases import Label
from crmodels.curves import variances
from crmodels.curves.cohort import Cohort, Target
from crmodels.curves.curve_influence import Influence
from crmodels.curves.estimators import ESTIMATORS, Estimator, Query
from crmodels.exceptions import warn
from crmodels.followup.counts import CountTable, run_starts
from crmodels.followup.outcome import Outcome, beyond
from crmodels.numerics.arrays import Floats, Ints, check_size, constant, count_until, weighted
from crmodels.numerics.threads import stream
from crmodels.numerics.units import Units
from crmodels.prediction.results import limits
from crmodels.progress import track
from crmodels.report.arguments import critical_value
from crmodels.report.long_tables import Runs

Result = TypeVar("Result")

NO_CAUSE = Target(None, [])  # for the survival curve, to which all events are alike


@dataclass(frozen=True)
class Method:
    """Which curve of a cohort is wanted, its kind of variance, and whether to `extend` it beyond follow-up."""

    cohort: Cohort
    which: str
    variance: str
    extend: bool

    @property
    def estimator(self) -> Estimator:
        """The function that makes the curve."""
        return ESTIMATORS[self.which]

    @cached_property
    def units(self) -> Units:
        """The jackknife's units."""
        return self.cohort.sample.units()

    def estimates(self, times: Floats | None) -> Iterator["Estimate"]:
        """Every curve, in order of group and then of cause."""
        return self.map(lambda estimate: estimate, times)

    def map(self, use: Callable[["Estimate"], Result], times: Floats | None) -> Iterator[Result]:
        """`use` of every curve, in that order. Groups share the threads, and a curve is let go once it is used."""
        cohort = self.cohort
        n_groups = len(cohort.groups)
        if times is not None:
            check_size(n_groups * len(cohort.targets) * times.size, 8, "The table", "Pass fewer times=.")

        def of_group(group: int) -> list[Result]:
            rows = cohort.by_group[group]
            query = _query(cohort.sample.outcome, rows.steps, times)
            if self.which == "survival":
                return [use(Estimate(self, group, NO_CAUSE, rows.table(NO_CAUSE.statuses), query))]
            tables = zip(cohort.targets, cohort.tables(rows.table), strict=True)
            return [use(Estimate(self, group, target, table, query)) for target, table in tables]

        rows_per_group = len(cohort.sample.table) // n_groups
        for results in stream(of_group, track(range(n_groups), "group"), rows_per_group):
            yield from results


def _query(outcome: Outcome, steps: Ints, times: Floats | None) -> Query:
    """How to read curves that step at these places on the grid: at `times`, or else at the steps."""
    step_times = outcome.grid.take(steps)
    if times is None:
        return Query(step_times, step_times, None)
    return Query(times, step_times, count_until(steps, outcome.reached(times)))


class Estimate:
    """A group's curve for one cause, at ascending times; by default, those of its events and censorings.

    Attributes
    ----------
    times, values : (T,) ndarray
        The curve. Unless the method extends it, it is NaN after the group's follow-up ends.
    places : (T,) ndarray
        The last place on the outcome's grid that each time has reached.
    """

    def __init__(self, method: Method, group: int, target: Target, table: CountTable, query: Query) -> None:
        cohort = method.cohort
        outcome = cohort.sample.outcome
        self.method = method
        self.group = group
        self.target = target
        self.table = table
        self.rows = cohort.by_group[group]
        self.query = query
        self.times = query.times

        at_steps = query.reached is None
        self.places = self.rows.steps if at_steps else outcome.reached(self.times)
        self.curve = method.estimator(table, query)
        self.values = self.curve.estimate
        if not at_steps and not method.extend:
            self.values = np.where(beyond(cohort.horizons[group], self.times, outcome.scale), np.nan, self.values)

    @property
    def labels(self) -> dict[str, Label]:
        """The columns that name this curve in a table."""
        labels = {"group": self.method.cohort.group_labels[self.group]}
        if self.target is not NO_CAUSE:
            labels["cause"] = self.target.label
        return labels

    @property
    def n_risk(self) -> Floats:
        """The weight at risk at the times."""
        if self.query.reached is None:
            return self.table.at_risk
        return self.rows.at_risk(self.method.cohort.sample.outcome.ahead(self.times))

    @cached_property
    def se(self) -> Floats:
        """The standard errors."""
        return combined_se([self], [constant(1.0, self.times.size)])

    def with_limits(self, alpha: float, conf_type: str) -> dict[str, Runs]:
        """The "estimate", its "se", and the "lower" and "upper" confidence limits.

        A curve is flat at most times, so these are worked out and held once for each flat run.
        """
        starts = run_starts(self.values) | run_starts(self.se)
        first = np.flatnonzero(starts)
        values = self.values.take(first)
        se = self.se.take(first)
        lower, upper = limits(self.method.which, values, se, critical_value(alpha), conf_type)
        if self.method.which == "time_lost":  # no more time can be lost than has passed
            upper = np.minimum(upper, np.maximum(self.times.take(first), values))
        columns = {"estimate": values, "se": se, "lower": lower, "upper": upper}
        return {name: Runs(by_run, starts) for name, by_run in columns.items()}

    def limits(self, alpha: float, conf_type: str) -> tuple[Floats, Floats]:
        """The lower and upper confidence limits."""
        columns = self.with_limits(alpha, conf_type)
        return columns["lower"].to_numpy(), columns["upper"].to_numpy()

    def influence(self) -> Influence:
        """The influence of the group's rows on the curve."""
        return Influence.of(self.rows, self.target.statuses, self.table, self.query, self.curve)

    def variance(self) -> Floats:
        """The variance, of either kind that needs only the table of counts."""
        if self.method.variance == "delta":
            return variances.delta(self.table, self.query, self.curve)
        return variances.classical(self.method.estimator, self.table, self.query, self.curve)


def combined_se(estimates: list[Estimate], factors: Floats | list[Floats]) -> Floats:
    """The standard error of Σ factor × estimate over different groups, with a factor for each estimate and time."""
    if estimates[0].method.variance == "jackknife":
        variance = _jackknife_variance(estimates, factors)
    else:
        variance = _independent_variance(estimates, factors)
    se = np.sqrt(variance, out=variance)
    for estimate in estimates:
        se[np.isnan(estimate.values)] = np.nan
    return se


def _independent_variance(estimates: list[Estimate], factors: Floats | list[Floats]) -> Floats:
    """Σ factor² × variance."""
    terms = [
        weighted(weighted(estimate.variance(), factor), factor)
        for estimate, factor in zip(estimates, factors, strict=True)
    ]
    return reduce(np.add, terms)


def _jackknife_variance(estimates: list[Estimate], factors: Floats | list[Floats]) -> Floats:
    """The variance from the summed influences, since clusters may link the groups; NaN where round-off swamps it."""
    first = estimates[0]
    influences = (estimate.influence().scaled(factor) for estimate, factor in zip(estimates, factors, strict=True))
    variance, round_off = reduce(Influence.plus, influences).jackknife(first.method.units, first.places)

    scale = first.times if first.method.which == "time_lost" else 1.0  # of the curve's values
    visible = np.sqrt(round_off) > 1e-6 * scale * sum(np.abs(factor) for factor in factors)
    lost = visible & (round_off > 1e-6 * variance) & (scale > 0)
    if lost.any():
        warn("Late entrants so outweigh the early ones that some standard errors are lost in round-off.")
        variance[lost] = np.nan
    return variance
