"""Runs of time on which given functions are polynomials, to round-off.

See "Effects that change with time" in docs/methods.md.
"""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from crmodels.numerics.arrays import Bools, Floats, Ints, chunks, product

MAX_DEGREE = 24  # high enough that one segment spans both powers of t and log t over a wide range
MAX_JUMPS = 32  # of a step function
ERROR = 1e-13  # of a polynomial, relative to the function's largest value
SAMPLE = 100  # times on which a polynomial is fitted; it is then checked on all


@dataclass(frozen=True)
class Segment:
    """Some times, at which the functions are Σ_m coefficients[m] × T_m(clock) to within `error`.

    The T_m are Chebyshev's polynomials, and |clock| ≤ 1.
    """

    times: Ints
    clock: Floats
    coefficients: Floats
    error: Floats

    def combined(self, matrix: Floats) -> "Segment":
        """The segment of ``functions @ matrix``."""
        return replace(self, coefficients=self.coefficients @ matrix, error=self.error @ np.abs(matrix))

    def halves(self) -> list["Segment"]:
        """The times at which the clock is negative, and the rest, each with a clock of its own."""
        sides = (self.clock < 0, self.clock >= 0)
        return [self._part(side) for side in sides if side.any()]  # a resample may have left one empty

    def _part(self, chosen: Bools) -> "Segment":
        """Some of the times. The old clock is middle + half_range × the new."""
        clock, middle, half_range = _scaled(self.clock[chosen])
        degree = len(self.coefficients) - 1
        nodes = chebpts1(degree + 1)
        change = np.linalg.solve(chebvander(nodes, degree), chebvander(middle + half_range * nodes, degree))
        change = np.triu(change)  # no degree rises, so the rest is round-off
        return replace(self, times=self.times[chosen], clock=clock, coefficients=change @ self.coefficients)


class Scaled(NamedTuple):
    """Values written as middle + half_range × clock, with the clock in [−1, 1]."""

    clock: Floats
    middle: float
    half_range: float


def find_segments(times: Floats, functions: Floats) -> Iterator[Segment]:
    """Cover ascending `times`, given the functions there as columns. Nothing is assumed of their smoothness."""
    changes: Bools = functions[1:] != functions[:-1]
    step_functions = changes.sum(axis=0) <= MAX_JUMPS
    jumps = np.flatnonzero(changes[:, step_functions].any(axis=1)) + 1
    allowed = ERROR * np.abs(functions).max(axis=0)
    for start, end in itertools.pairwise([0, *jumps, times.size]):
        moving = np.flatnonzero(changes[start : end - 1].any(axis=0))
        if moving.size < 2:
            yield _linear_segment(start, functions[start:end], moving)
            continue
        while start < end:
            segment = _polynomial_segment(start, times[start:end], functions[start:end], allowed)
            yield segment
            start += segment.times.size


def _linear_segment(start: int, functions: Floats, moving: Ints) -> Segment:
    """The segment of the times from `start`, if at most one function moves: that is its own clock, however rough."""
    n_times, n_functions = functions.shape
    coefficients = np.array([functions[0], np.zeros(n_functions)])
    if moving.size:
        clock, middle, half_range = _scaled(functions[:, moving[0]])
        coefficients[:, moving[0]] = middle, half_range
    else:
        clock = np.zeros(n_times)
    return Segment(np.arange(start, start + n_times), clock, coefficients, np.zeros(n_functions))


def _polynomial_segment(start: int, times: Floats, functions: Floats, allowed: Floats) -> Segment:
    """A long segment from `start`, with t or log t for its clock, whichever goes further."""
    clock = times
    length = _longest(clock, functions, allowed)
    if times[0] > 0:
        log_times = np.log(times)
        log_length = _longest(log_times, functions, allowed)
        if log_length > length:
            clock, length = log_times, log_length
    while True:
        segment = _checked_segment(start, clock[:length], functions[:length], allowed)
        if segment is not None:
            return segment
        length //= 2  # the sample missed something


def _scaled(values: Floats) -> Scaled:
    low, high = values.min(), values.max()
    half_range = (high - low) / 2
    clock = 2 * (values - low) / (high - low) - 1 if half_range else np.zeros(values.size)
    return Scaled(clock, (low + high) / 2, half_range)


def _fit(clock: Floats, functions: Floats, allowed: Floats, degree: int) -> Floats | None:
    """The coefficients of the polynomials through a sample of the times, if they fit those well."""
    by_number = np.linspace(0, clock.size - 1, min(SAMPLE, clock.size)).astype(np.intp)
    by_value = clock[:-1].searchsorted(np.interp(chebpts1(SAMPLE), [-1, 1], clock[[0, -1]]))  # dense at the ends
    sample = np.union1d(by_number, by_value)
    basis = chebvander(_scaled(clock[sample]).clock, min(degree, sample.size - 1))
    coefficients = np.linalg.lstsq(basis, functions[sample], rcond=None)[0]
    errors = np.abs(basis @ coefficients - functions[sample])
    return coefficients if (errors <= allowed / 2).all() else None


def _longest(clock: Floats, functions: Floats, allowed: Floats) -> int:
    """About how many of the first times one polynomial can cover."""

    def fails(length: int) -> bool:
        return _fit(clock[:length], functions[:length], allowed, MAX_DEGREE) is None

    if not fails(clock.size):
        return clock.size
    n_that_fit = bisect.bisect_left(range(1, clock.size), True, key=fails)
    return max(1, n_that_fit)


def _checked_segment(start: int, clock: Floats, functions: Floats, allowed: Floats) -> Segment | None:
    """The segment from `start` with the lowest polynomials that fit at every one of these times, if any do."""
    for degree in range(MAX_DEGREE + 1):
        coefficients = _fit(clock, functions, allowed, degree)
        if coefficients is None:
            continue
        scaled = _scaled(clock).clock
        error = _largest_error(scaled, coefficients, functions)
        if (error <= allowed).all():
            return Segment(np.arange(start, start + clock.size), scaled, coefficients, error)
    return None


def _largest_error(clock: Floats, coefficients: Floats, functions: Floats) -> Floats:
    """How far each polynomial is from its function, at worst."""
    errors = []
    for times in chunks(clock.size, len(coefficients)):
        basis = chebvander(clock[times], len(coefficients) - 1)
        errors.append(np.abs(product(basis, coefficients) - functions[times]).max(axis=0))
    return np.array(errors).max(axis=0)
