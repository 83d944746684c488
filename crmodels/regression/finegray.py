"""Fine and Gray's model for the subdistribution hazard."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from crmodels.core.likelihood import PartialLikelihood
from crmodels.core.risksets import RiskSets
from crmodels.exceptions import InputError, check_choice
from crmodels.formula.surv import CENCODE
from crmodels.regression.arrays import as_formula
from crmodels.regression.base import MAXITER, TOL, read_cov_kwds
from crmodels.regression.hazard import HazardModel
from crmodels.results.hazard import HazardResults
from crmodels.results.regression import Results


class FineGrayResults(HazardResults):
    """A fitted Fine-Gray model. exp(`params`) are subdistribution hazard ratios.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Coefficients, standard errors, z statistics and two-sided p-values.
    llf, llnull : float
        The log pseudo-likelihood at the estimate and at zero. Twice their difference is not χ².
    nobs, n_events : int
        Subjects, and events of the cause of interest.
    converged : bool
        Whether the fit reached a maximum.
    """

    _title = "Fine-Gray subdistribution hazards regression"
    _ratio = "SHR"
    _likelihood = "Log pseudo-likelihood"

    def predict(
        self, exog: Any = None, times: Any = None, which: str = "cif", *, extend: bool = False
    ) -> pd.DataFrame | pd.Series:
        """Predict the cumulative incidence of the cause of interest.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            By default, every event time.
        which : {"cif", "cumhaz", "linear"}
            The cumulative incidence 1 − exp(−Λ), the cumulative subdistribution hazard Λ, or the linear
            predictor (not centred, offset included).
        extend : bool
            Carry the last value beyond the end of follow-up, in place of NaN.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value. The linear predictor
            is a Series when there are neither `times` nor ``tt()`` terms.
        """
        check_choice("which", which, ["cif", "cumhaz", "linear"])
        if which == "linear":
            return self._predict_linear(exog, times)
        cumhaz = self._predict_cumhaz(exog, times, extend)
        return cumhaz if which == "cumhaz" else -np.expm1(-cumhaz)

    def _notes(self) -> list[str]:
        notes = ["SHR is the subdistribution hazard ratio, exp(coef); the interval is for it."]
        if self.model.n_events == sum(self.model.counts.n_events):
            notes.append("There are no competing events, so this is a Cox model with Breslow's ties.")
        if self.cov_type == "nonrobust":
            notes.append("The nonrobust covariance ignores the censoring weights; the default does not.")
        return notes + super()._notes()


class FineGray(HazardModel):
    """Fine and Gray's proportional model for the subdistribution hazard.

    `finegray` builds and fits it in one call, and describes the remaining arguments.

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
    strata, offset : (n,) array_like, optional
        To predict, new data then need a column "strata" or "offset".
    cencode, cengroup, weights, freq_weights, missing
        As in `finegray`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.FineGray(data.time, data[["age"]], data.cause).fit()
    >>> res = crm.FineGray.from_formula("Surv(time, cause) ~ age", data).fit()
    """

    _results_class = FineGrayResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        failcode: Any = 1,
        *,
        cencode: Any = CENCODE,
        cengroup: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        formula, data = as_formula(endog, exog, status, None, strata, offset)
        options = {"cencode": cencode, "cengroup": cengroup, "weights": weights, "freq_weights": freq_weights}
        self._read(formula, data, failcode, None, from_arrays=True, missing=missing, **options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        failcode: Any = 1,
        *,
        tt: Any = None,
        cencode: Any = CENCODE,
        cengroup: Any = None,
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
        formula, data, failcode, tt, cencode, cengroup, weights, freq_weights, id, subset, missing
            As in `finegray`.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.

        Returns
        -------
        FineGray
        """
        model = object.__new__(cls)
        rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "groups": groups, "cengroup": cengroup}
        model._read(formula, data, failcode, tt, cencode=cencode, subset=subset, missing=missing, **rows)
        if model.rows.outcome.entry is not None:
            raise InputError(
                "finegray takes Surv(time, cause) only: its censoring weights do not allow for delayed entry "
                "or start-stop rows."
            )
        return model

    def _likelihood(self) -> PartialLikelihood:
        sample, covariates = self.rows, self.covariates()
        cengroups = np.zeros(len(sample.table), dtype=np.intp) if sample.cengroups is None else sample.cengroups
        event = sample.outcome.failed(self.failcodes)
        return PartialLikelihood(
            RiskSets(sample.outcome, event, covariates.strata, sample.case_weights, cengroups), covariates
        )


def finegray(
    formula: str,
    data: Any,
    failcode: Any = 1,
    *,
    cencode: Any = CENCODE,
    tt: Any = None,
    cengroup: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str = "robust",
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Results:
    """Fit Fine and Gray's regression for the cumulative incidence of one cause.

    The model is F(t | x) = 1 − exp(−∫ exp(x(s)'β) dΛ₀(s)). Conventions follow R's ``cmprsk::crr``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"``, in patsy's language with ``tt()``, ``strata()``, ``cluster()`` and
        ``offset()``. It is run as Python code.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool. The others compete.
    cencode : label or None
        The label that means censored; None if no one is.
    tt : callable or list, optional
        A vectorised ``f(x, t)`` for the terms ``tt(x)``, which are x × t without it; or one for each term.
    cengroup : str, Series or array_like, optional
        Groups that each have their own censoring curve.
    weights, freq_weights : str, Series or array_like, optional
        Sampling or propensity weights; and the number of subjects that each row stands for.
    id : str, Series or array_like, optional
        Each row's subject, checked to be unique.
    subset : str, Series or array_like, optional
        True for the rows to use.
    missing : {"drop", "raise"}
        What to do about rows that have a missing value in anything used.
    cov_type : {"robust", "nonrobust", "cluster"}
        "robust" is Fine and Gray's sandwich, which allows for the estimated censoring curve.
    cov_kwds : dict, optional
        ``{"groups": ...}`` for clusters; ``{"use_correction": True}`` for Stata's factor n/(n − 1).
    start_params, maxiter, tol
        Control Newton's method; see `FineGray.fit`.

    Returns
    -------
    FineGrayResults

    Warns
    -----
    SeparationWarning, ConvergenceWarning
        If a coefficient is infinite, or the maximum was not reached.

    References
    ----------
    Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496-509.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.finegray("Surv(time, cause) ~ age + C(sex)", data, failcode=1)
    >>> risk = res.predict({"age": [60, 80], "sex": "F"}, times=[60, 120])
    """
    model = FineGray.from_formula(
        formula,
        data,
        failcode,
        tt=tt,
        cencode=cencode,
        cengroup=cengroup,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        groups=read_cov_kwds(cov_kwds)[0],
    )
    return model.fit(start_params, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
