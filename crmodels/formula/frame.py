"""Operations on columns once `Source` has handed them over: our own copies, their types and their faults."""

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.exceptions import InputError, counted
from crmodels.numerics.arrays import Bools, Floats, Ints

PLAIN_TYPES = {np.dtype(float), np.dtype(np.int64), np.dtype(bool)}
# From what pandas finds in a column of Python objects to numpy's kind of type.
OBJECT_KINDS = {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f", "decimal": "f"}
OBJECT_KINDS["empty"] = "f"  # nothing but None, as in one new row


def plain(values: pd.Series) -> pd.Series:
    """The same values, indexed by position, with numbers and booleans in numpy's full-width types."""
    if _is_plain(values):
        return values
    values = pd.Series(values.array, copy=False)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind: str = values.dtype.kind
    if kind == "O":
        kind = OBJECT_KINDS.get(types.infer_dtype(values, skipna=True), kind)
    if kind not in "biuf":
        return values
    if kind == "f" and getattr(values.dtype, "itemsize", 8) == 4:
        return pd.Series(_widen(values.to_numpy(np.float32, na_value=np.nan)), copy=False)
    if kind == "f" or values.hasnans:
        return pd.Series(values.to_numpy(float, na_value=np.nan), copy=False)
    try:
        return pd.Series(values.to_numpy(bool if kind == "b" else np.int64), copy=False)
    except OverflowError:  # such as identifiers of twenty digits, which as floats would run together
        return values


def _is_plain(values: pd.Series) -> bool:
    index = values.index
    by_position = isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1
    return by_position and values.dtype in PLAIN_TYPES


def own_copy(values: pd.Series, rows: Ints | None) -> pd.Series:
    """`plain` values at `rows`, or all, that do not change when the user's table does."""
    chosen = values if rows is None else values.take(rows)
    return plain(chosen.copy())


def absent(values: pd.Series) -> Bools:
    """Which values are missing."""
    if values.dtype in PLAIN_TYPES:  # numpy is quicker than pandas
        return np.isnan(values.values)
    return values.isna().to_numpy()


def _widen(single: np.ndarray) -> Floats:
    """Single precision, as Stata stores it, back to the decimal that was typed: 0.1, not 0.10000000149."""
    wide = single.astype(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))  # keeps seven significant digits
        typed = np.round(wide * scale) / scale
    return np.where((typed.astype(np.float32) == single) & (scale >= 1), typed, wide)


def offenders(bad: Bools, index: pd.Index, values: object = None) -> str:
    """How many rows are at fault, and the first of them, for a message."""
    position = bad.argmax()
    first = slice(position, position + 1)  # a slice has tolist(), whose items print without numpy's type names
    label = index[first].tolist()[0]
    shown = "" if values is None else f", with {np.asarray(values)[first].tolist()[0]!r}"
    return f"{counted(bad.sum(), 'row')} (the first is row {label!r}{shown})"


def numbers(values: pd.Series, name: str, index: pd.Index) -> Floats:
    """Finite, non-negative numbers, such as times and weights. Text is read where it is unambiguous."""
    if values.dtype.kind in "mMc":
        raise InputError(f"{name} must be plain numbers, not {values.dtype}.")
    if values.dtype.kind not in "biuf":
        values = _parse_numbers(values, name, index)
    array = np.asarray(values.values if values.dtype in PLAIN_TYPES else values.to_numpy(float), dtype=float)
    bad = ~np.isfinite(array) | (array < 0)
    if bad.any():
        raise InputError(f"{name} is negative or infinite in {offenders(bad, index, array)}.")
    return array


def _parse_numbers(values: pd.Series, name: str, index: pd.Index) -> pd.Series:
    parsed = pd.to_numeric(values.astype(object), errors="coerce")
    bad = parsed.isna().to_numpy()
    if bad.any():
        raise InputError(
            f"{name} is not a number in {offenders(bad, index, values)}. "
            "If that is a decimal comma or a missing value, read the file with decimal= or na_values=. "
            "If it is a date, parse it and subtract the start of follow-up."
        )
    return parsed
