"""Who is in the risk set at each event time, and with what weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, TypeAlias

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
    by_band,
    constant,
    count_until,
    is_constant,
    n_codes,
    place,
    stable_order,
    take,
    total_by,
)
from crmodels.numerics.spans import cover


@dataclass(frozen=True)
class Carried:
    """Rows that stay in the risk set after a competing event.

    After a competing event at T the weight is w(t) = G(t−) / G(T−), a time's factor times a row's.
    See "Fine-Gray" in docs/methods.md.

    Attributes
    ----------
    rows : ndarray
        Their positions in the risk sets' order.
    left : ndarray
        The number of the first event time after each one's T.
    inverse : ndarray
        Each one's 1 / G(T−).
    curve : callable
        G(t−), given places on the outcome's grid.
    """

    rows: Ints
    left: Ints
    inverse: Floats
    curve: Callable[[Ints], Floats]


@dataclass(frozen=True)
class Terms:
    """The terms of `width` sums, each over carried rows and event times.

    ``totals(sums)`` gives a slice of the sums' totals for each row, and for each time, as two bands. The sums are
    worked out a band at a time, so that no long table of them all is held.
    """

    width: int
    totals: Callable[[slice], tuple[Floats, Floats]]

    @classmethod
    def of(cls, by_row: Floats, by_time: Floats) -> Self:
        """From whole tables."""
        return cls(by_row.shape[1], lambda sums: (by_row.T[sums], by_time.T[sums]))

    def by_row(self, n_rows: int, work: int) -> Floats:
        """The table of the totals by row. Each sum handles `work` numbers."""

        def fill(sums: slice, out: Floats) -> None:
            out[:], _ = self.totals(sums)

        return by_band(fill, n_rows, self.width, work)


class CarriedTerms(Protocol):
    """What carried rows add to the sums whose influence is wanted, such as the score."""

    def __call__(self, carried: Carried, factor: Floats | None = None) -> Terms:
        """The terms of these rows, each times the `factor` of its event time if one is given."""


Effect: TypeAlias = Callable[[slice, Floats], None]
"""``effect(sums, band)`` adds each row's influence on a slice of the sums to `band`, in the risk sets' order."""


class Weighting:
    """Who is carried, and how their weights were estimated. In cause-specific risk sets no one is.

    The weighting `is_common` if all rows share one censoring curve, or need none.
    """

    def __init__(self, is_common: bool = True) -> None:
        self.carried: list[Carried] = []
        self.is_common = is_common

    def effects(self, terms_of: CarriedTerms) -> list[Effect]:
        """ψ: each row's influence, through the estimated weights, on minus the sum of the carried rows' terms."""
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
    exit, strata, weights : (n,) ndarray
        Each row's last place on the outcome's grid, its stratum and its case weight.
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
        # A stratum and a place on the grid make one key, stratum × n_places + place, which ascends with the rows.
        self._n_places = outcome.grid.size
        self._n_strata = n_codes(strata)
        self._sort_rows(outcome, strata, weights)
        event_keys = self._find_event_times(event.take(self.order))
        self._find_entries(outcome, event_keys)
        self.weighting = Weighting()
        self._last_curve: tuple[Carried | None, Floats] = None, np.empty(0)

    def _sort_rows(self, outcome: Outcome, strata: Ints, weights: Floats) -> None:
        """Put the rows in order of stratum and exit."""
        self.order, self.exit = outcome.by_exit
        if self._n_strata > 1:
            by_stratum = stable_order(strata.take(self.order))
            self.order = self.order.take(by_stratum)
            self.exit = self.exit.take(by_stratum)
        self.strata = take(strata, self.order)
        self.weights = take(weights, self.order)

    def _find_event_times(self, event: Bools) -> Ints:
        """Number the event times, find the one before which each row leaves, and return their keys."""
        self.events = np.flatnonzero(event & (self.weights > 0))
        if not self.events.size:
            raise InputError("There is no event, so there is nothing to fit.")
        stratified = self._n_strata > 1
        exit_keys = self.strata * self._n_places + self.exit if stratified else self.exit
        event_keys = distinct(exit_keys.take(self.events))
        self.leave = count_until(event_keys, exit_keys)
        self.event_at = self.leave.take(self.events) - 1
        self.n_events = total_by(self.event_at, take(self.weights, self.events))

        self.stratum: Ints = event_keys // self._n_places if stratified else constant(0, event_keys.size)
        self.rank: Ints = event_keys % self._n_places if stratified else event_keys
        self.first = run_starts(self.stratum)

        some_weigh_nothing = self.events.size < np.count_nonzero(event)
        if stratified or some_weigh_nothing:
            self.distinct = distinct(self.exit.compress(event))
            self.time_number: Ints = count_until(self.distinct, self.rank) - 1
        else:
            self.distinct = self.rank
            self.time_number = np.arange(event_keys.size)
        return event_keys

    def _find_entries(self, outcome: Outcome, event_keys: Ints) -> None:
        """Find each row's first event time, and the end of its stratum's."""
        stratum_bounds = event_keys.searchsorted(np.arange(self._n_strata + 1) * self._n_places)
        stratum_start = take(stratum_bounds[:-1], self.strata)
        self.end = take(stratum_bounds[1:], self.strata)
        if outcome.entry is None:
            self.enter: Ints = stratum_start
            self.late = np.empty(0, dtype=np.intp)
        else:
            self.enter = count_until(event_keys, self.strata * self._n_places + outcome.entry[self.order])
            self.late = np.flatnonzero((self.enter > stratum_start) & (self.enter < self.leave))

        # A running sum serves for the founding rows, who are at risk from their stratum's first event time. It would
        # have to take the late ones out again, so they are summed over their spans. See "Round-off" in docs/methods.md.
        self._founding = self.enter < self.leave
        self._founding[self.late] = False
        self._row_bounds = self.leave.searchsorted(stratum_bounds, side="right")
        self._late_enter = self.enter.take(self.late)
        self._late_leave = self.leave.take(self.late)

    def sum_at_risk(self, out: Floats, risk: Floats, x: Floats) -> None:
        """Write the sum of risk × x over the rows at risk at each event time, for bands. An empty x is ones."""
        sum_at_risk(out, self.leave, self._founding, self._row_bounds, risk, x)
        if self.late.size:
            values = risk * x if x.size else risk[None]
            for sums, column in zip(out, values, strict=True):
                add_over_spans(sums, self._late_enter, self._late_leave, column.take(self.late))

    def sum_while_at_risk(self, out: Floats, values: Floats) -> None:
        """Write the sum of `values` over the event times at which each row is at risk, for bands."""
        sum_while_at_risk(out, self.leave, self._founding, self.first, values)
        if self.late.size:
            for sums, column in zip(out, values, strict=True):
                sums[self.late] = sum_over_spans(self._late_enter, self._late_leave, column)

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
        last_carried, curve = self._last_curve
        if last_carried is not carried:
            curve = carried.curve(self.distinct).take(self.time_number)
            self._last_curve = carried, curve
        return curve

    def count(self, copies: Floats) -> Ints:
        """The number of events at each event time, when each of the data's rows stands for `copies` subjects."""
        event_copies = take(copies, self.order.take(self.events))
        return np.rint(total_by(self.event_at, event_copies)).astype(np.intp)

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
        # An era starts at each event time that shares no row with the one before.
        n_shared = cover(self.enter[at_risk] + 1, self.leave[at_risk], np.ones(at_risk.sum()), self.rank.size)
        time_eras = np.cumsum(n_shared == 0) - 1
        row_eras = time_eras.take(np.maximum(self.leave - 1, 0))
        return row_eras, time_eras

    def typical_rows(self, count: int = 7) -> Ints:
        """For each era, a few rows spread evenly over those in its risk sets, as an (eras, count) table."""
        active = np.flatnonzero(~self.idle)
        row_eras, _ = self.eras
        era_bounds = count_until(row_eras, np.arange(-1, row_eras[-1] + 1))
        bounds = active.searchsorted(era_bounds)
        within_era = (bounds[1:] - bounds[:-1])[:, None] * (np.arange(count) + 0.5) / count
        picks = bounds[:-1, None] + within_era.astype(np.intp)
        return active[np.minimum(picks, active.size - 1)]

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Put sorted rows back in the data's order."""
        return values if is_constant(values) else place(values, self.order)
