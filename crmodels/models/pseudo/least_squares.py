"""A generalised linear model for the mean of outcomes at several times, by least squares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from statsmodels.genmod.families.links import Identity, Link

from crmodels.followup.covariates import Covariates
from crmodels.numerics.arrays import Floats, Ints, dot, gram, product
from crmodels.numerics.newton import Derivatives


def design_at(covariates: Covariates, k: int) -> Floats:
    """The covariates at their k-th time."""
    if not covariates.varying:
        return covariates.exog
    exog = covariates.exog.copy(order="F")
    exog[:, covariates.varying] = covariates.varying_at(np.arange(len(exog)), np.array([k])).T
    return exog


class _AtTime(NamedTuple):
    """The model at one time.

    Attributes
    ----------
    columns : (1 + p,) ndarray
        Which parameters it has: that time's intercept, and β.
    design : (n, 1 + p) ndarray
        A column of ones, and the centred covariates.
    residuals, slopes : (n,) ndarray
        y − μ, and the derivative of μ in the linear predictor.
    """

    columns: Ints
    design: Floats
    residuals: Floats
    slopes: Floats


class MeanModel:
    """link(E y) = an intercept for each time + x'β + offset, with independence as the working correlation.

    It is an objective for `maximize`: minus half the weighted sum of squares, with Gauss and Newton's information.
    Its score is Σ weight × ∂μ (y − μ) over rows and times, for the mean μ.
    Its own parameters are zero at the outcomes' means, with the covariates centred; `original` converts them.

    Parameters
    ----------
    outcomes : (n, T) ndarray
        The y's.
    covariates : Covariates
        For those rows and times.
    weights : (n,) ndarray
        Case weights.
    link : statsmodels link
        With `inverse` and `inverse_deriv`.
    """

    def __init__(self, outcomes: Floats, covariates: Covariates, weights: Floats, link: Link) -> None:
        self.outcomes = outcomes
        self.covariates = covariates
        self.link = link
        self.n_times = outcomes.shape[1]

        shares = weights / weights.sum()
        means = dot(shares, outcomes)
        self.start = link(means) - dot(shares, covariates.offset)
        self.centers = np.array([dot(shares, design_at(covariates, k)) for k in range(self.n_times)])
        self.variance = np.mean(dot(shares, (outcomes - means) ** 2))
        self.weights = weights / self.variance  # so that the outcomes' unit does not matter
        self.n_effects = self.centers.shape[1]
        self.n_params = self.n_times + self.n_effects

    @property
    def conversion(self) -> Floats:
        """The derivative of `original`."""
        matrix = np.eye(self.n_params)
        matrix[: self.n_times, self.n_times :] = -self.centers
        return matrix

    def original(self, params: Floats) -> Floats:
        """The intercepts at covariates zero, and β."""
        return self.conversion @ params + np.append(self.start, np.zeros(self.n_effects))

    def derivatives(self, params: Floats) -> Derivatives:
        """See `Objective.derivatives`."""
        llf = 0.0
        score = np.zeros(self.n_params)
        information = np.zeros((self.n_params, self.n_params))
        for columns, design, residuals, slopes in self._by_time(params):
            llf -= dot(self.weights, residuals**2) / 2
            score[columns] += dot(self.weights * residuals * slopes, design)
            information[np.ix_(columns, columns)] += gram(design, self.weights * slopes**2)
        return Derivatives(llf, score, information)

    def scores(self, params: Floats) -> Floats:
        """Each row's share of the score, per unit of case weight."""
        scores = np.zeros((len(self.outcomes), self.n_params), order="F")
        for columns, design, residuals, slopes in self._by_time(params):
            scores[:, columns] += design * (residuals * slopes / self.variance)[:, None]
        return scores

    def noise(self) -> Floats:
        """See `Objective.noise`."""
        means = dot(self.weights, self.outcomes) / self.weights.sum()
        slopes = self.link.inverse_deriv(self.link(means))
        effects_noise = 1e-26 * self.weights.sum() * (slopes**2 @ self.centers**2)
        return np.append(np.zeros(self.n_times), effects_noise)

    def reach(self, params: Floats) -> float:
        """See `Objective.reach`. On the scale of the outcome itself no step is too long."""
        if isinstance(self.link, Identity):
            return 0.0
        return max(np.abs(product(design, params[columns])).max() for columns, design in self._designs())

    def _designs(self) -> Iterator[tuple[Ints, Floats]]:
        """For each time: which parameters it has, and its centred design with the intercept first."""
        effects = np.arange(self.n_times, self.n_params)
        for k, center in enumerate(self.centers):
            design = np.ones((len(self.outcomes), 1 + self.n_effects), order="F")
            np.subtract(design_at(self.covariates, k), center, out=design[:, 1:])
            yield np.append(k, effects), design

    def _by_time(self, params: Floats) -> Iterator[_AtTime]:
        for k, (columns, design) in enumerate(self._designs()):
            linear = product(design, params[columns]) + self.start[k] + self.covariates.offset
            residuals = self.outcomes[:, k] - self.link.inverse(linear)
            yield _AtTime(columns, design, residuals, self.link.inverse_deriv(linear))
