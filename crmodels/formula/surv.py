"""The left side of a formula: times, causes, and which label means censored."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.exceptions import InputError, listing
from crmodels.followup.outcome import Outcome
from crmodels.formula.frame import numbers, offenders
from crmodels.formula.labels import as_number, encode, find, recode, warn_of_placeholders
from crmodels.formula.text import is_text, parse_text
from crmodels.numerics.arrays import Floats, Ints

MAX_CAUSES = 50  # numeric codes; more than that are times in the wrong place


class _Default(int):
    """0 as a default, which need not occur in the data, unlike a `cencode` that the user gave."""


CENCODE: Any = _Default(0)


def read_outcome(values: list[pd.Series], names: list[str], cencode: Any, index: pd.Index) -> tuple[Outcome, list[str]]:
    """The outcome from the evaluated arguments of ``Surv``, and notes on how they were read."""
    *times, cause = values
    codes, found = encode(cause)
    _check_not_swapped(times[-1], cause, found, names)
    *entry, exit = (read_time(time, name, index) for time, name in zip(times, names, strict=False))
    status, causes, notes = _read_cause(cause, codes, found, names[-1], cencode)
    if any(map(_is_duration, times)):
        notes.append("Durations are read as days, then divided." if "/" in names[-2] else "Time is in days.")
    outcome = Outcome.from_times(exit, entry[0] if entry else None, status, causes)
    if outcome.entry is not None and (bad := outcome.exit <= outcome.entry).any():
        raise InputError(
            f"{names[1]} is not after {names[0]} in {offenders(bad, index, np.column_stack([*entry, exit]))}. "
            "A row is at risk on (entry, exit], so drop or correct these rows."
        )
    return outcome, notes


def select_causes(failcode: Any, causes: list[Any]) -> list[Any]:
    """The causes, in the data's own labels, that `failcode` names: one label or a list to pool."""
    wanted = list(failcode) if types.is_list_like(failcode) else [failcode]
    found = [find(label, causes) for label in wanted]
    if not wanted or None in found:
        raise InputError(
            f"failcode={failcode!r} is not among the causes, which are {listing(causes)} "
            "(the censoring label cannot be one). Pass one of them, or a list to pool."
        )
    return [cause for k, cause in enumerate(causes) if k in found]


def _is_duration(values: pd.Series) -> bool:
    return values.dtype.kind == "m" or (values.dtype.kind == "O" and types.infer_dtype(values) == "timedelta")


def read_time(values: pd.Series, name: str, index: pd.Index) -> Floats:
    """Times as numbers; durations in days."""
    if is_text(values) and (parsed := parse_text(values)) is not None:
        values = parsed
    if _is_duration(values):
        values = pd.to_timedelta(values) / pd.Timedelta(days=1)
    elif values.dtype.kind == "M" or types.infer_dtype(values) in ("date", "datetime", "period"):
        raise InputError(f"{name} is a date. Subtract the start of follow-up: Surv({name} - start, cause).")
    return numbers(values, name, index)


def _check_not_swapped(time: pd.Series, cause: pd.Series, found: list[Any], names: list[str]) -> None:
    if is_text(cause) and len(found) > MAX_CAUSES and (parsed := parse_text(cause)) is not None:
        cause, found = parsed, encode(parsed)[1]
    if cause.dtype.kind in "mM":
        problem = "holds dates or durations"
    elif cause.dtype.kind not in "if":
        return
    elif (n_codes := len(found)) > MAX_CAUSES or (n_codes > 10 and n_codes > 2 * time.nunique()):
        problem = f"has {n_codes:,} different values"
    elif any(code % 1 for code in found):
        problem = "is not a whole number"
    else:
        return
    raise InputError(
        f"The cause, {names[-1]}, {problem}. Are time and cause swapped? The order is Surv(time, cause) or "
        "Surv(entry, exit, cause). If these really are causes, make the column categorical."
    )


def _read_cause(
    values: pd.Series, codes: Ints, found: list[Any], name: str, cencode: Any
) -> tuple[Ints, list[Any], list[str]]:
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    labels = values.cat.categories.tolist() if declared else found
    labels = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
    numeric = all(as_number(label) is not None for label in labels)
    if numeric and len({float(label) for label in labels}) < len(labels):
        raise InputError(f"{name} spells one code in several ways: {listing(labels)}. Convert it with pd.to_numeric.")
    if numeric and not declared:
        labels.sort(key=float)

    censored = []
    if cencode is not None:
        for label in cencode if types.is_list_like(cencode) else [cencode]:
            if (position := find(label, labels)) is not None:
                censored.append(labels[position])
            elif not isinstance(cencode, _Default):
                raise InputError(
                    f"cencode={label!r} does not occur in {name}, whose labels are {listing(labels)}. "
                    "Pass one of them, or cencode=None if no one is censored."
                )
            elif not numeric:
                raise InputError(
                    f"Which label of {name} means censored? The labels are {listing(labels)}. "
                    "Pass it as cencode= (a list, if several do), or cencode=None if no one is censored."
                )
    causes = [label for label in labels if label not in censored]
    warn_of_placeholders(causes, name)
    notes = []
    if cencode is not None and not censored:
        notes.append(f"No row has {name} = 0, so no one is censored.")
        if [float(label) for label in causes] == [1, 2]:
            notes[0] += " R's Surv reads 1 and 2 as censored and event: for that, pass cencode=1, failcode=2."
    # With everyone censored there is still a cause to report zeros for.
    status = (recode(np.arange(len(found)), found, causes) + 1).astype(np.min_scalar_type(len(causes))).take(codes)
    return status, causes or [1 if find(1, labels) is None else "event"], notes
