"""The types of what users pass, named once for every signature."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
else:  # matplotlib is optional, and slow to import
    Axes = ColorType = object


class Columnar(Protocol):
    """A table of polars or Arrow."""

    @property
    def schema(self) -> object:
        """Its columns' names and types."""


class Namespaced(Protocol):
    """Patsy's ``EvalEnvironment``."""

    @property
    def namespace(self) -> object:
        """Its names and their values."""


class Document(Protocol):
    """A document of python-docx."""

    def add_table(self, rows: int, cols: int) -> object:
        """Add a table at its end."""


Label: TypeAlias = Any
"""A cause, level, group or state, as the user wrote it."""

Data: TypeAlias = (
    pd.DataFrame | pd.Series | Mapping[str, object] | Sequence[Mapping[str, object]] | np.ndarray | Columnar
)
"""A table with named columns, or one row of it."""

PerRow: TypeAlias = str | ArrayLike
"""A column's name, a Series to match by index, or a value for each row."""

Times: TypeAlias = int | float | ArrayLike | timedelta | Sequence[timedelta]
"""One time or several. Jedi finds no plain numbers in `ArrayLike`."""

TimeFunctions: TypeAlias = Callable[..., ArrayLike] | Sequence[Callable[..., ArrayLike]]
"""The ``tt=`` argument: a vectorised f(x, t), or one for each term."""

Environment: TypeAlias = int | Mapping[str, object] | Namespaced | None
"""The ``eval_env=`` argument."""

Seed: TypeAlias = int | np.random.Generator | None

File: TypeAlias = str | PathLike[str] | IO[bytes]

Colors: TypeAlias = ColorType | Sequence[ColorType] | Mapping[Label, ColorType]

Panels: TypeAlias = Any
"""One Axes, or an array of them. Which depends on the data, so a checker must allow both, as for ``plt.subplots``."""
