"""Sorting, searching and counting by rank."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel

SIGNS = np.sign(np.arange(8.0) - np.arange(8.0)[:, None])


@kernel
def settle(keys: Floats, order: Ints) -> bool:
    """Finish sorting by key and then `order`, in place. Give up, with False, if that would not take linear time."""
    budget = 4 * keys.size
    for k in range(1, keys.size):
        while k and (keys[k] < keys[k - 1] or (keys[k] == keys[k - 1] and order[k] < order[k - 1])):
            keys[k - 1], keys[k], order[k - 1], order[k] = keys[k], keys[k - 1], order[k], order[k - 1]
            k, budget = k - 1, budget - 1
        if budget < 0:
            return False
    return True


@kernel
def join_times(ordered: Floats, round_off: float, scale: float) -> tuple[Floats, Ints]:
    """Replace sorted times by the first of those that they differ from by round-off. Give those, and their numbers."""
    grid, rank = np.empty(ordered.size), np.empty(ordered.size, dtype=np.intp)
    size, last = 0, -np.inf
    for k, time in enumerate(ordered):
        if time - last > round_off * max(time, scale):
            grid[size] = time
            size += 1
        last, ordered[k], rank[k] = time, grid[size - 1], size - 1
    return grid[:size], rank


@kernel
def counting_order(codes: Ints, size: int) -> Ints:
    """The stable order of codes below `size`, in linear time."""
    start = np.zeros(size + 1, dtype=np.intp)
    for code in codes:
        start[code + 1] += 1
    for code in range(size):
        start[code + 1] += start[code]
    order = np.empty(codes.size, dtype=np.intp)
    for i in range(codes.size):
        order[start[codes[i]]] = i
        start[codes[i]] += 1
    return order


@kernel
def count_until(steps: Ints, places: Ints) -> Ints:
    """The number of ascending `steps` at or before each place. It takes linear time when the places ascend too."""
    counts = np.empty(places.size, dtype=np.intp)
    low, size = 0, steps.size
    for i in range(places.size):
        place = places[i]
        if low < size:
            low += steps[low] <= place  # the usual move, made without a branch to mispredict
        if low and steps[low - 1] > place:
            low, high = 0, low
        else:
            high, stride = low, 1
            while high < size and steps[high] <= place:
                low, high, stride = high + 1, min(high + stride, size), 2 * stride
        while low < high:
            middle = (low + high) // 2
            if steps[middle] <= place:
                low = middle + 1
            else:
                high = middle
        counts[i] = low
    return counts


@kernel
def signed_counts(time: Ints, rank: Ints, weight: Floats, at: Ints, of: Ints) -> Floats:
    """For each query, over the points with ``time <= at``: Σ weight × sign(of − rank), and Σ weight, as two rows.

    Points and queries are sorted by time. The ranks are counted in a tree with eight branches to a node, each of
    which holds the weight of the branches before it less that of those after.
    """
    size, depth, starts = max(rank.max(), of.max()), 0, np.zeros(24, dtype=np.intp)
    while depth == 0 or size >> 3 * depth:
        starts[depth + 1] = starts[depth] + (size >> 3 * depth | 7) + 1
        depth += 1
    tree, counts = np.zeros(starts[depth]), np.empty((2, at.size))
    k, total = 0, 0.0
    for q in range(at.size):
        while k < time.size and time[k] <= at[q]:
            value, own = rank[k], weight[k]
            for level in range(depth):
                branch = value >> 3 * level
                node = np.uintp(starts[level] + (branch & -8))
                for other in range(8):
                    tree[node + np.uintp(other)] += own * SIGNS[branch & 7, other]
            k, total = k + 1, total + own
        net = 0.0
        for level in range(depth):
            net += tree[starts[level] + (of[q] >> 3 * level)]
        counts[0, q], counts[1, q] = net, total
    return counts
