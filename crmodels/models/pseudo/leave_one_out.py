"""Exact leave-one-out pseudo-values of the Aalen-Johansen estimator, without refitting."""

import numpy as np

from crmodels.curves import estimators
from crmodels.followup.counts import CountTable, FollowUp, before, divide
from crmodels.numerics.arrays import Floats, Ints, count_until


def pseudo_values(rows: FollowUp, causes: list[int], grid: Floats, times: Floats, reached: Ints, area: bool) -> Floats:
    """n θ − (n − 1) θ₋ᵢ, as rows by times, for the incidence θ of `causes` or the `area` under it.

    Leaving out a subject takes one from every risk set up to its own time, and changes nothing after it. So up to
    then all subjects share one curve, and from then on each follows the full sample's, rescaled to its own survival.
    `reached` is the last place on the grid at or before each time.
    """
    table, steps = rows.table(causes), grid[rows.steps]
    short = CountTable(table.events, table.competing, table.censored, np.maximum(table.survivors - 1, 0))
    query, own = estimators.Query(times, steps, count_until(rows.steps, reached)), estimators.Query(steps, steps, None)
    estimator = estimators.time_lost if area else estimators.incidence
    full, shared = (estimator(each, query).estimate for each in (table, short))

    # The leave-one-out curve just after each row's own time.
    at = count_until(rows.steps, rows.exit) - 1
    others, earlier = table.at_risk[at] - 1, before(short.survival, 1.0)[at]
    incidence = before(short.incidences[0], 0.0)[at]
    incidence += earlier * divide(table.events[at] - np.isin(rows.status, causes), others)
    survival = earlier * divide(table.survivors[at] - (rows.status == 0), others)
    scale = divide(survival, table.survival[at])
    # From then on it is level + scale × the full curve, whose area is a line in t plus scale × the full area.
    level = incidence - scale * table.incidences[0][at]
    start = estimator(short, own).estimate[at] - scale * estimator(table, own).estimate[at] if area else level

    n, values = rows.weights.sum(), np.empty((rows.exit.size, times.size), order="F")
    for k, (time, place) in enumerate(zip(times, reached, strict=True)):
        after = start + scale * full[k] + (level * (time - steps[at]) if area else 0.0)
        values[:, k] = full[k] + (n - 1) * (full[k] - np.where(rows.exit <= place, after, shared[k]))
    return values
