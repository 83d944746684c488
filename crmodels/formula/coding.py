"""Which columns a list of terms has, by patsy's rules for names, order and contrasts."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from crmodels.exceptions import InputError
from crmodels.formula.variable import Variable
from crmodels.numerics.arrays import Floats, check_size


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
    terms: list[tuple[str, ...]],
    variables: dict[str, Variable],
    contrasts: dict[str, Any],
    times: dict[str, str],
    n_rows: int,
) -> list[Column]:
    """Code the terms as if there were an intercept, which the baseline hazard stands for.

    Patsy sees the levels and widths of the factors, never the rows. It sees ``tt(g)`` as g times a number,
    which `times` names; that number alone is in the baseline too.
    """
    sizes = {name: len(v.levels) if v.levels else v.width for name, v in variables.items()}
    width = sum(math.prod(sizes[name] for name in term) for term in terms)
    remedy = "For a factor with very many levels use strata() or cluster()."
    check_size(max(n_rows, 8 * width), width, "The design and its covariance", remedy)

    if not any(variable.levels for variable in variables.values()):  # patsy would leave these terms as they are
        return [column for term in terms for column in _cross(term, [_choices(k, variables[k], None) for k in term])]

    keys = {name: v.expression.name if v.levels else name for name, v in variables.items()}
    prototypes = {
        keys[name]: C([], contrasts[name], v.levels) if v.levels else np.zeros((1, v.width))
        for name, v in variables.items()
    }
    described: dict[patsy.Term, tuple[str, ...]] = {patsy.INTERCEPT: ()}
    for term in terms:
        clock = " ".join(sorted(f"~{times[name]}" for name in term if name in times and variables[name].levels))
        timed = [patsy.LookupFactor(clock)] if clock else []
        prototypes[clock] = np.zeros(1)
        described[patsy.Term(timed)] = ()
        described.setdefault(patsy.Term([patsy.LookupFactor(keys[name]) for name in term] + timed), term)
    try:
        info = patsy.design_matrix_builders([list(described)], lambda: iter([prototypes]), patsy.EvalEnvironment([{}]))
    except (patsy.PatsyError, ValueError, TypeError, AttributeError, AssertionError) as error:
        given = [f"{name} has levels {variables[name].levels}" for name, c in contrasts.items() if c is not None]
        raise InputError(f"Cannot apply a contrast: {getattr(error, 'message', error)}. {'; '.join(given)}.") from None

    columns: list[Column] = []
    for key, subterms in info[0].term_codings.items():
        for subterm in subterms if (term := described[key]) else ():
            coded = {factor.name(): contrast for factor, contrast in subterm.contrast_matrices.items()}
            choices = [
                _choices(name, variables[name], coded.get(keys[name]))
                for name in term
                if keys[name] in coded or name in times or not variables[name].levels
            ]
            columns += _cross(term, choices)
    return columns


def _cross(term: tuple[str, ...], choices: list[list[tuple[str, Part]]]) -> Iterator[Column]:
    """The products of one column from each factor. The leftmost varies fastest."""
    for choice in itertools.product(*choices[::-1]):
        labels, parts = zip(*choice[::-1], strict=True)
        yield Column(":".join(labels), ":".join(term), list(parts))


def _choices(name: str, variable: Variable, contrast: patsy.ContrastMatrix | None) -> list[tuple[str, Part]]:
    """The label and the part of each of a factor's columns."""
    if contrast is not None:
        codings = contrast.matrix.T.astype(float)
        return [(name + suffix, Part(name, c)) for suffix, c in zip(contrast.column_suffixes, codings, strict=True)]
    if variable.levels:  # the margin of tt(g):h that changes with h and time alone
        return [(name.replace(f"({variable.expression.name}", "(1", 1), Part(name, np.ones(len(variable.levels))))]
    return [(name + f"[{k}]" * (variable.width > 1), Part(name, k)) for k in range(variable.width)]
