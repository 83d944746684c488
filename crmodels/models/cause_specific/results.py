"""Cox models fitted to every cause."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from crmodels.aliases import Label
from crmodels.exceptions import user_facing
from crmodels.models.base.criteria import Criteria
from crmodels.models.base.description import Description
from crmodels.models.cox.common import describe_cox
from crmodels.models.cox.model import CoxPH
from crmodels.models.cox.nesting import likelihood_ratio_test
from crmodels.models.cox.results import CoxPHResults
from crmodels.models.hazard.results import HazardResults

if TYPE_CHECKING:
    from crmodels.models.cause_specific.model import CauseSpecific


@user_facing
class CauseSpecificResults(HazardResults):
    """Cox models fitted to every cause. ``res[cause]`` is that cause's own result.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        For all causes, named as ``age:cause[1]``; a coefficient that all causes share has its plain name.
    causes : list
        The causes that have events.
    llf, llnull, aic, bic : float
        Of the joint partial likelihood.
    nobs, n_events : int
        Rows, and events of any cause.
    """

    model: "CauseSpecific"
    _method = "product"
    __iter__ = None  # or Python would iterate by trying res[0], res[1], ...

    @property
    def causes(self) -> list[Label]:
        """The causes that have events."""
        return self._spec.failcodes

    def __getitem__(self, cause: Label) -> CoxPHResults:
        """One cause's own result."""
        spec = self._spec
        k = spec.position(cause)
        shares_coefficients = sum(equation.columns.size for equation in spec.equations) > self.df_model
        estimates = self.estimates.part(k, spec.equations[k].columns, excerpt=shares_coefficients)
        if estimates.firth and shares_coefficients and spec.sample is not None:
            estimates = replace(estimates, firth=replace(estimates.firth, whole=copy.copy(self)))
        return CoxPH.assemble(spec.part(k), self.model.settings).results(estimates)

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

    def _ipython_key_completions_(self) -> list[Label]:
        return self.causes

    def _check_quantity(self, which: str) -> None:
        """Every quantity is defined."""

    def _describe(self) -> Description:
        notes = ["HR is the cause-specific hazard ratio."]
        return describe_cox("Cause-specific Cox regression", self._spec, self.estimates, self.model.ties, notes)

    def _by_cause(self) -> list[CoxPHResults]:
        return [self[cause] for cause in self.causes]
