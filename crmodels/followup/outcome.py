"""Who was followed when, and how it ended."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crmodels.followup.counts import distinct
from crmodels.kernels.ranks import join_times, settle
from crmodels.numerics.arrays import Bools, Floats, Ints, n_codes, sort, stable_order, take

ROUND_OFF = 1e-11


def slack(times: Floats, scale: float) -> Floats:
    """How far another time may lie from `times` and be the same time. `scale` is the data's median time."""
    return ROUND_OFF * np.maximum(np.abs(np.nan_to_num(times, posinf=0.0, neginf=0.0)), scale)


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
    causes: list[Any]
    scale: float

    @classmethod
    def from_times(cls, exit: Floats, entry: Floats | None, status: Ints, causes: list[Any]) -> "Outcome":
        """Sort the times, and join those that differ by round-off alone."""
        times = exit if entry is None else np.concatenate([exit, entry])
        (ordered, order), n = sort(times), exit.size
        exits = ordered if entry is None else ordered[order < n]
        scale = float(exits[(n - 1) // 2] + exits[n // 2]) / 2
        grid, places = join_times(ordered, ROUND_OFF, scale)
        rank = np.empty_like(places)
        rank[order] = places
        outcome = cls(grid, rank[:n], None if entry is None else rank[n:], status, causes, scale)
        if entry is None and settle(ordered, order):
            vars(outcome)["by_exit"] = order, places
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

    def reached(self, times: Floats) -> Ints:
        """The last place on the grid at or before each time."""
        return steps_until(self.grid, times, self.scale) - 1

    def ahead(self, times: Floats) -> Ints:
        """The first place on the grid at or after each time."""
        return np.searchsorted(self.grid, times - slack(times, self.scale))

    def statuses(self, causes: list[Any]) -> list[int]:
        """The values of `status` that stand for `causes`."""
        return [self.causes.index(cause) + 1 for cause in causes]

    def failed(self, causes: list[Any]) -> Bools:
        """Which rows end in one of `causes`."""
        return np.array([False] + [cause in causes for cause in self.causes]).take(self.status)

    def event_times(self, causes: list[Any]) -> Floats:
        """The distinct times of the events of `causes`."""
        key = tuple(self.statuses(causes))
        if key not in self._event_times:
            order, exits = self.by_exit
            self._event_times[key] = self.grid.take(distinct(exits.compress(self.failed(causes).take(order))))
        return self._event_times[key]

    @cached_property
    def _event_times(self) -> dict[tuple[int, ...], Floats]:
        return {}

    def horizons(self, groups: Ints, lost: Bools | None = None) -> Floats:
        """Up to when each group's curves are known: its last time, or for ever if everyone has had an event.

        A product-limit curve is complete once those at risk last have all failed. A model's curve is not: for that,
        pass which rows are `lost` to censoring.
        """
        last = np.zeros(n_codes(groups), dtype=np.intp)
        if last.size > 1:
            np.maximum.at(last, groups, self.exit)
        else:
            last[0] = self.exit.max()
        lost = (self.exit == take(last, groups)) & (self.status == 0) if lost is None else lost
        open_ended = np.zeros(last.size, dtype=bool)
        open_ended[take(groups, np.flatnonzero(lost))] = True
        return np.where(open_ended, self.grid[last], np.inf)
