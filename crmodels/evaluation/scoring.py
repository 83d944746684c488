"""Scores of predicted risks, weighted by the inverse probability of censoring, with their influence functions."""

from dataclasses import dataclass

import numpy as np

from crmodels.followup.counts import FollowUp, divide, from_end
from crmodels.kernels.ranks import signed_counts
from crmodels.numerics.arrays import Bools, Floats, Ints, count_until, dense_ranks, dot, members, total_by

# An estimate, and each row's influence on it per unit of case weight.
Score = tuple[float, Floats]


class CensoringCurve:
    """G, the Kaplan-Meier curve of censoring among some `rows`. Those who fail at t leave before it is taken at t."""

    def __init__(self, everyone: FollowUp, rows: Ints) -> None:
        own = everyone.take(rows)
        self.rows, self.steps, self.table = rows, own.steps, own.table([])
        self.passed, self.censored = count_until(self.steps, own.exit), own.status == 0
        self.levels = np.append(1.0, np.cumprod(1 - divide(self.table.censored, self.table.survivors)))

    def influence(self, passed: Ints, slopes: Floats) -> Floats:
        """The rows' influence on a score that has these slopes in −log G, after so many steps.

        As in riskRegression, log G is taken for a Nelson-Aalen sum over all who are followed.
        """
        table = self.table
        q = divide(from_end(total_by(passed, slopes, self.levels.size))[1:], table.at_risk)
        return (self.censored * q[self.passed - 1]) - np.cumsum(q * divide(table.censored, table.at_risk))[
            self.passed - 1
        ]


def censoring_curves(rows: FollowUp, groups: Ints) -> list[CensoringCurve]:
    """One for each group."""
    return [CensoringCurve(rows, own) for own in members(groups)]


@dataclass(frozen=True)
class Horizon:
    """What is known of `rows`, sorted by exit, at one place on the grid.

    Attributes
    ----------
    cases, competing : (n,) ndarray
        Who has had the event, and who another.
    inverse : (n,) ndarray
        1 / G just before the event, or else at the horizon; zero for those censored by then.
    passed : (n,) ndarray
        The steps of G that this takes in.
    """

    rows: FollowUp
    curves: list[CensoringCurve]
    cases: Bools
    competing: Bools
    inverse: Floats
    passed: Ints

    @classmethod
    def at(cls, rows: FollowUp, curves: list[CensoringCurve], causes: list[int], place: int) -> "Horizon":
        """The horizon at `place`, where every G must be above zero."""
        ended, cases = rows.exit <= place, (rows.exit <= place) & np.isin(rows.status, causes)
        inverse, passed = np.zeros(ended.size), np.zeros(ended.size, dtype=np.intp)
        for curve in curves:
            passed[curve.rows] = np.minimum(curve.passed - 1, curve.steps.searchsorted(place, side="right"))
            inverse[curve.rows] = 1 / curve.levels[passed[curve.rows]]
        inverse[ended & (rows.status == 0)] = 0.0
        return cls(rows, curves, cases, ended & (rows.status > 0) & ~cases, inverse, passed)

    def incidence(self, among: Bools | bool = True) -> Score:
        """The weighted share of cases, which with one censoring curve is Aalen and Johansen's estimate."""
        known = self.inverse * among
        if not (total := dot(self.rows.weights, known)):
            return np.nan, np.full(known.size, np.nan)
        estimate = dot(self.rows.weights, known * self.cases) / total
        return estimate, self._with_censoring(known * (self.cases - estimate) / total)

    def brier(self, risk: Floats) -> Score:
        """The mean of (case − risk)²."""
        total = self.rows.weights.sum()
        losses = self.inverse * (self.cases - risk) ** 2 / total
        estimate = dot(self.rows.weights, losses)
        return estimate, self._with_censoring(losses) - estimate / total

    def auc(self, risk: Floats) -> Score:
        """The chance that a case has a higher risk than one who is event-free or has had a competing event."""
        rank, weights = dense_ranks(risk), self.rows.weights * self.inverse
        cases, controls = (total_by(rank, weights * own) for own in (self.cases, ~self.cases))
        if not (pairs := cases.sum() * controls.sum()):
            return np.nan, np.full(risk.size, np.nan)
        below, above = np.cumsum(controls) - controls / 2, from_end(cases) - cases / 2
        estimate = dot(cases, below) / pairs
        excess = np.where(self.cases, below[rank] - estimate * controls.sum(), above[rank] - estimate * cases.sum())
        return estimate, self._with_censoring(self.inverse * excess / pairs)

    def concordance(self, risk: Floats) -> Score:
        """Wolbers' index: the chance that a case has a higher risk than one who outlasts it, or has left by competing.

        Each set of pairs gives (concordant less discordant weight, all weight) for each of its cases and controls.
        """
        rank, exit, weights = dense_ranks(risk), self.rows.exit, self.rows.weights
        cases, earlier, known = np.flatnonzero(self.cases), np.flatnonzero(self.competing), weights * self.inverse
        # `weighted` terms carry their row's own 1 / G; `plain` ones, of those who outlast a case, do not.
        weighted, plain, later = np.zeros((2, rank.size)), np.zeros((2, rank.size)), []
        weighted[:, cases] = _count(exit[earlier], rank[earlier], known[earlier], exit[cases], rank[cases])
        weighted[:, earlier] = _count(-exit[cases], -rank[cases], known[cases], -exit[earlier], -rank[earlier])
        for curve in self.curves:
            own, passed = curve.rows, count_until(curve.steps, exit[cases])
            inverse = 1 / curve.levels[passed]
            found = _count(-exit[own], rank[own], weights[own], -exit[cases] - 1, rank[cases]) * inverse
            weighted[:, cases] += found
            plain[:, own] = _count(exit[cases], -rank[cases], known[cases] * inverse, exit[own] - 1, -rank[own])
            later.append((passed, found * known[cases]))
        net, total = dot(known[cases], weighted[:, cases].T)
        if not total:
            return np.nan, np.full(rank.size, np.nan)

        def slope(sums: Floats) -> Floats:
            return (sums[0] - net / total * sums[1]) / (2 * total)

        influence = self._with_censoring(self.inverse * slope(weighted)) + slope(plain)
        for curve, (passed, found) in zip(self.curves, later, strict=True):
            influence[curve.rows] += curve.influence(passed, slope(found))
        return (1 + net / total) / 2, influence

    def _with_censoring(self, direct: Floats) -> Floats:
        """Add the influence through G, to terms that are each proportional to their row's 1 / G."""
        total, slopes = direct.copy(), direct * self.rows.weights
        for curve in self.curves:
            total[curve.rows] += curve.influence(self.passed[curve.rows], slopes[curve.rows])
        return total


def _count(time: Ints, rank: Ints, weight: Floats, at: Ints, of: Ints) -> Floats:
    """`signed_counts` for ranks of either sign, and for times and queries that both ascend or both descend."""
    if not time.size or not at.size:
        return np.zeros((2, at.size))
    low, step = min(rank.min(), of.min()), -1 if time[0] > time[-1] or at[0] > at[-1] else 1
    return signed_counts(*(x[::step].copy() for x in (time, rank - low, weight, at, of - low)))[:, ::step]  # type: ignore[arg-type]
