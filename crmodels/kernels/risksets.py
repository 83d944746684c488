"""Running sums over risk sets.

Event times are numbered j = 0, 1, ... by stratum and then time, and ``first[j]`` marks the first of
a stratum. Row i is at risk at the event times ``enter[i] <= j < leave[i]``, and rows are sorted by
``leave``. A table of sums has a column for the sum of r followed by columns for the sums of r x.
"""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum and its rounding error.

    Keeping the error lets a large term be taken out of a running sum without wiping out the small ones.
    """
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def sum_at_risk(enter: Ints, leave: Ints, late: Ints, first: Bools, risk: Floats, exog: Floats) -> Floats:
    """Sum r and r x over the rows at risk at each event time, scanning backwards.

    `late` lists, by `enter`, the rows that join after their stratum's first event time.
    """
    p = exog.shape[1]
    sums = np.empty((first.size, p + 1))
    high, low = np.zeros(p + 1), np.zeros(p + 1)
    joining, leaving, size = leave.size - 1, late.size - 1, 0
    for j in range(first.size - 1, -1, -1):
        while True:
            if leaving >= 0 and enter[late[leaving]] > j:
                i, sign = late[leaving], -1
                leaving -= 1
            elif joining >= 0 and leave[joining] > j:
                i, sign = joining, 1
                joining -= 1
                if enter[i] == leave[i]:
                    continue
            else:
                break
            size += sign
            r = sign * risk[i]
            high[0], error = _two_sum(high[0], r)
            low[0] += error
            for a in range(p):
                high[a + 1], error = _two_sum(high[a + 1], r * exog[i, a])
                low[a + 1] += error
            if size == 0:
                high.fill(0.0)
                low.fill(0.0)
        for a in range(p + 1):
            sums[j, a] = high[a] + low[a]
        if first[j]:
            size = 0
            high.fill(0.0)
            low.fill(0.0)
    return sums


@kernel
def sum_while_at_risk(enter: Ints, leave: Ints, first: Bools, values: Floats) -> Floats:
    """Sum the columns of `values` over the event times at which each row is at risk."""
    m = values.shape[1]
    high, low = values.copy(), np.zeros(values.shape)
    for j in range(first.size):
        if not first[j]:
            for a in range(m):
                high[j, a], error = _two_sum(high[j - 1, a], values[j, a])
                low[j, a] = low[j - 1, a] + error
    sums = np.zeros((leave.size, m))
    for i in range(leave.size):
        before, last = enter[i] - 1, leave[i] - 1
        if before == last:
            continue
        for a in range(m):
            if first[before + 1]:
                sums[i, a] = high[last, a] + low[last, a]
            else:
                sums[i, a] = (high[last, a] - high[before, a]) + (low[last, a] - low[before, a])
    return sums


@kernel
def add_carried(sums: Floats, rows: Ints, leave: Ints, first: Bools, curve: Floats, risk: Floats, exog: Floats) -> None:
    """Add to `sums` the rows that stay on after a competing event, scanning forwards.

    `risk` has a value for each of `rows`, which counts ``curve[j]`` times that from ``leave`` on.
    """
    p = exog.shape[1]
    running = np.zeros(p + 1)
    k = 0
    for j in range(first.size):
        if first[j]:
            running.fill(0.0)
        while k < rows.size and leave[rows[k]] == j:
            running[0] += risk[k]
            for a in range(p):
                running[a + 1] += risk[k] * exog[rows[k], a]
            k += 1
        for a in range(p + 1):
            sums[j, a] += curve[j] * running[a]


@kernel
def sum_while_carried(rows: Ints, leave: Ints, first: Bools, curve: Floats, values: Floats) -> Floats:
    """Sum `curve` times the columns of `values` over the event times after each of `rows` has left."""
    m = values.shape[1]
    sums = np.empty((rows.size, m))
    running = np.zeros(m)
    k = rows.size - 1
    for j in range(first.size - 1, -1, -1):
        for a in range(m):
            running[a] += curve[j] * values[j, a]
        while k >= 0 and leave[rows[k]] == j:
            for a in range(m):
                sums[k, a] = running[a]
            k -= 1
        if first[j]:
            running.fill(0.0)
    return sums


@kernel
def tile_risk(
    start: int, enter: Ints, leave: Ints, linear: Floats, varying: Floats, center: Floats, params: Floats
) -> Floats:
    """Risk scores for a tile of event times (from `start`) by rows; zero outside the risk set.

    `varying` (columns, times, rows) is centred in place, and zeroed outside the risk set, where a
    user's function need not be finite.
    """
    q, n_times, n_rows = varying.shape
    risk = np.zeros((n_times, n_rows))
    for j in range(n_times):
        for i in range(n_rows):
            if enter[i] <= start + j < leave[i]:
                total = linear[i]
                for a in range(q):
                    varying[a, j, i] -= center[start + j, a]
                    total += params[a] * varying[a, j, i]
                risk[j, i] = np.exp(total)
            else:
                for a in range(q):
                    varying[a, j, i] = 0.0
    return risk


@kernel
def efron_means(share: Floats, turns: Ints) -> Floats:
    """With φ = k / turns and u = 1 − φ share, the means over k < turns of log u, 1/u, φ/u, 1/u², φ/u² and φ²/u²."""
    means = np.zeros((6, share.size))
    for j in range(share.size):
        for k in range(turns[j]):
            phi = k / turns[j]
            v = 1 / (1 - phi * share[j])
            for a, term in enumerate((-np.log(v), v, phi * v, v * v, phi * v * v, (phi * v) ** 2)):
                means[a, j] += term / turns[j]
    return means
