"""Columns of text, as files deliver them: bytes, accents, and numbers or dates that were not parsed."""

import unicodedata
from typing import Any

import pandas as pd

from crmodels.exceptions import InputError, listing
from crmodels.formula.labels import as_number, folded


def is_text(values: pd.Series) -> bool:
    """Whether a column may hold strings, other than as categories."""
    return values.dtype.kind in "OSU" and not isinstance(values.dtype, pd.CategoricalDtype)


def tidy_name(name: Any) -> Any:
    """A column's name without a byte-order mark or surrounding spaces."""
    return unicodedata.normalize("NFC", name).strip("\ufeff").strip() if isinstance(name, str) else name


def tidy_text(values: pd.Series, name: str) -> pd.Series:
    """Decode bytes, and compose accents as a keyboard types them. Labels are otherwise the user's own."""
    if not is_text(values):
        return values
    try:
        found = pd.Series(values.unique(), dtype=values.dtype).dropna()
    except TypeError:
        raise InputError(f"{name} holds lists or other containers; each cell must be a single value.") from None
    old = found.tolist()
    try:
        new = [label.decode() if isinstance(label, bytes) else label for label in old]
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} holds bytes that are not UTF-8, such as {error.object!r}. Read the file with encoding=."
        ) from None
    new = [unicodedata.normalize("NFC", label) if isinstance(label, str) else label for label in new]
    if all(type(a) is type(b) and a == b for a, b in zip(old, new, strict=True)):
        return values
    return pd.Series([*new, None], dtype=object).take(pd.factorize(values)[0]).set_axis(values.index)


def parse_text(values: pd.Series) -> pd.Series | None:
    """The column as numbers or as year-month-day dates, if all its values are; other spellings are ambiguous."""
    values = values.astype(object)
    try:
        return pd.to_numeric(values).astype(float)
    except (ValueError, TypeError):
        if not values.dropna().astype(str).str.fullmatch(r"\s*\d{4}-\d\d-\d\d([T ].*)?\s*").all():
            return None
    try:
        return pd.to_datetime(values.astype(str).str.strip().where(values.notna()), format="ISO8601")
    except ValueError:
        return None


def for_arithmetic(values: pd.Series, name: str, may_join: bool) -> pd.Series:
    """Text in arithmetic, where "12" * 2 would be "1212". With `may_join`, words are left for + to join."""
    if not is_text(values) or pd.api.types.infer_dtype(values) in ("date", "datetime", "timedelta", "period"):
        return values
    if (parsed := parse_text(values)) is not None:
        return parsed
    labels = values.dropna().unique().tolist()
    words = [label for label in labels if as_number(label) is None] or labels
    if may_join and len(words) == len(labels):
        return values
    raise InputError(
        f"{name} is used in arithmetic but holds text, such as {words[0]!r}. Convert it with pd.to_numeric, or with "
        "pd.to_datetime(..., dayfirst=...); or read the file with decimal= or na_values="
    )


def check_compared(values: pd.Series, name: str, constant: str) -> None:
    """Refuse ``column == "text"`` when the text does not occur but a look-alike does."""
    labels = values.drop_duplicates().tolist()
    if constant not in labels and (alike := [label for label in labels if folded(label) == folded(constant)]):
        raise InputError(f"{name} is compared with {constant!r}, which it never holds; it has {listing(alike)}")
