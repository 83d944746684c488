"""The table of incidences that a paper prints: groups by times, with counts and Gray's test."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.curves import group_tests
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError
from crmodels.formula.outline import Labeller, level_name, plain_name
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import check_rename, confidence_level
from crmodels.report.paper import PaperTable
from crmodels.report.side_by_side import SideBySide
from crmodels.report.summary import pvalue
from crmodels.report.wording import cause_name, count_text, counts_note

MAX_DIGITS = 6


@dataclass(frozen=True)
class IncidenceLayout:
    """What the user asks of the table; see `CumIncResults.table`."""

    alpha: float
    digits: int | None
    unit: str | None
    rename: Mapping[Label, str]
    title: str


def incidence_table(
    cohort: Cohort, incidence: pd.DataFrame, cautions: list[str], layout: IncidenceLayout
) -> PaperTable:
    """Lay out `incidence`, which is ordered by group, cause and time."""
    n_groups, n_causes = len(cohort.groups), len(cohort.targets)
    by_cell = incidence[["estimate", "lower", "upper"]].to_numpy().reshape(n_groups, n_causes, -1, 3)
    n_times = by_cell.shape[2]
    nobs, n_events = _counts(cohort)
    pvalues, test_notes = _gray(cohort)
    variable, groups, causes = _labels(cohort, layout.rename)
    digits = _digits(by_cell) if layout.digits is None else layout.digits

    span = f"Cumulative incidence ({confidence_level(layout.alpha)} CI)"
    headings = [("", "Subjects"), ("", "Events")]
    headings += [(span, _time_label(time, layout.unit)) for time in incidence["time"][:n_times]]
    headings += [("", "P value")] * (pvalues is not None)
    blank = [""] * (2 + n_times)
    body, roles = [], []
    for k, cause in enumerate(causes):
        test = [] if pvalues is None else [pvalue(pvalues[k])]
        if variable and n_causes > 1:
            body.append([cause, *blank, *[""] * len(test)])
            roles.append("block")
        if variable:
            body.append([variable, *blank, *test])
            roles.append("heading")
        for g, group in enumerate(groups):
            cells = [_percentages(values, digits) for values in by_cell[g, k]]
            label = group if variable else cause
            body.append([label, count_text(nobs[g]), count_text(n_events[g, k]), *cells, *[""] * len(test)])
            roles.append("level" if variable else "")

    notes = ["CI: confidence interval. Incidences are Aalen and Johansen's estimates."]
    if np.isnan(by_cell[..., 0]).any():
        notes[0] += " A dash marks a time after the group's follow-up ends."
    notes += [_counts_note(cohort, causes), *test_notes, *(f"WARNING: {caution}" for caution in cautions)]
    numbers = incidence.drop(columns="n_risk").assign(
        nobs=nobs.repeat(n_causes * n_times),
        n_events=n_events.repeat(n_times),
        pvalue=np.nan if pvalues is None else np.tile(pvalues.repeat(n_times), n_groups),
    )
    return PaperTable(layout.title, SideBySide(headings, body, [], roles=roles), notes, numbers)


def _counts(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """The subjects of each group, and its events of each cause, over all follow-up."""
    sample = cohort.sample
    events = [np.isin(sample.outcome.status, target.statuses) for target in cohort.targets]
    counts = np.rint(sample.tally(cohort.group_codes, len(cohort.groups), *events)).astype(int)
    return counts[:, 0], counts[:, 1:]


def _counts_note(cohort: Cohort, causes: list[str]) -> str:
    counts = cohort.sample.counts
    if cohort.failcodes is None:
        return counts_note(counts, "events are counted over all follow-up")
    n_events = counts.events_of(cohort.failcodes)
    n_competing = sum(counts.n_events) - n_events
    return counts_note(counts, f"over all follow-up, {n_events:,} events ({causes[0]}) and {n_competing:,} competing")


def _gray(cohort: Cohort) -> tuple[Floats | None, list[str]]:
    """Each cause's p-value, if there is a test; and the notes on it."""
    if len(cohort.groups) < 2:
        return None, []
    try:
        tests = group_tests.gray(cohort, 0)
    except InputError as error:
        reason, *_ = str(error).split(". ")  # the advice that follows is for the analyst, and not for a paper
        return None, [f"There is no P value. {reason.removesuffix('.')}."]
    strata = " and ".join(plain_name(variable.expression) for variable in cohort.strata.variables)
    note = f"P values are from Gray's test{f', stratified by {strata}' if strata else ''}."
    return tests.table["pvalue"].to_numpy(), [note, *map(str, tests.reasons)]


def _labels(cohort: Cohort, rename: Mapping[Label, str]) -> tuple[str, list[str], list[str]]:
    """Those of the variable, the groups and the causes."""
    variables = cohort.groups.variables
    names = [plain_name(variable.expression) for variable in variables]
    labeller = Labeller(rename)
    groups = []
    for combination in cohort.groups.combinations:
        levels = [(variable.levels or [])[code] for variable, code in zip(variables, combination, strict=True)]
        words = [
            labeller.renamed(level_name(level), (name, level), (variable.expression.name, level))
            for name, variable, level in zip(names, variables, levels, strict=True)
        ]
        groups.append(", ".join(words))
    heading = ", ".join(
        labeller.renamed(name, name, variable.expression.name) for name, variable in zip(names, variables, strict=True)
    )
    cause_names = [cause_name(target.label, cohort.sample.outcome.causes) for target in cohort.targets]
    causes = [
        labeller.renamed(name, name, target.label) for name, target in zip(cause_names, cohort.targets, strict=True)
    ]
    check_rename(rename, labeller.known)
    return heading, groups, causes


def _time_label(time: float, unit: str | None) -> str:
    if not unit:
        return f"Time {time:,.10g}"
    return f"{time:,.10g} {unit.removesuffix('s') if time == 1 else unit}"


def _digits(by_cell: Floats) -> int:
    """No decimals, unless an incidence would then read as zero, or an interval as a single number."""
    estimate, lower, upper = 100 * by_cell.reshape(-1, 3).T
    sizes = np.concatenate([estimate, upper - lower])
    smallest = sizes[sizes > 1e-9].min(initial=1.0)
    return int(min(MAX_DIGITS, np.ceil(-np.log10(smallest))))


def _percentages(values: Floats, digits: int) -> str:
    if np.isnan(values[0]):
        return "-"
    estimate, lower, upper = (f"{100 * value:.{digits}f}" if np.isfinite(value) else "-" for value in values)
    return f"{estimate}% ({lower}, {upper})"
