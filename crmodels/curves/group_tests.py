"""Tests that compare groups, for each cause."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.curves import estimators, statistics
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import DataWarning, InputError, TiesWarning, check_choice, listing, user_facing, warn
from crmodels.followup.counts import CountTable, distinct
from crmodels.formula.cautions import tied_share
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.numerics.arrays import Floats, check_size, members, take
from crmodels.numerics.threads import stream
from crmodels.numerics.wald import quadratic_form
from crmodels.progress import track

# A table of tests, and the reasons why any of them is undefined or not to be trusted.
Tests = tuple[pd.DataFrame, list[DataWarning]]

VERY_COARSE = 0.3  # the `tied_share` from which Gray's test rejects 6% or more of true hypotheses at the 5% level


@user_facing
def gray_test(
    formula: str,
    data: Any,
    rho: float = 0,
    *,
    failcode: Any = None,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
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
    return report(gray(Cohort.read(formula, Source(data), rows, failcode), rho))


@user_facing
def logrank_test(
    formula: str,
    data: Any,
    rho: float = 0,
    *,
    failcode: Any = None,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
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
    return report(logrank(Cohort.read(formula, Source(data), rows, failcode), rho))


@user_facing
def pepe_mori_test(
    formula: str,
    data: Any,
    which: str = "cif",
    *,
    variance: str | None = None,
    failcode: Any = None,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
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
    return report(pepe_mori(Cohort.read(formula, Source(data), rows, failcode), which, variance))


def report(tests: Tests) -> pd.DataFrame:
    """Give the reasons as warnings, and return the table."""
    for reason in tests[1]:
        warn(str(reason), type(reason))
    return tests[0]


def gray(cohort: Cohort, rho: float) -> Tests:
    """See `gray_test`."""
    _check_design(cohort, "Gray's test", right_censored=True)
    table, reasons = _tabulate(cohort, "Gray's test", _stratified(cohort, statistics.gray, rho))
    if (share := tied_share(cohort.sample)) > VERY_COARSE:
        message = (
            f"Times are so coarse, with {share:.0%} of those at risk leaving at once, that Gray's p-values are "
            "somewhat too small. Those of cuminc(...).contrast(times) are not."
        )
        reasons.append(TiesWarning(message))
    return table, reasons


def logrank(cohort: Cohort, rho: float) -> Tests:
    """See `logrank_test`."""
    _check_design(cohort, "The log-rank test", right_censored=False)
    return _tabulate(cohort, "The log-rank test", _stratified(cohort, statistics.logrank, rho), may_drop=True)


def pepe_mori(cohort: Cohort, which: str, variance: str | None) -> Tests:
    """See `pepe_mori_test`."""
    name = "Pepe and Mori's test"
    check_choice("which", which, ["cif", "conditional"])
    variances = ["published", "delta"] if which == "cif" else ["delta"]
    check_choice("variance", variance := variance or variances[0], variances)
    estimator = estimators.incidence if which == "cif" else estimators.conditional
    _check_design(cohort, name, right_censored=True)
    if len(cohort.groups) > 2:
        raise InputError(f"{name} compares two groups, not {listing(cohort.groups.labels)}. Choose two with subset=.")
    if cohort.strata.variables:
        raise InputError(f"{name} has no stratified form. Gray's test has.")
    steps = cohort.follow_up.steps
    steps = steps[steps <= min(rows.steps[-1] for rows in cohort.by_group)]
    times = cohort.sample.outcome.grid[steps]
    scores = (
        statistics.pepe_mori(
            [rows.table(causes, steps) for rows in cohort.by_group], times, estimator, variance == "published"
        )
        for _, causes in cohort.targets
    )
    return _tabulate(cohort, name, scores)


def _check_design(cohort: Cohort, name: str, right_censored: bool) -> None:
    if len(cohort.groups) < 2:
        raise InputError(f"{name} needs two or more groups, but there is only {cohort.groups.labels[0]!r}.")
    if cohort.design:
        raise InputError(
            f"{name} is not defined with {cohort.design}: its variance assumes a simple random sample. "
            "Use cuminc(...).contrast(times), or the Wald test of a regression."
        )
    if right_censored and cohort.follow_up.delayed:
        raise InputError(
            f"{name} is not defined with delayed entry: its variance assumes that everyone is followed from "
            "the start. Use cuminc(...).contrast(times), or logrank_test."
        )


def _stratified(
    cohort: Cohort, test: Callable[[CountTable, float], statistics.Score], rho: float
) -> list[statistics.Score]:
    """For each cause, the score and covariance summed over strata."""
    if not np.isfinite(rho):
        raise InputError(f"rho must be a number, not {rho!r}.")
    n_groups, everyone = len(cohort.groups), cohort.follow_up
    totals: list[statistics.Score] = [(np.zeros(n_groups), np.zeros((n_groups, n_groups))) for _ in cohort.targets]
    for rows in track(members(take(cohort.stratum_codes, everyone.rows)), "stratum"):
        stratum = everyone.take(rows) if cohort.strata.variables else everyone
        steps = distinct(stratum.exit.compress(stratum.status > 0))
        check_size(20 * steps.size, n_groups, "The test's tables", "Compare fewer groups, or round the times.")
        groups = cohort.split(stratum) if cohort.strata.variables else cohort.by_group
        present = [g for g, own in enumerate(groups) if own.rows.size]
        tables = cohort.tables(partial(CountTable.of, [groups[g] for g in present], steps=steps))
        with np.errstate(invalid="ignore", divide="ignore"):  # a weight that is not finite is reported
            for (score, cov), (z, v) in zip(totals, stream(lambda t: test(t, rho), tables, steps.size), strict=True):
                score[present] += z
                cov[np.ix_(present, present)] += v
    return totals


def _tabulate(cohort: Cohort, name: str, scores: Iterable[statistics.Score], may_drop: bool = False) -> Tests:
    rows, reasons = [], []
    for (cause, causes), (score, cov) in zip(cohort.targets, scores, strict=True):
        silent = np.diag(cov) == 0
        kept = np.flatnonzero(~silent if may_drop and (~silent).sum() > 1 else np.ones(score.size))[:-1]
        statistic = quadratic_form(score[kept], cov[np.ix_(kept, kept)])
        if np.isnan(statistic):
            reasons.append(DataWarning(f"{name} is undefined for cause {cause!r}: {_reason(cohort, causes, cov)}."))
        elif silent.any():
            reason = _reason(cohort, causes, cov)
            reasons.append(DataWarning(f"{name} for cause {cause!r} leaves out a group: {reason}."))
        rows.append((statistic, kept.size, special.chdtrc(kept.size, statistic)))
    index = pd.Index([cause for cause, _ in cohort.targets], name="cause")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"]), reasons


def _reason(cohort: Cohort, causes: list[int], cov: Floats) -> str:
    if not np.isin(cohort.follow_up.status, causes).any():
        return "there is no such event"
    silent = [label for label, variance in zip(cohort.groups.labels, np.diag(cov), strict=True) if variance == 0]
    if silent:
        within = ", within strata" * bool(cohort.strata.variables)
        return f"no event tells group {listing(silent)} from the others while both are followed{within}"
    return "its covariance is not positive definite, as happens with very few subjects or groups that never meet"
