"""Each row's influence on a fit: the derivative of an estimate in the row's case weight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crmodels.core.arrays import Floats, Ints, chunks
from crmodels.core.likelihood import JointLikelihood, PartialLikelihood
from crmodels.core.risksets import Carried
from crmodels.core.ties import Ties
from crmodels.kernels.tables import add_rows, scatter_rows


class HazardInfluence:
    """One hazard at given coefficients. Methods give rows in the data's order, per unit of case weight.

    Attributes
    ----------
    hazards : (J, 1 + p) ndarray
        dΛ and x̄ dΛ at each event time, for the centred covariates.
    drift : (J,) ndarray
        How much log dΛ falls with a unit of risk in the risk set.
    jump : (events,) ndarray
        How much it rises with a unit of each event's weight, beyond that.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        sets, moments = likelihood.sets, likelihood.moments
        self.sets, self.moments, self.params = sets, moments, params
        # With no covariates there is no order of events to approximate: the baseline is Nelson and Aalen's.
        turns = likelihood.turns if params.size or moments.offset.any() else np.ones_like(likelihood.turns)
        self.hazards = moments.sums(params)
        self.ties = ties = Ties.of(moments, turns, params, self.hazards)
        self.drift, self.jump = 1 / self.hazards[:, 0], 1 / sets.n_events[sets.event_at]
        self.hazards *= self.drift[:, None]
        self.hazards *= (sets.n_events * self.drift)[:, None]
        self.hazards[ties.times], self.drift[ties.times] = ties.hazards, ties.drift[0]
        self.jump[ties.events] += ties.risk * ties.drift[1][ties.at]

    @property
    def log_hazard(self) -> Floats:
        """The logarithm of the baseline's jumps, at covariates and offset zero."""
        return np.log(self.hazards[:, 0]) - self.moments.shift(self.params)

    @cached_property
    def slope(self) -> Floats:
        """How much `log_hazard` falls with each coefficient: the risk set's mean covariates."""
        return self.hazards[:, 1:] / self.hazards[:, :1] + self.moments.center()

    def schoenfeld(self) -> Floats:
        """x − x̄ for each event, in the risk sets' order."""
        mean = self.hazards[self.sets.event_at, 1:]
        mean /= self.hazards[self.sets.event_at, :1]
        mean[self.ties.events] = self.ties.mean[self.ties.at]
        return np.subtract(self.moments.at_event, mean, out=mean)

    def martingale(self) -> Floats:
        """Observed less expected events."""
        sets, ties = self.sets, self.ties
        residuals = -self.moments.exposure(self.params, self.hazards[:, :1].copy())[:, 0]
        residuals[sets.events] += 1
        residuals[sets.events[ties.events]] += ties.risk * ties.relief[ties.at, 0]
        return sets.unsort(residuals)

    def scores(self, time_weights: Floats | None = None) -> Floats:
        """η + ψ: the influence on the score, directly and through the censoring weights."""
        sets, moments, ties = self.sets, self.moments, self.ties
        hazards = self.hazards if time_weights is None else self.hazards * time_weights[:, None]

        def totals(carried: Carried, factor: Floats | None = None) -> tuple[Floats, Floats]:
            return moments.carried_totals(
                self.params, hazards if factor is None else hazards * factor[:, None], carried
            )

        effects = sets.weighting.effects(totals)  # before the scores take their memory
        scores = moments.compensator(self.params, hazards)
        np.negative(scores, out=scores)
        while effects:
            effects.pop()(scores)
        own, relief = self.schoenfeld(), ties.relief[ties.at]
        own[ties.events] += ties.risk[:, None] * (ties.exog * relief[:, :1] - relief[:, 1:])
        if time_weights is not None:
            own *= time_weights[sets.event_at, None]
        add_rows(scores, sets.events, own)
        scatter_rows(scores, sets.order)
        return scores

    def on_baseline(self, gradient: Floats) -> Floats:
        """The influence on Σ gradient × log dΛ, for each column of `gradient`, with the coefficients held fixed."""
        sets, moments = self.sets, self.moments
        values = gradient * self.drift[:, None]

        def totals(carried: Carried, factor: Floats | None = None) -> tuple[Floats, Floats]:
            return moments.carried_exposure(
                self.params, values if factor is None else values * factor[:, None], carried
            )

        influence = moments.exposure(self.params, -values)
        add_rows(influence, sets.events, gradient[sets.event_at] * self.jump[:, None])
        for add in sets.weighting.effects(totals):
            add(influence)
        scatter_rows(influence, sets.order)
        return influence


@dataclass(frozen=True)
class Gradient:
    """The derivatives of some quantities, one in each column, with respect to one of a model's hazards.

    Attributes
    ----------
    hazard : int
        Which hazard.
    jumps : slice
        Which of its baseline's jumps.
    baseline : (jumps, Q) ndarray
        The derivatives in their logarithms.
    params : (p, Q) ndarray
        Those in its coefficients, with the baseline held fixed.
    """

    hazard: int
    jumps: slice
    baseline: Floats
    params: Floats

    def plus(self, other: "Gradient | None") -> "Gradient":
        """The sum with another for the same jumps, if there is one."""
        if other is None:
            return self
        return Gradient(self.hazard, self.jumps, self.baseline + other.baseline, self.params + other.params)


class ModelInfluence:
    """All the hazards of a model at given coefficients. `inverse` inverts the information there."""

    def __init__(self, likelihood: JointLikelihood, params: Floats, inverse: Floats) -> None:
        self.likelihood, self.params, self.inverse = likelihood, params, inverse
        self.columns: list[Ints] = likelihood.columns
        self.parts = [HazardInfluence(part, params[k]) for part, k in zip(likelihood.parts, self.columns, strict=True)]

    def scores(self, time_weights: list[Floats] | None = None) -> Floats:
        """The influence on the joint score, with a weight on each hazard's event times if given."""
        each = (part.scores(time_weights[k] if time_weights else None) for k, part in enumerate(self.parts))
        if len(self.parts) == 1:
            return next(each)
        total = np.zeros((self.parts[0].sets.order.size, self.params.size))
        for scores, columns in zip(each, self.columns, strict=True):
            for rows in chunks(*scores.shape):
                total[rows, columns] += scores[rows]
        return total

    @cached_property
    def on_params(self) -> Floats:
        """The influence on the coefficients."""
        scores = self.scores()
        for rows in chunks(*scores.shape):
            scores[rows] = scores[rows] @ self.inverse
        return scores

    def on(self, gradients: list[Gradient]) -> Floats:
        """The influence on the quantities that have these gradients."""
        width = gradients[0].params.shape[1]
        slopes, baselines = np.zeros((self.params.size, width)), {}
        for each in gradients:
            part = self.parts[each.hazard]
            if each.hazard not in baselines:
                baselines[each.hazard] = np.zeros((len(part.hazards), width))
            baselines[each.hazard][each.jumps] += each.baseline
            slopes[self.columns[each.hazard]] += each.params - part.slope[each.jumps].T @ each.baseline
        influence = self.on_params @ slopes
        for hazard, gradient in baselines.items():
            influence += self.parts[hazard].on_baseline(gradient)
        return influence
