"""The rows that an analysis uses: their follow-up, covariates, weights and subjects."""

from dataclasses import dataclass, replace

import numpy as np

from crmodels.aliases import Label
from crmodels.exceptions import InputError
from crmodels.followup.counts import FollowUp
from crmodels.followup.outcome import Outcome
from crmodels.formula.frame import offenders
from crmodels.formula.labels import CENCODE
from crmodels.formula.pitfalls import warn_of_codes_1_and_2, warn_of_hidden_functions, warn_of_time_as_covariate
from crmodels.formula.rows import choose_rows
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.subjects import are_subjects, changes_within, check_subjects, last_rows, successive_rows
from crmodels.formula.syntax import Formula
from crmodels.formula.variable import Table
from crmodels.numerics.arrays import Bools, Floats, Ints, constant, total_by, weighted
from crmodels.numerics.units import Units

__all__ = ["Counts", "Sample", "changes_within", "last_rows", "read_sample"]

MAX_TURNS = 200_000_000


@dataclass(frozen=True)
class Counts:
    """What a summary says about the data. Frequency weights are counted; sampling weights are not."""

    nobs: int
    n_subjects: int
    causes: list[Label]
    n_events: list[int]
    n_censored: int
    n_dropped: int
    weighted: bool
    notes: list[str]
    strata_as_clusters: bool = False  # whether small strata were made the clusters, unasked

    def events_of(self, causes: list[Label]) -> int:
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

    def counting(self, times: Floats) -> "Sample":
        """The sample in which each row counts so many `times`, or not at all. Its `counts` stay those of the data."""
        copies = np.round(self.copies * times)
        return replace(self, freq_weights=copies, table=replace(self.table, repeats=copies))

    def with_causes(self, status: Ints, causes: list[Label]) -> "Sample":
        """The same follow-up, ending in other ways."""
        outcome = replace(self.outcome, status=status, causes=causes)
        vars(outcome)["by_exit"] = self.outcome.by_exit  # which saves a sort
        counts = _count(outcome, self.weights, self.freq_weights, self.subjects, self.counts.n_dropped, [])
        return replace(self, outcome=outcome, counts=counts)

    def turns(self, ties: str, resampled: Floats | None = None) -> Floats | None:
        """How many of Efron's turns each row's event takes, when it is counted `resampled` times; None for Breslow."""
        if ties == "breslow":
            return None
        n_events = sum(self.counts.n_events)
        if n_events > MAX_TURNS:
            raise InputError(
                f"Efron's method takes a turn for each of the {n_events:,} events, above "
                f"the limit of {MAX_TURNS:,}. Pass ties='breslow'."
            )
        return self.copies if resampled is None else self.copies * resampled

    def is_recurrent(self, causes: list[Label]) -> bool:
        """Whether a subject has more than one event of `causes`."""
        if self.subjects is None:
            return False
        events_by_subject = np.bincount(self.subjects, self.outcome.failed(causes))
        return bool(events_by_subject.max() > 1)

    def tally(self, codes: Ints, n_levels: int, *events: Bools) -> Floats:
        """A row for each level of `codes`: the subjects who are ever in it, and then its count of each of `events`."""
        copies = self.copies
        n_events = [total_by(codes, copies * is_event, n_levels) for is_event in events]
        if self.subjects is not None:
            _, firsts = np.unique(self.subjects * n_levels + codes, return_index=True)
            codes, copies = codes[firsts], copies[firsts]
        return np.column_stack([total_by(codes, copies, n_levels), *n_events])

    def follow_up(self, *groups: Ints) -> FollowUp:
        """The rows, knowing which continue one another: those of a subject that stays in the same `groups`."""
        outcome = self.outcome
        n_rows = len(self.table)
        if outcome.entry is None:
            entry = constant(-1, n_rows)
        else:  # an entry at time 0 is no delay, so the row is at risk at time 0
            entry = np.where(outcome.grid[outcome.entry] == 0, -1, outcome.entry)

        if self.subjects is None:
            starts = ends = constant(True, n_rows)
        else:
            earlier, later = successive_rows(self.subjects, outcome)
            continues = outcome.exit[earlier] == entry[later]
            for codes in groups:
                continues &= codes[earlier] == codes[later]
            starts = np.ones(n_rows, dtype=bool)
            starts[later] = ~continues
            ends = np.ones(n_rows, dtype=bool)
            ends[earlier] = ~continues
            ends |= outcome.status > 0
        return FollowUp(np.arange(n_rows), entry, outcome.exit, outcome.status, self.case_weights, starts, ends)

    def includes(self, other: "Sample") -> bool:
        """Whether `other` is some of these rows, from the same table and with the same times."""
        if other.kept.size != self.kept.size or not self.kept[other.kept].all():
            return False
        shared = other.kept[self.kept]
        return bool(np.allclose(self.outcome.time[shared], other.outcome.time, rtol=1e-9, atol=0))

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
        if self.subjects is None:
            return
        bad = (self.outcome.status > 0) & ~last_rows(self.subjects, self.outcome)
        if bad.any():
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
        copies = self.copies
        if self.subjects is not None:  # the rows of a subject share one frequency, which is thus their mean
            copies = np.bincount(self.subjects, copies) / np.bincount(self.subjects)
        return Units(_or_ones(self.weights, len(self.table)), self.subjects, copies)


def read_sample(formulas: list[Formula], source: Source, options: RowOptions, one_hazard: bool = False) -> Sample:
    """Select and check the rows that all `formulas`, which share their left side, can use.

    A model of `one_hazard` also serves for ordinary survival data.
    """
    rows = choose_rows(formulas, source, options)
    outcome, notes = rows.outcome(options.cencode)
    warn_of_hidden_functions(formulas, rows.table)
    warn_of_time_as_covariate(formulas, rows.table, outcome)
    if one_hazard and options.cencode is CENCODE and not rows.lost_censored:
        warn_of_codes_1_and_2(outcome)
    weights = rows.weights()
    centimes = rows.centimes()
    freq_weights = rows.freq_weights()
    subjects = rows.codes("id")
    cengroups = rows.codes("cengroup")
    clusters = rows.clusters()

    if subjects is None and clusters is not None and are_subjects(clusters, outcome, [freq_weights, cengroups]):
        subjects = clusters
        notes.append("The rows of each cluster follow one another, so they are taken as one subject's.")
    if subjects is not None:
        fixed = {"freq_weights": freq_weights, "The cluster": clusters, "cengroup": cengroups}
        check_subjects(subjects, outcome, fixed, rows.index)

    counts = _count(outcome, weights, freq_weights, subjects, rows.n_dropped, notes)
    table = Table(rows.predictor_columns(), rows.index, freq_weights)
    return Sample(table, rows.kept, outcome, weights, freq_weights, subjects, clusters, cengroups, centimes, counts)


def _count(
    outcome: Outcome,
    weights: Floats | None,
    freq_weights: Floats | None,
    subjects: Ints | None,
    n_dropped: int,
    notes: list[str],
) -> Counts:
    copies = _or_ones(freq_weights, outcome.status.size)
    rows_by_status = total_by(outcome.status, copies, len(outcome.causes) + 1).astype(int)
    subjects_by_status = rows_by_status
    if subjects is not None:
        last = last_rows(subjects, outcome)
        subjects_by_status = total_by(outcome.status[last], copies[last], 1).astype(int)
    return Counts(
        nobs=int(rows_by_status.sum()),
        n_subjects=int(subjects_by_status.sum()),
        causes=outcome.causes,
        n_events=rows_by_status[1:].tolist(),
        n_censored=int(subjects_by_status[0]),
        n_dropped=n_dropped,
        weighted=weights is not None,
        notes=notes,
    )


def _or_ones(weights: Floats | None, n_rows: int) -> Floats:
    return constant(1.0, n_rows) if weights is None else weights
