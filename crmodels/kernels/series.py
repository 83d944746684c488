"""Running sums of risk scores that are power series in a clock u.

Row i's score is exp(Σ_m b_m uᵐ), with b = coefficients @ parts[:, i], cut after `size` terms. The k-th of `rows`
counts, times ``weights[k]``, from the time ``slots[k]`` until the next that is `first`. Rows are sorted by slot.
"""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, vector_kernel

ROWS = 128  # expanded together, so that the work on them is done by vector instructions


@vector_kernel
def expand(terms: Floats, rows: Ints, weights: Floats, parts: Floats, coefficients: Floats) -> None:
    """Write each row's series, times its weight, down a column of `terms`."""
    b, n = np.zeros((coefficients.shape[0], rows.size)), rows.size
    for f in range(coefficients.shape[1]):
        for m in range(coefficients.shape[0]):
            if coefficients[m, f]:
                for i in range(n):
                    b[m, i] += coefficients[m, f] * parts[f, rows[i]]
    for i in range(n):
        terms[0, i] = weights[i] * np.exp(b[0, i])
    for k in range(1, terms.shape[0]):  # from f' = f × (the exponent)'
        term = terms[k]
        for i in range(n):
            term[i] = 0.0
        for m in range(1, min(k + 1, b.shape[0])):
            slope, earlier, factor = b[m], terms[k - m], m / k
            for i in range(n):
                term[i] += factor * slope[i] * earlier[i]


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
    """At each time, the sum of the scores, followed by their sums times each row of `table`."""
    width = 1 + table.shape[0]
    sums, running = np.empty((width, clock.size)), np.zeros((width, size))
    terms, x, own = np.empty((size, ROWS)), np.ones((width, ROWS)), np.empty(size)
    k = low = high = 0  # the next row, and the rows that are expanded
    for j in range(clock.size):
        if first[j]:
            running.fill(0.0)
        while k < rows.size and slots[k] == j:
            if k == high:
                low, high = k, min(k + ROWS, rows.size)
                expand(terms, rows[low:high], weights[low:high], parts, coefficients)
                for a in range(1, width):
                    for i in range(high - low):
                        x[a, i] = table[a - 1, rows[low + i]]
                if slots[high - 1] == j:  # they all join together
                    for a in range(width):
                        for m in range(size):
                            total = 0.0
                            for i in range(high - low):
                                total += terms[m, i] * x[a, i]
                            running[a, m] += total
                    k = high
                    continue
            for m in range(size):
                own[m] = terms[m, k - low]
            for a in range(width):
                value = x[a, k - low]
                for m in range(size):
                    running[a, m] += own[m] * value
            k += 1
        power = 1.0
        for m in range(size):
            own[m], power = power, power * clock[j]
        for a in range(width):
            total = 0.0
            for m in range(size):
                total += running[a, m] * own[m]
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
    """For each row, the sums over its times of its score times each row of `values`."""
    width = values.shape[0]
    sums, running = np.zeros((width, rows.size)), np.zeros((width, size))
    terms, own = np.empty((size, ROWS)), np.empty(size)
    k = low = rows.size  # the last row done, and the first that is expanded
    for j in range(clock.size - 1, -1, -1):
        power = 1.0
        for m in range(size):
            own[m], power = power, power * clock[j]
        for a in range(width):
            value = values[a, j]
            for m in range(size):
                running[a, m] += own[m] * value
        while k > 0 and slots[k - 1] == j:
            if k == low:
                low = max(k - ROWS, 0)
                expand(terms, rows[low:k], weights[low:k], parts, coefficients)
                if slots[low] == j:  # they all have the same times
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
                own[m] = terms[m, k - low]
            for a in range(width):
                total = 0.0
                for m in range(size):
                    total += running[a, m] * own[m]
                sums[a, k] = total
        if first[j]:
            running.fill(0.0)
    return sums
