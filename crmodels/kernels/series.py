"""Running sums of risk scores that are power series in a clock u.

Row i's score is exp(Σ_m b_m uᵐ), with b = coefficients @ parts[:, i]. As a series Σ_k f_k uᵏ it is a short sum of
products of a row's factor and a time's, so each term has a running sum. See "Effects that change with time" in
docs/methods.md.

The loops are written out, with the innermost over contiguous numbers, so that they compile to vector instructions.
"""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, vector_kernel

ROWS = 128  # in a batch that is expanded together


class SeriesScan(NamedTuple):
    """The arguments that `series_by_time` and `series_by_row` start with.

    Attributes
    ----------
    rows, slots, weights : ndarray
        The k-th of `rows` counts, times ``weights[k]``, from the time ``slots[k]`` on. Rows are sorted by slot.
    first : (times,) ndarray
        The times at which the sums start afresh, without any of the earlier rows.
    clock : (times,) ndarray
        u.
    parts, coefficients : (parts, n) and (degree + 1, parts) ndarray
        What gives each row's b.
    size : int
        The number of terms after which the series is cut.
    """

    rows: Ints
    slots: Ints
    weights: Floats
    first: Bools
    clock: Floats
    parts: Floats
    coefficients: Floats
    size: int


@vector_kernel
def _gather(out: Floats, values: Floats, rows: Ints) -> None:
    """``out[i] = values[rows[i]]``. An unsigned index spares the test for a negative one."""
    for i in range(rows.size):
        out[i] = values[np.uintp(rows[i])]


@vector_kernel
def expand(terms: Floats, rows: Ints, weights: Floats, parts: Floats, coefficients: Floats) -> None:
    """Write each row's series, times its weight, down a column of `terms`.

    The derivative of exp(b) is b' exp(b), so f₀ = exp(b₀) and k f_k = Σ_m m b_m f_(k − m).
    """
    n = rows.size
    size = terms.shape[0]
    n_powers = min(coefficients.shape[0], size)
    b = np.zeros((n_powers, n))  # from m = 1 on, m b_m
    part = np.empty(n)
    for a in range(parts.shape[0]):
        _gather(part, parts[a], rows)
        for m in range(n_powers):
            factor = max(m, 1) * coefficients[m, a]
            if factor:
                for i in range(n):
                    b[m, i] += factor * part[i]
    for i in range(n):
        terms[0, i] = weights[i] * np.exp(b[0, i])
    for k in range(1, size):
        for i in range(n):
            terms[k, i] = 0.0
        factor = 1 / k
        m = 1
        last = min(k, n_powers - 1)
        while m + 3 <= last:  # four to a pass, which saves loads and stores
            for i in range(n):
                terms[k, i] += factor * (
                    b[m, i] * terms[k - m, i]
                    + b[m + 1, i] * terms[k - m - 1, i]
                    + b[m + 2, i] * terms[k - m - 2, i]
                    + b[m + 3, i] * terms[k - m - 3, i]
                )
            m += 4
        while m <= last:
            for i in range(n):
                terms[k, i] += factor * b[m, i] * terms[k - m, i]
            m += 1


@vector_kernel
def _join_batch(running: Floats, x: Floats, terms: Floats) -> None:
    """``running += x @ terms.T``, four terms to a pass over a row of x."""
    size = terms.shape[0]
    in_fours = size - size % 4
    for a in range(x.shape[0]):
        for m in range(0, in_fours, 4):
            s0 = s1 = s2 = s3 = 0.0
            for i in range(x.shape[1]):
                s0 += x[a, i] * terms[m, i]
                s1 += x[a, i] * terms[m + 1, i]
                s2 += x[a, i] * terms[m + 2, i]
                s3 += x[a, i] * terms[m + 3, i]
            running[a, m] += s0
            running[a, m + 1] += s1
            running[a, m + 2] += s2
            running[a, m + 3] += s3
        for m in range(in_fours, size):
            total = 0.0
            for i in range(x.shape[1]):
                total += x[a, i] * terms[m, i]
            running[a, m] += total


@vector_kernel
def _combine_terms(out: Floats, factors: Floats, terms: Floats) -> None:
    """``out = factors @ terms``, four terms to a pass over `out`."""
    size = terms.shape[0]
    in_fours = size - size % 4
    for i in range(out.size):
        out[i] = 0.0
    for m in range(0, in_fours, 4):
        f0, f1, f2, f3 = factors[m], factors[m + 1], factors[m + 2], factors[m + 3]
        for i in range(out.size):
            out[i] += f0 * terms[m, i] + f1 * terms[m + 1, i] + f2 * terms[m + 2, i] + f3 * terms[m + 3, i]
    for m in range(in_fours, size):
        factor = factors[m]
        for i in range(out.size):
            out[i] += factor * terms[m, i]


@vector_kernel
def series_by_time(
    rows: Ints,
    slots: Ints,
    weights: Floats,
    first: Bools,
    clock: Floats,
    parts: Floats,
    coefficients: Floats,
    size: int,
    table: Floats,
    columns: Ints,
    sums: Floats,
) -> None:
    """Write each time's sum of the scores, then their sums times each ``table[column]``. See `SeriesScan`."""
    width = 1 + columns.size
    running = np.zeros((width, size))  # Σ f_m x over the rows that have joined
    terms = np.empty((size, ROWS))  # the batch's series
    x = np.ones((width, ROWS))  # a one and the values of `table`, for each row of the batch
    row_terms = np.empty(size)
    powers = np.empty(size)
    k = 0  # the next row to join
    low = high = 0  # the batch is rows[low:high]
    for j in range(clock.size):
        if first[j]:
            running.fill(0.0)

        while k < rows.size and slots[k] == j:
            if k == high:  # the batch is used up
                low = k
                high = min(k + ROWS, rows.size)
                expand(terms, rows[low:high], weights[low:high], parts, coefficients)
                for a in range(1, width):
                    _gather(x[a], table[columns[a - 1]], rows[low:high])
                if high - low == ROWS and slots[high - 1] == j:  # a full batch joins now: faster than row by row
                    _join_batch(running, x, terms)
                    k = high
                    continue
            for m in range(size):
                row_terms[m] = terms[m, k - low]
            for a in range(width):
                value = x[a, k - low]
                for m in range(size):
                    running[a, m] += row_terms[m] * value
            k += 1

        # Evaluate the summed series at this time's clock.
        power = 1.0
        for m in range(size):
            powers[m] = power
            power *= clock[j]
        for a in range(width):
            total = 0.0
            for m in range(size):
                total += running[a, m] * powers[m]
            sums[a, j] = total


@vector_kernel
def series_by_row(
    rows: Ints,
    slots: Ints,
    weights: Floats,
    first: Bools,
    clock: Floats,
    parts: Floats,
    coefficients: Floats,
    size: int,
    values: Floats,
    sums: Floats,
) -> None:
    """Write each row's sums over its times of its score times each row of `values`. See `SeriesScan`."""
    width = values.shape[0]
    running = np.zeros((width, size))  # Σ uᵐ × values over the times from j on
    terms = np.empty((size, ROWS))  # the batch's series
    row_terms = np.empty(size)
    powers = np.empty(size)
    k = rows.size  # the rows from here on are done
    low = rows.size  # what is left of the batch is rows[low:k]
    for j in range(clock.size - 1, -1, -1):
        power = 1.0
        for m in range(size):
            powers[m] = power
            power *= clock[j]
        for a in range(width):
            value = values[a, j]
            for m in range(size):
                running[a, m] += powers[m] * value

        # The rows that count from this time on now have all their times in the running sums.
        while k > 0 and slots[k - 1] == j:
            if k == low:  # the batch is used up
                low = max(k - ROWS, 0)
                expand(terms, rows[low:k], weights[low:k], parts, coefficients)
                if slots[low] == j:  # the whole batch has the same times, which is faster than row by row
                    for a in range(width):
                        _combine_terms(sums[a, low:k], running[a], terms)
                    k = low
                    continue
            k -= 1
            for m in range(size):
                row_terms[m] = terms[m, k - low]
            for a in range(width):
                total = 0.0
                for m in range(size):
                    total += running[a, m] * row_terms[m]
                sums[a, k] = total
        if first[j]:
            running.fill(0.0)
