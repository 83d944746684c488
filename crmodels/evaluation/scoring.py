"""Scores of predicted risks, weighted by the inverse probability of censoring, with their influence functions.

See "Scores of predictions" in docs/methods.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crmodels.evaluation.pair_counts import Ranked, pairs_with_earlier, pairs_with_later
from crmodels.followup.counts import FollowUp, divide, from_end
from crmodels.numerics.arrays import Bools, Floats, Ints, count_until, dense_ranks, dot, total_by


class Score(NamedTuple):
    """An estimate, and each row's influence on it per unit of case weight."""

    estimate: float
    influence: Floats

    @classmethod
    def undefined(cls, n_rows: int) -> "Score":
        """The score when there is no one to take it over."""
        return cls(np.nan, np.full(n_rows, np.nan))


class CensoringCurve:
    """G, the Kaplan-Meier curve of censoring in one group. Those who fail at t leave before it is taken at t.

    Attributes
    ----------
    rows : ndarray
        The group's positions among everyone.
    steps : (J,) ndarray
        The places of its events and censorings.
    levels : (J + 1,) ndarray
        G after 0, 1, ... steps.
    exit_step, censored : ndarray
        The step at which each of its rows leaves, counted from 0, and whether by censoring.
    """

    def __init__(self, everyone: FollowUp, rows: Ints) -> None:
        group = everyone.take(rows)
        self.rows = rows
        self.steps = group.steps
        self.table = group.table([])
        self.exit_step = count_until(self.steps, group.exit) - 1
        self.censored = group.status == 0
        hazard = divide(self.table.censored, self.table.survivors)
        self.levels = np.append(1.0, np.cumprod(1 - hazard))

    def influence(self, n_steps: Ints, slopes: Floats) -> Floats:
        """The rows' influence on a score whose terms have these slopes in −log G, each after so many steps.

        It is Σ q / Y × dM, where q sums the slopes of the terms that take in a step, and M is the row's censoring
        martingale. As in riskRegression, log G is taken for a Nelson-Aalen sum over all who are followed.
        """
        table = self.table
        q = from_end(total_by(n_steps, slopes, self.levels.size))[1:]
        jump = divide(q, table.at_risk)
        expected = np.cumsum(jump * divide(table.censored, table.at_risk))
        return self.censored * jump[self.exit_step] - expected[self.exit_step]


@dataclass(frozen=True)
class Horizon:
    """What is known of `rows`, sorted by exit, at one place on the grid.

    Attributes
    ----------
    cases, competing : (n,) ndarray
        Who has had the event, and who another.
    ipcw : (n,) ndarray
        The weight for censoring: 1 / G just before the event, or else at the horizon; zero for those censored by then.
    n_steps : (n,) ndarray
        The number of steps of G that this takes in.
    """

    rows: FollowUp
    curves: list[CensoringCurve]
    cases: Bools
    competing: Bools
    ipcw: Floats
    n_steps: Ints

    @classmethod
    def at(cls, rows: FollowUp, curves: list[CensoringCurve], statuses: list[int], place: int) -> "Horizon":
        """The horizon at `place`, where every G must be above zero."""
        ended = rows.exit <= place
        cases = ended & np.isin(rows.status, statuses)
        competing = ended & (rows.status > 0) & ~cases

        ipcw = np.zeros(ended.size)
        n_steps = np.zeros(ended.size, dtype=np.intp)
        for curve in curves:
            steps_to_horizon = curve.steps.searchsorted(place, side="right")
            n_steps[curve.rows] = np.minimum(curve.exit_step, steps_to_horizon)
            ipcw[curve.rows] = 1 / curve.levels[n_steps[curve.rows]]
        ipcw[ended & (rows.status == 0)] = 0.0
        return cls(rows, curves, cases, competing, ipcw, n_steps)

    def incidence(self, among: Bools | None = None) -> Score:
        """Σ ipcw × case / Σ ipcw, over all rows or some. With one G, over all, it is Aalen and Johansen's estimate."""
        ipcw = self.ipcw if among is None else self.ipcw * among
        total = dot(self.rows.weights, ipcw)
        if not total:
            return Score.undefined(ipcw.size)
        estimate = dot(self.rows.weights, ipcw * self.cases) / total
        return Score(estimate, self._with_censoring(ipcw * (self.cases - estimate) / total))

    def brier(self, risk: Floats) -> Score:
        """The mean of ipcw × (case − risk)²."""
        total = self.rows.weights.sum()
        losses = self.ipcw * (self.cases - risk) ** 2 / total
        estimate = dot(self.rows.weights, losses)
        return Score(estimate, self._with_censoring(losses) - estimate / total)

    def auc(self, risk: Floats) -> Score:
        """The chance that a case has a higher risk than one who is event-free or has had a competing event.

        A pair weighs the product of its two ipcw, and equal risks count half.
        """
        rank = dense_ranks(risk)
        weights = self.rows.weights * self.ipcw
        cases_by_rank = total_by(rank, weights * self.cases)
        controls_by_rank = total_by(rank, weights * ~self.cases)
        all_cases = cases_by_rank.sum()
        all_controls = controls_by_rank.sum()
        pairs = all_cases * all_controls
        if not pairs:
            return Score.undefined(risk.size)
        controls_below = np.cumsum(controls_by_rank) - controls_by_rank / 2
        cases_above = from_end(cases_by_rank) - cases_by_rank / 2
        estimate = dot(cases_by_rank, controls_below) / pairs

        # Each row's concordant pairs, beyond the share `estimate` of all its pairs.
        excess = np.where(
            self.cases, controls_below[rank] - estimate * all_controls, cases_above[rank] - estimate * all_cases
        )
        return Score(estimate, self._with_censoring(self.ipcw * excess / pairs))

    def concordance(self, risk: Floats) -> Score:
        """Wolbers' index: the chance that a case has a higher risk than one who outlasts it, or has left by competing.

        It is (1 + net / total) / 2, where `total` is the weight of all pairs and `net` that of the concordant less the
        discordant. Every array of pairs here has those two as its rows.
        """
        everyone = Ranked(self.rows.exit, dense_ranks(risk))
        weights = self.rows.weights * self.ipcw
        case_rows = np.flatnonzero(self.cases)
        cases = everyone.take(case_rows)
        case_weights = weights[case_rows]

        # Each row's pairs. In some it counts its own ipcw; in those where it outlasts a case at T, 1 / G(T).
        with_own_ipcw = self._pairs_with_competing(everyone, weights)
        as_outlasting = np.zeros((2, risk.size))
        outlasted_by_group = []
        for curve in self.curves:
            n_steps = count_until(curve.steps, cases.time)
            ipcw_at_case = 1 / curve.levels[n_steps]
            outlasted = pairs_with_later(cases.shifted(1), everyone.take(curve.rows), self.rows.weights[curve.rows])
            outlasted *= ipcw_at_case
            with_own_ipcw[:, case_rows] += outlasted
            as_outlasting[:, curve.rows] = pairs_with_earlier(
                everyone.take(curve.rows).shifted(-1).opposite(), cases.opposite(), case_weights * ipcw_at_case
            )
            outlasted_by_group.append((n_steps, outlasted * case_weights))

        net, total = dot(case_weights, with_own_ipcw[:, case_rows].T)
        if not total:
            return Score.undefined(risk.size)

        def slope(pairs: Floats) -> Floats:
            """The derivative of the index in the weight of these pairs."""
            return (pairs[0] - net / total * pairs[1]) / (2 * total)

        influence = self._with_censoring(self.ipcw * slope(with_own_ipcw)) + slope(as_outlasting)
        for curve, (n_steps, outlasted) in zip(self.curves, outlasted_by_group, strict=True):  # through 1 / G(T)
            influence[curve.rows] += curve.influence(n_steps, slope(outlasted))
        return Score((1 + net / total) / 2, influence)

    def _pairs_with_competing(self, everyone: Ranked, weights: Floats) -> Floats:
        """For each row, its pairs of a case and a competing event that came no later, weighted by its partners."""
        case_rows = np.flatnonzero(self.cases)
        competing_rows = np.flatnonzero(self.competing)
        cases = everyone.take(case_rows)
        competing = everyone.take(competing_rows)
        pairs = np.zeros((2, weights.size))
        pairs[:, case_rows] = pairs_with_earlier(cases, competing, weights[competing_rows])
        pairs[:, competing_rows] = pairs_with_later(competing.opposite(), cases.opposite(), weights[case_rows])
        return pairs

    def _with_censoring(self, direct: Floats) -> Floats:
        """Add the influence through G, to terms that are each proportional to their row's ipcw."""
        influence = direct.copy()
        slopes = direct * self.rows.weights
        for curve in self.curves:
            influence[curve.rows] += curve.influence(self.n_steps[curve.rows], slopes[curve.rows])
        return influence
