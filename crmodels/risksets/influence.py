"""Each row's influence on a fit: the derivative of an estimate in the row's case weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crmodels.kernels.indexing import add_band_at, scatter
from crmodels.numerics.arrays import Floats, Ints, bands, by_band, cross, product
from crmodels.numerics.threads import each
from crmodels.numerics.units import Units
from crmodels.risksets.efron import TiedEvents, Ties
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.sets import Carried, Effect, Terms


class HazardInfluence:
    """One hazard at given coefficients. Methods give rows in the data's order, per unit of case weight.

    Attributes
    ----------
    ties : Ties
        The times at which Efron's method changes these.
    hazards : (J, 1 + p) ndarray
        dΛ and x̄ dΛ at each event time, for the centred covariates.
    drift : (J,) ndarray
        How much log dΛ falls with a unit of risk in the risk set.
    jump : (events,) ndarray
        How much it rises with a unit of each event's weight, beyond that.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        sets, moments = likelihood.sets, likelihood.moments
        self.sets = sets
        self.moments = moments
        self.params = params

        # With no covariates there is no order of events to approximate: the baseline is Nelson and Aalen's.
        has_predictor = params.size > 0 or moments.offset.any()
        tied = likelihood.tied if has_predictor else TiedEvents.none(moments)
        table = likelihood.means(params)
        self.ties = Ties.of(tied, params, sets.n_events, table)

        # Breslow's dΛ = d / S₀. The table of S₀ and x̄ becomes that of dΛ and x̄ dΛ in place, to save its memory.
        self.drift = 1 / table[:, 0]
        self.jump = 1 / sets.n_events.take(sets.event_at)
        table[:, 0] = sets.n_events * self.drift
        table[:, 1:] *= table[:, :1]
        self.hazards = table

        # Efron's, at the tied times.
        if tied.times.size:
            self.hazards[tied.times] = self.ties.hazards
            self.drift[tied.times] = self.ties.drift
            self.jump[tied.events] += self.ties.risk * self.ties.drift_relief[tied.at]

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

        def fill(columns: slice, out: Floats) -> None:
            out[:] = self._schoenfeld_band(columns)

        return by_band(fill, self.sets.events.size, self.params.size)

    def _schoenfeld_band(self, columns: slice) -> Floats:
        mean = self.hazards.T[1:][columns] / self.hazards[:, 0]
        if self.ties.times.size:
            mean[:, self.ties.times] = self.ties.mean.T[columns]
        return self.moments.at_event.T[columns] - mean.take(self.sets.event_at, axis=1)

    def martingale(self) -> Floats:
        """Observed less expected events: Σ (dN − w r dΛ)."""
        sets, ties, tied = self.sets, self.ties, self.ties.tied
        residuals = -self.moments.exposure(self.params, self.hazards[:, :1].copy())[:, 0]
        residuals[sets.events] += 1
        residuals[sets.events[tied.events]] += ties.risk * ties.relief[tied.at, 0]
        return sets.unsort(residuals)

    def scores(self, time_weights: Floats | None = None) -> Floats:
        """η + ψ: the influence on the score, with a weight on each event time if given.

        η = Σ (x − x̄) (dN − w r dΛ) is the score residual, and ψ the effect through the censoring weights.
        See "Fine-Gray" in docs/methods.md.
        """
        return self._unsort(self.sorted_scores(time_weights))

    def sorted_scores(self, time_weights: Floats | None = None) -> Floats:
        """`scores` in the risk sets' order."""
        sets, ties, tied = self.sets, self.ties, self.ties.tied
        hazards = _scale_times(self.hazards, time_weights)

        def terms_of(carried: Carried, factor: Floats | None = None) -> Terms:
            return self.moments.carried_compensator(self.params, _scale_times(hazards, factor), carried)

        psi = sets.weighting.effects(terms_of)  # first, since the compensator may overwrite the covariates
        compensator = self.moments.compensator(self.params, hazards)
        relief = ties.relief.T if tied.times.size else None

        def at_event(columns: slice) -> Floats:
            residuals = self._schoenfeld_band(columns)
            if relief is not None:  # give back the compensator of the turns that a tied event does not live through
                unlived = tied.exog.T[columns] * relief[0].take(tied.at) - relief[1:][columns].take(tied.at, axis=1)
                add_band_at(residuals, tied.events, ties.risk * unlived)
            if time_weights is not None:
                residuals *= time_weights[sets.event_at]
            return residuals

        return self._assemble(at_event, compensator, psi)

    def on_baseline(self, gradient: Floats) -> Floats:
        """The influence on Σ gradient × log dΛ, for each column of `gradient`, with the coefficients held fixed.

        It is Σ gradient × (jump dN − drift w r), and the effect through the censoring weights.
        See "Risks" in docs/methods.md.
        """
        per_risk = _scale_times(gradient, self.drift)

        def terms_of(carried: Carried, factor: Floats | None = None) -> Terms:
            return self.moments.carried_exposure(self.params, _scale_times(per_risk, factor), carried)

        def at_event(columns: slice) -> Floats:
            return gradient.T[columns].take(self.sets.event_at, axis=1) * self.jump

        exposure = self.moments.exposure(self.params, per_risk)
        psi = self.sets.weighting.effects(terms_of)
        return self._unsort(self._assemble(at_event, exposure, psi))

    def _assemble(self, at_event: Callable[[slice], Floats], expected: Floats, psi: list[Effect]) -> Floats:
        """What each row's event adds, less what was `expected` of the row, plus ψ.

        The result is written over `expected` band by band, so that there is never a second table of its size.
        """

        def overwrite(columns: slice) -> None:
            band = expected.T[columns]
            np.negative(band, out=band)
            add_band_at(band, self.sets.events, at_event(columns))
            for add_effect in psi:
                add_effect(columns, band)

        each(overwrite, bands(expected.shape[1], len(expected)), len(expected))
        return expected

    def _unsort(self, table: Floats) -> Floats:
        """Put the rows in the data's order, in place."""
        each(lambda column: scatter(column, column.copy(), self.sets.order), table.T, len(table))
        return table


def _scale_times(table: Floats, factor: Floats | None) -> Floats:
    """A table of event times, with each line times its factor if there are any."""
    return table if factor is None else table * factor[:, None]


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
        self.likelihood = likelihood
        self.params = params
        self.inverse = inverse
        self.columns: list[Ints] = likelihood.columns
        self.parts = [
            HazardInfluence(part, params[columns]) for part, columns in zip(likelihood.parts, self.columns, strict=True)
        ]

    def scores(self, time_weights: list[Floats] | None = None) -> Floats:
        """The influence on the joint score, with a weight on each hazard's event times if given."""

        def scores_of(hazard: int) -> Floats:
            return self.parts[hazard].scores(time_weights[hazard] if time_weights else None)

        if len(self.parts) == 1:
            return scores_of(0)
        n_rows = self.parts[0].sets.order.size
        total = np.zeros((n_rows, self.params.size), order="F")
        for hazard, columns in enumerate(self.columns):
            scores = scores_of(hazard)
            for a, column in enumerate(columns):
                total[:, column] += scores[:, a]
        return total

    @cached_property
    def on_params(self) -> Floats:
        """The influence on the coefficients: I⁻¹ (η + ψ). See "Fine-Gray" in docs/methods.md."""
        scores = self.scores()
        return product(scores, self.inverse, out=scores)

    def covariance(self, units: Units) -> Floats:
        """The covariance of `on_params` over these units, in less time than that takes."""
        if len(self.parts) > 1:
            return units.sandwich(self.scores(), self.inverse)
        part = self.parts[0]
        return units.reorder(part.sets.order).sandwich(part.sorted_scores(), self.inverse)

    def on(self, gradients: list[Gradient]) -> Floats:
        """The influence on the quantities that have these gradients, through the coefficients and the baselines.

        The coefficients act both directly and by moving the baseline. See "Risks" in docs/methods.md.
        """
        n_quantities = gradients[0].params.shape[1]
        in_params = np.zeros((self.params.size, n_quantities))
        in_baselines: dict[int, Floats] = {}
        for gradient in gradients:
            hazard = gradient.hazard
            part = self.parts[hazard]
            if hazard not in in_baselines:
                in_baselines[hazard] = np.zeros((len(part.hazards), n_quantities), order="F")
            in_baselines[hazard][gradient.jumps] += gradient.baseline
            through_baseline = cross(part.slope[gradient.jumps], gradient.baseline)
            in_params[self.columns[hazard]] += gradient.params - through_baseline

        influence = product(self.on_params, in_params)
        for hazard, in_baseline in in_baselines.items():
            influence += self.parts[hazard].on_baseline(in_baseline)
        return influence
