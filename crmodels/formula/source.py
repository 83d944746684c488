"""The user's table, and the options that choose and weight its rows."""

import difflib
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Environment, Label, PerRow
from crmodels.exceptions import InputError, listing
from crmodels.formula.labels import CENCODE
from crmodels.formula.tables import to_pandas
from crmodels.formula.text import tidy_name, tidy_text
from crmodels.numerics.arrays import Bools


class Source:
    """The one way into the user's table. It is converted once, each column is tidied once, and nothing is changed.

    Attributes
    ----------
    frame : DataFrame
        The table in pandas, with tidy column names. It may share the user's memory, so it is only read.
    names : list
        The names of its columns.
    eval_env : optional
        Where a formula finds other names; see `crmodels.finegray`.
    """

    def __init__(self, data: Data, eval_env: Environment = None) -> None:
        self.frame, self.names = _with_tidy_names(to_pandas(data))
        self.eval_env = eval_env
        self._known = set(self.names)  # there may be thousands
        self._columns: dict[str, pd.Series] = {}

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves out the caller's scope, which was needed only to read the formula."""
        return vars(self) | {"eval_env": None}

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows."""
        return self.frame.index

    def column(self, name: str) -> pd.Series:
        """One column, by name."""
        if name not in self._columns:
            self._columns[name] = self._read_column(name)
        return self._columns[name]

    def per_row(self, value: PerRow, argument: str) -> pd.Series:
        """An argument given as a column name, a Series (matched by index) or an array, in the table's order."""
        if isinstance(value, str):
            return self.column(value)
        if isinstance(value, pd.Series):
            return self._match_by_index(value, argument)
        return self._match_by_position(value, argument)

    def rows_among(self, labels: pd.Index) -> Bools:
        """Which rows have one of these labels, however many levels either has."""
        return self.index.to_flat_index().isin(labels.to_flat_index())

    def _read_column(self, name: str) -> pd.Series:
        if name not in self._known:
            name = tidy_name(name)
        if name not in self._known:
            is_index = name in self.index.names
            hint = "It is the index: call .reset_index()." if is_index else suggestion(name, self.names)
            raise InputError(f"The data have no column {name!r}. {hint}")
        values = self.frame[name]
        if isinstance(values, pd.DataFrame):
            raise InputError(f"The data have {values.shape[1]} columns named {name!r}. Rename or drop the others.")
        return tidy_text(values, name)

    def _match_by_index(self, values: pd.Series, argument: str) -> pd.Series:
        if values.index.equals(self.index):
            return values
        if not values.index.is_unique or not self.rows_among(values.index).all():
            raise InputError(
                f"{argument} is a Series whose index does not match the data's. "
                "Give it the same index, or pass its .to_numpy() to match by position."
            )
        return values.reindex(self.index)

    def _match_by_position(self, values: Any, argument: str) -> pd.Series:
        if np.shape(values) != (len(self),):
            raise InputError(
                f"{argument} must be a column name or have one value for each of the {len(self):,} rows; "
                f"its shape is {np.shape(values)}."
            )
        return pd.Series(values, index=self.index)


@dataclass(frozen=True)
class RowOptions:
    """Which rows an analysis uses, what they weigh, and whose they are. `crmodels.finegray` describes each.

    Attributes
    ----------
    groups : str, Series or array_like, optional
        Each row's cluster.
    required : dict
        Further values by row, by the name that a message gives them. A row that lacks one is dropped.
    """

    cencode: Label = CENCODE
    weights: PerRow | None = None
    freq_weights: PerRow | None = None
    id: PerRow | None = None
    subset: PerRow | None = None
    missing: str = "drop"
    groups: PerRow | None = None
    cengroup: PerRow | None = None
    centime: PerRow | None = None
    required: Mapping[str, PerRow | None] = field(default_factory=dict)

    def per_row(self) -> dict[str, PerRow]:
        """Those that have a value for each row, and were given."""
        names = ("weights", "freq_weights", "id", "groups", "cengroup", "centime")
        arguments = {name: getattr(self, name) for name in names} | dict(self.required)
        return {name: value for name, value in arguments.items() if value is not None}


def suggestion(name: str, names: Iterable[Label]) -> str:
    """A sentence that offers the nearest of `names`, or says how the file was misread, or else lists them."""
    wanted = name.lower()
    by_lower_case = {str(known).lower(): known for known in names}

    for header, separator in itertools.product(by_lower_case, ";,|\t"):
        pieces = [piece.strip('" ') for piece in header.split(separator)]
        if len(pieces) > 1 and wanted in pieces:
            return f"The file's columns were not split: read it with sep={separator!r}."

    if matrix := re.fullmatch(r"(\w+)\[\d+\]", name):
        return f"If {matrix[1]} was a matrix, pass it in a dict, with a row for each subject: {{{matrix[1]!r}: ...}}."

    nearest = difflib.get_close_matches(wanted, by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"

    if name.endswith((")", "]", ".values")):
        return "If the formula took it from variables of yours, make it a column of the data before fitting."

    sentence = f"There are: {listing(by_lower_case.values())}."
    n_unnamed = sum(header.startswith("unnamed:") or header.isdigit() for header in by_lower_case)
    if n_unnamed >= len(by_lower_case) / 2 or len(by_lower_case) < 2:
        sentence += " If the names are in another row of the file, read it with header= or skiprows=."
    return sentence


def _with_tidy_names(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Label]]:
    """The table and its names. A name stays as it is if another column has its tidy form."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("The data have several rows of column names. Give each column a single name.")
    given = frame.columns.tolist()
    taken = set(given)
    tidy = [name if (tidied := tidy_name(name)) in taken else tidied for name in given]
    if tidy == given:
        return frame, tidy
    renamed = frame.copy(deep=False)
    renamed.columns = tidy
    return renamed, tidy
