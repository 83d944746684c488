"""Harrell's concordance and its influence function, in n log n time."""

import numpy as np

from crmodels.core.arrays import Floats, Ints
from crmodels.core.risksets import RiskSets
from crmodels.kernels.ranks import signed_counts


def concordance(sets: RiskSets, linear: Floats) -> tuple[float, Floats]:
    """The weighted share of comparable pairs in which the event has the higher risk, equal risks counting half.

    An event is compared with all in its risk set but those who have the event at the same time. `linear` is in the
    risk sets' order, and the rows' influence in the data's.
    """
    order = np.argsort(linear)
    rank = np.empty(linear.size, dtype=np.intp)
    rank[order] = np.cumsum(np.diff(linear[order], prepend=linear[order[0]]) > 1e-13 * np.abs(linear).max())
    events, weights, stop = sets.events, sets.weights, sets.leave.copy()
    stop[events] -= 1
    both, signs = np.tile(rank, 2), np.repeat([1.0, -1.0], rank.size)
    bounds = np.append(sets.enter, stop)

    # For each row, concordant less discordant weight, and all comparable weight: as the one at risk, then as the event.
    passed = _counts(sets.event_at + 1, rank[events], weights[events], bounds, both)
    totals = (passed[rank.size :] - passed[: rank.size]) * [-1, 1]
    totals[events] += _counts(bounds, both, signs * np.tile(weights, 2), sets.event_at, rank[events])
    net, comparable = weights @ totals / 2
    if comparable <= 0:
        return np.nan, np.full(rank.size, np.nan)
    somers = net / comparable
    return (1 + somers) / 2, sets.unsort(totals @ [1, -somers] / (2 * comparable))


def _counts(time: Ints, rank: Ints, weight: Floats, at: Ints, of: Ints) -> Floats:
    """For each query, over the points with ``time <= at``: the weight ranked below `of` less that above, and all."""
    points, queries = np.argsort(time, kind="stable"), np.argsort(at, kind="stable")
    counts = np.empty((at.size, 2))
    counts[queries] = signed_counts(time[points], rank[points], weight[points], at[queries], of[queries])
    return counts
