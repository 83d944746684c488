"""Products of Chebyshev polynomials."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def chebyshev_terms(points: Floats, recurrence: Ints) -> Floats:
    """Each term at each of the `points`, which are columns. The first term is 1.

    A line of `recurrence` gives a later term's variable x, and the terms of one and two degrees less in it, for
    Tₙ = 2 x Tₙ₋₁ − Tₙ₋₂. If there is no second, it is −1.
    """
    terms = np.empty((1 + len(recurrence), points.shape[1]))
    terms[0] = 1.0
    for k in range(len(recurrence)):
        variable, one_less, two_less = recurrence[k]
        x, term, last, before_last = points[variable], terms[k + 1], terms[one_less], terms[two_less]
        if two_less < 0:
            for i in range(x.size):
                term[i] = x[i] * last[i]
        else:
            for i in range(x.size):
                term[i] = 2 * x[i] * last[i] - before_last[i]
    return terms
