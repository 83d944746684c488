"""Wald tests of the coefficients, on the normal and χ² distributions.

They are our own because statsmodels' versions differ in how they find terms, and because an infinite coefficient must
spoil only the tests that involve it.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats import multitest
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.formula.syntax import linear_constraint
from crmodels.models.base.statsmodels_bases import UnsupportedError
from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import independent_rows, quadratic_form, transform_covariance
from crmodels.report.arguments import critical_value, read_xname
from crmodels.report.grids import EscapedTable
from crmodels.report.summary import ShownAsFrame

Hypothesis: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


@user_facing
class Contrasts(ContrastResults):
    """Statsmodels' z or t tests of linear combinations."""

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The lower and upper confidence limits of each combination."""
        critical_value(alpha)
        return super().conf_int(alpha)

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None) -> SimpleTable:
        """The tests in a table, with `xname` as the labels of its rows."""
        return EscapedTable(super().summary(read_xname(xname, self.c_names), alpha, title))

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The same as a DataFrame."""
        return super().summary_frame(read_xname(xname, self.c_names), alpha)


@user_facing
class JointTest(ContrastResults):
    """Statsmodels' record of a χ² test, which says which test it is."""

    def __init__(self, name: str, statistic: float | Floats, df: int) -> None:
        super().__init__(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))
        self.name = name

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None) -> str:
        """The test in a line. As in statsmodels, the arguments apply to z tests only."""
        return super().summary().replace("Wald", self.name)

    def conf_int(self, alpha: float = 0.05) -> NoReturn:
        """Refuse: a joint test estimates nothing."""
        raise UnsupportedError("A χ² test estimates nothing, so it has no interval. Use res.t_test(...).conf_int().")

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> NoReturn:
        """Refuse: a joint test estimates nothing."""
        raise UnsupportedError(
            "A χ² test has no table of estimates. Read its statistic, pvalue and df_denom, "
            "or use res.t_test(...).summary_frame() or res.wald_test_terms().summary_frame()."
        )


class TermTests(WaldTestResults):
    """Statsmodels' table of tests, which also shows in a notebook."""

    _repr_html_ = ShownAsFrame._repr_html_

    def __init__(self, table: pd.DataFrame, distribution: str = "chi2") -> None:
        super().__init__(None, distribution, None, table=table)
        self.table = table


class PairwiseTests(ShownAsFrame, MultiCompResult):
    """Statsmodels' comparisons of levels, which display as their table."""

    result_frame: pd.DataFrame

    def __repr__(self) -> str:
        return self.result_frame.to_string()

    __str__ = __repr__

    def summary_frame(self) -> pd.DataFrame:
        """The `result_frame`."""
        return self.result_frame


@dataclass(frozen=True)
class Coefficients:
    """Named estimates with their covariance."""

    names: list[str]
    params: Floats
    cov: Floats

    def t_test(self, hypothesis: Hypothesis) -> ContrastResults:
        """Test each row of R β = q on its own."""
        matrix, constants = self._constraint(hypothesis)
        effect = matrix @ self.params
        sd = np.sqrt(np.diag(transform_covariance(self.cov, matrix, matrix)))
        return Contrasts(effect=effect, statistic=(effect - constants) / sd, sd=sd, distribution="norm")

    def wald(self, hypothesis: Hypothesis) -> tuple[float, int]:
        """Wald's statistic for R β = q, and its degrees of freedom. Redundant rows add none."""
        matrix, constants = self._independent(hypothesis)
        cov = transform_covariance(self.cov, matrix, matrix)
        statistic = quadratic_form(matrix @ self.params - constants, cov)
        if np.isnan(statistic) and np.isfinite(cov).all():
            warn("The Wald test is undefined: the covariance is singular, as with too few clusters or events.")
        return statistic, len(matrix)

    def wald_given(self, hypothesis: Hypothesis, invcov: ArrayLike) -> tuple[float, int]:
        """The same, given the inverse of the covariance of R β."""
        matrix, constants = self._constraint(hypothesis)
        inverse = square_matrix(invcov, "invcov", len(matrix), "hypothesis")
        difference = matrix @ self.params - constants
        return float(difference @ inverse @ difference), len(independent_rows(matrix))

    def term_tests(self, tests: Sequence[tuple[str, Hypothesis]]) -> TermTests:
        """A table of named joint tests."""
        outcomes = [JointTest("Wald", *self.wald(hypothesis)) for _, hypothesis in tests]
        rows = [(test.statistic, float(test.pvalue), test.df_denom) for test in outcomes]
        table = pd.DataFrame(rows, [name for name, _ in tests], ["statistic", "pvalue", "df_constraint"])
        return TermTests(table)

    def pairwise(
        self, term: str, levels: list[Label], coding: Floats, methods: list[str], alpha: float
    ) -> PairwiseTests:
        """Compare every pair of `levels`, given the multipliers of the coefficients for each."""
        critical_value(alpha)
        pairs = list(itertools.combinations(range(len(levels)), 2))
        labels = [f"{levels[second]}-{levels[first]}" for first, second in pairs]
        matrix = np.array([coding[second] - coding[first] for first, second in pairs])
        tests = self.t_test(matrix)
        frame, pvalues = tests.summary_frame(xname=labels, alpha=alpha), np.atleast_1d(tests.pvalue)
        for method in methods:
            # A comparison with no p-value still counts among the comparisons made.
            with np.errstate(divide="ignore"):
                reject, adjusted, *_ = multitest.multipletests(np.nan_to_num(pvalues, nan=1.0), alpha, method)
            frame[f"pvalue-{method}"] = np.where(np.isnan(pvalues), np.nan, adjusted)
            frame[f"reject-{method}"] = reject
        return PairwiseTests(
            result_frame=frame, contrasts=matrix, term=term, contrast_labels=labels, term_encoding_matrix=coding
        )

    def _independent(self, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
        """R and q without the rows that follow from others."""
        matrix, constants = self._constraint(hypothesis)
        rows = independent_rows(matrix)
        if len(independent_rows(np.column_stack([matrix, constants]))) > len(rows):
            raise InputError("The hypotheses contradict each other.")
        return matrix[rows], constants[rows]

    def _constraint(self, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
        """R and q. As in statsmodels, a single number for q holds for every row of R."""
        match hypothesis:
            case tuple((np.ndarray() | list() | pd.DataFrame() as matrix, Real() as constant)):
                hypothesis = (matrix, np.full(len(np.atleast_2d(matrix)), constant))
        return linear_constraint(hypothesis, self.names)


def square_matrix(values: ArrayLike, argument: str, size: int, each: str) -> Floats:
    """An argument that must have a row and a column for `each` of something."""
    matrix = np.array(values, dtype=float, ndmin=2)
    if matrix.shape != (size, size):
        raise InputError(f"{argument} must be {size} × {size}, with a row for each {each}, not {matrix.shape}.")
    return matrix


def columns_containing(text: str, terms: dict[str, list[int]]) -> list[int]:
    """The coefficients of all the terms whose names contain `text`."""
    columns = [column for name in terms if text in name for column in terms[name]]
    if not columns:
        raise InputError(f"No term contains {text!r}. The terms are {listing(terms)}.")
    return columns
