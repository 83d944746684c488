"""The model that the imputations have in common."""

from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np

from crmodels.exceptions import InputError
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.model import RegressionModel
from crmodels.models.pooled.imputations import Imputations
from crmodels.models.pooled.stacking import stacked_specification
from crmodels.numerics.arrays import Floats
from crmodels.numerics.rubin import Combined

if TYPE_CHECKING:
    from crmodels.models.pooled.results import PooledResults


class PooledModel(RegressionModel[Imputations]):
    """The terms that all the fits have. Its rows are those of all the imputations, one below the other."""

    @classmethod
    def of(cls, imputations: Imputations) -> Self:
        """The model of fits that agree."""
        return cls(stacked_specification([fit.model.spec for fit in imputations.fits]), imputations)

    def combined(self) -> Combined:
        """The coefficients by Rubin's rules."""
        estimates = [fit.estimates for fit in self.settings.fits]
        return Combined.of((each.params for each in estimates), (each.covariance.matrix for each in estimates))

    def estimates(self, combined: Combined) -> Estimates:
        """The same as any regression holds them. There is no likelihood."""
        own = self.settings.fits[0].estimates.covariance
        covariance = replace(own, matrix=combined.cov, inverse=np.full_like(combined.cov, np.nan), replicates=None)
        infinite = np.zeros(self.df_model, dtype=bool)
        return Estimates(combined.mean, covariance, np.nan, np.nan, n_iter=0, converged=True, infinite=infinite)

    def fit(self, *args: object, **options: object) -> NoReturn:
        """Refuse: each imputation is fitted on its own."""
        raise InputError(
            "Each imputation is fitted on its own. Fit each again with the options that you want, and pool those."
        )

    def results(self, estimates: Estimates) -> "PooledResults":
        """Refuse, as `fit` does."""
        self.fit()

    def counting(self, times: Floats) -> NoReturn:
        """Refuse, as `fit` does."""
        self.fit()
