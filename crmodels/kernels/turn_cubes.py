"""The one mean over Efron's turns that a third derivative adds to those of `turns`."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def efron_cubes(share: Floats, turns: Ints) -> Floats:
    """With φ = k / turns and u = 1 − φ share, the mean over k < turns of φ³/u³."""
    means = np.zeros(share.size)
    for j in range(share.size):
        for k in range(turns[j]):
            means[j] += (k / (turns[j] - k * share[j])) ** 3 / turns[j]
    return means
