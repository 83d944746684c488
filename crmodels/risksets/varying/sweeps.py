"""Moments of covariates that vary with time, in time linear in the rows."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crmodels.followup.counts import run_starts
from crmodels.followup.covariates import Covariates
from crmodels.kernels.indexing import add_at
from crmodels.kernels.series import expand, series_by_row, series_by_time
from crmodels.numerics.arrays import Bools, Floats, Ints, add_rows, count_until, gram, take, weighted
from crmodels.numerics.threads import stream
from crmodels.progress import track
from crmodels.risksets.sets import Carried, RiskSets
from crmodels.risksets.varying.exact import ExactMoments
from crmodels.risksets.varying.pieces import Groups, Piece, Plan, Series, find_groups


@dataclass(frozen=True)
class Sweep:
    """A piece's rows that are at risk, or that are `carried`; with its `scale` and `functions` at its times."""

    piece: Piece
    parts: Floats
    carried: Carried | None
    scale: Floats | float
    functions: Floats


class VaryingMoments(ExactMoments):
    """Running sums for the rows that a plan puts in pieces, added to the exact sums for any others."""

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        super().__init__(sets, covariates)
        self.planner: Groups | Series
        if (groups := find_groups(sets, covariates)) or covariates.arguments:
            self.planner = Groups(sets, covariates, self.time_center, groups)
            self.exog[:, self.varying] = 1.0
        else:
            self.planner = Series(sets, covariates)
        self.function_of = self.planner.function_of
        self._plan: tuple[bytes, Plan] | None = None

    def plan(self, params: Floats) -> Plan:
        """The plan for these coefficients."""
        if (kept := self._plan) is None or kept[0] != params.tobytes():
            kept = self._plan = params.tobytes(), self.planner.plan(self.exog, self.offset, params)
        return kept[1]

    def visited(self, params: Floats) -> Bools:
        """See `ExactMoments.visited`."""
        return self.plan(params).exact

    def sums_among(self, params: Floats, among: list[Carried | None], width: int) -> Floats:
        """See `ExactMoments.sums_among`."""
        sums = super().sums_among(params, among, width)
        for sweep, part in self._run(params, among, lambda sweep: self._by_time(sweep, width)):
            add_rows(sums, sweep.piece.times, part)
        return sums

    def exposure_among(self, params: Floats, among: list[Carried | None], values: Floats) -> Floats:
        """See `ExactMoments.exposure_among`."""
        total = super().exposure_among(params, among, values)
        for _, found in self._run(params, among, lambda sweep: self._by_row(sweep, values[sweep.piece.times].T)):
            add_rows(total, *found)
        return total

    def compensator_among(self, params: Floats, among: list[Carried | None], hazards: Floats) -> Floats:
        """See `ExactMoments.compensator_among`."""
        total, p = super().compensator_among(params, among, hazards), params.size

        def work(sweep: Sweep) -> tuple[Ints, Floats]:
            own = hazards.T.take(sweep.piece.times, axis=1)
            rows, lived = self._by_row(sweep, np.vstack([own[1:], sweep.functions.T * own[0]]))
            for a, function in enumerate(self.function_of):
                np.subtract(self.exog[:, a].take(rows) * lived[:, p + function], lived[:, a], out=lived[:, a])
            return rows, lived[:, :p]

        for _, found in self._run(params, among, work):
            add_rows(total, *found)
        return total

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`. Each pair of functions of time has a block of its own."""

        def work(sweep: Sweep) -> tuple[list[tuple[int, int]], Ints, Floats]:
            g, own = sweep.functions.T, hazard.take(sweep.piece.times)
            pairs = list(itertools.combinations_with_replacement(np.flatnonzero(g.any(axis=1)).tolist(), 2))
            return pairs, *self._by_row(sweep, np.array([g[u] * g[v] * own for u, v in pairs]))

        exposures: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(len(self.exog)))
        for _, (pairs, rows, lived) in self._run(params, self.everyone, work):
            for pair, column in zip(pairs, lived.T, strict=True):
                add_at(exposures[pair], rows, column)
        second = super().second(params, hazard)
        for (u, v), exposure in exposures.items():
            block = np.outer(self.function_of == u, self.function_of == v)
            second += gram(self.exog, weighted(exposure, self.sets.weights)) * (block | block.T)
        return second

    def _run(self, params: Floats, among: list[Carried | None], work: Callable[[Sweep], Any]) -> Iterator[Any]:
        """Each sweep with its `work`. A user's function of time is called in this thread alone."""
        plan = self.plan(params)

        def sweeps() -> Iterator[Sweep]:
            for piece in track(plan.pieces, "piece"):
                tables = piece.tables()
                yield from (Sweep(piece, plan.parts.T, carried, *tables) for carried in among)

        return stream(lambda sweep: (sweep, work(sweep)), sweeps(), len(self.exog))

    def _by_time(self, sweep: Sweep, width: int) -> Floats:
        """The first `width` columns of the sums, at the piece's times."""
        piece, (rows, slots, weights, factor) = sweep.piece, self._present(sweep)
        weights = weighted(weights, take(self.sets.weights, rows))
        if self._subtracts(sweep):
            sums: Floats = np.zeros((width, piece.times.size))
            for power, risk in self._terms(sweep, rows, weights):
                sums += self.scan(risk, carry=False).T[:width].take(piece.times, axis=1) * power
        else:
            sums = series_by_time(*self._series(sweep, rows, slots, weights), self.exog.T[: width - 1])
            sums = sums[:, :: _direction(sweep)]
        sums = np.multiply(sums, factor, order="C")
        for a, function in enumerate(self.function_of[: width - 1]):
            sums[a + 1] *= sweep.functions[:, function] if function else 1.0
        return sums.T

    def _by_row(self, sweep: Sweep, values: Floats) -> tuple[Ints, Floats]:
        """The rows that are present at the piece's times, and their Σ w r × each row of `values`."""
        piece, (rows, slots, weights, factor) = sweep.piece, self._present(sweep)
        if self._subtracts(sweep):
            total, spread = (
                np.zeros((len(self.exog), len(values)), order="F"),
                np.zeros((len(values), len(self.sets.rank))),
            )
            for power, risk in self._terms(sweep, rows, weights):
                spread[:, piece.times] = values * (factor * power)
                total += self.while_present(spread.T, carry=False) * risk[:, None]
            return np.arange(len(total)), total
        series = self._series(sweep, rows, slots, weights)
        return series[0], series_by_row(*series, _in_order(values * factor, _direction(sweep))).T

    def _present(self, sweep: Sweep) -> tuple[Ints, Ints, Floats, Floats | float]:
        """The rows that meet the piece's times; the one that is nearest their exit; w as row's × time's factor."""
        sets, piece, carried = self.sets, sweep.piece, sweep.carried
        rows, factor = piece.rows, sweep.scale
        weights: Floats = np.ones(rows.size)
        if carried:
            inside = np.zeros(len(self.exog), dtype=bool)
            inside[rows] = True
            own = np.flatnonzero(inside[carried.rows])
            rows, weights = carried.rows.take(own), carried.inverse.take(own)
            factor = factor * carried.curve(sets.rank.take(piece.times))
        bounds = (sets.leave, sets.end) if carried else (sets.enter, sets.leave)
        start, stop = (count_until(piece.times + 1, take(bound, rows)) for bound in bounds)
        met = start < stop
        slots = start if carried else piece.times.size - stop
        return rows.compress(met), slots.compress(met), weights.compress(met), factor

    def _series(
        self, sweep: Sweep, rows: Ints, slots: Ints, weights: Floats
    ) -> tuple[Any, Any, Any, Any, Any, Any, Any, int]:
        """The arguments of the kernels. Those at risk build up as the carried do, with time reversed."""
        piece, step = sweep.piece, _direction(sweep)
        rows, slots, weights, clock = (_in_order(x, step) for x in (rows, slots, weights, piece.clock))
        first = run_starts(take(self.sets.stratum, piece.times)[::step])
        return rows, slots, weights, first, clock, sweep.parts, piece.coefficients, piece.size

    def _subtracts(self, sweep: Sweep) -> bool:
        """Late entry would take rows out of running sums. That needs the sums over spans, a term at a time."""
        return sweep.carried is None and self.sets.late.size > 0

    def _terms(self, sweep: Sweep, rows: Ints, weights: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each power of the clock, with every row's coefficient of it."""
        piece, risk = sweep.piece, np.zeros(len(self.exog))
        expand(terms := np.empty((piece.size, rows.size)), rows, weights, sweep.parts, piece.coefficients)
        for k, term in enumerate(terms):
            risk[rows] = term
            yield piece.clock**k, risk


def _in_order(values: np.ndarray, step: int) -> np.ndarray:
    return np.ascontiguousarray(values[..., ::step])


def _direction(sweep: Sweep) -> int:
    return 1 if sweep.carried else -1
