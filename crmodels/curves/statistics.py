"""Scores and covariances of the tests that compare groups. Tables are times by groups."""

import numpy as np

from crmodels.curves import estimators
from crmodels.curves.variances import multinomial, tie_factor
from crmodels.followup.counts import CountTable, before, divide, from_end
from crmodels.kernels.curve_sums import gray_score
from crmodels.numerics.arrays import Floats, dot, gram

Score = tuple[Floats, Floats]


def logrank(table: CountTable, rho: float) -> Score:
    """Observed less expected events, weighted by the pooled Kaplan-Meier curve of the cause to the power ρ."""
    at_risk, events = table.at_risk.sum(axis=1), table.events.sum(axis=1)
    weight = np.where(events > 0, before(np.cumprod(1 - divide(events, at_risk)), 1.0), 1.0) ** rho
    share = divide(table.at_risk, at_risk[:, None])
    spread = weight**2 * events * tie_factor(events, at_risk)
    cov = -gram(share, spread)
    np.fill_diagonal(cov, dot(spread, share * (1 - share)))
    return dot(weight, table.events - events[:, None] * share), cov


def gray(table: CountTable, rho: float) -> Score:
    """Gray's (1988) comparison of subdistribution hazards."""
    score, half = gray_score(table.events.T, table.competing.T, table.survivors.T, float(rho))
    return score, half + half.T


def pepe_mori(tables: list[CountTable], times: Floats, estimator: estimators.Estimator, published: bool) -> Score:
    """The weighted area between two groups' curves, with the delta method's variance or the published one."""
    sizes = np.array([table.at_risk[0] for table in tables])
    lost = np.column_stack([divide(table.censored + table.competing, table.at_risk) for table in tables])
    followed = sizes * before(np.cumprod(1 - lost, axis=0), 1.0)
    weight = sizes.sum() / sizes.prod() * divide(followed.prod(axis=1), followed.sum(axis=1))
    weight = weight * np.diff(times, append=times[-1])

    areas, variance = [], 0.0
    query = estimators.Query(times, times, None)
    for table in tables:
        curve = estimator(table, query)
        areas.append(dot(weight[:-1], curve.estimate[:-1]))
        if published:
            event, competing = table.incidences
            a, b = from_end(weight), from_end(weight * event)
            terms = table.events * ((1 - competing) * a - b) ** 2 + table.competing * b**2
            variance += divide(terms, table.at_risk * (table.at_risk - 1)).sum()
        else:
            outer, inner = curve.factors()
            slope = np.einsum("jkm,jm->jk", inner, from_end(weight[:, None] * outer))
            variance += np.einsum("jk,jkl,jl->", slope, multinomial(table), slope)
    return np.array([1, -1]) * (areas[0] - areas[1]), variance * np.array([[1.0, -1.0], [-1.0, 1.0]])
