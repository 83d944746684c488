"""Sorting, searching and counting by rank."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel

# SIGNS[a, b] is the sign of a − b, for the eight branches of a node in `signed_counts`.
SIGNS = np.sign(np.arange(8.0)[:, None] - np.arange(8.0))


@kernel
def settle(keys: Floats, order: Ints) -> bool:
    """Finish sorting by key and then `order`, in place. Give up, with False, if that would not take linear time."""
    budget = 4 * keys.size  # swaps that this insertion sort may make
    for newest in range(1, keys.size):
        k = newest
        while k > 0 and (keys[k] < keys[k - 1] or (keys[k] == keys[k - 1] and order[k] < order[k - 1])):
            keys[k - 1], keys[k] = keys[k], keys[k - 1]
            order[k - 1], order[k] = order[k], order[k - 1]
            k -= 1
            budget -= 1
        if budget < 0:
            return False
    return True


@kernel
def join_times(ordered: Floats, round_off: float, scale: float) -> tuple[Floats, Ints]:
    """Replace sorted times by the first of those that they differ from by round-off. Give those, and their numbers."""
    grid = np.empty(ordered.size)
    places = np.empty(ordered.size, dtype=np.intp)
    n_distinct = 0
    previous = -np.inf
    for i, time in enumerate(ordered):
        if time - previous > round_off * max(time, scale):
            grid[n_distinct] = time
            n_distinct += 1
        previous = time
        ordered[i] = grid[n_distinct - 1]
        places[i] = n_distinct - 1
    return grid[:n_distinct], places


@kernel
def ranks_of_sorted(ordered: Floats, tolerance: float) -> Ints:
    """Ranks 0, 1, ... of ascending values, in which neighbours that differ by at most `tolerance` share one."""
    ranks = np.zeros(ordered.size, dtype=np.intp)
    rank = 0
    for i in range(1, ordered.size):
        rank += ordered[i] - ordered[i - 1] > tolerance
        ranks[i] = rank
    return ranks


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
    n_steps = steps.size
    low = 0  # each search starts from the count before
    for i in range(places.size):
        place = places[i]
        if low < n_steps:
            low += steps[low] <= place  # the usual move, made without a branch to mispredict

        # Bracket the count between `low` and `high`: behind us, or ahead in strides that double.
        if low > 0 and steps[low - 1] > place:
            high = low
            low = 0
        else:
            high = low
            stride = 1
            while high < n_steps and steps[high] <= place:
                low = high + 1
                high = min(high + stride, n_steps)
                stride *= 2

        while low < high:
            middle = (low + high) // 2
            if steps[middle] <= place:
                low = middle + 1
            else:
                high = middle
        counts[i] = low
    return counts


@kernel
def count_until_by_table(steps: Ints, places: Ints) -> Ints:
    """`count_until` for places in any order, in time linear in their number and in the range of the steps."""
    origin = steps[0] - 1
    table = np.zeros(steps[-1] - origin + 1, dtype=np.intp)
    for step in steps:
        table[step - origin] += 1
    for k in range(1, table.size):
        table[k] += table[k - 1]
    counts = np.empty(places.size, dtype=np.intp)
    for i in range(places.size):
        counts[i] = table[min(max(places[i], origin), steps[-1]) - origin]
    return counts


@kernel
def signed_counts(time: Ints, rank: Ints, weight: Floats, at: Ints, of: Ints) -> Floats:
    """For each query, over the points with ``time <= at``: Σ weight × sign(of − rank), and Σ weight, as two rows.

    Points and queries are sorted by time. The ranks are counted in a tree with eight branches to a node, each of
    which holds the weight of its points. A rank's branch at a level is the rank without its last 3 × level bits, so
    that level 0 has a branch for each rank.
    """
    level_starts = _level_starts(max(rank.max(), of.max()))
    depth = level_starts.size - 1
    tree = np.zeros(level_starts[depth])
    counts = np.empty((2, at.size))
    point = 0
    total_weight = 0.0
    for query in range(at.size):
        while point < time.size and time[point] <= at[query]:
            point_rank = rank[point]
            point_weight = weight[point]
            for level in range(depth):
                # An unsigned index needs no test for being negative.
                tree[np.uintp(level_starts[level] + (point_rank >> (3 * level)))] += point_weight
            total_weight += point_weight
            point += 1

        signed_weight = 0.0
        for level in range(depth):
            branch = of[query] >> (3 * level)
            within_node = branch & 7
            node = np.uintp(level_starts[level] + (branch - within_node))
            in_node = 0.0
            for sibling in range(8):
                in_node += tree[node + np.uintp(sibling)] * SIGNS[within_node, sibling]
            signed_weight += in_node
        counts[0, query] = signed_weight
        counts[1, query] = total_weight
    return counts


@kernel
def _level_starts(top_rank: int) -> Ints:
    """Where each level of the tree of `signed_counts` starts in one array, and then where the last one ends."""
    starts = np.zeros(24, dtype=np.intp)
    depth = 0
    top_branch = top_rank
    while depth == 0 or top_branch > 0:
        n_nodes = top_branch // 8 + 1
        starts[depth + 1] = starts[depth] + 8 * n_nodes
        top_branch //= 8
        depth += 1
    return starts[: depth + 1]
