"""Work shared between threads. The pieces never depend on the number of threads, so neither do the results."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
import numpy as np

from crmodels.progress import tick

Item = TypeVar("Item")
Result = TypeVar("Result")

MIN_SIZE = 100_000  # numbers in a piece of work that repays a thread
_worker = threading.local()


def each(function: Callable[[Item], Result], items: Iterable[Item], size: int) -> list[Result]:
    """`function` of each item, where one call handles about `size` numbers.

    The threads last only for the call, so none is alive when the user forks.
    """
    if (n_threads := _available(size)) < 2 or len(items := list(items)) < 2:
        return [function(item) for item in items]
    waiting, errors = deque(enumerate(items)), np.geterr()
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        _worker.busy = True
        try:
            with np.errstate(**errors):
                while own := _next(waiting):
                    results[own[0]] = function(own[1])
                    tick()
        finally:
            _worker.busy = False
            waiting.clear()  # after an error or Ctrl-C the others stop too

    with ThreadPoolExecutor(n_threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(min(n_threads, len(waiting)) - 1)]
        work()
    for helper in helpers:
        helper.result()
    return results


def run(function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], size: int) -> list[Result]:
    """`each` for a function of several arguments."""
    return each(lambda own: function(*own), arguments, size)


def stream(function: Callable[[Item], Result], items: Iterable[Item], size: int) -> Iterator[Result]:
    """`each` for results that are too large to hold together."""
    items = iter(items)
    while batch := list(itertools.islice(items, _available(size))):
        yield from each(function, batch, size)


def _available(size: int) -> int:
    """Numba's setting heeds the processor affinity, and joblib lowers it in its workers."""
    return 1 if size < MIN_SIZE or getattr(_worker, "busy", False) else numba.config.NUMBA_NUM_THREADS


def _next(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
