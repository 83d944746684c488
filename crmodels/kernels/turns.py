"""Means over the turns in which Efron's method takes tied events."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def efron_means(share: Floats, turns: Ints) -> Floats:
    """With φ = k / turns and u = 1 − φ share, the means over k < turns of log u, 1/u, φ/u, 1/u², φ/u² and φ²/u².

    `share` is the tied events' share of S₀ at each time. The result has a row for each mean, in that order.
    """
    means = np.zeros((6, share.size))
    for j in range(share.size):
        step = 1 / turns[j]
        for k in range(turns[j]):
            phi = k * step
            over_u = 1 / (1 - phi * share[j])
            phi_over_u = phi * over_u
            terms = (-np.log(over_u), over_u, phi_over_u, over_u * over_u, phi_over_u * over_u, phi_over_u**2)
            for row, term in enumerate(terms):
                means[row, j] += term * step
    return means
