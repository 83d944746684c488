"""Sums over the spans of places ``start <= j < stop`` at which rows are at risk. Small terms survive large ones."""

import numpy as np

from crmodels.kernels import sparse_table
from crmodels.kernels.indexing import add_at, add_gathered, sums_before
from crmodels.numerics.arrays import Floats, Ints, is_constant, total_by


def cover(start: Ints, stop: Ints, weights: Floats, size: int) -> Floats:
    """For each of `size` places, the weight of the spans that hold it; exactly zero if none does."""
    if _from_zero(start):
        ending = total_by(stop, weights, size + 1)[1:]
        return ending[::-1].cumsum()[::-1]
    total = np.zeros(size)
    sparse_table.add_over_spans(
        total, np.ascontiguousarray(start), np.ascontiguousarray(stop), np.ascontiguousarray(weights)
    )
    return total


def within(start: Ints, stop: Ints, values: Floats) -> Floats:
    """For each span, the sum of the `values` at its places."""
    if _from_zero(start):
        return sums_before(values[None])[0].take(stop)
    return sparse_table.sum_over_spans(
        np.ascontiguousarray(start), np.ascontiguousarray(stop), np.ascontiguousarray(values)
    )


def add_within(out: Floats, rows: Ints, start: Ints, stop: Ints, values: Floats) -> None:
    """Add the sums of `within` to ``out[:, rows]``, for each column of a band."""
    if _from_zero(start):
        add_gathered(out, rows, sums_before(values), stop)
    else:
        for column, column_values in zip(out, values, strict=True):
            add_at(column, rows, within(start, stop, column_values))


def _from_zero(start: Ints) -> bool:
    """Without delayed entry a plain running sum has nothing to take out."""
    return is_constant(start) and start[0] == 0
