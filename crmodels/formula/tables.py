"""Tables of any library, as pandas'."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing


def is_table(data: object) -> bool:
    """Whether this has rows and named columns: pandas', polars' or Arrow's table, or records."""
    has_schema = hasattr(type(data), "schema") and (hasattr(data, "lazy") or hasattr(data, "to_pandas"))
    return isinstance(data, pd.DataFrame) or has_schema or _is_records(data)


def in_order(given: Any, names: list[str], what: str) -> Any:
    """A table's named columns, or a Series' named values, as an array in the order of `names`. Others are as given."""
    if not is_table(given) and not isinstance(given, pd.Series):
        return given
    table = given if isinstance(given, pd.Series) else to_pandas(given)
    labels = list(table.keys())
    if not all(isinstance(label, str) for label in labels):
        return table.to_numpy()
    if sorted(labels) != sorted(names):
        raise InputError(f"{what} is labelled {listing(labels)}, but needs one each of {listing(names)}.")
    return table[names].to_numpy()


def matrix_columns(name: str) -> Iterator[str]:
    """The names under which a matrix's columns are held."""
    return (f"{name}[{number}]" for number in itertools.count())


def to_pandas(data: Any) -> pd.DataFrame:
    """Polars and Arrow are optional, so their tables are recognised without importing them."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row, as from data.loc[label]
        return pd.DataFrame([data.to_dict()], index=None if data.name is None else [data.name])
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
    if hasattr(data, "to_pandas"):  # Arrow
        return to_pandas(data.to_pandas())
    if isinstance(data, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame([dict(data)]) if is_one_row else _tabulate(_spread_matrices(data))
    if _is_records(data) or (isinstance(data, list) and not data):
        return _tabulate(data)
    hint = " The formula comes first; read a file with pd.read_csv." if isinstance(data, str) else ""
    raise InputError(f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}.{hint}")


def _from_polars(column: Any) -> pd.Categorical | np.ndarray:
    """Through numpy, which needs no pyarrow. Only an Enum has an order of the user's choosing."""
    categories = getattr(column.dtype, "categories", None)
    if categories is not None and hasattr(categories, "to_list"):
        return pd.Categorical(column.to_list(), categories.to_list(), ordered=True)
    return column.to_numpy()


def _is_records(data: object) -> bool:
    """Whether this is a list with a dict for each row, or an array with named fields."""
    if isinstance(data, list):
        return bool(data) and all(isinstance(row, Mapping) for row in data)
    dtype = getattr(data, "dtype", None)
    return bool(getattr(dtype, "names", None))


def _tabulate(data: dict | list | np.ndarray) -> pd.DataFrame:
    try:
        return pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"The data do not make a table: {error}.") from None


def _spread_matrices(data: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of a dict, in which a matrix is several."""
    columns: dict[str, Any] = {}
    for name, values in data.items():
        is_nested_list = isinstance(values, list) and bool(values) and all(isinstance(row, list) for row in values)
        if getattr(values, "ndim", 1) == 2 or (is_nested_list and len(set(map(len, values))) == 1):
            columns |= zip(matrix_columns(name), np.asarray(values).T, strict=False)
        else:
            columns[name] = values
    return columns
