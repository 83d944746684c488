"""The right side of a regression: learned from the training rows, and applied to any rows."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing
from crmodels.followup.covariates import Covariates, TimeFunction
from crmodels.formula.coding import Column, Part, code_terms
from crmodels.formula.expression import Expression
from crmodels.formula.groups import Groups
from crmodels.formula.syntax import Formula
from crmodels.formula.timefunction import TimeExpression, UserFunction, assign_functions
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Floats, Ints, constant, weighted


@dataclass(frozen=True)
class Design:
    """All that is needed to build the covariates of any rows; it holds none of them.

    Attributes
    ----------
    formula, left : str
        The formula as typed, and its left side.
    variables : dict
        The factors, by name.
    times : dict
        How each ``tt()`` factor depends on time.
    columns : list of Column
        One for each coefficient.
    offsets : list of Variable
        Added to the linear predictor.
    strata : Groups
        The strata; a single one if the formula has none.
    categories : dict
        The types of the training columns that were categorical.
    """

    formula: str
    left: str
    variables: dict[str, Variable]
    times: dict[str, TimeExpression | UserFunction]
    columns: list[Column]
    offsets: list[Variable]
    strata: Groups
    categories: dict[str, pd.CategoricalDtype]

    @classmethod
    def learn(cls, formula: Formula, table: Table, event_times: Floats, tt: Any = None) -> "Design":
        """Learn levels, knots and codings from the training rows."""
        functions = assign_functions(tt, [name for name, time in formula.times.items() if time is None])
        variables, contrasts = {}, {}
        times: dict[str, TimeExpression | UserFunction] = {}
        for name, expression in formula.factors.items():
            variable, values, coded = Variable.learn(expression, table)
            variables[name], contrasts[name] = variable, coded and coded.contrast
            if variable.levels is not None and len(variable.levels) == 1:
                raise InputError(f"{name} is constant: its only level is {variable.levels[0]!r}. Remove the term.")
            if name in functions:
                x = values if variable.levels is None else np.array([0.0, 1.0])
                times[name] = UserFunction.learn(functions[name], x, event_times, name)
            elif name in formula.times:
                time = formula.times[name] or Expression("t", "t", ["t"], ["t"])
                times[name] = TimeExpression.learn(time, event_times, name)

        columns = []
        clocks = {
            name: time.variable.expression.code if isinstance(time, TimeExpression) else str(id(time.function))
            for name, time in times.items()
        }
        for base in code_terms(formula.terms, variables, contrasts, clocks, len(table)):
            suffixes = [times[part.factor].suffixes if part.factor in times else [""] for part in base.parts]
            for choice in itertools.product(*map(enumerate, suffixes)):
                parts = [Part(part.factor, part.coding, k) for part, (k, _) in zip(base.parts, choice, strict=True)]
                columns.append(Column(base.name + "".join(suffix for _, suffix in choice), base.term, parts))

        offsets = [Variable.learn(expression, table)[0] for expression in formula.offsets]
        for offset in offsets:
            if offset.levels is not None or offset.width > 1:
                raise InputError(f"The offset {offset.expression.name} must be one column of numbers.")
        categories = {k: x.dtype for k, x in table.columns.items() if isinstance(x.dtype, pd.CategoricalDtype)}
        strata = Groups.learn(formula.strata, table)
        return cls(formula.text, formula.left, variables, times, columns, offsets, strata, categories)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [column.name for column in self.columns]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term."""
        terms: dict[str, list[int]] = {}
        for a, each in enumerate(self.columns):
            terms.setdefault(each.term, []).append(a)
        return terms

    def level_coding(self, term: str) -> tuple[list[Any], Floats]:
        """The levels of a term that is a single factor, and the row of the design that each has."""
        terms = self.terms
        factors = [name for name in terms if name in self.variables and self.variables[name].levels]
        factors = [name for name in factors if name not in self.times or len(self.times[name].suffixes) == 1]
        if term not in factors:
            raise InputError(f"{term!r} is not a factor of the model. Its factors are: {listing(factors) or 'none'}.")
        levels = self.variables[term].levels or []
        coding = np.zeros((len(levels), len(self.columns)))
        for a in terms[term]:
            coding[:, a] = self.columns[a].parts[0].coding
        return levels, coding

    def notes(self) -> list[str]:
        """What the ``tt()`` terms that do not spell it out mean."""
        notes = []
        for name, time in self.times.items():
            base = self.variables[name].expression.name
            if isinstance(time, UserFunction):
                notes.append(f"{name} is the function given as tt=, of {base} and t.")
            elif time.variable.expression.code == "t":
                notes.append(f"{name} is {base} × t.")
            elif time.variable.levels not in (None, [False, True]):
                notes.append(f"In {name}, each period is compared with the first, which has no such term.")
        return notes

    @property
    def predictors(self) -> list[Variable]:
        """All that is evaluated on new rows."""
        return [*self.variables.values(), *self.offsets, *self.strata.variables]

    def covariates(self, table: Table, times: Floats) -> Covariates:
        """The covariates of the rows of `table`. Their time numbers count along `times`."""
        values = {name: variable.values(table) for name, variable in self.variables.items()}
        at_times = {k: time.values(times) for k, time in self.times.items() if isinstance(time, TimeExpression)}
        columns, arguments, time_functions, ones = [], [], {}, constant(1.0, len(table))
        for a, each in enumerate(self.columns):
            product = ones
            functions: list[TimeFunction] = []
            for part in each.parts:
                x, time = part.pick(values[part.factor]), self.times.get(part.factor)
                if isinstance(time, UserFunction):
                    functions.append(partial(_of_value_and_time, time, part.time_column, x, times))
                    arguments.append(x)
                    continue
                product = weighted(x, product)
                if time is not None:
                    functions.append(partial(_of_time, at_times[part.factor][:, part.time_column]))
            columns.append(np.ascontiguousarray(product))
            if functions:
                time_functions[a] = functions[0] if len(functions) == 1 else partial(_product, functions)
        offset = sum((variable.values(table)[:, 0] for variable in self.offsets), constant(0.0, len(table)))
        return Covariates(columns, offset, self.strata.codes(table), times, time_functions, arguments)


def check_rowwise(variables: list[Variable]) -> None:
    """Refuse variables that would mean something else on other rows."""
    for variable in variables:
        if not variable.rowwise:
            raise InputError(
                f"{variable.expression.name} depends on the other rows of the data, so on new data it "
                "would mean something else. Make it a column before fitting, or use center() or fixed cuts."
            )


def _of_time(values: Floats, rows: Ints, times: Ints) -> Floats:
    return values[times]


def _of_value_and_time(function: UserFunction, k: int, x: Floats, t: Floats, rows: Ints, times: Ints) -> Floats:
    return function(x[rows], t[times])[..., k]


def _product(functions: list[TimeFunction], rows: Ints, times: Ints) -> Floats:
    return np.prod(np.broadcast_arrays(*(function(rows, times) for function in functions)), axis=0)
