"""The jumps of several hazards on one axis of time."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.followup.outcome import steps_until
from crmodels.kernels.product_integral import CUMHAZ, EXP, PRODUCT, Steps, integrate
from crmodels.numerics.arrays import Floats, Ints
from crmodels.risksets.baseline import Baseline

FORMS = {"product": PRODUCT, "riskregression": PRODUCT, "exp": EXP, "cumhaz": CUMHAZ}
NO_FACTORS = np.empty((2, 0, 0))
MAX_LOG = 300.0  # an increment this large is certainty, and its square is still finite


@dataclass(frozen=True)
class Hazard:
    """The model's `number`-th hazard for new rows. `wanted` says whether its events count towards the risk.

    With a `span`, an event at t counts t / span, from which the time lost follows.
    """

    number: int
    baseline: Baseline
    covariates: Covariates
    params: Floats
    wanted: bool
    span: float | None = None

    def worth(self, times: Floats) -> Floats:
        """What an event at each of these times adds to θ."""
        return self.wanted * (np.ones(times.size) if self.span is None else times / self.span)

    @cached_property
    def linear(self) -> Floats:
        """The part of each row's linear predictor that does not change with time."""
        return self.covariates.fixed_linear(self.params)

    @property
    def strata_present(self) -> Ints:
        """The strata that the rows are in."""
        return np.flatnonzero(np.bincount(self.covariates.strata))

    def increments(self, rows: Ints, jumps: slice) -> Floats:
        """dΛ(s | x) = exp(x(s)'β) dΛ₀(s), as jumps by rows."""
        linear, log_hazard = self.linear[rows], self.baseline.log_hazard[jumps, None]
        if self.covariates.time_functions:
            varying = self.covariates.varying_linear(self.params, rows, self.baseline.time_number[jumps])
            return np.exp(np.minimum(linear + varying.T + log_hazard, MAX_LOG))
        top = log_hazard.max(initial=-np.inf)
        if top - log_hazard.min(initial=np.inf) > MAX_LOG / 2:
            return np.exp(np.minimum(linear + log_hazard, MAX_LOG))
        # On one scale, a product spares an exponential for each row and jump.
        return np.exp(log_hazard - top) * np.exp(np.minimum(linear + top, MAX_LOG))


@dataclass(frozen=True)
class Run:
    """The `jumps` of each hazard in one stretch of time and one stratum. For `form`, see `Risk`."""

    hazards: list[Hazard]
    form: str
    jumps: list[slice]

    @property
    def sizes(self) -> list[int]:
        """The number of each hazard's jumps."""
        return [jumps.stop - jumps.start for jumps in self.jumps]

    @property
    def size(self) -> int:
        """The number of all the jumps."""
        return sum(self.sizes)

    @property
    def parts(self) -> list[tuple[Hazard, slice]]:
        """Each hazard with its jumps."""
        return list(zip(self.hazards, self.jumps, strict=True))

    @cached_property
    def jump_times(self) -> Floats:
        """When each jump falls."""
        times = [hazard.baseline.times[hazard.baseline.time_number[jumps]] for hazard, jumps in self.parts]
        return np.concatenate(times)

    @cached_property
    def n_events(self) -> Ints:
        """The number of events that make each jump."""
        return np.concatenate([hazard.baseline.n_events[jumps] for hazard, jumps in self.parts])

    @cached_property
    def steps(self) -> Steps:
        """All the jumps, merged."""
        order = np.argsort(self.jump_times, kind="stable")
        starts = np.flatnonzero(np.diff(self.jump_times[order], prepend=-1) > 0)
        bounds = np.append(starts, order.size)
        events_before = np.append(0, np.cumsum(self.n_events[order]))
        tied = np.diff(events_before[bounds]) > 1
        times = self.by_hazard(self.jump_times, axis=0)
        wanted = np.concatenate([hazard.worth(own) for hazard, own in zip(self.hazards, times, strict=True)])
        if self.form == "product":
            turns = np.concatenate([hazard.baseline.turns(jumps) for hazard, jumps in self.parts])
        else:  # each increment is taken as it stands
            turns = np.ones_like(self.n_events)
        return Steps(order, bounds, tied, np.zeros_like(tied), wanted, turns)

    def by_hazard(self, values: Floats, axis: int) -> list[Floats]:
        """Split values that have an `axis` of all the jumps."""
        return np.split(values, np.cumsum(self.sizes)[:-1], axis=axis)

    def halves(self) -> tuple["Run", "Run"]:
        """The run before the median time of its longest hazard, and from then on."""
        times = self.by_hazard(self.jump_times, axis=0)
        longest = max(times, key=len)
        cuts = [own.searchsorted(longest[longest.size // 2]) for own in times]
        return self.between([0] * len(cuts), cuts), self.between(cuts, self.sizes)

    def between(self, starts: Sequence[int], stops: Sequence[int]) -> "Run":
        """The part from so many of each hazard's jumps to so many."""
        ends = zip(self.jumps, starts, stops, strict=True)
        return Run(self.hazards, self.form, [slice(own.start + start, own.start + stop) for own, start, stop in ends])

    def pieces(self, size: int) -> list["Run"]:
        """The run cut at times that are about `size` jumps apart."""
        if self.size <= size:
            return [self]
        cuts = np.unique(np.sort(self.jump_times, kind="stable")[size::size])
        before = [times.searchsorted(cuts) for times in self.by_hazard(self.jump_times, axis=0)]
        counts = [[0] * len(self.hazards), *np.transpose(before).tolist(), self.sizes]
        return [self.between(starts, stops) for starts, stops in itertools.pairwise(counts)]

    def numbers(self, part: "Run") -> Ints:
        """The numbers, among all the jumps, of those in a part of the run."""
        shifts = np.cumsum([0, *self.sizes[:-1]]) - [jumps.start for jumps in self.jumps]
        in_baselines = np.concatenate([np.arange(jumps.start, jumps.stop) for jumps in part.jumps])
        return in_baselines + shifts.repeat(part.sizes)

    def increments(self, rows: Ints) -> Floats:
        """dΛ(s | x), as all the jumps by rows."""
        increments = np.empty((self.size, rows.size))
        return np.concatenate([hazard.increments(rows, jumps) for hazard, jumps in self.parts], out=increments)

    @cached_property
    def stops(self) -> Ints:
        """After how many steps the risk is wanted: at the end."""
        return np.array([self.steps.tied.size])

    def integrate(self, increments: Floats, state: Floats, factors: Floats = NO_FACTORS) -> Floats:
        """The risks as subjects by `stops`. For `state` and `factors`, which are written to, see the kernel."""
        return integrate(increments, self.steps, FORMS[self.form], state, self.stops, factors).T

    def differentiate(self, increments: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The same risks, and the factors (a, b) as 2 by jumps by subjects."""
        factors = np.empty((2, *increments.shape))
        return self.integrate(increments, state, factors), factors


def at_start(n_subjects: int) -> Floats:
    """The state of subjects who have no risk yet, and a survival of 1."""
    return np.array([np.zeros(n_subjects), np.ones(n_subjects)])


@dataclass(frozen=True)
class Timeline(Run):
    """The run from the start to the last of `times`. Each time has `reached` so many of each hazard's jumps."""

    times: Floats
    reached: list[Ints]

    @classmethod
    def of(cls, hazards: list[Hazard], form: str, strata: Ints, times: Floats) -> Self:
        """The timeline of subjects in these strata, one for each hazard."""
        found = [hazard.baseline.reached(stratum, times) for hazard, stratum in zip(hazards, strata, strict=True)]
        return cls(hazards, form, [jumps for jumps, _ in found], times, [reached for _, reached in found])

    @cached_property
    def stops(self) -> Ints:
        """How many steps each time has reached."""
        step_times = self.jump_times[self.steps.order[self.steps.bounds[:-1]]]
        return steps_until(step_times, self.times, self.hazards[0].baseline.scale)

    def until(self, time: int) -> "Timeline":
        """The timeline of the `time`-th time alone."""
        reached = [own[[time]] for own in self.reached]
        run = self.between([0] * len(reached), [own.item() for own in reached])
        return Timeline(self.hazards, self.form, run.jumps, self.times[[time]], reached)

    def intervals(self) -> list[Run]:
        """For each time, the run since the one before."""
        counts = [[0] * len(self.hazards), *np.transpose(self.reached).tolist()]
        return [self.between(starts, stops) for starts, stops in itertools.pairwise(counts)]
