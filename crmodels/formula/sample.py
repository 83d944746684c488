"""The rows that an analysis uses, chosen by one mask."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, check_choice, warn
from crmodels.followup.counts import FollowUp
from crmodels.followup.outcome import Outcome
from crmodels.formula.frame import absent, numbers, offenders, own_copy, plain
from crmodels.formula.labels import combine, encode, warn_of_look_alikes
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import read_outcome, read_time
from crmodels.formula.syntax import Formula
from crmodels.formula.variable import Table, evaluate
from crmodels.numerics.arrays import Bools, Floats, Ints, constant, total_by, weighted
from crmodels.numerics.units import Units

MAX_TURNS = 200_000_000
MAX_COMPARED = 10_000  # labels of a column that are checked for look-alikes


@dataclass(frozen=True)
class Counts:
    """What a summary says about the data. Frequency weights are counted; sampling weights are not."""

    nobs: int
    n_subjects: int
    causes: list[Any]
    n_events: list[int]
    n_censored: int
    n_dropped: int
    weighted: bool
    notes: list[str]
    strata_as_clusters: bool = False  # whether small strata were made the clusters, unasked

    def events_of(self, causes: list[Any]) -> int:
        """The number of events of these causes."""
        return sum(n for cause, n in zip(self.causes, self.n_events, strict=True) if cause in causes)


@dataclass(frozen=True)
class Sample:
    """The rows in use. Optional arrays are None when they were not given.

    Attributes
    ----------
    table : Table
        A copy of the columns that the right side reads.
    kept : ndarray
        Which rows of the user's data these are.
    outcome : Outcome
        Their follow-up.
    weights, freq_weights : ndarray or None
        Sampling and frequency weights.
    subjects, clusters, cengroups : ndarray or None
        Group numbers, from 0.
    centimes : ndarray or None
        Censoring times, where they are known for everyone.
    counts : Counts
        The description for summaries.
    """

    table: Table
    kept: Bools
    outcome: Outcome
    weights: Floats | None
    freq_weights: Floats | None
    subjects: Ints | None
    clusters: Ints | None
    cengroups: Ints | None
    centimes: Floats | None
    counts: Counts

    @property
    def copies(self) -> Floats:
        """How many subjects each row stands for."""
        return _or_ones(self.freq_weights, len(self.table))

    @property
    def case_weights(self) -> Floats:
        """The product of both kinds of weight."""
        return weighted(_or_ones(self.weights, len(self.table)), self.copies)

    def resampled(self, times: Floats | None) -> Floats:
        """The case weights with each row counted so many `times`; once, if None."""
        return self.case_weights if times is None else self.case_weights * times

    def turns(self, ties: str, resampled: Floats | None = None) -> Floats | None:
        """How many of Efron's turns each row's event takes, when it is counted `resampled` times; None for Breslow."""
        if ties == "breslow":
            return None
        if (n_events := sum(self.counts.n_events)) > MAX_TURNS:
            raise InputError(
                f"Efron's method takes a turn for each of the {n_events:,} events, above "
                f"the limit of {MAX_TURNS:,}. Pass ties='breslow'."
            )
        return self.copies if resampled is None else self.copies * resampled

    def is_recurrent(self, causes: list[Any]) -> bool:
        """Whether a subject has more than one event of `causes`."""
        if self.subjects is None:
            return False
        return bool(np.bincount(self.subjects, self.outcome.failed(causes)).max() > 1)

    def follow_up(self, *groups: Ints) -> FollowUp:
        """The rows, knowing which continue one another: those of a subject that stays in the same `groups`."""
        outcome, n = self.outcome, len(self.table)
        starts = ends = constant(True, n)
        entry = constant(-1, n)
        if outcome.entry is not None:
            entry = np.where(outcome.grid[outcome.entry] == 0, -1, outcome.entry)  # and so counted at time 0
        if self.subjects is not None:
            order = np.lexsort((outcome.exit, self.subjects))
            joined = outcome.exit[order[:-1]] == entry[order[1:]]
            for codes in (self.subjects, *groups):
                joined &= np.diff(codes[order]) == 0
            starts, ends = np.ones((2, n), dtype=bool)
            ends[order[:-1]] = starts[order[1:]] = ~joined
            ends |= outcome.status > 0
        return FollowUp(np.arange(n), entry, outcome.exit, outcome.status, self.case_weights, starts, ends)

    def includes(self, other: "Sample") -> bool:
        """Whether `other` is some of these rows, from the same table and with the same times."""
        if other.kept.size != self.kept.size or not self.kept[other.kept].all():
            return False
        return bool(np.allclose(self.outcome.time[other.kept[self.kept]], other.outcome.time, rtol=1e-9, atol=0))

    def positions_of(self, other: "Sample", who: str) -> Ints:
        """Where the rows of `other` are among these, which are the rows of the model that `who` names."""
        if not self.includes(other):
            raise InputError(
                f"{who} must be fitted to these rows, from the same table and with the same times. "
                "If it dropped rows with missing values, drop those here too."
            )
        return np.flatnonzero(other.kept[self.kept])

    def check_first_events(self) -> None:
        """Refuse follow-up after an event."""
        if (
            self.subjects is not None
            and (bad := (self.outcome.status > 0) & ~last_rows(self.subjects, self.outcome)).any()
        ):
            raise InputError(
                f"A subject is followed after an event, in {offenders(bad, self.table.index)}. "
                "Competing risks are first events: drop the later rows."
            )

    def units(self) -> Units:
        """The independent units: clusters, else subjects, else rows."""
        if self.clusters is None:
            return self.unclustered()
        return Units(self.case_weights, self.clusters, np.ones(self.clusters.max() + 1))

    def unclustered(self) -> Units:
        """The subjects, taken as independent."""
        n = len(self.table)
        copies = self.copies
        if self.subjects is not None:
            copies = np.bincount(self.subjects, copies) / np.bincount(self.subjects)
        return Units(_or_ones(self.weights, n), self.subjects, copies)


def read_sample(formulas: list[Formula], source: Source, options: RowOptions) -> Sample:
    """Select and check the rows that all `formulas`, which share their left side, can use."""
    data, cencode, subset, missing = source, options.cencode, options.subset, options.missing
    check_choice("missing", missing, ["drop", "raise"])
    formula, predictors = formulas[0], [expression for each in formulas for expression in each.predictors]
    clustered = list({expression.code: expression for each in formulas for expression in each.clusters}.values())
    arrays = {name: values for each in formulas for name, values in each.arrays.items()}
    expressions = [*formula.outcome, *predictors, *clustered]
    columns = {
        name: data.per_row(arrays[name], name) if name in arrays else data.column(name)
        for expression in expressions
        for name in expression.columns
    }
    given = {name: data.per_row(value, name) for name, value in options.per_row().items()}
    required = {name: columns[name] for expression in expressions for name in expression.required}
    kept, n_dropped = _complete(_chosen(data, subset), [*required.items(), *given.items()], missing, data.index)
    for name in given.keys() & {"weights", "freq_weights"}:
        kept[kept] = numbers(plain(given[name][kept]), name, data.index[kept]) > 0
    if not kept.any():
        raise InputError("No row is left to analyse: the data or the subset are empty, or every weight is zero.")

    rows = None if kept.all() else np.flatnonzero(kept)
    index = data.index if rows is None else data.index[rows]
    table = Table({name: own_copy(values, rows) for name, values in columns.items()}, index)
    given = {name: own_copy(values, rows) for name, values in given.items()}
    for name, each in (table.columns | given).items():
        if each.dtype.kind in "OSU" and len(labels := pd.Series(each.unique()).dropna()) <= MAX_COMPARED:
            warn_of_look_alikes(list(labels), name)
    values = [_complete_values(expression, table) for expression in formula.outcome]
    outcome, notes = read_outcome(values, [expression.name for expression in formula.outcome], cencode, index)
    weights, freq = (numbers(given[k], k, index).copy() if k in given else None for k in ("weights", "freq_weights"))
    if weights is not None and not 1e-50 < weights.min() <= weights.max() < 1e50:
        raise InputError(
            f"weights run from {weights.min():g} to {weights.max():g}, which is too extreme to compute with."
        )
    centimes = read_time(given["centime"], "centime", index).copy() if "centime" in given else None
    if freq is not None and (bad := freq != np.round(freq)).any():
        raise InputError(
            f"freq_weights counts repeated rows, but is not whole in {offenders(bad, index, freq)}. "
            "Pass sampling or propensity weights as weights=."
        )
    subjects, clusters, cengroups = (encode(given[k])[0] if k in given else None for k in ("id", "groups", "cengroup"))
    if clustered:
        if clusters is not None or len(clustered) > 1:
            raise InputError("Give the clusters once: one variable, in cluster() or in cov_kwds['groups'].")
        clusters = encode(_complete_values(clustered[0], table))[0]
    if subjects is None and clusters is not None and _are_subjects(clusters, outcome, [freq, cengroups]):
        subjects = clusters
        notes.append("The rows of each cluster follow one another, so they are taken as one subject's.")
    if subjects is not None:
        _check_subjects(
            subjects, outcome, {"freq_weights": freq, "The cluster": clusters, "cengroup": cengroups}, index
        )

    counts = _count(outcome, _or_ones(freq, len(index)), subjects, n_dropped, weights is not None, notes)
    used = {name: table.columns[name] for expression in predictors for name in expression.columns}
    return Sample(
        Table(used, index, freq), kept, outcome, weights, freq, subjects, clusters, cengroups, centimes, counts
    )


def last_rows(subjects: Ints | None, outcome: Outcome) -> Bools:
    """Which rows end their subject's follow-up."""
    if subjects is None:
        return np.ones(outcome.exit.size, dtype=bool)
    end = np.zeros(subjects.max() + 1, dtype=np.intp)
    np.maximum.at(end, subjects, outcome.exit)
    return outcome.exit == end[subjects]


def changes_within(subjects: Ints, values: np.ndarray) -> Bools:
    """Which rows differ from another row of their subject."""
    example = combine([subjects], subjects.size)[1]
    return (values != values[example[subjects]]).reshape(subjects.size, -1).any(axis=1)


def _or_ones(weights: Floats | None, n: int) -> Floats:
    return constant(1.0, n) if weights is None else weights


def _chosen(data: Source, subset: Any) -> Bools:
    if subset is None:
        return np.ones(len(data), dtype=bool)
    if isinstance(subset, pd.Index) and subset.dtype != bool:
        if not data.index.is_unique:
            raise InputError("The data's row labels repeat, so they cannot choose a subset. Pass True or False by row.")
        return data.index.isin(subset)
    values = plain(data.per_row(subset, "subset")).fillna(0)
    if values.dtype.kind not in "bif" or not ((values == 0) | (values == 1)).all():
        raise InputError("subset must be True or False for each row, such as data.age > 50.")
    return values.to_numpy(bool)


def _complete(chosen: Bools, required: list[tuple[str, pd.Series]], missing: str, index: pd.Index) -> tuple[Bools, int]:
    """The chosen rows that have no missing value, and how many others there are."""
    kept, gaps = chosen.copy(), []
    for name, values in required:
        if (bad := absent(values)).any() and (bad := bad & chosen).any():
            if missing == "raise":
                raise InputError(f"{name} is missing in {offenders(bad, index)}. missing='drop' drops them.")
            kept &= ~bad
            gaps.append(f"{name} in {bad.sum():,}")
    if not gaps:
        return kept, 0
    if not kept.any():
        raise InputError(f"Every row has a missing value: {', '.join(gaps)} of {chosen.sum():,} rows.")
    if kept.sum() < chosen.sum() / 2:
        warn(
            f"Most rows are dropped for missing values: {', '.join(gaps)} of {chosen.sum():,}. If a blank means "
            "something, such as 'no', write x.fillna('no') or x.notna()."
        )
    return kept, int(chosen.sum() - kept.sum())


def _complete_values(expression: Any, table: Table) -> pd.Series:
    values = evaluate(expression, table, learn=True)[0]
    if values.ndim > 1:
        raise InputError(f"{expression.name} must be a single column.")
    if (bad := absent(values)).any():
        raise InputError(f"{expression.name} has no value in {offenders(bad, table.index)}, although the data do.")
    return values


def _are_subjects(clusters: Ints, outcome: Outcome, fixed: list[Any]) -> bool:
    """Whether this is R's way of giving start-stop rows: a cluster's rows never overlap, and mostly abut."""
    if outcome.entry is None or any(each is not None and changes_within(clusters, each).any() for each in fixed):
        return False
    order = np.lexsort((outcome.exit, clusters))
    pauses = (outcome.entry[order[1:]] - outcome.exit[order[:-1]])[np.diff(clusters[order]) == 0]
    return bool(pauses.size and pauses.min() == 0 and np.median(pauses) == 0)


def _check_subjects(subjects: Ints, outcome: Outcome, fixed: dict[str, Any], index: pd.Index) -> None:
    order = np.lexsort((outcome.exit, subjects))
    overlap = np.diff(subjects[order]) == 0
    if outcome.entry is not None:
        overlap &= outcome.entry[order[1:]] < outcome.exit[order[:-1]]
    if overlap.any():
        bad = np.zeros(subjects.size, dtype=bool)
        bad[order[1:][overlap]] = True
        raise InputError(
            f"Rows of one id overlap in time: {offenders(bad, index)}. A subject's rows are "
            "Surv(start, stop, cause), one after another; for related subjects use cluster()."
        )
    for name, values in fixed.items():
        if values is not None and (bad := changes_within(subjects, values)).any():
            raise InputError(f"{name} must be the same in all rows of an id, but differs in {offenders(bad, index)}.")


def _count(
    outcome: Outcome, freq: Floats, subjects: Ints | None, n_dropped: int, sampled: bool, notes: list[str]
) -> Counts:
    last = last_rows(subjects, outcome)
    by_status = total_by(outcome.status, freq, len(outcome.causes) + 1).astype(int)
    ended = by_status if subjects is None else total_by(outcome.status[last], freq[last], 1).astype(int)
    nobs, n_subjects = int(by_status.sum()), int(ended.sum())
    return Counts(nobs, n_subjects, outcome.causes, by_status[1:].tolist(), int(ended[0]), n_dropped, sampled, notes)
