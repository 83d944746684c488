"""Covariances and Wald tests for the coefficients of any regression."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats import contrast, multitest

from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.formula.syntax import linear_constraint
from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import independent_rows, quadratic_form, transform_covariance
from crmodels.report.common import critical_value
from crmodels.report.summary import ShownAsFrame


class TermTests(contrast.WaldTestResults):
    """Statsmodels' table of tests, which also shows in a notebook."""

    _repr_html_ = ShownAsFrame._repr_html_


class PairwiseTests(ShownAsFrame, contrast.MultiCompResult):
    """Statsmodels' comparisons of levels, which display as their table."""

    def __repr__(self) -> str:
        return self.result_frame.to_string()

    __str__ = __repr__

    def summary_frame(self) -> pd.DataFrame:
        """The `result_frame`."""
        return self.result_frame


@user_facing
class WaldResults(LikelihoodModelResults):
    """Statsmodels' tests, on the normal and χ² distributions.

    They are our own because statsmodels' versions differ in how they find terms, and because an infinite
    coefficient must spoil only the tests that involve it.
    """

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """The covariance of the coefficients, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return R V O', where O is R unless given.
        column : int, str or list, optional
            Return the covariance of these coefficients only.
        scale : float, optional
            A factor for the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.

        Returns
        -------
        DataFrame, or ndarray with `r_matrix`
        """
        names = self.model.exog_names
        cov = np.array(self.cov_params_default if cov_p is None else cov_p, dtype=float) * (scale or 1.0)
        if r_matrix is not None:
            return transform_covariance(
                cov, np.atleast_2d(r_matrix), np.atleast_2d(r_matrix if other is None else other)
            )
        labelled = pd.DataFrame(cov, names, names)
        if column is None:
            return labelled
        indexer = labelled.iloc if np.asarray(column).dtype.kind in "iu" else labelled.loc
        try:
            return indexer[column, column]
        except (KeyError, IndexError):
            raise InputError(f"There is no coefficient {column!r}. There are: {listing(names)}.") from None

    @cached_property
    def bse(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.diag(self.cov_params_default))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        margin = critical_value(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin}, self.model.exog_names)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> contrast.ContrastResults:
        """Test linear combinations of the coefficients one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses R β = q: text such as ``"age = 0, x1 = x2"``, a matrix R, or a pair (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Must not be True: the tests are asymptotic.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        _refuse_small_sample(use_t)
        matrix, constants = linear_constraint(r_matrix, self.model.exog_names)
        effect, sd = matrix @ self.params, np.sqrt(np.diag(self.cov_params(matrix, cov_p=cov_p)))
        return contrast.ContrastResults(effect=effect, statistic=(effect - constants) / sd, sd=sd, distribution="norm")

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> contrast.ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as for `t_test`. Redundant ones add no degree of freedom.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_f : bool, optional
            Must not be True: the test is asymptotic.
        scalar : bool
            If False, the statistic is a 1 × 1 array, as in statsmodels 0.14.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue` and the degrees of freedom `df_denom`.
        """
        _refuse_small_sample(use_f)
        matrix, constants = linear_constraint(r_matrix, self.model.exog_names)
        statistic, df = self._wald(matrix, constants, cov_p)
        if np.isnan(statistic) and np.isfinite(self.cov_params(matrix, cov_p=cov_p)).all():
            warn("The Wald test is undefined: the covariance is singular, as with too few clusters or events.")
        shaped = statistic if scalar else np.array([[statistic]])
        return contrast.ContrastResults(statistic=shaped, df_denom=df, distribution="chi2", dist_args=(df,))

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> None:
        """Refuse: there are no residual degrees of freedom. Use `wald_test`."""
        _refuse_small_sample(True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term of the formula: all the levels of a factor, or columns of a spline, together.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table: a name, and a hypothesis as for `wald_test`.
        combine_terms : list of str, optional
            For each string, also test all the terms whose names contain it: ``["age"]`` joins `age` and
            ``tt(age)``.
        scalar : bool
            Accepted as in statsmodels; the table always holds scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has the columns `statistic`, `pvalue` and `df_constraint`.
        """
        terms, identity = self.model.terms, np.eye(self.params.size)
        tests = [(name, identity[columns]) for name, columns in terms.items() if len(columns) > skip_single]
        for text in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            if not (columns := [a for name in terms if text in name for a in terms[name]]):
                raise InputError(f"No term contains {text!r}. The terms are {listing(terms)}.")
            tests.append((text, identity[columns]))
        tests += extra_constraints or []
        found = [self.wald_test(hypothesis) for _, hypothesis in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), test.df_denom) for test in found],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return TermTests(None, "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Any] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare every pair of levels of a factor.

        Parameters
        ----------
        term_name : str
            The factor, as in the formula: ``"C(stage)"``.
        method : str or list of str
            Corrections for multiple tests, as in ``statsmodels.stats.multitest.multipletests``.
        alpha : float
            The level of the corrected tests, and one minus that of the (uncorrected) intervals.
        factor_labels : list, optional
            Labels to show in place of the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its `result_frame` has a row "B-A" for the log hazard ratio of B to A.
        """
        levels, coding = self.model.level_coding(term_name)
        if factor_labels is not None and len(factor_labels) != len(levels):
            raise InputError(f"factor_labels needs one label for each level: {listing(levels)}.")
        levels = levels if factor_labels is None else list(factor_labels)
        first, second = np.array(list(itertools.combinations(range(len(levels)), 2))).T
        labels = [f"{levels[b]}-{levels[a]}" for a, b in zip(first, second, strict=True)]
        matrix = coding[second] - coding[first]
        critical_value(alpha)
        frame = self.t_test(matrix).summary_frame(xname=labels, alpha=alpha)
        pvalues = frame["P>|z|"].to_numpy()
        for each in [method] if isinstance(method, str) else method:
            # A comparison with no p-value still counts among the comparisons made.
            with np.errstate(divide="ignore"):
                reject, adjusted = multitest.multipletests(np.nan_to_num(pvalues, nan=1.0), alpha, each)[:2]
            frame[f"pvalue-{each}"], frame[f"reject-{each}"] = (np.where(np.isnan(pvalues), np.nan, adjusted), reject)
        return PairwiseTests(
            result_frame=frame, contrasts=matrix, term=term_name, contrast_labels=labels, term_encoding_matrix=coding
        )

    def _wald(self, matrix: Floats, constants: Floats, cov_p: Any = None) -> tuple[float, int]:
        """Wald's statistic and its degrees of freedom."""
        rows = independent_rows(matrix)
        if len(independent_rows(np.column_stack([matrix, constants]))) > len(rows):
            raise InputError("The hypotheses contradict each other.")
        difference = matrix[rows] @ self.params - constants[rows]
        return quadratic_form(difference, self.cov_params(matrix[rows], cov_p=cov_p)), len(rows)


def _refuse_small_sample(asked: bool | None) -> None:
    if asked:
        raise InputError("Hazard models have no exact t or F distribution. Use t_test (normal) or wald_test (χ²).")
