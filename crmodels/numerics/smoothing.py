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
    spline = CubicSpline(knots, np.eye(knots.size), bc_type="natural") if knots.size > 1 else None
    basis, wanted = (np.asfortranarray(spline(t)) if spline else np.ones((t.size, 1)) for t in (x, at))
    counted = weights * copies[units]
    inverse = np.linalg.inv(gram(basis, counted))
    coefficients = inverse @ dot(counted * y, basis)
    scores = sum_by(units, basis * (weights * (y - basis @ coefficients))[:, None], copies.size)
    cov = inverse @ gram(scores, copies) @ inverse
    return wanted @ coefficients, np.sqrt(np.maximum(np.sum(wanted @ cov * wanted, axis=1), 0.0))
