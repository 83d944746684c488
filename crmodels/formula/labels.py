"""The user's labels for causes, levels and groups."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.core.arrays import Ints
from crmodels.exceptions import listing, warn


def encode(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes (−1 for missing) and the labels that occur: in category order if there is one, else sorted."""
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError:  # labels of types that do not compare
        codes, found = pd.factorize(values)
    return codes, [label.item() if isinstance(label, np.generic) else label for label in found.tolist()]


def recode(codes: Ints, found: list[Any], labels: list[Any]) -> Ints:
    """Turn positions in `found` into positions in `labels`, with −1 for those not there."""
    position = {label: k for k, label in enumerate(labels)}
    return np.array([position.get(label, -1) for label in found] + [-1], dtype=np.intp)[codes]


def combine(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Number the combinations of several codes that occur, in order; also give a row that holds each."""
    joint = np.zeros(n_rows, dtype=np.intp)
    for more in codes:
        joint = pd.factorize(joint * (more.max(initial=0) + 1) + more, sort=True)[0]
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
    """Where `label` is among `labels`; failing that, one that spells the same number, as "1" does 1."""
    if label in labels:
        return labels.index(label)
    spelt = [as_number(known) for known in labels]
    number = as_number(label)
    return spelt.index(number) if number is not None and number in spelt else None


def warn_of_look_alikes(labels: list[Any], name: str) -> None:
    """Warn of labels that differ only in case, spacing or type."""
    alike: dict[str, list[Any]] = {}
    for label in labels:
        alike.setdefault(" ".join(str(label).casefold().split()), []).append(label)
    if groups := [listing(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"{name} has labels that look alike and are treated as different: {'; '.join(groups[:5])}. "
            "If they mean the same, recode them."
        )
