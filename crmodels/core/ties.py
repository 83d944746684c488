"""Efron's handling of tied events, as a change to Breslow's at the times that have them."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Floats, Ints, gram, sum_by, total_by
from crmodels.core.moments import Moments
from crmodels.kernels.risksets import efron_means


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
    def of(cls, moments: Moments, turns: Ints, params: Floats, sums: Floats) -> "Ties":
        """The ties at `params`, given the number of turns at each event time and the risk sets' sums."""
        sets = moments.sets
        times, events = np.flatnonzero(turns > 1), np.flatnonzero((turns > 1)[sets.event_at])
        at, rows, exog = np.searchsorted(times, sets.event_at[events]), sets.events[events], moments.at_event[events]
        risk, weights, total = np.exp(exog @ params + moments.offset[rows]), sets.weights[rows], sums[times, 0]
        share = weights * risk / total[at]
        own, whole = sum_by(at, exog * share[:, None], times.size), sums[times, 1:] / total[:, None]
        means = efron_means(total_by(at, share, times.size), turns[times])
        return cls(times, events, at, exog, risk, weights, sets.n_events[times], total, whole, own, means)

    @property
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

    def excess(self, time_weights: Floats) -> Floats:
        """What the information loses, beyond the square of `mean`, with a weight on each of `times`."""
        d = self.d * time_weights
        cross = (self.whole.T * (d * self.means[4])) @ self.own
        squares = gram(self.whole, d * self.means[3]) - cross - cross.T + gram(self.own, d * self.means[5])
        relieved = self.weights * self.risk * (d * self.means[2] / self.total)[self.at]
        return squares - gram(self.mean, d) + gram(self.exog, relieved)

    def _mix(self, k: int) -> Floats:
        return self.whole * self.means[k, :, None] - self.own * self.means[k + 1, :, None]
