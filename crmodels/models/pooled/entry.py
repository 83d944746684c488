"""The entry to multiple imputation: `pool`."""

import copy
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, check_number, user_facing, warn
from crmodels.models.base.covariance import chosen_names
from crmodels.models.base.results import RegressionResults
from crmodels.models.hazard.results import HazardResults
from crmodels.models.pooled.agreement import check_agreement
from crmodels.models.pooled.imputations import Imputations
from crmodels.models.pooled.results import PooledResults

MAX_FITS = 1000
TAKES = "pool takes a list of fits, one for each imputed data set"


@user_facing
def pool(
    fits: Iterable[RegressionResults] | Mapping[Any, RegressionResults], *, df_complete: float | None = None
) -> PooledResults:
    """Pool the fits of one model to several imputed data sets, by Rubin's rules.

    See "Multiple imputation" in docs/methods.md.

    Parameters
    ----------
    fits : iterable
        Results of `finegray`, `coxph`, `cause_specific`, `parametric` or `pseudo_regression`. They must have the same
        subjects, times, terms, levels and knots. Covariates, weights and causes may have been imputed.
    df_complete : float, optional
        The degrees of freedom if nothing were missing. By default, the events of the cause less its coefficients, but
        fewer than any clusters. ``np.inf`` gives Rubin's degrees of freedom for large samples.

    Returns
    -------
    PooledResults

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> draws = [data.hgb.dropna().sample(len(data), replace=True, random_state=seed) for seed in range(5)]
    >>> imputed = [data.fillna({"hgb": draw.reset_index(drop=True)}) for draw in draws]  # see the guide for better
    >>> pooled = crm.pool(crm.finegray("Surv(time, cause) ~ age + hgb", each) for each in imputed)
    >>> table = pooled.summary_frame()
    """
    if df_complete is not None and not (isinstance(df_complete, float) and df_complete == np.inf):
        df_complete = check_number("df_complete", df_complete, above=0)
    listed = _read_fits(fits)
    check_agreement(listed)
    for number, fit in enumerate(listed, 1):
        _check_estimates(number, fit)
    _warn_if_identical(listed)
    copies = [copy.copy(fit) for fit in listed]  # so that remove_data on either leaves the other alone
    return PooledResults(Imputations(copies, df_complete))


def _read_fits(fits: object) -> list[RegressionResults]:
    if isinstance(fits, Mapping):
        fits = fits.values()
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise InputError(f"{TAKES}; not one {type(fits).__name__}.")
    listed = []
    for number, fit in enumerate(itertools.islice(fits, MAX_FITS + 1), 1):  # an imputer's samples never end
        if isinstance(fit, PooledResults):
            raise InputError(f"Fit {number} is pooled already. Pool all the imputations at once: a.fits + b.fits.")
        if not isinstance(fit, RegressionResults):
            raise InputError(
                f"{TAKES}, from finegray, coxph, cause_specific, parametric or pseudo_regression, since Rubin's rules "
                f"need coefficients with their covariance. Number {number} is {type(fit).__name__}."
            )
        listed.append(fit)
    if not 2 <= len(listed) <= MAX_FITS:
        found = len(listed) if len(listed) < 2 else "more"
        raise InputError(f"{TAKES}: at least 2, and at most {MAX_FITS:,}; not {found}. 20 to 100 are usual.")
    return listed


def _check_estimates(number: int, fit: RegressionResults) -> None:
    """To leave out the imputations that fail would bias the rest, so one of them stops all."""
    estimates, names = fit.estimates, fit.model.spec.names
    if estimates.infinite.any():
        firth = " Or fit them all with firth=True." if isinstance(fit, HazardResults) else ""
        raise InputError(
            f"Fit {number} has no finite estimate for {chosen_names(names, estimates.infinite)}, so there is no mean. "
            f"Merge levels or remove the term, in every imputation.{firth}"
        )
    if not estimates.converged:
        raise InputError(f"Fit {number} has not converged. Raise maxiter, or look for extreme imputed values.")
    if (unknown := ~np.isfinite(estimates.covariance.se)).any():
        raise InputError(
            f"Fit {number} has no variance for {chosen_names(names, unknown)}, so there is none to pool. "
            "Merge levels or remove the term, in every imputation."
        )


def _warn_if_identical(fits: list[RegressionResults]) -> None:
    distinct = {fit.estimates.params.tobytes() for fit in fits}
    if len(distinct) == 1 and fits[0].df_model:
        warn(
            f"All {len(fits)} fits have the same estimates, so pooling adds nothing for what is missing. Either the "
            "model uses nothing that was imputed, or each fit got the same table. MICEData changes its one table in "
            "place: keep imputer.data.copy()."
        )
