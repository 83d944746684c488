"""The moves of a group between states, and the curves that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crmodels.followup.counts import FollowUp, distinct
from crmodels.followup.outcome import Outcome
from crmodels.kernels.propagation import PROBABILITY, propagate
from crmodels.numerics.arrays import Floats, Ints, count_until, total_by


class StateCurves(NamedTuple):
    """An estimate and its variance, as times by states."""

    estimate: Floats
    variance: Floats


@dataclass(frozen=True)
class Occupation:
    """The probability of each state and the mean time spent in it so far; and its `final` probability."""

    probability: StateCurves
    time_spent: StateCurves
    final: Floats


class Moves:
    """Some `rows`, sorted by exit, that are in the state `origin` and end in `target`; −1 is no move.

    Attributes
    ----------
    movers : ndarray
        The rows that end in a move.
    steps : ndarray
        The distinct places on the grid at which they do.
    end : float
        The last time at which anyone is followed.
    """

    def __init__(self, outcome: Outcome, rows: FollowUp, origin: Ints, target: Ints, n_states: int) -> None:
        self.outcome = outcome
        self.rows = rows
        self.origin = origin
        self.target = target
        self.n_states = n_states
        self.movers = np.flatnonzero(target >= 0)
        self.steps = distinct(rows.exit[self.movers])
        self.end = outcome.grid[rows.exit[-1]]

    def at_risk(self, places: Ints) -> Floats:
        """The weight in each state just before ascending places, as states by places."""
        at_risk = np.empty((self.n_states, places.size))
        for state in range(self.n_states):
            in_state = self.rows.take(np.flatnonzero(self.origin == state))
            at_risk[state] = in_state.at_risk(places)
        return at_risk

    def last_seen_in(self, state: int) -> float:
        """The last time at which anyone is followed in a state; −1 if no one ever is."""
        exits = self.rows.exit[self.origin == state]
        return self.outcome.grid[exits].max(initial=-1)

    def from_start(self, times: Floats) -> Occupation:
        """p(0) Π (I + dA), where p(0) has the shares of those who enter before the first move.

        See "Parametric, additive and multi-state models" in docs/methods.md.
        """
        first_move = self.steps[0] if self.steps.size else np.inf
        entrants = self.rows.starts & (self.rows.entry < first_move)
        weights = total_by(self.origin[entrants], self.rows.weights[entrants], self.n_states)
        shares = weights / weights.sum()
        multinomial_cov = (np.diag(shares) - np.outer(shares, shares)) / weights.sum()
        return self._follow(shares, multinomial_cov, 0.0, self.movers, times)

    def from_state(self, state: int, since: float, times: Floats) -> Occupation:
        """One row of P(s, t) = Π (I + dA) over (s, t]: for those who are in `state` just after the time `since`."""
        certain = np.eye(self.n_states)[state]
        no_cov = np.zeros((self.n_states, self.n_states))
        place = self.outcome.reached(np.array([since]))[0]
        later_movers = self.movers[self.rows.exit[self.movers] > place]
        return self._follow(certain, no_cov, since, later_movers, times)

    def _follow(self, start: Floats, start_cov: Floats, since: float, movers: Ints, times: Floats) -> Occupation:
        """From the probabilities `start` at the time `since`, through the moves of `movers`, to ascending `times`."""
        exits = self.rows.exit[movers]
        steps = distinct(exits)
        clock = np.append(since, self.outcome.grid[steps])
        paths = propagate(
            start,
            start_cov,
            gaps=np.diff(clock),
            at_risk=self.at_risk(steps),
            move_step=count_until(steps, exits) - 1,
            origin=self.origin[movers],
            target=self.target[movers],
            weight=self.rows.weights[movers],
        )
        reached = count_until(steps, self.outcome.reached(times))
        probability, spent, variance, covariance, spent_variance = paths[:, reached]

        # Since the last move the probabilities have stood still, and the times spent have grown in proportion to them.
        waited = np.maximum(times - clock[reached], 0)[:, None]
        time_spent = StateCurves(
            estimate=spent + waited * probability,
            variance=spent_variance + waited * (2 * covariance + waited * variance),
        )
        final = paths[PROBABILITY, -1].copy()  # a view would keep all the paths in memory
        return Occupation(StateCurves(probability, variance), time_spent, final)
