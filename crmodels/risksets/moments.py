"""Moments of the covariates over the risk sets, by running sums."""

from collections.abc import Callable

import numpy as np

from crmodels.followup.counts import run_starts
from crmodels.followup.covariates import Covariates
from crmodels.kernels.indexing import gather, scatter
from crmodels.kernels.scans import add_carried, add_while_carried
from crmodels.numerics.arrays import (
    Floats,
    Ints,
    by_column,
    by_stretch,
    dot,
    gram,
    is_constant,
    product,
    take,
    weighted,
)
from crmodels.numerics.threads import each, run
from crmodels.risksets.sets import Carried, RiskSets, Terms

ONES = np.empty(0)  # as the kernels take a column of them


class Moments:
    """The sums over rows and event times that a partial likelihood needs, in time linear in the rows.

    Below, r = exp(x'β + offset), c is the case weight, and w is a row's weight in the risk set: 1 while at
    risk, a ratio of censoring probabilities while carried. `hazards` is a (J, 1 + p) table of dΛ and x̄ dΛ.
    Rows are in the risk sets' order. Columns are centred on a median within eras, which the baseline absorbs,
    so that neither exp nor the information suffers from a covariate far from zero.

    Attributes
    ----------
    at_event : (events, p) ndarray
        The centred covariates of each event, at its own time.
    last_use : bool
        Set it to let `compensator` take over the memory of the covariates.
    """

    last_use = False

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        self.sets, self.varying = sets, covariates.varying
        row_eras, self.era = sets.eras
        columns, idle = covariates.columns, np.flatnonzero(sets.idle)
        typical = sets.order[sets.typical_rows()]
        centers = np.sort([x[typical] for x in (*columns, covariates.offset)])[..., typical.shape[1] // 2]
        self._center, self._offset_center = centers[:-1].T, centers[-1]

        def sort(x: Floats, center: Floats, out: Floats) -> Floats:
            scatter(out, x, position)  # on large tables, faster than gathering
            out -= take(center, row_eras)
            out[idle] = 0.0  # so that an outlier who is never at risk cannot overflow
            return out

        position = sets.unsort(np.arange(n := sets.order.size))
        self.exog = by_column(lambda a, out: sort(columns[a], centers[a], out), n, len(columns))
        self.has_offset = not is_constant(covariates.offset) or bool(covariates.offset[0])
        self.offset = sort(covariates.offset, centers[-1], np.empty(n)) if self.has_offset else covariates.offset
        self.at_event = rows_of(self.exog, sets.events)
        self._risk: tuple[bytes | None, Floats] = None, np.empty(0)

    def center(self) -> Floats:
        """What was subtracted from the covariates, at each event time."""
        return self._center[self.era]

    def shift(self, params: Floats) -> Floats:
        """What was subtracted from the linear predictor, at each event time."""
        return take(self._center @ params + self._offset_center, self.era)

    def center_squares(self) -> Floats:
        """The sum over events of the square of `center`."""
        starts = np.flatnonzero(run_starts(self.era))
        return dot(np.add.reduceat(self.sets.n_events, starts), self._center[self.era[starts]] ** 2)

    def linear(self, params: Floats) -> Floats:
        """x'β + offset for each row, in a model with no columns that vary with time."""
        linear = product(self.exog, params)
        return np.add(linear, self.offset, out=linear) if self.has_offset else linear

    def risk(self, params: Floats) -> Floats:
        """exp of `linear`. The last one is kept, so it must not be changed."""
        if (kept := self._risk)[0] != params.tobytes():
            risk = self.linear(params)
            by_stretch(lambda rows: np.exp(risk[rows], out=risk[rows]), risk.size)
            kept = self._risk = params.tobytes(), risk
        return kept[1]

    def sums(self, params: Floats) -> Floats:
        """S₀ = Σ c w r and S₁ = Σ c w r x at each event time, as a (J, 1 + p) table."""
        return self.scan(weighted(self.risk(params), self.sets.weights))

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """Σ c w r x x' dΛ over all rows and event times."""
        return gram(self.exog, weighted(self.exposure(params, hazard[:, None])[:, 0], self.sets.weights))

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """Σ w r (x − x̄) dΛ over the event times, for each row."""
        risk, total = self.risk(params), self.exog if self.last_use else self.exog.copy(order="F")
        lived = self.while_present(hazards[:, :1])[:, 0]
        if self.last_use:
            del self.exog  # any later use fails, in place of reading residuals as covariates

        def deviate(a: int) -> None:
            total[:, a] *= lived
            total[:, a] -= self.while_present(hazards[:, a + 1 : a + 2])[:, 0]
            total[:, a] *= risk

        each(deviate, range(params.size), risk.size)
        return total

    def carried_totals(self, params: Floats, hazards: Floats, carried: Carried) -> Terms:
        """c w r (x − x̄) dΛ while rows are carried."""
        by_row, by_time = self._carried_scans(self.risk(params), carried)
        lived, total = by_row(hazards[:, 0]), by_time(ONES)

        def totals(a: int) -> tuple[Floats, Floats]:
            x, mean = self.exog[:, a], hazards[:, a + 1]
            return x.take(carried.rows) * lived - by_row(mean), by_time(x) * hazards[:, 0] - total * mean

        return Terms(params.size, totals)

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """Σ w r × values over the event times, for each row."""
        total = self.while_present(values)
        total *= self.risk(params)[:, None]
        return total

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> Terms:
        """c w r × values while rows are carried."""
        by_row, by_time = self._carried_scans(self.risk(params), carried)
        values, total = np.asfortranarray(values), by_time(ONES)
        return Terms(values.shape[1], lambda a: (by_row(values[:, a]), total * values[:, a]))

    def scan(self, risk: Floats, carry: bool = True) -> Floats:
        """`sums` for any risk scores that do not change with time; unless `carry`, over those at risk alone."""
        sets, columns = self.sets, [ONES, *self.exog.T]
        scans = (
            (own.rows, own.left, sets.first, sets.curve(own), risk.take(own.rows) * own.inverse)
            for own in (sets.carried if carry else ())
        )
        first = next(scans, None)

        def fill(a: int, out: Floats) -> None:
            sets.sum_at_risk(out, risk, columns[a])
            if first:  # while the column is in the processor's cache
                add_carried(out, *first, columns[a])

        sums = by_column(fill, sets.rank.size, len(columns), risk.size)
        for scan in scans:
            run(add_carried, [(out, *scan, x) for out, x in zip(sums.T, columns, strict=True)], len(sums))
        return sums

    def while_present(self, values: Floats, carry: bool = True) -> Floats:
        """Σ w × values over the event times, for each row; unless `carry`, only while it is at risk."""
        sets, values, width = self.sets, np.asfortranarray(values), values.shape[1]
        total = by_column(lambda a, out: sets.sum_while_at_risk(out, values[:, a]), sets.order.size, width)
        for carried in sets.carried if carry else ():
            scan = carried.rows, carried.left, sets.first, sets.curve(carried), carried.inverse
            run(add_while_carried, [(total[:, a], *scan, values[:, a]) for a in range(width)], len(values))
        return total

    def _carried_scans(self, risk: Floats, carried: Carried) -> tuple[Callable[[Floats], Floats], ...]:
        """Σ c w r × a column while rows are carried: by row for a column of times, by time for a column of rows."""
        sets, rows, own = self.sets, carried.rows, np.arange(carried.rows.size)
        factor = weighted(risk.take(rows) * carried.inverse, take(sets.weights, rows))
        scan = carried.left, sets.first, sets.curve(carried), factor

        def by_row(values: Floats) -> Floats:
            add_while_carried(out := np.zeros(rows.size), own, *scan, values)
            return out

        def by_time(x: Floats) -> Floats:
            add_carried(out := np.zeros(sets.rank.size), rows, *scan, x)
            return out

        return by_row, by_time


def rows_of(table: Floats, rows: Ints) -> Floats:
    """``table[rows]``, held by columns."""
    return by_column(lambda a, out: gather(out, table[:, a], rows), rows.size, table.shape[1])
