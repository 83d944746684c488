"""Seeded replicates of a computation, in this process or in joblib's workers."""

import itertools
from collections.abc import Callable
from importlib.util import find_spec
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from crmodels.exceptions import InputError
from crmodels.numerics.arrays import Floats
from crmodels.progress import track

BATCH = 10  # replicates in a task, which has to carry its data to the worker

Replicate = Callable[[np.random.Generator], ArrayLike]


def check_jobs(n_jobs: object) -> None:
    """Refuse what joblib would not understand."""
    if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
        raise InputError("n_jobs must be a number of processes, or -1 for one on each core.")


def replicate(function: Replicate, number: int, seed: int, n_jobs: int | None, what: str) -> Floats:
    """A row of results for each replicate, whose generator depends only on the seed and on its number."""
    check_jobs(n_jobs)
    seeds = np.random.SeedSequence(seed).spawn(number)
    batches = [seeds[start : start + BATCH] for start in range(0, number, BATCH)]
    if find_spec("joblib"):
        import joblib

        # With no n_jobs of ours, the user's joblib.parallel_config decides, and may name a Dask cluster.
        parallel = joblib.Parallel(n_jobs, return_as="generator")
        rows_by_batch = parallel(joblib.delayed(_run)(function, batch) for batch in batches)
    elif n_jobs in (None, 1):
        rows_by_batch = (_run(function, batch) for batch in batches)
    else:
        raise InputError("n_jobs needs joblib: pip install joblib")
    rows = itertools.chain.from_iterable(rows_by_batch)
    return np.array(list(track(rows, what, number)), dtype=float)


def _run(function: Replicate, seeds: list[np.random.SeedSequence]) -> list[ArrayLike]:
    return [function(np.random.default_rng(seed)) for seed in seeds]
