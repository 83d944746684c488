"""Quantiles of weighted values."""

import numpy as np
from numpy.typing import ArrayLike

from crmodels.numerics.arrays import Floats, is_constant


def weighted_quantiles(values: Floats, probabilities: ArrayLike, weights: Floats, size: float) -> Floats:
    """Numpy's default quantiles of a sample of `size` in which each value is repeated in proportion to its weight."""
    if is_constant(weights) and size == values.size:
        return np.quantile(values, np.asarray(probabilities))
    order = np.argsort(values)
    ranks = np.round(np.cumsum(weights[order]) * (size / weights.sum()), 6)  # of each value's last repeat, from 1
    position = np.asarray(probabilities) * (size - 1)
    below = np.floor(position)
    neighbours = np.minimum(ranks.searchsorted([below + 0.5, below + 1.5]), values.size - 1)
    low, high = values[order[neighbours]]
    return low + (position - below) * (high - low)
