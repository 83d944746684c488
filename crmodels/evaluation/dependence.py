"""A check of the weights' assumption that censoring does not depend on the risk."""

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.exceptions import warn
from crmodels.followup.counts import divide, from_end, run_starts
from crmodels.numerics.arrays import Floats, Ints, dot

MIN_Z = 4.0  # by chance, once in 15,000
MIN_SHIFT = 0.03  # standard deviations of the risk; below it no score moves by much


def warn_if_censoring_depends(cohort: Cohort, risks: dict[str, Floats], time: float) -> None:
    """Warn of the first model by whose `risks` those who are censored before `time` differ from those who stay."""
    for name, risk in risks.items():
        if direction := _direction(cohort, np.ascontiguousarray(risk), time):
            remedy = (
                "cenmodel='age + strata(site)', in place of the groups"
                if cohort.groups.variables
                else "cenmodel='age + sex'"
            )
            warn(
                f"Those to whom {name!r} gives {direction} risks are censored sooner, which biases the scores. "
                f"Name what censoring depends on, as in {remedy}."
            )
            return


def _direction(cohort: Cohort, risk: Floats, time: float) -> str:
    """Whether the censored have "higher" or "lower" risks, within censoring groups; nothing if it does not matter."""
    sample = cohort.sample
    place = sample.outcome.ahead(np.array([time]))[0]
    excess = np.zeros(risk.size)  # of each censored row's risk, over the mean of those who are still followed
    for rows in cohort.by_group:
        own_risk = risk[rows.rows]
        censored = np.flatnonzero((rows.status == 0) & (rows.exit < place))
        followed = _survivors(rows.exit, rows.status, rows.weights, censored)
        their_risk = _survivors(rows.exit, rows.status, rows.weights * own_risk, censored)
        excess[rows.rows[censored]] = own_risk[censored] - divide(their_risk, followed)

    total = dot(sample.case_weights, excess)
    se = np.sqrt(sample.units().variance(excess[:, None])[0])
    shift = abs(total) / sample.case_weights.sum()
    if abs(total) <= MIN_Z * se or shift <= MIN_SHIFT * max(risk.std(), 1e-6):
        return ""
    return "higher" if total > 0 else "lower"


def _survivors(exit: Ints, status: Ints, values: Floats, wanted: Ints) -> Floats:
    """For the `wanted` rows, in order of exit: the total of the values of all who have no event at or before it."""
    starts = run_starts(exit)
    first_rows = np.flatnonzero(starts)
    failing = np.add.reduceat(values * (status > 0), first_rows)
    step = np.cumsum(starts)[wanted] - 1
    return from_end(values)[first_rows[step]] - failing[step]
