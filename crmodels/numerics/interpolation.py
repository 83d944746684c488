"""Chebyshev interpolation, which turns a smooth function of time and subject into a short sum of products."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from crmodels.numerics.arrays import Floats


def chebyshev(values: Floats, low: float, high: float, size: int) -> tuple[Floats, Floats]:
    """Nodes in [low, high], and the (values, nodes) shares for which f(values) ≈ shares @ f(nodes)."""
    angles = np.pi * (np.arange(size) + 0.5) / size
    unit_nodes = (1 + np.cos(angles)) / 2
    barycentric_weights = np.sin(angles) * (-1.0) ** np.arange(size)
    lagrange_polynomials = BarycentricInterpolator(unit_nodes, np.eye(size), wi=barycentric_weights)
    shares = lagrange_polynomials((values - low) / (high - low))
    return low + (high - low) * unit_nodes, shares
