"""Nonparametric curves, each with its derivatives in the hazards.

Every curve is a smooth function of the hazards d / Y and e / Y. Its derivative at time t, in those of an earlier
time j, separates into a few products ``outer[t] · inner[j]``, so that any variance is a running sum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crmodels.followup.counts import CountTable, before, divide
from crmodels.numerics.arrays import Floats, Ints

EVENT = np.array([1.0, 0.0])


@dataclass(frozen=True)
class Query:
    """Ascending times to report at, the table's own times, and how many of those each has reached.

    That is None if they are the same times.
    """

    times: Floats
    steps: Floats
    reached: Ints | None

    def read(self, values: np.ndarray, start: float = 0.0) -> Floats:
        """A step function at the times."""
        if self.reached is None:
            return values
        return np.concatenate([np.full((1, *values.shape[1:]), start), values])[self.reached]


@dataclass(frozen=True)
class Curve:
    """An estimate at T times, and the factors of its derivatives: `outer` is (T, M) and `inner` (J, 2, M).

    They are made on demand, since Aalen's variance does without them.
    """

    estimate: Floats
    factors: Callable[[], tuple[Floats, Floats]]


Estimator = Callable[[CountTable, Query], Curve]


def incidence(table: CountTable, query: Query) -> Curve:
    """Aalen and Johansen's F(t) = Σ S⁻ d / Y."""
    estimate = query.read(table.incidences[0])
    return Curve(estimate, lambda: (np.column_stack([np.ones(estimate.size), -estimate]), _incidence_terms(table)))


def survival(table: CountTable, query: Query) -> Curve:
    """Kaplan and Meier's probability of no event."""
    estimate = query.read(table.survival, 1.0)
    return Curve(estimate, lambda: (-estimate[:, None], _both(divide(1.0, table.staying))[..., None]))


def cumhaz(table: CountTable, query: Query) -> Curve:
    """Nelson and Aalen's Σ d / Y."""
    estimate = query.read(np.cumsum(table.hazards[:, 0]))
    return Curve(estimate, lambda: (np.ones((estimate.size, 1)), np.tile(EVENT, (len(table.events), 1))[..., None]))


def one_minus_km(table: CountTable, query: Query) -> Curve:
    """One minus the Kaplan-Meier curve that takes competing events for censorings."""
    staying = table.staying + table.hazards[:, 1]
    free = query.read(np.cumprod(np.where(table.events > 0, staying, 1.0)), 1.0)
    return Curve(1 - free, lambda: (free[:, None], np.outer(divide(1.0, staying), EVENT)[..., None]))


def conditional(table: CountTable, query: Query) -> Curve:
    """F / (1 − R), the probability of the event given no competing event; NaN once everyone has had one."""
    event = table.incidences[0]
    spared = event + table.survival
    inner = divide(np.column_stack([spared, event]), table.staying[:, None])
    estimate = query.read(np.where(spared > 0, divide(event, spared), np.nan))
    return Curve(estimate, lambda: (query.read(divide(table.survival, spared**2), 1.0)[:, None], inner[..., None]))


def time_lost(table: CountTable, query: Query) -> Curve:
    """The area under F up to t."""
    event, steps = table.incidences[0], query.steps
    area = np.cumsum(before(event, 0.0) * np.diff(steps, prepend=0.0))
    estimate = query.read(area) + query.read(event) * np.maximum(query.times - query.read(steps), 0.0)
    # The integral, from each earlier time to t, of the derivative of F.
    own, shared = np.moveaxis(_incidence_terms(table), -1, 0)
    inner = np.stack([own, shared, area[:, None] * shared - steps[:, None] * own], axis=-1)
    return Curve(estimate, lambda: (np.column_stack([query.times, -estimate, np.ones(estimate.size)]), inner))


def _both(values: Floats) -> Floats:
    return np.column_stack([values, values])


def _incidence_terms(table: CountTable) -> Floats:
    """∂F(t) / ∂h(j) is S⁻(j) for the event's own hazard, less (F(t) − F(j)) / (1 − h(j)) for both."""
    shared = _both(divide(1.0, table.staying))
    own = np.outer(before(table.survival, 1.0), EVENT) + table.incidences[0][:, None] * shared
    return np.stack([own, shared], axis=-1)
