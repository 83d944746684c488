"""The printed summary of cumulative incidence curves."""

import itertools

import pandas as pd

from crmodels.curves import group_tests
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError
from crmodels.numerics.arrays import total_by
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, number, pvalue
from crmodels.report.wording import count_facts, is_only_event


def summarize(cohort: Cohort, variance: str, incidence: pd.DataFrame, alpha: float, notes: list[str]) -> Summary:
    """Counts, incidences, and Gray's test if there are groups."""
    counts = cohort.sample.counts
    tables = [_facts(cohort, variance), _incidences(cohort, incidence, alpha)]
    notes = [*notes, *counts.notes]
    if incidence.estimate.isna().any():
        notes.append("A dash marks a time after the group's follow-up ends.")
    if counts.weighted:
        notes.append("Sampling weights apply to the estimates and the numbers at risk, not to the other counts.")

    if len(cohort.groups) > 1:
        tables.append(_events_by_group(cohort))
        try:
            tests = group_tests.gray(cohort, 0)
        except InputError as refusal:
            notes.append(str(refusal))
        else:
            tables.append(_gray_tests(cohort, tests.table))
            notes += map(str, tests.reasons)
    return Summary("Cumulative incidence (Aalen-Johansen)", tables, notes)


def _facts(cohort: Cohort, variance: str) -> Grid:
    sample = cohort.sample
    facts = [("Variance", variance), ("Interval", "cloglog")]
    if cohort.groups.variables:
        facts.append(("Groups", f"{len(cohort.groups):,}"))
    if sample.clusters is not None:
        facts.append(("Clusters", f"{sample.units().size:,}"))
    return Facts(count_facts(sample.counts, cohort.failcodes or sample.counts.causes), facts)


def _incidences(cohort: Cohort, incidence: pd.DataFrame, alpha: float) -> Grid:
    header = ["group", "cause", "time", "at risk", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [str(group), str(cause), f"{time:g}", f"{n_risk:,.0f}", *map(number, values)]
        for group, cause, time, *values, n_risk in incidence.itertuples(index=False)
    ]
    return _by_group_and_cause(cohort, header, rows)


def _by_group_and_cause(cohort: Cohort, header: list[str], rows: list[list[str]]) -> Grid:
    """A table that starts with the group and the cause, less whichever of them tells nothing."""
    telling = [bool(cohort.groups.variables), not is_only_event(cohort.sample.outcome.causes)]
    header, *rows = ([*itertools.compress(line, telling), *line[2:]] for line in [header, *rows])
    return Grid(header, rows, n_labels=max(sum(telling), 1))


def _events_by_group(cohort: Cohort) -> Grid:
    sample = cohort.sample
    n_statuses = 1 + len(sample.outcome.causes)
    table = []
    for label, rows in zip(cohort.groups.labels, cohort.by_group, strict=True):
        by_status = total_by(rows.status, sample.copies[rows.rows] * rows.ends, n_statuses)
        for cause, statuses in cohort.targets:
            n_events = by_status[statuses].sum()
            n_competing = by_status[1:].sum() - n_events
            numbers = [by_status.sum(), n_events, n_competing, by_status[0]]
            table.append([str(label), str(cause), *(f"{n:,.0f}" for n in numbers)])
    return _by_group_and_cause(cohort, ["group", "cause", "followed", "events", "competing", "censored"], table)


def _gray_tests(cohort: Cohort, tests: pd.DataFrame) -> Grid:
    title = "Gray's test, stratified" if cohort.strata.variables else "Gray's test"
    label = "event" if is_only_event(cohort.sample.outcome.causes) else "cause {}"
    rows = [[label.format(cause), number(chi2, 2), str(df), pvalue(p)] for cause, chi2, df, p in tests.itertuples()]
    return Grid([title, "chi2", "df", "P>chi2"], rows)
