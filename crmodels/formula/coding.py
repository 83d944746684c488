"""Which columns a list of terms has, by patsy's rules for names, order and contrasts."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import patsy
from patsy.builtins import C

from crmodels.exceptions import InputError
from crmodels.formula.variable import Variable
from crmodels.numerics.arrays import Floats, check_size

Term: TypeAlias = tuple[str, ...]  # the names of its factors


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


class _Choice(NamedTuple):
    """One of a factor's columns."""

    label: str
    part: Part


def code_terms(
    terms: list[Term],
    variables: dict[str, Variable],
    contrasts: dict[str, object],
    clocks: dict[str, str],
    stratifiers: set[str],
    n_rows: int,
) -> list[Column]:
    """Code the terms as if there were an intercept, which the baseline hazard stands for.

    `clocks` names the function of time of each ``tt()`` factor. The factors in `stratifiers` are also in
    ``strata()``, so that the baseline stands for their own effects too.
    """
    _check_width(terms, variables, n_rows)
    columns: list[Column] = []
    if not any(variable.levels for variable in variables.values()):  # patsy would leave these terms as they are
        for term in terms:
            columns += _cross(term, [_choices(name, variables[name], None) for name in term])
        return columns

    for term, matrices in _ask_patsy(terms, variables, contrasts, clocks, stratifiers):
        choices = []
        for name in term:
            variable = variables[name]
            contrast = matrices.get(_patsy_name(name, variable))
            is_left_out = contrast is None and variable.levels and name not in clocks
            if not is_left_out:
                choices.append(_choices(name, variable, contrast))
        columns += _cross(term, choices)
    return columns


def _check_width(terms: list[Term], variables: dict[str, Variable], n_rows: int) -> None:
    sizes = {name: len(variable.levels) if variable.levels else variable.width for name, variable in variables.items()}
    widths = {term: math.prod(sizes[name] for name in term) for term in terms}
    remedy = "For a factor with very many levels use strata() or cluster()."
    check_size(n_rows, sum(widths.values()), "The design", remedy)
    # Numbers may be more, for a penalised fit. A factor's coding is itself a square matrix.
    coded = sum(width for term, width in widths.items() if any(variables[name].levels for name in term))
    check_size(max(n_rows, 8 * coded), coded, "The design and its covariance", remedy)


def _patsy_name(name: str, variable: Variable) -> str:
    """To patsy, a categorical g is the same factor inside ``tt()`` as outside."""
    return variable.expression.name if variable.levels else name


def _ask_patsy(
    terms: list[Term],
    variables: dict[str, Variable],
    contrasts: dict[str, object],
    clocks: dict[str, str],
    stratifiers: set[str],
) -> list[tuple[Term, dict[str, patsy.ContrastMatrix]]]:
    """The blocks of columns in order, each as its term and the contrasts of the categorical factors that it uses.

    A term has several blocks if it brings in margins that the formula lacks. Patsy sees the levels and widths of the
    factors, never the rows. It sees ``tt(g)`` as g times a number, the clock; that number alone is in the baseline.
    """
    prototypes = {}
    for name, variable in variables.items():
        prototype = C([], contrasts[name], variable.levels) if variable.levels else np.zeros((1, variable.width))
        prototypes[_patsy_name(name, variable)] = prototype

    in_baseline: Term = ()
    our_terms = {patsy.INTERCEPT: in_baseline}
    for term in terms:
        timed = [name for name in term if name in clocks and variables[name].levels]
        clock = " ".join(sorted(f"~{clocks[name]}" for name in timed))
        prototypes[clock] = np.zeros(1)
        clock_factors = [patsy.LookupFactor(clock)] if clock else []
        factors = [patsy.LookupFactor(_patsy_name(name, variables[name])) for name in term]
        our_terms[patsy.Term(clock_factors)] = in_baseline
        of_strata = [factor for name, factor in zip(term, factors, strict=True) if name in stratifiers]
        if len(of_strata) < len(factors):
            our_terms.setdefault(patsy.Term(of_strata + clock_factors), in_baseline)
        whole = patsy.Term(factors + clock_factors)
        our_terms[whole] = our_terms.get(whole) or term

    try:
        info = patsy.design_matrix_builders([list(our_terms)], lambda: iter([prototypes]), patsy.EvalEnvironment([{}]))
    except (patsy.PatsyError, ValueError, TypeError, AttributeError, AssertionError, IndexError) as error:
        with_contrast = [name for name, contrast in contrasts.items() if contrast is not None]
        levels = "; ".join(f"{name} has levels {variables[name].levels}" for name in with_contrast)
        raise InputError(f"Cannot apply a contrast: {getattr(error, 'message', error)}. {levels}.") from None

    blocks = []
    for patsy_term, subterms in info[0].term_codings.items():
        term = our_terms[patsy_term]
        if term == in_baseline:
            continue
        for subterm in subterms:
            matrices = {factor.name(): matrix for factor, matrix in subterm.contrast_matrices.items()}
            blocks.append((term, matrices))
    return blocks


def _cross(term: Term, choices: list[list[_Choice]]) -> list[Column]:
    """The products of one column from each factor. The leftmost varies fastest."""
    columns = []
    for right_to_left in itertools.product(*reversed(choices)):
        chosen = right_to_left[::-1]
        name = ":".join(choice.label for choice in chosen)
        columns.append(Column(name, ":".join(term), [choice.part for choice in chosen]))
    return columns


def _choices(name: str, variable: Variable, contrast: patsy.ContrastMatrix | None) -> list[_Choice]:
    """A factor's columns."""
    if contrast is not None:
        codings = contrast.matrix.T.astype(float)
        suffixes = contrast.column_suffixes
        return [_Choice(name + suffix, Part(name, coding)) for suffix, coding in zip(suffixes, codings, strict=True)]
    if variable.levels:  # the margin of tt(g):h that changes with h and time alone
        label = name.replace(f"({variable.expression.name}", "(1", 1)
        return [_Choice(label, Part(name, np.ones(len(variable.levels))))]
    if variable.width == 1:
        return [_Choice(name, Part(name, 0))]
    return [_Choice(f"{name}[{column}]", Part(name, column)) for column in range(variable.width)]
