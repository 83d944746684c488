"""Efron's handling of tied events, as a change to Breslow's at the times that have them.

The m tied events of a time, of total weight d, are taken in m turns of weight d / m. In turn k = 0, ..., m − 1 the
fraction φ = k / m of each has left the risk set. With E₀ and E₁ their own parts of S₀ and S₁, that leaves

    S₀ − φ E₀ = S₀ u,    x̄ = (S₁/S₀ − φ E₁/S₀) / u,    dΛ = (d / m) / (S₀ u).

So every sum over the turns follows from a few means of powers of φ and 1/u.
See "The partial likelihood" in docs/methods.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from crmodels.kernels.turns import efron_means
from crmodels.numerics.arrays import Floats, Ints, by_column, count_until, cross, gram, product, take, total_by
from crmodels.risksets.moments import Moments, rows_of


@dataclass(frozen=True)
class TiedEvents:
    """The events that share their time with others.

    Attributes
    ----------
    times, turns : (T,) ndarray
        The event times that have ties, and m, the number of events at each.
    events, at : ndarray
        The tied events' numbers among all events, and their times' numbers among `times`.
    exog, offset, weights : ndarray
        Their covariates, offsets and case weights.
    """

    times: Ints
    turns: Ints
    events: Ints
    at: Ints
    exog: Floats
    offset: Floats
    weights: Floats

    @classmethod
    def of(cls, moments: Moments, turns: Ints) -> Self:
        """Those at the times that have more than one turn, given the number at each event time."""
        sets = moments.sets
        has_ties = turns > 1
        times = np.flatnonzero(has_ties)
        events = np.flatnonzero(has_ties.take(sets.event_at))
        rows = sets.events[events]
        exog = moments.at_event
        if events.size < sets.events.size:
            exog = exog.T.take(events, axis=1).T  # stays held by columns
        return cls(
            times=times,
            turns=turns[times],
            events=events,
            at=count_until(times, sets.event_at[events]) - 1,
            exog=exog,
            offset=take(moments.offset, rows),
            weights=take(sets.weights, rows),
        )

    @classmethod
    def none(cls, moments: Moments) -> Self:
        """No events at all. With a single turn at every time, Efron's method is Breslow's."""
        no_numbers, no_values = np.empty(0, dtype=np.intp), np.empty(0)
        exog = np.empty((0, moments.at_event.shape[1]))
        return cls(no_numbers, no_numbers, no_numbers, no_numbers, exog, no_values, no_values)

    def turn_means(self, share: Floats) -> "TurnMeans":
        """The means over the turns, given each event's `share` of S₀."""
        return TurnMeans(*efron_means(total_by(self.at, share, self.times.size), self.turns))


class TurnMeans(NamedTuple):
    """At each tied time, the means over its turns of log u, 1/u, φ/u, 1/u², φ/u² and φ²/u²."""

    log_u: Floats
    over_u: Floats
    phi_over_u: Floats
    over_u2: Floats
    phi_over_u2: Floats
    phi2_over_u2: Floats


@dataclass(frozen=True)
class Ties:
    """The tied times at given coefficients. With none, as for Breslow's method, every array is empty.

    Attributes
    ----------
    tied : TiedEvents
        The events.
    risk : ndarray
        Their risk scores r.
    n_events, total : (T,) ndarray
        d and S₀.
    breslow_mean, events_part : (T, p) ndarray
        S₁/S₀ and E₁/S₀.
    means : TurnMeans
        The means over the turns.
    """

    tied: TiedEvents
    risk: Floats
    n_events: Floats
    total: Floats
    breslow_mean: Floats
    events_part: Floats
    means: TurnMeans

    @classmethod
    def of(cls, tied: TiedEvents, params: Floats, n_events: Floats, table: Floats) -> Self:
        """The ties at `params`, given the weight of the events and the table of S₀ and x̄ at each event time."""
        n_times = tied.times.size
        if not n_times:
            empty = np.empty(0)
            no_rows = np.empty((0, params.size))
            return cls(tied, empty, empty, empty, no_rows, no_rows, TurnMeans(*np.empty((6, 0))))

        risk = np.exp(product(tied.exog, params) + tied.offset)
        total = table[tied.times, 0]
        share = tied.weights * risk / total[tied.at]  # of S₀, for each event

        def fill_events_part(a: int, out: Floats) -> None:
            out[:] = total_by(tied.at, tied.exog[:, a] * share)

        return cls(
            tied=tied,
            risk=risk,
            n_events=n_events[tied.times],
            total=total,
            events_part=by_column(fill_events_part, n_times, params.size, tied.at.size),
            breslow_mean=rows_of(table[:, 1:], tied.times),
            means=tied.turn_means(share),
        )

    @property
    def times(self) -> Ints:
        """The event times that have ties."""
        return self.tied.times

    @cached_property
    def mean(self) -> Floats:
        """x̄, averaged over the turns."""
        return self._remaining(self.means.over_u, self.means.phi_over_u)

    @property
    def hazards(self) -> Floats:
        """dΛ and x̄ dΛ, summed over the turns."""
        means = self.means
        table = np.column_stack([means.over_u, self._remaining(means.over_u2, means.phi_over_u2)])
        return table * (self.n_events / self.total)[:, None]

    @property
    def relief(self) -> Floats:
        """φ dΛ and φ x̄ dΛ, summed over the turns: the part of `hazards` that the tied events do not live through."""
        means = self.means
        table = np.column_stack([means.phi_over_u, self._remaining(means.phi_over_u2, means.phi2_over_u2)])
        return table * (self.n_events / self.total)[:, None]

    @property
    def drift(self) -> Floats:
        """How much log dΛ falls with a unit of risk in the risk set."""
        return self.means.over_u2 / self.means.over_u / self.total

    @property
    def drift_relief(self) -> Floats:
        """How much less than `drift` it falls if that risk is a tied event's."""
        return self.means.phi_over_u2 / self.means.over_u / self.total

    def lost_information(self, n_events: Floats) -> Floats:
        """What to take from an information that has Breslow's x̄ and Efron's dΛ, given d at each of `times`.

        That is the excess of d x̄ x̄' over Breslow's, and Σ c r x x' φ dΛ of the tied events.
        """
        means, tied = self.means, self.tied
        mixed = cross(self.breslow_mean * (n_events * means.phi_over_u2)[:, None], self.events_part)
        squares = (
            gram(self.breslow_mean, n_events * (means.over_u2 - 1))
            - mixed
            - mixed.T
            + gram(self.events_part, n_events * means.phi2_over_u2)
        )
        relief = n_events * means.phi_over_u / self.total
        return squares + gram(tied.exog, tied.weights * self.risk * relief[tied.at])

    def _remaining(self, factor: Floats, phi_factor: Floats) -> Floats:
        """The mean over the turns of f × (S₁ − φ E₁) / S₀, given the means of some factor f and of φ f."""
        return self.breslow_mean * factor[:, None] - self.events_part * phi_factor[:, None]
