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
    parts, coefficients : (functions, n) and (degree + 1, functions) ndarray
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
def expand(terms: Floats, rows: Ints, weights: Floats, parts: Floats, coefficients: Floats) -> None:
    """Write each row's series, times its weight, down a column of `terms`.

    The derivative of exp(b) is b' exp(b), so f₀ = exp(b₀) and f_k = Σ_m (m / k) b_m f_(k − m).
    """
    n = rows.size
    n_powers, n_functions = coefficients.shape
    b = np.zeros((n_powers, n))
    for function in range(n_functions):
        for m in range(n_powers):
            if coefficients[m, function]:
                for i in range(n):
                    b[m, i] += coefficients[m, function] * parts[function, rows[i]]
    for i in range(n):
        terms[0, i] = weights[i] * np.exp(b[0, i])
    for k in range(1, terms.shape[0]):
        term = terms[k]
        for i in range(n):
            term[i] = 0.0
        for m in range(1, min(k + 1, n_powers)):
            b_m = b[m]
            earlier = terms[k - m]
            factor = m / k
            for i in range(n):
                term[i] += factor * b_m[i] * earlier[i]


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
) -> Floats:
    """At each time, the sum of the scores, followed by their sums times each row of `table`. See `SeriesScan`."""
    width = 1 + table.shape[0]
    sums = np.empty((width, clock.size))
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
                    for i in range(high - low):
                        x[a, i] = table[a - 1, rows[low + i]]
                if slots[high - 1] == j:  # the whole batch joins now, which is faster than row by row
                    for a in range(width):
                        for m in range(size):
                            total = 0.0
                            for i in range(high - low):
                                total += terms[m, i] * x[a, i]
                            running[a, m] += total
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
    return sums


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
) -> Floats:
    """For each row, the sums over its times of its score times each row of `values`. See `SeriesScan`."""
    width = values.shape[0]
    sums = np.zeros((width, rows.size))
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
                        out = sums[a, low:k]
                        for m in range(size):
                            value = running[a, m]
                            for i in range(out.size):
                                out[i] += terms[m, i] * value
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
    return sums
