"""Which columns a list of terms has, by patsy's rules for names, order and contrasts."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from crmodels.core.arrays import Floats, check_size
from crmodels.exceptions import InputError
from crmodels.formula.variable import Variable


@dataclass(frozen=True)
class Part:
    """One factor's share in a column.

    Attributes
    ----------
    factor : str
        Its name.
    coding : int or ndarray
        Which of its columns of numbers, or the value of each of its levels.
    time_column : int
        Which column of its function of time, if it has one.
    """

    factor: str
    coding: int | Floats
    time_column: int = 0

    def pick(self, values: np.ndarray) -> Floats:
        """The part's column, from the factor's values."""
        return values[:, self.coding] if isinstance(self.coding, int) else self.coding[values]


@dataclass(frozen=True)
class Column:
    """A column of the design: the product of its parts."""

    name: str
    term: str
    parts: list[Part]


def code_terms(
    terms: list[tuple[str, ...]], variables: dict[str, Variable], contrasts: dict[str, Any], n_rows: int
) -> list[Column]:
    """Code the terms as if there were an intercept, which the baseline hazard stands for.

    Patsy sees the levels and widths of the factors, never the rows.
    """
    sizes = {name: len(v.levels) if v.levels else v.width for name, v in variables.items()}
    width = sum(int(np.prod([sizes[name] for name in term], dtype=float)) for term in terms)
    remedy = "For a factor with very many levels use strata() or cluster()."
    check_size(max(n_rows, 8 * width), width, "The design and its covariance", remedy)

    prototypes = {
        name: np.zeros((1, v.width)) if v.levels is None else C([], contrasts[name], v.levels)
        for name, v in variables.items()
    }
    termlist = [patsy.INTERCEPT] + [patsy.Term(map(patsy.LookupFactor, term)) for term in terms]
    try:
        info = patsy.design_matrix_builders([termlist], lambda: iter([prototypes]), patsy.EvalEnvironment([{}]))[0]
    except (patsy.PatsyError, ValueError, TypeError, AttributeError, AssertionError) as error:
        given = "; ".join(
            f"{name} has levels {variables[name].levels}" for name in contrasts if contrasts[name] is not None
        )
        raise InputError(f"Cannot apply a contrast: {getattr(error, 'message', error)}. {given}.") from None

    columns, names = [], iter(info.column_names)
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            choices = []
            for factor in subterm.factors:
                contrast = subterm.contrast_matrices.get(factor)
                codings = range(sizes[factor.name()]) if contrast is None else contrast.matrix.T.astype(float)
                choices.append([Part(factor.name(), coding) for coding in codings])
            # The leftmost factor varies fastest.
            columns += [Column(next(names), term.name(), list(p[::-1])) for p in itertools.product(*choices[::-1])]
    return [column for column in columns if column.parts]
