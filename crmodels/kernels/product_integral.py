"""From a subject's hazard increments to its risk, and to the variance of that."""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, inline_kernel, kernel

PRODUCT, EXP, CUMHAZ = range(3)
CERTAIN = 1 - 1e-12  # a probability that leaves no one
NIL = 1e-18  # a survival with nothing left to lose


class Steps(NamedTuple):
    """The times of some jumps, which are numbered through the first hazard's, then the second's, ...

    The jumps ``order[bounds[j]:bounds[j + 1]]`` fall at the j-th step, which is `tied` if it has several events.
    A step that is `pooled` stands for a stretch of many times, and has the exponential form. The events of each jump
    count for so much in θ as it is `wanted`, and it was taken in so many `turns`.
    """

    order: Ints
    bounds: Ints
    tied: Bools
    pooled: Bools
    wanted: Floats
    turns: Ints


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
def step(total: float, form: int) -> tuple[float, float, float, float]:
    """What one time does, given the sum of its increments: scale, its slope, stay and decay.

    The fraction scale × total has an event, and `stay` has none. In `total`, the slope is the derivative of scale and
    `decay` that of −log stay.
    """
    if form == EXP and total > 0:
        scale, stay = -np.expm1(-total) / total, np.exp(-total)
        return scale, (stay - scale) / total, stay, 1.0
    if form == PRODUCT and total < CERTAIN:
        return 1.0, 0.0, 1 - total, 1 / (1 - total)
    if form == PRODUCT:
        return 1 / total, -1 / total**2, 0.0, 0.0
    return 1.0, 0.0, 1.0, 0.0


@kernel
def integrate(increments: Floats, steps: Steps, form: int, state: Floats, stops: Ints, factors: Floats) -> Floats:
    """Each subject's risk θ of the wanted jumps after so many steps, for each of the ascending `stops`.

    `increments` has a line for each jump and a column for each subject. `state` has their θ and their survival of all
    the jumps, and is moved to the end. A jump that has several turns is replaced by its `chance`. Unless `factors` is
    empty, it receives two such tables (a, b) for which ∂θ(t) / ∂ log increment = a − θ(t) b at any later t.
    """
    risks = np.empty((stops.size, increments.shape[1]))
    slopes = np.empty(steps.order.size)
    done = 0
    for stop in range(stops.size):
        _advance(increments, steps, done, stops[stop], form, state, slopes, factors)
        risks[stop] = state[0]
        done = stops[stop]
    return risks


@kernel
def states_along(increments: Floats, steps: Steps, form: int, factors: Floats) -> Floats:
    """As `integrate`, but θ and survival at the start and after every step, as two tables of steps by subjects."""
    states = np.zeros((2, steps.tied.size + 1, increments.shape[1]))
    states[1, 0] = 1.0
    state = states[:, 0].copy()
    slopes = np.empty(steps.order.size)
    for j in range(steps.tied.size):
        _advance(increments, steps, j, j + 1, form, state, slopes, factors)
        for i in range(state.shape[1]):
            states[0, j + 1, i] = state[0, i]
            states[1, j + 1, i] = state[1, i]
    return states


@kernel
def _advance(
    increments: Floats, steps: Steps, start: int, stop: int, form: int, state: Floats, slopes: Floats, factors: Floats
) -> None:
    """Take the steps from `start` to `stop`. `slopes` is room for those of each jump's probability."""
    order, bounds, tied, pooled, wanted, turns = steps
    risk, survival = state[0], state[1]
    for j in range(start, stop):
        if form == PRODUCT and not tied[j]:
            jump = order[bounds[j]]
            _single_event(increments, jump, wanted[jump], risk, survival, factors)
            continue
        for i in range(risk.size):
            total = own = 0.0
            for k in range(bounds[j], bounds[j + 1]):
                jump = order[k]
                p = slopes[k] = increments[jump, i]
                if turns[jump] > 1:
                    p, slopes[k] = chance(p, turns[jump])
                total += p
                own += p * wanted[jump]
            scale, scale_slope, stay, decay = step(total, EXP if pooled[j] else form)
            risk[i] += survival[i] * scale * own
            if factors.size:
                if survival[i] * stay <= NIL:
                    decay = 0.0
                for k in range(bounds[j], bounds[j + 1]):
                    jump = order[k]
                    direct = survival[i] * (scale * wanted[jump] + scale_slope * own)
                    factors[0, jump, i] = slopes[k] * (direct + risk[i] * decay)
                    factors[1, jump, i] = slopes[k] * decay
            survival[i] *= stay


@inline_kernel
def _single_event(
    increments: Floats, jump: int, wanted: float, risk: Floats, survival: Floats, factors: Floats
) -> None:
    """The product integral's step at a time of one event, which is simple enough for vector instructions.

    Its decay is taken as 1, as in riskRegression. That is exact in the limit, since the increment shrinks with the
    sample.
    """
    for i in range(risk.size):
        uncertain = increments[jump, i] < CERTAIN
        p = increments[jump, i] if uncertain else 1.0
        gain = survival[i] * p * wanted
        risk[i] += gain
        survival[i] *= 1 - p
        if factors.size:
            b = p if survival[i] > NIL else 0.0
            factors[0, jump, i] = gain * uncertain + risk[i] * b
            factors[1, jump, i] = b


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
