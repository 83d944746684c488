"""Formulas that can be fitted, but that hardly say what the user meant."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, warn
from crmodels.followup.outcome import Outcome
from crmodels.formula.expression import Expression
from crmodels.formula.frame import PLAIN_TYPES
from crmodels.formula.labels import as_number
from crmodels.formula.names import Binder, Coded
from crmodels.formula.syntax import Formula
from crmodels.formula.variable import Table

MIN_ROWS = 30  # in which a column must follow the time, for that to be no accident
GLANCE, LOOK = 64, 2000  # rows that are compared at first, and then
ADVICE = (
    "That is not known until the subject leaves, so it predicts the outcome by construction. For an effect that "
    "changes with time write tt(x, log(t)); for a covariate that does, use start-stop rows."
)


def warn_of_codes_1_and_2(outcome: Outcome) -> None:
    """Warn of an outcome that R's ``Surv`` would read as censored and event."""
    if [as_number(cause) for cause in outcome.causes] == [1, 2] and outcome.status.all():
        warn(
            "The outcome has only the codes 1 and 2, which are taken as two causes, with no one censored. If 1 means "
            "censored and 2 the event, as in R, pass cencode=1, failcode=2. If they are causes, pass cencode=None."
        )


def warn_of_hidden_functions(formulas: list[Formula], table: Table) -> None:
    """Warn if the caller has a function with the name of one of ours, and with other values."""
    said = set()
    for formula in formulas:
        uses = [(expression, table.columns) for expression in (*formula.outcome, *formula.predictors)]
        uses += [(time, {"t": pd.Series(np.linspace(0.5, 50, 100))}) for time in formula.times.values() if time]
        for expression, columns in uses:
            if expression.column:
                continue
            for name, theirs in Binder(expression.name, expression.code, columns, formula.caller).hidden.items():
                if name not in said and _differs(expression, name, theirs, columns):
                    said.add(name)
                    warn(
                        f"In {expression.name}, {name} is crmodels' own function, and not your {name}, which gives "
                        f"other values. To use yours, give it another name: my_{name} = {name}."
                    )


def _differs(expression: Expression, name: str, theirs: object, columns: dict[str, pd.Series]) -> bool:
    """A function that fails on these arguments, as ``math.log`` does, cannot have been meant."""
    if str(getattr(theirs, "__module__", "")).startswith(("patsy", "formulaic")):
        return False
    code = re.sub(rf"(?<![\w.]){name}(?=\()", "_theirs", expression.code)
    with_theirs = replace(expression, code=code, outside=expression.outside | {"_theirs": theirs})
    try:
        both = [replace(own).evaluate(columns, learn=True) for own in (expression, with_theirs)]
    except InputError:
        return False
    ours, others = map(_as_array, both)
    if ours.shape != others.shape:
        return others.shape[:1] == ours.shape[:1]
    if ours.dtype.kind in "biuf" and others.dtype.kind in "biuf":
        return not np.allclose(ours, others, rtol=1e-9, atol=1e-12, equal_nan=True)
    return not np.array_equal(ours, others)


def warn_of_time_as_covariate(formulas: list[Formula], table: Table, outcome: Outcome) -> None:
    """Warn if a covariate is made from the time of exit, or from a column that is."""
    exit = formulas[0].outcome[-2]
    covariates = [expression for formula in formulas for expression in (*formula.factors.values(), *formula.offsets)]
    for expression in covariates:
        reads_exit = exit.columns and set(exit.columns) <= set(expression.columns)
        if reads_exit and (outcome.entry is None or _looks_ahead(expression, exit, table, outcome)):
            warn(f"The covariate {expression.name} is made from {exit.name}, the end of follow-up. {ADVICE}")
            return
    if outcome.entry is None:
        columns = {name: table.columns[name] for expression in covariates for name in expression.columns}
        if name := _first_to_follow(columns, outcome):
            warn(f"The covariate {name} is a function of {exit.name}, the end of follow-up. {ADVICE}")


def _looks_ahead(expression: Expression, exit: Expression, table: Table, outcome: Outcome) -> bool:
    """Whether a start-stop row's value differs from that at its first event time, as it need not if rows are split."""
    assert outcome.entry is not None
    event_places = np.unique(outcome.exit[outcome.status > 0])
    if exit.column is None or table.columns[exit.column].dtype.kind not in "if" or not event_places.size:
        return False
    next_event = np.append(event_places, outcome.grid.size)[event_places.searchsorted(outcome.entry, side="right")]
    earliest = outcome.grid[np.minimum(next_event, outcome.exit)]
    earlier = table.columns[exit.column].astype(float).mask(next_event < outcome.exit, pd.Series(earliest))
    own = replace(expression)
    try:
        at_exit, before = own.evaluate(table.columns, learn=True), own.evaluate(table.columns | {exit.column: earlier})
    except InputError:
        return False
    return not np.array_equal(_as_array(at_exit), _as_array(before))


def _as_array(values: Any) -> np.ndarray:
    return np.squeeze(np.asarray(values.values if isinstance(values, Coded) else values))


def _first_to_follow(columns: dict[str, pd.Series], outcome: Outcome) -> str | None:
    """A column that is a rising or a falling function of the time."""
    numbers = {name: own for name, values in columns.items() if (own := _as_numbers(values)) is not None}
    n_rows = outcome.exit.size
    if n_rows < MIN_ROWS:
        return None
    for n_compared in (GLANCE, LOOK):
        if not numbers:
            return None
        rows = np.arange(0, n_rows, max(1, n_rows // n_compared))
        rows = rows[np.argsort(outcome.exit[rows])]
        values = np.array([own[rows] for own in numbers.values()], dtype=float)
        steps, later = np.diff(values), np.diff(outcome.exit[rows]) > 0
        follows = ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)) & ~steps[:, ~later].any(axis=1)
        if n_compared == LOOK:  # a column that is all but constant may follow by chance
            follows &= (values != np.median(values, axis=1, keepdims=True)).sum(axis=1) >= MIN_ROWS / 3
        numbers = dict(itertools.compress(numbers.items(), np.ravel(follows)))
    return next(iter(numbers), None)


def _as_numbers(values: pd.Series) -> np.ndarray | None:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy()
    return np.asarray(values.values) if values.dtype in PLAIN_TYPES else None
