"""Moments of covariates that vary with time, by visiting every row at every event time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crmodels.core.arrays import Floats, Ints, chunks, gram
from crmodels.core.covariates import Covariates
from crmodels.core.moments import Moments, centered
from crmodels.core.risksets import Carried, RiskSets
from crmodels.kernels.risksets import tile_risk
from crmodels.kernels.tables import add_rows

TILE_TIMES = 32


@dataclass(frozen=True)
class Tile:
    """A few event times by some rows: w r as (times, rows), and the varying columns over the same."""

    times: slice
    rows: Ints
    risk: Floats
    varying: Floats


class ExactMoments(Moments):
    """The sums of `Moments` for any function of time: rows × event times of work, a tile of memory.

    The varying columns are centred at each event time, which the baseline absorbs.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        self.covariates = covariates
        fixed_part = covariates.exog.copy()
        fixed_part[:, covariates.varying] = 0.0
        super().__init__(sets, replace(covariates, exog=fixed_part))

        typical = covariates.varying_at(sets.order[sets.typical_rows()[sets.stratum]], sets.time_number[:, None])
        # A user's function need not be finite for a row that is not at risk.
        self._time_center = np.ascontiguousarray(np.median(np.nan_to_num(typical, posinf=0, neginf=0), axis=2).T)
        own = covariates.varying_at(sets.order[sets.events], sets.time_number[sets.event_at])
        self.at_event[:, self.varying] = own.T - self._time_center[sets.event_at]

    def center(self) -> Floats:
        """What was subtracted from the covariates, at each event time."""
        center = super().center()
        center[:, self.varying] = self._time_center
        return center

    def sums(self, params: Floats) -> Floats:
        """See `Moments.sums`."""
        sums = np.zeros((self.sets.rank.size, 1 + params.size))
        for tile in self._all_tiles(params):
            sums[tile.times] += self._tile_sums(tile)
        return sums

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`."""
        q = len(self.varying)
        exposure, cross, square = np.zeros(len(self.exog)), np.zeros((params.size, q)), np.zeros((q, q))
        for tile in self._all_tiles(params):
            mass = tile.risk * hazard[tile.times, None] * self.sets.weights[tile.rows]
            weighted = tile.varying * mass
            exposure[tile.rows] += mass.sum(axis=0)
            cross += (weighted.sum(axis=1) @ self.exog[tile.rows]).T
            square += weighted.reshape(q, -1) @ tile.varying.reshape(q, -1).T
        second = gram(self.exog, exposure)
        second[:, self.varying] += cross
        second[self.varying, :] += cross.T
        second[np.ix_(self.varying, self.varying)] += square
        return second

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """See `Moments.compensator`."""
        total = np.zeros_like(self.exog)
        for tile in self._all_tiles(params):
            total[tile.rows] += self._tile_compensator(tile, hazards)
        return total

    def carried_totals(self, params: Floats, hazards: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """See `Moments.carried_totals`."""
        by_row, sums = np.zeros((carried.rows.size, params.size)), np.zeros_like(hazards)
        for tile in self._carried_tiles(params, carried):
            by_row[np.searchsorted(carried.rows, tile.rows)] += self._tile_compensator(tile, hazards)
            sums[tile.times] += self._tile_sums(tile)
        return by_row * self.sets.weights[carried.rows, None], centered(sums, hazards)

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """See `Moments.exposure`."""
        total = np.zeros((len(self.exog), values.shape[1]))
        for tile in self._all_tiles(params):
            add_rows(total, tile.rows, tile.risk.T @ values[tile.times])
        return total

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """See `Moments.carried_exposure`."""
        by_row, sums = np.zeros((carried.rows.size, values.shape[1])), np.zeros(len(values))
        for tile in self._carried_tiles(params, carried):
            risk = tile.risk * self.sets.weights[tile.rows]
            add_rows(by_row, np.searchsorted(carried.rows, tile.rows), risk.T @ values[tile.times])
            sums[tile.times] += risk.sum(axis=1)
        return by_row, sums[:, None] * values

    def _tile_sums(self, tile: Tile) -> Floats:
        risk = tile.risk * self.sets.weights[tile.rows]
        first = risk @ self.exog[tile.rows]
        first[:, self.varying] = np.einsum("ji,aji->ja", risk, tile.varying)
        return np.column_stack([risk.sum(axis=1), first])

    def _tile_compensator(self, tile: Tile, hazards: Floats) -> Floats:
        mass = tile.risk * hazards[tile.times, :1]
        own = self.exog[tile.rows] * mass.sum(axis=0)[:, None]
        own[:, self.varying] = np.einsum("ji,aji->ia", mass, tile.varying)
        return own - tile.risk.T @ hazards[tile.times, 1:]

    def _all_tiles(self, params: Floats) -> Iterator[Tile]:
        yield from self._tiles(params, np.arange(len(self.exog)), self.sets.enter, self.sets.leave)
        for carried in self.sets.carried:
            yield from self._carried_tiles(params, carried)

    def _carried_tiles(self, params: Floats, carried: Carried) -> Iterator[Tile]:
        rows, curve = carried.rows, self.sets.curve(carried)
        for tile in self._tiles(params, rows, self.sets.leave[rows], self.sets.end[rows]):
            inverse = carried.inverse[np.searchsorted(rows, tile.rows)]
            yield replace(tile, risk=tile.risk * np.outer(curve[tile.times], inverse))

    def _tiles(self, params: Floats, rows: Ints, enter: Ints, leave: Ints) -> Iterator[Tile]:
        """Cover the event times ``enter <= j < leave`` of each of `rows`."""
        sets = self.sets
        linear = self.exog[rows] @ params + self.offset[rows]
        for start in range(enter.min(), leave.max(), TILE_TIMES):
            times = slice(start, start + TILE_TIMES)
            present = np.flatnonzero((enter < times.stop) & (leave > start))
            for chunk in chunks(present.size, TILE_TIMES * len(self.varying)):
                k = present[chunk]
                varying = self.covariates.varying_at(sets.order[rows[k]], sets.time_number[times, None])
                risk = tile_risk(start, enter[k], leave[k], linear[k], varying, self._time_center, params[self.varying])
                yield Tile(times, rows[k], risk, varying)
