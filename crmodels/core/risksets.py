"""Who is in the risk set at each event time, and with what weight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, total_by
from crmodels.core.counts import distinct
from crmodels.core.outcome import Outcome
from crmodels.exceptions import InputError


@dataclass(frozen=True)
class Carried:
    """Rows that stay in the risk set after a competing event.

    At a later event time their weight is `inverse` times `curve` of the time's place on the grid: G(t−) / G(T−).
    """

    rows: Ints
    inverse: Floats
    curve: Callable[[Ints], Floats]


# Some terms of the carried rows, each times an optional factor for its event time: their totals by row and by time.
Totals = Callable[..., tuple[Floats, Floats]]
# Adds something to a table that has a line for each row.
Effect = Callable[[Floats], Any]


class Weighting:
    """Who is carried, and how their weights were estimated. In cause-specific risk sets no one is."""

    def __init__(self) -> None:
        self.carried: list[Carried] = []

    def effects(self, totals: Totals) -> list[Effect]:
        """Each row's influence, through the estimated weights, on minus the sum of the terms that `totals` gives."""
        return []


class RiskSets:
    """The risk sets of one kind of event: cause-specific, or for the subdistribution hazard.

    Rows are sorted by stratum and exit time, and event times are numbered in the same order.

    Parameters
    ----------
    outcome : Outcome
        Follow-up, in the data's order like the other arguments.
    event : (n,) ndarray
        Which rows end in the event of interest.
    strata, weights : (n,) ndarray
        Stratum numbers and case weights. An event of weight zero, as in a bootstrap, makes no event time.

    Attributes
    ----------
    order : (n,) ndarray
        The data's row at each sorted position.
    enter, leave, end : (n,) ndarray
        A row is at risk at event times ``enter <= j < leave``, and may be carried until its stratum's `end`.
    late : ndarray
        The rows that enter after their stratum's first event time, sorted by `enter`.
    events, event_at : ndarray
        The rows that have the event, and its event time's number.
    rank, stratum, first, n_events : (J,) ndarray
        For each event time: its place on the outcome's grid, its stratum, whether it is the first there,
        and the weight of its events.
    distinct, time_number : ndarray
        The places on the grid that have an event in any stratum, and which of these each event time is.
    weighting : Weighting
        Set it to keep rows on after a competing event, as Fine and Gray define.
    """

    def __init__(self, outcome: Outcome, event: Bools, strata: Ints, weights: Floats) -> None:
        span = outcome.grid.size
        key = strata * span + outcome.exit
        self.order = order = np.argsort(key)
        key, self.strata, self.weights, self.exit = (key[order], strata[order], weights[order], outcome.exit[order])

        self.events = np.flatnonzero(event[order] & (self.weights > 0))
        if not self.events.size:
            raise InputError("There is no event, so there is nothing to fit.")
        event_keys, self.event_at = np.unique(key[self.events], return_inverse=True)
        self.stratum, self.rank = np.divmod(event_keys, span)
        self.first = np.diff(self.stratum, prepend=-1) > 0
        self.n_events = total_by(self.event_at, self.weights[self.events])
        self.distinct = distinct(outcome.exit[event])
        self.time_number = np.searchsorted(self.distinct, self.rank)

        bounds = np.searchsorted(self.stratum, np.arange(strata.max() + 2))
        self.enter, self.end = bounds[self.strata], bounds[self.strata + 1]
        self.leave = np.searchsorted(event_keys, key, side="right")
        self.late = np.empty(0, dtype=np.intp)
        if outcome.entry is not None:
            enter = np.searchsorted(event_keys, self.strata * span + outcome.entry[order], side="right")
            late = np.flatnonzero((enter > self.enter) & (enter < self.leave))
            self.enter, self.late = enter, late[np.argsort(enter[late])]

        self.weighting = Weighting()

    @property
    def carried(self) -> list[Carried]:
        """The rows that stay on after a competing event."""
        return self.weighting.carried

    def competing(self, status: Ints) -> Bools:
        """Which rows end in another kind of event, before their stratum's last event time."""
        stays = (status[self.order] > 0) & (self.leave < self.end) & (self.weights > 0)
        stays[self.events] = False
        return stays

    def curve(self, carried: Carried) -> Floats:
        """G(t−) at every event time. Made on demand: all groups' curves would fill groups × times."""
        return carried.curve(self.distinct)[self.time_number]

    def count(self, copies: Floats) -> Ints:
        """The number of events at each event time, when each of the data's rows stands for `copies` subjects."""
        return np.rint(total_by(self.event_at, copies[self.order[self.events]])).astype(np.intp)

    def idle(self) -> Bools:
        """Which rows are in no risk set."""
        idle = self.enter >= self.leave
        for carried in self.carried:
            idle[carried.rows] = False
        return idle

    def typical_rows(self, count: int = 7) -> Ints:
        """For each stratum, a few rows spread over those in its risk sets."""
        rows = np.flatnonzero(~self.idle())
        bounds = np.searchsorted(self.strata[rows], np.arange(self.strata[-1] + 2))
        picks = bounds[:-1, None] + (np.diff(bounds)[:, None] * (np.arange(count) + 0.5) / count).astype(np.intp)
        return rows[np.minimum(picks, rows.size - 1)]

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Put sorted rows back in the data's order."""
        out = np.empty_like(values)
        out[self.order] = values
        return out
