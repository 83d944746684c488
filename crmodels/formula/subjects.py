"""Subjects who have several rows, and the checks that those rows are one history."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError
from crmodels.followup.outcome import Outcome
from crmodels.formula.frame import offenders
from crmodels.formula.labels import combine
from crmodels.numerics.arrays import Bools, Ints, stable_order


def last_rows(subjects: Ints | None, outcome: Outcome) -> Bools:
    """Which rows end their subject's follow-up."""
    if subjects is None:
        return np.ones(outcome.exit.size, dtype=bool)
    last_exit = np.zeros(subjects.max() + 1, dtype=np.intp)
    np.maximum.at(last_exit, subjects, outcome.exit)
    return outcome.exit == last_exit[subjects]


def successive_rows(subjects: Ints, outcome: Outcome) -> tuple[Ints, Ints]:
    """The earlier and the later row of each pair that are neighbours in one subject's follow-up."""
    by_exit, _ = outcome.by_exit
    order = by_exit.take(stable_order(subjects.take(by_exit)))
    same_subject = np.diff(subjects[order]) == 0
    return order[:-1][same_subject], order[1:][same_subject]


def changes_within(subjects: Ints, values: np.ndarray) -> Bools:
    """Which rows differ from another row of their subject."""
    numbers, example_row = combine([subjects], subjects.size)
    differs = values != values[example_row[numbers]]
    return differs.reshape(subjects.size, -1).any(axis=1)


def are_subjects(clusters: Ints, outcome: Outcome, fixed: Iterable[np.ndarray | None]) -> bool:
    """Whether this is R's way of giving start-stop rows: a cluster's rows never overlap, and mostly abut.

    `fixed` are the values that cannot change within a subject.
    """
    if outcome.entry is None:
        return False
    if any(changes_within(clusters, values).any() for values in fixed if values is not None):
        return False
    earlier, later = successive_rows(clusters, outcome)
    pauses = outcome.entry[later] - outcome.exit[earlier]
    return bool(pauses.size and pauses.min() == 0 and np.median(pauses) == 0)


def check_subjects(subjects: Ints, outcome: Outcome, fixed: Mapping[str, np.ndarray | None], index: pd.Index) -> None:
    """Refuse a subject whose rows overlap in time, or differ in one of the `fixed` values."""
    overlapping = _overlapping(subjects, outcome)
    if overlapping.any():
        raise InputError(
            f"Rows of one id overlap in time: {offenders(overlapping, index)}. A subject's rows are "
            "Surv(start, stop, cause), one after another; for related subjects use cluster()."
        )
    for name, values in fixed.items():
        if values is None:
            continue
        bad = changes_within(subjects, values)
        if bad.any():
            raise InputError(f"{name} must be the same in all rows of an id, but differs in {offenders(bad, index)}.")


def _overlapping(subjects: Ints, outcome: Outcome) -> Bools:
    """Which rows start before their subject's previous row ends. Without entry times all rows start together."""
    earlier, later = successive_rows(subjects, outcome)
    overlapping = np.zeros(subjects.size, dtype=bool)
    overlapping[later] = True if outcome.entry is None else outcome.entry[later] < outcome.exit[earlier]
    return overlapping
