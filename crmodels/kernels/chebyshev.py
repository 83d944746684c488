"""Products of Chebyshev polynomials, at `points` that are held as columns.

The first term is 1. A line of `recurrence` gives a later term's variable x, and the terms of one and two degrees less
in it, for Tₙ = 2 x Tₙ₋₁ − Tₙ₋₂. If there is no second, it is −1.
"""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, vector_kernel

POINTS = 128  # worked on together, so that their terms stay in the processor's cache
AT_ONCE = 4  # terms in an inner loop. Tables of terms are padded with zeros to a multiple of it

# The loops index whole tables, since a view of each short line would cost more than its arithmetic.


@vector_kernel
def fill_terms(terms: Floats, points: Floats, recurrence: Ints) -> None:
    """Put each term at each point in the first lines and columns of `terms`."""
    terms[0] = 1.0
    for k in range(len(recurrence)):
        variable, one_less, two_less = recurrence[k, 0], recurrence[k, 1], recurrence[k, 2]
        if two_less < 0:
            for i in range(points.shape[1]):
                terms[k + 1, i] = points[variable, i] * terms[one_less, i]
        else:
            for i in range(points.shape[1]):
                terms[k + 1, i] = 2 * points[variable, i] * terms[one_less, i] - terms[two_less, i]


@vector_kernel
def evaluate(points: Floats, recurrence: Ints, coefficients: Floats) -> Floats:
    """The polynomials that have these padded lines of `coefficients`, as polynomials by points."""
    values = np.empty((len(coefficients), points.shape[1]))
    terms = np.zeros((coefficients.shape[1], POINTS))
    for low in range(0, points.shape[1], POINTS):
        block = points[:, low : low + POINTS].copy()
        fill_terms(terms, block, recurrence)
        totals = np.zeros((len(values), block.shape[1]))
        for k in range(0, len(terms), AT_ONCE):
            for q in range(len(totals)):
                a, b, c, d = coefficients[q, k], coefficients[q, k + 1], coefficients[q, k + 2], coefficients[q, k + 3]
                for i in range(block.shape[1]):
                    totals[q, i] += a * terms[k, i] + b * terms[k + 1, i] + c * terms[k + 2, i] + d * terms[k + 3, i]
        for q in range(len(totals)):
            for i in range(block.shape[1]):
                values[q, low + i] = totals[q, i]
    return values


@vector_kernel
def moments(points: Floats, recurrence: Ints, weights: Floats, n_padded: int) -> Floats:
    """Each term summed over the points with each line of `weights`, as lines by padded terms."""
    sums = np.zeros((len(weights), n_padded))
    terms = np.zeros((n_padded, POINTS))
    for low in range(0, points.shape[1], POINTS):
        fill_terms(terms, points[:, low : low + POINTS].copy(), recurrence)
        block = weights[:, low : low + POINTS].copy()
        for k in range(0, n_padded, AT_ONCE):
            for q in range(len(block)):
                a = b = c = d = 0.0
                for i in range(block.shape[1]):
                    a += block[q, i] * terms[k, i]
                    b += block[q, i] * terms[k + 1, i]
                    c += block[q, i] * terms[k + 2, i]
                    d += block[q, i] * terms[k + 3, i]
                sums[q, k] += a
                sums[q, k + 1] += b
                sums[q, k + 2] += c
                sums[q, k + 3] += d
    return sums
