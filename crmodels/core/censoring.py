"""Fine and Gray's weights from product-limit curves of censoring and of entry."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, members, sum_by, total_by
from crmodels.core.counts import FollowUp, covering, distinct, divide
from crmodels.core.risksets import Carried, Effect, RiskSets, Totals, Weighting
from crmodels.exceptions import InputError
from crmodels.kernels.tables import add_martingale


def spanning(sets: RiskSets, carried: Carried, totals: tuple[Floats, Floats], places: Ints) -> Floats:
    """For each place u, the total of the terms of rows carried since before u, at event times from u on.

    That is all the terms of those rows, less the terms of the event times before u.
    """
    by_row, by_time = totals
    binned = sum_by(np.searchsorted(places, sets.exit[carried.rows], side="right"), by_row, places.size + 1)
    binned -= sum_by(np.searchsorted(places, sets.rank, side="right"), by_time, places.size + 1)
    return np.cumsum(binned, axis=0, out=binned)[:-1]


@dataclass(frozen=True)
class ProductLimit:
    """G, the curve of censoring, or H, that of entry, in a group of rows, up to a constant factor.

    Attributes
    ----------
    rows : FollowUp
        The group.
    entry : bool
        Whether this is H, which is a Kaplan-Meier curve in reversed time.
    steps, hazard, at_risk : (m,) ndarray
        The places of its jumps, and the fraction that jumps and the weight at risk of jumping at each.
    """

    rows: FollowUp
    entry: bool
    steps: Ints
    hazard: Floats
    at_risk: Floats

    @classmethod
    def estimate(cls, rows: FollowUp, entry: bool, start: int, stop: int) -> "ProductLimit":
        """Estimate the curve between the places `start` and `stop`."""
        times, jumps = _jumps(rows, entry)
        jumps &= (times >= start) & (times < stop)
        steps = distinct(times[jumps])
        at_risk = covering(*_at_risk(rows, entry, steps), rows.weights, steps.size)
        weight = total_by(np.searchsorted(steps, times[jumps]), rows.weights[jumps], steps.size)
        return cls(rows, entry, steps, divide(weight, at_risk), at_risk)

    def before(self, places: Ints) -> Floats:
        """The curve just before each place."""
        levels = np.append(1.0, np.cumprod(1 / (1 - self.hazard) if self.entry else 1 - self.hazard))
        return levels[np.searchsorted(self.steps, places)]

    def effect(self, sets: RiskSets, carried: Carried, totals: tuple[Floats, Floats]) -> Effect:
        """ψ: each row's integral of q(u) / Y(u) against its martingale of censoring, or of entry."""
        if self.entry:
            q = spanning(sets, carried, totals, self.steps + 1) / (self.at_risk * (self.hazard - 1))[:, None]
        else:  # in cmprsk's form, which takes log G for a Nelson-Aalen sum and puts failures first
            q = spanning(sets, carried, totals, self.steps) / self.at_risk[:, None]
        return partial(self._add, q)

    def _add(self, q: Floats, total: Floats) -> None:
        first, stop = _at_risk(self.rows, self.entry, self.steps)
        times, jumps = _jumps(self.rows, self.entry)
        at = first if self.entry else stop - 1
        jumps &= np.append(self.steps, -2)[at] == times
        add_martingale(total, self.rows.rows, first, stop, np.where(jumps, at, -1), self.hazard, q)


def _jumps(rows: FollowUp, entry: bool) -> tuple[Ints, Bools]:
    times, jumps = (rows.entry, rows.starts) if entry else (rows.exit, rows.ends & (rows.status == 0))
    return times, jumps & (rows.weights > 0)


def _at_risk(rows: FollowUp, entry: bool, steps: Ints) -> tuple[Ints, Ints]:
    """Who fails at u is still at risk of censoring at u. The risk set of entry is everyone present just after u."""
    return np.searchsorted(steps, rows.entry + 1 - entry), np.searchsorted(steps, rows.exit + 1 - entry)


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
        rows = replace(rows.take(sets.order), rows=np.arange(stays.size), exit=sets.exit, weights=sets.weights)
        for group in [rows.rows] if groups is None else members(groups[sets.order]):
            if not (carried := group[stays[group]]).size:
                continue
            own, start = rows if groups is None else rows.take(group), sets.exit[carried].min()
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
            self.carried.append(Carried(carried, 1 / curve(sets.exit[carried]), curve))
            self.curves.append(curves)

    def effects(self, totals: Totals) -> list[Effect]:
        """See `Weighting.effects`."""
        effects = []
        for carried, curves in zip(self.carried, self.curves, strict=True):
            sums = totals(carried)
            effects += [curve.effect(self.sets, carried, sums) for curve in curves]
        return effects


def _product(curves: list[ProductLimit], places: Ints) -> Floats:
    return np.prod([curve.before(places) for curve in curves], axis=0)
