"""The predicted risks of the rows to be scored: from our results, or from anyone's table."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crmodels.aliases import Columnar, Label, PerRow
from crmodels.exceptions import InputError, listing, warn
from crmodels.formula.frame import offenders
from crmodels.formula.labels import as_number
from crmodels.formula.source import Source
from crmodels.formula.tables import is_table, to_pandas
from crmodels.models.base.results import RegressionResults
from crmodels.models.hazard.penalized.results import PenalizedResults
from crmodels.numerics.arrays import Floats

MIN_AUC = 0.45  # below which, beyond doubt, risks are taken to be upside down

GivenRisks: TypeAlias = pd.DataFrame | Columnar | PerRow
"""Anyone's risks: a column for each time."""

Regression: TypeAlias = RegressionResults | PenalizedResults
"""One of our fits that predicts, and can be made again."""

Built: TypeAlias = Regression | Callable[[pd.DataFrame], GivenRisks]
"""One of our regressions, or a function that gives the risks of new rows."""

Builder: TypeAlias = Callable[[pd.DataFrame], Built]
"""All the steps that make a model of training rows."""

Predictor: TypeAlias = Regression | GivenRisks | Builder
"""What `evaluate` scores."""


def build(name: str, builder: Builder, training: pd.DataFrame) -> Built:
    """The model that the user's function makes. It gets a copy of the rows, which it may change."""
    built = builder(training.copy())
    if not (isinstance(built, Regression) or callable(built)):
        raise InputError(
            f"The function {name!r} takes training rows, and must return a fitted crmodels regression or a function "
            f"that gives the risks of new rows; not {type(built).__name__}. To score risks as they are, pass them."
        )
    return built


def read_risks(name: str, predictor: Built | GivenRisks, source: Source, times: Floats, failcode: Label) -> Floats:
    """A risk for each row of the data and each time. A row that cannot be predicted is NaN throughout."""
    if isinstance(predictor, Regression):
        new = predictor._spec_for(source).new_rows(source)
        risks = new.spread(predictor._incidence(new.table, times, failcode))
        predicted = new.complete
    else:
        given = predictor(source.frame.copy()) if callable(predictor) else predictor
        risks = _given_risks(name, given, source, times)
        predicted = np.isnan(risks).sum(axis=1) < times.size

    # To drop a row that lacks only a late risk would change the scores at the earlier times.
    lacking = np.isnan(risks)[predicted].any(axis=0) | ~predicted.any()
    if lacking.any():
        raise InputError(
            f"{name!r} has no risk at time {times[lacking][0]:g} for some rows or all. Its follow-up, or a stratum's, "
            "may end before then: choose earlier times."
        )
    return risks


def warn_if_survival(name: str, risks: Floats, auc: Floats, auc_se: Floats) -> None:
    """Warn if someone's `risks`, by row and ascending time, behave as the chances of staying free of the event do."""
    change = risks[:, -1] - risks[:, 0]
    if np.mean(change < 0) > 0.5:
        sign = f"fall with time in {np.mean(change < 0):.0%} of the rows"
    elif (auc < np.minimum(MIN_AUC, 0.5 - 3 * auc_se)).any():
        sign = f"rank subjects far worse than chance, with an AUC of {np.nanmin(auc):.2f}"
    else:
        return
    warn(
        f"The risks of {name!r} {sign}, as survival probabilities would. Pass the chance of the event by each time, "
        "which is 1 minus the chance of being free of it."
    )


def _given_risks(name: str, given: GivenRisks, source: Source, times: Floats) -> Floats:
    """The user's risks, by row of the data and time, checked to be probabilities."""
    by_time = _columns(name, given, times, source.index)
    columns = [source.per_row(column, f"Each column of the risks of {name!r}") for column in by_time]
    if any(column.dtype.kind not in "biuf" for column in columns):
        raise InputError(f"The risks of {name!r} must be numbers.")
    risks = np.column_stack([column.to_numpy(float, na_value=np.nan) for column in columns])
    impossible = ((risks < 0) | (risks > 1 + 1e-12)).sum(axis=1) > 0
    if impossible.any():
        raise InputError(
            f"The risks of {name!r} are not probabilities in {offenders(impossible, source.index, risks)}. "
            "Pass the chance of the event by each time, from 0 to 1: not a percentage, a hazard or a score."
        )
    return risks


def _columns(name: str, given: Any, times: Floats, index: pd.Index) -> list[PerRow]:
    """The column for each time: matched by label if the columns are labelled with times, and else by position."""
    columns: list[PerRow]
    if is_table(given):
        table = to_pandas(given)
        if not isinstance(given, pd.DataFrame) and len(table) == len(index):  # its rows go by position
            table.index = index
        labels = np.array([as_number(label) for label in table.columns], dtype=float)
        are_positions = np.array_equal(labels, np.arange(times.size))
        if not np.isnan(labels).any() and not are_positions:
            return _columns_by_time(name, table, labels, times)
        columns = [column for _, column in table.items()]
    elif isinstance(given, str) or np.ndim(given) == 1:
        columns = [given]
    elif np.ndim(given) == 2:
        columns = list(np.asarray(given).T)
    else:
        raise InputError(
            f"{name!r} must be a fitted crmodels regression, or predicted risks with a row for each of the data's and "
            f"a column for each time; not {type(given).__name__}."
        )
    if len(columns) != times.size:
        raise InputError(f"The risks of {name!r} need a column for each of the {times.size} times, not {len(columns)}.")
    return columns


def _columns_by_time(name: str, table: pd.DataFrame, column_times: Floats, times: Floats) -> list[PerRow]:
    matches = np.isclose(times[:, None], column_times, rtol=1e-9, atol=0)
    if not matches.any(axis=1).all():
        raise InputError(f"The risks of {name!r} are at the times {listing(table.columns)}, not {times.tolist()}.")
    return [table.iloc[:, position] for position in matches.argmax(axis=1)]
