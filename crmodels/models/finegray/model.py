"""Fine and Gray's model for the subdistribution hazard."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.formula.design import Design
from crmodels.formula.frame import as_frame
from crmodels.formula.matrix import as_formula
from crmodels.formula.sample import read_sample
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.covariance import CovarianceOptions
from crmodels.models.base.results import Results
from crmodels.models.base.specification import HazardModel, hazard_parts
from crmodels.models.finegray.weighting import describe_weighting, subdistribution_sets, warn_of_closing
from crmodels.models.hazard.model import MAXITER, TOL
from crmodels.models.hazard.plots import PlottedResults
from crmodels.numerics.arrays import Floats, Ints
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.sets import RiskSets


class FineGrayResults(PlottedResults):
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
    _ratio, _ratio_name = "SHR", "Subdistribution hazard ratio"
    _likelihood = "Log pseudo-likelihood"

    def _check_quantity(self, which: str) -> None:
        if which == "survival":
            raise InputError(
                "A Fine-Gray model describes one cause, so it has no event-free survival. Use cause_specific."
            )

    def _facts(self) -> list[tuple[str, str]]:
        return [("Ties", "Efron")] * (self.model.ties == "efron") + super()._facts()

    def _notes(self) -> list[str]:
        notes = ["SHR is the subdistribution hazard ratio, exp(coef); the interval is for it."]
        if self.model.n_events == sum(self.model.counts.n_events):
            notes.append(
                f"There are no competing events, so this is a Cox model with {self.model.ties.title()}'s ties."
            )
        else:
            notes.append(f"Weights after a competing event come from {self.model.weighting}.")
        if self.model.changing and self._competing:
            notes.append(f"After a competing event, {', '.join(self.model.changing)} keeps its last value.")
        if self.cov_type == "nonrobust":
            notes.append("The nonrobust covariance ignores the censoring weights; the default does not.")
        return notes + super()._notes()


@user_facing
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
    entry : (n,) array_like, optional
        The time of entry.
    strata, offset : (n,) array_like, optional
        To predict, new data then need a column "strata" or "offset".
    ties, cencode, cengroup, centime, weights, freq_weights, id, missing
        As in `finegray`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.FineGray(data.time, data[["age"]], data.cause).fit()
    >>> res = crm.FineGray.from_formula("Surv(time, cause) ~ age", data).fit()
    """

    censoring: Design | None
    weighting: str
    _results_class = FineGrayResults
    _function = "finegray"
    _carries = _clusters_strata = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        failcode: Any = 1,
        *,
        ties: str = "breslow",
        cencode: Any = CENCODE,
        cengroup: Any = None,
        centime: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        id: Any = None,
        missing: str = "drop",
    ) -> None:
        formula, data = as_formula(endog, exog, status, entry, strata, offset)
        rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "cengroup": cengroup, "centime": centime}
        self._read(formula, data, failcode, None, None, ties, True, cencode=cencode, missing=missing, **rows)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        failcode: Any = 1,
        *,
        ties: str = "breslow",
        tt: Any = None,
        cencode: Any = CENCODE,
        cengroup: Any = None,
        cenmodel: str | None = None,
        centime: Any = None,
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
        formula, data, failcode, ties, tt, cencode, cengroup, cenmodel, centime
            As in `finegray`.
        weights, freq_weights, id, subset, missing
            Likewise.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.

        Returns
        -------
        FineGray
        """
        model = object.__new__(cls)
        rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "groups": groups, "subset": subset}
        rows |= {"cencode": cencode, "cengroup": cengroup, "centime": centime, "missing": missing}
        model._read(formula, data, failcode, tt, cenmodel, ties, False, **rows)
        return model

    def _read(
        self, text: str, data: Any, failcode: Any, tt: Any, cenmodel: Any, ties: str, from_arrays: bool, **rows: Any
    ) -> None:
        check_choice("ties", ties, ["breslow", "efron"])
        if not isinstance(cenmodel, str | None):
            raise InputError("cenmodel must be the right side of a formula, such as 'age + C(site)'.")
        self._source = data = as_frame(data)
        formula = read_formula(text, data)
        others = (
            [] if cenmodel is None else [read_formula(f"{formula.left} ~ {cenmodel.strip().removeprefix('~')}", data)]
        )
        sample = read_sample([formula, *others], data, **rows)
        parts = hazard_parts(formula, sample, failcode, tt, from_arrays)
        weighting = describe_weighting(sample, others[0] if others else None)
        if not others and sample.cengroups is None and sample.centimes is None:
            warn_of_closing(sample, parts["design"], sample.outcome.failed(parts["failcodes"]))
        censoring = Design.learn(others[0], sample.table, np.empty(0)) if others else None
        self._set(**parts, censoring=censoring, weighting=weighting, ties=ties)

    def risk_sets(self, strata: Ints, resampled: Floats | None = None) -> RiskSets:
        """The weighted risk sets, with each row counted `resampled` times."""
        event = self.rows.outcome.failed(self.failcodes)
        return subdistribution_sets(self.rows, event, strata, self.censoring, self.ties, resampled)

    def partial_likelihood(self, resampled: Floats | None = None) -> PartialLikelihood:
        """The pseudo-likelihood, with each row counted `resampled` times."""
        covariates = self.covariates()
        sets = self.risk_sets(covariates.strata, resampled)
        return PartialLikelihood(sets, covariates, self.rows.turns(self.ties, resampled))


@user_facing
def finegray(
    formula: str,
    data: Any,
    failcode: Any = 1,
    *,
    ties: str = "breslow",
    cencode: Any = CENCODE,
    tt: Any = None,
    cengroup: Any = None,
    cenmodel: str | None = None,
    centime: Any = None,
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
        ``"Surv(time, cause) ~ terms"`` or ``"Surv(entry, exit, cause) ~ terms"``, in patsy's language with
        ``tt()``, ``strata()``, ``cluster()`` and ``offset()``. It is run as Python code.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool. The others compete.
    ties : {"breslow", "efron"}
        "breslow" gives the numbers of ``crr``, Stata and SAS, but is biased when times are coarse. "efron" is not: it
        takes tied events in turns and censors after the events at a time, as R's ``survival::finegray`` does.
    cencode : label or None
        The label that means censored; None if no one is.
    tt : callable or list, optional
        A vectorised ``f(x, t)`` for the terms ``tt(x)``, which are x × t without it; or one for each term.
    cengroup : str, Series or array_like, optional
        Groups that each have their own curves of censoring and entry.
    cenmodel : str, optional
        The right side of a Cox model for censoring, such as ``"age + C(site)"``.
    centime : str, Series or array_like, optional
        When each subject's follow-up would have ended, if that is known for everyone.
    weights, freq_weights : str, Series or array_like, optional
        Sampling or propensity weights; and the number of subjects that each row stands for.
    id : str, Series or array_like, optional
        The subject of each start-stop row.
    subset : str, Series or array_like, optional
        True for the rows to use.
    missing : {"drop", "raise"}
        What to do about rows that have a missing value in anything used.
    cov_type : {"robust", "nonrobust", "cluster", "bootstrap"}
        "robust" is Fine and Gray's sandwich, which allows for the estimated censoring curve.
    cov_kwds : dict, optional
        ``{"groups": ...}`` for clusters; ``{"use_correction": True}`` for Stata's factor n/(n − 1);
        ``n_boot``, ``seed`` and ``n_jobs`` for the bootstrap.
    start_params, maxiter, tol
        Control Newton's method; see `FineGray.fit`.

    Returns
    -------
    FineGrayResults

    Warns
    -----
    SeparationWarning, ConvergenceWarning
        If a coefficient is infinite, or the maximum was not reached.
    TiesWarning
        If times are so coarse that ``ties="efron"`` would give another answer.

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
        ties=ties,
        tt=tt,
        cencode=cencode,
        cengroup=cengroup,
        cenmodel=cenmodel,
        centime=centime,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        groups=CovarianceOptions.read(cov_type, cov_kwds).groups,
    )
    return model.fit(start_params, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
