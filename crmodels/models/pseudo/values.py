"""Jackknife pseudo-values."""

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Environment, Label, PerRow, Times
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.followup.outcome import beyond
from crmodels.formula.cautions import warn_of_open_end
from crmodels.formula.sample import Sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE, select_causes
from crmodels.models.pseudo.leave_one_out import LeaveOneOut
from crmodels.numerics.arrays import Floats, Ints, check_size, members
from crmodels.report.arguments import read_times


@user_facing
def pseudo_values(
    formula: str,
    data: Data,
    times: Times,
    failcode: Label = 1,
    *,
    which: str = "cif",
    cencode: Label = CENCODE,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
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
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    DataFrame
        The data's index by `times`. It is NaN in rows that are not used, and after the end of the group's follow-up.

    Examples
    --------
    >>> values = crm.pseudo_values("Surv(time, cause) ~ 1", crm.datasets.load("mgus2"), times=[60, 120])
    """
    source = Source(data, eval_env)
    times = read_times(times)
    rows = RowOptions(cencode=cencode, freq_weights=freq_weights, subset=subset, missing=missing)
    cohort = Cohort.read(formula, source, rows, None)
    if cohort.strata.variables:
        raise InputError("To compute pseudo-values within strata, name them as groups: ~ site, not ~ strata(site).")
    check_size(len(source), times.size, "The result", "Pass fewer times=.")
    failcodes = pseudo_causes(cohort.sample, failcode, which)
    values = np.full((len(source), times.size), np.nan)
    values[cohort.sample.kept] = jackknife(cohort.sample, cohort.group_codes, failcodes, which, times)
    return pd.DataFrame(values, source.index, pd.Index(times, name="time"), copy=False)


def pseudo_causes(sample: Sample, failcode: Label, which: str) -> list[Label]:
    """The causes that count, after checking that the sample has pseudo-values."""
    check_choice("which", which, ["cif", "survival", "time_lost"])
    anyone_enters_late = sample.follow_up().entry.max() >= 0
    if anyone_enters_late:
        raise InputError(
            "Pseudo-values need one row for each subject, followed from time 0: with delayed entry they are biased. "
            "Use finegray or cause_specific."
        )
    return sample.outcome.causes if which == "survival" else select_causes(failcode, sample.outcome.causes)


def jackknife(sample: Sample, groups: Ints, failcodes: list[Label], which: str, times: Floats) -> Floats:
    """The pseudo-values of the sample's rows, within `groups`, as rows by times; NaN after a group's follow-up."""
    outcome = sample.outcome
    causes = outcome.statuses(failcodes)
    everyone = sample.follow_up()
    by_exit, _ = outcome.by_exit

    values = np.empty((groups.size, times.size), order="F")
    for in_group, horizon in zip(members(groups[by_exit]), outcome.horizons(groups), strict=True):
        rows = everyone.take(by_exit[in_group])
        warn_of_open_end(rows, outcome, times.max(initial=-np.inf), " in one group" if groups.any() else "")
        left_out = LeaveOneOut(rows, causes, outcome)
        group_values = left_out.time_lost(times) if which == "time_lost" else left_out.incidence(times)
        del left_out  # its tables are as long as the rows
        group_values[:, beyond(horizon, times, outcome.scale)] = np.nan
        values[rows.rows] = group_values
    return 1 - values if which == "survival" else values  # whose `failcodes` are all the causes
