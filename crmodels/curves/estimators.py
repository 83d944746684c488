"""Nonparametric curves, each with its derivatives in the hazards.

Every curve is a smooth function of the hazards d / Y and e / Y. Its derivative at time t, in those of an earlier
time j, separates into a few products ``outer[t] · inner[j]``, so that any variance is a running sum.
See "Curves" in docs/methods.md for the letters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crmodels.followup.counts import CountTable, before, divide
from crmodels.numerics.arrays import Floats, Ints

EVENT = np.array([1.0, 0.0])  # of the two hazards, the event's alone


@dataclass(frozen=True)
class Query:
    """The times at which a curve is wanted.

    Attributes
    ----------
    times : (T,) ndarray
        Those times, ascending.
    steps : (J,) ndarray
        The times of the table of counts.
    reached : (T,) ndarray or None
        How many steps lie at or before each time; None if the times are the steps.
    """

    times: Floats
    steps: Floats
    reached: Ints | None

    def read(self, values: np.ndarray, start: float = 0.0) -> Floats:
        """At the times, the step function that has `values` at the steps and is `start` before them."""
        if self.reached is None:
            return values
        first = np.full((1, *values.shape[1:]), start)
        return np.concatenate([first, values])[self.reached]


class Factors(NamedTuple):
    """The derivative of a curve at time t, in hazard k of step j, is Σ outer[t, m] × inner[j, k, m] over m.

    `outer` is (T, M) and `inner` (J, 2, M). The hazards are d / Y and e / Y.
    """

    outer: Floats
    inner: Floats


@dataclass(frozen=True)
class Curve:
    """An estimate at T times, and the factors of its derivatives.

    They are made on demand, since Aalen's variance does without them.
    """

    estimate: Floats
    factors: Callable[[], Factors]


Estimator = Callable[[CountTable, Query], Curve]


def incidence(table: CountTable, query: Query) -> Curve:
    """Aalen and Johansen's F = Σ S⁻ d / Y."""
    estimate = query.read(table.incidences[0])

    def factors() -> Factors:
        outer = np.column_stack([np.ones(estimate.size), -estimate])
        return Factors(outer, np.stack(_incidence_derivative(table), axis=-1))

    return Curve(estimate, factors)


def survival(table: CountTable, query: Query) -> Curve:
    """Kaplan and Meier's probability of no event, S = Π (1 − (d + e) / Y)."""
    estimate = query.read(table.survival, 1.0)

    def factors() -> Factors:
        return _one_product(-estimate, _for_both_hazards(divide(1.0, table.staying)))

    return Curve(estimate, factors)


def cumhaz(table: CountTable, query: Query) -> Curve:
    """Nelson and Aalen's Σ d / Y."""
    estimate = query.read(np.cumsum(table.hazards[:, 0]))

    def factors() -> Factors:
        return _one_product(np.ones(estimate.size), np.tile(EVENT, (len(table.events), 1)))

    return Curve(estimate, factors)


def one_minus_km(table: CountTable, query: Query) -> Curve:
    """1 − Π (1 − d / Y): one minus the Kaplan-Meier curve that takes competing events for censorings."""
    staying = table.staying + table.hazards[:, 1]
    kaplan_meier = query.read(np.cumprod(np.where(table.events > 0, staying, 1.0)), 1.0)

    def factors() -> Factors:
        return _one_product(kaplan_meier, np.outer(divide(1.0, staying), EVENT))

    return Curve(1 - kaplan_meier, factors)


def conditional(table: CountTable, query: Query) -> Curve:
    """F / (1 − R), the probability of the event given no competing event; NaN once everyone has had one."""
    cif = table.incidences[0]
    spared = cif + table.survival  # 1 − R
    estimate = query.read(np.where(spared > 0, divide(cif, spared), np.nan))

    def factors() -> Factors:
        outer = query.read(divide(table.survival, spared**2), 1.0)
        inner = divide(np.column_stack([spared, cif]), table.staying[:, None])
        return _one_product(outer, inner)

    return Curve(estimate, factors)


def time_lost(table: CountTable, query: Query) -> Curve:
    """∫ F, the area under the incidence up to t."""
    cif = table.incidences[0]
    area = np.cumsum(before(cif, 0.0) * np.diff(query.steps, prepend=0.0))
    since_last_step = np.maximum(query.times - query.read(query.steps), 0.0)
    estimate = query.read(area) + query.read(cif) * since_last_step

    def factors() -> Factors:
        # The derivative of F, integrated from step j to t, is (t − t(j)) × level − (area(t) − area(j)) × slope.
        level, slope = _incidence_derivative(table)
        at_step = area[:, None] * slope - query.steps[:, None] * level
        outer = np.column_stack([query.times, -estimate, np.ones(estimate.size)])
        return Factors(outer, np.stack([level, slope, at_step], axis=-1))

    return Curve(estimate, factors)


def _one_product(outer: Floats, inner: Floats) -> Factors:
    """The factors of a derivative that is the single product outer[t] × inner[j, k]."""
    return Factors(outer[:, None], inner[..., None])


def _for_both_hazards(values: Floats) -> Floats:
    return np.column_stack([values, values])


def _incidence_derivative(table: CountTable) -> tuple[Floats, Floats]:
    """The derivative of F(t) in the hazards of step j, as level[j] − F(t) × slope[j].

    It is S⁻(j) for the event's own hazard, less (F(t) − F(j)) / (1 − (d + e) / Y) for both.
    """
    slope = _for_both_hazards(divide(1.0, table.staying))
    level = np.outer(before(table.survival, 1.0), EVENT) + table.incidences[0][:, None] * slope
    return level, slope


ESTIMATORS: dict[str, Estimator] = {
    "cif": incidence,
    "survival": survival,
    "cumhaz": cumhaz,
    "one_minus_km": one_minus_km,
    "conditional": conditional,
    "time_lost": time_lost,
}
