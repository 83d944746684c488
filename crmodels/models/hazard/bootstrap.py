"""The bootstrap of subjects or clusters."""

from functools import partial
from typing import Protocol

import numpy as np

from crmodels.exceptions import InputError, warn
from crmodels.models.base.convergence import Iteration
from crmodels.models.base.covariance import CovarianceOptions
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Floats
from crmodels.numerics.replicates import replicate
from crmodels.risksets.likelihood import JointLikelihood


class Resamplable(Protocol):
    """A model whose rows can be counted any number of times."""

    spec: Specification

    def likelihood(self, resampled: Floats | None = None) -> JointLikelihood:
        """The likelihood, with each row counted `resampled` times."""


def bootstrap(model: Resamplable, params: Floats, iteration: Iteration, options: CovarianceOptions) -> Floats:
    """The coefficients of each replicate, or NaN. Each fit starts from `params`."""
    refit = partial(_refit, model, params, iteration)
    replicates = replicate(refit, options.n_boot, options.seed, options.n_jobs, "bootstrap sample")
    n_failed = np.isnan(replicates).any(axis=1).sum()
    if n_failed:
        warn(
            f"{n_failed:,} of {options.n_boot:,} bootstrap samples had no finite estimate and are left out, so the "
            "standard errors are too small. Some level or stratum has very few events: "
            "merge it with another."
        )
    return replicates


def replicate_covariance(replicates: Floats) -> Floats:
    """The covariance of the replicates that have an estimate."""
    size = replicates.shape[1]
    finite = replicates[np.isfinite(replicates).all(axis=1)]
    if len(finite) < 2 or not size:
        return np.full((size, size), np.nan)
    return np.cov(finite.T).reshape(size, size)


def _refit(model: Resamplable, params: Floats, iteration: Iteration, rng: np.random.Generator) -> Floats:
    """Resampling changes only the case weights, so the design, with its knots and levels, stays that of the fit."""
    try:
        likelihood = model.likelihood(model.spec.rows.units().draw(rng))
        maximum = iteration.maximize(likelihood, model.spec.names, likelihood.n_events, params)
    except InputError:  # no event, or no one at some level
        return params * np.nan
    return maximum.params if maximum.converged else params * np.nan
