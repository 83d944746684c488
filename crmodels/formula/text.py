"""Columns of text, as files deliver them: bytes, accents, and numbers or dates that were not parsed."""

import re
import unicodedata

import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing
from crmodels.formula.labels import as_number, folded

ISO_DATE = r"\s*\d{4}-\d\d-\d\d([T ].*)?\s*"


def is_text(values: pd.Series) -> bool:
    """Whether a column may hold strings, other than as categories."""
    return values.dtype.kind in "OSU" and not isinstance(values.dtype, pd.CategoricalDtype)


def tidy_name(name: Label) -> Label:
    """A column's name without a byte-order mark or surrounding spaces."""
    return unicodedata.normalize("NFC", name).strip("\ufeff").strip() if isinstance(name, str) else name


def as_code(name: str) -> str:
    """A column's name in the form in which a formula takes it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def tidy_text(values: pd.Series, name: str) -> pd.Series:
    """Decode bytes, and compose accents as a keyboard types them. Labels are otherwise the user's own."""
    if not is_text(values):
        return values
    try:
        distinct = pd.Series(values.unique(), dtype=values.dtype).dropna()
    except TypeError:
        raise InputError(f"{name} holds lists or other containers; each cell must be a single value.") from None
    labels = distinct.tolist()
    tidied = _tidy_labels(labels, name)
    if all(type(old) is type(new) and old == new for old, new in zip(labels, tidied, strict=True)):
        return values
    codes, _ = pd.factorize(values)
    by_code = pd.Series([*tidied, None], dtype=object)  # the code of a missing value, −1, takes the None
    return by_code.take(codes).set_axis(values.index)


def _tidy_labels(labels: list[Label], name: str) -> list[Label]:
    try:
        decoded = [label.decode() if isinstance(label, bytes) else label for label in labels]
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} holds bytes that are not UTF-8, such as {error.object!r}. Read the file with encoding=."
        ) from None
    return [unicodedata.normalize("NFC", label) if isinstance(label, str) else label for label in decoded]


def parse_text(values: pd.Series) -> pd.Series | None:
    """The column as numbers or as year-month-day dates, if all its values are; other spellings are ambiguous."""
    values = values.astype(object)
    try:
        return pd.to_numeric(values).astype(float)
    except (ValueError, TypeError):
        return _parse_dates(values)


def _parse_dates(values: pd.Series) -> pd.Series | None:
    if not values.dropna().astype(str).str.fullmatch(ISO_DATE).all():
        return None
    stripped = values.astype(str).str.strip().where(values.notna())
    try:
        return pd.to_datetime(stripped, format="ISO8601")
    except ValueError:
        return None


def for_arithmetic(values: pd.Series, name: str, may_join: bool) -> pd.Series:
    """Text in arithmetic, where "12" * 2 would be "1212". With `may_join`, words are left for + to join."""
    if not is_text(values) or pd.api.types.infer_dtype(values) in ("date", "datetime", "timedelta", "period"):
        return values
    parsed = parse_text(values)
    if parsed is not None:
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
    if constant in labels:
        return
    alike = [label for label in labels if folded(label) == folded(constant)]
    if alike:
        raise InputError(f"{name} is compared with {constant!r}, which it never holds; it has {listing(alike)}")
