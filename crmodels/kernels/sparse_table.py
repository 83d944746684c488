"""Sums over spans ``start <= j < stop`` that never subtract, in linear time.

A running total from which terms are taken out again keeps the round-off of the largest it has ever held, which wipes
out small terms. So each span is cut into parts that are only ever added. Places come in blocks. A span has a tail in
its first block, a head in its last, and whole blocks between. Those are split where their numbers first differ in
binary, into the tail of one run of blocks and the head of the next: a disjoint sparse table, with a level for each
length of run. With blocks of 32 places that table is smaller than the places themselves.
"""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel

BLOCK = 32


@kernel
def _levels(n_blocks: int) -> Ints:
    """For the exclusive or of two block numbers, the level that splits them: the position of its highest bit."""
    levels = np.zeros(2 * n_blocks, dtype=np.intp)
    for difference in range(2, levels.size):
        levels[difference] = levels[difference // 2] + 1
    return levels


@kernel
def _accumulate(values: Floats, low: int, high: int, forwards: bool) -> None:
    """Replace ``values[low:high]`` by their running sums."""
    run = values[low:high]
    total = 0.0
    for k in range(run.size):
        j = k if forwards else run.size - 1 - k
        total += run[j]
        run[j] = total


@kernel
def add_over_spans(out: Floats, start: Ints, stop: Ints, values: Floats) -> None:
    """Add each span's value to all of its places in `out`."""
    n_blocks = out.size // BLOCK + 1
    levels = _levels(n_blocks)
    tails, heads = np.zeros(out.size), np.zeros(out.size)
    table = np.zeros((levels[-1] + 1, n_blocks))
    whole = np.zeros(n_blocks)

    for i in range(start.size):
        first, last, value = start[i], stop[i] - 1, values[i]
        low, high = first // BLOCK + 1, last // BLOCK - 1  # its whole blocks
        if last < low * BLOCK:
            for j in range(first, last + 1):
                out[j] += value
            continue
        tails[first] += value
        heads[last] += value
        if low == high:
            whole[low] += value
        elif low < high:
            table[levels[low ^ high], low] += value
            table[levels[low ^ high], high] += value

    for level in range(table.shape[0]):
        length = 1 << level
        for low in range(0, n_blocks, length):
            _accumulate(table[level], low, low + length, (low & length) == 0)
        for block in range(n_blocks):
            whole[block] += table[level, block]
    for low in range(0, out.size, BLOCK):
        _accumulate(tails, low, low + BLOCK, True)
        _accumulate(heads, low, low + BLOCK, False)
    for j in range(out.size):
        out[j] += tails[j] + heads[j] + whole[j // BLOCK]


@kernel
def sum_over_spans(start: Ints, stop: Ints, values: Floats) -> Floats:
    """For each span, the sum of the `values` at its places."""
    n_blocks = values.size // BLOCK + 1
    levels = _levels(n_blocks)
    tails, heads = np.empty(values.size), np.empty(values.size)
    table = np.empty((levels[-1] + 1, n_blocks))
    whole = np.zeros(n_blocks)

    for j in range(values.size):
        tails[j] = heads[j] = values[j]
    for low in range(0, values.size, BLOCK):
        _accumulate(tails, low, low + BLOCK, False)
        _accumulate(heads, low, low + BLOCK, True)
        whole[low // BLOCK] = tails[low]
    for level in range(table.shape[0]):
        length = 1 << level
        for block in range(n_blocks):
            table[level, block] = whole[block]
        for low in range(0, n_blocks, length):
            _accumulate(table[level], low, low + length, (low & length) != 0)

    sums = np.zeros(start.size)
    for i in range(start.size):
        first, last = start[i], stop[i] - 1
        low, high = first // BLOCK + 1, last // BLOCK - 1  # its whole blocks
        if last < low * BLOCK:
            for j in range(first, last + 1):
                sums[i] += values[j]
            continue
        sums[i] = tails[first] + heads[last]
        if low == high:
            sums[i] += whole[low]
        elif low < high:
            sums[i] += table[levels[low ^ high], low] + table[levels[low ^ high], high]
    return sums
