"""The entry to curves: `cuminc`."""

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow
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
    data: Data,
    failcode: Label = None,
    *,
    variance: str | None = None,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> CumIncResults:
    """Estimate the cumulative incidence of each cause, by Aalen and Johansen's method.

    It is F = Σ S⁻ d / Y. See "Curves" in docs/methods.md.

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
    eval_env : optional
        As in `finegray`.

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
    cohort = Cohort.read(formula, Source(data, eval_env), rows, failcode)
    variance = _choose_variance(cohort, variance)
    cautions = _cautions(cohort)
    for caution in cautions:
        warn(caution)
    if not cautions:
        cohort.warn_of_thin_starts()
        if cohort.design:
            _warn_of_few_events(cohort)
    return CumIncResults(cohort, variance, cautions)


def _choose_variance(cohort: Cohort, variance: str | None) -> str:
    """The user's kind of variance, if the design allows it; or else the design's default."""
    if variance is None:
        if cohort.design:
            return "jackknife"
        return "delta" if cohort.follow_up.delayed else "aalen"
    check_choice("variance", variance, ["aalen", "delta", "jackknife"])
    if cohort.design and variance != "jackknife":
        raise InputError(f"variance={variance!r} would ignore the {cohort.design}. Use 'jackknife', the default here.")
    return variance


def _cautions(cohort: Cohort) -> list[str]:
    """Where the curves, or their standard errors, should not be trusted."""
    grid = cohort.sample.outcome.grid
    clusters = cohort.sample.clusters
    cautions = []
    for group, rows in enumerate(cohort.by_group):
        if clusters is not None and np.ptp(clusters[rows.rows]) == 0:
            cautions.append(f"There is only one cluster{cohort.where(group)}, so the standard errors mean nothing.")
        gaps = Gaps.of(rows)
        if gaps.all_failed.any():
            emptied = gaps.emptied[gaps.all_failed][0]
            cautions.append(gap_message(grid[emptied], "The incidences stay as they are", cohort.where(group)))
        elif gaps.unseen.any():
            emptied = gaps.emptied[gaps.unseen][0]
            cautions.append(gap_message(grid[emptied], "Events in the gap go unseen", cohort.where(group)))
    return cautions


def _warn_of_few_events(cohort: Cohort) -> None:
    """Warn of each group whose events are too few, or too unequal in weight, for a robust variance."""
    outcome = cohort.sample.outcome
    failed = outcome.failed(cohort.failcodes or outcome.causes)
    for group, rows in enumerate(cohort.by_group):
        event_rows = rows.rows[failed[rows.rows]]
        warn_if_few(cohort.sample, event_rows, cohort.where(group))
