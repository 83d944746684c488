"""The hazard increments of a sweep's stand-ins."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, inline_kernel, vector_kernel

TAYLOR = 1 / np.cumprod(np.arange(1.0, 13))  # 1/1!, ..., 1/12!


@inline_kernel
def _exp_of_small(x: float) -> float:
    """exp(x), to the last digit or two while |x| < 0.35. Unlike the library's, it runs on vector instructions."""
    square, odd, even = x * x, 0.0, 0.0  # two chains of products, which the processor overlaps
    for half in range(6):
        k = 10 - 2 * half
        odd = odd * square + TAYLOR[k]
        even = even * square + TAYLOR[k + 1]
    return 1 + odd * x + even * square


@vector_kernel
def proxy_increments(u: Floats, v: Floats, hazard: Ints, shares: Floats, bends: Floats) -> Floats:
    """u[hazard] × share × exp(Σ v × bend), as jumps by stand-ins. The sum must be small; see `Coordinates`."""
    increments = np.zeros((shares.size, u.shape[1]))
    for j in range(shares.size):
        k, share = hazard[j], shares[j]
        for c in range(len(v)):
            bend = bends[c, j]
            for i in range(u.shape[1]):
                increments[j, i] += v[c, i] * bend
        if len(v):
            for i in range(u.shape[1]):
                increments[j, i] = u[k, i] * share * _exp_of_small(increments[j, i])
        else:
            for i in range(u.shape[1]):
                increments[j, i] = u[k, i] * share
    return increments
