"""The table of counts, and what takes one pass over it. The letters are those of docs/methods.md."""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel

# The rows of an array of counts. The first three are the ways in which follow-up ends.
EVENTS, COMPETING, CENSORED, SURVIVORS = range(4)


@kernel
def tally(ended: Floats, passed: Ints, steps: Ints, exit: Ints, way: Ints, ends: Bools, weights: Floats) -> None:
    """Add each row's weight to ``ended[way]`` at its step: 0 the event, 1 a competing one, 2 censoring.

    `passed` counts the steps up to each exit. It is left counting those that the row survives.
    """
    for i in range(exit.size):
        step = passed[i] - 1
        if step >= 0 and ends[i] and steps[step] == exit[i]:
            ended[way[i], step] += weights[i]
            failed = way[i] < 2
            passed[i] -= failed  # without a branch to mispredict


@kernel
def tally_in_order(counts: Floats, exit: Ints, way: Ints, weights: Floats) -> None:
    """Fill all of `counts`, at each distinct exit, from ascending rows that are followed from the start to an end."""
    step = 0
    for i in range(exit.size):
        step += i > 0 and exit[i] != exit[i - 1]
        counts[way[i], step] += weights[i]
    later = 0.0
    for j in range(counts.shape[1] - 1, -1, -1):
        counts[SURVIVORS, j] = later + counts[CENSORED, j]
        later += counts[CENSORED, j] + counts[EVENTS, j] + counts[COMPETING, j]


@kernel
def fill_runs(out: Floats, by_run: Floats, starts: Bools) -> None:
    """Write each run's value at all of its times. `starts` marks the first time of each run."""
    run = -1
    for j in range(starts.size):
        run += starts[j]
        out[j] = by_run[run]


@kernel
def _tie_factor(tied: float, at_risk: float) -> float:
    """k(m, Y) = 1 − (m − 1) / (Y − 1) for m > 1 tied events, else 1."""
    if tied <= 1:  # a branch of its own, or else the division is made every time
        return 1.0
    return 1 - (tied - 1) / (at_risk - 1) if at_risk != 1 else 1.0


@kernel
def aalen_johansen(curves: Floats, events: Floats, competing: Floats, survivors: Floats) -> None:
    """Fill the rows of `curves` with S, F = Σ S⁻ d / Y and R = Σ S⁻ e / Y. See "Curves" in docs/methods.md."""
    survival = 1.0
    incidence = 0.0
    competing_incidence = 0.0
    for j in range(events.size):
        at_risk = survivors[j] + events[j] + competing[j]
        if at_risk > 0:
            incidence += survival * (events[j] / at_risk)
            competing_incidence += survival * (competing[j] / at_risk)
            survival *= survivors[j] / at_risk
        # Round-off must not take an incidence above 1, nor leave it short of 1 when everyone has had the event.
        curves[0, j] = survival
        curves[1, j] = 1.0 if survival == 0 and competing_incidence == 0 else min(incidence, 1.0)
        curves[2, j] = 1.0 if survival == 0 and incidence == 0 else min(competing_incidence, 1.0)


@kernel
def aalen_variance(variance: Floats, events: Floats, competing: Floats, at_risk: Floats, survival: Floats) -> None:
    """Write Σ (S⁻/Y)² [k(d, Y) d (1 − a)² + k(e, Y) e a²], where a = (F(t) − F) / S. See "Curves" in docs/methods.md.

    The sum is a quadratic in F(t). Its value, half its slope and half its curvature are carried along each jump of F.
    """
    value = 0.0
    slope = 0.0
    curvature = 0.0
    survival_before = 1.0
    for j in range(events.size):
        if at_risk[j] > 0:
            mass = survival_before / at_risk[j]  # S⁻/Y
            jump = mass * events[j]
            inverse_survival = 1 / survival[j] if survival[j] > 0 else 0.0
            event_term = _tie_factor(events[j], at_risk[j]) * events[j] * mass**2
            competing_term = _tie_factor(competing[j], at_risk[j]) * competing[j] * mass**2
            value += jump * (2 * slope + jump * curvature) + event_term
            slope += jump * curvature - event_term * inverse_survival
            curvature += (event_term + competing_term) * inverse_survival**2
        variance[j] = max(value, 0.0)
        survival_before = survival[j]


@kernel
def gray_score(exit: Ints, group: Ints, way: Ints, weights: Floats, sizes: Floats, rho: float) -> tuple[Floats, Floats]:
    """Gray's score, and a matrix that added to its transpose is the covariance, from rows in order of exit.

    The groups start with `sizes` at risk. The weights are whole numbers, so to take them away leaves no round-off.

    See "Tests" in docs/methods.md for h, H, r, D, F₀, L, a, q and T. The covariance sums, over times and groups,

        u (a + (1 − q) T)(a + (1 − q) T)' + v q² T T',    u = k(D, H S⁻) D / (H h),    v = k(e, Y) e / h².

    T is the sum of b a over later times, with b = D / (H (1 − F₀⁻)). With the sums taken in the other order one pass
    is enough: the covariance is Σ a y' + y a', where, with sums over earlier times,

        y = (u + b² squares) a / 2 + b cross,    squares = Σ u (1 − q)² + v q²,    cross = Σ (u (1 − q) + b squares) a.

    S is not needed, since S⁻ = Y / h and S = (Y − d − e) / h. Only censoring changes h.
    """
    n_groups = sizes.size
    score = np.zeros(n_groups)
    half_cov = np.zeros((n_groups, n_groups))

    # Carried from each time to the next.
    at_risk = sizes.copy()  # Y
    h = sizes.copy()
    spared = np.ones(n_groups)  # 1 − F
    pooled_spared = 1.0  # 1 − F₀
    squares = np.zeros(n_groups)
    cross = np.zeros((n_groups, n_groups))

    # Made afresh at each time.
    ended = np.zeros((3, n_groups))
    total_events = 0.0
    y = np.zeros((n_groups, n_groups))
    mean_y = np.zeros(n_groups)  # over groups, weighted by h / H
    first = 0

    for last in range(exit.size):
        # Gather the rows, from `first` to `last`, that leave at one time.
        ended[way[last], group[last]] += weights[last]
        total_events += weights[last] * (way[last] == EVENTS)
        if last + 1 < exit.size and exit[last + 1] == exit[last]:
            continue

        if total_events > 0:
            # Pool the groups.
            total_h = 0.0
            total_r = 0.0
            for g in range(n_groups):
                total_h += h[g]
                total_r += h[g] * spared[g]
            jump = total_events / total_h  # of F₀
            weight = pooled_spared**rho if rho else 1.0  # L
            b = jump / pooled_spared if pooled_spared else 0.0
            pooled_spared -= jump
            if not abs(pooled_spared) > 1e-12:  # only round-off is left
                pooled_spared = 0.0

            # Each group's score, and what it adds to y.
            for g in range(n_groups):
                inverse_h = 1 / h[g] if h[g] > 0 else 0.0
                survivors = at_risk[g] - ended[EVENTS, g] - ended[COMPETING, g]
                q = pooled_spared * h[g] / survivors if survivors > 0 else 0.0
                expected = total_events * (h[g] * spared[g] / total_r) if total_r else 0.0
                score[g] += weight * (ended[EVENTS, g] - expected)
                spared[g] -= ended[EVENTS, g] * inverse_h
                u = _tie_factor(total_events, total_h * at_risk[g] * inverse_h) * jump * inverse_h
                share = h[g] / total_h
                for i in range(n_groups):
                    a = weight * h[i] * ((i == g) - share)
                    y[g, i] = (u + b * b * squares[g]) / 2 * a + b * cross[g, i]
                    cross[g, i] += (u * (1 - q) + b * squares[g]) * a
                    mean_y[i] += share * y[g, i]
                squares[g] += u * (1 - q) ** 2

            # Add Σ a y' over groups. The form of a makes that L h (y − mean y), which saves a third loop.
            for i in range(n_groups):
                for g in range(n_groups):
                    half_cov[g, i] += weight * h[g] * (y[g, i] - mean_y[i])
                mean_y[i] = 0.0
            total_events = 0.0

        # Let the rows leave. A group that comes up again has nothing left in `ended`.
        for row in range(first, last + 1):
            g = group[row]
            competing = ended[COMPETING, g]
            survivors = at_risk[g] - ended[EVENTS, g] - competing
            if survivors > 0:
                squares[g] += _tie_factor(competing, at_risk[g]) * competing * (pooled_spared / survivors) ** 2  # v q²
            at_risk[g] = survivors - ended[CENSORED, g]
            h[g] *= at_risk[g] / survivors if survivors > 0 else 0.0
            ended[EVENTS, g] = ended[COMPETING, g] = ended[CENSORED, g] = 0.0
        first = last + 1
    return score, half_cov
