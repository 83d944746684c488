"""Moments of the covariates over the risk sets, by running sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from crmodels.core.arrays import Floats, chunks, gram
from crmodels.core.covariates import Covariates
from crmodels.core.risksets import Carried, RiskSets
from crmodels.kernels.risksets import add_carried, sum_at_risk, sum_while_at_risk, sum_while_carried
from crmodels.kernels.tables import add_rows


class Moments:
    """The sums over rows and event times that a partial likelihood needs, in time linear in the rows.

    Below, r = exp(x'β + offset), c is the case weight, and w is a row's weight in the risk set: 1 while at
    risk, a ratio of censoring probabilities while carried. `hazards` is a (J, 1 + p) table of dΛ and x̄ dΛ.
    Rows are in the risk sets' order. Columns are centred on a median within strata, which the baseline absorbs,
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
        self.exog = np.take(covariates.exog, sets.order, axis=0)
        self.offset = covariates.offset[sets.order]
        typical = sets.typical_rows()
        self._center, self._offset_center = (np.median(x[typical], axis=1) for x in (self.exog, self.offset))
        for rows in chunks(*self.exog.shape):
            self.exog[rows] -= self._center[sets.strata[rows]]
        self.offset -= self._offset_center[sets.strata]
        idle = sets.idle()
        self.exog[idle] = self.offset[idle] = 0.0  # so that an outlier who is never at risk cannot overflow
        self.at_event = self.exog[sets.events]

    def center(self) -> Floats:
        """What was subtracted from the covariates, at each event time."""
        return self._center[self.sets.stratum]

    def shift(self, params: Floats) -> Floats:
        """What was subtracted from the linear predictor, at each event time."""
        return self.center() @ params + self._offset_center[self.sets.stratum]

    def sums(self, params: Floats) -> Floats:
        """S₀ = Σ c w r and S₁ = Σ c w r x at each event time, as a (J, 1 + p) table."""
        sets = self.sets
        risk = sets.weights * self.risk(params)
        sums = sum_at_risk(sets.enter, sets.leave, sets.late, sets.first, risk, self.exog)
        for carried in sets.carried:
            self._add_carried(sums, carried, risk[carried.rows])
        return sums

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """Σ c w r x x' dΛ over all rows and event times."""
        exposure = self._while_present(np.ascontiguousarray(hazard[:, None]))[:, 0]
        return gram(self.exog, self.sets.weights * self.risk(params) * exposure)

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """Σ w r (x − x̄) dΛ over the event times, for each row."""
        risk, exog = self.risk(params), self.exog if self.last_use else self.exog.copy()
        if self.last_use:
            del self.exog  # any later use fails, in place of reading residuals as covariates
        return _deviations(risk, exog, hazards, self._while_present)

    def carried_totals(self, params: Floats, hazards: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """c w r (x − x̄) dΛ while rows are carried: its totals by carried row, and by event time."""
        risk, sums = self._carried_risk(params, carried), np.zeros_like(hazards)
        self._add_carried(sums, carried, risk)
        by_row = _deviations(risk, self.exog[carried.rows], hazards, partial(self._while_carried, carried))
        return by_row, centered(sums, hazards)

    def carried_sums(self, params: Floats, carried: Carried) -> Floats:
        """The part of `sums` that these carried rows make."""
        sums = np.zeros((self.sets.rank.size, 1 + params.size))
        self._add_carried(sums, carried, self._carried_risk(params, carried))
        return sums

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """Σ w r × values over the event times, for each row."""
        total = self._while_present(values)
        total *= self.risk(params)[:, None]
        return total

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """c w r × values while rows are carried: its totals by carried row, and by event time."""
        sets, rows = self.sets, carried.rows
        risk, sums = self._carried_risk(params, carried), np.zeros((len(values), 1))
        add_carried(sums, rows, sets.leave, sets.first, sets.curve(carried), risk * carried.inverse, np.empty((0, 0)))
        return self._while_carried(carried, values) * risk[:, None], sums * values

    def risk(self, params: Floats) -> Floats:
        """r for each row, leaving out any columns that vary with time."""
        return np.exp(self.exog @ params + self.offset)

    def _carried_risk(self, params: Floats, carried: Carried) -> Floats:
        """c r for each of the carried rows."""
        rows = carried.rows
        return self.sets.weights[rows] * np.exp(self.exog[rows] @ params + self.offset[rows])

    def _add_carried(self, sums: Floats, carried: Carried, risk: Floats) -> None:
        sets = self.sets
        curve = sets.curve(carried)
        add_carried(sums, carried.rows, sets.leave, sets.first, curve, risk * carried.inverse, self.exog)

    def _while_carried(self, carried: Carried, values: Floats) -> Floats:
        sets = self.sets
        total = sum_while_carried(carried.rows, sets.leave, sets.first, sets.curve(carried), values)
        total *= carried.inverse[:, None]
        return total

    def _while_present(self, values: Floats) -> Floats:
        """Σ w × values over the event times, for each row."""
        sets = self.sets
        total = sum_while_at_risk(sets.enter, sets.leave, sets.first, values)
        for carried in sets.carried:
            add_rows(total, carried.rows, self._while_carried(carried, values))
        return total


def centered(sums: Floats, hazards: Floats) -> Floats:
    """(S₁ − S₀ x̄) dΛ at each event time."""
    total = sums[:, 1:] * hazards[:, :1]
    for times in chunks(*total.shape):
        total[times] -= sums[times, :1] * hazards[times, 1:]
    return total


def _deviations(risk: Floats, exog: Floats, hazards: Floats, exposure: Callable[[Floats], Floats]) -> Floats:
    """r (x Σ w dΛ − Σ w x̄ dΛ), written over `exog` a column at a time, to save memory."""
    total = np.multiply(exog, exposure(hazards[:, :1].copy()), out=exog)
    for a in range(exog.shape[1]):
        total[:, a] -= exposure(hazards[:, a + 1, None].copy())[:, 0]
    total *= risk[:, None]
    return total
