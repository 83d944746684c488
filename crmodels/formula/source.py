"""The user's table, and the options that choose and weight its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from crmodels.aliases import Data, Label, PerRow
from crmodels.formula.frame import as_frame, column, per_row
from crmodels.formula.surv import CENCODE


class Source:
    """The one way into the user's table. It is converted once, each column is tidied once, and nothing is changed."""

    def __init__(self, data: Data) -> None:
        self.frame = as_frame(data)
        self._columns: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows."""
        return self.frame.index

    def column(self, name: str) -> pd.Series:
        """One column, by name."""
        if name not in self._columns:
            self._columns[name] = column(self.frame, name)
        return self._columns[name]

    def per_row(self, value: PerRow, argument: str) -> pd.Series:
        """An argument given as a column name, a Series (matched by index) or an array, in the table's order."""
        return self.column(value) if isinstance(value, str) else per_row(self.frame, value, argument)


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
