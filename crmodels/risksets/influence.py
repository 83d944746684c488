"""Each row's influence on a fit: the derivative of an estimate in the row's case weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crmodels.kernels.indexing import add_at, scatter
from crmodels.numerics.arrays import Floats, Ints, by_column, constant, cross, product
from crmodels.numerics.threads import each
from crmodels.risksets.efron import Tied, Ties
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.sets import Carried, Effect, Terms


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
        tied = likelihood.tied if params.size or moments.offset.any() else Tied.of(moments, constant(1, sets.rank.size))
        self.hazards = likelihood.means(params)
        self.ties = ties = Ties.of(tied, params, sets.n_events, self.hazards)
        self.drift, self.jump = 1 / self.hazards[:, 0], 1 / sets.n_events.take(sets.event_at)
        self.hazards[:, 0] = sets.n_events * self.drift
        self.hazards[:, 1:] *= self.hazards[:, :1]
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
        return by_column(lambda a, out: np.copyto(out, self._schoenfeld(a)), self.sets.events.size, self.params.size)

    def _schoenfeld(self, a: int) -> Floats:
        mean = self.hazards[:, a + 1] / self.hazards[:, 0]
        if self.ties.times.size:
            mean[self.ties.times] = self.ties.mean[:, a]
        return self.moments.at_event[:, a] - mean.take(self.sets.event_at)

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

        def totals(carried: Carried, factor: Floats | None = None) -> Terms:
            return moments.carried_totals(
                self.params, hazards if factor is None else hazards * factor[:, None], carried
            )

        effects = sets.weighting.effects(totals)  # before the scores take their memory
        scores = moments.compensator(self.params, hazards)
        relief = ties.relief

        def at_event(a: int) -> Floats:
            own = self._schoenfeld(a)
            if ties.times.size:
                own[ties.events] += ties.risk * (ties.exog[:, a] * relief[ties.at, 0] - relief[ties.at, a + 1])
            return own if time_weights is None else own * time_weights[sets.event_at]

        return self._complete(scores, effects, at_event)

    def on_baseline(self, gradient: Floats) -> Floats:
        """The influence on Σ gradient × log dΛ, for each column of `gradient`, with the coefficients held fixed."""
        sets, moments = self.sets, self.moments
        values = gradient * self.drift[:, None]

        def totals(carried: Carried, factor: Floats | None = None) -> Terms:
            return moments.carried_exposure(
                self.params, values if factor is None else values * factor[:, None], carried
            )

        lived, effects = moments.exposure(self.params, values), sets.weighting.effects(totals)
        return self._complete(lived, effects, lambda a: gradient[:, a].take(sets.event_at) * self.jump)

    def _complete(self, lived: Floats, effects: list[Effect], at_event: Callable[[int], Floats]) -> Floats:
        """What each event adds, less what each row `lived` through, with the weights' `effects`; in place."""

        def complete(a: int) -> None:
            column = -lived[:, a]
            add_at(column, self.sets.events, at_event(a))
            for add in effects:
                add(a, column)
            scatter(lived[:, a], column, self.sets.order)

        each(complete, range(lived.shape[1]), len(lived))
        return lived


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
        parts = (part.scores(time_weights[k] if time_weights else None) for k, part in enumerate(self.parts))
        if len(self.parts) == 1:
            return next(parts)
        total = np.zeros((self.parts[0].sets.order.size, self.params.size), order="F")
        for scores, columns in zip(parts, self.columns, strict=True):
            for a, column in enumerate(columns):
                total[:, column] += scores[:, a]
        return total

    @cached_property
    def on_params(self) -> Floats:
        """The influence on the coefficients."""
        scores = self.scores()
        return product(scores, self.inverse, out=scores)

    def on(self, gradients: list[Gradient]) -> Floats:
        """The influence on the quantities that have these gradients."""
        width = gradients[0].params.shape[1]
        slopes, baselines = np.zeros((self.params.size, width)), {}
        for own in gradients:
            part = self.parts[own.hazard]
            if own.hazard not in baselines:
                baselines[own.hazard] = np.zeros((len(part.hazards), width), order="F")
            baselines[own.hazard][own.jumps] += own.baseline
            slopes[self.columns[own.hazard]] += own.params - cross(part.slope[own.jumps], own.baseline)
        influence = product(self.on_params, slopes)
        for hazard, gradient in baselines.items():
            influence += self.parts[hazard].on_baseline(gradient)
        return influence
