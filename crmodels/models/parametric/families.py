"""Baseline hazards whose logarithm is linear in their parameters θ, which makes the likelihood concave.

See "Parametric, additive and multi-state models" in docs/methods.md.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from crmodels.followup.outcome import ROUND_OFF
from crmodels.numerics.arrays import Bools, Floats, dot

LEAST_DECAY = 1e-50  # stands in for a rate of zero, by whose cube the integrals would divide


class Family(ABC):
    """log hazard(t) = basis(t) @ θ.

    Attributes
    ----------
    breaks : ndarray
        The times at which the hazard may jump.
    """

    breaks: Floats

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the reported parameters."""

    @property
    @abstractmethod
    def level(self) -> Floats:
        """The change in θ that multiplies the hazard by e."""

    @abstractmethod
    def basis(self, times: Floats) -> Floats:
        """The derivatives of the log hazard in θ, with a row for each time."""

    @abstractmethod
    def integrals(self, theta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """∫ hazard from each `low` to its `high`, and the derivatives of that in θ."""

    @abstractmethod
    def curvature(self, theta: Floats, low: Floats, high: Floats, weights: Floats) -> Floats:
        """The second derivatives of the weighted sum of the integrals."""

    def reported(self, theta: Floats) -> Floats:
        """The parameters that users see."""
        return theta

    def internal(self, params: Floats) -> tuple[Floats, Floats]:
        """θ from the parameters that users see, and its derivatives in them."""
        return params, np.eye(params.size)


@dataclass(frozen=True)
class Piecewise(Family):
    """A constant hazard exp(θₖ) on each interval (a, b] between the `breaks`; with none, the exponential."""

    breaks: Floats

    @property
    def names(self) -> list[str]:
        """An intercept for each interval."""
        if not self.breaks.size:
            return ["Intercept"]
        return [f"Intercept[{start:.12g} to {stop:.12g}]" for start, stop in itertools.pairwise(self._bounds)]

    @property
    def level(self) -> Floats:
        """See `Family.level`."""
        return np.ones(self.breaks.size + 1)

    def basis(self, times: Floats) -> Floats:
        """Which interval holds each time. One within round-off of a break is at the break."""
        intervals = self.breaks.searchsorted(times * (1 - ROUND_OFF))
        return np.eye(self.breaks.size + 1)[intervals]

    def integrals(self, theta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """See `Family.integrals`. Each interval's part is its own derivative."""
        by_interval = self._exposures(low, high) * np.exp(theta)
        return by_interval.sum(axis=1), by_interval

    def curvature(self, theta: Floats, low: Floats, high: Floats, weights: Floats) -> Floats:
        """See `Family.curvature`."""
        _, by_interval = self.integrals(theta, low, high)
        return np.diag(dot(weights, by_interval))

    @property
    def _bounds(self) -> Floats:
        return np.concatenate([[0], self.breaks, [np.inf]])

    def _exposures(self, low: Floats, high: Floats) -> Floats:
        """The time that each (low, high] spends in each interval. It is worked out in place, to save memory."""
        overlap = np.minimum(high[:, None], self._bounds[1:])
        overlap -= np.maximum(low[:, None], self._bounds[:-1])
        return np.maximum(overlap, 0, out=overlap)


class Trend(Family):
    """log hazard = θ₀ + θ₁ u, where u is a function of time."""

    breaks = np.empty(0)

    @property
    def level(self) -> Floats:
        """See `Family.level`."""
        return np.array([1.0, 0.0])

    def integrals(self, theta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """See `Family.integrals`."""
        moments = self._moments(theta, low, high)
        return moments[0], moments[:2].T

    def curvature(self, theta: Floats, low: Floats, high: Floats, weights: Floats) -> Floats:
        """See `Family.curvature`."""
        zeroth, first, second = dot(weights, self._moments(theta, low, high).T)
        return np.array([[zeroth, first], [first, second]])

    @abstractmethod
    def _moments(self, theta: Floats, low: Floats, high: Floats) -> Floats:
        """∫ uᵐ × hazard from each `low` to its `high`, with a row for each of m = 0, 1, 2."""


class Gompertz(Trend):
    """log hazard = θ₀ + θ₁ t."""

    @property
    def names(self) -> list[str]:
        """See `Family.names`."""
        return ["Intercept", "slope"]

    def basis(self, times: Floats) -> Floats:
        """See `Family.basis`."""
        return np.column_stack([np.ones(times.size), times])

    def _moments(self, theta: Floats, low: Floats, high: Floats) -> Floats:
        return _exponential_moments(theta[0], theta[1], low, high, empty=high <= low)


class Weibull(Trend):
    """log hazard = θ₀ + θ₁ log t, reported as the cumulative hazard exp(Intercept) × t^shape. The shape is 1 + θ₁."""

    @property
    def names(self) -> list[str]:
        """See `Family.names`."""
        return ["Intercept", "log(shape)"]

    def basis(self, times: Floats) -> Floats:
        """See `Family.basis`."""
        return np.column_stack([np.ones(times.size), np.log(times)])

    def reported(self, theta: Floats) -> Floats:
        """See `Family.reported`."""
        log_shape = np.log1p(theta[1])
        return np.array([theta[0] - log_shape, log_shape])

    def internal(self, params: Floats) -> tuple[Floats, Floats]:
        """See `Family.internal`."""
        intercept, log_shape = params
        theta = np.array([intercept + log_shape, np.expm1(log_shape)])
        return theta, np.array([[1, 1], [0, np.exp(log_shape)]])

    def _moments(self, theta: Floats, low: Floats, high: Floats) -> Floats:
        """In u = log t, hazard × dt is exp(θ₀ + shape × u) du."""
        shape = theta[1] + 1
        if shape <= 0:
            return np.full((3, high.size), np.nan)
        empty = high <= low
        with np.errstate(divide="ignore", invalid="ignore"):
            log_low = np.log(low)
            log_high = np.log(np.where(empty, 1, high))  # an empty span may end at time 0
        return _exponential_moments(theta[0], shape, log_low, log_high, empty)


def _exponential_moments(intercept: float, rate: float, low: Floats, high: Floats, empty: Bools) -> Floats:
    """∫ uᵐ exp(intercept + rate × u) from `low` to `high`, with a row for each of m = 0, 1, 2; zero where `empty`.

    It is taken from the end at which the integrand peaks, with u = peak + direction × s, since the other may be −∞.
    """
    peak, direction = (high, -1) if rate > 0 else (low, 1)
    width = np.where(empty, 0, high - low)
    decay = max(abs(rate), LEAST_DECAY)
    zeroth = _decay_moment(0, decay, width)
    first = _decay_moment(1, decay, width)
    second = _decay_moment(2, decay, width)
    moments = np.array(
        [zeroth, peak * zeroth + direction * first, peak * (peak * zeroth + 2 * direction * first) + second]
    )
    moments *= np.exp(intercept + rate * peak)
    return moments


def _decay_moment(power: int, decay: float, width: Floats) -> Floats:
    """∫ s^power exp(−decay × s) from 0 to `width`."""
    return special.gammainc(power + 1, decay * width) * math.factorial(power) / decay ** (power + 1)
