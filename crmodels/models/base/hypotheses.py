"""Wald tests of the coefficients, on the normal and χ² distributions.

They are our own because statsmodels' versions differ in how they find terms, and because an infinite coefficient must
spoil only the tests that involve it.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats import multitest
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing, warn
from crmodels.formula.syntax import linear_constraint
from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import independent_rows, quadratic_form, transform_covariance
from crmodels.report.arguments import critical_value
from crmodels.report.summary import ShownAsFrame

Hypothesis: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


class TermTests(WaldTestResults):
    """Statsmodels' table of tests, which also shows in a notebook."""

    _repr_html_ = ShownAsFrame._repr_html_

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__(None, "chi2", None, table=table)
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
        matrix, constants = linear_constraint(hypothesis, self.names)
        effect = matrix @ self.params
        sd = np.sqrt(np.diag(transform_covariance(self.cov, matrix, matrix)))
        return ContrastResults(effect=effect, statistic=(effect - constants) / sd, sd=sd, distribution="norm")

    def wald(self, hypothesis: Hypothesis) -> tuple[float, int]:
        """Wald's statistic for R β = q, and its degrees of freedom. Redundant rows add none."""
        matrix, constants = linear_constraint(hypothesis, self.names)
        rows = independent_rows(matrix)
        if len(independent_rows(np.column_stack([matrix, constants]))) > len(rows):
            raise InputError("The hypotheses contradict each other.")
        matrix, constants = matrix[rows], constants[rows]
        cov = transform_covariance(self.cov, matrix, matrix)
        statistic = quadratic_form(matrix @ self.params - constants, cov)
        if np.isnan(statistic) and np.isfinite(cov).all():
            warn("The Wald test is undefined: the covariance is singular, as with too few clusters or events.")
        return statistic, len(rows)

    def term_tests(self, tests: Sequence[tuple[str, Hypothesis]]) -> TermTests:
        """A table of named joint tests."""
        outcomes = [chi2_test(*self.wald(hypothesis)) for _, hypothesis in tests]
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
        frame = self.t_test(matrix).summary_frame(xname=labels, alpha=alpha)
        pvalues = frame["P>|z|"].to_numpy()
        for method in methods:
            # A comparison with no p-value still counts among the comparisons made.
            with np.errstate(divide="ignore"):
                reject, adjusted, *_ = multitest.multipletests(np.nan_to_num(pvalues, nan=1.0), alpha, method)
            frame[f"pvalue-{method}"] = np.where(np.isnan(pvalues), np.nan, adjusted)
            frame[f"reject-{method}"] = reject
        return PairwiseTests(
            result_frame=frame, contrasts=matrix, term=term, contrast_labels=labels, term_encoding_matrix=coding
        )


def chi2_test(statistic: float | Floats, df: int) -> ContrastResults:
    """Statsmodels' record of a χ² test."""
    return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))


def columns_containing(text: str, terms: dict[str, list[int]]) -> list[int]:
    """The coefficients of all the terms whose names contain `text`."""
    columns = [column for name in terms if text in name for column in terms[name]]
    if not columns:
        raise InputError(f"No term contains {text!r}. The terms are {listing(terms)}.")
    return columns


def refuse_small_sample(asked: bool | None) -> None:
    """Refuse a t or an F test."""
    if asked:
        raise InputError(
            "These models have no exact t or F distribution. Use t_test (normal) or wald_test (χ²), "
            "without use_t or use_f."
        )
