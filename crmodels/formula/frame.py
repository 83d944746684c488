"""The user's table, and arguments that have a value for each of its rows."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.core.arrays import Bools
from crmodels.exceptions import InputError, counted, listing


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a table. It may be the caller's own object, so it is only ever read."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row, as from data.loc[label]
        return pd.DataFrame([data.to_dict()], index=None if data.name is None else [data.name])
    if hasattr(data, "to_pandas"):  # polars, Arrow
        return as_frame(data.to_pandas())
    if isinstance(data, Mapping) and not any(np.ndim(value) for value in data.values()):
        return pd.DataFrame([dict(data)])
    records = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if records or isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise InputError(f"The data do not make a table: {error}.") from None
    raise InputError(f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}.")


def suggestion(name: str, names: Iterable[Any]) -> str:
    """A sentence that offers the nearest of `names`, or else lists them."""
    folded = {str(known).lower(): known for known in names}
    nearest = difflib.get_close_matches(name.lower(), folded, n=1)
    return f"Did you mean {folded[nearest[0]]!r}?" if nearest else f"There are: {listing(folded.values())}."


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """One column, by name."""
    if name not in data.columns:
        raise InputError(f"The data have no column {name!r}. {suggestion(name, data.columns)}")
    if isinstance(values := data[name], pd.DataFrame):
        raise InputError(f"The data have {values.shape[1]} columns named {name!r}. Rename or drop the others.")
    return values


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
    values = pd.Series(values.array, copy=False)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind = values.dtype.kind
    if kind == "O":
        kinds = {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f", "decimal": "f"}
        kind = kinds.get(types.infer_dtype(values, skipna=True), kind)
    if kind not in "biuf":
        return values
    if kind == "f" or values.hasnans:
        return pd.Series(values.to_numpy(float, na_value=np.nan), copy=False)
    return pd.Series(values.to_numpy(bool if kind == "b" else np.int64), copy=False)


def offenders(bad: Bools, index: pd.Index, values: Any = None) -> str:
    """How many rows are at fault, and the first of them, for a message."""
    first = slice(bad.argmax(), bad.argmax() + 1)
    shown = "" if values is None else f", with {np.asarray(values)[first].tolist()[0]!r}"
    return f"{counted(bad.sum(), 'row')} (the first is row {index[first].tolist()[0]!r}{shown})"


def numbers(values: pd.Series, name: str, index: pd.Index) -> np.ndarray:
    """Finite, non-negative numbers, such as times and weights. Text is read where it is unambiguous."""
    if values.dtype.kind not in "biuf":
        converted = pd.to_numeric(values.astype(object), errors="coerce")
        if (bad := converted.isna().to_numpy()).any():
            raise InputError(
                f"{name} is not a number in {offenders(bad, index, values)}. "
                "If that is a decimal comma or a missing value, read the file with decimal= or na_values=."
            )
        values = converted
    array = values.to_numpy(float)
    if (bad := ~np.isfinite(array) | (array < 0)).any():
        raise InputError(f"{name} is negative or infinite in {offenders(bad, index, array)}.")
    return array
