"""The times and causes in scikit-learn's `y`, and the scores of risks against them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import Label, Times
from crmodels.evaluation.entry import evaluate
from crmodels.evaluation.results import Evaluation
from crmodels.exceptions import InputError, SmallSampleWarning, quiet
from crmodels.formula.labels import CENCODE
from crmodels.formula.tables import is_table, to_pandas
from crmodels.numerics.arrays import Floats

TIME_NAMES = ("time", "duration")
CAUSE_NAMES = ("cause", "event", "status")


def read_target(y: Any, n_rows: int) -> pd.DataFrame:
    """The columns `time` and `cause`, indexed by position."""
    is_structured = bool(getattr(getattr(y, "dtype", None), "names", None))
    if is_structured or np.ndim(y) == 2 or isinstance(y, dict):
        table = to_pandas(y) if is_table(y) or isinstance(y, dict) else pd.DataFrame(y)
    else:
        table = pd.DataFrame()
    if table.shape != (n_rows, 2):
        raise InputError(
            f"y needs a time and a cause for each of the {n_rows:,} rows of X, as in data[['time', 'cause']] or in "
            f"scikit-survival's structured array; its shape is {np.shape(y)}."
        )
    first, second = (column.reset_index(drop=True).infer_objects() for _, column in table.items())
    evidence = _is_time(first) - _is_time(second)
    if evidence < 0 or (evidence == 0 and is_structured):  # scikit-survival has the event first
        first, second = second, first
    return pd.DataFrame({"time": first, "cause": second})


def _is_time(column: pd.Series) -> int:
    """The evidence that this is the time, and not the cause: first from its type, and then from its name."""
    if column.dtype.kind not in "iufm":
        return -2
    name = str(column.name).lower()
    return (name in TIME_NAMES) - (name in CAUSE_NAMES)


def censoring_label(cencode: Label) -> Label:
    """`cencode` as the models take it. Their default is a zero of its own kind, which cloning would not keep."""
    return CENCODE if type(cencode) is int and cencode == 0 else cencode


def score_risks(
    risks: Floats, y: Any, times: Times, failcode: Label, cencode: Label, weights: ArrayLike | None
) -> Evaluation:
    """`crmodels.evaluate`, with censoring weights from `y`."""
    outcome = read_target(y, len(risks))
    weights = None if weights is None else np.asarray(weights)
    with quiet(SmallSampleWarning):  # which speaks of intervals
        return evaluate(
            risks,
            "Surv(time, cause)",
            outcome,
            times,
            failcode=failcode,
            cencode=censoring_label(cencode),
            weights=weights,
            missing="raise",
        )
