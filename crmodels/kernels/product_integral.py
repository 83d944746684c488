"""From a subject's hazard increments to its risk, and to the variance of that."""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, inline_kernel, kernel

PRODUCT, EXP, CUMHAZ = range(3)


@kernel
def _reciprocals(low: float, count: int) -> tuple[float, float]:
    """Σ 1/x and Σ 1/x² over x = low, low + 1, ...; from 16 on by Euler and Maclaurin's formula, to 1e-14."""
    first = second = 0.0
    while count and low < 16:
        first, second = first + 1 / low, second + 1 / low**2
        low, count = low + 1, count - 1
    if count:
        a, b = 1 / low, 1 / (low + count)
        first += np.log1p(count * a) + (a - b) / 2
        second += count * a * b + (a * a - b * b) / 2
        for k, bernoulli in ((2, 1 / 6), (4, -1 / 30), (6, 1 / 42), (8, -1 / 30), (10, 5 / 66)):
            first += bernoulli / k * (a**k - b**k)
            second += bernoulli * (a ** (k + 1) - b ** (k + 1))
    return first, second


@kernel
def chance(increment: float, turns: int) -> tuple[float, float]:
    """The probability p of the event that goes with an increment h of Efron's, and its derivative in log h.

    If the share p of a risk set fails in m turns, h = Σ 1 / (m/p − k) over k < m. This solves that for p. Beyond p = 1
    it goes on in proportion to h, as it does with one turn.
    """
    h, m = increment, turns
    if m == 1:
        return h, h
    if h < 1e-3:  # the inverse of h = p + a p² + b p³ + c p⁴ + ...
        a = (m - 1) / (2 * m)
        b, c = a * (2 * m - 1) / (3 * m), a * a
        cubic, quartic = 2 * a * a - b, 5 * a * (b - a * a) - c
        return h * (1 + h * (-a + h * (cubic + h * quartic))), h * (
            1 + h * (-2 * a + h * (3 * cubic + 4 * h * quartic))
        )
    p, slope = min(1.0, m / (-m / np.expm1(-h) - 0.5)), 1.0
    for _ in range(50):  # Newton's method, on a convex function
        found, squares = _reciprocals(m / p - m + 1, m)
        if p == 1 and found <= h:
            return h / found, h / found
        slope = squares * m / p**2
        step = (h - found) / slope
        p = min(1.0, p + step)
        if abs(h - found) <= 1e-10 * h or abs(step) <= 1e-15:
            break
    return p, h / slope


@inline_kernel
def step(total: float, form: int, tied: bool) -> tuple[float, float, float, float]:
    """What one time does, given the sum of its increments: scale, its slope, stay and decay.

    The fraction scale × total has an event, and `stay` has none. In `total`, the slope is the derivative of scale and
    `decay` that of −log stay. At a time that is not `tied`, the product integral's decay is taken as 1, as in
    riskRegression. That is exact in the limit, since a single event's increment shrinks with the sample.
    """
    if form == EXP and total > 0:
        scale, stay = -np.expm1(-total) / total, np.exp(-total)
        return scale, (stay - scale) / total, stay, 1.0
    if form == PRODUCT and total < 1 - 1e-12:
        return 1.0, 0.0, 1 - total, 1 / (1 - total) if tied else 1.0
    if form == PRODUCT:
        return 1 / total, -1 / total**2, 0.0, 0.0
    return 1.0, 0.0, 1.0, 0.0


@kernel
def integrate(
    increments: Floats, order: Ints, bounds: Ints, tied: Bools, wanted: Bools, turns: Ints, form: int, factors: Floats
) -> tuple[Floats, Floats]:
    """Each subject's risk θ of the `wanted` jumps, before the first time and after each; and its survival of them all.

    The jumps ``order[bounds[j]:bounds[j + 1]]`` fall at the j-th time. One that has several `turns` is replaced by its
    `chance`. Unless `factors` is empty, it receives for each subject and jump two numbers (a, b) such that
    ∂θ(t) / ∂ log increment = a − θ(t) b at any later t.
    """
    paths = np.zeros((increments.shape[0], bounds.size))
    survivals = np.empty(increments.shape[0])
    slopes = np.empty(order.size)  # of each jump's probability, in its log increment
    for i in range(increments.shape[0]):
        survival, risk = 1.0, 0.0
        for j in range(bounds.size - 1):
            total = own = 0.0
            for k in range(bounds[j], bounds[j + 1]):
                jump = order[k]
                p = slopes[k] = increments[i, jump]
                if turns[jump] > 1:
                    p, slopes[k] = chance(p, turns[jump])
                total += p
                own += p * wanted[jump]
            scale, scale_slope, stay, decay = step(total, form, tied[j])
            risk += survival * scale * own
            if factors.size and survival > 0:
                if survival * stay <= 1e-18:  # nothing is left for a later time to lose
                    decay = 0.0
                for k in range(bounds[j], bounds[j + 1]):
                    jump = order[k]
                    direct = survival * (scale * wanted[jump] + scale_slope * own)
                    factors[i, jump, 0] = slopes[k] * (direct + risk * decay)
                    factors[i, jump, 1] = slopes[k] * decay
            survival *= stay
            paths[i, j + 1] = risk
        survivals[i] = survival
    return paths, survivals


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
