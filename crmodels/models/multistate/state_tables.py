"""The long tables of multi-state curves, and the times at which a curve is unknown."""

from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from crmodels.aliases import Label, Times
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError
from crmodels.followup.outcome import beyond
from crmodels.models.multistate.moves import Moves, Occupation
from crmodels.numerics.arrays import Bools, Floats, Ints, check_size
from crmodels.prediction.results import limits
from crmodels.report.arguments import critical_value, read_times
from crmodels.report.long_tables import long_table

Quantity: TypeAlias = Literal["probability", "time_spent"]
Columns: TypeAlias = dict[str, np.ndarray | Label]

N_COLUMNS = 9  # of the widest table


@dataclass(frozen=True)
class TableRequest:
    """What a table is to show. `times` are ascending, or None for each group's own."""

    quantity: Quantity
    times: Floats | None
    z: float
    conf_type: str
    extend: bool

    @classmethod
    def read(cls, quantity: Quantity, times: Times | None, alpha: float, conf_type: str, extend: bool) -> Self:
        """From the arguments of `MultiStateResults.occupation`."""
        z = critical_value(alpha)
        ascending = None if times is None else np.sort(read_times(times))
        return cls(quantity, ascending, z, conf_type, extend)


class StateTables:
    """The tables of a cohort whose rows are in the state `origin` and end in `target`; −1 is no move."""

    def __init__(self, cohort: Cohort, states: list[Label], origin: Ints, target: Ints) -> None:
        self.outcome = cohort.sample.outcome
        self.groups = cohort.groups.labels
        self.states = states
        self.transient = np.unique(origin)  # the states in which anyone is followed
        self.by_group = [
            Moves(self.outcome, rows, origin[rows.rows], target[rows.rows], len(states)) for rows in cohort.by_group
        ]

    def from_start(self, request: TableRequest) -> pd.DataFrame:
        """The curves from time 0, by group and state."""
        self._check_size(request, n_origins=1)
        blocks: list[Columns] = []
        for group, moves in zip(self.groups, self.by_group, strict=True):
            times = self._times(request, moves, since=0.0)
            n_risk = self._n_risk(moves, times)
            occupation = moves.from_start(times)
            unknown = self._past_follow_up(request, moves, occupation, times)
            for state, label in enumerate(self.states):
                estimates = _estimates(request, occupation, state, times, unknown)
                blocks.append({"group": group, "state": label, **estimates, "n_risk": n_risk[state]})
        return long_table(blocks)

    def from_each_state(self, since: float, request: TableRequest) -> pd.DataFrame:
        """The curves from the time `since`, by group, the state at that time, and the later state."""
        if request.times is not None and beyond(request.times, np.array(since), self.outcome.scale).any():
            raise InputError(f"times cannot be before since={since:g}.")
        self._check_size(request, n_origins=self.transient.size)
        blocks: list[Columns] = []
        for group, moves in zip(self.groups, self.by_group, strict=True):
            times = self._times(request, moves, since)
            n_risk = self._n_risk(moves, times)
            for origin in self.transient:
                occupation = moves.from_state(origin, since, times)
                unknown = self._past_follow_up(request, moves, occupation, times)
                unknown |= self._past_follow_up_in(origin, since, request, moves, occupation, times)
                labels = {"group": group, "origin": self.states[origin]}
                for state, label in enumerate(self.states):
                    estimates = _estimates(request, occupation, state, times, unknown)
                    blocks.append({**labels, "state": label, **estimates, "n_risk": n_risk[state]})
        return long_table(blocks)

    def _check_size(self, request: TableRequest, n_origins: int) -> None:
        n_times = self.outcome.grid.size if request.times is None else request.times.size * len(self.groups)
        check_size(n_times * len(self.states), N_COLUMNS * n_origins, "The table", "Pass fewer times=.")

    def _times(self, request: TableRequest, moves: Moves, since: float) -> Floats:
        """Those asked for; or else the group's times of moves and censorings, from `since` on."""
        if request.times is not None:
            return request.times
        observed = self.outcome.grid[moves.rows.steps]
        return observed[observed.searchsorted(since) :]

    def _n_risk(self, moves: Moves, times: Floats) -> Ints:
        """The number in each state just before each time."""
        return np.rint(moves.at_risk(self.outcome.ahead(times))).astype(np.int64)

    def _past_follow_up(self, request: TableRequest, moves: Moves, occupation: Occupation, times: Floats) -> Bools:
        """The times after the group's follow-up ends, unless all have been absorbed by then."""
        all_absorbed = not occupation.final[self.transient].any()
        if request.extend or all_absorbed:
            return np.zeros(times.size, dtype=bool)
        return beyond(np.array(moves.end), times, self.outcome.scale)

    def _past_follow_up_in(
        self, origin: int, since: float, request: TableRequest, moves: Moves, occupation: Occupation, times: Floats
    ) -> Bools:
        """The times after the last is followed in `origin`, unless all have left it; or all, if that is by `since`."""
        last_seen = moves.last_seen_in(origin)
        if last_seen <= since:
            return np.ones(times.size, dtype=bool)
        some_remain = occupation.final[origin] > 0
        if request.extend or not some_remain:
            return np.zeros(times.size, dtype=bool)
        return beyond(np.array(last_seen), times, self.outcome.scale)


def _estimates(request: TableRequest, occupation: Occupation, state: int, times: Floats, unknown: Bools) -> Columns:
    """One state's estimates and intervals, none of which may exceed what is possible."""
    ceiling: Floats | float
    if request.quantity == "probability":
        curves, ceiling, interval_as_for = occupation.probability, 1.0, "cif"
    else:
        curves, ceiling, interval_as_for = occupation.time_spent, times, "time_lost"
    estimate = np.where(unknown, np.nan, np.minimum(curves.estimate[:, state], ceiling))
    variance = np.maximum(curves.variance[:, state], 0)
    se = np.where(np.isnan(estimate), np.nan, np.sqrt(variance))
    lower, upper = limits(interval_as_for, estimate, se, request.z, request.conf_type)
    return {"time": times, "estimate": estimate, "se": se, "lower": lower, "upper": np.minimum(upper, ceiling)}
