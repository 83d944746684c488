"""The full likelihood of one parametric hazard."""

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.parametric.families import Family
from crmodels.numerics.arrays import Bools, Floats, cross, dot, gram, product
from crmodels.numerics.newton import Derivatives


class FullLikelihood:
    """Σ weight × (event × log hazard − ∫ hazard over (entry, exit]), for hazard = baseline × exp(x'β + offset).

    It is an objective for `maximize`. Its parameters, the baseline's and then β, are zero at the best constant hazard,
    with the covariates centred; `reported` and `internal` convert.

    See "Parametric, additive and multi-state models" in docs/methods.md.

    Attributes
    ----------
    center, mean_offset : (p,) ndarray and float
        What has been taken from `exog` and `offset`.
    start : ndarray
        θ of the best constant hazard.
    at_event : (events, parameters) ndarray
        The derivatives of the log hazard of each event.
    """

    def __init__(
        self, family: Family, entry: Floats, exit: Floats, event: Bools, covariates: Covariates, weights: Floats
    ) -> None:
        self.family = family
        self.entry = entry
        self.exit = exit
        self.event = event
        self.weights = weights
        self.n_baseline = family.level.size
        self.n_events = float(dot(weights, event))

        self.center = dot(weights, covariates.exog) / weights.sum()
        self.mean_offset = dot(weights, covariates.offset) / weights.sum()
        self.exog = np.asfortranarray(covariates.exog - self.center)
        self.offset = covariates.offset - self.mean_offset

        exposure = dot(weights, (exit - entry) * np.exp(self.offset))
        self.start = family.level * np.log(self.n_events / exposure)
        self.at_event = np.hstack([family.basis(exit[event]), self.exog[event]])

    def derivatives(self, params: Floats) -> Derivatives:
        """See `Objective.derivatives`."""
        theta, beta = self._split(params)
        weighted_risk = self.weights * self._relative_risk(beta)
        cumhaz, cumhaz_slopes = self.family.integrals(theta, self.entry, self.exit)

        event_weights = self.weights[self.event]
        observed = dot(event_weights, self.at_event)
        log_hazards = observed @ np.append(theta, beta) + dot(event_weights, self.offset[self.event])
        llf = log_hazards - dot(weighted_risk, cumhaz)

        baseline_block = self.family.curvature(theta, self.entry, self.exit, weighted_risk)
        mixed_block = cross(cumhaz_slopes * weighted_risk[:, None], self.exog)
        expected_events = weighted_risk * cumhaz
        effects_block = gram(self.exog, expected_events)
        information = np.block([[baseline_block, mixed_block], [mixed_block.T, effects_block]])

        expected = np.append(dot(weighted_risk, cumhaz_slopes), dot(expected_events, self.exog))
        return Derivatives(float(llf), observed - expected, information)

    def scores(self, params: Floats) -> Floats:
        """Each row's share of the score, per unit of case weight: what is observed less what is expected."""
        theta, beta = self._split(params)
        cumhaz, cumhaz_slopes = self.family.integrals(theta, self.entry, self.exit)
        scores = np.asfortranarray(np.hstack([cumhaz_slopes, self.exog * cumhaz[:, None]]))
        scores *= -self._relative_risk(beta)[:, None]
        scores[self.event] += self.at_event
        return scores

    def noise(self) -> Floats:
        """See `Objective.noise`."""
        return np.append(np.zeros(self.n_baseline), 1e-26 * self.n_events * self.center**2)

    def reach(self, params: Floats) -> float:
        """See `Objective.reach`."""
        return float(np.abs(product(self.at_event, params)).max())

    def reported(self, params: Floats) -> Floats:
        """The baseline's parameters at covariates and offset zero, as users see them; and β."""
        theta, beta = self._split(params)
        theta_at_zero = theta - self._centring(beta)
        return np.append(self.family.reported(theta_at_zero), beta)

    def internal(self, reported: Floats) -> tuple[Floats, Floats]:
        """The inverse of `reported`, and its derivatives."""
        baseline, effects = slice(self.n_baseline), slice(self.n_baseline, None)
        beta = reported[effects]
        theta_at_zero, theta_slopes = self.family.internal(reported[baseline])
        params = np.append(theta_at_zero - self.start + self._centring(beta), beta)

        slopes = np.eye(reported.size)
        slopes[baseline, baseline] = theta_slopes
        slopes[baseline, effects] = np.outer(self.family.level, self.center)
        return params, slopes

    def _split(self, params: Floats) -> tuple[Floats, Floats]:
        """θ at the centre of the covariates, and β."""
        from_start, beta = np.split(params, [self.n_baseline])
        return from_start + self.start, beta

    def _relative_risk(self, beta: Floats) -> Floats:
        """Each row's hazard over that at the centre."""
        return np.exp(product(self.exog, beta) + self.offset)

    def _centring(self, beta: Floats) -> Floats:
        """θ at the centre, less θ at covariates and offset zero."""
        return self.family.level * (self.center @ beta + self.mean_offset)
