"""Arrays as a table and a formula, so that both ways of making a model take one path."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError
from crmodels.formula.frame import per_row
from crmodels.formula.source import Source


def exog_frame(exog: Any, names: list[str] | None = None) -> pd.DataFrame:
    """A design matrix as a table. An array's columns are `names`, or else x1, x2, ..."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, pd.DataFrame):
        return exog.rename(columns=lambda name: str(name).replace("`", "'"))
    values = np.asarray(exog)
    if values.ndim < 2:  # one covariate, or else one subject
        values = values.reshape(-1, 1) if names is None or len(names) == 1 else values.reshape(1, -1)
    if values.ndim > 2 or (names is not None and values.shape[1] != len(names)):
        width = "" if names is None else f" of {len(names)} columns"
        raise InputError(f"exog must be a matrix{width} with a row for each subject; its shape is {values.shape}.")
    return pd.DataFrame(values, columns=names or [f"x{a + 1}" for a in range(values.shape[1])])


def as_formula(endog: Any, exog: Any, status: Any, entry: Any, strata: Any, offset: Any) -> tuple[str, Source]:
    """The formula and the table that say what these arrays do."""
    data = exog_frame(exog)
    if isinstance(endog, pd.Series) and not isinstance(exog, pd.Series | pd.DataFrame) and len(endog) == len(data):
        data.index = endog.index
    terms = [f"`{name}`" for name in data.columns]
    given = {"entry": entry, "time": endog, "status": status, "strata": strata, "offset": offset}
    names = {}
    for role, values in given.items():
        if values is not None:
            names[role] = role
            while names[role] in data.columns:
                names[role] += "_"
            data[names[role]] = per_row(data, values, "endog" if role == "time" else role).array
    terms += [f"{role}({names.pop(role)})" for role in ("strata", "offset") if role in names]
    return f"Surv({', '.join(names.values())}) ~ {' + '.join(terms) or 1}", Source(data)
