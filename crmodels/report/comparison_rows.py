"""The rows of a table of models: which coefficients are shown, under what labels, and in what words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Self, TypeAlias

import numpy as np

from crmodels.exceptions import InputError, listing
from crmodels.report.summary import number, pvalue

MAX_DIGITS = 8

Terms: TypeAlias = Sequence[str | EllipsisType]
"""Names of coefficients or terms, among which ``...`` stands for the rest."""


@dataclass(frozen=True)
class Cells:
    """One estimate, as it is printed."""

    estimate: str
    se: str
    interval: str
    pvalue: str


@dataclass(frozen=True)
class ShownEstimate:
    """One coefficient of one model, as a ratio or as it is.

    Attributes
    ----------
    label : str
        The label of its row.
    column : int
        The position of its model in the table.
    is_ratio : bool
        Whether the numbers are those of exp(coef). The standard error is then the delta method's.
    """

    label: str
    column: int
    is_ratio: bool
    estimate: float
    se: float
    lower: float
    upper: float
    pvalue: float

    @classmethod
    def of(
        cls, label: str, column: int, is_ratio: bool, coef: float, se: float, pvalue: float, limits: Sequence[float]
    ) -> Self:
        """From a coefficient, and its lower and upper `limits`."""
        with_limits = np.array([coef, *limits])
        if is_ratio:
            with np.errstate(over="ignore"):
                with_limits = np.exp(with_limits)
        estimate, lower, upper = with_limits.tolist()
        shown_se = float(se) * estimate if is_ratio else float(se)
        return cls(label, column, is_ratio, estimate, shown_se, lower, upper, float(pvalue))

    def with_interval(self, min_digits: int) -> str:
        """The estimate and its interval on one line."""
        cells = self.cells(min_digits)
        return "No finite estimate" if not cells.pvalue else f"{cells.estimate} {cells.interval}"

    def cells(self, min_digits: int) -> Cells:
        """The numbers as text, with at least so many decimals."""
        ratio_of_minus_infinity = self.estimate == 0 and np.isnan(self.se)
        if np.isinf(self.estimate) or ratio_of_minus_infinity:
            return Cells(estimate=f"{self.estimate:g}", se="(-)", interval="(no finite estimate)", pvalue="")

        digits = min_digits
        while digits < MAX_DIGITS and self._is_hidden_by(digits):
            digits += 1

        def text(value: float) -> str:
            return f"{value:.{digits}f}" if abs(value) < 1e4 else number(value)

        return Cells(
            estimate=text(self.estimate),
            se=f"({text(self.se)})",
            interval=f"({text(self.lower)}, {text(self.upper)})",
            pvalue=f"[{pvalue(self.pvalue)}]",
        )

    def _is_hidden_by(self, digits: int) -> bool:
        """Whether, with so many decimals, the interval may read as a single number, or a ratio as zero."""
        last_place = 10.0**-digits
        return self.upper - self.lower < last_place or (self.is_ratio and 1e-5 < self.estimate < last_place)


def row_labels(term_of: dict[str, str], terms: Terms | None, rename: Mapping[str, str]) -> dict[str, str]:
    """The coefficients to show, in order, with their labels. `term_of` gives the term of every coefficient."""
    if terms is None:
        terms = [...]
    elif isinstance(terms, str):
        terms = [terms]
    wanted = list(terms)
    known = [..., *term_of, *term_of.values()]
    unknown = [name for name in [*wanted, *rename] if name not in known]
    if unknown:
        raise InputError(f"No model has {listing(unknown)}. The coefficients are {listing(term_of, 40)}.")

    shown = []
    for choice in wanted:
        if choice is ...:
            shown += [name for name, term in term_of.items() if name not in wanted and term not in wanted]
        else:
            shown += [name for name, term in term_of.items() if choice in (name, term)]
    return {name: _label(name, term_of[name], rename) for name in shown}


def _label(name: str, term: str, rename: Mapping[str, str]) -> str:
    """A coefficient's label. If its term is renamed "Sex", ``sex[T.M]`` becomes "Sex: M"."""
    if name in rename:
        return str(rename[name])
    if term not in rename:
        return name
    level = re.fullmatch(re.escape(term) + r"\[(?:T\.)?(.*)\]", name, re.DOTALL)
    return f"{rename[term]}: {level[1] if level else name}"
