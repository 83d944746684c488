"""The moves of a group between states, and the curves that follow from them."""

from dataclasses import dataclass

import numpy as np

from crmodels.followup.counts import FollowUp, distinct
from crmodels.followup.outcome import Outcome
from crmodels.kernels.propagation import propagate
from crmodels.numerics.arrays import Floats, Ints, count_until, total_by


@dataclass(frozen=True)
class Occupation:
    """By time and state: the probability and the mean time spent so far, each with its variance."""

    probability: tuple[Floats, Floats]
    time_spent: tuple[Floats, Floats]


class Moves:
    """Some `rows`, sorted by exit, that are in the state `origin` and end in `target`; −1 is no move."""

    def __init__(self, outcome: Outcome, rows: FollowUp, origin: Ints, target: Ints, n_states: int) -> None:
        self.outcome, self.rows, self.origin, self.target, self.n_states = outcome, rows, origin, target, n_states
        self.moves = np.flatnonzero(target >= 0)
        self.steps = distinct(rows.exit[self.moves])

    def at_risk(self, places: Ints) -> Floats:
        """The weight in each state just before ascending places, as states by places."""
        return np.array(
            [self.rows.take(np.flatnonzero(self.origin == k)).at_risk(places) for k in range(self.n_states)]
        )

    def initial(self) -> tuple[Floats, Floats]:
        """The shares of the states among those who enter before the first move, and their covariance."""
        rows = self.rows
        first = rows.starts & (rows.entry < (self.steps[0] if self.steps.size else np.inf))
        weights = total_by(self.origin[first], rows.weights[first], self.n_states)
        shares = weights / weights.sum()
        return shares, (np.diag(shares) - np.outer(shares, shares)) / weights.sum()

    def follow(self, start: Floats, cov: Floats, since: float | None, times: Floats) -> Occupation:
        """From the probabilities `start`, just after the time `since` or else before all, to ascending `times`."""
        outcome, rows = self.outcome, self.rows
        after = -1 if since is None else outcome.reached(np.array([since]))[0]
        steps, moves = self.steps[self.steps > after], self.moves[rows.exit[self.moves] > after]
        clock, step = np.append(since or 0.0, outcome.grid[steps]), count_until(steps, rows.exit[moves]) - 1
        paths = propagate(
            start,
            cov,
            np.diff(clock),
            self.at_risk(steps),
            step,
            self.origin[moves],
            self.target[moves],
            rows.weights[moves],
        )
        reached = count_until(steps, outcome.reached(times))
        p, spent, variance, mixed, spent_variance = paths[:, reached]
        rest = np.maximum(times - clock[reached], 0)[:, None]
        return Occupation((p, variance), (spent + rest * p, spent_variance + rest * (2 * mixed + rest * variance)))
