"""The table of counts, and what takes one pass over it. The letters are those of docs/methods.md."""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def tally(ended: Floats, passed: Ints, steps: Ints, exit: Ints, way: Ints, ends: Bools, weights: Floats) -> None:
    """Add each row's weight to ``ended[way]`` at its step: 0 the event, 1 a competing one, 2 censoring.

    `passed` counts the steps up to each exit. It is left counting those that the row survives.
    """
    for i in range(exit.size):
        if passed[i] and ends[i] and steps[passed[i] - 1] == exit[i]:
            ended[way[i], passed[i] - 1] += weights[i]
            passed[i] -= way[i] < 2


@kernel
def _tie_factor(tied: float, at_risk: float) -> float:
    return 1 - (tied - 1) / (at_risk - 1) if tied > 1 and at_risk != 1 else 1.0


@kernel
def aalen_johansen(events: Floats, competing: Floats, survivors: Floats) -> Floats:
    """S, F and R, as three rows."""
    curves = np.empty((3, events.size))
    survival, event, other = 1.0, 0.0, 0.0
    for j in range(events.size):
        at_risk = survivors[j] + events[j] + competing[j]
        if at_risk > 0:
            event += survival * (events[j] / at_risk)
            other += survival * (competing[j] / at_risk)
            survival *= survivors[j] / at_risk
        curves[0, j], curves[2, j] = survival, min(other, 1.0)
        curves[1, j] = 1.0 if survival == 0 and other == 0 else min(event, 1.0)
    return curves


@kernel
def aalen_variance(events: Floats, competing: Floats, at_risk: Floats, survival: Floats) -> Floats:
    """Σ own × (1 − a)² + other × a², where a = (F(t) − F) / S grows with each jump of F."""
    variance = np.empty(events.size)
    total = slope = bend = 0.0  # the variance is a quadratic in F(t): its value, half its slope, and its curvature
    earlier = 1.0
    for j in range(events.size):
        if at_risk[j] > 0:
            share = earlier / at_risk[j]
            jump, inverse = share * events[j], 1 / survival[j] if survival[j] > 0 else 0.0
            own = _tie_factor(events[j], at_risk[j]) * events[j] * share**2
            other = _tie_factor(competing[j], at_risk[j]) * competing[j] * share**2
            total += jump * (2 * slope + jump * bend) + own
            slope += jump * bend - own * inverse
            bend += (own + other) * inverse**2
        variance[j], earlier = max(total, 0.0), survival[j]
    return variance


@kernel
def gray_score(events: Floats, competing: Floats, survivors: Floats, rho: float) -> tuple[Floats, Floats]:
    """Gray's score and its covariance, from tables of groups by times.

    The covariance has sums T over later times. Taken in the other order they are running sums, `carried` and `memory`,
    and it becomes Σ a y' + y a' over times and groups.
    """
    size = events.shape[0]
    score, half, memory, y = np.zeros(size), np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    survival, spared, carried = np.ones(size), np.ones(size), np.zeros(size)
    h, mean, free = np.zeros(size), np.zeros(size), 1.0
    for j in range(events.shape[1]):
        total = risk = d = 0.0
        for g in range(size):
            h[g] = (survivors[g, j] + events[g, j] + competing[g, j]) / survival[g] if survival[g] > 0 else 0.0
            total, risk, d = total + h[g], risk + h[g] * spared[g], d + events[g, j]
        jump = d / total if d > 0 and total > 0 else 0.0
        weight, b = (free**rho if rho and d > 0 else 1.0), (jump / free if free else 0.0)
        free = free - jump if abs(free - jump) > 1e-12 else 0.0
        for g in range(size):
            at_risk, earlier = survivors[g, j] + events[g, j] + competing[g, j], survival[g]
            inverse = 1 / h[g] if h[g] > 0 else 0.0
            if survivors[g, j] < at_risk:
                survival[g] *= survivors[g, j] / at_risk
            q = free / survival[g] if survival[g] > 0 else 0.0
            if d > 0:
                score[g] += weight * (events[g, j] - (d * (h[g] * spared[g] / risk) if risk else 0.0))
                spared[g] -= events[g, j] * inverse
                own, share = _tie_factor(d, total * earlier) * jump * inverse, h[g] / total if total else 0.0
                for i in range(size):
                    a = weight * h[i] * ((i == g) - share)
                    y[g, i] = (own + b * b * carried[g]) / 2 * a + b * memory[g, i]
                    memory[g, i] += (own * (1 - q) + b * carried[g]) * a
                    mean[i] += share * y[g, i]
                carried[g] += own * (1 - q) ** 2
            carried[g] += _tie_factor(competing[g, j], at_risk) * competing[g, j] * (inverse * q) ** 2
        if d > 0:
            for i in range(size):
                for g in range(size):
                    half[g, i] += weight * h[g] * (y[g, i] - mean[i])
                mean[i] = 0.0
    return score, half
