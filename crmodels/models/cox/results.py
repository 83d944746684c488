"""A fitted Cox model of one hazard."""

from typing import TYPE_CHECKING, Self

from crmodels.exceptions import user_facing
from crmodels.models.base.criteria import Criteria
from crmodels.models.base.description import Description
from crmodels.models.cox.common import describe_cox
from crmodels.models.cox.nesting import likelihood_ratio_test
from crmodels.models.hazard.results import HazardResults

if TYPE_CHECKING:
    from crmodels.models.cox.model import CoxPH


@user_facing
class CoxPHResults(HazardResults):
    """A fitted Cox model. exp(`params`) are cause-specific hazard ratios.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Coefficients, standard errors, z statistics and two-sided p-values.
    llf, llnull, aic, bic : float
        The log partial likelihood at the estimate and at zero, and information criteria.
    concordance, concordance_se : float
        Harrell's C within strata, and its jackknife standard error. NaN with ``tt()``.
    nobs, n_events : int
        Rows, and events of the cause.
    converged : bool
        Whether the fit reached a maximum.
    """

    model: "CoxPH"

    @property
    def concordance(self) -> float:
        """The share of comparable pairs in which the subject with the higher hazard has the event first."""
        return self.estimates.by_equation[0].concordance

    @property
    def concordance_se(self) -> float:
        """The standard error of `concordance`."""
        return self.estimates.by_equation[0].concordance_se

    @property
    def aic(self) -> float:
        """−2 llf + 2 p, for p parameters. Firth's penalty is no part of it."""
        return Criteria(self._spec, self.estimates).aic()

    @property
    def bic(self) -> float:
        """−2 llf + p log(events), as for R's Cox models."""
        return Criteria(self._spec, self.estimates).bic()

    def compare_lr_test(self, restricted: Self) -> tuple[float, float, int]:
        """The likelihood-ratio test against a model nested in this one.

        Under ``firth=True`` it is the penalised test that the coefficients which `restricted` lacks are zero.

        Parameters
        ----------
        restricted : results
            A smaller model of the same kind, fitted to the same rows with the same strata and ties.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        return likelihood_ratio_test(self, restricted)

    def _check_quantity(self, which: str) -> None:
        if which != "cumhaz":
            self._spec.check_every_cause()

    def _describe(self) -> Description:
        notes = []
        if self._spec.n_competing:
            notes.append("HR is the cause-specific hazard ratio: competing events end follow-up.")
        if self._spec.recurrent and self.cov_type == "nonrobust":
            notes.append("Events recur, and the nonrobust covariance takes those of a subject as independent.")
        elif self._spec.recurrent:
            notes.append("Events recur, and the covariance allows for dependence between those of a subject.")
        return describe_cox("Cox proportional hazards regression", self._spec, self.estimates, self.model.ties, notes)
