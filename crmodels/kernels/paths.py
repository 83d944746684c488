"""From a subject's hazard increments to its risk, and to the variance of that."""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel

PRODUCT, EXP, CUMHAZ = range(3)


@kernel
def integrate(
    increments: Floats, order: Ints, bounds: Ints, tied: Bools, wanted: Bools, form: int, factors: Floats
) -> Floats:
    """Each subject's risk θ of the `wanted` jumps, before the first time and after each.

    The jumps ``order[bounds[j]:bounds[j + 1]]`` fall at the j-th time. Unless `factors` is empty, it receives for each
    subject and jump two numbers (a, b) such that ∂θ(t) / ∂ log increment = a − θ(t) b at any later t.

    At a time that is not `tied`, the product integral's −log(1 − total) is given the slope 1, as in riskRegression.
    That is exact in the limit, since a single event's increment shrinks with the sample. That of tied events does not.
    """
    risk = np.zeros((increments.shape[0], bounds.size))
    for i in range(increments.shape[0]):
        survival, value = 1.0, 0.0
        for j in range(bounds.size - 1):
            total, own = 0.0, 0.0
            for k in range(bounds[j], bounds[j + 1]):
                total += increments[i, order[k]]
                own += increments[i, order[k]] * wanted[order[k]]
            # The fraction scale × total has an event. `bend` is the derivative of scale, `decay` that of −log stay.
            scale, bend, stay, decay = 1.0, 0.0, 1.0, 0.0
            if form == EXP and total > 0:
                scale, stay, decay = -np.expm1(-total) / total, np.exp(-total), 1.0
                bend = (stay - scale) / total
            elif form == PRODUCT and total < 1 - 1e-12:
                stay, decay = 1 - total, 1 / (1 - total) if tied[j] else 1.0
            elif form == PRODUCT:
                scale, bend, stay = 1 / total, -1 / total**2, 0.0
            value += survival * scale * own
            if factors.size and survival > 0:
                decay *= survival * stay > 1e-18
                for k in range(bounds[j], bounds[j + 1]):
                    step, direct = increments[i, order[k]], survival * (scale * wanted[order[k]] + bend * own)
                    factors[i, order[k], 0], factors[i, order[k], 1] = step * (direct + value * decay), step * decay
            survival *= stay
            risk[i, j + 1] = value
    return risk


@kernel
def add_final(final: Floats, factors: Floats, drift: Floats, passed: Ints, risk: Floats, jump: Floats) -> Floats:
    """Add each row's influence on Σ factors × log dΛ, having left after `passed` jumps. Return Σ factors × drift."""
    total = np.zeros((drift.size + 1, 2))
    for j in range(drift.size):
        for m in range(2):
            total[j + 1, m] = total[j, m] + factors[j, m] * drift[j]
    for i in range(final.shape[0]):
        if passed[i] > 0:
            for m in range(2):
                final[i, m] += jump[i] * factors[passed[i] - 1, m] - risk[i] * total[passed[i], m]
    return total
