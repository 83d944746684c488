"""The user's labels for causes, levels and groups."""

import re
import unicodedata

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import listing, warn
from crmodels.numerics.arrays import Ints

PLACEHOLDERS = {"", ".", "?", "na", "n/a", "#n/a", "nan", "null"}
# Colour codes, HTML tags, Markdown, spaces, invisible characters and a final full stop.
NOISE = re.compile(r"\x1b\[[\d;]*m|</?[a-z][^<>]*>|&nbsp;|\*\*|`|[\s\x00-\x1f\u200b-\u200f\ufeff]|\.$")


class _Default(int):
    """An integer that ``is`` tells apart from the same number given by the user."""


# The default label of censoring. It need not occur in the data, unlike a `cencode` that the user gave.
CENCODE: Label = _Default(0)


def encode(values: pd.Series) -> tuple[Ints, list[Label]]:
    """Codes (−1 for missing) and the labels that occur: in category order if there is one, else sorted."""
    if values.dtype == np.int64 and values.size:
        integers = np.asarray(values.values)
        if integers.min() >= 0 and integers.max() < 2 * integers.size:
            return _renumber(integers)

    # Given a column of Python strings and not their array, pandas would look for missing ones a second time.
    is_python_strings = getattr(values.dtype, "storage", None) == "python"
    column = np.asarray(values.array) if is_python_strings else values
    try:
        codes, labels = pd.factorize(column, sort=True)
    except TypeError:  # labels of types that do not compare
        codes, labels = pd.factorize(column)
    return codes, [label.item() if isinstance(label, np.generic) else label for label in labels.tolist()]


def _renumber(values: Ints) -> tuple[Ints, list[int]]:
    """`encode` for small whole numbers, which need no hashing."""
    present = np.zeros(values.max(initial=-1) + 1, dtype=bool)
    present[values] = True
    code_of_value = present.cumsum() - 1
    return code_of_value.take(values), np.flatnonzero(present).tolist()


def recode(codes: Ints, old_labels: list[Label], new_labels: list[Label]) -> Ints:
    """Turn positions in `old_labels` into positions in `new_labels`, with −1 for those not there."""
    position = {label: code for code, label in enumerate(new_labels)}
    new_codes = [position.get(label, -1) for label in old_labels]
    new_codes.append(-1)  # the code of a missing value, −1, takes this last one
    return np.array(new_codes, dtype=np.intp).take(codes)


def combine(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Number the combinations of several codes that occur, in order; also give a row that holds each."""
    joint: Ints = np.zeros(n_rows, dtype=np.intp)
    for next_codes in codes:
        joint = joint * (next_codes.max(initial=0) + 1) + next_codes
        is_compact = joint.max(initial=0) < 2 * n_rows
        joint, _ = _renumber(joint) if is_compact else pd.factorize(joint, sort=True)
    example_row = np.empty(joint.max(initial=-1) + 1, dtype=np.intp)
    example_row[joint] = np.arange(n_rows)
    return joint, example_row


def as_number(label: Label) -> float | None:
    """The number that a label spells, if any."""
    try:
        number = float(label)
    except (TypeError, ValueError, OverflowError):
        return None
    if abs(number) >= 2**53 and str(label).strip().isdecimal():  # a long identifier, which a float would round
        return int(label)
    return number if np.isfinite(number) else None


def find(label: Label, labels: list[Label]) -> int | None:
    """Where `label` is among `labels`; failing that, one that differs in surrounding spaces, or as "1" does from 1."""
    if label in labels:
        return labels.index(label)
    wanted = _spelling(label)
    spellings = [_spelling(known) for known in labels]
    return spellings.index(wanted) if wanted in spellings else None


def _spelling(label: Label) -> str | float:
    number = as_number(label)
    return str(label).strip() if number is None else number


def folded(label: Label) -> str | float:
    """What is left of a label without its type, case, width and `NOISE`."""
    spelling = _spelling(label)
    if not isinstance(spelling, str):
        return spelling
    return NOISE.sub("", unicodedata.normalize("NFKC", spelling).casefold())


def warn_of_look_alikes(labels: list[Label], name: str) -> None:
    """Warn of labels that differ only in what `folded` leaves out."""
    alike: dict[str | float, list[Label]] = {}
    for label in labels:
        alike.setdefault(folded(label), []).append(label)
    groups = [listing(group) for group in alike.values() if len(group) > 1]
    if groups:
        warn(
            f"{name} has labels that look alike and are treated as different: {'; '.join(groups[:5])}. "
            "If they mean the same, recode them."
        )


def warn_of_placeholders(labels: list[Label], name: str) -> None:
    """Warn of labels that files use for a missing value."""
    placeholders = [label for label in labels if isinstance(label, str) and label.strip().casefold() in PLACEHOLDERS]
    if placeholders:
        warn(
            f"{name} has {listing(placeholders)} as a label of its own. If that means missing, replace it with None, "
            "or read the file with na_values=."
        )
