"""Strata and groups: the combinations of levels that occur."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing
from crmodels.formula.expression import Expression
from crmodels.formula.labels import as_number, combine, recode
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Ints, constant

MAX_GROUPS, MAX_FRACTIONAL_GROUPS = 20, 6  # values of a number that is not wrapped in C()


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
        for variable, _, coded in learned:
            if discrete and not coded:
                _check_discrete(variable, table)
        if len(learned) == 1:  # its levels are those that occur
            return cls([learned[0][0]], np.arange(len(learned[0][0].levels or ()))[:, None])
        codes = [values for _, values, _ in learned]
        return cls([variable for variable, _, _ in learned], _combinations(codes, len(table))[1])

    def __len__(self) -> int:
        return len(self.combinations)

    @property
    def labels(self) -> list[Any]:
        """The level itself with one variable, "trt=A, sex=F" with several and "all" with none."""
        return [self._label(row) for row in self.combinations]

    @property
    def name(self) -> str:
        """The variable, if there is just one: with several, each label names them."""
        return _short_name(self.variables[0].expression) if len(self.variables) == 1 else ""

    def codes(self, table: Table) -> Ints:
        """Each row's group number."""
        if not self.variables:
            return constant(0, len(table))
        if len(self.variables) == 1:
            return self.variables[0].values(table)
        codes, found = _combinations([variable.values(table) for variable in self.variables], len(table))
        known = recode(codes, list(map(tuple, found.tolist())), list(map(tuple, self.combinations.tolist())))
        if (known < 0).any():
            unseen = self._label(found[codes[known.argmin()]])
            raise InputError(f"There is no stratum {unseen!r}. The strata are {listing(self.labels)}.")
        return known

    def _label(self, row: Ints) -> Any:
        pairs = [(_short_name(v.expression), (v.levels or [])[k]) for v, k in zip(self.variables, row, strict=True)]
        if len(pairs) == 1:
            return pairs[0][1]
        return ", ".join(f"{name}={level}" for name, level in pairs) or "all"


def _short_name(expression: Expression) -> str:
    wrapped = re.match(r"(C|factor|as\.factor)\(([\w.]+)[,)]", expression.name)
    return wrapped[2] if wrapped else expression.name


def _check_discrete(variable: Variable, table: Table) -> None:
    name, levels = variable.expression.name, variable.levels or []
    if isinstance(getattr(table.columns.get(name), "dtype", None), pd.CategoricalDtype):
        return
    numbers = [number for level in levels if (number := as_number(str(level).replace(",", "."))) is not None]
    if len(numbers) > len(levels) / 2 or all(isinstance(level, pd.Timestamp | pd.Timedelta) for level in levels):
        most = MAX_GROUPS if all(number % 1 == 0 for number in numbers) else MAX_FRACTIONAL_GROUPS
        if len(levels) > most:
            raise InputError(
                f"{name} has {len(levels):,} different values, so it looks continuous. Group it with pd.cut, or use "
                f"a regression. If each value is a group, write C({name})."
            )


def _combinations(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    joint, example = combine(codes, n_rows)
    return joint, np.array([each[example] for each in codes], dtype=np.intp).reshape(len(codes), example.size).T
