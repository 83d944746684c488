"""Operations on long columns, without the temporary copies that numpy would make."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def gather(out: Floats, values: Floats, rows: Ints) -> None:
    """``out[i] = values[rows[i]]``."""
    for i in range(rows.size):
        out[i] = values[rows[i]]


@kernel
def scatter(out: Floats, values: Floats, rows: Ints) -> None:
    """``out[rows[i]] = values[i]``."""
    for i in range(rows.size):
        out[rows[i]] = values[i]


@kernel
def add_at(total: Floats, index: Ints, values: Floats) -> None:
    """``total[index[i]] += values[i]`` for every i."""
    for i in range(index.size):
        total[index[i]] += values[i]


@kernel
def subtract_drift(total: Floats, rows: Ints, first: Ints, stop: Ints, hazard: Floats, q: Floats) -> None:
    """Subtract Σ q × hazard from ``total[rows]``, for rows at risk at the steps ``first <= u < stop``."""
    drift = np.zeros(hazard.size + 1)
    for u in range(hazard.size):
        drift[u + 1] = drift[u] + q[u] * hazard[u]
    for i in range(rows.size):
        total[rows[i]] -= drift[stop[i]] - drift[first[i]]


@kernel
def cover(first: Ints, stop: Ints, weights: Floats, size: int) -> Floats:
    """For each j below `size`, the weight of the rows with ``first <= j < stop``; exactly zero if there are none."""
    total, change = np.zeros(size + 1), np.zeros(size + 1, dtype=np.int32)
    for i in range(stop.size):
        if first[i] < stop[i]:
            total[stop[i]] += weights[i]
            change[stop[i]] += 1
            if first[i]:
                total[first[i]] -= weights[i]
                change[first[i]] -= 1
    weight, count = 0.0, 0
    for j in range(size, 0, -1):
        count += change[j]
        weight = weight + total[j] if count else 0.0
        total[j] = weight
    return total[1:]


@kernel
def running_square(unit: Ints, copies: Floats, change: Floats, n_changes: Ints, coefficients: Floats) -> Floats:
    """Σ copies × (coefficients[t] · state)² over units, whose states are the sums of the first n_changes[t] changes."""
    m = change.shape[1]
    state, squares = np.zeros((copies.size, m)), np.zeros((m, m))
    total = np.zeros(n_changes.size)
    k = 0
    for t in range(n_changes.size):
        while k < n_changes[t]:
            i = unit[k]
            for a in range(m):
                for b in range(m):
                    squares[a, b] += copies[i] * (
                        state[i, a] * change[k, b] + change[k, a] * (state[i, b] + change[k, b])
                    )
            for a in range(m):
                state[i, a] += change[k, a]
            k += 1
        for a in range(m):
            for b in range(m):
                total[t] += coefficients[t, a] * squares[a, b] * coefficients[t, b]
    return total
