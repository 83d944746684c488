"""The bootstrap of subjects or clusters."""

from functools import partial
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, warn
from crmodels.models.base.covariance import CovarianceOptions
from crmodels.numerics.arrays import Floats
from crmodels.numerics.newton import maximize
from crmodels.numerics.replicates import replicate


def bootstrap(model: Any, params: Floats, maxiter: int, tol: float, options: CovarianceOptions) -> Floats:
    """The coefficients of each replicate, or NaN."""
    refit = partial(_refit, model, params, maxiter, tol)
    replicates = replicate(refit, options.n_boot, options.seed, options.n_jobs, "bootstrap sample")
    if n_failed := np.isnan(replicates).any(axis=1).sum():
        warn(
            f"{n_failed:,} of {options.n_boot:,} bootstrap samples had no finite estimate and are left out, so the "
            "standard errors are too small. Some level or stratum has very few events."
        )
    return replicates


def _refit(model: Any, params: Floats, maxiter: int, tol: float, rng: np.random.Generator) -> Floats:
    """Resampling changes only the case weights, so the design, with its knots and levels, stays that of the fit."""
    units = model.rows.units()
    drawn = rng.multinomial(units.size, units.copies / units.size) / units.copies
    try:
        likelihood = model.likelihood(drawn if units.index is None else drawn[units.index])
        maximum = maximize(likelihood, model.exog_names, likelihood.n_events, params, maxiter, tol)
    except InputError:  # no event, or no one at some level
        return params * np.nan
    return maximum.params if maximum.converged else params * np.nan
