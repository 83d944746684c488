"""A smooth curve through residuals."""

import numpy as np
from scipy.interpolate import CubicSpline

from crmodels.numerics.arrays import Floats, Ints, dot, gram, sum_by


def smooth(
    x: Floats, y: Floats, weights: Floats, units: Ints, copies: Floats, df: int, at: Floats
) -> tuple[Floats, Floats]:
    """The least-squares natural cubic spline with `df` knots at quantiles of x, and its robust standard error.

    `units` gives each point's independent unit, which stands for so many `copies`. With one distinct x it is the mean.
    """
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df), method="nearest"))
    basis = _spline_basis(knots, x)
    total_weights = weights * copies[units]
    inverse = np.linalg.inv(gram(basis, total_weights))
    coefficients = inverse @ dot(total_weights * y, basis)

    weighted_residuals = weights * (y - basis @ coefficients)
    unit_scores = sum_by(units, basis * weighted_residuals[:, None], copies.size)
    sandwich = inverse @ gram(unit_scores, copies) @ inverse

    basis_at = _spline_basis(knots, at)
    variance = np.sum(basis_at @ sandwich * basis_at, axis=1)
    return basis_at @ coefficients, np.sqrt(np.maximum(variance, 0.0))


def _spline_basis(knots: Floats, x: Floats) -> Floats:
    """A column for each knot: the natural cubic spline that is 1 there and 0 at the others."""
    if knots.size == 1:
        return np.ones((x.size, 1))
    splines = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    return np.asfortranarray(splines(x))
