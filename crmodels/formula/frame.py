"""The user's table, and arguments that have a value for each of its rows."""

import difflib
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.exceptions import InputError, counted, listing
from crmodels.formula.text import tidy_name, tidy_text
from crmodels.numerics.arrays import Bools, Ints

PLAIN_TYPES = {np.dtype(float), np.dtype(np.int64), np.dtype(bool)}


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a table, with tidy column names. It may share the caller's memory, so it is only read."""
    frame = _to_pandas(data)
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("The data have several rows of column names. Give each column a single name.")
    given = frame.columns.tolist()
    known = set(given)
    if (names := [name if tidy_name(name) in known else tidy_name(name) for name in given]) != given:
        frame = frame.copy(deep=False)
        frame.columns = names
    return frame


def _to_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row, as from data.loc[label]
        return pd.DataFrame([data.to_dict()], index=None if data.name is None else [data.name])
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
    if hasattr(data, "to_pandas"):  # Arrow
        return _to_pandas(data.to_pandas())
    if isinstance(data, Mapping) and not any(np.ndim(value) for value in data.values()):
        return pd.DataFrame([dict(data)])
    records = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if records or isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise InputError(f"The data do not make a table: {error}.") from None
    hint = " The formula comes first; read a file with pd.read_csv." * isinstance(data, str)
    raise InputError(f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}.{hint}")


def _from_polars(column: Any) -> Any:
    """Through numpy, which needs no pyarrow. Only an Enum has an order of the user's choosing."""
    if (categories := getattr(column.dtype, "categories", None)) is not None and hasattr(categories, "to_list"):
        return pd.Categorical(column.to_list(), categories.to_list(), ordered=True)
    return column.to_numpy()


def suggestion(name: str, names: Iterable[Any]) -> str:
    """A sentence that offers the nearest of `names`, or says how the file was misread, or else lists them."""
    lowered = {str(known).lower(): known for known in names}
    for known, separator in itertools.product(lowered, ";,|\t"):
        if separator in known and name.lower() in (piece.strip('" ') for piece in known.split(separator)):
            return f"The file's columns were not split: read it with sep={separator!r}."
    if nearest := difflib.get_close_matches(name.lower(), lowered, n=1):
        return f"Did you mean {lowered[nearest[0]]!r}?"
    unnamed = sum(known.startswith("unnamed:") or known.isdigit() for known in lowered) >= len(lowered) / 2
    hint = " If the names are in another row of the file, read it with header= or skiprows=." * (
        unnamed or len(lowered) < 2
    )
    return f"There are: {listing(lowered.values())}.{hint}"


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """One column, by name."""
    name = name if name in data.columns else tidy_name(name)
    if name not in data.columns:
        hint = "It is the index: call .reset_index()." if name in data.index.names else suggestion(name, data.columns)
        raise InputError(f"The data have no column {name!r}. {hint}")
    if isinstance(values := data[name], pd.DataFrame):
        raise InputError(f"The data have {values.shape[1]} columns named {name!r}. Rename or drop the others.")
    return tidy_text(values, name)


def per_row(data: pd.DataFrame, value: Any, argument: str) -> pd.Series:
    """An argument given as a column name, a Series (matched by index) or an array, in the data's order."""
    if isinstance(value, str):
        return column(data, value)
    if isinstance(value, pd.Series):
        if value.index.equals(data.index):
            return value
        if not value.index.is_unique or not data.index.isin(value.index).all():
            raise InputError(
                f"{argument} is a Series whose index does not match the data's. "
                "Give it the same index, or pass its .to_numpy() to match by position."
            )
        return value.reindex(data.index)
    if np.shape(value) != (len(data),):
        raise InputError(
            f"{argument} must be a column name or have one value for each of the {len(data):,} rows; "
            f"its shape is {np.shape(value)}."
        )
    return pd.Series(value, index=data.index)


def plain(values: pd.Series) -> pd.Series:
    """The same values, indexed by position, with numbers and booleans in numpy's full-width types."""
    if _is_plain(values):
        return values
    values = pd.Series(values.array, copy=False)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind = values.dtype.kind
    if kind == "O":
        kinds = {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f", "decimal": "f"}
        kind = kinds.get(types.infer_dtype(values, skipna=True), kind)
    if kind not in "biuf":
        return values
    if kind == "f" and getattr(values.dtype, "itemsize", 8) == 4:
        return pd.Series(_widen(values.to_numpy(np.float32, na_value=np.nan)), copy=False)
    if kind == "f" or values.hasnans:
        return pd.Series(values.to_numpy(float, na_value=np.nan), copy=False)
    return pd.Series(values.to_numpy(bool if kind == "b" else np.int64), copy=False)


def _is_plain(values: pd.Series) -> bool:
    index = values.index
    return values.dtype in PLAIN_TYPES and isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)


def own_copy(values: pd.Series, rows: Ints | None) -> pd.Series:
    """`plain` values at `rows`, or all, that do not change when the user's table does."""
    return plain((values if rows is None else values.take(rows)).copy())


def absent(values: pd.Series) -> Bools:
    """Which values are missing."""
    return np.isnan(values.values) if values.dtype in PLAIN_TYPES else values.isna().to_numpy()


def _widen(single: np.ndarray) -> np.ndarray:
    """Single precision, as Stata stores it, back to the decimal that was typed: 0.1, not 0.10000000149."""
    wide = single.astype(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))
        typed = np.round(wide * scale) / scale
    return np.where((typed.astype(np.float32) == single) & (scale >= 1), typed, wide)


def offenders(bad: Bools, index: pd.Index, values: Any = None) -> str:
    """How many rows are at fault, and the first of them, for a message."""
    first = slice(bad.argmax(), bad.argmax() + 1)
    shown = "" if values is None else f", with {np.asarray(values)[first].tolist()[0]!r}"
    return f"{counted(bad.sum(), 'row')} (the first is row {index[first].tolist()[0]!r}{shown})"


def numbers(values: pd.Series, name: str, index: pd.Index) -> np.ndarray:
    """Finite, non-negative numbers, such as times and weights. Text is read where it is unambiguous."""
    if values.dtype.kind in "mMc":
        raise InputError(f"{name} must be plain numbers, not {values.dtype}.")
    if values.dtype.kind not in "biuf":
        converted = pd.to_numeric(values.astype(object), errors="coerce")
        if (bad := converted.isna().to_numpy()).any():
            raise InputError(
                f"{name} is not a number in {offenders(bad, index, values)}. "
                "If that is a decimal comma or a missing value, read the file with decimal= or na_values=. "
                "If it is a date, parse it and subtract the start of follow-up."
            )
        values = converted
    array = np.asarray(values.values if values.dtype in PLAIN_TYPES else values.to_numpy(float), dtype=float)
    if (bad := ~np.isfinite(array) | (array < 0)).any():
        raise InputError(f"{name} is negative or infinite in {offenders(bad, index, array)}.")
    return array
