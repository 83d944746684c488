"""Refusing fits whose coefficients do not mean the same."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from numbers import Number
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing, warn
from crmodels.formula.design import Design
from crmodels.formula.fixed_terms import fixed_form
from crmodels.formula.sample import Sample
from crmodels.formula.splines import knots_of
from crmodels.formula.timefunction import TimeExpression, UserFunction
from crmodels.formula.variable import Variable
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.specification import Specification
from crmodels.models.pooled.imputations import has_firth

Each = TypeVar("Each")
ALIKE = "Fit every imputation with the same call."
SAME_ROWS = (
    "Each must have the same subjects in the same order, so impute every column that the model uses, and choose no "
    "rows by an imputed value."
)
OWN_COLUMN = "Make it a column, by one rule with fixed numbers for all the data sets."


def check_agreement(fits: Sequence[RegressionResults]) -> None:
    """Refuse, with the first difference that is found."""
    specs = [fit.model.spec for fit in fits]
    _check(fits, "kind", lambda fit: type(fit).__name__)
    _check(fits, "use of Firth's correction", has_firth)
    _check(specs, "outcome", lambda spec: "".join(spec.designs[0].left.split()))
    _check(specs, "causes", lambda spec: spec.counts.causes, "Every cause must occur in every imputation.")
    _check(specs, "cause of interest", lambda spec: spec.failcodes)
    _check_rows(specs)
    for designs in zip(*(spec.designs for spec in specs), strict=True):
        _check_designs(designs, [spec.sample for spec in specs])
    _check_settings([fit.model.settings for fit in fits])
    _check(specs, "coefficients", lambda spec: spec.names)
    _check(fits, "covariance", lambda fit: fit.cov_type)
    _check(fits, "number of clusters", lambda fit: fit.estimates.covariance.n_units)


def _check(versions: Sequence[Each], what: str, read: Callable[[Each], Any], advice: str = ALIKE) -> None:
    """Refuse if `read` finds another value in some fit than in the first, and show both."""
    values = [read(version) for version in versions]
    if number := _first_unlike(values):
        one, other = _shown(values[0]), _shown(values[number - 1])
        raise InputError(f"The fits differ in their {what}: {one} in fit 1, but {other} in fit {number}. {advice}")


def _check_rows(specs: list[Specification]) -> None:
    _check(specs, "number of rows", lambda spec: spec.counts.nobs, SAME_ROWS)
    _check(specs, "number of subjects", lambda spec: spec.counts.n_subjects, SAME_ROWS)
    _check(specs, "use of weights", lambda spec: spec.counts.weighted)
    if not all(spec.sample for spec in specs):
        warn("After remove_data on the fits, pool cannot check that their subjects are the same.")
    outcomes = [spec.sample.outcome for spec in specs if spec.sample]
    if _first_unlike([[outcome.grid, outcome.exit, outcome.entry] for outcome in outcomes]):
        raise InputError(f"The fits differ in their rows' times. {SAME_ROWS} Times themselves cannot be imputed.")


def _check_designs(designs: Sequence[Design], samples: list[Sample | None]) -> None:
    _check(designs, "terms", lambda design: list(design.terms))
    _check(designs, "offsets", lambda design: [each.expression.name for each in design.offsets])
    _check(designs, "strata", lambda design: [each.expression.name for each in design.strata.variables])
    for name in designs[0].variables:
        _check_factor([design.variables[name] for design in designs], samples)
    for offsets in zip(*(design.offsets for design in designs), strict=True):
        _check_factor(offsets, samples)
    for name in designs[0].times:
        times = [design.times[name] for design in designs]
        _check_factor([time.variable for time in times if isinstance(time, TimeExpression)], [])
        if number := _first_unlike([_probe(time) for time in times if isinstance(time, UserFunction)]):
            raise InputError(f"Fits 1 and {number} have different tt= functions for {name}. {ALIKE}")
    _check(designs, "columns", lambda design: design.names)
    if number := _first_unlike([[part.coding for each in design.columns for part in each.parts] for design in designs]):
        raise InputError(f"Fits 1 and {number} code the levels of a factor with different contrasts. {ALIKE}")


def _probe(function: UserFunction) -> np.ndarray | None:
    """Some values by which to tell functions apart, if it takes these arguments."""
    with np.errstate(all="ignore"), contextlib.suppress(InputError):
        return function(np.array([[0.0], [1.0], [2.5], [70.0]]), np.array([0.3, 1.0, 7.0, 400.0]))
    return None


def _check_factor(versions: Sequence[Variable], samples: list[Sample | None]) -> None:
    """Refuse a variable that is another function of the data in each fit."""
    if not versions:
        return
    expressions = [variable.expression for variable in versions]
    name = expressions[0].name
    if number := _first_unlike([expression.learned for expression in expressions]):
        is_spline = any(knots_of(state) is not None for state in expressions[0].learned)
        fixed = fixed_form(expressions)
        raise InputError(
            f"{name} takes its {'knots' if is_spline else 'centre or scale'} from each data set, so its coefficients "
            f"mean different things in fits 1 and {number}. "
            + (f"In its place write {fixed}." if fixed else OWN_COLUMN)
        )
    if number := _first_unlike([expression.outside for expression in expressions]):
        raise InputError(f"{name} uses a value of yours that differs between fits 1 and {number}. Use one for all.")
    if not all(variable.rowwise for variable in versions):
        read = [[sample.table.columns[column] for column in expressions[0].columns] for sample in samples if sample]
        if _first_unlike(read) or not all(samples):
            raise InputError(
                f"{name} depends on the other rows of the data, which may differ between fits. {OWN_COLUMN}"
            )
    advice = (
        "The same levels must occur in every imputation, in one order, since the first is the reference. Merge rare "
        "levels, and round imputed codes to those that exist."
    )
    _check(versions, f"levels of {name}", lambda variable: variable.levels, advice)


def _check_settings(settings: list[Any]) -> None:
    for field in fields(settings[0]):
        values = [getattr(each, field.name) for each in settings]
        if not any(isinstance(value, Design) for value in values):  # each fit may learn its own model of censoring
            advice = "Pass the same breaks= to every fit." if field.name == "breaks" else ALIKE
            _check(values, field.name, lambda value: value, advice)


def _first_unlike(values: Sequence[Any]) -> int:
    """The number, from 1, of the first value that is not like the first; 0 if there is none."""
    return next((number for number, value in enumerate(values[1:], 2) if not _are_alike(values[0], value)), 0)


def _are_alike(one: Any, other: Any) -> bool:
    """Whether two values are equal. Functions and other objects cannot be compared, and so pass."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_are_alike(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_are_alike, one, other))
    if isinstance(one, pd.Series | pd.DataFrame):
        return one.equals(other)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind == np.asarray(other).dtype.kind == "f")
    if isinstance(one, Number | str | pd.Interval | pd.Timestamp | pd.Timedelta | np.generic | None):
        return bool(one == other or (one != one and other != other))
    return True


def _shown(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return f"[{listing(each.tolist() if isinstance(each, np.ndarray | np.generic) else each for each in value)}]"
    return repr(value)
