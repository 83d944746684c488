"""Two ways to take subjects through a run: one by one, or by interpolating between a few stand-ins.

Either passes over the jumps with its `proxies`. A `Pair` (a, b) is the gain in risk and the survival, or the kernel's
factors, or weights on those. Its first part vanishes with the wanted hazard.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np

from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.surrogate import Surrogate
from crmodels.numerics.threads import each
from crmodels.prediction.coordinates import Coordinates
from crmodels.prediction.timeline import Run, at_start

Pair: TypeAlias = tuple[Floats, Floats]

TOLERANCE = 1e-11  # of the polynomial, at the proxies
CELLS = 2**18  # increments in a piece of a run
MIN_PIECE = 8  # jumps
TINY = 1e-200
ALL = slice(None)


class Passage:
    """Some `members` of a sweep, who have the numbers `rows`, and who are their own proxies."""

    def __init__(self, run: Run, members: Ints, rows: Ints) -> None:
        self.run = run
        self.members = members
        self.rows = rows
        self.n_proxies = members.size

    def increments(self, piece: Run) -> Floats:
        """dΛ in a piece of the run, as jumps by proxies."""
        return piece.increments(self.rows)

    def to_members(self, a: Floats, b: Floats, some: slice = ALL) -> Pair:
        """The values of all or `some` of the members, from the proxies'."""
        return a[some], b[some]

    def to_proxies(self, a: Floats, b: Floats) -> Pair:
        """Weights on the proxies' values, whose sums are those of these weights on the members'."""
        return a, b

    @property
    def outcomes(self) -> Pair:
        """For proxies who are alive at the start of the run, the risk gained in it and the survival, as columns."""
        gain, survival = self.states[-1]
        return gain[:, None], survival[:, None]

    @cached_property
    def pieces(self) -> list[Run]:
        """Parts of the run so short that the proxies' increments fit in the processor's cache."""
        return self.run.pieces(max(MIN_PIECE, CELLS // self.n_proxies))

    @cached_property
    def states(self) -> Floats:
        """The proxies' risk and survival, at the start of the run and after each piece."""

        def integrate(piece: Run) -> Floats:
            state = at_start(self.n_proxies)
            piece.integrate(self.increments(piece), state)
            return state

        gains, stays = np.stack([at_start(self.n_proxies), *each(integrate, self.pieces, CELLS)], axis=1)
        survivals = np.cumprod(stays, axis=0)
        gains[1:] *= survivals[:-1]
        return np.stack([np.cumsum(gains, axis=0), survivals], axis=1)

    def summed_factors(self, probes: Floats, weights: Pair | None = None) -> tuple[Pair, Floats]:
        """The factors a and b within the run, summed in two ways.

        Over the jumps, times each column of `probes`; and over the proxies, with these `weights` on a and on −b.
        """
        on_a, on_b = weights or np.empty((2, self.n_proxies, 0))
        over_proxies = np.empty((self.run.size, on_b.shape[1]))
        over_jumps = np.zeros((2, probes.shape[1], self.n_proxies))
        for piece, state in zip(self.pieces, self.states, strict=False):
            _, factors = piece.differentiate(self.increments(piece), state.copy())
            jumps = self.run.numbers(piece)
            over_proxies[jumps] = factors[0] @ on_a - factors[1] @ on_b
            over_jumps += probes[jumps].T @ factors
        return (over_jumps[0].T, over_jumps[1].T), over_proxies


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

    def increments(self, piece: Run) -> Floats:
        """See `Passage.increments`."""
        return self.coordinates.increments(self._proxies, self.run.numbers(piece))

    def to_members(self, a: Floats, b: Floats, some: slice = ALL) -> Pair:
        """See `Passage.to_members`."""
        both = self.surrogate.at(self._points[:, some], np.hstack([a / self._proxy_scale, b]))
        both[:, : a.shape[1]] *= self._member_scale[some]
        return both[:, : a.shape[1]], both[:, a.shape[1] :]

    def to_proxies(self, a: Floats, b: Floats) -> Pair:
        """See `Passage.to_proxies`."""
        both = self.surrogate.node_weights(self._points, np.vstack([(a * self._member_scale).T, b.T]))
        return both[:, : a.shape[1]] / self._proxy_scale, both[:, a.shape[1] :]
