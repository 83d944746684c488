"""Who is in the risk set at each event time, and with what weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crmodels.exceptions import InputError
from crmodels.followup.counts import distinct, run_starts
from crmodels.followup.outcome import Outcome
from crmodels.kernels.scans import sum_at_risk, sum_while_at_risk
from crmodels.kernels.sparse_table import add_over_spans, sum_over_spans
from crmodels.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    by_column,
    constant,
    count_until,
    is_constant,
    n_codes,
    stable_order,
    take,
    total_by,
)
from crmodels.numerics.spans import cover


@dataclass(frozen=True)
class Carried:
    """Rows that stay in the risk set after a competing event.

    From the event time at which they `left`, their weight is `inverse` times `curve` of the time's place on the grid:
    G(t−) / G(T−).
    """

    rows: Ints
    left: Ints
    inverse: Floats
    curve: Callable[[Ints], Floats]


@dataclass(frozen=True)
class Terms:
    """Several sums over carried rows and event times. `totals(a)` splits the a-th by row, and by time."""

    width: int
    totals: Callable[[int], tuple[Floats, Floats]]

    @classmethod
    def of(cls, by_row: Floats, by_time: Floats) -> "Terms":
        """From whole tables."""
        return cls(by_row.shape[1], lambda a: (by_row[:, a], by_time[:, a]))

    def by_row(self, n_rows: int) -> Floats:
        """The table of the totals by row."""
        return by_column(lambda a, out: np.copyto(out, self.totals(a)[0]), n_rows, self.width)


# The terms of some carried rows, each times an optional factor for its event time.
Totals = Callable[..., Terms]
# Adds something to the a-th column of a table that has a line for each row.
Effect = Callable[[int, Floats], Any]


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
        The rows that enter after their stratum's first event time.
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
        span, n_strata = outcome.grid.size, n_codes(strata)
        order, self.exit = outcome.by_exit
        if n_strata > 1:
            by_stratum = stable_order(strata.take(order))
            order, self.exit = order.take(by_stratum), self.exit.take(by_stratum)
        self.order, self.strata, self.weights = order, take(strata, order), take(weights, order)
        key = self.exit if n_strata == 1 else self.strata * span + self.exit

        event = event.take(order)
        self.events = np.flatnonzero(event & (self.weights > 0))
        if not self.events.size:
            raise InputError("There is no event, so there is nothing to fit.")
        keys = distinct(key.take(self.events))
        self.leave = count_until(keys, key)
        self.event_at = self.leave.take(self.events) - 1
        self.stratum: Ints = constant(0, keys.size) if n_strata == 1 else keys // span
        self.rank: Ints = keys if n_strata == 1 else keys % span
        self.first = run_starts(self.stratum)
        self.n_events = total_by(self.event_at, take(self.weights, self.events))
        self.distinct = self.rank
        self.time_number: Ints = np.arange(keys.size)
        if n_strata > 1 or self.events.size < np.count_nonzero(event):
            self.distinct = distinct(self.exit.compress(event))
            self.time_number = count_until(self.distinct, self.rank) - 1

        bounds = keys.searchsorted(np.arange(n_strata + 1) * span)
        self.enter: Ints = take(bounds[:-1], self.strata)
        self.end = take(bounds[1:], self.strata)
        self.late = np.empty(0, dtype=np.intp)
        if outcome.entry is not None:
            enter = count_until(keys, self.strata * span + outcome.entry[order])
            self.late = np.flatnonzero((enter > self.enter) & (enter < self.leave))
            self.enter = enter
        self._founding = self.enter < self.leave
        self._founding[self.late] = False
        self._late_spans = self.enter.take(self.late), self.leave.take(self.late)
        self.weighting = Weighting()
        self._curve: tuple[Carried | None, Floats] = None, np.empty(0)

    def sum_at_risk(self, out: Floats, risk: Floats, x: Floats) -> None:
        """Write the sum of risk × x over the rows at risk at each event time. An empty x stands for ones."""
        sum_at_risk(out, self.leave, self._founding, self.first, risk, x)
        if self.late.size:
            values = risk * x if x.size else risk
            add_over_spans(out, *self._late_spans, values.take(self.late))

    def sum_while_at_risk(self, out: Floats, values: Floats) -> None:
        """Write the sum of `values` over the event times at which each row is at risk."""
        sum_while_at_risk(out, self.leave, self._founding, self.first, values)
        if self.late.size:
            out[self.late] = sum_over_spans(*self._late_spans, values)

    @property
    def carried(self) -> list[Carried]:
        """The rows that stay on after a competing event."""
        return self.weighting.carried

    def competing(self, status: Ints) -> Bools:
        """Which rows end in another kind of event, before their stratum's last event time."""
        stays = (status.take(self.order) > 0) & (self.leave < self.end) & (self.weights > 0)
        stays[self.events] = False
        return stays

    def curve(self, carried: Carried) -> Floats:
        """G(t−) at every event time. Only the last is kept: all groups' curves would fill groups × times."""
        if (kept := self._curve)[0] is not carried:
            kept = self._curve = carried, carried.curve(self.distinct).take(self.time_number)
        return kept[1]

    def count(self, copies: Floats) -> Ints:
        """The number of events at each event time, when each of the data's rows stands for `copies` subjects."""
        return np.rint(total_by(self.event_at, take(copies, self.order.take(self.events)))).astype(np.intp)

    @cached_property
    def idle(self) -> Bools:
        """Which rows are in no risk set."""
        idle = self.enter >= self.leave
        for carried in self.carried:
            idle[carried.rows] = False
        return idle

    @cached_property
    def eras(self) -> tuple[Ints, Ints]:
        """The era of each row and of each event time. Eras share no row, so each can have its own centre.

        A stratum is one era, unless its risk set is renewed as a whole, as when all rows are split by year.
        """
        if self.carried or not self.late.size:
            return self.strata, self.stratum
        at_risk = self.enter < self.leave
        linked = cover(self.enter[at_risk] + 1, self.leave[at_risk], np.ones(at_risk.sum()), self.rank.size) > 0
        era = np.cumsum(~linked) - 1
        return era.take(np.maximum(self.leave - 1, 0)), era

    def typical_rows(self, count: int = 7) -> Ints:
        """For each era, a few rows spread over those in its risk sets."""
        rows, eras = np.flatnonzero(~self.idle), self.eras[0]
        bounds = rows.searchsorted(count_until(eras, np.arange(-1, eras[-1] + 1)))
        picks = bounds[:-1, None] + (np.diff(bounds)[:, None] * (np.arange(count) + 0.5) / count).astype(np.intp)
        return rows[np.minimum(picks, rows.size - 1)]

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Put sorted rows back in the data's order."""
        if is_constant(values):
            return values
        out = np.empty_like(values)
        out[self.order] = values
        return out
