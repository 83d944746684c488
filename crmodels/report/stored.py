"""Results that are plain records."""

import pickle
from abc import ABC, abstractmethod
from os import PathLike
from typing import Any, ClassVar

from crmodels.aliases import File
from crmodels.exceptions import user_facing
from crmodels.report.copying import Copyable
from crmodels.report.writing import write_file


@user_facing
class Savable(Copyable):
    """A result that can be saved."""

    def save(self, fname: File) -> None:
        """Save the result, with any rows that it holds, for `crmodels.load`.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        """
        write_pickle(self, fname)


@user_facing
class SavableWithoutRows(Savable, ABC):
    """A fit that can forget its subjects' rows before it is saved."""

    @abstractmethod
    def remove_data(self) -> None:
        """Forget the rows."""

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the result, for `crmodels.load`.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Call `remove_data` first, so that the file holds no subject's row.
        """
        if remove_data:
            self.remove_data()
        write_pickle(self, fname)


@user_facing
class StoredResults(Savable):
    """A result that displays as its `summary`. Tab completion leaves out what is `_unlisted`."""

    summary: Any
    _unlisted: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return [name for name in object.__dir__(self) if name not in self._unlisted]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def write_pickle(result: object, fname: File) -> None:
    """Pickle to a path or a file. A failure leaves an existing file as it was."""
    content = pickle.dumps(result, protocol=4)
    if isinstance(fname, str | PathLike):
        write_file(fname, content)
    else:
        fname.write(content)
