"""The user's labels for causes, levels and groups."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import listing, warn
from crmodels.numerics.arrays import Ints

PLACEHOLDERS = {"", ".", "?", "na", "n/a", "#n/a", "nan", "null"}
# Colour codes, HTML tags, Markdown, spaces, invisible characters and a final full stop.
NOISE = re.compile(r"\x1b\[[\d;]*m|</?[a-z][^<>]*>|&nbsp;|\*\*|`|[\s\x00-\x1f\u200b-\u200f\ufeff]|\.$")


def encode(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes (−1 for missing) and the labels that occur: in category order if there is one, else sorted."""
    if values.dtype == np.int64 and values.size and 0 <= (x := values.values).min() <= x.max() < 2 * x.size:
        return _renumber(x)
    if getattr(values.dtype, "storage", None) == "python":  # pandas would look for missing strings a second time
        values = np.asarray(values.array)
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError:  # labels of types that do not compare
        codes, found = pd.factorize(values)
    return codes, [label.item() if isinstance(label, np.generic) else label for label in found.tolist()]


def _renumber(values: Ints) -> tuple[Ints, list[int]]:
    """`encode` for small whole numbers, which need no hashing."""
    present = np.zeros(values.max(initial=-1) + 1, dtype=bool)
    present[values] = True
    return (present.cumsum() - 1).take(values), np.flatnonzero(present).tolist()


def recode(codes: Ints, found: list[Any], labels: list[Any]) -> Ints:
    """Turn positions in `found` into positions in `labels`, with −1 for those not there."""
    position = {label: k for k, label in enumerate(labels)}
    return np.array([position.get(label, -1) for label in found] + [-1], dtype=np.intp).take(codes)


def combine(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Number the combinations of several codes that occur, in order; also give a row that holds each."""
    joint: Ints = np.zeros(n_rows, dtype=np.intp)
    for more in codes:
        joint = joint * (more.max(initial=0) + 1) + more
        joint = _renumber(joint)[0] if joint.max(initial=0) < 2 * n_rows else pd.factorize(joint, sort=True)[0]
    example = np.empty(joint.max(initial=-1) + 1, dtype=np.intp)
    example[joint] = np.arange(n_rows)
    return joint, example


def as_number(label: Any) -> float | None:
    """The number that a label spells, if any."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def find(label: Any, labels: list[Any]) -> int | None:
    """Where `label` is among `labels`; failing that, one that differs in surrounding spaces, or as "1" does from 1."""
    if label in labels:
        return labels.index(label)
    spelt = [_spelling(known) for known in labels]
    return spelt.index(_spelling(label)) if _spelling(label) in spelt else None


def _spelling(label: Any) -> Any:
    number = as_number(label)
    return str(label).strip() if number is None else number


def folded(label: Any) -> Any:
    """What is left of a label without its type, case, width and `NOISE`."""
    spelling = _spelling(label)
    return NOISE.sub("", unicodedata.normalize("NFKC", spelling).casefold()) if isinstance(spelling, str) else spelling


def warn_of_look_alikes(labels: list[Any], name: str) -> None:
    """Warn of labels that differ only in what `folded` leaves out."""
    alike: dict[Any, list[Any]] = {}
    for label in labels:
        alike.setdefault(folded(label), []).append(label)
    if groups := [listing(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"{name} has labels that look alike and are treated as different: {'; '.join(groups[:5])}. "
            "If they mean the same, recode them."
        )


def warn_of_placeholders(labels: list[Any], name: str) -> None:
    """Warn of labels that files use for a missing value."""
    if found := [label for label in labels if isinstance(label, str) and label.strip().casefold() in PLACEHOLDERS]:
        warn(
            f"{name} has {listing(found)} as a label of its own. If that means missing, replace it with None, or read "
            "the file with na_values=."
        )
