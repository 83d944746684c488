"""The entry to curves: `cuminc`."""

from typing import Any

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.curves.results import CumIncResults
from crmodels.exceptions import InputError, check_choice, user_facing, warn
from crmodels.followup.gaps import Gaps, gap_message
from crmodels.formula.cautions import warn_if_few
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE


@user_facing
def cuminc(
    formula: str,
    data: Any,
    failcode: Any = None,
    *,
    variance: str | None = None,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> CumIncResults:
    """Estimate the cumulative incidence of each cause, by Aalen and Johansen's method.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ groups"`` or ``"Surv(entry, exit, cause) ~ groups"``; ``~ 1`` for no groups. A
        ``cluster()`` term makes the variance robust. A ``strata()`` term affects only the tests.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list, optional
        Report on this cause alone, or on these pooled. By default, on each.
    variance : {"aalen", "delta", "jackknife"}, optional
        Aalen's, as in cmprsk and SAS; the Greenwood type, the default under delayed entry; or the infinitesimal
        jackknife, the only choice with sampling weights or clusters.
    cencode : label or None
        The label that means censored; None if no one is.
    weights, freq_weights : str, Series or array_like, optional
        Sampling or propensity weights; and the number of subjects that each row stands for.
    id : str, Series or array_like, optional
        The subject of each start-stop row.
    subset : str, Series or array_like, optional
        True for the rows to use.
    missing : {"drop", "raise"}
        What to do about rows that have a missing value in anything used.

    Returns
    -------
    CumIncResults

    Warns
    -----
    DataWarning
        If, under delayed entry, a group's risk set empties before its follow-up ends.
    SmallSampleWarning
        If few have entered early on, or the events lie in few clusters or have very unequal weights.

    Examples
    --------
    >>> fit = crm.cuminc("Surv(time, cause) ~ sex", crm.datasets.load("mgus2"))
    >>> table = fit.incidence(times=[60, 120])
    """
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, id=id, subset=subset, missing=missing
    )
    cohort = Cohort.read(formula, Source(data), rows, failcode)
    if variance is None:
        variance = "jackknife" if cohort.design else "delta" if cohort.follow_up.delayed else "aalen"
    check_choice("variance", variance, ["aalen", "delta", "jackknife"])
    if cohort.design and variance != "jackknife":
        raise InputError(f"variance={variance!r} would ignore the {cohort.design}. Use 'jackknife', the default here.")
    problems = _cautions(cohort)
    for problem in problems:
        warn(problem)
    if not problems:
        cohort.warn_of_thin_starts()
    if cohort.design and not problems:
        failed = cohort.sample.outcome.failed(cohort.failcodes or cohort.sample.outcome.causes)
        for group, own in enumerate(cohort.by_group):
            warn_if_few(cohort.sample, own.rows[failed[own.rows]], cohort.where(group))
    return CumIncResults(cohort, variance, problems)


def _cautions(cohort: Cohort) -> list[str]:
    """Where the curves, or their standard errors, should not be trusted."""
    grid, clusters, problems = cohort.sample.outcome.grid, cohort.sample.clusters, []
    for label, rows in zip(cohort.groups.labels, cohort.by_group, strict=True):
        where = f" in group {label!r}" * bool(cohort.groups.variables)
        if clusters is not None and np.ptp(clusters[rows.rows]) == 0:
            problems.append(f"There is only one cluster{where}, so the standard errors mean nothing.")
        gaps = Gaps.of(rows)
        if gaps.all_failed.any():
            problems.append(
                gap_message(grid[gaps.emptied[gaps.all_failed][0]], "The incidences stay as they are", where)
            )
        elif gaps.unseen.any():
            problems.append(gap_message(grid[gaps.emptied[gaps.unseen][0]], "Events in the gap go unseen", where))
    return problems
