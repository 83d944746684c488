"""Small real data sets: mgus2, melanoma and abortion."""

from importlib import resources

import pandas as pd

from crmodels.exceptions import check_choice, user_facing

__all__ = ["describe", "load", "names"]


def names() -> list[str]:
    """The names of the data sets."""
    files = resources.files(__name__).iterdir()
    return sorted(file.name.removesuffix(".csv") for file in files if file.name.endswith(".csv"))


@user_facing
def load(name: str) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : {"abortion", "melanoma", "mgus2"}
        Which one. `describe` explains its columns.

    Returns
    -------
    DataFrame
        A fresh copy.
    """
    check_choice("name", name, names())
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


@user_facing
def describe(name: str) -> str:
    """Describe a data set.

    Parameters
    ----------
    name : {"abortion", "melanoma", "mgus2"}
        Which one.

    Returns
    -------
    str
        The study, the columns, the citation and the licence.
    """
    check_choice("name", name, names())
    return (resources.files(__name__) / f"{name}.txt").read_text(encoding="utf-8")
