"""Harrell's concordance and its influence function, in n log n time."""

import numpy as np

from crmodels.kernels.ranks import signed_counts
from crmodels.numerics.arrays import Floats, add_rows, dense_ranks, dot, product, stable_order, sum_by, take, weighted
from crmodels.numerics.threads import run
from crmodels.risksets.sets import RiskSets


def concordance(sets: RiskSets, linear: Floats) -> tuple[float, Floats]:
    """The weighted share of comparable pairs in which the event has the higher risk, equal risks counting half.

    An event is compared with all in its risk set but those who have the event at the same time. `linear` is in the
    risk sets' order, and the rows' influence in the data's.
    """
    rank, events, weights = dense_ranks(linear, 1e-13 * np.abs(linear).max()), sets.events, sets.weights
    # A row is compared with the events at the times enter <= j < stop, so it counts up to one bound less the other.
    stop, late = sets.leave.copy(), np.flatnonzero(sets.enter)
    stop[events] -= 1
    rows, bounds = np.append(np.arange(rank.size), late), np.append(stop, sets.enter[late])
    by_bound = stable_order(bounds)
    rows, bounds, signs = rows.take(by_bound), bounds.take(by_bound), np.where(by_bound < rank.size, 1.0, -1.0)
    ranks, event_ranks = rank.take(rows), rank.take(events)

    # Concordant less discordant weight, and all comparable weight: of each row while at risk, and of each event.
    forwards = sets.event_at + 1, event_ranks, take(weights, events).copy(), bounds, ranks
    backwards = 1 - bounds, ranks, weighted(signs, take(weights, rows)), -sets.event_at, event_ranks
    at_risk, own = run(signed_counts, [forwards, tuple(x[::-1].copy() for x in backwards)], rank.size)
    at_risk[0] *= -1
    at_risk *= signs
    totals = sum_by(rows, at_risk.T, rank.size)
    add_rows(totals, events[::-1].copy(), own.T)
    net, comparable = dot(weights, totals) / 2
    if comparable <= 0:
        return np.nan, np.full(rank.size, np.nan)
    somers = net / comparable
    return (1 + somers) / 2, sets.unsort(product(totals, np.array([1, -somers]) / (2 * comparable)))
