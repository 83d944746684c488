"""Runs of time on which given functions are polynomials, to round-off."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from crmodels.numerics.arrays import Bools, Floats, Ints, product

MAX_DEGREE = 8
MAX_JUMPS = 32  # of a step function
ERROR = 1e-13  # of a polynomial, relative to the function's largest value
SAMPLE = 40  # times on which a polynomial is fitted; it is then checked on all


@dataclass(frozen=True)
class Segment:
    """Some times, at which the functions are Σ_m coefficients[m] × clockᵐ to within `error`; |clock| ≤ 1."""

    times: Ints
    clock: Floats
    coefficients: Floats
    error: Floats

    def halves(self) -> Iterator["Segment"]:
        """The times at which the clock is negative, and the rest, each with a clock of its own."""
        for chosen in filter(np.any, (self.clock < 0, self.clock >= 0)):  # a resample may have left one empty
            clock, middle, half = _scaled(self.clock[chosen])
            powers = range(len(self.coefficients))
            change = [[comb(m, k) * middle ** max(m - k, 0) * half**k for m in powers] for k in powers]
            yield replace(self, times=self.times[chosen], clock=clock, coefficients=change @ self.coefficients)


def find_segments(times: Floats, functions: Floats) -> Iterator[Segment]:
    """Cover ascending `times`, given the functions there as columns. Nothing is assumed of their smoothness."""
    changes: Bools = functions[1:] != functions[:-1]
    jumps = np.flatnonzero(changes[:, changes.sum(axis=0) <= MAX_JUMPS].any(axis=1)) + 1
    allowed = ERROR * np.abs(functions).max(axis=0)
    for start, end in itertools.pairwise([0, *jumps, times.size]):
        moving = np.flatnonzero(changes[start : end - 1].any(axis=0))
        if moving.size < 2:  # a single function is its own clock, however rough
            coefficients = np.array([functions[start], np.zeros(allowed.size)])
            clock, *line = _scaled(functions[start:end, moving.sum()])
            coefficients[:, moving] = np.array(line)[:, None]
            yield Segment(np.arange(start, end), clock, coefficients, np.zeros(allowed.size))
            continue
        while start < end:
            clocks = [times[start:end], np.log(times[start:end])] if times[start] > 0 else [times[start:end]]
            length, clock = max(((_longest(c, functions[start:end], allowed), c) for c in clocks), key=lambda x: x[0])
            while not (found := _checked(clock[:length], functions[start : start + length], allowed)):
                length //= 2
            yield Segment(np.arange(start, start + length), *found)
            start += length


def _scaled(values: Floats) -> tuple[Floats, float, float]:
    """The values brought to [−1, 1], and their middle and half range."""
    low, high = values.min(), values.max()
    middle, half = (low + high) / 2, (high - low) / 2
    return 2 * (values - low) / (high - low) - 1 if half else np.zeros(values.size), middle, half


def _fit(clock: Floats, functions: Floats, allowed: Floats, degree: int) -> Floats | None:
    """The polynomials through a sample of the times, if they fit those well."""
    by_number = np.linspace(0, clock.size - 1, min(SAMPLE, clock.size)).astype(np.intp)
    by_value = clock[:-1].searchsorted(np.linspace(clock[0], clock[-1], SAMPLE))
    sample = np.union1d(by_number, by_value)
    powers = np.vander(_scaled(clock[sample])[0], min(degree + 1, sample.size), increasing=True)
    coefficients = np.linalg.lstsq(powers, functions[sample], rcond=None)[0]
    return coefficients if (np.abs(powers @ coefficients - functions[sample]) <= allowed / 2).all() else None


def _longest(clock: Floats, functions: Floats, allowed: Floats) -> int:
    """About how many of the first times one polynomial can cover."""

    def fails(length: int) -> bool:
        return _fit(clock[:length], functions[:length], allowed, MAX_DEGREE) is None

    return max(1, bisect.bisect_left(range(1, clock.size), True, key=fails)) if fails(clock.size) else clock.size


def _checked(clock: Floats, functions: Floats, allowed: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The clock, coefficients and errors of the lowest polynomials that fit at every time, if any do."""
    for degree in range(MAX_DEGREE + 1):
        if (coefficients := _fit(clock, functions, allowed, degree)) is not None:
            scaled = _scaled(clock)[0]
            powers = np.asfortranarray(np.vander(scaled, len(coefficients), increasing=True))
            if ((error := np.abs(product(powers, coefficients) - functions).max(axis=0)) <= allowed).all():
                return scaled, coefficients, error
    return None
