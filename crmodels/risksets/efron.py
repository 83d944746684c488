"""Efron's handling of tied events, as a change to Breslow's at the times that have them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crmodels.kernels.scans import efron_means
from crmodels.numerics.arrays import Floats, Ints, by_column, count_until, cross, gram, product, take, total_by
from crmodels.risksets.moments import Moments, rows_of


@dataclass(frozen=True)
class Tied:
    """The events that share their time with others.

    Attributes
    ----------
    times, turns : (T,) ndarray
        The event times that have ties, and the number of events at each.
    events, at, exog, offset, weights : ndarray
        Those events: their numbers among the events, their times' among `times`, x, offsets and case weights.
    """

    times: Ints
    turns: Ints
    events: Ints
    at: Ints
    exog: Floats
    offset: Floats
    weights: Floats

    @classmethod
    def of(cls, moments: Moments, turns: Ints) -> "Tied":
        """Those that have more than one turn, given the number at each event time."""
        sets = moments.sets
        times, events = np.flatnonzero(turns > 1), np.flatnonzero((turns > 1).take(sets.event_at))
        at, rows = count_until(times, sets.event_at[events]) - 1, sets.events[events]
        exog = moments.at_event if events.size == sets.events.size else moments.at_event.T.take(events, axis=1).T
        return cls(times, turns[times], events, at, exog, take(moments.offset, rows), take(sets.weights, rows))


@dataclass(frozen=True)
class Ties:
    """Efron takes m tied events in m turns; in turn k a fraction k / m of each has left the risk set.

    With no tied times, as for Breslow's method, every array is empty.

    Attributes
    ----------
    times : (T,) ndarray
        The event times that have ties.
    events, at, exog, risk, weights : ndarray
        The tied events: their numbers among the events, their times' among `times`, x, r and case weights.
    d, total : (T,) ndarray
        The weight of the events, and S₀.
    whole, own : (T, p) ndarray
        S₁ / S₀, and the events' part of it.
    means : (6, T) ndarray
        With φ = k / m and u the fraction of S₀ left, the means over turns of log u, 1/u, φ/u, 1/u², φ/u², φ²/u².
    """

    times: Ints
    events: Ints
    at: Ints
    exog: Floats
    risk: Floats
    weights: Floats
    d: Floats
    total: Floats
    whole: Floats
    own: Floats
    means: Floats

    @classmethod
    def of(cls, tied: Tied, params: Floats, n_events: Floats, table: Floats) -> "Ties":
        """The ties at `params`, given the weight of the events and the table of S₀ and x̄ at each event time."""
        times, at, exog = tied.times, tied.at, tied.exog
        risk, total = np.exp(product(exog, params) + tied.offset), table[times, 0]
        share = tied.weights * risk / total[at]
        if not times.size:
            none = np.empty((0, params.size))
            return cls(times, tied.events, at, exog, risk, tied.weights, total, total, none, none, np.empty((6, 0)))
        own = by_column(
            lambda a, out: np.copyto(out, total_by(at, exog[:, a] * share)), times.size, params.size, at.size
        )
        means = efron_means(total_by(at, share, times.size), tied.turns)
        whole = rows_of(table[:, 1:], times)
        return cls(times, tied.events, at, exog, risk, tied.weights, n_events[times], total, whole, own, means)

    @cached_property
    def mean(self) -> Floats:
        """x̄, averaged over the turns."""
        return self._mix(1)

    @property
    def hazards(self) -> Floats:
        """dΛ and x̄ dΛ, summed over the turns."""
        return np.column_stack([self.means[1], self._mix(3)]) * (self.d / self.total)[:, None]

    @property
    def relief(self) -> Floats:
        """The part of `hazards` that the tied events do not live through."""
        return np.column_stack([self.means[2], self._mix(4)]) * (self.d / self.total)[:, None]

    @property
    def drift(self) -> tuple[Floats, Floats]:
        """How much log dΛ falls with a unit of risk in the risk set; and how much less if that is a tied event's."""
        return self.means[3] / self.means[1] / self.total, self.means[4] / self.means[1] / self.total

    def excess(self, d: Floats) -> Floats:
        """What the information loses, beyond Breslow's square of `whole`, with the weight `d` on each of `times`."""
        mixed = cross(self.whole * (d * self.means[4])[:, None], self.own)
        squares = gram(self.whole, d * (self.means[3] - 1)) - mixed - mixed.T + gram(self.own, d * self.means[5])
        relieved = self.weights * self.risk * (d * self.means[2] / self.total)[self.at]
        return squares + gram(self.exog, relieved)

    def _mix(self, k: int) -> Floats:
        return self.whole * self.means[k, :, None] - self.own * self.means[k + 1, :, None]
