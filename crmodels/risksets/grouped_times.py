"""How far Efron's rule is from the likelihood of grouped times, which is right however coarse they are."""

from typing import NamedTuple

import numpy as np

from crmodels.followup.counts import divide
from crmodels.numerics.arrays import Bools, Floats, dot, sum_by, total_by
from crmodels.risksets.efron import Ties
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.moments import Moments

MIN_TIED = 5  # events at a time; with fewer, fitting its own hazard biases the grouped likelihood more
MAX_SHARE = 0.999  # of S₀ that the events may hold; if all fail, the hazard is infinite
MAX_STEPS = 20
TOLERANCE = 1e-4  # relative to S₀


class GroupedHazards(NamedTuple):
    """Each tied time's h, each tied event's `chance` 1 − exp(−r h), and the `excess` left in each time's equation."""

    hazard: Floats
    chance: Floats
    excess: Floats


def grouping_score(likelihood: PartialLikelihood, params: Floats, failed: Bools) -> Floats:
    """The score of Prentice and Gloeckler's likelihood less Efron's, over the times that have many events.

    At a time with the hazard h, the first is h (Σ c r x / (1 − exp(−r h)) − S₁) and the second Σ c (x − x̄), both summed
    over its events. Subjects who have `failed` from another cause at such a time count as at risk for half of it.
    See "When a warning is given" in docs/methods.md.
    """
    tied = likelihood.tied
    ties = Ties.of(tied, params, likelihood.sets.n_events, likelihood.means(params))
    s0 = ties.total
    s1 = ties.breslow_mean * ties.total[:, None]
    if not likelihood.moments.varying:
        half_s0, half_s1 = _half_of_competing(likelihood.moments, params, failed)
        s0 = s0 - half_s0[tied.times]
        s1 = s1 - half_s1[tied.times]

    weighted_risk = tied.weights * ties.risk
    some_survive = total_by(tied.at, weighted_risk, s0.size) < MAX_SHARE * s0
    used = (tied.turns >= MIN_TIED) & some_survive
    hazard, chance, excess = _solve_hazards(ties, s0, used)
    hazard = hazard * used

    grouped = dot(weighted_risk / chance * hazard[tied.at], tied.exog) - dot(hazard, s1)
    grouped -= dot(excess * hazard, ties.breslow_mean)  # what a last step would have changed
    observed = dot(tied.weights * used[tied.at], tied.exog)
    expected = dot(ties.n_events * used, ties.mean)
    return grouped - observed + expected


def _half_of_competing(moments: Moments, params: Floats, failed: Bools) -> tuple[Floats, Floats]:
    """At each event time, half of what those who fail from another cause at that very time add to S₀ and to S₁."""
    sets = moments.sets
    ends_at_event_time = (sets.enter < sets.leave) & (sets.exit == sets.rank[sets.leave - 1])
    competing = failed[sets.order] & ends_at_event_time
    competing[sets.events] = False
    half_risk = (sets.weights * moments.risk(params))[competing] / 2
    at = sets.leave[competing] - 1
    n_times = sets.rank.size
    return total_by(at, half_risk, n_times), sum_by(at, moments.exog[competing] * half_risk[:, None], n_times)


def _solve_hazards(ties: Ties, s0: Floats, used: Bools) -> GroupedHazards:
    """Solve Σ c r / (1 − exp(−r h)) = S₀ over the events of each `used` time. Newton's steps rise to h from d / S₀."""
    at = ties.tied.at
    weighted_risk = ties.tied.weights * ties.risk
    hazard = ties.n_events / s0
    for _ in range(MAX_STEPS):
        chance = -np.expm1(-ties.risk * hazard[at])
        excess = total_by(at, weighted_risk / chance, s0.size) - s0
        unsolved = used & (excess > TOLERANCE * s0)
        if not unsolved.any():
            break
        slope = total_by(at, weighted_risk * ties.risk * (1 - chance) / chance**2, s0.size)
        hazard[used] += divide(excess[used], slope[used])
    return GroupedHazards(hazard, chance, excess)
