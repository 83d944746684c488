"""Moments of covariates that vary with time, by visiting every row at every event time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.kernels.scans import tile_risk
from crmodels.numerics.arrays import BLOCK, Bools, Floats, Ints, chunks, gram
from crmodels.progress import track
from crmodels.risksets.moments import Moments
from crmodels.risksets.sets import Carried, RiskSets, Terms

TILE_TIMES = 32  # at least


@dataclass(frozen=True)
class Tile:
    """A few event times by some rows: w r as (times, rows), and the varying columns over the same."""

    times: slice
    rows: Ints
    risk: Floats
    varying: Floats


class ExactMoments(Moments):
    """The sums of `Moments` for any function of time: rows × event times of work, a tile of memory.

    The varying columns are centred at each event time, on `time_center`, which the baseline absorbs. Sums are taken
    `among` a list of the carried, in which None stands for those at risk.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        super().__init__(sets, covariates)
        self.covariates, self.everyone = covariates, [None, *sets.carried]
        self._fixed = np.ones(len(covariates.columns))
        self._fixed[self.varying] = self._center[:, self.varying] = 0.0
        if covariates.arguments:
            typical = covariates.varying_at(sets.order[sets.typical_rows()[self.era]], sets.time_number[:, None])
            # A user's function need not be finite for a row that is not at risk.
            center = np.sort(np.nan_to_num(typical, posinf=0, neginf=0))[..., typical.shape[2] // 2]
        else:  # the row that holds the column's median has it at all times
            rows = sets.order[sets.typical_rows()]
            medians = (np.sort(covariates.columns[a][rows])[:, rows.shape[1] // 2] for a in self.varying)
            functions = (function(rows[0, :1], sets.time_number) for function in covariates.time_functions.values())
            center = np.array([median[self.era] * g for median, g in zip(medians, functions, strict=True)])
        self.time_center = np.ascontiguousarray(center.T)
        own = covariates.varying_at(sets.order[sets.events], sets.time_number[sets.event_at])
        self.at_event[:, self.varying] = own.T - self.time_center[sets.event_at]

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

    def carried_totals(self, params: Floats, hazards: Floats, carried: Carried) -> Terms:
        """See `Moments.carried_totals`."""
        by_row = self._of_carried(self.compensator_among(params, [carried], hazards), carried)
        sums = self.sums_among(params, [carried], 1 + params.size)
        return Terms.of(by_row, sums[:, 1:] * hazards[:, :1] - sums[:, :1] * hazards[:, 1:])

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> Terms:
        """See `Moments.carried_exposure`."""
        by_row = self._of_carried(self.exposure_among(params, [carried], values), carried)
        return Terms.of(by_row, np.multiply(self.sums_among(params, [carried], 1), values, order="F"))

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`."""
        p, q = params.size, len(self.varying)
        exposure, cross, square = np.zeros(len(self.exog)), np.zeros((p, q)), np.zeros((q, q))
        for tile in self._tiles(params, self.everyone):
            mass = tile.risk * hazard[tile.times, None] * self.sets.weights[tile.rows]
            weighted = tile.varying * mass
            exposure[tile.rows] += mass.sum(axis=0)
            cross += (weighted.sum(axis=1) @ self.exog[tile.rows]).T * self._fixed[:, None]
            square += np.einsum("aji,bji->ab", weighted, tile.varying)
        second = gram(self.exog, exposure) * np.outer(self._fixed, self._fixed) if exposure.any() else np.zeros((p, p))
        second[:, self.varying] += cross
        second[self.varying, :] += cross.T
        second[np.ix_(self.varying, self.varying)] += square
        return second

    def visited(self, params: Floats) -> Bools:
        """Which rows these sums cover."""
        return np.ones(len(self.exog), dtype=bool)

    def sums_among(self, params: Floats, among: list[Carried | None], width: int) -> Floats:
        """The first `width` columns of `sums`."""
        sums = np.zeros((self.sets.rank.size, width), order="F")
        for tile in self._tiles(params, among):
            risk = tile.risk * self.sets.weights[tile.rows]
            sums[tile.times, 0] += risk.sum(axis=1)
            if width > 1:
                first = risk @ self.exog[tile.rows]
                first[:, self.varying] = np.einsum("ji,aji->ja", risk, tile.varying)
                sums[tile.times, 1:] += first
        return sums

    def exposure_among(self, params: Floats, among: list[Carried | None], values: Floats) -> Floats:
        """See `exposure`."""
        total = np.zeros((len(self.exog), values.shape[1]), order="F")
        for tile in self._tiles(params, among):
            total[tile.rows] += tile.risk.T @ values[tile.times]
        return total

    def compensator_among(self, params: Floats, among: list[Carried | None], hazards: Floats) -> Floats:
        """See `compensator`."""
        total = np.zeros(self.exog.shape, order="F")
        for tile in self._tiles(params, among):
            mass = tile.risk * hazards[tile.times, :1]
            own = self.exog[tile.rows] * mass.sum(axis=0)[:, None]
            own[:, self.varying] = np.einsum("ji,aji->ia", mass, tile.varying)
            total[tile.rows] += own - tile.risk.T @ hazards[tile.times, 1:]
        return total

    def _of_carried(self, table: Floats, carried: Carried) -> Floats:
        return (table.T.take(carried.rows, axis=1) * self.sets.weights[carried.rows]).T

    def _tiles(self, params: Floats, among: list[Carried | None]) -> Iterator[Tile]:
        sets, visited = self.sets, self.visited(params)
        for carried in among if visited.any() else ():
            own = np.flatnonzero(visited[carried.rows] if carried else visited)
            if not (rows := carried.rows[own] if carried else own).size:
                continue
            enter, leave = (sets.leave[rows], sets.end[rows]) if carried else (sets.enter[rows], sets.leave[rows])
            linear = np.einsum("ia,a->i", self.exog[rows], params * self._fixed) + self.offset[rows]
            earliest = np.minimum.accumulate(enter[::-1])[::-1]  # so that other strata cost nothing
            n_times = max(TILE_TIMES, BLOCK // 4 // rows.size)
            for start in track(range(enter.min(), leave.max(), n_times), "block of times"):
                times = slice(start, start + n_times)
                near = slice(leave.searchsorted(start, side="right"), earliest.searchsorted(times.stop))
                present = near.start + np.flatnonzero(enter[near] < times.stop)
                for k in (present[chunk] for chunk in chunks(present.size, n_times * len(self.varying))):
                    varying = self.covariates.varying_at(sets.order[rows[k]], sets.time_number[times, None])
                    risk = tile_risk(
                        start, enter[k], leave[k], linear[k], varying, self.time_center, params[self.varying]
                    )
                    if carried:
                        risk *= np.outer(sets.curve(carried)[times], carried.inverse[own[k]])
                    yield Tile(times, rows[k], risk, varying)
