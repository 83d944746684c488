"""The full likelihood of one parametric hazard."""

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.parametric.families import Family
from crmodels.numerics.arrays import Bools, Floats, cross, dot, gram, product
from crmodels.numerics.newton import Derivatives


class FullLikelihood:
    """Σ c (event × log hazard − cumulative hazard over (entry, exit]), for hazard = baseline × exp(x'β + offset).

    It is an objective for `maximize`. Its own parameters, θ and then β, are zero at the best constant hazard, with the
    covariates centred; `reported` and `own` convert.
    """

    def __init__(
        self, family: Family, entry: Floats, exit: Floats, event: Bools, covariates: Covariates, weights: Floats
    ) -> None:
        self.family, self.span, self.weights, self.n_baseline = family, (entry, exit), weights, family.level.size
        self.center, self.shift = (dot(weights, x) / weights.sum() for x in (covariates.exog, covariates.offset))
        self.exog, self.offset = np.asfortranarray(covariates.exog - self.center), covariates.offset - self.shift
        self.event, self.n_events = event, float(dot(weights, event))
        self.start = family.level * np.log(self.n_events / dot(weights, (exit - entry) * np.exp(self.offset)))
        self.at_event = np.hstack([family.basis(exit[event]), self.exog[event]])

    def derivatives(self, params: Floats) -> Derivatives:
        """See `Objective.derivatives`."""
        theta, risk = self._parts(params)
        (cumhaz, slopes), weights, own = (
            self.family.integrals(theta, *self.span),
            self.weights * risk,
            self.weights[self.event],
        )
        observed, mixed = dot(own, self.at_event), cross(slopes * weights[:, None], self.exog)
        llf = (
            observed @ np.append(theta, params[theta.size :]) + dot(own, self.offset[self.event]) - dot(weights, cumhaz)
        )
        expected = np.append(dot(weights, slopes), dot(weights * cumhaz, self.exog))
        curvature = self.family.curvature(theta, *self.span, weights)
        information = np.block([[curvature, mixed], [mixed.T, gram(self.exog, weights * cumhaz)]])
        return Derivatives(float(llf), observed - expected, information)

    def scores(self, params: Floats) -> Floats:
        """Each row's share of the score, per unit of case weight."""
        theta, risk = self._parts(params)
        cumhaz, slopes = self.family.integrals(theta, *self.span)
        scores = np.asfortranarray(np.hstack([slopes, self.exog * cumhaz[:, None]]) * -risk[:, None])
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
        theta, beta = np.split(params, [self.n_baseline])
        theta = theta + self.start - self.family.level * (self.center @ beta + self.shift)
        return np.append(self.family.reported(theta), beta)

    def own(self, reported: Floats) -> tuple[Floats, Floats]:
        """The inverse of `reported`, and its derivatives."""
        q, beta, slopes = self.n_baseline, reported[self.n_baseline :], np.eye(reported.size)
        theta, slopes[:q, :q] = self.family.internal(reported[:q])
        slopes[:q, q:] = np.outer(self.family.level, self.center)
        return np.append(theta - self.start + self.family.level * (self.center @ beta + self.shift), beta), slopes

    def _parts(self, params: Floats) -> tuple[Floats, Floats]:
        theta, beta = np.split(params, [self.n_baseline])
        return theta + self.start, np.exp(product(self.exog, beta) + self.offset)
