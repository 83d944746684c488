"""Risks and cumulative hazards of new subjects, from one fitted hazard or several. See "Risks" in docs/methods.md."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crmodels.formula.labels import combine
from crmodels.kernels.product_integral import PRODUCT
from crmodels.numerics.arrays import Bools, Floats, Ints, chunks, members
from crmodels.prediction.sweep import plan_sweeps
from crmodels.prediction.timeline import FORMS, Hazard, Timeline, at_start
from crmodels.progress import track

SAMPLE = 25  # subjects on whom a bias is judged


@dataclass(frozen=True)
class Block:
    """Some subjects who share a timeline, with their derivatives.

    Attributes
    ----------
    rows : (Q,) ndarray
        Their numbers.
    estimate : (Q, T) ndarray
        θ at the times.
    timeline : Timeline
        Their jumps.
    factors : list of (Q, jumps, 2) ndarray
        For each hazard, pairs (a, b) for which ∂θ(t) / ∂ log dΛ = a − θ(t) b at any time t that has reached the jump.
    """

    rows: Ints
    estimate: Floats
    timeline: Timeline
    factors: list[Floats]


@dataclass(frozen=True)
class Risk:
    """A quantity θ(t) at ascending `times`.

    `form` is "product" for the product integral, "exp" for its exponential form, or "cumhaz". "riskregression" is the
    product integral that takes Efron's increments for probabilities.
    """

    hazards: list[Hazard]
    form: str
    times: Floats

    @property
    def n_rows(self) -> int:
        """The number of subjects."""
        return self.hazards[0].covariates.offset.size

    @property
    def proportional(self) -> bool:
        """Whether θ is a function of exp(x'β) Λ₀(t), so that no subject needs a pass over the event times."""
        first, *others = self.hazards
        is_plain = not first.covariates.time_functions and first.span is None
        return not others and FORMS[self.form] != PRODUCT and is_plain

    def as_time_lost(self, linear: Callable[["Risk"], Sequence[Floats]]) -> list[Floats]:
        """What a function that is `linear` in θ gives for the time lost, ∫ θ. Time is the last axis of its arrays.

        By τ that is τ θ(τ) − Σ t dθ(t), and the sum is a risk in which events count by their time.
        """
        span = self.times.max(initial=0.0) or 1.0
        timed = replace(self, hazards=[replace(hazard, span=span) for hazard in self.hazards])
        return [self.times * risk - span * moment for risk, moment in zip(linear(self), linear(timed), strict=True)]

    def unknown(self) -> Bools:
        """Which times lie after the end of each subject's stratum's follow-up."""
        by_hazard = [hazard.baseline.unknown(hazard.covariates.strata, self.times) for hazard in self.hazards]
        return np.any(by_hazard, axis=0)

    def estimate(self) -> Floats:
        """θ, as subjects by times."""
        if self.proportional:
            return self.of_cumhaz(self.cumhaz())
        estimate = np.empty((self.n_rows, self.times.size))
        for rows, timeline in self.timelines():
            sweeps, others = plan_sweeps(rows, timeline)
            for sweep in sweeps:
                estimate[sweep.rows] = sweep.estimate()
            for chunk in self.chunks(others, timeline):
                estimate[chunk] = self._bounded(timeline.integrate(timeline.increments(chunk), at_start(chunk.size)))
        return estimate

    # If it is proportional

    def cumhaz(self) -> Floats:
        """Λ = exp(x'β) Λ₀(t), as subjects by times."""
        hazard = self.hazards[0]
        cumhaz = np.zeros((self.n_rows, self.times.size))
        for stratum, rows in enumerate(members(hazard.covariates.strata)):
            if not rows.size:
                continue
            log_baseline = hazard.baseline.log_cumhaz(stratum, self.times)
            for chunk in chunks(rows.size, self.times.size):
                with np.errstate(over="ignore"):
                    cumhaz[rows[chunk]] = np.exp(hazard.linear[rows[chunk], None] + log_baseline)
        return cumhaz

    def of_cumhaz(self, cumhaz: Floats) -> Floats:
        """θ: Λ itself, or 1 − exp(−Λ). It is written over `cumhaz`, which may take gigabytes."""
        if self.form != "cumhaz":
            for rows in chunks(*cumhaz.shape):
                cumhaz[rows] = -np.expm1(-cumhaz[rows])
        return cumhaz

    def slope(self, cumhaz: Floats) -> Floats:
        """The derivative of θ in log Λ."""
        if self.form == "cumhaz":
            return cumhaz.copy()
        finite = np.minimum(cumhaz, 1e3)  # where the product is zero already
        return finite * np.exp(-finite)

    # If it is not

    def timelines(self) -> Iterator[tuple[Ints, Timeline]]:
        """The subjects who share their stratum of every hazard, with their timeline."""
        strata = [hazard.covariates.strata for hazard in self.hazards]
        codes, examples = combine(strata, self.n_rows)
        for rows, example in zip(members(codes), examples, strict=False):
            own_strata = np.array([each[example] for each in strata])
            yield rows, Timeline.of(self.hazards, self.form, own_strata, self.times)

    def chunks(self, rows: Ints, timeline: Timeline) -> Iterator[Ints]:
        """So few of `rows` at a time that their increments fit in the processor's cache."""
        width = (timeline.size + self.times.size) // 16
        for chunk in track(list(chunks(rows.size, width)), "block of subjects"):
            yield rows[chunk]

    def block(self, rows: Ints, timeline: Timeline) -> Block:
        """Pass over the jumps with a few subjects, keeping their derivatives."""
        estimate, factors = timeline.differentiate(timeline.increments(rows), at_start(rows.size))
        return Block(rows, self._bounded(estimate), timeline, timeline.by_hazard(factors.T, axis=1))

    def blocks(self) -> Iterator[Block]:
        """All the subjects, a `block` at a time."""
        for rows, timeline in self.timelines():
            for chunk in self.chunks(rows, timeline):
                yield self.block(chunk, timeline)

    def _bounded(self, estimate: Floats) -> Floats:
        return estimate if self.form == "cumhaz" else np.minimum(estimate, 1.0)

    def bias_from_ties(self) -> tuple[Floats, Floats]:
        """By time: about how much 1 − exp(−Λ) understates the risk for ties, and about its standard error.

        In log survival a jump h of m events differs from the product by h² / 2 turns, where untied events would by
        h² / 2m. Its variance is about h² / m. Both are averaged over a sample of the subjects.
        """
        hazard, baseline = self.hazards[0], self.hazards[0].baseline
        biases, errors = [], []
        for row in np.linspace(0, self.n_rows - 1, min(self.n_rows, SAMPLE)).astype(np.intp):
            jumps, reached = baseline.reached(hazard.covariates.strata[row], self.times)
            h, m = hazard.increments(np.array([row]), jumps)[:, 0], baseline.n_events[jumps]
            survival = np.exp(-_sum_until(h, reached))
            log_bias = _sum_until(h**2 / 2 * (1 / baseline.turns(jumps) - 1 / m), reached)
            biases.append(-survival * np.expm1(-log_bias))
            errors.append(survival * np.sqrt(_sum_until(h**2 / m, reached)))
        return np.mean(biases, axis=0), np.mean(errors, axis=0)


def _sum_until(terms: Floats, reached: Ints) -> Floats:
    return np.append(0.0, np.cumsum(terms))[reached]
