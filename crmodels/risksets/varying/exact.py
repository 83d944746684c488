"""Moments of covariates that vary with time, by visiting every row at every event time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.kernels.tiles import tile_risk
from crmodels.numerics.arrays import BLOCK, Bools, Floats, Ints, chunks, gram
from crmodels.progress import track
from crmodels.risksets.moments import Moments, middle
from crmodels.risksets.sets import Carried, RiskSets, Terms

MIN_TILE_TIMES = 32

Among: TypeAlias = list[Carried | None]
"""Whom a sum is over: groups of carried rows, and None for the rows at risk."""


def times_per_tile(n_rows: int) -> int:
    """How many event times are taken together when so many rows are visited."""
    return max(MIN_TILE_TIMES, BLOCK // 4 // n_rows)


@dataclass(frozen=True)
class Tile:
    """A few event times by some rows: w r as (times, rows), and the varying columns as (columns, times, rows)."""

    times: slice
    rows: Ints
    risk: Floats
    varying: Floats


@dataclass(frozen=True)
class Stays:
    """Some rows, in order of `stop`, that are in the risk set at the event times ``start <= j < stop``."""

    rows: Ints
    start: Ints
    stop: Ints

    def blocks(self, n_columns: int) -> Iterator[tuple[slice, Ints]]:
        """Runs of event times with the positions of rows that meet them, few enough for the processor's cache."""
        n_times = times_per_tile(self.rows.size)
        # The earliest start from each row on ascends, as the stops do. Searching both passes over other strata.
        earliest = np.minimum.accumulate(self.start[::-1])[::-1]
        for first in track(range(self.start.min(), self.stop.max(), n_times), "block of times"):
            times = slice(first, first + n_times)
            low = self.stop.searchsorted(times.start, side="right")
            high = earliest.searchsorted(times.stop)
            present = low + np.flatnonzero(self.start[low:high] < times.stop)
            for chunk in chunks(present.size, n_times * n_columns):
                yield times, present[chunk]


class ExactMoments(Moments):
    """The sums of `Moments` for any function of time: rows × event times of work, a tile of memory.

    See "Effects that change with time" in docs/methods.md.

    Attributes
    ----------
    time_center : (J, varying columns) ndarray
        What is subtracted from the varying columns at each event time, which the baseline absorbs.
    everyone : Among
        The rows at risk, and every group of the carried.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        super().__init__(sets, covariates)
        self.covariates = covariates
        self.everyone: Among = [None, *sets.carried]
        self._fixed = np.ones(len(covariates.columns))  # 1 for the columns that do not vary, and 0 for the others
        self._fixed[self.varying] = 0.0
        self._center[:, self.varying] = 0.0
        self.time_center = np.ascontiguousarray(self._varying_medians().T)
        varying_at_event = covariates.varying_at(sets.order[sets.events], sets.time_number[sets.event_at])
        self.at_event[:, self.varying] = varying_at_event.T - self.time_center[sets.event_at]

    def _varying_medians(self) -> Floats:
        """The median of each varying column over its era's typical rows, as (columns, event times)."""
        sets, covariates = self.sets, self.covariates
        typical = sets.order[sets.typical_rows()]
        if covariates.arguments:
            values = covariates.varying_at(typical[self.era], sets.time_number[:, None])
            # A user's function need not be finite for a row that is not at risk.
            return middle(np.nan_to_num(values, posinf=0, neginf=0))

        # In a column s × g(t), the row with the median s has the median at all times.
        any_row = typical[0, :1]
        medians = []
        for column, function in covariates.time_functions.items():
            by_era = middle(covariates.columns[column][typical])
            medians.append(by_era[self.era] * function(any_row, sets.time_number))
        return np.array(medians)

    def center(self) -> Floats:
        """See `Moments.center`."""
        center = super().center()
        center[:, self.varying] = self.time_center
        return center

    def shift(self, params: Floats) -> Floats:
        """See `Moments.shift`."""
        return super().shift(params) + np.einsum("ja,a->j", self.time_center, params[self.varying])

    def center_squares(self) -> Floats:
        """See `Moments.center_squares`."""
        squares = super().center_squares()
        squares[self.varying] = np.einsum("j,ja->a", self.sets.n_events, self.time_center**2)
        return squares

    def sums(self, params: Floats) -> Floats:
        """See `Moments.sums`."""
        return self.sums_among(params, self.everyone, 1 + params.size)

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """See `Moments.exposure`."""
        return self.exposure_among(params, self.everyone, values)

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """See `Moments.compensator`."""
        return self.compensator_among(params, self.everyone, hazards)

    def carried_compensator(self, params: Floats, hazards: Floats, carried: Carried) -> Terms:
        """See `Moments.carried_compensator`."""
        by_row = self._weighted_rows(self.compensator_among(params, [carried], hazards), carried)
        sums = self.sums_among(params, [carried], 1 + params.size)
        by_time = sums[:, 1:] * hazards[:, :1] - sums[:, :1] * hazards[:, 1:]  # S₁ dΛ − S₀ x̄ dΛ
        return Terms.of(by_row, by_time)

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> Terms:
        """See `Moments.carried_exposure`."""
        by_row = self._weighted_rows(self.exposure_among(params, [carried], values), carried)
        total_risk = self.sums_among(params, [carried], 1)
        return Terms.of(by_row, np.multiply(total_risk, values, order="F"))

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`. Its blocks are fixed by fixed columns, fixed by varying, and varying by varying."""
        n_columns, n_varying = params.size, len(self.varying)
        exposure = np.zeros(len(self.exog))
        mixed_block = np.zeros((n_columns, n_varying))
        varying_block = np.zeros((n_varying, n_varying))
        for tile in self._tiles(params, self.everyone):
            expected = tile.risk * hazard[tile.times, None] * self.sets.weights[tile.rows]
            weighted = tile.varying * expected
            exposure[tile.rows] += expected.sum(axis=0)
            mixed_block += (weighted.sum(axis=1) @ self.exog[tile.rows]).T * self._fixed[:, None]
            varying_block += np.einsum("aji,bji->ab", weighted, tile.varying)

        if exposure.any():
            second = gram(self.exog, exposure) * np.outer(self._fixed, self._fixed)
        else:  # no row was visited, so spare the pass over them
            second = np.zeros((n_columns, n_columns))
        second[:, self.varying] += mixed_block
        second[self.varying, :] += mixed_block.T
        second[np.ix_(self.varying, self.varying)] += varying_block
        return second

    def visited(self, params: Floats) -> Bools:
        """Which rows are visited at every event time. A subclass may sum the others in its own way."""
        return np.ones(len(self.exog), dtype=bool)

    def sums_among(self, params: Floats, among: Among, width: int) -> Floats:
        """`sums` over some of the rows, in `width` columns: 1 for S₀ alone, or 1 + p and any that a subclass fills."""
        sums = np.zeros((self.sets.rank.size, width), order="F")
        for tile in self._tiles(params, among):
            risk = tile.risk * self.sets.weights[tile.rows]
            sums[tile.times, 0] += risk.sum(axis=1)
            if width > 1:
                s1 = risk @ self.exog[tile.rows]
                s1[:, self.varying] = np.einsum("ji,aji->ja", risk, tile.varying)
                sums[tile.times, 1 : 1 + params.size] += s1
        return sums

    def exposure_among(self, params: Floats, among: Among, values: Floats) -> Floats:
        """`exposure`, over some of the rows."""
        total = np.zeros((len(self.exog), values.shape[1]), order="F")
        for tile in self._tiles(params, among):
            total[tile.rows] += tile.risk.T @ values[tile.times]
        return total

    def compensator_among(self, params: Floats, among: Among, hazards: Floats) -> Floats:
        """`compensator`, over some of the rows: Σ w r x dΛ − Σ w r x̄ dΛ."""
        total = np.zeros(self.exog.shape, order="F")
        for tile in self._tiles(params, among):
            expected = tile.risk * hazards[tile.times, :1]
            of_x = self.exog[tile.rows] * expected.sum(axis=0)[:, None]
            of_x[:, self.varying] = np.einsum("ji,aji->ia", expected, tile.varying)
            of_mean = tile.risk.T @ hazards[tile.times, 1:]
            total[tile.rows] += of_x - of_mean
        return total

    def _weighted_rows(self, table: Floats, carried: Carried) -> Floats:
        """The carried rows of a table, times their case weights, held by columns."""
        return (table.T.take(carried.rows, axis=1) * self.sets.weights[carried.rows]).T

    def _tiles(self, params: Floats, among: Among) -> Iterator[Tile]:
        """Tiles that cover the visited rows, at every event time at which they count."""
        sets = self.sets
        visited = self.visited(params)
        if not visited.any():
            return
        for carried in among:
            if carried is None:
                rows: Ints = np.flatnonzero(visited)
                stays = Stays(rows, sets.enter[rows], sets.leave[rows])
            else:
                chosen = np.flatnonzero(visited[carried.rows])
                rows = carried.rows[chosen]
                stays = Stays(rows, sets.leave[rows], sets.end[rows])
            if not rows.size:
                continue
            fixed_linear = np.einsum("ia,a->i", self.exog[rows], params * self._fixed) + self.offset[rows]
            for times, block in stays.blocks(len(self.varying)):
                varying = self.covariates.varying_at(sets.order[rows[block]], sets.time_number[times, None])
                risk = tile_risk(
                    times.start,
                    stays.start[block],
                    stays.stop[block],
                    fixed_linear[block],
                    varying,
                    self.time_center,
                    params[self.varying],
                )
                if carried is not None:
                    risk *= np.outer(sets.curve(carried)[times], carried.inverse[chosen[block]])
                yield Tile(times, rows[block], risk, varying)
