"""Limits and tests of pooled coefficients, on Student's t and Fisher's F."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from crmodels.exceptions import user_facing, warn
from crmodels.models.base.hypotheses import Coefficients, Contrasts, Hypothesis, TermTests
from crmodels.models.base.inference import Inference
from crmodels.models.base.statsmodels_bases import UnsupportedError
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.rubin import Combined, Variances, d1_test, f_pvalue, t_pvalue, t_quantile
from crmodels.numerics.wald import delta_variance, transform_covariance
from crmodels.report.arguments import critical_value


@user_facing
class PooledTest(ContrastResults):
    """Statsmodels' record of an F test."""

    def __init__(self, statistic: float, df_num: int, df_denom: float) -> None:
        super().__init__(F=statistic, df_num=df_num, df_denom=df_denom)
        self.pvalue = f_pvalue(statistic, df_num, df_denom)

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None) -> str:
        """The test in a line. As in statsmodels, the arguments apply to t tests only."""
        numbers = f"F={self.statistic:.4g}, p={self.pvalue:.4g}, df_num={self.df_num}, df_denom={self.df_denom:.1f}"
        return f"<Pooled Wald test (D1): {numbers}>"

    def conf_int(self, alpha: float = 0.05) -> NoReturn:
        """Refuse: a joint test estimates nothing."""
        raise UnsupportedError("An F test estimates nothing, so it has no interval. Use res.t_test(...).conf_int().")

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> NoReturn:
        """Refuse: a joint test estimates nothing."""
        raise UnsupportedError("An F test has no table of estimates. Read its statistic, pvalue, df_num and df_denom.")


class PooledInference(Inference):
    """Each combination of the coefficients has its own degrees of freedom.

    In complete data it would have the least `df_complete` of the coefficients that it involves.
    """

    test_name = "the pooled Wald test (D1)"

    def __init__(self, combined: Combined, df_complete: Floats) -> None:
        super().__init__(combined.mean, combined.cov)
        self.combined = combined
        self.df_complete = df_complete

    def variances(self, columns: Ints, contrasts: Floats | None = None) -> Variances:
        """Those within and between the imputations."""
        combined, df = self.combined, self.df_complete[columns]
        if contrasts is None:
            return Variances(combined.within[columns, columns], combined.between[columns, columns], combined.m, df)
        block = np.ix_(columns, columns)
        within = delta_variance(contrasts, combined.within[block])
        between = np.maximum(np.sum(contrasts @ combined.between[block] * contrasts, axis=-1), 0)
        return Variances(within, between, combined.m, np.where(contrasts != 0, df, np.inf).min(axis=-1))

    def limits(self, alpha: float, columns: Ints, contrasts: Floats | None = None) -> tuple[Floats, Floats]:
        """The lower and the upper confidence limits."""
        critical_value(alpha)  # refuses a bad alpha
        estimate, se = self.estimates(columns, contrasts)
        margin = t_quantile(alpha, self.variances(columns, contrasts).df) * se
        return estimate - margin, estimate + margin

    def pvalues(self, columns: Ints, contrasts: Floats | None = None) -> Floats:
        """Those of the two-sided tests that each is zero."""
        estimate, se = self.estimates(columns, contrasts)
        with np.errstate(divide="ignore", invalid="ignore"):
            return t_pvalue(estimate / se, self.variances(columns, contrasts).df)

    def joint_pvalue(self, columns: Ints) -> float:
        """That of the test that these coefficients are all zero."""
        return self.joint_test(np.eye(self.params.size)[columns]).pvalue

    def joint_test(self, matrix: Floats, constants: Floats | float = 0.0) -> PooledTest:
        """The test of R β = q, whose rows are independent."""
        combined = self.combined
        within, between = (transform_covariance(cov, matrix, matrix) for cov in (combined.within, combined.between))
        df_complete = self.df_complete[matrix.any(axis=0)].min(initial=np.inf)
        statistic, df = d1_test(matrix @ self.params - constants, within, between, combined.m, df_complete)
        return PooledTest(statistic, len(matrix), df)


@dataclass(frozen=True)
class PooledCoefficients(Coefficients):
    """Named estimates whose hypotheses are tested by t and F."""

    inference: PooledInference

    def t_test(self, hypothesis: Hypothesis) -> ContrastResults:
        """Test each row of R β = q on its own."""
        matrix, constants = self._constraint(hypothesis)
        effect = matrix @ self.params
        variances = self.inference.variances(np.arange(self.params.size), matrix)
        return Contrasts(effect=effect, t=(effect - constants) / variances.se, sd=variances.se, df_denom=variances.df)

    def joint_test(self, hypothesis: Hypothesis) -> PooledTest:
        """Test all the rows of R β = q together. Redundant ones add no degree of freedom."""
        test = self.inference.joint_test(*self._independent(hypothesis))
        if np.isnan(test.statistic):
            warn("The Wald test is undefined: the covariance is singular, as with too few clusters or events.")
        return test

    def term_tests(self, tests: Sequence[tuple[str, Hypothesis]]) -> TermTests:
        """A table of named joint tests."""
        outcomes = [self.joint_test(hypothesis) for _, hypothesis in tests]
        rows = [(test.statistic, test.pvalue, test.df_num, test.df_denom) for test in outcomes]
        table = pd.DataFrame(rows, [name for name, _ in tests], ["statistic", "pvalue", "df_constraint", "df_denom"])
        return TermTests(table, "F")
