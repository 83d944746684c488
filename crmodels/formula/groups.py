"""Strata and groups: the combinations of levels that occur."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing
from crmodels.formula.expression import Expression
from crmodels.formula.labels import as_number, combine, recode
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Ints, constant

# The most values that a number may have, whole or not, unless it is wrapped in C().
MAX_GROUPS = 20
MAX_FRACTIONAL_GROUPS = 6


@dataclass(frozen=True)
class Groups:
    """Some categorical variables, and for each group (a row of `combinations`) their level numbers."""

    variables: list[Variable]
    combinations: Ints

    @classmethod
    def learn(cls, expressions: list[Expression], table: Table, discrete: bool = False) -> "Groups":
        """Find the groups in the training rows. If `discrete`, refuse a variable that looks continuous."""
        if not expressions:
            return cls([], np.empty((1, 0), dtype=np.intp))
        learned = [Variable.learn(expression, table, categorical=True) for expression in expressions]
        for factor in learned:
            if discrete and not factor.coded:
                _check_discrete(factor.variable, table)
        variables = [factor.variable for factor in learned]
        if len(variables) == 1:  # its levels are those that occur
            n_levels = len(variables[0].levels or [])
            return cls(variables, np.arange(n_levels)[:, None])
        _, combinations = _combinations([factor.values for factor in learned], len(table))
        return cls(variables, combinations)

    def __len__(self) -> int:
        return len(self.combinations)

    @property
    def labels(self) -> list[Label]:
        """The level itself with one variable, "trt=A, sex=F" with several and "all" with none."""
        return [self._label(row) for row in self.combinations]

    def codes(self, table: Table) -> Ints:
        """Each row's group number."""
        if not self.variables:
            return constant(0, len(table))
        if len(self.variables) == 1:
            return self.variables[0].values(table)
        codes, occurring = _combinations([variable.values(table) for variable in self.variables], len(table))
        groups = recode(codes, _as_tuples(occurring), _as_tuples(self.combinations))
        if (groups < 0).any():
            first_unseen = groups.argmin()
            label = self._label(occurring[codes[first_unseen]])
            raise InputError(f"There is no stratum {label!r}. The strata are {listing(self.labels)}.")
        return groups

    def _label(self, combination: Ints) -> Label:
        names = [short_name(variable.expression) for variable in self.variables]
        levels = [(variable.levels or [])[code] for variable, code in zip(self.variables, combination, strict=True)]
        if len(levels) == 1:
            return levels[0]
        return ", ".join(f"{name}={level}" for name, level in zip(names, levels, strict=True)) or "all"


def short_name(expression: Expression) -> str:
    """The name without a ``C()`` around it."""
    wrapped = re.match(r"(C|factor|as\.factor)\(([\w.]+)[,)]", expression.name)
    return wrapped[2] if wrapped else expression.name


def _check_discrete(variable: Variable, table: Table) -> None:
    name = variable.expression.name
    if name in table.columns and isinstance(table.columns[name].dtype, pd.CategoricalDtype):
        return
    levels = variable.levels or []
    parsed = [as_number(str(level).replace(",", ".")) for level in levels]
    numbers = [number for number in parsed if number is not None]
    mostly_numbers = len(numbers) > len(levels) / 2
    all_times = all(isinstance(level, pd.Timestamp | pd.Timedelta) for level in levels)
    most = MAX_GROUPS if all(number % 1 == 0 for number in numbers) else MAX_FRACTIONAL_GROUPS
    if (mostly_numbers or all_times) and len(levels) > most:
        raise InputError(
            f"{name} has {len(levels):,} different values, so it looks continuous. Group it with pd.cut, or use "
            f"a regression. If each value is a group, write C({variable.expression.typed})."
        )


def _combinations(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Each row's combination of level numbers, and the table (combinations, variables) of those that occur."""
    joint, example_row = combine(codes, n_rows)
    by_variable = np.array([level_numbers[example_row] for level_numbers in codes], dtype=np.intp)
    return joint, by_variable.T


def _as_tuples(combinations: Ints) -> list[tuple[int, ...]]:
    return [tuple(combination) for combination in combinations.tolist()]
