"""The entry to parametric hazards: `parametric`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow, Times
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.causes import Causes, Formulas, by_cause, read_causes
from crmodels.models.base.convergence import MAXITER, TOL
from crmodels.models.base.covariance import CovKeywords, take_groups
from crmodels.models.parametric.model import Parametric, ParametricSettings
from crmodels.models.parametric.results import ParametricResults
from crmodels.numerics.arrays import Floats, check_size, check_square
from crmodels.report.arguments import check_count, read_times

DISTRIBUTIONS = ["weibull", "exponential", "gompertz", "piecewise"]
Breaks = Times | Mapping[Label, Times]


@user_facing
def parametric(
    formula: Formulas,
    data: Data,
    dist: str | Mapping[Label, str] = "weibull",
    *,
    breaks: Breaks | None = None,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    cov_type: str | None = None,
    cov_kwds: CovKeywords | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    eval_env: Environment = None,
) -> ParametricResults:
    """Fit a parametric proportional hazards model to every cause, by maximum likelihood.

    Parameters
    ----------
    formula : str or dict
        As in `cause_specific`, with ``cluster()`` and ``offset()`` but not ``tt()`` or ``strata()``.
    data : DataFrame or dict
        The columns that the formulas name. They are never changed.
    dist : {"weibull", "exponential", "gompertz", "piecewise"} or dict
        The baseline, or one for each cause. With λ = exp(Intercept), the hazards are λ k t^(k − 1) for the shape k;
        λ; λ exp(slope × t); and a λ for each interval.
    breaks : list or dict, optional
        Where a piecewise hazard changes; or a list for each cause that has one.
    cencode, weights, freq_weights, id, subset, missing, cov_kwds, maxiter, tol
        As in `coxph`.
    cov_type : {"nonrobust", "robust", "cluster"}, optional
        By default the inverse information; with sampling weights or clusters, the sandwich.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    ParametricResults

    Examples
    --------
    >>> res = crm.parametric("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"), dist="weibull")
    >>> risk = res.get_prediction({"age": 60, "sex": "F"}, times=[120, 600], failcode=1)
    """
    source = Source(data, eval_env)
    groups, cov_kwds = take_groups(cov_type, cov_kwds)
    rows = RowOptions(
        cencode=cencode,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        groups=groups,
    )
    causes = read_causes(formula, source, rows, None)
    if any(design.times or design.strata.variables for design in causes.designs):
        raise InputError(
            "A parametric model takes neither tt() nor strata(). For those use cause_specific; or enter the strata as "
            "a factor, and split the rows at the times when an effect changes."
        )
    model = Parametric.of(causes, _read_settings(causes, dist, breaks), source)
    return model.fit(maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)


def _read_settings(causes: Causes, dist: str | Mapping[Label, str], breaks: Breaks | None) -> ParametricSettings:
    sample = causes.sample
    check_square(sum(len(design.columns) for design in causes.designs))
    dists: list[str] = by_cause(dist, causes.labels, sample.counts.causes, "dist")
    for name in dists:
        check_choice("dist", name, DISTRIBUTIONS)
    stepped = [cause for cause, name in zip(causes.labels, dists, strict=True) if name == "piecewise"]
    if (breaks is None) == bool(stepped):
        raise InputError("breaks= goes with dist='piecewise', which needs it: the times at which the hazard changes.")
    given = dict(zip(stepped, by_cause(breaks, stepped, sample.counts.causes, "list of breaks"), strict=True))
    cuts = [_read_breaks(given.get(cause, [])) for cause in causes.labels]
    check_size(len(sample.table), sum(4 * times.size for times in cuts), "The times at risk", "Use fewer breaks.")
    return ParametricSettings(dists, cuts, end=float(sample.outcome.grid[-1]))


def _read_breaks(breaks: Any) -> Floats:
    """The ends of time, 0 and infinity, may be given but are no breaks."""
    check_count(breaks, "breaks")
    finite = [time for time in np.ravel(breaks) if time != np.inf]
    return np.setdiff1d(read_times(finite, "breaks"), [0.0])
