"""Who was followed when, and how it ended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from crmodels.followup.counts import distinct
from crmodels.kernels.ranks import join_times, settle
from crmodels.numerics.arrays import Bools, Floats, Ints, n_codes, place, sort, stable_order, take

Label: TypeAlias = Any  # as in crmodels.aliases, which this layer may not import, since it brings in pandas

ROUND_OFF = 1e-11


def slack(times: Floats, scale: float) -> Floats:
    """How far another time may lie from `times` and be the same time: 1e-11 × max(t, `scale`).

    `scale` is the data's median time. See "Times" in docs/methods.md.
    """
    finite_times = np.nan_to_num(times, posinf=0.0, neginf=0.0)
    return ROUND_OFF * np.maximum(np.abs(finite_times), scale)


def steps_until(steps: Floats, times: Floats, scale: float) -> Ints:
    """The number of sorted `steps` at or before each time, allowing for round-off."""
    return np.searchsorted(steps, times + slack(times, scale), side="right")


def beyond(horizon: Floats, times: Floats, scale: float) -> Bools:
    """Which times lie after `horizon`, allowing for round-off."""
    return times - slack(times, scale) > horizon


@dataclass(frozen=True)
class Outcome:
    """Follow-up on a grid of distinct times, so that all later comparisons are between integers.

    Attributes
    ----------
    grid : (m,) ndarray
        The distinct times, ascending.
    exit : (n,) ndarray
        Where on the grid each row ends.
    entry : (n,) ndarray or None
        Where it starts; the row is at risk on (entry, exit]. None without delayed entry.
    status : (n,) ndarray
        0 for censored, k for ``causes[k - 1]``.
    causes : list
        The user's labels.
    scale : float
        The median time, which sets the size of round-off.
    """

    grid: Floats
    exit: Ints
    entry: Ints | None
    status: Ints
    causes: list[Label]
    scale: float

    @classmethod
    def from_times(cls, exit: Floats, entry: Floats | None, status: Ints, causes: list[Label]) -> "Outcome":
        """Sort the times, and join those that differ by round-off alone."""
        n_rows = exit.size
        times = exit if entry is None else np.concatenate([exit, entry])
        ordered, order = sort(times)
        ordered_exits = ordered if entry is None else ordered[order < n_rows]
        median = float(ordered_exits[(n_rows - 1) // 2] + ordered_exits[n_rows // 2]) / 2

        grid, ordered_places = join_times(ordered, ROUND_OFF, median)
        places = place(ordered_places, order)
        entry_places = None if entry is None else places[n_rows:]
        outcome = cls(grid, places[:n_rows], entry_places, status, causes, median)

        # Once joined times are back in the data's order, this sort is `by_exit`. To fill its cache saves another.
        if entry is None and settle(ordered, order):
            vars(outcome)["by_exit"] = order, ordered_places
        return outcome

    @cached_property
    def by_exit(self) -> tuple[Ints, Ints]:
        """The rows by exit time, and then in the data's order; and their exits."""
        order = stable_order(self.exit)
        return order, self.exit.take(order)

    @property
    def time(self) -> Floats:
        """Each row's exit time."""
        return self.grid[self.exit]

    def take(self, rows: Ints) -> "Outcome":
        """Some of the rows, on the same grid."""
        entry = None if self.entry is None else self.entry[rows]
        return replace(self, exit=self.exit[rows], entry=entry, status=self.status[rows])

    def reached(self, times: Floats) -> Ints:
        """The last place on the grid at or before each time."""
        return steps_until(self.grid, times, self.scale) - 1

    def ahead(self, times: Floats) -> Ints:
        """The first place on the grid at or after each time."""
        return np.searchsorted(self.grid, times - slack(times, self.scale))

    def statuses(self, causes: list[Label]) -> list[int]:
        """The values of `status` that stand for `causes`."""
        return [self.causes.index(cause) + 1 for cause in causes]

    def failed(self, causes: list[Label]) -> Bools:
        """Which rows end in one of `causes`."""
        by_status = np.array([False] + [cause in causes for cause in self.causes])
        return by_status.take(self.status)

    def event_times(self, causes: list[Label]) -> Floats:
        """The distinct times of the events of `causes`."""
        key = tuple(self.statuses(causes))
        if key not in self._event_times:
            order, exits = self.by_exit
            failed = self.failed(causes).take(order)
            event_places = distinct(exits.compress(failed))
            self._event_times[key] = self.grid.take(event_places)
        return self._event_times[key]

    @cached_property
    def _event_times(self) -> dict[tuple[int, ...], Floats]:
        """The answers of `event_times` so far, by statuses."""
        return {}

    def horizons(self, groups: Ints, lost: Bools | None = None) -> Floats:
        """Up to when each group's curves are known: its last time, or for ever if everyone has had an event.

        A product-limit curve is complete once those at risk last have all failed. A model's curve is not: for that,
        pass which rows are `lost` to censoring.
        """
        last_exit = last_exits(self.exit, groups)
        if lost is None:
            lost = (self.exit == take(last_exit, groups)) & (self.status == 0)
        incomplete = np.zeros(last_exit.size, dtype=bool)
        incomplete[take(groups, np.flatnonzero(lost))] = True
        return np.where(incomplete, self.grid[last_exit], np.inf)


def last_exits(exit: Ints, groups: Ints) -> Ints:
    """The last of the places `exit` in each group."""
    last = np.zeros(n_codes(groups), dtype=np.intp)
    if last.size > 1:
        np.maximum.at(last, groups, exit)
    else:  # much faster
        last[0] = exit.max()
    return last
