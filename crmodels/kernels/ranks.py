"""Counting by rank, with a Fenwick tree."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def signed_counts(time: Ints, rank: Ints, weight: Floats, at: Ints, of: Ints) -> Floats:
    """For each query, over the points with ``time <= at``: Σ weight × sign(of − rank), and Σ weight.

    Points and queries are sorted by time.
    """
    size = max(rank.max(), of.max()) + 1
    tree, equal = np.zeros(size + 1), np.zeros(size)
    counts = np.empty((at.size, 2))
    k, total = 0, 0.0
    for q in range(at.size):
        while k < time.size and time[k] <= at[q]:
            total += weight[k]
            equal[rank[k]] += weight[k]
            node = rank[k] + 1
            while node <= size:
                tree[node] += weight[k]
                node += node & -node
            k += 1
        below, node = 0.0, of[q]
        while node > 0:
            below += tree[node]
            node -= node & -node
        counts[q, 0], counts[q, 1] = 2 * below + equal[of[q]] - total, total
    return counts
