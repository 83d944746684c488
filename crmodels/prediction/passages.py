"""Two ways to take subjects through a run: one by one, or by interpolating between a few stand-ins.

Either passes over the jumps with its `proxies`. A `Pair` (a, b) is the gain in risk and the survival, or the kernel's
factors, or weights on those. Its first part vanishes with the wanted hazard.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from crmodels.numerics.arrays import Floats, Ints, chunks
from crmodels.numerics.surrogate import Surrogate
from crmodels.numerics.threads import stream
from crmodels.prediction.coordinates import Coordinates
from crmodels.prediction.timeline import Run

Pair: TypeAlias = tuple[Floats, Floats]
Result = TypeVar("Result")

TOLERANCE = 1e-11  # of the polynomial, at the proxies
TINY = 1e-200
ALL = slice(None)


class Passage:
    """Some `members` of a sweep, who have the numbers `rows`, and who are their own proxies."""

    def __init__(self, run: Run, members: Ints, rows: Ints) -> None:
        self.run = run
        self.members = members
        self.rows = rows
        self.n_proxies = members.size

    def increments(self, proxies: slice) -> Floats:
        """dΛ, as proxies by jumps."""
        return self.run.increments(self.rows[proxies])

    def to_members(self, a: Floats, b: Floats, some: slice = ALL) -> Pair:
        """The values of all or `some` of the members, from the proxies'."""
        return a[some], b[some]

    def to_proxies(self, a: Floats, b: Floats) -> Pair:
        """Weights on the proxies' values, whose sums are those of these weights on the members'."""
        return a, b

    @cached_property
    def outcomes(self) -> Pair:
        """For proxies who are alive at the start of the run, the risk gained in it and the survival, as columns."""

        def integrate(proxies: slice) -> Floats:
            paths, survival = self.run.integrate(self.increments(proxies))
            return np.column_stack([paths[:, -1], survival])

        both = np.vstack(list(self._by_chunk(integrate, self.run.size // 4)))
        return both[:, :1], both[:, 1:]

    def factors(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """A few proxies at a time, with their factors a and b within the run, as proxies by jumps."""

        def integrate(proxies: slice) -> tuple[slice, Floats, Floats]:
            _, factors = self.run.differentiate(self.increments(proxies))
            return proxies, factors[..., 0].copy(), factors[..., 1].copy()

        return self._by_chunk(integrate, self.run.size // 16)

    def _by_chunk(self, function: Callable[[slice], Result], width: int) -> Iterator[Result]:
        return stream(function, chunks(self.n_proxies, width), self.n_proxies * self.run.steps.order.size)


class Interpolation(Passage):
    """Members whose `places` in the run's `coordinates` lie in a small box. The proxies are nodes in that box."""

    def __init__(self, run: Run, members: Ints, coordinates: Coordinates, places: Floats, surrogate: Surrogate) -> None:
        super().__init__(run, members, coordinates.subjects.rows[members])
        self.coordinates = coordinates
        self.surrogate = surrogate
        self.n_proxies = surrogate.nodes.shape[1]

        # Each u runs from zero to the largest, and each v as far on either side of zero.
        is_u = np.arange(len(places))[:, None] < len(run.hazards)
        largest = np.abs(places).max(axis=1, keepdims=True, initial=TINY)
        centre = np.where(is_u, largest / 2, 0.0)
        half_width = largest - centre
        self._points = (places - centre) / half_width
        self._proxies = centre + half_width * surrogate.nodes

        # To divide by the wanted hazard's u keeps the digits of a small risk. A sum of several u would not be smooth.
        wanted = [k for k, hazard in enumerate(run.hazards) if hazard.wanted]
        if len(wanted) == 1:
            self._member_scale, self._proxy_scale = places[wanted].T, self._proxies[wanted].T
        else:
            self._proxy_scale = largest[wanted].sum(keepdims=True)
            self._member_scale = np.broadcast_to(self._proxy_scale, (members.size, 1))

    @property
    def accurate(self) -> bool:
        """Whether a polynomial fits the proxies' outcomes."""
        gain, survival = self.outcomes
        return self.surrogate.misfit(np.hstack([gain / self._proxy_scale, survival])) < TOLERANCE

    def increments(self, proxies: slice) -> Floats:
        """See `Passage.increments`."""
        return self.coordinates.increments(self._proxies[:, proxies])

    def to_members(self, a: Floats, b: Floats, some: slice = ALL) -> Pair:
        """See `Passage.to_members`."""
        both = self.surrogate.at(self._points[:, some], np.hstack([a / self._proxy_scale, b]))
        both[:, : a.shape[1]] *= self._member_scale[some]
        return both[:, : a.shape[1]], both[:, a.shape[1] :]

    def to_proxies(self, a: Floats, b: Floats) -> Pair:
        """See `Passage.to_proxies`."""
        both = self.surrogate.node_weights(self._points, np.hstack([a * self._member_scale, b]))
        return both[:, : a.shape[1]] / self._proxy_scale, both[:, a.shape[1] :]
