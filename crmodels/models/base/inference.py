"""Where every summary, table and plot of a regression gets its limits and p-values."""

import numpy as np
from scipy import special

from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.wald import delta_variance, quadratic_form
from crmodels.report.arguments import critical_value


class Inference:
    """Wald's limits and tests, on the normal and χ² distributions. A fit that has better ones gives a subclass.

    The methods are about the coefficients at `columns`, or about their combinations by each row of `contrasts`.

    Attributes
    ----------
    params, cov : ndarray
        All the fit's coefficients, and their covariance.
    test_name, pvalue_heading : str
        What a table's note calls the test of a term, and what a summary puts above the p-values.
    """

    test_name = "Wald's test"
    pvalue_heading = "P>|z|"

    def __init__(self, params: Floats, cov: Floats) -> None:
        self.params = params
        self.cov = cov

    def estimates(self, columns: Ints, contrasts: Floats | None = None) -> tuple[Floats, Floats]:
        """The estimates and their standard errors."""
        if contrasts is None:
            return self.params[columns], np.sqrt(self.cov[columns, columns])
        variance = delta_variance(contrasts, self.cov[np.ix_(columns, columns)])
        return contrasts @ self.params[columns], np.sqrt(variance)

    def limits(self, alpha: float, columns: Ints, contrasts: Floats | None = None) -> tuple[Floats, Floats]:
        """The lower and the upper confidence limits."""
        estimate, se = self.estimates(columns, contrasts)
        margin = critical_value(alpha) * se
        return estimate - margin, estimate + margin

    def pvalues(self, columns: Ints, contrasts: Floats | None = None) -> Floats:
        """Those of the two-sided tests that each is zero."""
        estimate, se = self.estimates(columns, contrasts)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * special.ndtr(-np.abs(estimate / se))

    def joint_pvalue(self, columns: Ints) -> float:
        """That of the test that these coefficients are all zero."""
        statistic = quadratic_form(self.params[columns], self.cov[np.ix_(columns, columns)])
        return float(special.chdtrc(columns.size, statistic))

    def overall_tests(self) -> dict[str, float]:
        """Any χ² statistics of its own for all effects together, by their names in a summary."""
        return {}
