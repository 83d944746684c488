"""One curve of one group, with its standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from crmodels.curves import variances
from crmodels.curves.cohort import Cohort
from crmodels.curves.estimators import Estimator, Query, time_lost
from crmodels.curves.variances import Influence
from crmodels.exceptions import warn
from crmodels.followup.counts import CountTable
from crmodels.followup.outcome import beyond
from crmodels.numerics.arrays import Floats, constant, count_until, weighted
from crmodels.numerics.units import Units


@dataclass(frozen=True)
class Method:
    """How curves are to be estimated."""

    cohort: Cohort
    estimator: Estimator
    variance: str
    extend: bool

    @cached_property
    def units(self) -> Units:
        """The jackknife's units."""
        return self.cohort.sample.units()


class Estimate:
    """A group's curve for one cause, at ascending times; by default, those of its events and censorings."""

    def __init__(self, method: Method, group: int, causes: list[int], table: CountTable, times: Floats | None) -> None:
        cohort, outcome = method.cohort, method.cohort.sample.outcome
        self.method, self.causes, self.rows = method, causes, cohort.by_group[group]
        steps = outcome.grid.take(self.rows.steps)
        self.times, self.places = (steps, self.rows.steps) if times is None else (times, outcome.reached(times))
        self.query = Query(self.times, steps, None if times is None else count_until(self.rows.steps, self.places))
        self.table = table
        self.curve = method.estimator(self.table, self.query)
        self.values = self.curve.estimate
        if times is not None and not method.extend:
            self.values = np.where(beyond(cohort.horizons[group], times, outcome.scale), np.nan, self.values)

    @property
    def n_risk(self) -> Floats:
        """The weight at risk at the times."""
        if self.query.reached is None:
            return self.table.at_risk
        return self.rows.at_risk(self.method.cohort.sample.outcome.ahead(self.times))

    @cached_property
    def se(self) -> Floats:
        """The standard errors."""
        return self.combined_se([self], [constant(1.0, self.times.size)])

    @staticmethod
    def combined_se(estimates: list["Estimate"], factors: Floats | list[Floats]) -> Floats:
        """The standard error of Σ factor × estimate over different groups, which clusters may link."""
        first, terms = estimates[0], list(zip(estimates, factors, strict=True))
        if first.method.variance == "jackknife":
            influence, *others = (each._influence(factor) for each, factor in terms)
            for other in others:
                influence = influence.plus(other)
            variance, round_off = influence.jackknife(first.method.units, first.places)
            unit = first.times if first.method.estimator is time_lost else 1.0
            visible = np.sqrt(round_off) > 1e-6 * unit * sum(np.abs(factor) for factor in factors)
            if (lost := visible & (round_off > 1e-6 * variance) & (unit > 0)).any():
                warn("Late entrants so outweigh the early ones that some standard errors are lost in round-off.")
                variance[lost] = np.nan
        else:
            variance = reduce(np.add, [weighted(weighted(each._variance(), f), f) for each, f in terms])
        se = np.sqrt(variance)
        for each in estimates:
            se[np.isnan(each.values)] = np.nan
        return se

    def _influence(self, factor: Floats) -> Influence:
        influence = Influence.of(self.rows, self.causes, self.table, self.query, self.curve)
        return replace(influence, coefficients=influence.coefficients * factor[:, None])

    def _variance(self) -> Floats:
        if self.method.variance == "delta":
            return variances.delta(self.table, self.query, self.curve)
        return variances.classical(self.method.estimator, self.table, self.query, self.curve)
