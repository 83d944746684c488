"""The printed summary of cumulative incidence curves."""

import pandas as pd

from crmodels.curves import group_tests
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError
from crmodels.numerics.arrays import total_by
from crmodels.report.summary import Facts, Grid, Summary, number, pvalue
from crmodels.report.wording import count_facts


def summarize(cohort: Cohort, variance: str, incidence: pd.DataFrame, alpha: float, notes: list[str]) -> Summary:
    """Counts, incidences, and Gray's test if there are groups."""
    counts, grouped = cohort.sample.counts, bool(cohort.groups.variables)
    facts = [("Variance", variance), ("Interval", "cloglog")] + [("Groups", f"{len(cohort.groups):,}")] * grouped
    if cohort.sample.clusters is not None:
        facts.append(("Clusters", f"{cohort.sample.units().size:,}"))
    tables: list[Grid] = [Facts(count_facts(counts, cohort.failcodes or counts.causes), facts)]

    header = ["group", "cause", "time", "at risk", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [str(group), str(cause), f"{time:g}", f"{n_risk:,.0f}", *map(number, values)]
        for group, cause, time, *values, n_risk in incidence.itertuples(index=False)
    ]
    tables.append(Grid(header[not grouped :], [row[not grouped :] for row in rows], 1 + grouped))
    notes = [*notes, *counts.notes]
    if incidence.estimate.isna().any():
        notes.append("A dash marks a time after the group's follow-up ends.")
    if counts.weighted:
        notes.append("Sampling weights apply to the estimates and the numbers at risk, not to the other counts.")

    if len(cohort.groups) > 1:
        tables.append(_events_by_group(cohort))
        try:
            tests, reasons = group_tests.gray(cohort, 0)
        except InputError as refusal:
            notes.append(str(refusal))
        else:
            rows = [
                [f"cause {cause}", number(chi2, 2), str(df), pvalue(p)] for cause, chi2, df, p in tests.itertuples()
            ]
            title = "Gray's test" + ", stratified" * bool(cohort.strata.variables)
            tables.append(Grid([title, "chi2", "df", "P>chi2"], rows))
            notes += map(str, reasons)
    return Summary("Cumulative incidence (Aalen-Johansen)", tables, notes)


def _events_by_group(cohort: Cohort) -> Grid:
    sample = cohort.sample
    freq = sample.copies
    table = []
    for label, group in zip(cohort.groups.labels, cohort.by_group, strict=True):
        ended = total_by(group.status, freq[group.rows] * group.ends, len(sample.outcome.causes) + 1)
        for cause, causes in cohort.targets:
            numbers = (ended.sum(), ended[causes].sum(), ended[1:].sum() - ended[causes].sum(), ended[0])
            table.append([str(label), str(cause), *(f"{n:,.0f}" for n in numbers)])
    return Grid(["group", "cause", "followed", "events", "competing", "censored"], table, 2)
