"""Confidence intervals built on a transformed scale.

On the scale g the limits are g⁻¹(g(p) ± g'(p) × margin), for an estimate p and a margin of z standard errors.
"""

from collections.abc import Callable

import numpy as np

from crmodels.numerics.arrays import Floats, chunks


def _cloglog(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """g(p) = log(−log(1 − p))."""
    log_complement = np.log1p(-p)
    factor = np.exp(margin / ((p - 1) * log_complement))
    return -np.expm1(log_complement / factor), -np.expm1(log_complement * factor)


def _loglog(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """g(p) = log(−log p)."""
    log_p = np.log(p)
    factor = np.exp(-margin / (p * log_p))
    return np.exp(log_p * factor), np.exp(log_p / factor)


def _log(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """g(p) = log p."""
    return p * np.exp(-margin / p), p * np.exp(margin / p)


def _logit(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """g(p) = log(p / (1 − p))."""
    factor = np.exp(margin / (p * (1 - p)))
    return p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)


def _plain(p: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """g(p) = p."""
    return p - margin, p + margin


SCALES: dict[str, Callable[[Floats, Floats], tuple[Floats, Floats]]] = {
    "cloglog": _cloglog,
    "loglog": _loglog,
    "log": _log,
    "logit": _logit,
    "plain": _plain,
}


def interval(estimate: Floats, se: Floats, z: float, scale: str, top: float = 1.0) -> tuple[Floats, Floats]:
    """Limits within [0, top]. At either bound, where a transformation is infinite, the plain scale is used.

    See "Curves" in docs/methods.md.
    """
    lower = np.empty_like(estimate, dtype=float)
    upper = np.empty_like(lower)
    for rows in chunks(len(estimate), 4 * estimate[:1].size):  # so that the many steps stay in the processor's cache
        lower[rows], upper[rows] = _limits(estimate[rows], z * se[rows], scale, top)
    return lower, upper


def _limits(estimate: Floats, margin: Floats, scale: str, top: float) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        lower, upper = SCALES[scale](estimate, margin)
    transformable = (estimate > 0) & (estimate < top - 1e-13) & (margin > 0)
    edge = ~transformable
    lower[edge], upper[edge] = _plain(estimate[edge], margin[edge])
    return np.clip(lower, 0, estimate), np.clip(upper, estimate, top)
