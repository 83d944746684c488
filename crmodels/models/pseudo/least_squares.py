"""A generalised linear model for the mean of outcomes at several times, by least squares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.numerics.arrays import Floats, dot, gram, product
from crmodels.numerics.newton import Derivatives


def design_at(covariates: Covariates, k: int) -> Floats:
    """The covariates at their k-th time."""
    if not covariates.varying:
        return covariates.exog
    exog = covariates.exog.copy(order="F")
    exog[:, covariates.varying] = covariates.varying_at(np.arange(len(exog)), np.array([k])).T
    return exog


class MeanModel:
    """link(E y) = an intercept for each time + x'β + offset, with independence as the working correlation.

    It is an objective for `maximize`: minus half the weighted sum of squares, with Gauss and Newton's information.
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

    def __init__(self, outcomes: Floats, covariates: Covariates, weights: Floats, link: Any) -> None:
        self.outcomes, self.covariates, self.link, self.n_times = outcomes, covariates, link, outcomes.shape[1]
        shares = weights / weights.sum()
        means = dot(shares, outcomes)
        self.start = link(means) - dot(shares, covariates.offset)
        self.centers = np.array([dot(shares, design_at(covariates, k)) for k in range(self.n_times)])
        self.variance = np.mean(dot(shares, (outcomes - means) ** 2))
        self.weights = weights / self.variance  # so that the outcomes' unit does not matter
        self.size = self.n_times + self.centers.shape[1]

    @property
    def conversion(self) -> Floats:
        """The derivative of `original`."""
        matrix = np.eye(self.size)
        matrix[: self.n_times, self.n_times :] = -self.centers
        return matrix

    def original(self, params: Floats) -> Floats:
        """The intercepts at covariates zero, and β."""
        return self.conversion @ params + np.append(self.start, np.zeros(self.size - self.n_times))

    def derivatives(self, params: Floats) -> Derivatives:
        """See `Objective.derivatives`."""
        llf, score, information = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for own, x, residuals, slope in self._by_time(params):
            llf -= dot(self.weights, residuals**2) / 2
            score[own] += dot(self.weights * residuals * slope, x)
            information[np.ix_(own, own)] += gram(x, self.weights * slope**2)
        return Derivatives(llf, score, information)

    def scores(self, params: Floats) -> Floats:
        """Each row's share of the score, per unit of case weight."""
        scores = np.zeros((len(self.outcomes), self.size), order="F")
        for own, x, residuals, slope in self._by_time(params):
            scores[:, own] += x * (residuals * slope / self.variance)[:, None]
        return scores

    def noise(self) -> Floats:
        """See `Objective.noise`."""
        slopes = self.link.inverse_deriv(self.link(dot(self.weights, self.outcomes) / self.weights.sum()))
        return np.append(np.zeros(self.n_times), 1e-26 * self.weights.sum() * (slopes**2 @ self.centers**2))

    def reach(self, params: Floats) -> float:
        """See `Objective.reach`. On the scale of the outcome itself no step is too long."""
        if self.link.inverse_deriv(np.array([0.0, 1.0])).std() == 0:
            return 0.0
        return max(np.abs(product(x, params[own])).max() for own, x in self._designs())

    def _designs(self) -> Iterator[tuple[Any, Floats]]:
        """For each time: which parameters it has, and its centred design with the intercept first."""
        for k, center in enumerate(self.centers):
            x = np.ones((len(self.outcomes), 1 + center.size), order="F")
            np.subtract(design_at(self.covariates, k), center, out=x[:, 1:])
            yield np.append(k, np.arange(self.n_times, self.size)), x

    def _by_time(self, params: Floats) -> Iterator[tuple[Any, Floats, Floats, Floats]]:
        for k, (own, x) in enumerate(self._designs()):
            linear = product(x, params[own]) + self.start[k] + self.covariates.offset
            yield own, x, self.outcomes[:, k] - self.link.inverse(linear), self.link.inverse_deriv(linear)
