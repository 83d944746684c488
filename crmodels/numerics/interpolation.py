"""Chebyshev interpolation, which turns a smooth function of time and subject into a short sum of products."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from crmodels.numerics.arrays import Floats


def chebyshev(values: Floats, low: float, high: float, size: int) -> tuple[Floats, Floats]:
    """Nodes in [low, high], and the (values, nodes) shares for which f(values) ≈ shares @ f(nodes)."""
    angles = np.pi * (np.arange(size) + 0.5) / size
    nodes, weights = (1 + np.cos(angles)) / 2, np.sin(angles) * (-1) ** np.arange(size)
    shares = BarycentricInterpolator(nodes, np.eye(size), wi=weights)((values - low) / (high - low))
    return low + (high - low) * nodes, shares
