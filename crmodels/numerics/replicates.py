"""Seeded replicates of a computation, in this process or in joblib's workers."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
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


def read_rng(rng: int | np.random.Generator | None) -> np.random.Generator:
    """The user's seed or generator, as a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a whole number from 0, or a numpy Generator; not {rng!r}.") from None


def replicate(function: Replicate, number: int, seed: int, n_jobs: int | None, what: str) -> Floats:
    """A row of results for each replicate, whose generator depends only on the seed and on its number."""
    seeds = np.random.SeedSequence(seed).spawn(number)
    rows, cautions = repeat(partial(_seeded, function), seeds, n_jobs, what, BATCH)
    warn_of_repeats(cautions, lambda numbers: f"In {len(numbers):,} of {counted(number, what)}")
    return np.array(rows, dtype=float)


def repeat(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None, what: str, batch: int = 1
) -> tuple[Sequence[Result], Sequence[list[Caution]]]:
    """The result of each task, and its warnings for `warn_of_repeats`. A worker takes a `batch` of them at a time."""
    check_jobs(n_jobs)
    batches = [tasks[start : start + batch] for start in range(0, len(tasks), batch)]
    outcomes = itertools.chain.from_iterable(_in_workers(partial(_run, function), batches, n_jobs))
    results, cautions = zip(*progress.track(outcomes, what, len(tasks)), strict=True)
    return results, cautions


def _seeded(function: Replicate, seed: np.random.SeedSequence) -> ArrayLike:
    return function(np.random.default_rng(seed))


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


def _run(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[tuple[Result, list[Caution]]]:
    """Each task's result and warnings, which a worker has no way to show."""
    outcomes = []
    with contextlib.nullcontext() if progress.inside.get() else progress.calling(None):
        for task in tasks:
            with holding() as cautions:
                outcomes.append((function(task), cautions))
    return outcomes
