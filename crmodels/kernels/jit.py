"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from crmodels import progress

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Tells the line of progress of each compilation. To read a kernel from the cache is none."""

    def on_start(self, event: event.Event) -> None:
        progress.compiling(starts=True)

    def on_end(self, event: event.Event) -> None:
        progress.compiling(starts=False)


event.register("numba:compile", _Announcer())


def kernel(function: Function, **options: object) -> Function:
    """Compile on first use, and cache on disk where there is a place to write.

    Kernels are never ``parallel=True``, which breaks forked workers and concurrent threads.
    A kernel calls only kernels of its own file, since numba's cache misses edits to other files.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install nor the home directory is writable
        return numba.njit(function, **options)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder for vector instructions. Infinities and NaN keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inline_kernel(function: Function) -> Function:
    """A kernel that is compiled into its caller, for work so short that a call would be a good part of it."""
    return kernel(function, forceinline=True)


def inline_vector_kernel(function: Function) -> Function:
    """Both an `inline_kernel` and a `vector_kernel`."""
    return kernel(function, forceinline=True, fastmath={"reassoc", "contract"})
