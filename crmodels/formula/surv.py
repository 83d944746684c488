"""The left side of a formula: times, causes, and which label means censored."""

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing
from crmodels.followup.outcome import Outcome
from crmodels.formula.expression import Expression
from crmodels.formula.frame import numbers, offenders
from crmodels.formula.labels import CENCODE, as_number, encode, find, recode, warn_of_placeholders
from crmodels.formula.text import is_text, parse_text
from crmodels.numerics.arrays import Floats, Ints

MAX_CAUSES = 50  # numeric codes; more than that are times in the wrong place


def read_outcome(
    values: list[pd.Series], expressions: list[Expression], cencode: Label, index: pd.Index, lost_censored: bool
) -> tuple[Outcome, list[str]]:
    """The outcome from the evaluated arguments of ``Surv``, and notes on how they were read.

    `lost_censored` says that there were censored rows, but that all have been dropped.
    """
    *times, cause = values
    names = [expression.name for expression in expressions]
    *time_names, cause_name = names
    codes, occurring = encode(cause)
    _check_not_swapped(times[-1], cause, occurring, cause_name)
    _check_no_dates(times, [expression.typed for expression in expressions])
    entry = read_time(times[0], time_names[0], index) if len(times) == 2 else None
    exit = read_time(times[-1], time_names[-1], index)

    labels = _cause_labels(cause, occurring, cause_name)
    censored = _censoring_labels(cencode, labels, cause_name, may_be_absent=lost_censored)
    causes = [label for label in labels if label not in censored]
    warn_of_placeholders(causes, cause_name)
    status = _status(codes, occurring, causes)

    notes = []
    if cencode is not None and not censored and not lost_censored:
        notes.append(_no_one_censored(causes, cause_name))
    if any(_is_duration(time) for time in times):
        notes.append("Durations are read as days, then divided." if "/" in time_names[-1] else "Time is in days.")
    if not causes:  # with everyone censored there is still a cause to report zeros for
        causes = [1] if find(1, labels) is None else ["event"]

    outcome = Outcome.from_times(exit, entry, status, causes)
    if entry is not None and outcome.entry is not None:
        bad = outcome.exit <= outcome.entry  # on the grid, where times that differ by round-off are one
        if bad.any():
            raise InputError(
                f"{names[1]} is not after {names[0]} in {offenders(bad, index, np.column_stack([entry, exit]))}. "
                "A row is at risk on (entry, exit], so drop or correct these rows."
            )
    return outcome, notes


def select_causes(failcode: Label, causes: list[Label]) -> list[Label]:
    """The causes, in the data's own labels, that `failcode` names: one label or a list to pool."""
    positions = [find(label, causes) for label in _as_list(failcode)]
    if not positions or None in positions:
        is_default = find(CENCODE, _as_list(failcode)) is not None
        hint = " By default 0 means censored. If it is a cause, pass the label for censored as cencode=." * is_default
        raise InputError(
            f"failcode={failcode!r} is not among the causes, which are {listing(causes)} "
            f"(the censoring label cannot be one). Pass one of them, or a list to pool.{hint}"
        )
    return [cause for position, cause in enumerate(causes) if position in positions]


def _as_list(labels: Label) -> list[Label]:
    return list(labels) if types.is_list_like(labels) else [labels]


def _is_duration(values: pd.Series) -> bool:
    return values.dtype.kind == "m" or (values.dtype.kind == "O" and types.infer_dtype(values) == "timedelta")


def read_time(values: pd.Series, name: str, index: pd.Index) -> Floats:
    """Times as numbers; durations in days."""
    values = _parsed(values)
    if _is_duration(values):
        values = pd.to_timedelta(values) / pd.Timedelta(days=1)
    elif _is_date(values):
        raise InputError(f"{name} is a date. Subtract the date on which each subject's follow-up starts.")
    return numbers(values, name, index)


def _parsed(values: pd.Series) -> pd.Series:
    parsed = parse_text(values) if is_text(values) else None
    return values if parsed is None else parsed


def _is_date(values: pd.Series) -> bool:
    kind = values.dtype.kind
    return kind == "M" or (kind == "O" and types.infer_dtype(values) in ("date", "datetime", "period"))


def _check_no_dates(times: list[pd.Series], names: list[str]) -> None:
    """Refuse dates, with the outcome that was probably meant."""
    if not all(_is_date(_parsed(values.iloc[:1] if is_text(values) else values)) for values in times):
        return
    *dates, cause = names
    if isinstance(times[-1].dtype, pd.PeriodDtype):
        dates = [f"{date}.dt.start_time" for date in dates]
    if len(dates) == 1:
        raise InputError(
            f"{names[0]} is a date. Subtract the start of follow-up: Surv({dates[0]} - start, {cause}), with your "
            "column in place of start."
        )
    entry, exit = dates
    raise InputError(
        f"{names[0]} and {names[1]} are dates. For the time since {names[0]} write Surv({exit} - {entry}, {cause}). "
        f"For delayed entry or start-stop rows, subtract from both the column with the origin of time: "
        f"Surv({entry} - origin, {exit} - origin, {cause})."
    )


def _check_not_swapped(time: pd.Series, cause: pd.Series, occurring: list[Label], name: str) -> None:
    """Refuse a cause that looks like a time. `occurring` are its distinct values."""
    if is_text(cause) and len(occurring) > MAX_CAUSES:
        parsed = parse_text(cause)
        if parsed is not None:
            cause = parsed
            _, occurring = encode(parsed)

    n_codes = len(occurring)
    if cause.dtype.kind in "mM":
        problem = "holds dates or durations"
    elif cause.dtype.kind not in "if":
        return
    elif n_codes > MAX_CAUSES or (n_codes > 10 and n_codes > 2 * time.nunique()):
        problem = f"has {n_codes:,} different values"
    elif any(code % 1 for code in occurring):
        problem = "is not a whole number"
    else:
        return
    raise InputError(
        f"The cause, {name}, {problem}. Are time and cause swapped? The order is Surv(time, cause) or "
        "Surv(entry, exit, cause). If these really are causes, make the column categorical."
    )


def _cause_labels(cause: pd.Series, occurring: list[Label], name: str) -> list[Label]:
    """The labels of the causes and of censoring, in order: the declared categories, or else those that occur."""
    declared = isinstance(cause.dtype, pd.CategoricalDtype)
    given = cause.cat.categories.tolist() if declared else occurring
    labels = [int(label) if isinstance(label, float) and label.is_integer() else label for label in given]
    if not _all_numbers(labels):
        return labels
    if len({float(label) for label in labels}) < len(labels):
        raise InputError(f"{name} spells one code in several ways: {listing(labels)}. Convert it with pd.to_numeric.")
    return labels if declared else sorted(labels, key=float)


def _all_numbers(labels: list[Label]) -> bool:
    return all(as_number(label) is not None for label in labels)


def _censoring_labels(cencode: Label, labels: list[Label], name: str, may_be_absent: bool) -> list[Label]:
    """Those of the `labels` that `cencode` names."""
    if cencode is None:
        return []
    censored = []
    for label in _as_list(cencode):
        position = find(label, labels)
        if position is not None:
            censored.append(labels[position])
        elif may_be_absent:
            continue
        elif cencode is not CENCODE:
            raise InputError(
                f"cencode={label!r} does not occur in {name}, whose labels are {listing(labels)}. "
                "Pass one of them, or cencode=None if no one is censored."
            )
        elif not _all_numbers(labels):
            raise InputError(
                f"Which label of {name} means censored? The labels are {listing(labels)}. "
                "Pass it as cencode= (a list, if several do), or cencode=None if no one is censored."
            )
    return censored


def _status(codes: Ints, occurring: list[Label], causes: list[Label]) -> Ints:
    """0 for censored and k for the kth cause, in the narrowest type, since there is one for each row."""
    status_by_code = recode(np.arange(len(occurring)), occurring, causes) + 1
    return status_by_code.astype(np.min_scalar_type(len(causes))).take(codes)


def _no_one_censored(causes: list[Label], name: str) -> str:
    note = f"No row has {name} = 0, so no one is censored."
    if [float(label) for label in causes] == [1, 2]:
        note += " R's Surv reads 1 and 2 as censored and event: for that, pass cencode=1, failcode=2."
    return note
