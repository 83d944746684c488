"""Variances of nonparametric curves, at all times in one pass. See "Curves" in docs/methods.md."""

import numpy as np

from crmodels.curves import estimators
from crmodels.curves.estimators import Curve, Estimator, Query
from crmodels.followup.counts import CountTable, before, divide
from crmodels.kernels.curve_sums import aalen_variance
from crmodels.numerics.arrays import Floats


def tie_factor(tied: Floats, at_risk: Floats) -> Floats:
    """k(m, Y) = 1 − (m − 1) / (Y − 1) for m > 1 tied events, else 1."""
    return np.where(tied > 1, 1 - divide(tied - 1, at_risk - 1), 1.0)


def multinomial(table: CountTable) -> Floats:
    """The covariance of the two hazards at each time, as in Greenwood's formula."""
    event, competing = table.hazards.T
    event_variance = event * (table.staying + competing)
    competing_variance = competing * (table.staying + event)
    cross = -event * competing
    cov = np.array([[event_variance, cross], [cross, competing_variance]])
    return np.moveaxis(divide(cov, table.at_risk), -1, 0)


def delta(table: CountTable, query: Query, curve: Curve) -> Floats:
    """The delta-method, or Greenwood-type, variance: Σ derivative' × `multinomial` × derivative over the steps."""
    outer, inner = curve.factors()
    running_total = np.cumsum(inner.transpose(0, 2, 1) @ multinomial(table) @ inner, axis=0)
    variance = np.einsum("tm,tmn,tn->t", outer, query.read(running_total), outer)
    return np.maximum(variance, 0.0)


def classical(estimator: Estimator, table: CountTable, query: Query, curve: Curve) -> Floats:
    """The variance usually published with each estimator.

    That is Aalen's for incidences and cumulative hazards, Pepe and Mori's for conditional probabilities, and
    the delta method's for the rest.
    """
    if estimator is estimators.incidence:
        variance = np.empty(table.events.size)  # numpy's large arrays are quicker to touch than numba's
        aalen_variance(variance, table.events, table.competing, table.at_risk, table.survival)
        return query.read(variance)
    if estimator is estimators.cumhaz:
        return query.read(np.cumsum(divide(table.events, table.at_risk**2)))
    if estimator is estimators.conditional:
        return query.read(_conditional_variance(table))
    return delta(table, query, curve)


def _conditional_variance(table: CountTable) -> Floats:
    """S⁻² / (1 − R)⁴ × Σ [(1 − R)² d + F² e] / (Y (Y − 1)), at each step."""
    cif = table.incidences[0]
    spared = cif + table.survival  # 1 − R
    pairs = table.at_risk * (table.at_risk - 1)
    terms = divide(table.events * spared**2, pairs) + divide(table.competing * cif**2, pairs)
    return divide(before(table.survival, 1.0) ** 2, spared**4) * np.cumsum(terms)
