"""Operations on long columns, without the temporary copies that numpy would make.

A band is a few columns, held as (columns, rows).
"""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def gather(out: Floats, values: Floats, rows: Ints) -> None:
    """``out[:, i] = values[:, rows[i]]``, for bands."""
    for a in range(out.shape[0]):
        for i in range(rows.size):
            out[a, i] = values[a, rows[i]]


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
def add_band_at(total: Floats, index: Ints, values: Floats) -> None:
    """`add_at` for each column of a band."""
    for a in range(total.shape[0]):
        for i in range(index.size):
            total[a, index[i]] += values[a, i]


@kernel
def add_gathered(total: Floats, index: Ints, values: Floats, rows: Ints) -> None:
    """``total[:, index[i]] += values[:, rows[i]]`` for every i, for bands."""
    for a in range(total.shape[0]):
        for i in range(index.size):
            total[a, index[i]] += values[a, rows[i]]


@kernel
def sums_before(values: Floats) -> Floats:
    """The sums of the first 0, 1, ... and all of the `values`, in each column of a band."""
    width, length = values.shape
    sums = np.empty((width, length + 1))
    for a in range(width):
        sums[a, 0] = running = 0.0
        for i in range(length):
            running += values[a, i]
            sums[a, i + 1] = running
    return sums


@kernel
def accumulate_runs(values: Floats, first: Bools) -> None:
    """Replace `values` by running sums that start afresh wherever `first` is set."""
    for i in range(1, values.size):
        if not first[i]:
            values[i] += values[i - 1]
