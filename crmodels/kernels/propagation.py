"""Aalen and Johansen's product integral over several states."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def propagate(
    start: Floats,
    start_cov: Floats,
    gaps: Floats,
    at_risk: Floats,
    step: Ints,
    origin: Ints,
    target: Ints,
    weight: Floats,
) -> Floats:
    """Follow the probabilities p of the states, and the times L spent in them, with Greenwood's covariance.

    Moves of `weight` from `origin` to `target` are sorted by `step`, and `gaps` is the time up to each step. The result
    holds p, L, var p, cov(p, L) and var L, by state: at the start, and after each step.
    """
    size = start.size
    p, spent, out = start.copy(), np.zeros(size), np.zeros((5, gaps.size + 1, size))
    cov, mixed, area = start_cov.copy(), np.zeros((size, size)), np.zeros((size, size))  # of p; of p with L; of L
    change, work, moved = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    k = 0
    for j in range(gaps.size + 1):
        for a in range(size):
            out[0, j, a], out[1, j, a] = p[a], spent[a]
            out[2, j, a], out[3, j, a], out[4, j, a] = cov[a, a], mixed[a, a], area[a, a]
        if j == gaps.size:
            break
        for a in range(size):
            spent[a] += gaps[j] * p[a]
            for b in range(size):
                area[a, b] += gaps[j] * (mixed[a, b] + mixed[b, a] + gaps[j] * cov[a, b])
        change.fill(0.0)
        for a in range(size):
            change[a, a] = at_risk[a, j] if at_risk[a, j] > 0 else 1.0
            for b in range(size):
                mixed[a, b] += gaps[j] * cov[a, b]
        while k < step.size and step[k] == j:
            change[origin[k], target[k]] += weight[k]
            change[origin[k], origin[k]] -= weight[k]
            k += 1
        for a in range(size):
            for b in range(size):
                change[a, b] /= at_risk[a, j] if at_risk[a, j] > 0 else 1.0
        _step(change, mixed, work, False)
        _step(change, cov, work, True)
        _step(change, cov, work, False)
        for b in range(size):
            moved[b] = 0.0
            for a in range(size):
                moved[b] += p[a] * change[a, b]
                if change[a, a] < 1 and change[a, b] > 0:  # where those in a go is multinomial
                    for c in range(size):
                        cov[b, c] += p[a] ** 2 * change[a, b] * ((b == c) - change[a, c]) / at_risk[a, j]
        for a in range(size):
            p[a] = moved[a]
    return out


@kernel
def _step(change: Floats, matrix: Floats, work: Floats, transpose: bool) -> None:
    """Replace `matrix` by change' @ matrix, or by the transpose of that."""
    work.fill(0.0)
    for a in range(len(change)):
        for b in range(len(change)):
            if change[a, b]:
                for c in range(len(change)):
                    work[b, c] += change[a, b] * matrix[a, c]
    for a in range(len(change)):
        for b in range(len(change)):
            matrix[a, b] = work[b, a] if transpose else work[a, b]
