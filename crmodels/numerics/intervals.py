"""Confidence intervals built on a transformed scale."""

from collections.abc import Callable

import numpy as np

from crmodels.numerics.arrays import Floats


def _cloglog(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    log = np.log1p(-p)
    factor = np.exp(margin / ((p - 1) * log))
    return -np.expm1(log / factor), -np.expm1(log * factor)


def _loglog(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    log = np.log(p)
    factor = np.exp(-margin / (p * log))
    return np.exp(log * factor), np.exp(log / factor)


def _logit(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    factor = np.exp(margin / (p * (1 - p)))
    return p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)


# For each scale, the limits that the delta method gives for an estimate and z × its standard error.
SCALES: dict[str, Callable[[Floats, Floats], tuple[Floats, Floats]]] = {
    "cloglog": _cloglog,
    "loglog": _loglog,
    "log": lambda p, margin: (p * np.exp(-margin / p), p * np.exp(margin / p)),
    "logit": _logit,
    "plain": lambda p, margin: (p - margin, p + margin),
}


def interval(estimate: Floats, se: Floats, z: float, scale: str, top: float = 1.0) -> tuple[Floats, Floats]:
    """Limits within [0, top]. At either bound, where a transformation is infinite, the plain scale is used."""
    edge, margin = ~((estimate > 0) & (estimate < top - 1e-13) & (se > 0)), z * se
    with np.errstate(all="ignore"):
        lower, upper = SCALES[scale](estimate, margin)
    lower[edge], upper[edge] = SCALES["plain"](estimate[edge], margin[edge])
    return np.clip(lower, 0, estimate), np.clip(upper, estimate, top)
