"""Who is in the risk set at each event time, and with what weight."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, members, total_by
from crmodels.core.censoring import CensoringCurve
from crmodels.core.outcome import Outcome


@dataclass(frozen=True)
class Carried:
    """The rows of one censoring group that stay in the risk set after a competing event at T.

    At a later event time t their weight is G(t−) × `inverse`, where `inverse` is 1 / G(T−).
    `group` lists all the rows of the censoring group.
    """

    rows: Ints
    inverse: Floats
    group: Ints
    censoring: CensoringCurve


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
        Stratum numbers and case weights.
    cengroups : (n,) ndarray, optional
        Censoring group numbers. If given, rows stay on after a competing event, as Fine and Gray define.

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
    carried : list of Carried
        Empty for cause-specific risk sets.
    """

    def __init__(
        self, outcome: Outcome, event: Bools, strata: Ints, weights: Floats, cengroups: Ints | None = None
    ) -> None:
        span = outcome.grid.size
        key = strata * span + outcome.exit
        self.order = order = np.argsort(key)
        key, self.strata, self.weights, self.exit = (key[order], strata[order], weights[order], outcome.exit[order])

        self.events = np.flatnonzero(event[order])
        event_keys, self.event_at = np.unique(key[self.events], return_inverse=True)
        self.stratum, self.rank = np.divmod(event_keys, span)
        self.first = np.diff(self.stratum, prepend=-1) > 0
        self.n_events = total_by(self.event_at, self.weights[self.events])
        self.distinct, self.time_number = np.unique(self.rank, return_inverse=True)

        bounds = np.searchsorted(self.stratum, np.arange(strata.max() + 2))
        self.enter, self.end = bounds[self.strata], bounds[self.strata + 1]
        self.leave = np.searchsorted(event_keys, key, side="right")
        self.late = np.empty(0, dtype=np.intp)
        if outcome.entry is not None:
            enter = np.searchsorted(event_keys, self.strata * span + outcome.entry[order], side="right")
            late = np.flatnonzero((enter > self.enter) & (enter < self.leave))
            self.enter, self.late = enter, late[np.argsort(enter[late])]

        self.carried: list[Carried] = []
        if cengroups is not None:
            censored = outcome.status[order] == 0
            stays = ~censored & ~event[order] & (self.leave < self.end)
            groups = [group for group in members(cengroups[order]) if stays[group].any()]
            self.carried = [self._carry(group, censored[group], group[stays[group]]) for group in groups]

    def _carry(self, group: Ints, censored: Bools, rows: Ints) -> Carried:
        curve = CensoringCurve.estimate(self.exit[group], censored, self.weights[group])
        return Carried(rows, 1 / curve.levels[np.searchsorted(curve.steps, self.exit[rows])], group, curve)

    def curve(self, carried: Carried) -> Floats:
        """G(t−) at every event time. Made on demand: all groups' curves would fill groups × times."""
        return carried.censoring.before(self.distinct)[self.time_number]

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
