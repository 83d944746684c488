"""The jumps of several hazards on one axis of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.followup.outcome import steps_until
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.risksets.baseline import Baseline

MAX_LOG = 300.0  # an increment this large is certainty, and its square is still finite


@dataclass(frozen=True)
class Hazard:
    """The model's `number`-th hazard for new rows. `wanted` says whether its events count towards the risk."""

    number: int
    baseline: Baseline
    covariates: Covariates
    params: Floats
    wanted: bool

    @cached_property
    def linear(self) -> Floats:
        """The part of each row's linear predictor that does not change with time."""
        return self.covariates.fixed_linear(self.params)

    @property
    def strata_present(self) -> Ints:
        """The strata that the rows are in."""
        return np.flatnonzero(np.bincount(self.covariates.strata))

    def increments(self, rows: Ints, jumps: slice) -> Floats:
        """dΛ(s | x) = exp(x(s)'β) dΛ₀(s), as rows by jumps."""
        linear, log_hazard = self.linear[rows], self.baseline.log_hazard[jumps]
        if self.covariates.time_functions:
            varying = self.covariates.varying_linear(self.params, rows, self.baseline.time_number[jumps])
            return np.exp(np.minimum(linear[:, None] + varying + log_hazard, MAX_LOG))
        top = log_hazard.max(initial=-np.inf)
        if top - log_hazard.min(initial=np.inf) > MAX_LOG / 2:
            return np.exp(np.minimum(linear[:, None] + log_hazard, MAX_LOG))
        # On one scale, a product spares an exponential for each row and jump.
        return np.outer(np.exp(np.minimum(linear + top, MAX_LOG)), np.exp(log_hazard - top))


class Steps(NamedTuple):
    """What the kernels need of a `Timeline`. Jumps are numbered through the first hazard's, then the second's, ...

    The jumps ``order[bounds[j]:bounds[j + 1]]`` fall at the j-th step, which is `tied` if it has several events.
    Each jump is `wanted` or not, and was taken in so many `turns`.
    """

    order: Ints
    bounds: Ints
    tied: Bools
    wanted: Bools
    turns: Ints


@dataclass(frozen=True)
class Timeline:
    """The jumps that subjects in one stratum of each hazard meet, up to the last time asked for.

    Attributes
    ----------
    jumps, reached : list
        For each hazard: its jumps, and how many of them each time has reached.
    steps : Steps
        All the jumps, merged.
    steps_reached : ndarray
        How many steps each time has reached.
    """

    jumps: list[slice]
    reached: list[Ints]
    steps: Steps
    steps_reached: Ints

    @classmethod
    def of(cls, hazards: list[Hazard], strata: Ints, times: Floats, in_turns: bool) -> Self:
        """Merge the hazards' jumps in these strata. Unless `in_turns`, each increment is taken as it stands."""
        jumps, reached, jump_times, n_events, turns, wanted = [], [], [], [], [], []
        for hazard, stratum in zip(hazards, strata, strict=True):
            baseline = hazard.baseline
            own_jumps, own_reached = baseline.reached(stratum, times)
            jumps.append(own_jumps)
            reached.append(own_reached)
            jump_times.append(baseline.times[baseline.time_number[own_jumps]])
            n_events.append(baseline.n_events[own_jumps])
            turns.append(baseline.turns(own_jumps) if in_turns else np.ones_like(n_events[-1]))
            wanted.append(np.full(n_events[-1].size, hazard.wanted))

        joined = np.concatenate(jump_times)
        order = np.argsort(joined, kind="stable")
        starts = np.flatnonzero(np.diff(joined[order], prepend=-1) > 0)
        bounds = np.append(starts, order.size)
        events_before = np.append(0, np.cumsum(np.concatenate(n_events)[order]))
        tied = np.diff(events_before[bounds]) > 1
        steps = Steps(order, bounds, tied, np.concatenate(wanted), np.concatenate(turns))
        return cls(jumps, reached, steps, steps_until(joined[order[starts]], times, hazards[0].baseline.scale))

    @property
    def sizes(self) -> list[int]:
        """The number of each hazard's jumps."""
        return [jumps.stop - jumps.start for jumps in self.jumps]

    def by_hazard(self, values: Floats, axis: int) -> list[Floats]:
        """Split values that have an `axis` of all the jumps."""
        return np.split(values, np.cumsum(self.sizes)[:-1], axis=axis)
