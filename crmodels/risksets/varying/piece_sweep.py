"""Running sums over the rows and event times of one piece."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crmodels.followup.counts import run_starts
from crmodels.kernels.series import ALONE, SeriesScan, expand, lagrange_table, series_by_row, series_by_time
from crmodels.numerics.arrays import Floats, Ints, by_column, count_until, take, weighted
from crmodels.risksets.moments import ONES, Moments
from crmodels.risksets.sets import Carried
from crmodels.risksets.varying.pieces import Piece, TimeFactors


@dataclass(frozen=True)
class Present:
    """The rows of a sweep that are in the risk set at some time of its piece.

    Attributes
    ----------
    rows : ndarray
        Their positions in the risk sets' order.
    slots : ndarray
        The first of the piece's times at which each counts, numbered in the direction of the sweep.
    row_factor, time_factor : ndarray
        What multiplies the series: w times the piece's scale, as a factor for each row and one for each time.
    """

    rows: Ints
    slots: Ints
    row_factor: Floats
    time_factor: Floats | float


@dataclass(frozen=True)
class PieceSweep:
    """A pass over a piece's times, for its rows that are `carried`; if that is None, for those at risk.

    A running sum may only gain rows. The carried build up as time goes on, and those at risk as it goes back, so that
    is the direction of the sweep. Late entrants fit neither: with them each term of the series is summed by itself,
    as a risk score that does not change with time.

    Attributes
    ----------
    moments : Moments
        The risk sets and the covariates.
    piece, parts, factors
        The piece, the plan's parts of each row's linear predictor as (parts, n), and the piece's time factors.
    """

    moments: Moments
    piece: Piece
    parts: Floats
    factors: TimeFactors
    carried: Carried | None

    def by_time(self, products: Ints) -> Floats:
        """Σ c w r, and Σ c w r x for each of the `products`, as (1 + products, the piece's times).

        A product is a pair of columns of `exog`, or one and `ALONE`.
        """
        present = self._present()
        case_weights = take(self.moments.sets.weights, present.rows)
        present = replace(present, row_factor=weighted(present.row_factor, case_weights))
        if self._has_late_entry:
            sums = self._by_time_term_by_term(present, products)
        else:
            sums = np.empty((1 + len(products), self.piece.times.size))
            series_by_time(*self._scan(present), self.moments.exog.T, products, sums)
            sums = sums[:, :: self._direction]
        sums *= present.time_factor
        return sums

    def by_row(self, values: Floats) -> tuple[Ints, Floats]:
        """Some rows, and the Σ w r × values of each over the piece's times.

        `values` is (width, the piece's times), and may be overwritten.
        """
        present = self._present()
        if self._has_late_entry:
            sums = self._by_row_term_by_term(present, values)
            return np.arange(len(sums)), sums
        scan = self._scan(present)
        sums = np.empty((len(values), scan.rows.size))  # numpy's large arrays are quicker to touch than numba's
        scaled = np.multiply(values, present.time_factor, out=values)
        series_by_row(*scan, self._in_order(scaled), sums)
        return scan.rows, sums.T

    @property
    def _direction(self) -> int:
        return -1 if self.carried is None else 1

    @property
    def _has_late_entry(self) -> bool:
        return self.carried is None and self.moments.sets.late.size > 0

    def _in_order(self, values: np.ndarray) -> np.ndarray:
        """The values with their last axis in the direction of the sweep."""
        return np.ascontiguousarray(values[..., :: self._direction])

    def _present(self) -> Present:
        return self._present_at_risk() if self.carried is None else self._present_carried(self.carried)

    def _present_at_risk(self) -> Present:
        sets, rows = self.moments.sets, self.piece.rows
        start = self._n_times_before(take(sets.enter, rows))
        stop = self._n_times_before(take(sets.leave, rows))
        meets = start < stop
        return Present(
            rows=rows.compress(meets),
            slots=self.piece.times.size - stop.compress(meets),
            row_factor=np.ones(np.count_nonzero(meets)),
            time_factor=self.factors.scale,
        )

    def _present_carried(self, carried: Carried) -> Present:
        sets = self.moments.sets
        in_piece = np.zeros(sets.order.size, dtype=bool)
        in_piece[self.piece.rows] = True
        chosen = np.flatnonzero(in_piece[carried.rows])
        rows = carried.rows.take(chosen)
        start = self._n_times_before(carried.left.take(chosen))
        stop = self._n_times_before(take(sets.end, rows))
        meets = start < stop
        return Present(
            rows=rows.compress(meets),
            slots=start.compress(meets),
            row_factor=carried.inverse.take(chosen).compress(meets),
            time_factor=self.factors.scale * carried.curve(sets.rank.take(self.piece.times)),
        )

    def _n_times_before(self, event_times: Ints) -> Ints:
        """How many of the piece's times come before each of these."""
        if self.piece.times.size == self.moments.sets.rank.size:  # it has them all
            return event_times
        return count_until(self.piece.times + 1, event_times)

    def _scan(self, present: Present) -> SeriesScan:
        strata = take(self.moments.sets.stratum, self.piece.times)
        return SeriesScan(
            rows=self._in_order(present.rows),
            slots=self._in_order(present.slots),
            weights=self._in_order(present.row_factor),
            first=run_starts(strata[:: self._direction]),
            clock=self._in_order(self.piece.clock),
            nodes=self.piece.nodes,
            parts=self.parts,
            level=self.piece.level,
            moves=self.piece.moves,
        )

    def _by_time_term_by_term(self, present: Present, products: Ints) -> Floats:
        exog, times = self.moments.exog, self.piece.times
        columns = [ONES, *(exog[:, a] if b == ALONE else exog[:, a] * exog[:, b] for a, b in products)]
        sums = np.zeros((len(columns), times.size))
        for basis, risk in self._terms(present):
            at_all_times = self._sums_at_risk(risk, columns)
            sums += at_all_times.T.take(times, axis=1) * basis
        return sums

    def _sums_at_risk(self, risk: Floats, columns: list[Floats]) -> Floats:
        sets = self.moments.sets

        def fill(a: int, out: Floats) -> None:
            sets.sum_at_risk(out[None], risk, columns[a].reshape(1, -1))  # as bands of one column

        return by_column(fill, sets.rank.size, len(columns), risk.size)

    def _by_row_term_by_term(self, present: Present, values: Floats) -> Floats:
        sets = self.moments.sets
        sums = np.zeros((sets.order.size, len(values)), order="F")
        at_all_times = np.zeros((len(values), sets.rank.size))
        for basis, risk in self._terms(present):
            at_all_times[:, self.piece.times] = values * (present.time_factor * basis)
            sums += self.moments.while_at_risk(at_all_times.T) * risk[:, None]
        return sums

    def _terms(self, present: Present) -> Iterator[tuple[Floats, Floats]]:
        """Each node's polynomial at the piece's times, with every row's score there. The array of scores is reused."""
        piece = self.piece
        terms = np.empty((piece.size, present.rows.size))
        expand(terms, present.rows, present.row_factor, self.parts, piece.level, piece.moves)
        risk = np.zeros(self.moments.sets.order.size)
        for basis, term in zip(lagrange_table(piece.clock, piece.nodes).T, terms, strict=True):
            risk[present.rows] = term
            yield basis, risk
