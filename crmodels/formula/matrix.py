"""Arrays as a table and a formula, so that both ways of making a model take one path."""

import numpy as np
import pandas as pd

from crmodels.aliases import PerRow
from crmodels.exceptions import InputError
from crmodels.formula.source import Source
from crmodels.formula.tables import is_table, to_pandas


def exog_frame(exog: object, names: list[str] | None = None) -> pd.DataFrame:
    """A design matrix as a table. An array's columns are `names`, or else x1, x2, ..."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if is_table(exog):
        return to_pandas(exog).rename(columns=lambda name: str(name).replace("`", "'"))
    values = np.asarray(exog)
    if values.ndim < 2:  # one covariate, or else one subject
        values = values.reshape(-1, 1) if names is None or len(names) == 1 else values.reshape(1, -1)
    if values.ndim > 2 or (names is not None and values.shape[1] != len(names)):
        width = "" if names is None else f" of {len(names)} columns"
        raise InputError(f"exog must be a matrix{width} with a row for each subject; its shape is {values.shape}.")
    return pd.DataFrame(values, columns=names or [f"x{number + 1}" for number in range(values.shape[1])])


def as_formula(
    endog: PerRow,
    exog: object,
    status: PerRow | None,
    entry: PerRow | None,
    strata: PerRow | None,
    offset: PerRow | None,
) -> tuple[str, Source]:
    """The formula and the table that say what these arrays do."""
    table = exog_frame(exog)
    exog_has_labels = isinstance(exog, pd.Series | pd.DataFrame)
    if isinstance(endog, pd.Series) and not exog_has_labels and len(endog) == len(table):
        table.index = endog.index
    covariates = Source(table)

    outcome = []
    terms = [f"`{name}`" for name in table.columns]
    by_role = {"entry": entry, "time": endog, "status": status, "strata": strata, "offset": offset}
    for role, values in by_role.items():
        if values is None:
            continue
        name = _unused_name(role, table)
        table[name] = covariates.per_row(values, "endog" if role == "time" else role).array
        if role in ("strata", "offset"):
            terms.append(f"{role}({name})")
        else:
            outcome.append(name)
    return f"Surv({', '.join(outcome)}) ~ {' + '.join(terms) or 1}", Source(table)


def _unused_name(name: str, table: pd.DataFrame) -> str:
    while name in table.columns:
        name += "_"
    return name
