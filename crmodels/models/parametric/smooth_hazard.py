"""One parametric hazard for new subjects."""

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.parametric.families import Family
from crmodels.numerics.arrays import Floats, Ints


class SmoothHazard:
    """One cause's hazard for new rows: each row's `risk` times a baseline.

    `baseline` and `effects` say which of the model's `params` it has.

    The baseline comes with its derivatives in θ, as further columns. Times a row's risk, the first column is both the
    row's value and the derivative of that in its log risk, so the same columns are all that `add_derivatives` needs.
    """

    def __init__(self, family: Family, params: Floats, baseline: Ints, effects: Ints, covariates: Covariates) -> None:
        self.family = family
        self.baseline = baseline
        self.effects = effects
        self.exog = covariates.exog
        theta, self.theta_slopes = family.internal(params[baseline])
        # The level goes with the subject, since that at covariates zero may be beyond what exp can hold.
        level = theta[0]
        self.theta = theta - level * family.level
        self.risk = np.exp(covariates.fixed_linear(params[effects]) + level)

    def rate(self, times: Floats) -> Floats:
        """The baseline's hazard, and then its derivatives in θ, as columns."""
        basis = self.family.basis(times)
        terms = np.where(self.theta != 0, basis * self.theta, 0)  # 0 × log 0 is 0
        hazard = np.exp(terms.sum(axis=1))
        return hazard[:, None] * np.column_stack([np.ones(times.size), basis])

    def cumulative(self, times: Floats) -> Floats:
        """The baseline's integral from 0, and then its derivatives in θ, as columns."""
        return np.column_stack(self.family.integrals(self.theta, np.zeros(times.size), times))

    def add_derivatives(self, derivatives: Floats, rows: slice, slopes: Floats) -> None:
        """Add to `derivatives`, which are (rows, times, parameters), the `slopes` in the log risk and then in θ."""
        in_log_risk, in_theta = slopes[..., :1], slopes[..., 1:]
        derivatives[..., self.baseline] += in_theta @ self.theta_slopes
        derivatives[..., self.effects] += in_log_risk * self.exog[rows, None]
