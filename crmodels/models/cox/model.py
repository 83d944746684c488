"""Cox's model for one cause-specific hazard, or for ordinary survival data."""

from collections.abc import Mapping
from typing import Any, Self

from crmodels.exceptions import check_choice, user_facing
from crmodels.formula.frame import as_frame
from crmodels.formula.matrix import as_formula
from crmodels.formula.sample import read_sample
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.covariance import CovarianceOptions
from crmodels.models.base.results import Results
from crmodels.models.base.specification import HazardModel, hazard_parts
from crmodels.models.cox.results import CoxModel, CoxResults
from crmodels.models.hazard.model import MAXITER, TOL
from crmodels.numerics.arrays import Floats
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.sets import RiskSets


class CoxPHResults(CoxResults):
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

    _title = "Cox proportional hazards regression"

    @property
    def concordance(self) -> float:
        """The share of comparable pairs in which the subject with the higher hazard has the event first."""
        return self.estimates.by_hazard[0]["concordance"]

    @property
    def concordance_se(self) -> float:
        """The standard error of `concordance`."""
        return self.estimates.by_hazard[0]["concordance_se"]

    def _notes(self) -> list[str]:
        note = "HR is the cause-specific hazard ratio: competing events end follow-up."
        notes = [note] * self._competing
        if self.model.recurrent and self.cov_type == "nonrobust":
            notes.append("Events recur, and the nonrobust covariance takes those of a subject as independent.")
        elif self.model.recurrent:
            notes.append("Events recur, and the covariance allows for dependence between those of a subject.")
        return notes + super()._notes()


@user_facing
class CoxPH(CoxModel, HazardModel):
    """Cox's proportional hazards model.

    `coxph` builds and fits it in one call, and describes the remaining arguments.

    Parameters
    ----------
    endog : (n,) array_like
        The time of the event or of censoring.
    exog : (n, p) array_like
        The covariates, without a constant.
    status : (n,) array_like
        The cause, or `cencode`.
    failcode : label or list
        The cause of interest, or causes to pool.
    entry : (n,) array_like, optional
        The time of entry.
    strata, offset : (n,) array_like, optional
        To predict, new data then need a column "strata" or "offset".
    ties, cencode, weights, freq_weights, id, missing
        As in `coxph`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.CoxPH(data.time, data[["age"]], data.cause).fit()
    """

    _results_class = CoxPHResults
    _function = "coxph"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        failcode: Any = 1,
        *,
        ties: str = "efron",
        cencode: Any = CENCODE,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        id: Any = None,
        missing: str = "drop",
    ) -> None:
        formula, data = as_formula(endog, exog, status, entry, strata, offset)
        rows = {"cencode": cencode, "weights": weights, "freq_weights": freq_weights, "id": id, "missing": missing}
        self._read(formula, data, failcode, None, ties, True, **rows)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        failcode: Any = 1,
        *,
        ties: str = "efron",
        tt: Any = None,
        cencode: Any = CENCODE,
        weights: Any = None,
        freq_weights: Any = None,
        id: Any = None,
        subset: Any = None,
        missing: str = "drop",
        groups: Any = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, failcode, ties, tt, cencode, weights, freq_weights, id, subset, missing
            As in `coxph`.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.

        Returns
        -------
        CoxPH
        """
        model = object.__new__(cls)
        rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "groups": groups, "subset": subset}
        model._read(formula, data, failcode, tt, ties, False, cencode=cencode, missing=missing, **rows)
        return model

    def _read(self, text: str, data: Any, failcode: Any, tt: Any, ties: str, from_arrays: bool, **rows: Any) -> None:
        check_choice("ties", ties, ["efron", "breslow"])
        self._source = data = as_frame(data)
        formula = read_formula(text, data)
        sample = read_sample([formula], data, **rows)
        parts = hazard_parts(formula, sample, failcode, tt, from_arrays)
        self._set(**parts, ties=ties, recurrent=sample.is_recurrent(parts["failcodes"]))

    def partial_likelihood(self, resampled: Floats | None = None) -> PartialLikelihood:
        """The partial likelihood, with each row counted `resampled` times."""
        sample, covariates = self.rows, self.covariates()
        event = sample.outcome.failed(self.failcodes)
        sets = RiskSets(sample.outcome, event, covariates.strata, sample.resampled(resampled))
        return PartialLikelihood(sets, covariates, sample.turns(self.ties, resampled))


@user_facing
def coxph(
    formula: str,
    data: Any,
    failcode: Any = 1,
    *,
    ties: str = "efron",
    cencode: Any = CENCODE,
    tt: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Results:
    """Fit Cox's regression for one cause-specific hazard, or for ordinary survival data.

    The hazard is λ₀(t) exp(x(t)'β), and other causes end follow-up. Conventions follow R's ``survival::coxph``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"`` or ``"Surv(start, stop, cause) ~ terms"``, in patsy's language with ``tt()``,
        ``strata()``, ``cluster()`` and ``offset()``. It is run as Python code.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool.
    ties : {"efron", "breslow"}
        The approximation for tied events. SAS and Stata default to Breslow's.
    cencode, tt, weights, freq_weights, id, subset, missing
        As in `finegray`.
    cov_type : {"nonrobust", "robust", "cluster", "bootstrap"}, optional
        By default the inverse information; with sampling weights, clusters or recurrent events, the sandwich.
    cov_kwds, start_params, maxiter, tol
        See `CoxPH.fit`.

    Returns
    -------
    CoxPHResults

    Warns
    -----
    SeparationWarning, ConvergenceWarning
        If a coefficient is infinite, or the maximum was not reached.

    Examples
    --------
    >>> res = crm.coxph("Surv(time, cause) ~ age + strata(sex)", crm.datasets.load("mgus2"), failcode=2)
    """
    rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "subset": subset, "missing": missing}
    groups = CovarianceOptions.read(cov_type, cov_kwds).groups
    model = CoxPH.from_formula(formula, data, failcode, ties=ties, tt=tt, cencode=cencode, groups=groups, **rows)
    return model.fit(start_params, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
