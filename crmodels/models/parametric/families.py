"""Baseline hazards whose logarithm is linear in their parameters θ, which makes the likelihood concave."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from crmodels.numerics.arrays import Floats, dot


@dataclass(frozen=True)
class Piecewise:
    """A constant hazard on each interval (a, b] between the `breaks`; with none, the exponential."""

    breaks: Floats

    @property
    def level(self) -> Floats:
        """The change in θ that multiplies the hazard by e."""
        return np.ones(self.breaks.size + 1)

    @property
    def names(self) -> list[str]:
        """Of the reported parameters."""
        pairs = itertools.pairwise([0, *self.breaks, np.inf])
        return [f"Intercept[{a:.12g} to {b:.12g}]" for a, b in pairs] if self.breaks.size else ["Intercept"]

    def basis(self, times: Floats) -> Floats:
        """The derivatives of the log hazard in θ."""
        return np.eye(self.breaks.size + 1)[self.breaks.searchsorted(times * (1 - 1e-11))]

    def integrals(self, theta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """∫ hazard from `low` to `high`, and its derivatives in θ."""
        bounds = np.concatenate([[0], self.breaks, [np.inf]])
        parts = np.maximum(np.minimum(high[:, None], bounds[1:]) - np.maximum(low[:, None], bounds[:-1]), 0) * np.exp(
            theta
        )
        return parts.sum(axis=1), parts

    def curvature(self, theta: Floats, low: Floats, high: Floats, weights: Floats) -> Floats:
        """The second derivatives of the weighted sum of the integrals."""
        return np.diag(dot(weights, self.integrals(theta, low, high)[1]))

    def reported(self, theta: Floats) -> Floats:
        """The parameters that users see."""
        return theta

    def internal(self, params: Floats) -> tuple[Floats, Floats]:
        """θ from those, and its derivatives in them."""
        return params, np.eye(params.size)


@dataclass(frozen=True)
class Trend:
    """log hazard = θ₀ + θ₁ u, where u is t for Gompertz's and log t for Weibull's. The methods are `Piecewise`'s.

    Weibull's is reported as the cumulative hazard exp(Intercept) × t^shape.
    """

    weibull: bool
    breaks = np.empty(0)
    level = np.array([1.0, 0.0])

    @property
    def names(self) -> list[str]:
        """See `Piecewise.names`."""
        return ["Intercept", "log(shape)" if self.weibull else "slope"]

    def basis(self, times: Floats) -> Floats:
        """See `Piecewise.basis`."""
        return np.column_stack([np.ones(times.size), np.log(times) if self.weibull else times])

    def integrals(self, theta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """See `Piecewise.integrals`."""
        moments = self._moments(theta, low, high)
        return moments[0], moments[:2].T

    def curvature(self, theta: Floats, low: Floats, high: Floats, weights: Floats) -> Floats:
        """See `Piecewise.curvature`."""
        return dot(weights, self._moments(theta, low, high).T)[[[0, 1], [1, 2]]]

    def reported(self, theta: Floats) -> Floats:
        """See `Piecewise.reported`."""
        return np.array([theta[0] - np.log1p(theta[1]), np.log1p(theta[1])]) if self.weibull else theta

    def internal(self, params: Floats) -> tuple[Floats, Floats]:
        """See `Piecewise.internal`."""
        if not self.weibull:
            return params, np.eye(2)
        return np.array([params.sum(), np.expm1(params[1])]), np.array([[1, 1], [0, np.exp(params[1])]])

    def _moments(self, theta: Floats, low: Floats, high: Floats) -> Floats:
        """∫ uᵐ × hazard for m = 0, 1, 2. In u the integrand is exp(θ₀ + rate × u), taken from its higher end."""
        rate, empty = theta[1] + self.weibull, high <= low
        if self.weibull and rate <= 0:
            return np.full((3, high.size), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            bottom, top = (np.log(low), np.log(np.where(empty, 1, high))) if self.weibull else (low, high)
            width, (end, sign) = np.where(empty, 0, top - bottom), (top, -1) if rate > 0 else (bottom, 1)
        decay = max(abs(rate), 1e-50)  # ∫ sᵐ exp(−decay × s) over the width
        a, b, c = (special.gammainc(m + 1, decay * width) * max(m, 1) / decay ** (m + 1) for m in range(3))
        return np.exp(theta[0] + rate * end) * np.array([a, end * a + sign * b, end * (end * a + 2 * sign * b) + c])


Family = Piecewise | Trend
