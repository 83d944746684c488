"""Loading, and the hooks by which pickle stores our results."""

import copyreg
import pickle
from collections.abc import Callable
from io import TextIOBase
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from crmodels.aliases import File
from crmodels.exceptions import InputError, user_facing
from crmodels.models.hazard.results import HazardResults
from crmodels.saving import records
from crmodels.saving.encoding import decode, encode
from crmodels.saving.outdated import warn_if_outdated
from crmodels.saving.upgrades import upgrade


class State(TypedDict):
    """What a file holds."""

    version: int
    result: object


@user_facing
def load(fname: File) -> Any:
    """Load a result that was saved with its `save` method, or with pickle.

    Like pickle, this runs code from the file. Load only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        What to read.

    Returns
    -------
    The result.
    """
    if not isinstance(fname, str | PathLike) and (not hasattr(fname, "read") or isinstance(fname, TextIOBase)):
        raise InputError(f"load takes a path, or a file that is opened with 'rb'; not {type(fname).__name__}.")
    content = Path(fname).read_bytes() if isinstance(fname, str | PathLike) else fname.read()
    # Unless it starts as a binary pickle does, a file such as a CSV may fail in any way.
    faults = (pickle.UnpicklingError, EOFError) if content.startswith(pickle.PROTO) else Exception
    try:
        return pickle.loads(content)
    except InputError:
        raise
    except faults:
        name = fname if isinstance(fname, str | PathLike) else getattr(fname, "name", "The file")
        raise InputError(f"{name} is not a saved result, or is cut short.") from None


def register(restorer: Callable[[State], object]) -> None:
    """Make pickle store results, and models, as a call of `restorer` on their state."""

    def reduce(result: object) -> tuple[Callable[[State], object], tuple[State]]:
        return restorer, ({"version": records.VERSION, "result": encode(result)},)

    for cls in records.PUBLIC:
        copyreg.pickle(cls, reduce)


def restore(state: State) -> object:
    """The result that `state` describes."""
    if state["version"] > records.VERSION:
        raise InputError("This result was saved by a newer crmodels. Upgrade the package to load it.")
    result = decode(upgrade(state["result"], state["version"]))
    if isinstance(result, HazardResults):
        warn_if_outdated(result, state["version"])
    return result
