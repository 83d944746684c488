"""Row-wise operations on tall tables, without the temporary copies that numpy would make."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def add_rows(total: Floats, index: Ints, values: Floats) -> None:
    """``total[index[i]] += values[i]`` for every i."""
    for i in range(index.size):
        for a in range(values.shape[1]):
            total[index[i], a] += values[i, a]


@kernel
def add_martingale(total: Floats, rows: Ints, first: Ints, stop: Ints, jump: Ints, hazard: Floats, q: Floats) -> None:
    """Add ∫ q (dN − hazard) to ``total[rows]``, for rows at risk at steps ``first <= u < stop``; −1 is no jump."""
    drift = np.zeros((hazard.size + 1, q.shape[1]))
    for u in range(hazard.size):
        for a in range(q.shape[1]):
            drift[u + 1, a] = drift[u, a] + q[u, a] * hazard[u]
    for i in range(rows.size):
        for a in range(q.shape[1]):
            total[rows[i], a] += (q[jump[i], a] if jump[i] >= 0 else 0.0) - (drift[stop[i], a] - drift[first[i], a])


@kernel
def scatter_rows(values: Floats, order: Ints) -> None:
    """Move row i to row ``order[i]``, in place, by following the cycles of the permutation."""
    done = np.zeros(order.size, dtype=np.bool_)
    for start in range(order.size):
        i = order[start]
        while not done[start]:
            for a in range(values.shape[1]):
                values[start, a], values[i, a] = values[i, a], values[start, a]
            done[i] = True
            i = order[i]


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
