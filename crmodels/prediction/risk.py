"""Risks and cumulative hazards of new subjects, from one fitted hazard or several."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.followup.outcome import steps_until
from crmodels.kernels.product_integral import CUMHAZ, EXP, PRODUCT, integrate
from crmodels.numerics.arrays import Bools, Floats, Ints, chunks, members
from crmodels.progress import track
from crmodels.risksets.baseline import Baseline

FORMS = {"product": PRODUCT, "riskregression": PRODUCT, "exp": EXP, "cumhaz": CUMHAZ}
SAMPLE = 25  # subjects on whom a bias is judged
MAX_LOG = 300.0  # an increment this large is certainty, and its square is still finite


@dataclass(frozen=True)
class Hazard:
    """The model's `number`-th hazard for new rows. `wanted` says whether its events count towards the risk."""

    number: int
    baseline: Baseline
    covariates: Covariates
    params: Floats
    wanted: bool

    @property
    def strata_present(self) -> Ints:
        """The strata that the rows are in."""
        return np.flatnonzero(np.bincount(self.covariates.strata))

    def increments(self, rows: Ints, linear: Floats, jumps: slice) -> Floats:
        """The rows' hazard increments, given the fixed part of all linear predictors."""
        log_hazard = self.baseline.log_hazard[jumps]
        if self.covariates.time_functions:
            varying = self.covariates.varying_linear(self.params, rows, self.baseline.time_number[jumps])
            return np.exp(np.minimum(linear[rows, None] + varying + log_hazard, MAX_LOG))
        top = log_hazard.max(initial=-np.inf)
        if top - log_hazard.min(initial=np.inf) > MAX_LOG / 2:  # too wide for one scale
            return np.exp(np.minimum(linear[rows, None] + log_hazard, MAX_LOG))
        return np.outer(np.exp(np.minimum(linear[rows] + top, MAX_LOG)), np.exp(log_hazard - top))


@dataclass(frozen=True)
class Block:
    """Some subjects who share their strata.

    Attributes
    ----------
    rows : (Q,) ndarray
        Their numbers.
    estimate : (Q, T) ndarray
        θ at the times.
    jumps, reached, factors : list
        For each hazard: its jumps up to the last time; how many each time has reached; and (Q, jumps, 2) pairs (a, b),
        for which ∂θ(t) / ∂ log dΛ = a − θ(t) b.
    """

    rows: Ints
    estimate: Floats
    jumps: list[slice]
    reached: list[Ints]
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
        return len(self.hazards[0].covariates.exog)

    @property
    def proportional(self) -> bool:
        """Whether θ is a function of exp(x'β) Λ₀(t), so that no subject needs a pass over the event times."""
        return len(self.hazards) == 1 and FORMS[self.form] != PRODUCT and not self.hazards[0].covariates.time_functions

    def unknown(self) -> Bools:
        """Which times lie after the end of each subject's stratum's follow-up."""
        return np.any([h.baseline.unknown(h.covariates.strata, self.times) for h in self.hazards], axis=0)

    def bias_from_ties(self) -> tuple[Floats, Floats]:
        """By time: about how much the exponential form understates the risk for ties, and about its standard error.

        In log survival a jump h of m events differs from the product by h² / 2 turns, where untied events would by
        h² / 2m. Its variance is about h² / m. Both are averaged over a sample of the subjects.
        """
        bias, variance, cumhaz = np.zeros((3, min(self.n_rows, SAMPLE), self.times.size))
        sample = np.linspace(0, self.n_rows - 1, len(bias)).astype(np.intp)
        for hazard in self.hazards:
            baseline, linear = hazard.baseline, hazard.covariates.fixed_linear(hazard.params)
            for k, row in enumerate(sample):
                jumps, reached = baseline.reached(hazard.covariates.strata[row], self.times)
                h, m = hazard.increments(sample[[k]], linear, jumps)[0], baseline.n_events[jumps]
                terms = [h**2 / 2 * (1 / baseline.turns(jumps) - 1 / m), h**2 / m, h]
                for total, term in zip((bias, variance, cumhaz), terms, strict=True):
                    total[k] += np.append(0.0, np.cumsum(term))[reached]
        survival = np.exp(-cumhaz)
        return np.mean(-survival * np.expm1(-bias), axis=0), np.mean(survival * np.sqrt(variance), axis=0)

    def estimate(self) -> Floats:
        """θ, as subjects by times."""
        if self.proportional:
            return self.from_cumhaz()[0]
        estimate = np.empty((self.n_rows, self.times.size))
        for block in self.blocks(derivatives=False):
            estimate[block.rows] = block.estimate
        return estimate

    def from_cumhaz(self, slope: bool = False) -> tuple[Floats, Floats]:
        """θ if it is `proportional`; and, on request, its derivative in log Λ."""
        hazard = self.hazards[0]
        cumhaz, linear = np.zeros((self.n_rows, self.times.size)), hazard.covariates.fixed_linear(hazard.params)
        for stratum, rows in enumerate(members(hazard.covariates.strata)):
            if rows.size:
                log_cumhaz = hazard.baseline.log_cumhaz(stratum, self.times)
                for chunk in chunks(rows.size, self.times.size):
                    with np.errstate(over="ignore"):
                        cumhaz[rows[chunk]] = np.exp(linear[rows[chunk], None] + log_cumhaz)
        if self.form == "cumhaz":
            return cumhaz, cumhaz
        slopes = np.minimum(cumhaz, 1e3) * np.exp(-cumhaz) if slope else np.empty(0)
        return np.abs(np.expm1(np.negative(cumhaz, out=cumhaz), out=cumhaz), out=cumhaz), slopes

    def blocks(self, derivatives: bool = True) -> Iterator[Block]:
        """Pass over the event times, for a few subjects at once."""
        linear = [hazard.covariates.fixed_linear(hazard.params) for hazard in self.hazards]
        strata = np.column_stack([hazard.covariates.strata for hazard in self.hazards])
        combinations, codes = np.unique(strata, axis=0, return_inverse=True)
        for combination, group in zip(combinations, members(codes.ravel()), strict=False):
            pairs = [h.baseline.reached(s, self.times) for h, s in zip(self.hazards, combination, strict=True)]
            jumps, reached = map(list, zip(*pairs, strict=True))
            times = [h.baseline.times[h.baseline.time_number[k]] for h, k in zip(self.hazards, jumps, strict=True)]
            sizes, joined = [each.size for each in times], np.concatenate(times)
            order = np.argsort(joined, kind="stable")
            starts = np.flatnonzero(np.diff(joined[order], prepend=-1) > 0)
            at = steps_until(joined[order[starts]], self.times, self.hazards[0].baseline.scale)
            wanted, bounds = np.repeat([h.wanted for h in self.hazards], sizes), np.append(starts, order.size)
            n_events = np.concatenate([h.baseline.n_events[k] for h, k in zip(self.hazards, jumps, strict=True)])
            tied = np.diff(np.append(0, np.cumsum(n_events[order]))[bounds]) > 1
            turns = np.concatenate([h.baseline.turns(k) for h, k in zip(self.hazards, jumps, strict=True)])
            if self.form != "product":
                turns[:] = 1
            for chunk in track(list(chunks(group.size, (order.size + self.times.size) // 16)), "block of subjects"):
                rows = group[chunk]
                increments = np.hstack(
                    [h.increments(rows, x, k) for h, x, k in zip(self.hazards, linear, jumps, strict=True)]
                )
                factors = np.zeros((rows.size * derivatives, order.size, 2))
                estimate = integrate(increments, turns, order, bounds, tied, wanted, FORMS[self.form], factors)[:, at]
                estimate = estimate if self.form == "cumhaz" else np.minimum(estimate, 1.0)
                yield Block(rows, estimate, jumps, reached, np.split(factors, np.cumsum(sizes)[:-1], axis=1))
