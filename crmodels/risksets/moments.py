"""Moments of the covariates over the risk sets, by running sums."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.kernels.indexing import gather, scatter
from crmodels.kernels.scans import add_carried, add_while_carried
from crmodels.numerics.arrays import (
    Floats,
    Ints,
    bands,
    by_band,
    by_stretch,
    dot,
    is_constant,
    take,
    total_by,
    weighted,
)
from crmodels.numerics.compact import CompactTable
from crmodels.numerics.threads import each, run
from crmodels.risksets.sets import Carried, RiskSets, Terms

ONES = np.empty((1, 0))  # the kernels take an empty band for a column of ones


class Moments:
    """The sums over rows and event times that a partial likelihood needs, in time linear in the rows.

    Below, r = exp(x'β + offset), c is the case weight, and w is a row's weight in the risk set: 1 while at
    risk, a ratio of censoring probabilities while carried. `hazards` is a (J, 1 + p) table of dΛ and x̄ dΛ.
    Rows are in the risk sets' order. Columns are centred on a median within eras, which the baseline absorbs,
    so that neither exp nor the information suffers from a covariate far from zero.
    See "Round-off" in docs/methods.md.

    Attributes
    ----------
    exog, offset : (n, p) and (n,) ndarray
        The centred covariates and offsets.
    at_event : (events, p) ndarray
        The centred covariates of each event, at its own time.
    varying : list of int
        The columns that vary with time, which only a subclass can sum.
    era : (J,) ndarray
        The era of each event time.
    last_use : bool
        Set it to promise that nothing will read `exog` after the next call of `compensator`. That call then writes
        its result over `exog`, so that a fit holds one table of rows by columns in place of two.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        self.sets = sets
        self.varying = covariates.varying
        self.last_use = False
        row_eras, self.era = sets.eras

        columns = covariates.columns
        typical = sets.order[sets.typical_rows()]
        centers = middle(np.array([x[typical] for x in (*columns, covariates.offset)]))
        self._center = centers[:-1].T  # eras by columns
        self._offset_center = centers[-1]

        n_rows = sets.order.size
        position = sets.unsort(np.arange(n_rows))
        idle = np.flatnonzero(sets.idle)

        def sort_and_center(xs: list[Floats], center: Floats, out: Floats) -> None:
            for x, column in zip(xs, out, strict=True):
                scatter(column, x, position)  # on large tables, faster than gathering
            out -= center.take(row_eras[:1] if is_constant(row_eras) else row_eras, axis=1)
            out[:, idle] = 0.0  # so that an outlier who is never at risk cannot overflow

        self.exog = by_band(lambda band, out: sort_and_center(columns[band], centers[band], out), n_rows, len(columns))
        self.offset = covariates.offset
        self.has_offset = not is_constant(self.offset) or bool(self.offset[0] != 0)
        if self.has_offset:
            self.offset = np.empty(n_rows)
            sort_and_center([covariates.offset], centers[-1:], self.offset[None])
        self.at_event = rows_of(self.exog, sets.events)
        self._last_risk: tuple[bytes | None, Floats] = None, np.empty(0)

    @cached_property
    def compact(self) -> CompactTable:
        """`exog`, for products."""
        return CompactTable(self.exog)

    def of_columns(self, columns: Ints) -> Self:
        """The moments of some columns, in a model with none that vary with time."""
        narrow = copy.copy(self)
        vars(narrow).pop("compact", None)
        narrow.exog = self.exog.T[columns].T
        narrow.at_event = self.at_event.T[columns].T
        narrow._center = self._center[:, columns]
        narrow._last_risk = None, np.empty(0)
        return narrow

    def center(self) -> Floats:
        """What was subtracted from the covariates, at each event time."""
        return self._center[self.era]

    def shift(self, params: Floats) -> Floats:
        """What was subtracted from the linear predictor, at each event time."""
        return take(self._center @ params + self._offset_center, self.era)

    def center_squares(self) -> Floats:
        """The sum over events of the square of `center`."""
        events_by_era = total_by(self.era, self.sets.n_events, len(self._center))
        return dot(events_by_era, self._center**2)

    def linear(self, params: Floats) -> Floats:
        """x'β + offset for each row, in a model with no columns that vary with time."""
        linear = self.compact.product(params)
        if self.has_offset:
            linear += self.offset
        return linear

    def risk(self, params: Floats) -> Floats:
        """r, the exponential of `linear`. The last one is kept, so it must not be changed."""
        key, risk = self._last_risk
        if key != params.tobytes():
            if np.count_nonzero(params) or self.has_offset:
                risk = self.linear(params)
                by_stretch(lambda rows: np.exp(risk[rows], out=risk[rows]), risk.size)
            else:  # where every fit starts
                risk = np.ones(self.sets.order.size)
            self._last_risk = params.tobytes(), risk
        return risk

    def sums(self, params: Floats) -> Floats:
        """S₀ = Σ c w r and S₁ = Σ c w r x at each event time, as a (J, 1 + p) table."""
        sets = self.sets
        risk = weighted(self.risk(params), sets.weights)
        if not sets.carried:
            return self.sums_at_risk(risk)

        def scan_of(carried: Carried) -> CarriedScan:
            return CarriedScan(sets, carried, risk.take(carried.rows) * carried.inverse)

        sums, pairs = self._table_of_sums()
        first_group = scan_of(sets.carried[0])

        def fill(out: Floats, x: Floats) -> None:
            sets.sum_at_risk(out, risk, x)
            first_group.add_by_time(out, x)  # here, while the band is in the processor's cache

        run(fill, pairs, risk.size)
        for carried in sets.carried[1:]:
            run(scan_of(carried).add_by_time, pairs, len(sums))
        return sums

    def total(self, params: Floats) -> Floats:
        """S₀ alone, in a model with no columns that vary with time."""
        sets = self.sets
        risk = weighted(self.risk(params), sets.weights)
        total = np.empty((1, sets.rank.size))
        sets.sum_at_risk(total, risk, ONES)
        for carried in sets.carried:
            self._weighted_scan(params, carried).add_by_time(total, ONES)
        return total[0]

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """Σ c w r x x' dΛ over all rows and event times."""
        exposure = self.exposure(params, hazard[:, None])[:, 0]
        return self.compact.gram(weighted(exposure, self.sets.weights))

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """Σ w r × values over the event times, for each row."""
        total = self.while_present(values)
        total *= self.risk(params)[:, None]
        return total

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """Σ w r (x − x̄) dΛ over the event times, for each row: r (x Σ w dΛ − Σ w x̄ dΛ)."""
        risk = self.risk(params)
        cumhaz = self.while_present(hazards[:, :1])[:, 0]
        table = self._exog_to_overwrite()

        def overwrite(columns: slice) -> None:
            band = table.T[columns]
            band *= cumhaz
            band -= self.while_present(hazards[:, 1:][:, columns]).T
            band *= risk

        each(overwrite, bands(params.size, risk.size), risk.size)
        return table

    def carried_compensator(self, params: Floats, hazards: Floats, carried: Carried) -> Terms:
        """The terms c w r (x − x̄) dΛ while rows are carried."""
        scan = self._weighted_scan(params, carried)
        hazard, mean_hazards = hazards.T[:1], hazards.T[1:]
        expected = scan.by_row(hazard)
        total_risk = scan.by_time(ONES)

        def totals(columns: slice) -> tuple[Floats, Floats]:
            x = self.exog.T[columns]
            mean_hazard = mean_hazards[columns]
            by_row = x.take(carried.rows, axis=1) * expected - scan.by_row(mean_hazard)
            by_time = scan.by_time(x) * hazard - total_risk * mean_hazard
            return by_row, by_time

        return Terms(params.size, totals)

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> Terms:
        """The terms c w r × values while rows are carried."""
        scan = self._weighted_scan(params, carried)
        values = np.asfortranarray(values)
        total_risk = scan.by_time(ONES)

        def totals(columns: slice) -> tuple[Floats, Floats]:
            return scan.by_row(values.T[columns]), total_risk * values.T[columns]

        return Terms(values.shape[1], totals)

    def sums_at_risk(self, risk: Floats) -> Floats:
        """Σ risk and Σ risk × x at each event time, over the rows at risk and not the carried."""
        sums, pairs = self._table_of_sums()
        run(lambda out, x: self.sets.sum_at_risk(out, risk, x), pairs, risk.size)
        return sums

    def while_at_risk(self, values: Floats) -> Floats:
        """Σ values over the event times at which each row is at risk, and not carried."""
        sets = self.sets
        values = np.asfortranarray(values)
        return by_band(lambda band, out: sets.sum_while_at_risk(out, values.T[band]), sets.order.size, values.shape[1])

    def while_present(self, values: Floats) -> Floats:
        """Σ w × values over the event times at which each row is at risk or carried."""
        values = np.asfortranarray(values)
        total = self.while_at_risk(values)
        pairs = [(total.T[band], values.T[band]) for band in bands(values.shape[1], len(values))]
        for carried in self.sets.carried:
            scan = CarriedScan(self.sets, carried, carried.inverse)
            run(scan.add_by_row, pairs, len(values))
        return total

    def _table_of_sums(self) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """An empty (J, 1 + p) table, and its bands, each paired with the band that is to be summed into it."""
        n_rows, width = self.exog.shape
        sums = np.empty((1 + width, self.sets.rank.size))
        of_covariates = [(sums[1:][band], self.exog.T[band]) for band in bands(width, n_rows)]
        return sums.T, [(sums[:1], ONES), *of_covariates]

    def _weighted_scan(self, params: Floats, carried: Carried) -> "CarriedScan":
        """The scan in which each carried row counts c w r."""
        factor = self.risk(params).take(carried.rows) * carried.inverse
        return CarriedScan(self.sets, carried, weighted(factor, take(self.sets.weights, carried.rows)))

    def _exog_to_overwrite(self) -> Floats:
        """A copy of `exog`; on its `last_use`, the table itself."""
        if not self.last_use:
            return self.exog.copy(order="F")
        exog = self.exog
        del self.exog  # any later use fails, in place of reading residuals as covariates
        vars(self).pop("compact", None)
        return exog


class CarriedScan:
    """Running sums of bands over one group of carried rows. At an event time t each counts its `factor` times G(t−)."""

    def __init__(self, sets: RiskSets, carried: Carried, factor: Floats) -> None:
        self.rows = carried.rows
        self.left = carried.left
        self.first = sets.first
        self.curve = sets.curve(carried)
        self.factor = factor

    def add_by_time(self, out: Floats, x: Floats) -> None:
        """Add to each event time the sum of x over the rows carried then. x has a value for every row of the sets."""
        add_carried(out, self.rows, self.left, self.first, self.curve, self.factor, x)

    def by_time(self, x: Floats) -> Floats:
        """The sums of `add_by_time`."""
        sums = np.zeros((len(x), self.first.size))
        self.add_by_time(sums, x)
        return sums

    def add_by_row(self, out: Floats, values: Floats) -> None:
        """Add to each row the sum of `values` over the times that it is carried. `out` has every row of the sets."""
        add_while_carried(out, self.rows, self.left, self.first, self.curve, self.factor, values)

    def by_row(self, values: Floats) -> Floats:
        """The sums of `add_by_row`, for the carried rows alone."""
        sums = np.zeros((len(values), self.rows.size))
        add_while_carried(sums, self._positions, self.left, self.first, self.curve, self.factor, values)
        return sums

    @cached_property
    def _positions(self) -> Ints:
        return np.arange(self.rows.size)


def middle(values: Floats) -> Floats:
    """The middle value along the last axis: a median that is always one of the values."""
    return np.sort(values)[..., values.shape[-1] // 2]


def rows_of(table: Floats, rows: Ints) -> Floats:
    """``table[rows]``, held by columns."""
    return by_band(lambda band, out: gather(out, table.T[band], rows), rows.size, table.shape[1])
