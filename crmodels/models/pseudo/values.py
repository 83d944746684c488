"""Jackknife pseudo-values."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.followup.outcome import beyond
from crmodels.formula.sample import Sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE, select_causes
from crmodels.models.pseudo import leave_one_out
from crmodels.numerics.arrays import Floats, Ints, check_size, members
from crmodels.report.arguments import read_times


@user_facing
def pseudo_values(
    formula: str,
    data: Any,
    times: Any,
    failcode: Any = 1,
    *,
    which: str = "cif",
    cencode: Any = CENCODE,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """Each subject's jackknife pseudo-value, n θ − (n − 1) θ₋ᵢ, which stands in for its censored outcome.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ 1"``; or with groups on the right, within which they are computed, if censoring differs.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    times : float or array_like
        When θ is taken.
    failcode : label or list
        The cause of interest, or causes to pool.
    which : {"cif", "survival", "time_lost"}
        θ: the incidence, the probability of no event of any cause, or the mean time lost to the cause.
    cencode, freq_weights, subset, missing
        As in `cuminc`.

    Returns
    -------
    DataFrame
        The data's index by `times`. It is NaN in rows that are not used, and after the end of the group's follow-up.

    Examples
    --------
    >>> values = crm.pseudo_values("Surv(time, cause) ~ 1", crm.datasets.load("mgus2"), times=[60, 120])
    """
    source, times = Source(data), read_times(times)
    rows = RowOptions(cencode=cencode, freq_weights=freq_weights, subset=subset, missing=missing)
    cohort = Cohort.read(formula, source, rows, None)
    if cohort.strata.variables:
        raise InputError("To compute pseudo-values within strata, name them as groups: ~ site, not ~ strata(site).")
    check_size(len(source), times.size, "The result", "Pass fewer times=.")
    values = np.full((len(source), times.size), np.nan)
    failcodes = pseudo_causes(cohort.sample, failcode, which)
    values[cohort.sample.kept] = jackknife(cohort.sample, cohort.group_codes, failcodes, which, times)
    return pd.DataFrame(values, source.index, pd.Index(times, name="time"), copy=False)


def pseudo_causes(sample: Sample, failcode: Any, which: str) -> list[Any]:
    """The causes that count, after checking that the sample has pseudo-values."""
    check_choice("which", which, ["cif", "survival", "time_lost"])
    if sample.follow_up().entry.max() >= 0:
        raise InputError(
            "Pseudo-values need one row for each subject, followed from time 0: with delayed entry they are biased. "
            "Use finegray or cause_specific."
        )
    return sample.outcome.causes if which == "survival" else select_causes(failcode, sample.outcome.causes)


def jackknife(sample: Sample, groups: Ints, failcodes: list[Any], which: str, times: Floats) -> Floats:
    """The pseudo-values of the sample's rows, within `groups`."""
    outcome, values = sample.outcome, np.empty((groups.size, times.size), order="F")
    everyone, (order, _) = sample.follow_up(), outcome.by_exit
    for own, horizon in zip(members(groups[order]), outcome.horizons(groups), strict=True):
        rows, causes = everyone.take(order[own]), outcome.statuses(failcodes)
        found = leave_one_out.pseudo_values(
            rows, causes, outcome.grid, times, outcome.reached(times), which == "time_lost"
        )
        found[:, beyond(horizon, times, outcome.scale)] = np.nan
        values[rows.rows] = found
    return 1 - values if which == "survival" else values
