"""Harrell's concordance and its influence function, in n log n time."""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.ranks import signed_counts
from crmodels.numerics.arrays import (
    Floats,
    Ints,
    add_rows,
    dense_ranks,
    dot,
    product,
    stable_order,
    sum_by,
    take,
    weighted,
)
from crmodels.numerics.threads import run
from crmodels.risksets.sets import RiskSets

EQUAL = 1e-13  # linear predictors that differ by this share of the largest count as equal


class Bounds(NamedTuple):
    """The ends of the spans of event times at which rows are compared, in ascending order.

    A sum over ``enter <= j < stop`` is that up to `stop`, with the sign 1, and that up to `enter`, with the sign −1.
    """

    rows: Ints
    times: Ints
    signs: Floats


def concordance(sets: RiskSets, linear: Floats) -> tuple[float, Floats]:
    """The weighted share of comparable pairs in which the event has the higher risk, equal risks counting half.

    That is (1 + D) / 2, where Somers' D is concordant less discordant weight, over comparable weight. An event is
    compared with all in its risk set but those who have the event at the same time. `linear` is in the risk sets'
    order, and the rows' influence in the data's. See "Cox models" in docs/methods.md.
    """
    rank = dense_ranks(linear, EQUAL * np.abs(linear).max())
    partners = _partners(sets, _merge_between_events(rank, sets.events))
    net, comparable = dot(sets.weights, partners) / 2  # each pair was counted from both sides
    if comparable <= 0:
        return np.nan, np.full(rank.size, np.nan)
    somers = net / comparable
    gradient = np.array([1, -somers]) / (2 * comparable)  # of the concordance, in `net` and `comparable`
    influence = product(partners, gradient)
    return (1 + somers) / 2, sets.unsort(influence)


def _merge_between_events(rank: Ints, events: Ints) -> Ints:
    """Fewer ranks, which count faster. Every pair has an event, so ranks with none between them need not differ."""
    has_event = np.zeros(rank.max() + 1, dtype=bool)
    has_event[rank.take(events)] = True
    merged = np.zeros(has_event.size, dtype=np.intp)
    np.cumsum(has_event[1:] | has_event[:-1], out=merged[1:])
    return merged.take(rank)


def _partners(sets: RiskSets, rank: Ints) -> Floats:
    """The weight that each row is compared with, in two columns: concordant less discordant, and all."""
    bounds = _bounds(sets)
    bound_ranks = rank.take(bounds.rows)
    event_ranks = rank.take(sets.events)
    event_weights = take(sets.weights, sets.events).copy()  # contiguous, even if the weights are a constant

    # The arguments of `signed_counts`: the times, ranks and weights of what is counted, then the times and ranks of
    # those who ask. Each bound asks for the events before it. With time reversed, each event asks for the later bounds.
    events_before = (sets.event_at + 1, event_ranks, event_weights, bounds.times, bound_ranks)
    bounds_after = (
        _reversed(1 - bounds.times),
        _reversed(bound_ranks),
        _reversed(weighted(bounds.signs, take(sets.weights, bounds.rows))),
        _reversed(-sets.event_at),
        _reversed(event_ranks),
    )
    of_bounds, of_events = run(signed_counts, [events_before, bounds_after], rank.size)

    of_bounds[0] *= -1  # a row at risk is concordant with the events that rank above it
    of_bounds *= bounds.signs
    partners = sum_by(bounds.rows, of_bounds.T, rank.size)
    add_rows(partners, _reversed(sets.events), of_events.T)
    return partners


def _bounds(sets: RiskSets) -> Bounds:
    n_rows = sets.order.size
    stop = sets.leave.copy()
    stop[sets.events] -= 1  # an event is not compared with those at its own time
    entering = np.flatnonzero(sets.enter)  # the sum up to time 0 is empty
    rows = np.append(np.arange(n_rows), entering)
    times = np.append(stop, sets.enter[entering])
    order = stable_order(times)
    return Bounds(rows.take(order), times.take(order), np.where(order < n_rows, 1.0, -1.0))


def _reversed(values: np.ndarray) -> np.ndarray:
    """A copy, since the kernels are compiled for contiguous arrays."""
    return values[::-1].copy()
