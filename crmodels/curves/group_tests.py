"""Tests that compare groups, for each cause."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Data, Environment, Label, PerRow
from crmodels.curves import estimators, statistics
from crmodels.curves.cohort import Cohort
from crmodels.curves.statistics import Score
from crmodels.exceptions import (
    DataWarning,
    InputError,
    TiesWarning,
    check_choice,
    check_number,
    listing,
    user_facing,
    warn,
)
from crmodels.followup.counts import CountTable, FollowUp, distinct
from crmodels.formula.cautions import tied_share
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.numerics.arrays import Floats, Ints, check_size, members, n_codes, take
from crmodels.numerics.threads import stream
from crmodels.numerics.wald import quadratic_form
from crmodels.progress import track

VERY_COARSE = 0.3  # the `tied_share` from which Gray's test rejects 6% or more of true hypotheses at the 5% level
MAX_PAIRS = 10**11  # event times × groups², which take Gray's test some minutes

# Each cause's score in one stratum of a cohort, from the stratum's rows, their groups and ρ. No group is empty.
StratumTest: TypeAlias = Callable[[Cohort, FollowUp, Ints, float], list[Score]]


class Tests(NamedTuple):
    """A test for each cause, and the reasons why any of them is undefined or not to be trusted."""

    table: pd.DataFrame
    reasons: list[DataWarning]


@user_facing
def gray_test(
    formula: str,
    data: Data,
    rho: float = 0,
    *,
    failcode: Label = None,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> pd.DataFrame:
    """Gray's test that groups have the same cumulative incidence, as in R's ``cmprsk::cuminc``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ groups"``; a ``strata()`` term stratifies the test.
    data : DataFrame or dict
        The columns that the formula names.
    rho : float
        Times are weighted by (1 − F)^ρ, for the pooled incidence F. Above 0, early differences count more.
    failcode, cencode, weights, freq_weights, id, subset, missing
        As in `cuminc`. The test is refused with sampling weights, clusters or delayed entry.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    DataFrame
        By cause: `statistic`, `df` and `pvalue`. A test that the data do not define is NaN, with a warning.

    References
    ----------
    Gray RJ (1988). A class of K-sample tests for comparing the cumulative incidence of a competing risk.
    Annals of Statistics 16, 1141-1154.

    Examples
    --------
    >>> table = crm.gray_test("Surv(time, cause) ~ sex + strata(age > 70)", crm.datasets.load("mgus2"))
    """
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, id=id, subset=subset, missing=missing
    )
    cohort = Cohort.read(formula, Source(data, eval_env), rows, failcode)
    return report(gray(cohort, rho))


@user_facing
def logrank_test(
    formula: str,
    data: Data,
    rho: float = 0,
    *,
    failcode: Label = None,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> pd.DataFrame:
    """The log-rank test that groups have the same cause-specific hazard, as in R's ``survival::survdiff``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ groups"``, or with entry times; a ``strata()`` term stratifies the test.
    data : DataFrame or dict
        The columns that the formula names.
    rho : float
        Times are weighted by the cause's pooled Kaplan-Meier curve to the power ρ; 1 is Peto and Peto's test.
    failcode, cencode, weights, freq_weights, id, subset, missing
        As in `cuminc`. The test is refused with sampling weights or clusters.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    DataFrame
        By cause: `statistic`, `df` and `pvalue`. A test that the data do not define is NaN, with a warning.

    Examples
    --------
    >>> table = crm.logrank_test("Surv(entry, exit, cause) ~ group", crm.datasets.load("abortion"))
    """
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, id=id, subset=subset, missing=missing
    )
    cohort = Cohort.read(formula, Source(data, eval_env), rows, failcode)
    return report(logrank(cohort, rho))


@user_facing
def pepe_mori_test(
    formula: str,
    data: Data,
    which: str = "cif",
    *,
    variance: str | None = None,
    failcode: Label = None,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> pd.DataFrame:
    """Pepe and Mori's test of the weighted area between two groups' curves.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ group"``, with two groups.
    data : DataFrame or dict
        The columns that the formula names.
    which : {"cif", "conditional"}
        Compare cumulative incidences, or probabilities given no competing event.
    variance : {"published", "delta"}, optional
        "published", the default for incidences, gives the numbers in Pintilie (2006). It is too large when both
        kinds of event are common, so p-values are too large. "delta" holds the test's size; conditional
        probabilities always use it.
    failcode, cencode, weights, freq_weights, id, subset, missing
        As in `cuminc`. The test is refused with sampling weights, clusters, strata or delayed entry.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    DataFrame
        By cause: `statistic`, `df` and `pvalue`. A test that the data do not define is NaN, with a warning.

    References
    ----------
    Pepe MS, Mori M (1993). Kaplan-Meier, marginal or conditional probability curves in summarizing competing
    risks failure time data? Statistics in Medicine 12, 737-751.

    Pintilie M (2006). Competing Risks: A Practical Perspective. Wiley.

    Examples
    --------
    >>> table = crm.pepe_mori_test("Surv(time, cause) ~ sex", crm.datasets.load("mgus2"))
    """
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, id=id, subset=subset, missing=missing
    )
    cohort = Cohort.read(formula, Source(data, eval_env), rows, failcode)
    return report(pepe_mori(cohort, which, variance))


def report(tests: Tests) -> pd.DataFrame:
    """Give the reasons as warnings, and return the table."""
    for reason in tests.reasons:
        warn(str(reason), type(reason))
    return tests.table


def gray(cohort: Cohort, rho: float) -> Tests:
    """See `gray_test`."""
    name = "Gray's test"
    _check_design(cohort, name)
    _check_no_delayed_entry(cohort, name)
    tests = _tabulate(cohort, name, _summed_over_strata(cohort, _gray_scores, rho))
    share = tied_share(cohort.sample)
    if share > VERY_COARSE:
        message = (
            f"Times are so coarse, with {share:.0%} of those at risk leaving at once, that Gray's p-values are "
            f"somewhat too small. Use {_contrast_advice(cohort)}."
        )
        tests.reasons.append(TiesWarning(message))
    return tests


def logrank(cohort: Cohort, rho: float) -> Tests:
    """See `logrank_test`."""
    name = "The log-rank test"
    _check_design(cohort, name)
    return _tabulate(cohort, name, _summed_over_strata(cohort, _logrank_scores, rho), may_drop=True)


def pepe_mori(cohort: Cohort, which: str, variance: str | None) -> Tests:
    """See `pepe_mori_test`."""
    name = "Pepe and Mori's test"
    check_choice("which", which, ["cif", "conditional"])
    variances = ["published", "delta"] if which == "cif" else ["delta"]
    variance = variance or variances[0]
    check_choice("variance", variance, variances)
    _check_design(cohort, name)
    _check_no_delayed_entry(cohort, name)
    if len(cohort.groups) > 2:
        raise InputError(
            f"{name} compares two groups, not {listing(cohort.groups.labels)}. "
            "Choose two with subset=, in the call that takes the data."
        )
    if cohort.strata.variables:
        raise InputError(f"{name} has no stratified form. Gray's test has.")

    both_followed_until = min(rows.steps[-1] for rows in cohort.by_group)
    steps = cohort.follow_up.steps
    steps = steps[steps <= both_followed_until]
    times = cohort.sample.outcome.grid[steps]

    def score(statuses: list[int]) -> Score:
        tables = [rows.table(statuses, steps) for rows in cohort.by_group]
        return statistics.pepe_mori(tables, times, estimators.ESTIMATORS[which], published=variance == "published")

    return _tabulate(cohort, name, [score(target.statuses) for target in cohort.targets])


def _check_design(cohort: Cohort, name: str) -> None:
    if len(cohort.groups) < 2:
        raise InputError(
            f"{name} needs two or more groups, but there is only {cohort.groups.labels[0]!r}. "
            "The right side of the formula names them, as in ~ arm."
        )
    if cohort.design:
        raise InputError(
            f"{name} is not defined with {cohort.design}: its variance assumes a simple random sample. "
            f"Use {_contrast_advice(cohort)}, or the Wald test of a regression."
        )


def _check_no_delayed_entry(cohort: Cohort, name: str) -> None:
    if cohort.follow_up.delayed:
        raise InputError(
            f"{name} is not defined with delayed entry: its variance assumes that everyone is followed from "
            f"the start. Use {_contrast_advice(cohort)}, or logrank_test for the cause-specific hazards. "
            "Start-stop rows without id= also count as delayed entry."
        )


def _contrast_advice(cohort: Cohort) -> str:
    return "cuminc(...).contrast(times)" + (", which ignores strata()" if cohort.strata.variables else "")


def _summed_over_strata(cohort: Cohort, test: StratumTest, rho: float) -> list[Score]:
    """For each cause, the score and covariance of `test`, added up over strata."""
    check_number("rho", rho)
    n_groups = len(cohort.groups)
    check_size(10 * n_groups, n_groups, "The test's covariances", "Compare fewer groups.")
    totals = [Score(np.zeros(n_groups), np.zeros((n_groups, n_groups))) for _ in cohort.targets]
    for rows, groups, present in _strata(cohort):
        with np.errstate(invalid="ignore", divide="ignore"):  # a weight that is not finite is reported
            for total, score in zip(totals, test(cohort, rows, groups, rho), strict=True):
                total.by_group[present] += score.by_group
                total.cov[np.ix_(present, present)] += score.cov
    return totals


def _strata(cohort: Cohort) -> Iterator[tuple[FollowUp, Ints, Ints]]:
    """Each stratum's rows, their groups as numbered among those that are present, and which groups those are."""
    everyone = cohort.follow_up
    if not cohort.strata.variables:
        yield everyone, cohort.sorted_groups, np.arange(len(cohort.groups))
        return
    for rows in track(members(take(cohort.stratum_codes, everyone.rows)), "stratum"):
        groups = cohort.sorted_groups.take(rows)
        is_present = np.bincount(groups) > 0
        new_numbers = (is_present.cumsum() - 1).astype(groups.dtype)
        yield everyone.take(rows), new_numbers.take(groups), np.flatnonzero(is_present)


def _gray_scores(cohort: Cohort, stratum: FollowUp, groups: Ints, rho: float) -> list[Score]:
    n_groups = n_codes(groups)
    n_times = min(int(np.count_nonzero(stratum.status)), cohort.sample.outcome.grid.size)
    if n_times * n_groups**2 > MAX_PAIRS:
        raise InputError(
            f"Gray's test would take too long, with {n_groups:,} groups at up to {n_times:,} event times: "
            f"times × groups² is above the limit of {MAX_PAIRS:.0e}. Compare fewer groups, or round the times."
        )
    return statistics.gray(stratum, groups, [target.statuses for target in cohort.targets], rho)


def _logrank_scores(cohort: Cohort, stratum: FollowUp, groups: Ints, rho: float) -> list[Score]:
    steps = distinct(stratum.exit.compress(stratum.status > 0))
    check_size(20 * steps.size, n_codes(groups), "The test's tables", "Compare fewer groups, or round the times.")
    by_group = stratum.split(groups) if cohort.strata.variables else cohort.by_group
    tables = cohort.tables(partial(CountTable.of, by_group, steps=steps))
    return list(stream(partial(statistics.logrank, rho=rho), tables, steps.size))


def _tabulate(cohort: Cohort, name: str, scores: list[Score], may_drop: bool = False) -> Tests:
    """The chi-squared test of each cause's score. If it `may_drop`, it leaves out groups whose variance is zero."""
    rows = []
    reasons = []
    for (cause, statuses), (score, cov) in zip(cohort.targets, scores, strict=True):
        informative = np.diag(cov) != 0
        compared = np.flatnonzero(informative) if may_drop and informative.sum() > 1 else np.arange(score.size)
        free = compared[:-1]  # the scores add up to zero, so the last says nothing more
        statistic = quadratic_form(score[free], cov[np.ix_(free, free)])
        if np.isnan(statistic):
            reason = _reason(cohort, statuses, cov)
            reasons.append(DataWarning(f"{name} is undefined for cause {cause!r}: {reason}."))
        elif not informative.all():
            reason = _reason(cohort, statuses, cov)
            reasons.append(DataWarning(f"{name} for cause {cause!r} leaves out a group: {reason}."))
        rows.append((statistic, free.size, special.chdtrc(free.size, statistic)))
    index = pd.Index([target.label for target in cohort.targets], name="cause")
    return Tests(pd.DataFrame(rows, index, ["statistic", "df", "pvalue"]), reasons)


def _reason(cohort: Cohort, statuses: list[int], cov: Floats) -> str:
    """Why a score with this covariance does not compare all the groups."""
    if not np.isin(cohort.follow_up.status, statuses).any():
        return "there is no such event"
    silent = [label for label, variance in zip(cohort.groups.labels, np.diag(cov), strict=True) if variance == 0]
    if silent:
        within = ", within strata" if cohort.strata.variables else ""
        return f"no event tells group {listing(silent)} from the others while both are followed{within}"
    return "its covariance is not positive definite, as happens with very few subjects or groups that never meet"
