"""Aalen's least-squares estimator of an additive hazard."""

from dataclasses import dataclass

import numpy as np

from crmodels.numerics.arrays import Bools, Floats, by_column, chunks, dot, gram, sum_by, take
from crmodels.progress import track
from crmodels.risksets.sets import RiskSets

SINGULAR = 1e-10  # the least eigenvalue of the design among those at risk, scaled to a unit diagonal


@dataclass(frozen=True)
class Increments:
    """What each event time adds to the cumulative coefficients, the intercept's first, and to their variances.

    `score` sums the effects' increments, each weighted by the inverse of its variance under a common hazard; `cov` is
    its covariance. Times at which the design is `singular` add nothing.
    """

    coefficients: Floats
    variances: Floats
    score: Floats
    cov: Floats
    singular: Bools


def additive_increments(sets: RiskSets, exog: Floats) -> Increments:
    """Regress the events on the covariates in each risk set, whose X'X is a running sum. Weights are frequencies."""
    center = np.median(exog, axis=0)  # a value that occurs, so that a level's absence gives exact zeros
    x = np.vstack([np.ones(len(exog)), (exog - center)[sets.order].T])
    (left, right), weights, p = np.triu_indices(len(x)), np.ascontiguousarray(sets.weights), len(x)
    sums = by_column(lambda k, out: sets.sum_at_risk(out, weights, x[left[k]] * x[right[k]]), sets.rank.size, left.size)

    jumps, precision = np.zeros((sets.events.size, p), order="F"), np.zeros((len(sums), p))
    singular = np.zeros(len(sums), dtype=bool)
    for times in track(list(chunks(len(sums), p * p // 4)), "block of times"):
        matrices = np.zeros((times.stop - times.start, p, p))
        matrices[:, left, right] = matrices[:, right, left] = sums[times]
        scale = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0))
        scale = np.where(scale > 1e-9 * np.abs(x).max(axis=1), scale, np.inf)[:, None]
        values, axes = np.linalg.eigh(matrices / scale / scale.swapaxes(1, 2))
        lost = singular[times] = values[:, 0] < SINGULAR
        axes = axes / scale.swapaxes(1, 2)
        inverse = axes / np.where(lost[:, None], np.inf, values)[:, None] @ axes.swapaxes(1, 2)
        precision[times] = 1 / np.where(lost[:, None], np.inf, np.diagonal(inverse, axis1=1, axis2=2))
        own = slice(*sets.event_at.searchsorted([times.start, times.stop]))
        jumps[own] = np.einsum("eab,be->ea", inverse[sets.event_at[own] - times.start], x[:, sets.events[own]])

    jumps[:, 0] -= jumps[:, 1:] @ center
    copies, tested = take(sets.weights, sets.events), (jumps * precision[sets.event_at])[:, 1:]
    totals = (sum_by(sets.event_at, own * copies[:, None], len(sums)) for own in (jumps, jumps**2))
    return Increments(next(totals), next(totals), dot(copies, tested), gram(tested, copies), singular)
