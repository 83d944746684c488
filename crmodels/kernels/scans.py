"""Running sums over risk sets.

Event times are numbered j = 0, 1, ... by stratum and then time, and ``first[j]`` marks the first of
a stratum. Row i is at risk at the event times ``enter[i] <= j < leave[i]``, and rows are sorted by
``leave``. The scans take one column at a time, so that threads can share the columns. An empty x stands
for a column of ones.
"""

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def sum_at_risk(out: Floats, leave: Ints, founding: Bools, first: Bools, risk: Floats, x: Floats) -> None:
    """At each event time, sum risk × x over the `founding` rows at risk: those there since the stratum's first.

    Each row is put at its last event time, and the sum runs back from there, so that no term is ever taken out.
    """
    for j in range(out.size):
        out[j] = 0.0
    for i in range(leave.size):
        if founding[i]:
            out[leave[i] - 1] += risk[i] * x[i] if x.size else risk[i]
    running = 0.0
    for j in range(out.size - 1, -1, -1):
        running += out[j]
        out[j] = running
        if first[j]:
            running = 0.0


@kernel
def sum_while_at_risk(out: Floats, leave: Ints, founding: Bools, first: Bools, values: Floats) -> None:
    """Sum `values` over the event times at which each `founding` row is at risk; zero for the others."""
    sums = np.empty(first.size)
    running = 0.0
    for j in range(first.size):
        running = values[j] if first[j] else running + values[j]
        sums[j] = running
    for i in range(leave.size):
        out[i] = sums[leave[i] - 1] if founding[i] else 0.0


@kernel
def add_carried(out: Floats, rows: Ints, left: Ints, first: Bools, curve: Floats, risk: Floats, x: Floats) -> None:
    """Add risk × x of the rows that stay on after a competing event, times ``curve[j]`` from when they `left`.

    `left` and `risk` have a value for each of `rows`.
    """
    joining = np.zeros(first.size)
    for k in range(rows.size):
        joining[left[k]] += risk[k] * x[rows[k]] if x.size else risk[k]
    running = 0.0
    for j in range(first.size):
        running = joining[j] if first[j] else running + joining[j]
        out[j] += curve[j] * running


@kernel
def add_while_carried(
    out: Floats, rows: Ints, left: Ints, first: Bools, curve: Floats, factor: Floats, values: Floats
) -> None:
    """Add to ``out[rows]`` their `factor` times the sum of curve × values over the event times after they `left`."""
    sums = np.empty(first.size)
    running = 0.0
    for j in range(first.size - 1, -1, -1):
        running += curve[j] * values[j]
        sums[j] = running
        if first[j]:
            running = 0.0
    for k in range(rows.size):
        out[rows[k]] += factor[k] * sums[left[k]]
