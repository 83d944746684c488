"""Seeded replicates of a computation, in this process or in joblib's workers."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crmodels import progress
from crmodels.exceptions import Caution, InputError, counted, holding, warn_of_repeats
from crmodels.numerics.arrays import Floats

BATCH = 10  # replicates in a task, which has to carry its data to the worker
ROUND = 4  # tasks for each worker

Task = TypeVar("Task")
Result = TypeVar("Result")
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
    outcomes = itertools.chain.from_iterable(_in_workers(partial(_run, function), batches, n_jobs))
    rows, cautions = zip(*progress.track(outcomes, what, number), strict=True)
    warn_of_repeats(cautions, lambda numbers: f"In {len(numbers):,} of {counted(number, what)}")
    return np.array(rows, dtype=float)


def _in_workers(function: Callable[[Task], Result], tasks: list[Task], n_jobs: int | None) -> Iterator[Result]:
    """The results in order, as they come."""
    if not find_spec("joblib"):
        if n_jobs not in (None, 1):
            raise InputError("n_jobs needs joblib: pip install joblib")
        yield from map(function, tasks)
        return

    import joblib

    # With no n_jobs of ours, the user's joblib.parallel_config decides, and may name a Dask cluster.
    calls = map(joblib.delayed(function), tasks)
    backend, _ = joblib.parallel.get_active_backend()
    if backend.supports_return_generator:
        yield from joblib.Parallel(n_jobs, return_as="generator")(calls)
        return
    with joblib.Parallel(n_jobs) as parallel:  # which answers only at the end of a round
        while some := list(itertools.islice(calls, ROUND * joblib.effective_n_jobs(n_jobs))):
            yield from parallel(some)


def _run(function: Replicate, seeds: list[np.random.SeedSequence]) -> list[tuple[ArrayLike, list[Caution]]]:
    """Each replicate's result and warnings, which a worker has no way to show."""
    outcomes = []
    with contextlib.nullcontext() if progress.inside.get() else progress.calling(None):
        for seed in seeds:
            with holding() as cautions:
                outcomes.append((function(np.random.default_rng(seed)), cautions))
    return outcomes
