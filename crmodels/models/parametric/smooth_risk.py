"""Hazards and risks of new subjects under parametric hazards, with their derivatives."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crmodels.models.parametric.quadrature import Quadrature
from crmodels.models.parametric.smooth_hazard import SmoothHazard
from crmodels.numerics.arrays import Floats, chunks
from crmodels.progress import track

N_PANELS, N_NODES = 5, 8


class Block(NamedTuple):
    """Some rows, their estimates by time, and the derivatives of those in all the model's parameters."""

    rows: slice
    estimate: Floats
    derivatives: Floats


@dataclass(frozen=True)
class SmoothRisk:
    """`which` at `times`, for the `wanted` hazards of a model with `n_params` parameters.

    "hazard" and "cumhaz" are sums over those hazards, "survival" is exp(−cumhaz), and "cif" is ∫ hazard × survival.
    See "Parametric, additive and multi-state models" in docs/methods.md.
    """

    hazards: list[SmoothHazard]
    wanted: list[bool]
    which: str
    times: Floats
    n_params: int

    def estimate(self) -> Floats:
        """The estimates alone, as subjects by times."""
        estimate = np.empty((self._n_rows, self.times.size))
        for rows in self._chunks(numbers_per_time=1):
            with np.errstate(all="ignore"):
                estimate[rows] = self._quadrature.incidence(rows) if self.which == "cif" else self._closed_form(rows)
        return estimate

    def blocks(self) -> Iterator[Block]:
        """The estimates with their derivatives, for a few subjects at a time."""
        for rows in self._chunks(numbers_per_time=1 + self.n_params):
            with np.errstate(all="ignore"):
                if self.which == "cif":
                    estimate, derivatives = self._quadrature.incidence_with_derivatives(rows, self.n_params)
                else:
                    estimate = self._closed_form(rows)
                    derivatives = self._closed_form_derivatives(rows, estimate)
            yield Block(rows, estimate, derivatives)

    def areas(self, breaks: Floats) -> Iterator[Block]:
        """`blocks` of the areas under the curves, by Gauss's rule between the times and the hazards' `breaks`."""
        end = self.times.max(initial=0.0)
        # Panels that shrink towards zero follow a curve that starts steeply.
        edges = np.unique(np.concatenate([[0.0], end * 0.25 ** np.arange(N_PANELS), self.times, breaks[breaks < end]]))
        points, weights = np.polynomial.legendre.leggauss(N_NODES)
        half_widths = np.diff(edges)[:, None] / 2
        nodes = np.ravel(edges[:-1, None] + half_widths * (1 + points))
        rule = np.ravel(half_widths * weights)[:, None] * (nodes[:, None] < self.times)
        for rows, estimate, derivatives in replace(self, times=nodes).blocks():
            yield Block(rows, estimate @ rule, rule.T @ derivatives)

    @property
    def _n_rows(self) -> int:
        return self.hazards[0].risk.size

    def _chunks(self, numbers_per_time: int) -> Iterable[slice]:
        """The rows, in blocks of bounded memory."""
        numbers_per_row = self.times.size * numbers_per_time
        if self.which == "cif" and self._n_rows:
            numbers_per_row += self._quadrature.n_nodes
        return track(list(chunks(self._n_rows, numbers_per_row // 8)), "block of subjects")

    @cached_property
    def _quadrature(self) -> Quadrature:
        with np.errstate(all="ignore"):
            return Quadrature(self.hazards, self.wanted, self.times)

    @cached_property
    def _baselines(self) -> list[tuple[SmoothHazard, Floats]]:
        """Each wanted hazard, with its baseline's rate or integral at the times."""
        baselines = []
        for hazard in itertools.compress(self.hazards, self.wanted):
            baseline = hazard.rate(self.times) if self.which == "hazard" else hazard.cumulative(self.times)
            baselines.append((hazard, baseline))
        return baselines

    def _closed_form(self, rows: slice) -> Floats:
        """The rows' hazard, cumulative hazard or survival."""
        total = np.zeros((rows.stop - rows.start, self.times.size))
        for hazard, baseline in self._baselines:
            total += hazard.risk[rows, None] * baseline[:, 0]
        return np.exp(-total) if self.which == "survival" else total

    def _closed_form_derivatives(self, rows: slice, estimate: Floats) -> Floats:
        derivatives = np.zeros((*estimate.shape, self.n_params))
        for hazard, baseline in self._baselines:
            hazard.add_derivatives(derivatives, rows, hazard.risk[rows, None, None] * baseline)
        if self.which != "survival":
            return derivatives
        survival = estimate[..., None]
        return np.where(survival > 0, -survival * derivatives, 0)  # at 0 the cumulative hazard may be infinite
