"""The variance of a subject's risk at all times, in one pass over the rows."""

import itertools
from typing import NamedTuple

import numpy as np

from crmodels.followup.outcome import Outcome, steps_until
from crmodels.kernels.product_integral import add_final
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.units import Units
from crmodels.prediction.risk import Block, Risk
from crmodels.risksets.influence import HazardInfluence, ModelInfluence


class Exposure(NamedTuple):
    """The fitted rows' part in one hazard's stratum: the jumps that each `passed`, its `risk`, and its own `jump`."""

    passed: Ints
    risk: Floats
    jump: Floats


class OnePassVariance:
    """For independent, right-censored rows and cause-specific hazards without ``tt()``.

    With c = (1, −θ(t)), a row that has left by t has the influence c · final + slope(t) · δβ, where `final` does not
    depend on t. One still at risk has −Σ r drift(t) + slope(t) · δβ. The sums of their squares are running sums.
    Rows are held in order of exit, and scaled by their weights.
    """

    @staticmethod
    def applies(risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> bool:
        """Whether the model is of this kind."""
        varies = any(hazard.covariates.time_functions for hazard in risk.hazards)
        carries = any(model.parts[hazard.number].sets.carried for hazard in risk.hazards)
        return not varies and not carries and outcome.entry is None and units.index is None

    def __init__(self, risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> None:
        self.risk = risk
        self.model = model
        self.order = np.argsort(outcome.exit)
        self.scale = (units.weights * np.sqrt(units.copies))[self.order]
        self.n_left = steps_until(outcome.time[self.order], risk.times, outcome.scale)
        self.on_params = model.on_params[self.order]
        self.on_params *= self.scale[:, None]
        self.cov = self.on_params.T @ self.on_params
        self.jumps: list[slice] = []

    def variance(self, block: Block) -> Floats:
        """The variances of a block's subjects, by time."""
        if block.timeline.jumps != self.jumps:
            self._enter_strata(block.timeline.jumps)
        return np.maximum([self._variance(block, subject) for subject in range(block.rows.size)], 0.0)

    def _enter_strata(self, jumps: list[slice]) -> None:
        """Sum what all subjects of these strata share: products of r, and of r and δβ, over those still at risk."""
        self.jumps = jumps
        parts = [self.model.parts[hazard.number] for hazard in self.risk.hazards]
        self.exposures = [self._exposure(part, own) for part, own in zip(parts, jumps, strict=True)]
        risks_backwards = np.column_stack([exposure.risk for exposure in self.exposures])[::-1]
        n_remaining = self.order.size - self.n_left[::-1]
        self.risk_squares = _running_products(risks_backwards, risks_backwards, n_remaining)[::-1]
        self.risk_by_params = _running_products(risks_backwards, self.on_params[::-1], n_remaining)[::-1]

    def _exposure(self, part: HazardInfluence, jumps: slice) -> Exposure:
        sets, n_jumps = part.sets, jumps.stop - jumps.start
        in_stratum = (sets.enter == jumps.start) & (sets.end >= jumps.stop) & (n_jumps > 0)
        passed = in_stratum * np.minimum(sets.leave - jumps.start, n_jumps)
        risk = in_stratum * part.moments.risk(part.params)
        jump = np.zeros(sets.order.size)
        jump[sets.events] = part.jump
        passed, risk, jump = (sets.unsort(values)[self.order] for values in (passed, risk, jump))
        return Exposure(passed, risk * self.scale, jump * self.scale)

    def _variance(self, block: Block, subject: int) -> Floats:
        n_times = self.n_left.size
        c = np.column_stack([np.ones(n_times), -block.estimate[subject]])
        final = np.zeros((self.n_left.max(initial=0), 2))
        drifts = np.zeros((n_times, len(self.risk.hazards)))
        slopes = np.zeros((n_times, len(self.cov)))
        for k, hazard in enumerate(self.risk.hazards):
            part, jumps = self.model.parts[hazard.number], self.jumps[k]
            factors, reached = block.factors[k][subject].copy(), block.timeline.reached[k]
            drift = add_final(final, factors, part.drift[jumps], *self.exposures[k])
            drifts[:, k] = np.sum(c * drift[reached], axis=1)

            # A coefficient moves the logarithm of each increment by x less the risk set's mean.
            ones = np.ones((len(factors), 1))
            total = np.sum(c * _running_products(factors, ones, reached)[..., 0], axis=1)
            means = np.einsum("tm,tmp->tp", c, _running_products(factors, part.slope[jumps], reached))
            x = hazard.covariates.exog[block.rows[subject]]
            slopes[:, self.model.columns[hazard.number]] += np.outer(total, x) - means

        of_left = _forms(c, _running_products(final, final, self.n_left), c)
        of_remaining = _forms(drifts, self.risk_squares, drifts)
        with_params = _forms(c, _running_products(final, self.on_params, self.n_left), slopes)
        with_params -= _forms(drifts, self.risk_by_params, slopes)
        of_params = np.sum(slopes @ self.cov * slopes, axis=1)
        return of_left + of_remaining + 2 * with_params + of_params


def _forms(left: Floats, matrices: Floats, right: Floats) -> Floats:
    """``left[t] @ matrices[t] @ right[t]`` at each time."""
    return np.einsum("ta,tab,tb->t", left, matrices, right)


def _running_products(left: Floats, right: Floats, stops: Ints) -> Floats:
    """``left[:stop].T @ right[:stop]`` for ascending stops."""
    pieces = [left[start:stop].T @ right[start:stop] for start, stop in itertools.pairwise([0, *stops])]
    return np.cumsum(pieces, axis=0).reshape(stops.size, left.shape[1], right.shape[1])
