"""Chebyshev interpolation, which turns a smooth function of time and subject into a short sum of products."""

import numpy as np

from crmodels.numerics.arrays import Floats


def chebyshev(values: Floats, low: float, high: float, size: int) -> tuple[Floats, Floats]:
    """Nodes in [low, high], and the (values, nodes) shares for which f(values) ≈ shares @ f(nodes)."""
    angles = np.pi * (np.arange(size) + 0.5) / size
    unit_nodes = (1 + np.cos(angles)) / 2
    barycentric_weights = np.sin(angles) * (-1.0) ** np.arange(size)
    distances = np.subtract.outer((values - low) / (high - low), unit_nodes)
    distances[distances == 0] = 1e-100  # A value on a node gives that node its whole share.
    shares = barycentric_weights / distances
    shares /= shares.sum(axis=1, keepdims=True)
    return low + (high - low) * unit_nodes, shares
