"""Fine and Gray's weights from product-limit curves of censoring and of entry."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Self

import numpy as np

from crmodels.exceptions import InputError
from crmodels.followup.counts import FollowUp, distinct, divide
from crmodels.followup.endings import NEVER, closings
from crmodels.followup.gaps import Gaps, gap_message
from crmodels.kernels.indexing import add_band_at, add_gathered, sums_before
from crmodels.numerics.arrays import Bools, Floats, Ints, by_band, constant, count_until, members, take, total_by
from crmodels.numerics.spans import add_within, cover
from crmodels.risksets.sets import Carried, CarriedTerms, Effect, RiskSets, Terms, Weighting


def spanning(sets: RiskSets, carried: Carried, terms: Terms, places: Ints) -> Floats:
    """q(u) = Σ_{competing, T < u} Σ_{events t ≥ u} of the terms, for each place u. See "Fine-Gray" in docs/methods.md.

    That is the terms of the event times from u on, less the terms of the rows that are carried only later. Summed from
    the end like this, its round-off dies away with the weights, so that a huge hazard of censoring cannot blow it up.
    """
    row_bins = count_until(places, sets.exit.take(carried.rows))
    time_bins = count_until(places, sets.rank)

    def fill(sums: slice, out: Floats) -> None:
        by_row, by_time = terms.totals(sums)
        binned = np.zeros((len(out), places.size + 1))  # the first bin is for what comes before every place
        add_band_at(binned, time_bins, by_time)
        add_band_at(binned, row_bins, -by_row)
        out[:, ::-1] = sums_before(binned[:, ::-1])[:, 1:-1]

    return by_band(fill, places.size, terms.width, time_bins.size + row_bins.size)


class Kind(Enum):
    """What a product-limit curve is of."""

    CENSORING = auto()  # G, in which one who fails at u is still at risk of censoring at u
    CENSORING_LAST = auto()  # G, in which those who fail at u have left before anyone is censored
    ENTRY = auto()  # H, a Kaplan-Meier curve in reversed time


@dataclass(frozen=True)
class ProductLimit:
    """G, the curve of censoring, or H, that of entry, in a group of rows, up to a constant factor.

    At each step u, G is multiplied and H divided by staying / Y, where Y = staying + jumping.
    See "Fine-Gray" in docs/methods.md.

    Attributes
    ----------
    kind : Kind
        Which curve.
    steps, jumping, staying : (m,) ndarray
        The places of its jumps, and at each the weight at risk that makes the jump and that does not.
    rows, stay_start, stay_stop : ndarray
        The group. Each row is among those staying at the steps ``stay_start <= k < stay_stop``.
    jumpers, jump_at : ndarray
        The rows that make the jumps, and their steps.
    """

    kind: Kind
    steps: Ints
    jumping: Floats
    staying: Floats
    rows: Ints
    stay_start: Ints
    stay_stop: Ints
    jumpers: Ints
    jump_at: Ints

    @classmethod
    def estimate(cls, rows: FollowUp, kind: Kind, start: int, stop: int) -> Self:
        """Estimate the curve between the places `start` and `stop`."""
        if kind is Kind.ENTRY:
            times, jumps = rows.entry, rows.starts
        else:
            times, jumps = rows.exit, _censored(rows)
        jumpers = np.flatnonzero(jumps & (rows.weights > 0) & (times >= start) & (times < stop))
        steps = distinct(times[jumpers])
        jump_at = count_until(steps, times[jumpers]) - 1

        after, until = _staying_places(rows, kind)
        stay_start = count_until(steps, after)
        stay_stop = count_until(steps, until)
        return cls(
            kind=kind,
            steps=steps,
            jumping=total_by(jump_at, take(rows.weights, jumpers), steps.size),
            staying=cover(stay_start, stay_stop, rows.weights, steps.size),
            rows=rows.rows,
            stay_start=stay_start,
            stay_stop=stay_stop,
            jumpers=rows.rows[jumpers],
            jump_at=jump_at,
        )

    @cached_property
    def levels(self) -> Floats:
        """The curve after 0, 1, ... and all of its steps."""
        factors = self.staying / (self.staying + self.jumping)
        levels = (1 / factors if self.kind is Kind.ENTRY else factors).cumprod()
        return np.concatenate([[1.0], levels])

    def before(self, places: Ints) -> Floats:
        """The curve just before each place."""
        return self.levels.take(count_until(self.steps + 1, places))

    def effect(self, sets: RiskSets, carried: Carried, terms: Terms) -> Effect:
        """ψ = Σ_u q(u) / Y(u) × dM(u), where M is each row's martingale of censoring, or of entry."""
        integrand = self._integrand(sets, carried, terms)
        # dM = dN − jumping / Y, for a row that stays at u and for one that jumps.
        at_risk = self.staying + self.jumping
        if_staying = -self.jumping / at_risk
        if_jumping = self.staying / at_risk

        def add(sums: slice, band: Floats) -> None:
            add_within(band, self.rows, self.stay_start, self.stay_stop, integrand.T[sums] * if_staying)
            add_gathered(band, self.jumpers, integrand.T[sums] * if_jumping, self.jump_at)

        return add

    def _integrand(self, sets: RiskSets, carried: Carried, terms: Terms) -> Floats:
        """q(u) / Y(u) at each step."""
        if self.kind is Kind.CENSORING:  # cmprsk's form, which takes log G for a Nelson-Aalen sum, with failures first
            q = spanning(sets, carried, terms, self.steps)
            q /= (self.staying + self.jumping)[:, None]
            return q
        # The exact derivative: q(u) runs over T ≤ u < t, and Y is the weight that stays at u.
        sign = -1.0 if self.kind is Kind.ENTRY else 1.0
        q = spanning(sets, carried, terms, self.steps + 1)
        q *= divide(sign, self.staying)[:, None]
        return q


def _censored(rows: FollowUp) -> Bools:
    return rows.ends & (rows.status == 0)


def _staying_places(rows: FollowUp, kind: Kind) -> tuple[Ints, Ints]:
    """Each row is at risk without making the jump at the places u with ``after < u <= until``."""
    if kind is Kind.ENTRY:  # those present both at u and just after it
        continues_another = ~rows.starts
        return rows.entry - continues_another, rows.exit - 1
    gone_at_exit = _censored(rows) if kind is Kind.CENSORING else rows.ends
    return rows.entry, rows.exit - gone_at_exit


@dataclass(frozen=True)
class GroupCurves:
    """A censoring group's G, and its H under delayed entry. The group is followed until the place `closing`."""

    curves: list[ProductLimit]
    closing: int

    def before(self, places: Ints) -> Floats:
        """G(t−) H(t−) at each place; zero after `closing`."""
        product = (places <= self.closing).astype(float)
        for curve in self.curves:
            product *= curve.before(places)
        return product


class ProductLimitWeights(Weighting):
    """The weight G(t−) H(t−) / (G(T−) H(T−)) after a competing event at T, with curves for each group (Geskus 2011).

    It is zero once the group's follow-up has ended. See "Fine-Gray" in docs/methods.md.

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
        super().__init__(is_common=groups is None)
        self.sets = sets
        self._curves: list[GroupCurves] = []
        censoring = Kind.CENSORING_LAST if censoring_last else Kind.CENSORING
        last_event = sets.rank.max()
        competing = sets.competing(rows.status)

        for group in _censoring_groups(sets, rows, groups):
            carried_rows = group.rows.compress(competing.take(group.rows))
            if not carried_rows.size:
                continue
            # The weights are ratios, so the curves matter only from the first competing event to the last event.
            exits = sets.exit.take(carried_rows)
            first_exit = exits.min()
            curves = [ProductLimit.estimate(group, censoring, first_exit, last_event + 1)]
            if group.entry.max() >= first_exit:
                _refuse_gaps(group, first_exit, last_event, grid, "" if groups is None else " of a censoring group")
                curves.append(ProductLimit.estimate(group, Kind.ENTRY, first_exit, last_event))

            closing = NEVER if groups is None else closings(group, constant(0, group.rows.size))[0]
            joint = GroupCurves(curves, closing)
            inverse = 1 / joint.before(exits)
            self.carried.append(Carried(carried_rows, sets.leave.take(carried_rows), inverse, joint.before))
            self._curves.append(joint)

    def effects(self, terms_of: CarriedTerms) -> list[Effect]:
        """See `Weighting.effects`. Each curve of each group has one."""
        effects = []
        for carried, joint in zip(self.carried, self._curves, strict=True):
            terms = terms_of(carried)
            effects += [curve.effect(self.sets, carried, terms) for curve in joint.curves]
        return effects


def _censoring_groups(sets: RiskSets, rows: FollowUp, groups: Ints | None) -> Iterator[FollowUp]:
    """The follow-up of each group, with its rows numbered and sorted as in the risk sets."""
    everyone = FollowUp(
        rows=np.arange(sets.order.size),
        entry=take(rows.entry, sets.order),
        exit=sets.exit,
        status=take(rows.status, sets.order),
        weights=sets.weights,
        starts=take(rows.starts, sets.order),
        ends=take(rows.ends, sets.order),
    )
    if groups is None:
        yield everyone
    else:
        for group in members(groups[sets.order]):
            yield everyone.take(group)


def _refuse_gaps(rows: FollowUp, start: int, stop: int, grid: Floats, where: str) -> None:
    """H is infinite after a gap, however short."""
    gaps = Gaps.of(rows)
    in_range = (start <= gaps.refilled) & (gaps.refilled < stop)
    if in_range.any():
        time = grid[gaps.emptied[in_range][0]]
        message = gap_message(time, "Earlier competing events have no weight after it", where)
        raise InputError(f"{message} Start-stop rows also need id=.")
