"""The bootstrap of subjects or clusters."""

import itertools
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from crmodels.core.arrays import Floats
from crmodels.core.newton import maximize
from crmodels.exceptions import InputError, warn
from crmodels.progress import track
from crmodels.regression.covariance import CovarianceOptions

BATCH = 10  # replicates in a task, which has to carry the data to its worker


def bootstrap(model: Any, params: Floats, maxiter: int, tol: float, options: CovarianceOptions) -> Floats:
    """The coefficients of each replicate, or NaN. A replicate's sample depends only on the seed and its number."""
    seeds = np.random.SeedSequence(options.seed).spawn(options.n_boot)
    tasks = [(model, params, maxiter, tol, seeds[k : k + BATCH]) for k in range(0, len(seeds), BATCH)]
    if find_spec("joblib"):
        import joblib

        # With no n_jobs of ours, the user's joblib.parallel_config decides, and may name a Dask cluster.
        run = joblib.Parallel(options.n_jobs, return_as="generator")
        batches: Iterable[Floats] = run(joblib.delayed(_replicate)(*task) for task in tasks)
    elif options.n_jobs in (None, 1):
        batches = (_replicate(*task) for task in tasks)
    else:
        raise InputError("n_jobs needs joblib: pip install 'crmodels[bootstrap]'.")
    replicates = np.array(list(track(itertools.chain.from_iterable(batches), "bootstrap sample", options.n_boot)))
    if n_failed := np.isnan(replicates).any(axis=1).sum():
        warn(
            f"{n_failed:,} of {options.n_boot:,} bootstrap samples had no finite estimate and are left out, so the "
            "standard errors are too small. Some level or stratum has very few events."
        )
    return replicates


def _replicate(model: Any, params: Floats, maxiter: int, tol: float, seeds: list[np.random.SeedSequence]) -> Floats:
    """Resampling changes only the case weights, so the design, with its knots and levels, stays that of the fit."""
    units, replicates = model.rows.units(), np.full((len(seeds), params.size), np.nan)
    for replicate, seed in zip(replicates, seeds, strict=True):
        drawn = np.random.default_rng(seed).multinomial(units.size, units.copies / units.size) / units.copies
        try:
            likelihood = model.likelihood(drawn if units.index is None else drawn[units.index])
            maximum = maximize(likelihood, model.exog_names, likelihood.n_events, params, maxiter, tol)
        except InputError:  # no event, or no one at some level
            continue
        if maximum.converged:
            replicate[:] = maximum.params
    return replicates
