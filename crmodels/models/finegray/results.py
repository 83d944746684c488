"""A fitted Fine-Gray model."""

from typing import TYPE_CHECKING

from crmodels.exceptions import InputError, user_facing
from crmodels.formula.cautions import tied_share
from crmodels.models.base.criteria import Criteria
from crmodels.models.base.description import Description
from crmodels.models.finegray.assumptions import warn_of_censoring_ties
from crmodels.models.hazard.coarse_times import COARSE
from crmodels.models.hazard.results import HazardResults
from crmodels.numerics.arrays import Floats

if TYPE_CHECKING:
    from crmodels.models.finegray.model import FineGray


@user_facing
class FineGrayResults(HazardResults):
    """A fitted Fine-Gray model. exp(`params`) are subdistribution hazard ratios.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Coefficients, standard errors, z statistics and two-sided p-values.
    llf, llnull : float
        The log pseudo-likelihood at the estimate and at zero. Twice their difference is not χ².
    aic, bic : float
        Information criteria. Both rest on the pseudo-likelihood, so they are only a guide.
    nobs, n_events : int
        Subjects, and events of the cause of interest.
    converged : bool
        Whether the fit reached a maximum.
    """

    model: "FineGray"

    @property
    def aic(self) -> float:
        """−2 llf + 2 p, for p parameters. It rests on a pseudo-likelihood, so it only ranks Fine-Gray models."""
        return Criteria(self._spec, self.estimates).aic()

    @property
    def bic(self) -> float:
        """−2 llf + p log(subjects), as in Scrucca et al. (2010). Like `aic`, it rests on a pseudo-likelihood."""
        return Criteria(self._spec, self.estimates).bic(self._spec.counts.n_subjects)

    def _check_quantity(self, which: str) -> None:
        if which == "survival":
            raise InputError(
                "A Fine-Gray model describes one cause, so it has no event-free survival. Use cause_specific."
            )

    def _check_times(self, times: Floats) -> None:
        sample = self._spec.sample
        if self.model.ties == "breslow" and sample is not None and tied_share(sample) > COARSE:
            warn_of_censoring_ties(self._spec, times)

    def _describe(self) -> Description:
        spec, settings = self._spec, self.model.settings
        notes = ["SHR is the subdistribution hazard ratio, exp(coef); the interval is for it."]
        if not spec.n_competing:
            notes.append(f"There are no competing events, so this is a Cox model with {settings.ties.title()}'s ties.")
        else:
            notes.append(f"Weights after a competing event come from {settings.weighting}.")
            if spec.changing:
                notes.append(f"After a competing event, {', '.join(spec.changing)} keeps its last value.")
        if self.cov_type == "nonrobust":
            other = "cov_type='robust'" if self.estimates.firth else "the default"
            notes.append(f"The nonrobust covariance ignores the censoring weights; {other} does not.")
        return Description(
            title="Fine-Gray subdistribution hazards regression",
            ratio="SHR",
            ratio_name="Subdistribution hazard ratio",
            likelihood="Log pseudo-likelihood",
            first_facts=[("Ties", "Efron")] if settings.ties == "efron" else [],
            notes=notes,
        )
