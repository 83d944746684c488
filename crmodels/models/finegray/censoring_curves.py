"""Fine and Gray's weights from product-limit curves of censoring and of entry."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from crmodels.exceptions import InputError
from crmodels.followup.counts import FollowUp, distinct, divide, from_end
from crmodels.followup.gaps import Gaps, gap_message
from crmodels.kernels.indexing import add_at
from crmodels.numerics.arrays import Floats, Ints, by_column, count_until, members, take, total_by
from crmodels.numerics.spans import cover, within
from crmodels.risksets.sets import Carried, Effect, RiskSets, Terms, Totals, Weighting


def spanning(sets: RiskSets, carried: Carried, terms: Terms, places: Ints) -> Floats:
    """For each place u, the total of the terms of rows carried since before u, at event times from u on.

    That is the terms of those event times, less the terms of the rows that are carried only later. Summed from the
    end like this, its round-off dies away with the weights, so that a huge hazard of censoring cannot blow it up.
    """
    rows, times = count_until(places, sets.exit.take(carried.rows)), count_until(places, sets.rank)

    def fill(a: int, out: Floats) -> None:
        by_row, by_time = terms.totals(a)
        binned = np.zeros(places.size + 1)
        add_at(binned, times, by_time)
        add_at(binned, rows, -by_row)
        out[:] = from_end(binned[1:])

    return by_column(fill, places.size, terms.width, times.size)


@dataclass(frozen=True)
class ProductLimit:
    """G, the curve of censoring, or H, that of entry, in a group of rows, up to a constant factor.

    Attributes
    ----------
    kind : {"censoring", "censoring last", "entry"}
        Who fails at u is at risk of censoring at u, unless that comes last. H is a Kaplan-Meier curve in reversed time.
    steps, jumping, staying : (m,) ndarray
        The places of its jumps, and at each the weight at risk that makes the jump and that does not.
    rows, span : ndarray, tuple
        The group, and the first step at which each stays and the first after that at which it does not.
    jumpers, at : ndarray
        The rows that make the jumps, and their steps.
    """

    kind: str
    steps: Ints
    jumping: Floats
    staying: Floats
    rows: Ints
    span: tuple[Ints, Ints]
    jumpers: Ints
    at: Ints

    @classmethod
    def estimate(cls, rows: FollowUp, kind: str, start: int, stop: int) -> "ProductLimit":
        """Estimate the curve between the places `start` and `stop`."""
        censored = rows.ends & (rows.status == 0)
        times, jumps = (rows.entry, rows.starts) if kind == "entry" else (rows.exit, censored)
        jumpers = np.flatnonzero(jumps & (rows.weights > 0) & (times >= start) & (times < stop))
        steps = distinct(times[jumpers])
        at = count_until(steps, times[jumpers]) - 1

        # A row stays at the steps u with after < u <= until.
        if kind == "entry":  # those present both at u and just after it
            after, until = rows.entry - ~rows.starts, rows.exit - 1
        else:
            after, until = rows.entry, rows.exit - (censored if kind == "censoring" else rows.ends)
        span = count_until(steps, after), count_until(steps, until)
        jumping = total_by(at, take(rows.weights, jumpers), steps.size)
        return cls(
            kind, steps, jumping, cover(*span, rows.weights, steps.size), rows.rows, span, rows.rows[jumpers], at
        )

    def before(self, places: Ints) -> Floats:
        """The curve just before each place."""
        factors = self.staying / (self.staying + self.jumping)
        levels = np.cumprod(1 / factors if self.kind == "entry" else factors)
        return np.append(1.0, levels).take(count_until(self.steps + 1, places))

    def effect(self, sets: RiskSets, carried: Carried, terms: Terms) -> Effect:
        """ψ: each row's integral of q(u) / Y(u) against its martingale of censoring, or of entry."""
        at_risk = self.staying + self.jumping
        if self.kind == "censoring":  # cmprsk's form, which takes log G for a Nelson-Aalen sum and puts failures first
            q = spanning(sets, carried, terms, self.steps)
            q /= at_risk[:, None]
        else:
            q = spanning(sets, carried, terms, self.steps + 1)
            q *= divide(-1.0 if self.kind == "entry" else 1.0, self.staying)[:, None]
        of_staying, of_jumping = -self.jumping / at_risk, self.staying / at_risk

        def add(a: int, total: Floats) -> None:
            add_at(total, self.rows, within(*self.span, q[:, a] * of_staying))
            add_at(total, self.jumpers, (q[:, a] * of_jumping).take(self.at))

        return add


class ProductLimitWeights(Weighting):
    """The weight G(t−) H(t−) / (G(T−) H(T−)) after a competing event at T, with curves for each group (Geskus 2011).

    It is zero once no one in the group is followed any more.

    Parameters
    ----------
    sets : RiskSets
        The risk sets to extend.
    rows : FollowUp
        All the rows, in the data's order like `groups`.
    groups : ndarray or None
        Censoring group numbers.
    censoring_last : bool
        Whether those who fail at a time have left before others are censored at it.
    grid : ndarray
        The outcome's times, for messages.
    """

    def __init__(self, sets: RiskSets, rows: FollowUp, groups: Ints | None, censoring_last: bool, grid: Floats) -> None:
        self.sets, self.carried, self.curves = sets, [], []
        stays, last = sets.competing(rows.status), sets.rank.max()
        entry, status, starts, ends = (take(x, sets.order) for x in (rows.entry, rows.status, rows.starts, rows.ends))
        rows = FollowUp(np.arange(stays.size), entry, sets.exit, status, sets.weights, starts, ends)
        for group in [rows.rows] if groups is None else members(groups[sets.order]):
            if not (carried := group.compress(stays if groups is None else stays[group])).size:
                continue
            own, exits = rows if groups is None else rows.take(group), sets.exit.take(carried)
            start, closing = exits.min(), own.exit.max(initial=0, where=own.weights > 0)
            curves = [ProductLimit.estimate(own, "censoring last" if censoring_last else "censoring", start, last + 1)]
            if own.entry.max() >= start:
                _refuse_gaps(own, start, last, grid, " of a censoring group" * (groups is not None))
                curves.append(ProductLimit.estimate(own, "entry", start, last))
            curve = partial(_product, curves, closing)
            self.carried.append(Carried(carried, sets.leave.take(carried), 1 / curve(exits), curve))
            self.curves.append(curves)

    def effects(self, totals: Totals) -> list[Effect]:
        """See `Weighting.effects`."""
        effects = []
        for carried, curves in zip(self.carried, self.curves, strict=True):
            sums = totals(carried)
            effects += [curve.effect(self.sets, carried, sums) for curve in curves]
        return effects


def _product(curves: list[ProductLimit], closing: int, places: Ints) -> Floats:
    product = 1.0 * (places <= closing)
    for curve in curves:
        product *= curve.before(places)
    return product


def _refuse_gaps(rows: FollowUp, start: int, stop: int, grid: Floats, where: str) -> None:
    """H is infinite after a gap, however short."""
    gaps = Gaps.of(rows)
    if (met := (start <= gaps.refilled) & (gaps.refilled < stop)).any():
        message = gap_message(grid[gaps.emptied[met][0]], "Earlier competing events have no weight after it", where)
        raise InputError(f"{message} If these are start-stop rows, pass id=.")
