"""One curve of one group, with its standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crmodels.core import curve_variance
from crmodels.core.arrays import Floats
from crmodels.core.curve_variance import Influence
from crmodels.core.curves import Estimator, Query
from crmodels.core.outcome import beyond
from crmodels.core.units import Units
from crmodels.nonparametric.cohort import Cohort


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

    def __init__(self, method: Method, group: int, causes: list[int], times: Floats | None) -> None:
        cohort, outcome = method.cohort, method.cohort.sample.outcome
        self.method, self.causes, self.rows = method, causes, cohort.by_group[group]
        steps = outcome.grid[self.rows.steps]
        self.times = steps if times is None else times
        self.places = outcome.reached(self.times)
        self.query = Query(self.times, steps, np.searchsorted(self.rows.steps, self.places, side="right"))
        self.table = self.rows.table(causes)
        self.curve = method.estimator(self.table, self.query)
        unknown = beyond(cohort.horizons[group], self.times, outcome.scale) & (not method.extend)
        self.values = np.where(unknown, np.nan, self.curve.estimate)

    @cached_property
    def se(self) -> Floats:
        """The standard errors."""
        return self.combined_se([self], np.ones((1, self.times.size)))

    @staticmethod
    def combined_se(estimates: list["Estimate"], factors: Floats) -> Floats:
        """The standard error of Σ factor × estimate over different groups, which clusters may link."""
        first, terms = estimates[0], list(zip(estimates, factors, strict=True))
        if first.method.variance == "jackknife":
            influence, *others = (each._influence(factor) for each, factor in terms)
            for other in others:
                influence = influence.plus(other)
            variance = influence.jackknife(first.method.units, first.places)
        else:
            variance = np.sum([factor**2 * each._variance() for each, factor in terms], axis=0)
        return np.where(np.isnan(sum(each.values for each, _ in terms)), np.nan, np.sqrt(variance))

    def _influence(self, factor: Floats) -> Influence:
        curve = replace(self.curve, outer=self.curve.outer * factor[:, None])
        return Influence.of(self.rows, self.causes, self.table, self.query, curve)

    def _variance(self) -> Floats:
        if self.method.variance == "delta":
            return curve_variance.delta(self.table, self.query, self.curve)
        return curve_variance.classical(self.method.estimator, self.table, self.query, self.curve)
