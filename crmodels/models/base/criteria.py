"""What a likelihood adds: information criteria, and the likelihood-ratio test of all effects."""

from dataclasses import dataclass

import numpy as np

from crmodels.exceptions import warn
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.specification import Specification


@dataclass(frozen=True)
class Criteria:
    """A fit's likelihood, and whether it may be used as one."""

    spec: Specification
    estimates: Estimates

    @property
    def obstacle(self) -> str | None:
        """Why the objective is not a likelihood, if it is not."""
        if self.estimates.excerpt:
            return "one cause of a fit with shared coefficients"
        if self.spec.counts.weighted:
            return "sampling weights"
        if self.estimates.covariance.clustered:
            return "clusters"
        return None

    @property
    def dependent_events(self) -> bool:
        """Whether events recur, and the fit does not take those of a subject as independent."""
        return self.spec.recurrent and self.estimates.covariance.kind != "nonrobust"

    def aic(self) -> float:
        """−2 llf + 2 p."""
        return self._criterion(2.0)

    def bic(self, size: int | None = None) -> float:
        """−2 llf + p log(size), where the size is by default the number of events."""
        return self._criterion(np.log(self.spec.n_events if size is None else size))

    def overall_test(self) -> dict[str, float]:
        """The likelihood-ratio statistic of all effects, by its name in a summary; nothing if it is not valid."""
        if self.obstacle or self.dependent_events or self.estimates.firth:
            return {}
        return {"LR": 2 * (self.estimates.llf - self.estimates.llnull)}

    def _criterion(self, penalty: float) -> float:
        if self.obstacle or self.dependent_events:
            warn(f"AIC and BIC are not valid with {self.obstacle or 'recurrent events'}.")
        return float(penalty * len(self.spec.names) - 2 * self.estimates.llf)
