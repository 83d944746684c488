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
    n_threads = _available_threads(size)
    if n_threads > 1:
        items = list(items)
        if len(items) > 1:
            return _in_threads(function, items, n_threads)
    return [function(item) for item in items]


def _in_threads(function: Callable[[Item], Result], items: list[Item], n_threads: int) -> list[Result]:
    """The calling thread and its helpers take items from one queue until it is empty."""
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    error_handling = np.geterr()  # a new thread would start with numpy's defaults

    def work() -> None:
        _worker.busy = True
        try:
            with np.errstate(**error_handling):
                for position, item in _drain(waiting):
                    results[position] = function(item)
                    tick()
        finally:
            _worker.busy = False
            waiting.clear()  # after an error or Ctrl-C the others stop too

    n_helpers = min(n_threads, len(items)) - 1
    with ThreadPoolExecutor(n_helpers) as pool:
        helpers = [pool.submit(work) for _ in range(n_helpers)]
        work()
    for helper in helpers:
        helper.result()  # raises the helper's error, if it had one
    return [results[position] for position in range(len(items))]


def run(function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], size: int) -> list[Result]:
    """`each` for a function of several arguments."""
    if size < MIN_SIZE:
        return list(itertools.starmap(function, arguments))
    return each(lambda call: function(*call), arguments, size)


def stream(function: Callable[[Item], Result], items: Iterable[Item], size: int) -> Iterator[Result]:
    """`each` for results that are too large to hold together."""
    items = iter(items)
    while batch := list(itertools.islice(items, _available_threads(size))):
        yield from each(function, batch, size)


def _available_threads(size: int) -> int:
    """Numba's setting heeds the processor affinity, and joblib lowers it in its workers."""
    if size < MIN_SIZE or getattr(_worker, "busy", False):  # a worker starts no threads of its own
        return 1
    return numba.config.NUMBA_NUM_THREADS


def _drain(waiting: deque[Item]) -> Iterator[Item]:
    """Take items until none is left. To test for one first would race with the other threads."""
    while True:
        try:
            item = waiting.popleft()
        except IndexError:
            return
        yield item
