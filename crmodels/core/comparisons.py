"""Scores and covariances of the tests that compare groups. Tables are times by groups."""

import numpy as np

from crmodels.core import curves
from crmodels.core.arrays import Floats, gram
from crmodels.core.counts import CountTable, before, divide, from_end
from crmodels.core.curve_variance import multinomial, tie_factor

Score = tuple[Floats, Floats]


def logrank(table: CountTable, rho: float) -> Score:
    """Observed less expected events, weighted by the pooled Kaplan-Meier curve of the cause to the power ρ."""
    at_risk, events = table.at_risk.sum(axis=1), table.events.sum(axis=1)
    weight = np.where(events > 0, before(np.cumprod(1 - divide(events, at_risk)), 1.0), 1.0) ** rho
    share = divide(table.at_risk, at_risk[:, None])
    spread = weight**2 * events * tie_factor(events, at_risk)
    cov = -gram(share, spread)
    np.fill_diagonal(cov, spread @ (share * (1 - share)))
    return weight @ (table.events - events[:, None] * share), cov


def gray(table: CountTable, rho: float) -> Score:
    """Gray's (1988) comparison of subdistribution hazards. The letters are those of docs/methods.md."""
    y, earlier = table.at_risk, before(table.survival, 1.0)
    h = divide(y, earlier)
    total, events = h.sum(axis=1), table.events.sum(axis=1)
    jump = divide(events, total)
    free = 1 - np.cumsum(jump)
    weight = np.where(events > 0, before(free, 1.0), 1.0) ** rho
    risk = h * (1 - before(table.incidences[0], 0.0))
    score = weight @ (table.events - events[:, None] * divide(risk, risk.sum(axis=1, keepdims=True)))

    n_groups = y.shape[1]
    cov = np.zeros((n_groups, n_groups))
    for g in range(n_groups):
        a = weight[:, None] * h * (np.eye(n_groups)[g] - divide(h[:, g], total)[:, None])
        terms = a * divide(jump, before(free, 1.0))[:, None]
        later = before(np.cumsum(terms[::-1], axis=0), 0.0)[::-1]
        q = divide(free, table.survival[:, g])[:, None]
        competing = table.competing[:, g]
        cov += gram(a + (1 - q) * later, tie_factor(events, total * earlier[:, g]) * divide(jump, h[:, g]))
        cov += gram(q * later, tie_factor(competing, y[:, g]) * divide(competing, h[:, g] ** 2))
    return score, cov


def pepe_mori(tables: list[CountTable], times: Floats, estimator: curves.Estimator, published: bool) -> Score:
    """The weighted area between two groups' curves, with the delta method's variance or the published one."""
    both = CountTable.side_by_side(tables)
    sizes = both.at_risk[0]
    followed = sizes * before(np.cumprod(1 - divide(both.censored + both.competing, both.at_risk), axis=0), 1.0)
    weight = sizes.sum() / sizes.prod() * divide(followed.prod(axis=1), followed.sum(axis=1))
    weight = weight * np.diff(times, append=times[-1])

    areas, variance = [], 0.0
    query = curves.Query(times, times, np.arange(1, times.size + 1))
    for table in tables:
        curve = estimator(table, query)
        areas.append(weight[:-1] @ curve.estimate[:-1])
        if published:
            event, competing = table.incidences
            a, b = from_end(weight), from_end(weight * event)
            terms = table.events * ((1 - competing) * a - b) ** 2 + table.competing * b**2
            variance += divide(terms, table.at_risk * (table.at_risk - 1)).sum()
        else:
            slope = np.einsum("jkm,jm->jk", curve.inner, from_end(weight[:, None] * curve.outer))
            variance += np.einsum("jk,jkl,jl->", slope, multinomial(table), slope)
    return np.array([1, -1]) * (areas[0] - areas[1]), variance * np.array([[1.0, -1.0], [-1.0, 1.0]])
