"""Fine and Gray's weights from product-limit curves of censoring and of entry."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from crmodels.core.arrays import Floats, Ints, by_column, count_until, members, take, total_by
from crmodels.core.counts import FollowUp, distinct, divide
from crmodels.core.risksets import Carried, Effect, RiskSets, Terms, Totals, Weighting
from crmodels.exceptions import InputError
from crmodels.kernels.tables import add_at, cover, subtract_drift


def spanning(sets: RiskSets, carried: Carried, terms: Terms, places: Ints) -> Floats:
    """For each place u, the total of the terms of rows carried since before u, at event times from u on.

    That is all the terms of those rows, less the terms of the event times before u.
    """
    rows, times = count_until(places, sets.exit.take(carried.rows)), count_until(places, sets.rank)

    def fill(a: int, out: Floats) -> None:
        (by_row, by_time), binned = terms.totals(a), np.zeros(places.size + 1)
        add_at(binned, rows, by_row)
        add_at(binned, times, -by_time)
        binned[:-1].cumsum(out=out)

    return by_column(fill, places.size, terms.width, times.size)


@dataclass(frozen=True)
class ProductLimit:
    """G, the curve of censoring, or H, that of entry, in a group of rows, up to a constant factor.

    Attributes
    ----------
    entry : bool
        Whether this is H, which is a Kaplan-Meier curve in reversed time.
    steps, hazard, at_risk : (m,) ndarray
        The places of its jumps, and the fraction that jumps and the weight at risk of jumping at each.
    rows, span : ndarray, tuple
        The group, and the first step at which each is at risk and the first after that at which it is not.
    jumpers, at : ndarray
        The rows that make the jumps, and their steps.
    """

    entry: bool
    steps: Ints
    hazard: Floats
    at_risk: Floats
    rows: Ints
    span: tuple[Ints, Ints]
    jumpers: Ints
    at: Ints

    @classmethod
    def estimate(cls, rows: FollowUp, entry: bool, start: int, stop: int) -> "ProductLimit":
        """Estimate the curve between the places `start` and `stop`."""
        times, jumps = (rows.entry, rows.starts) if entry else (rows.exit, rows.ends & (rows.status == 0))
        jumps = np.flatnonzero(jumps & (rows.weights > 0) & (times >= start) & (times < stop))
        steps = distinct(times[jumps])
        at = count_until(steps, times[jumps]) - 1
        # Who fails at u is still at risk of censoring at u. The risk set of entry is everyone present just after u.
        span = count_until(steps + entry, rows.entry), count_until(steps + entry, rows.exit)
        at_risk = cover(*span, rows.weights, steps.size)
        hazard = divide(total_by(at, take(rows.weights, jumps), steps.size), at_risk)
        return cls(entry, steps, hazard, at_risk, rows.rows, span, rows.rows[jumps], at)

    def before(self, places: Ints) -> Floats:
        """The curve just before each place."""
        levels = np.append(1.0, np.cumprod(1 / (1 - self.hazard) if self.entry else 1 - self.hazard))
        return levels.take(count_until(self.steps + 1, places))

    def effect(self, sets: RiskSets, carried: Carried, terms: Terms) -> Effect:
        """ψ: each row's integral of q(u) / Y(u) against its martingale of censoring, or of entry."""
        q = spanning(sets, carried, terms, self.steps + self.entry)
        # For censoring this is cmprsk's form, which takes log G for a Nelson-Aalen sum and puts failures first.
        q /= (self.at_risk * (self.hazard - 1) if self.entry else self.at_risk)[:, None]

        def add(a: int, total: Floats) -> None:
            subtract_drift(total, self.rows, *self.span, self.hazard, q[:, a])
            add_at(total, self.jumpers, q[:, a].take(self.at))

        return add


class ProductLimitWeights(Weighting):
    """The weight G(t−) H(t−) / (G(T−) H(T−)) after a competing event at T, with curves for each group (Geskus 2011).

    Parameters
    ----------
    sets : RiskSets
        The risk sets to extend.
    rows : FollowUp
        All the rows, in the data's order like `groups`.
    groups : ndarray or None
        Censoring group numbers.
    grid : ndarray
        The outcome's times, for messages.
    """

    def __init__(self, sets: RiskSets, rows: FollowUp, groups: Ints | None, grid: Floats) -> None:
        self.sets, self.carried, self.curves = sets, [], []
        stays, last = sets.competing(rows.status), sets.rank.max()
        entry, status, starts, ends = (take(x, sets.order) for x in (rows.entry, rows.status, rows.starts, rows.ends))
        rows = FollowUp(np.arange(stays.size), entry, sets.exit, status, sets.weights, starts, ends)
        for group in [rows.rows] if groups is None else members(groups[sets.order]):
            if not (carried := group.compress(stays if groups is None else stays[group])).size:
                continue
            own, exits = rows if groups is None else rows.take(group), sets.exit.take(carried)
            start = exits.min()
            curves = [ProductLimit.estimate(own, False, start, last + 1)]
            if own.entry.max() >= start:
                curves.append(entries := ProductLimit.estimate(own, True, start, last))
                if (empty := entries.hazard > 1 - 1e-12).any():
                    raise InputError(
                        f"No one{' in a censoring group' * (groups is not None)} is at risk when others enter at time "
                        f"{grid[entries.steps[empty][0]]:g}, so earlier competing events have no weight after it. To "
                        "start from a later t0, use Surv(np.maximum(entry, t0), exit, cause) and the subset exit > t0. "
                        "If these are start-stop rows, pass id=."
                    )
            curve = partial(_product, curves)
            self.carried.append(Carried(carried, sets.leave.take(carried), 1 / curve(exits), curve))
            self.curves.append(curves)

    def effects(self, totals: Totals) -> list[Effect]:
        """See `Weighting.effects`."""
        effects = []
        for carried, curves in zip(self.carried, self.curves, strict=True):
            sums = totals(carried)
            effects += [curve.effect(self.sets, carried, sums) for curve in curves]
        return effects


def _product(curves: list[ProductLimit], places: Ints) -> Floats:
    return reduce(np.multiply, [curve.before(places) for curve in curves])
