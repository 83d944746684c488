"""The variance of a subject's risk at all times, in one pass over the rows."""

import numpy as np

from crmodels.followup.outcome import Outcome, steps_until
from crmodels.kernels.product_integral import add_final
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.units import Units
from crmodels.prediction.risk import Block, Risk
from crmodels.risksets.influence import ModelInfluence


class RiskScan:
    """For independent, right-censored rows and cause-specific hazards without ``tt()``.

    With c = (1, −θ(t)), a row that has left by t has the influence c · final + slope(t) · δβ, where `final` does not
    depend on t. One still at risk has −Σ r drift(t) + slope(t) · δβ. The sums of their squares are running sums.
    Rows are held in order of exit, and scaled by their weights.
    """

    @staticmethod
    def applies(risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> bool:
        """Whether the model is of this kind."""
        special = any(h.covariates.time_functions or model.parts[h.number].sets.carried for h in risk.hazards)
        return not special and outcome.entry is None and units.index is None

    def __init__(self, risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> None:
        self.risk, self.model = risk, model
        self.order = np.argsort(outcome.exit)
        self.scale = (units.weights * np.sqrt(units.copies))[self.order]
        self.left = steps_until(outcome.time[self.order], risk.times, outcome.scale)
        self.on_params = model.on_params[self.order]
        self.on_params *= self.scale[:, None]
        self.cov = self.on_params.T @ self.on_params
        self.jumps: list[slice] = []

    def variance(self, block: Block) -> Floats:
        """The variances of a block's subjects, by time."""
        if block.jumps != self.jumps:
            self._enter_strata(block.jumps)
        return np.maximum([self._variance(block, subject) for subject in range(block.rows.size)], 0.0)

    def _enter_strata(self, jumps: list[slice]) -> None:
        self.jumps, self.rows = jumps, []
        for hazard, own in zip(self.risk.hazards, jumps, strict=True):
            part = self.model.parts[hazard.number]
            sets, size = part.sets, own.stop - own.start
            inside, jump = (sets.enter == own.start) & (sets.end >= own.stop) & (size > 0), np.zeros(sets.order.size)
            jump[sets.events] = part.jump
            values = (inside * np.minimum(sets.leave - own.start, size), inside * part.moments.risk(part.params), jump)
            passed, r, jump = (sets.unsort(each)[self.order] for each in values)
            self.rows.append((passed, r * self.scale, jump * self.scale))
        backwards, remaining = np.column_stack([r for _, r, _ in self.rows])[::-1], self.order.size - self.left[::-1]
        self.squares = _running_products(backwards, backwards, remaining)[::-1]
        self.crosses = _running_products(backwards, self.on_params[::-1], remaining)[::-1]

    def _variance(self, block: Block, subject: int) -> Floats:
        c = np.column_stack([np.ones(self.left.size), -block.estimate[subject]])
        final, slopes, drifts = np.zeros((self.left.max(initial=0), 2)), np.zeros((self.left.size, len(self.cov))), []
        for k, hazard in enumerate(self.risk.hazards):
            part, factors, reached = self.model.parts[hazard.number], block.factors[k][subject], block.reached[k]
            drift = add_final(final, factors, part.drift[self.jumps[k]], *self.rows[k])
            drifts.append(np.sum(c * drift[reached], axis=1))
            total = np.sum(c * _running_products(factors, np.ones((len(factors), 1)), reached)[..., 0], axis=1)
            means = np.einsum("tm,tmp->tp", c, _running_products(factors, part.slope[self.jumps[k]], reached))
            x = hazard.covariates.exog[block.rows[subject]]
            slopes[:, self.model.columns[hazard.number]] += np.outer(total, x) - means
        d = np.column_stack(drifts)
        own = _forms(c, _running_products(final, final, self.left), c) + _forms(d, self.squares, d)
        cross = _forms(c, _running_products(final, self.on_params, self.left), slopes) - _forms(d, self.crosses, slopes)
        return own + 2 * cross + np.sum(slopes @ self.cov * slopes, axis=1)


def _forms(left: Floats, matrices: Floats, right: Floats) -> Floats:
    return np.einsum("ta,tab,tb->t", left, matrices, right)


def _running_products(left: Floats, right: Floats, stops: Ints) -> Floats:
    """``left[:stop].T @ right[:stop]`` for ascending stops."""
    pieces = [left[a:b].T @ right[a:b] for a, b in zip(np.append(0, stops), stops, strict=False)]
    return np.cumsum(pieces, axis=0).reshape(stops.size, left.shape[1], right.shape[1])
