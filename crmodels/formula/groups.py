"""Strata and groups: the combinations of levels that occur."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crmodels.core.arrays import Ints
from crmodels.exceptions import InputError, listing
from crmodels.formula.expression import Expression
from crmodels.formula.labels import combine, recode
from crmodels.formula.variable import Table, Variable


@dataclass(frozen=True)
class Groups:
    """Some categorical variables, and for each group (a row of `combinations`) their level numbers."""

    variables: list[Variable]
    combinations: Ints

    @classmethod
    def learn(cls, expressions: list[Expression], table: Table) -> "Groups":
        """Find the groups in the training rows."""
        learned = [Variable.learn(expression, table, categorical=True) for expression in expressions]
        codes = [values for _, values, _ in learned]
        return cls([variable for variable, _, _ in learned], _combinations(codes, len(table))[1])

    def __len__(self) -> int:
        return len(self.combinations)

    @property
    def labels(self) -> list[Any]:
        """The level itself with one variable, "trt=A, sex=F" with several and "all" with none."""
        return [self._label(row) for row in self.combinations]

    def codes(self, table: Table) -> Ints:
        """Each row's group number."""
        codes, found = _combinations([variable.values(table) for variable in self.variables], len(table))
        known = recode(codes, list(map(tuple, found.tolist())), list(map(tuple, self.combinations.tolist())))
        if (known < 0).any():
            unseen = self._label(found[codes[known.argmin()]])
            raise InputError(f"There is no stratum {unseen!r}. The strata are {listing(self.labels)}.")
        return known

    def _label(self, row: Ints) -> Any:
        pairs = [(v.expression.name, (v.levels or [])[k]) for v, k in zip(self.variables, row, strict=True)]
        if len(pairs) == 1:
            return pairs[0][1]
        return ", ".join(f"{name}={level}" for name, level in pairs) or "all"


def _combinations(codes: list[Ints], n_rows: int) -> tuple[Ints, Ints]:
    joint, example = combine(codes, n_rows)
    return joint, np.array([each[example] for each in codes], dtype=np.intp).reshape(len(codes), example.size).T
