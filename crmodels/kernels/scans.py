"""Running sums over risk sets.

Event times are numbered j = 0, 1, ... by stratum and then time, and ``first[j]`` marks the first of
a stratum. Row i is at risk at the event times ``enter[i] <= j < leave[i]``, and rows are sorted by
``leave``. `out`, `x` and `values` are bands of columns, held as (columns, rows). An empty x stands
for a column of ones.
"""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel

BLOCK = 1024  # rows that are summed apart, so that the round-off of millions of equal terms does not pile up
AS_FACTOR = np.array([0.0, 1.0])  # for False and True. To multiply by the flag itself compiles to a branch


@kernel
def sum_at_risk(out: Floats, leave: Ints, founding: Bools, bounds: Ints, risk: Floats, x: Floats) -> None:
    """At each event time, sum risk × x over the `founding` rows at risk: those there since the stratum's first.

    The sum runs back over the rows between a stratum's `bounds`, so that no term is ever taken out. Each row writes
    it at its last event time, where that of the earliest row stays. At every event time some row leaves.
    """
    for a in range(out.shape[0]):
        for stratum in range(bounds.size - 1):
            start = bounds[stratum]
            later_blocks = 0.0
            for stop in range(bounds[stratum + 1], start, -BLOCK):
                running = 0.0
                for back in range(min(BLOCK, stop - start)):
                    i = np.uintp(stop - 1 - back)  # an unsigned index needs no test for being negative
                    own_risk = risk[i] * AS_FACTOR[np.uintp(founding[i])]
                    running += own_risk * x[a, i] if x.size else own_risk
                    out[a, np.uintp(leave[i] - 1)] = later_blocks + running
                later_blocks += running


@kernel
def sum_while_at_risk(out: Floats, leave: Ints, founding: Bools, first: Bools, values: Floats) -> None:
    """Sum `values` over the event times at which each `founding` row is at risk; zero for the others."""
    sums = np.empty(first.size + 1)
    for a in range(out.shape[0]):
        sums[0] = running = 0.0
        for j in range(first.size):
            running = values[a, j] if first[j] else running + values[a, j]
            sums[j + 1] = running
        for i in range(leave.size):
            out[a, i] = sums[np.uintp(leave[i] * founding[i])]


@kernel
def add_carried(out: Floats, rows: Ints, left: Ints, first: Bools, curve: Floats, risk: Floats, x: Floats) -> None:
    """Add risk × x of the rows that stay on after a competing event, times ``curve[j]`` from when they `left`.

    `left` and `risk` have a value for each of `rows`.
    """
    for a in range(out.shape[0]):
        joining = np.zeros(first.size)
        for k in range(rows.size):
            joining[np.uintp(left[k])] += risk[k] * x[a, np.uintp(rows[k])] if x.size else risk[k]
        running = 0.0
        for j in range(first.size):
            running = joining[j] if first[j] else running + joining[j]
            out[a, j] += curve[j] * running


@kernel
def add_while_carried(
    out: Floats, rows: Ints, left: Ints, first: Bools, curve: Floats, factor: Floats, values: Floats
) -> None:
    """Add to ``out[rows]`` their `factor` times the sum of curve × values over the event times after they `left`."""
    sums = np.empty(first.size)
    for a in range(out.shape[0]):
        running = 0.0
        for j in range(first.size - 1, -1, -1):
            running += curve[j] * values[a, j]
            sums[j] = running
            if first[j]:
                running = 0.0
        for k in range(rows.size):
            out[a, np.uintp(rows[k])] += factor[k] * sums[np.uintp(left[k])]
