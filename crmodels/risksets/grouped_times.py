"""How far Efron's rule is from the likelihood of grouped times, which is right however coarse they are."""

import numpy as np

from crmodels.numerics.arrays import Bools, Floats, dot, sum_by, total_by
from crmodels.risksets.efron import Ties
from crmodels.risksets.likelihood import PartialLikelihood

MIN_TIED = 5  # events at a time; with fewer, fitting its own hazard biases the grouped likelihood more


def grouping_score(likelihood: PartialLikelihood, params: Floats, failed: Bools) -> Floats:
    """The score of Prentice and Gloeckler's likelihood less Efron's, over the times that have many events.

    Subjects who have `failed` from another cause at such a time count as at risk for half of it.
    """
    sets, moments = likelihood.sets, likelihood.moments
    ties = Ties.of(likelihood.tied, params, sets.n_events, likelihood.means(params))
    total, first = ties.total, ties.whole * ties.total[:, None]
    if not moments.varying:
        left = failed[sets.order] & (sets.enter < sets.leave) & (sets.exit == sets.rank[sets.leave - 1])
        left[sets.events] = False
        risk, at = (sets.weights * moments.risk(params))[left] / 2, sets.leave[left] - 1
        total = total - total_by(at, risk, sets.rank.size)[ties.times]
        first = first - sum_by(at, moments.exog[left] * risk[:, None], sets.rank.size)[ties.times]

    # Each time's hazard solves Σ c r / (1 − exp(−r × hazard)) = S₀ over its events. Newton's steps rise to it.
    mass = ties.weights * ties.risk
    used = (likelihood.tied.turns >= MIN_TIED) & (total_by(ties.at, mass, total.size) < 0.999 * total)
    hazard = ties.d / total
    for _ in range(20):
        chance = -np.expm1(-ties.risk * hazard[ties.at])
        excess = total_by(ties.at, mass / chance, total.size) - total
        if not (excess > 1e-4 * total)[used].any():
            break
        slope = total_by(ties.at, mass * ties.risk * (1 - chance) / chance**2, total.size)
        hazard[used] += excess[used] / slope[used]

    hazard = hazard * used
    grouped = dot(mass / chance * hazard[ties.at], ties.exog) - dot(hazard, first)
    grouped -= dot(excess * hazard, ties.whole)  # what the last step would have changed
    return grouped - dot(ties.weights * used[ties.at], ties.exog) + dot(ties.d * used, ties.mean)
