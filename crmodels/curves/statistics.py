"""Scores and covariances of the tests that compare groups. See "Tests" in docs/methods.md for the letters."""

from typing import NamedTuple

import numpy as np

from crmodels.curves.estimators import Curve, Estimator, Query
from crmodels.curves.variances import multinomial, tie_factor
from crmodels.followup.counts import CountTable, FollowUp, before, divide, from_end
from crmodels.kernels.curve_sums import gray_score
from crmodels.numerics.arrays import Floats, Ints, dot, gram, is_constant, total_by
from crmodels.numerics.threads import each


class Score(NamedTuple):
    """A score for each group, which add up to zero, and their covariance."""

    by_group: Floats
    cov: Floats


def logrank(table: CountTable, rho: float) -> Score:
    """Σ L (d − D Y / Σ Y), observed less expected events, from a table of times by groups.

    L is the pooled Kaplan-Meier curve of the cause, just before each time, to the power ρ. The variance is
    hypergeometric.
    """
    at_risk = table.at_risk.sum(axis=1)
    events = table.events.sum(axis=1)
    kaplan_meier = before(np.cumprod(1 - divide(events, at_risk)), 1.0)
    weight = np.where(events > 0, kaplan_meier, 1.0) ** rho
    share = divide(table.at_risk, at_risk[:, None])
    score = dot(weight, table.events - events[:, None] * share)

    spread = weight**2 * events * tie_factor(events, at_risk)
    cov = -gram(share, spread)
    np.fill_diagonal(cov, dot(spread, share * (1 - share)))
    return Score(score, cov)


def gray(rows: FollowUp, groups: Ints, causes: list[list[int]], rho: float) -> list[Score]:
    """Σ L (d − D r / Σ r), Gray's (1988) comparison of subdistribution hazards, for each of `causes`.

    The rows are in order of exit, and none enters late.
    """
    # A subject's last row stands for all of them.
    weights = rows.weights if is_constant(rows.ends) else rows.weights * rows.ends
    sizes = total_by(groups, weights)

    def of_cause(statuses: list[int]) -> Score:
        score, half_cov = gray_score(rows.exit, groups, rows.endings(statuses), weights, sizes, float(rho))
        return Score(score, half_cov + half_cov.T)

    return each(of_cause, causes, groups.size)


def pepe_mori(tables: list[CountTable], times: Floats, estimator: Estimator, published: bool) -> Score:
    """Σ W Δ (F₁ − F₂), the weighted area between two groups' curves, from a table for each at the same `times`.

    Its variance is the `published` one, or else the delta method's.
    """
    gaps = np.diff(times, append=times[-1])
    weight = _pepe_mori_weight(tables) * gaps
    query = Query(times, times, None)
    areas = []
    variance = 0.0
    for table in tables:
        curve = estimator(table, query)
        areas.append(dot(weight[:-1], curve.estimate[:-1]))  # at the last time, with no gap, the curve may be NaN
        variance += _published_variance(table, weight) if published else _delta_variance(table, curve, weight)
    signs = np.array([1.0, -1.0])
    return Score(signs * (areas[0] - areas[1]), variance * np.outer(signs, signs))


def _pepe_mori_weight(tables: list[CountTable]) -> Floats:
    """W = (N₁ + N₂) C₁C₂ / (N₁C₁ + N₂C₂), where C is the chance to be neither censored nor lost to another cause."""
    sizes = np.array([table.at_risk[0] for table in tables])
    lost = np.column_stack([divide(table.censored + table.competing, table.at_risk) for table in tables])
    followed = sizes * before(np.cumprod(1 - lost, axis=0), 1.0)  # N C
    return sizes.sum() / sizes.prod() * divide(followed.prod(axis=1), followed.sum(axis=1))


def _published_variance(table: CountTable, weight: Floats) -> float:
    """Σ [d ((1 − R) A − B)² + e B²] / (Y (Y − 1)), for one group's area."""
    cif, competing_cif = table.incidences
    later_weight = from_end(weight)  # A
    later_area = from_end(weight * cif)  # B
    event_terms = table.events * ((1 - competing_cif) * later_weight - later_area) ** 2
    competing_terms = table.competing * later_area**2
    return divide(event_terms + competing_terms, table.at_risk * (table.at_risk - 1)).sum()


def _delta_variance(table: CountTable, curve: Curve, weight: Floats) -> float:
    """The delta method's variance of one group's area, from its derivative in the two hazards of each time."""
    outer, inner = curve.factors()
    derivative = np.einsum("jkm,jm->jk", inner, from_end(weight[:, None] * outer))
    return np.einsum("jk,jkl,jl->", derivative, multinomial(table), derivative)
