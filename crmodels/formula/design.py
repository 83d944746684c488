"""The right side of a regression: learned from the training rows, and applied to any rows."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from crmodels.aliases import Label, TimeFunctions
from crmodels.exceptions import InputError, listing
from crmodels.followup.covariates import Covariates, TimeFunction
from crmodels.formula.coding import Column, Part, code_terms
from crmodels.formula.expression import Expression
from crmodels.formula.groups import Groups, short_name
from crmodels.formula.splines import describe_knots
from crmodels.formula.syntax import Formula
from crmodels.formula.timefunction import TimeExpression, UserFunction, assign_functions
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Bools, Floats, Ints, constant, weighted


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
    def learn(cls, formula: Formula, table: Table, event_times: Floats, tt: TimeFunctions | None = None) -> "Design":
        """Learn levels, knots and codings from the training rows."""
        functions = assign_functions(tt, [name for name, time in formula.times.items() if time is None])
        variables = {}
        contrasts = {}
        times: dict[str, TimeExpression | UserFunction] = {}
        for name, expression in formula.factors.items():
            variable, values, coded = Variable.learn(expression, table)
            if variable.levels is not None and len(variable.levels) == 1:
                raise InputError(f"{name} is constant: its only level is {variable.levels[0]!r}. Remove the term.")
            variables[name] = variable
            contrasts[name] = coded.contrast if coded else None
            if name in functions:
                x = values if variable.levels is None else np.array([0.0, 1.0])
                times[name] = UserFunction.learn(functions[name], x, event_times, name)
            elif name in formula.times:
                time = formula.times[name] or Expression("t", "t", ["t"], ["t"])  # tt(x) is tt(x, t)
                times[name] = TimeExpression.learn(time, event_times, name)

        clocks = {name: _clock(time) for name, time in times.items()}
        in_strata = {short_name(expression) for expression in formula.strata}
        stratifiers = {
            name for name, own in variables.items() if own.levels and short_name(own.expression) in in_strata
        }
        columns = []
        for column in code_terms(formula.terms, variables, contrasts, clocks, stratifiers, len(table)):
            columns += _by_time_column(column, times)

        offsets = _learn_offsets(formula.offsets, table)
        strata = Groups.learn(formula.strata, table)
        dtypes = {name: column.dtype for name, column in table.columns.items()}
        categories = {name: dtype for name, dtype in dtypes.items() if isinstance(dtype, pd.CategoricalDtype)}
        return cls(formula.text, formula.left, variables, times, columns, offsets, strata, categories)

    def relearned(self, table: Table) -> "Design":
        """The same columns, with knots, centres and scales from the rows of `table`, as often as it repeats them."""
        return replace(self, variables={name: variable.relearned(table) for name, variable in self.variables.items()})

    def relearned_in_time(self, event_times: Floats, counted: Bools) -> "Design":
        """The same columns, with the knots of ``tt()`` from the event times that are `counted`."""
        expressions = {name: time for name, time in self.times.items() if isinstance(time, TimeExpression)}
        relearned = {name: time.relearned(event_times, counted) for name, time in expressions.items()}
        return replace(self, times=self.times | relearned)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [column.name for column in self.columns]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term."""
        terms: dict[str, list[int]] = {}
        for position, column in enumerate(self.columns):
            terms.setdefault(column.term, []).append(position)
        return terms

    def columns_read(self, term: str | None = None) -> list[str]:
        """The columns of the data that a term is made of; by default, that any is."""
        factors = [part.factor for column in self.columns if term in (None, column.term) for part in column.parts]
        return list(dict.fromkeys(name for factor in factors for name in self.variables[factor].expression.columns))

    def with_terms(self, terms: Collection[str]) -> "Design":
        """The design of these terms alone, with the same codings, strata and offsets."""
        return self.with_columns([column.term in terms for column in self.columns])

    def with_columns(self, wanted: Iterable[bool]) -> "Design":
        """The same for some of its columns."""
        columns = list(itertools.compress(self.columns, wanted))
        factors = {part.factor for column in columns for part in column.parts}
        variables = {name: variable for name, variable in self.variables.items() if name in factors}
        times = {name: time for name, time in self.times.items() if name in factors}
        return replace(self, columns=columns, variables=variables, times=times)

    def time_suffixes(self, factor: str) -> list[str]:
        """What each column of the factor's function of time adds to a name; a single nothing if it has none."""
        return _time_suffixes(factor, self.times)

    def level_coding(self, term: str) -> tuple[list[Label], Floats]:
        """The levels of a term that is a single factor, and the row of the design that each has."""
        terms = self.terms
        categorical = [name for name in terms if name in self.variables and self.variables[name].levels]
        factors = [name for name in categorical if len(self.time_suffixes(name)) == 1]
        if term not in factors:
            raise InputError(f"{term!r} is not a factor of the model. Its factors are: {listing(factors) or 'none'}.")
        levels = self.variables[term].levels or []
        coding = np.zeros((len(levels), len(self.columns)))
        for position in terms[term]:
            coding[:, position] = self.columns[position].parts[0].coding
        return levels, coding

    def notes(self) -> list[str]:
        """What the ``tt()`` terms that do not spell it out mean, and where the splines' knots are."""
        notes = []
        for name, time in self.times.items():
            covariate = self.variables[name].expression.name
            if isinstance(time, UserFunction):
                notes.append(f"{name} is the function given as tt=, of {covariate} and t.")
            elif time.variable.expression.code == "t":
                notes.append(f"{name} is {covariate} × t.")
            elif time.variable.levels not in (None, [False, True]):
                notes.append(f"In {name}, each period is compared with the first, which has no such term.")
        return notes + self.knot_notes()

    def knot_notes(self) -> list[str]:
        """A sentence for each ``rcs()`` and ``ns()``."""
        named = [(variable.expression.name, variable) for variable in self.variables.values()]
        named += [(name, time.variable) for name, time in self.times.items() if isinstance(time, TimeExpression)]
        notes = [note for name, variable in named for note in describe_knots(name, variable.expression.learned)]
        return list(dict.fromkeys(notes))

    @property
    def has_linear_predictor(self) -> bool:
        """Whether it has more than strata."""
        return bool(self.columns or self.offsets)

    @property
    def predictors(self) -> list[Variable]:
        """All that is evaluated on new rows."""
        return [*self.variables.values(), *self.offsets, *self.strata.variables]

    def covariates(self, table: Table, times: Floats) -> Covariates:
        """The covariates of the rows of `table`. Their time numbers count along `times`."""
        values = {name: variable.values(table) for name, variable in self.variables.items()}
        at_times = {name: time.values(times) for name, time in self.times.items() if isinstance(time, TimeExpression)}
        ones = constant(1.0, len(table))  # which `weighted` skips, so a column of one part is not copied
        columns = []
        arguments = []
        time_functions = {}
        for position, column in enumerate(self.columns):
            fixed = ones
            functions: list[TimeFunction] = []
            for part in column.parts:
                x = part.pick(values[part.factor])
                time = self.times.get(part.factor)
                if isinstance(time, UserFunction):  # f(x, t), of which nothing is fixed
                    functions.append(partial(_of_value_and_time, time, part.time_column, x, times))
                    arguments.append(x)
                else:  # x, or x g(t)
                    fixed = weighted(x, fixed)
                    if time is not None:
                        functions.append(partial(_of_time, at_times[part.factor][:, part.time_column]))
            columns.append(np.ascontiguousarray(fixed))
            if functions:
                time_functions[position] = functions[0] if len(functions) == 1 else partial(_product, functions)
        return Covariates(columns, self._offset(table), self.strata.codes(table), times, time_functions, arguments)

    def _offset(self, table: Table) -> Floats:
        offset = constant(0.0, len(table))
        for variable in self.offsets:
            offset = offset + variable.values(table)[:, 0]
        return offset


def check_rowwise(variables: list[Variable]) -> None:
    """Refuse variables that would mean something else on other rows."""
    for variable in variables:
        if not variable.rowwise:
            raise InputError(
                f"{variable.expression.name} depends on the other rows of the data, so on new data it "
                "would mean something else. Make it a column before fitting, or use center() or fixed cuts."
            )


def _clock(time: TimeExpression | UserFunction) -> str:
    """A name that terms share if they have the same function of time."""
    return time.variable.expression.code if isinstance(time, TimeExpression) else str(id(time.function))


def _time_suffixes(factor: str, times: dict[str, TimeExpression | UserFunction]) -> list[str]:
    return times[factor].suffixes if factor in times else [""]


def _by_time_column(column: Column, times: dict[str, TimeExpression | UserFunction]) -> list[Column]:
    """The column once for each column of its functions of time, of which a spline has several."""
    if not times:
        return [column]
    suffixes = [_time_suffixes(part.factor, times) for part in column.parts]
    columns = []
    for time_columns in itertools.product(*[range(len(of_part)) for of_part in suffixes]):
        name = column.name
        parts = []
        for part, of_part, time_column in zip(column.parts, suffixes, time_columns, strict=True):
            name += of_part[time_column]
            parts.append(Part(part.factor, part.coding, time_column))
        columns.append(Column(name, column.term, parts))
    return columns


def _learn_offsets(expressions: list[Expression], table: Table) -> list[Variable]:
    offsets = [Variable.learn(expression, table).variable for expression in expressions]
    for offset in offsets:
        if offset.levels is not None or offset.width > 1:
            raise InputError(f"The offset {offset.expression.name} must be one column of numbers.")
    return offsets


# With its leading arguments bound, each of these is a `TimeFunction` of row numbers and time numbers.


def _of_time(values: Floats, rows: Ints, times: Ints) -> Floats:
    return values[times]


def _of_value_and_time(function: UserFunction, column: int, x: Floats, t: Floats, rows: Ints, times: Ints) -> Floats:
    return function(x[rows], t[times])[..., column]


def _product(functions: list[TimeFunction], rows: Ints, times: Ints) -> Floats:
    factors = [function(rows, times) for function in functions]
    return np.prod(np.broadcast_arrays(*factors), axis=0)
