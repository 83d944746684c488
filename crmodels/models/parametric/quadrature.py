"""Hazards and risks of new subjects under parametric hazards, with their derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.parametric.families import Family
from crmodels.numerics.arrays import Floats, Ints, chunks
from crmodels.progress import track

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
NEGLIGIBLE = 1e-7  # a cumulative hazard that equals the risk, to its square
CERTAIN = 40.0  # one after which no one is left
MAX_HALVINGS = 1000


class Block(NamedTuple):
    """Some rows, their estimates by time, and the derivatives of those in all the model's parameters."""

    rows: slice
    estimate: Floats
    derivatives: Floats


class SmoothHazard:
    """One cause's hazard for new rows. `baseline` and `effects` say which of the model's `params` it has."""

    def __init__(self, family: Family, params: Floats, baseline: Ints, effects: Ints, covariates: Covariates) -> None:
        theta, self.slopes = family.internal(params[baseline])
        self.family, self.baseline, self.effects, self.exog = family, baseline, effects, covariates.exog
        # The level goes with the subject, since that at covariates zero may be beyond what exp can hold.
        self.theta, self.risk = (
            theta - theta[0] * family.level,
            np.exp(covariates.fixed_linear(params[effects]) + theta[0]),
        )

    def rate(self, times: Floats) -> Floats:
        """The baseline's hazard, and then its derivatives in θ, as columns."""
        basis = self.family.basis(times)
        hazard = np.exp(np.where(self.theta != 0, basis * self.theta, 0).sum(axis=1))
        return hazard[:, None] * np.column_stack([np.ones(times.size), basis])

    def cumulative(self, times: Floats) -> Floats:
        """The same for its integral."""
        return np.column_stack(self.family.integrals(self.theta, np.zeros(times.size), times))

    def add_derivatives(self, total: Floats, rows: slice, own: Floats) -> None:
        """Add to (rows, times, parameters) the derivatives in the log of the row's risk and in θ."""
        total[..., self.baseline] += own[..., 1:] @ self.slopes
        total[..., self.effects] += own[..., :1] * self.exog[rows, None]


@dataclass(frozen=True)
class SmoothRisk:
    """`which` at `times`, for the `wanted` hazards: "hazard", "cumhaz", "survival" or "cif".

    `size` is the number of parameters, or 0 if no derivatives are needed.
    """

    hazards: list[SmoothHazard]
    wanted: list[bool]
    which: str
    times: Floats
    size: int

    def estimate(self) -> Floats:
        """The estimates alone, as subjects by times."""
        estimate = np.empty((self.hazards[0].risk.size, self.times.size))
        for block in replace(self, size=0).blocks():
            estimate[block.rows] = block.estimate
        return estimate

    def blocks(self) -> Iterator[Block]:
        """A few subjects at a time."""
        n_rows = self.hazards[0].risk.size
        with np.errstate(all="ignore"):
            quadrature = Quadrature(self.hazards, self.times) if self.which == "cif" and n_rows else None
        width = self.times.size * (1 + self.size) + (quadrature.weights.size if quadrature else 0)
        for rows in track(list(chunks(n_rows, width // 8)), "block of subjects"):
            total = np.zeros((rows.stop - rows.start, self.times.size, self.size))
            with np.errstate(all="ignore"):
                estimate = quadrature.incidence(self.wanted, rows, total) if quadrature else self._closed(rows, total)
            yield Block(rows, estimate, total)

    def _closed(self, rows: slice, total: Floats) -> Floats:
        estimate = np.zeros(total.shape[:2])
        for hazard in (hazard for hazard, wanted in zip(self.hazards, self.wanted, strict=True) if wanted):
            own = hazard.risk[rows, None, None] * (hazard.rate if self.which == "hazard" else hazard.cumulative)(
                self.times
            )
            estimate += own[..., 0]
            if self.size:
                hazard.add_derivatives(total, rows, own)
        if self.which == "survival":
            estimate = np.exp(-estimate)
            total[:] = np.where(estimate[..., None] > 0, -estimate[..., None] * total, 0)
        return estimate


class Quadrature:
    """Gauss and Legendre's rule for ∫ hazard × survival, on panels over which no hazard or its integral doubles."""

    def __init__(self, hazards: list[SmoothHazard], times: Floats) -> None:
        self.hazards, end = hazards, times.max(initial=0)
        breaks = np.concatenate([hazard.family.breaks for hazard in hazards])
        bounds = np.unique([0, *times, *breaks[breaks < end]])
        for _ in range(MAX_HALVINGS):
            if not (coarse := self._coarse(bounds)).any():
                break
            bounds = np.union1d(bounds, (bounds[:-1] + bounds[1:])[coarse] / 2)
        # The first panel, in which the hazard may be infinite, is so short that it needs no nodes.
        self.first, half = [hazard.cumulative(bounds[1:2]) for hazard in hazards], np.diff(bounds[1:])[:, None] / 2
        nodes, self.weights = (bounds[1:-1, None] + half * (1 + NODES)).ravel(), half * WEIGHTS
        self.rates, self.integrals = (
            [
                np.nan_to_num(method(hazard, nodes), nan=0, posinf=1e150, neginf=-1e150).clip(-1e150, 1e150)
                for hazard in hazards
            ]
            for method in (SmoothHazard.rate, SmoothHazard.cumulative)
        )
        self.reached = bounds.searchsorted(times)

    def _coarse(self, bounds: Floats) -> np.ndarray:
        low, high = bounds[:-1], bounds[1:]
        coarse, least, most = high > 2 * low, np.zeros(bounds.size), np.zeros(bounds.size)
        for hazard in self.hazards:
            cumulative = np.nan_to_num(hazard.cumulative(bounds)[:, 0], nan=np.inf)
            least, most = least + cumulative * hazard.risk.min(), most + cumulative * hazard.risk.max()
            early, late = (hazard.rate(t)[:, 0] for t in (low * (1 + 1e-9), high))
            alive = early * (high - low) > 1e-16 * cumulative[:-1]  # a falling hazard may have died away
            coarse |= (cumulative[1:] > 2 * cumulative[:-1]) | (late > 2 * early) | ((early > 2 * late) & alive)
        return coarse & (most[1:] > NEGLIGIBLE) & (least[:-1] < CERTAIN) & (high - low > 1e-12 * high)

    def incidence(self, wanted: list[bool], rows: slice, total: Floats) -> Floats:
        """The rows' incidence of the `wanted` causes. Its derivatives are added to `total`, unless that is empty."""
        risks, derivatives = [hazard.risk[rows, None] for hazard in self.hazards], total.shape[2] > 0
        survival = (
            np.exp(-sum(r * own[:, 0] for r, own in zip(risks, self.integrals, strict=True))) * self.weights.ravel()
        )
        density = survival * sum(r * own[:, 0] for r, own, k in zip(risks, self.rates, wanted, strict=True) if k)
        estimate = np.zeros(total.shape[:2])
        for hazard, r, rate, integral, first, counts in zip(
            self.hazards, risks, self.rates, self.integrals, self.first, wanted, strict=True
        ):
            width = None if derivatives else 1
            own = np.zeros((len(r), self.reached.size, rate[:, :width].shape[1]))
            if counts:
                own += r[..., None] * (
                    self._until(survival, rate[:, :width]) + (self.reached > 0)[:, None] * first[:, :width].sum(axis=0)
                )
                estimate += own[..., 0]
            if derivatives:
                hazard.add_derivatives(total, rows, own - r[..., None] * self._until(density, integral))
        return np.minimum(estimate, 1.0)

    def _until(self, by_row: Floats, by_node: Floats) -> Floats:
        """The sums of their products over the nodes before each time, as (rows, times, columns)."""
        shape = self.weights.shape
        panels = by_row.reshape(len(by_row), *shape).swapaxes(0, 1) @ by_node.reshape(*shape, by_node.shape[1])
        sums = np.concatenate([np.zeros((2, *panels.shape[1:])), panels.cumsum(axis=0)])
        return sums[self.reached].swapaxes(0, 1)
