"""Confidence intervals built on a transformed scale."""

from typing import Any

import numpy as np
from scipy import special

from crmodels.core.arrays import Floats

# For each scale: the transformation, its derivative and its inverse.
SCALES: dict[str, tuple[Any, Any, Any]] = {
    "cloglog": (
        lambda p: np.log(-np.log1p(-p)),
        lambda p: 1 / ((p - 1) * np.log1p(-p)),
        lambda y: -np.expm1(-np.exp(y)),
    ),
    "loglog": (lambda p: -np.log(-np.log(p)), lambda p: -1 / (p * np.log(p)), lambda y: np.exp(-np.exp(-y))),
    "log": (np.log, np.reciprocal, np.exp),
    "logit": (special.logit, lambda p: 1 / (p * (1 - p)), special.expit),
    "plain": (lambda p: p, np.ones_like, lambda y: y),
}


def interval(estimate: Floats, se: Floats, z: float, scale: str, top: float = 1.0) -> tuple[Floats, Floats]:
    """Limits within [0, top]. At either bound, where a transformation is infinite, the plain scale is used."""
    forward, slope, backward = SCALES[scale]
    inside = (estimate > 0) & (estimate < top - 1e-13) & (se > 0)
    with np.errstate(all="ignore"):
        center, margin = forward(estimate), z * se * slope(estimate)
        lower, upper = (np.where(inside, backward(center + k * margin), estimate + k * z * se) for k in (-1, 1))
    return np.clip(lower, 0, estimate), np.clip(upper, estimate, top)
