"""What results with a true likelihood add."""

import numpy as np

from crmodels.exceptions import user_facing, warn
from crmodels.models.base.results import RegressionResults


@user_facing
class LikelihoodResults(RegressionResults):
    """Information criteria, and the likelihood-ratio test of all effects."""

    @property
    def aic(self) -> float:
        """−2 llf + 2 p, for p parameters."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """−2 llf + p log(events), as for R's Cox models."""
        return self._criterion(np.log(self.n_events))

    def _no_likelihood(self) -> str | None:
        """Why the objective is not a likelihood, if it is not."""
        if self.estimates.excerpt:
            return "one cause of a fit with shared coefficients"
        return "sampling weights" if self.model.counts.weighted else "clusters" if self.estimates.clustered else None

    @property
    def _dependent_events(self) -> bool:
        """Whether events recur, and the fit does not take those of a subject as independent."""
        return self.model.recurrent and self.cov_type != "nonrobust"

    def _criterion(self, penalty: float) -> float:
        if reason := self._no_likelihood() or "recurrent events" * self._dependent_events:
            warn(f"AIC and BIC are not valid with {reason}.")
        return float(penalty * self.df_model - 2 * self.llf)

    def _overall_tests(self) -> dict[str, float]:
        if self._no_likelihood() or self._dependent_events:
            return super()._overall_tests()
        return {"LR": 2 * (self.llf - self.llnull)} | super()._overall_tests()
