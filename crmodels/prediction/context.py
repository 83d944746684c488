"""What a prediction is of."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Context:
    """The names of the `model` and the `cause`, and each row's `covariates`. All are empty where they are unknown."""

    model: str = ""
    cause: str = ""
    covariates: dict[str, pd.Series] = field(default_factory=dict)
