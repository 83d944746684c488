"""Scores of predicted risks, weighted by the inverse probability of censoring, with their influence functions.

See "Scores of predictions" in docs/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from crmodels.evaluation.pair_counts import Ranked, pairs_with_earlier, pairs_with_later
from crmodels.followup.counts import FollowUp, from_end
from crmodels.numerics.arrays import Bools, Floats, Ints, dense_ranks, dot, total_by

Slope: TypeAlias = Callable[[Floats], Floats]
"""The derivative of the concordance in the weight of some pairs, given their net and total weights as two rows."""


class Score(NamedTuple):
    """An estimate, and each row's influence on it per unit of case weight."""

    estimate: float
    influence: Floats

    @classmethod
    def undefined(cls, n_rows: int) -> "Score":
        """The score when there is no one to take it over."""
        return cls(np.nan, np.full(n_rows, np.nan))


class Outlasting(NamedTuple):
    """The pairs of a case at T and one who outlasts it, who counts 1 / G(T).

    Attributes
    ----------
    of_cases, of_rows : ndarray
        The net and total weight of the pairs of each case, and of each row as the one who outlasts, per unit of its own
        weight.
    through_censoring : callable
        Each row's influence on the concordance through those G.
    """

    of_cases: Floats
    of_rows: Floats
    through_censoring: Callable[[Slope], Floats]


class CensoringWeights(Protocol):
    """An estimate of G, each row's chance of not yet being censored. The rows are sorted by exit."""

    def until(self, place: int) -> tuple[Ints, Floats]:
        """The number of steps of each row's G that come before its exit and by `place`, and 1 / G after them."""

    def influence(self, n_steps: Ints, slopes: Floats) -> Floats:
        """The rows' influence on a score that has these slopes in each row's −log G after so many steps."""

    def outlasting(self, everyone: Ranked, cases: Ranked, case_weights: Floats) -> Outlasting:
        """The pairs of these cases with those who outlast them."""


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
    censoring: CensoringWeights
    cases: Bools
    competing: Bools
    ipcw: Floats
    n_steps: Ints

    @classmethod
    def at(cls, rows: FollowUp, censoring: CensoringWeights, statuses: list[int], place: int) -> "Horizon":
        """The horizon at `place`, where every G must be above zero."""
        ended = rows.exit <= place
        cases = ended & np.isin(rows.status, statuses)
        competing = ended & (rows.status > 0) & ~cases

        n_steps, ipcw = censoring.until(place)
        ipcw[ended & (rows.status == 0)] = 0.0
        return cls(rows, censoring, cases, competing, ipcw, n_steps)

    def incidence(self, among: Bools | None = None) -> Score:
        """Σ ipcw × case / Σ ipcw, over all rows or some. With one G, over all, it is Aalen and Johansen's estimate."""
        ipcw = self.ipcw if among is None else self.ipcw * among
        total = dot(self.rows.weights, ipcw)
        if not total:
            return Score.undefined(ipcw.size)
        estimate = dot(self.rows.weights, ipcw * self.cases) / total
        return Score(estimate, self.with_censoring(ipcw * (self.cases - estimate) / total))

    def brier(self, risk: Floats) -> Score:
        """The mean of ipcw × (case − risk)²."""
        total = self.rows.weights.sum()
        losses = self.ipcw * (self.cases - risk) ** 2 / total
        estimate = dot(self.rows.weights, losses)
        return Score(estimate, self.with_censoring(losses) - estimate / total)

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
        return Score(estimate, self.with_censoring(self.ipcw * excess / pairs))

    def concordance(self, risk: Floats) -> Score:
        """Wolbers' index: the chance that a case has a higher risk than one who outlasts it, or has left by competing.

        It is (1 + net / total) / 2, where `total` is the weight of all pairs and `net` that of the concordant less the
        discordant. Every array of pairs here has those two as its rows.
        """
        everyone = Ranked(self.rows.exit, dense_ranks(risk))
        weights = self.rows.weights * self.ipcw
        if not everyone.rank.any() and self._has_pairs():  # equal risks, as the null model's, need no counting
            return Score(0.5, np.zeros(risk.size))
        case_rows = np.flatnonzero(self.cases)
        cases = everyone.take(case_rows)
        case_weights = weights[case_rows]

        # Each row's pairs. In some it counts its own ipcw; in those where it outlasts a case at T, 1 / G(T).
        outlasting = self.censoring.outlasting(everyone, cases, case_weights)
        with_own_ipcw = self._pairs_with_competing(everyone, weights)
        with_own_ipcw[:, case_rows] += outlasting.of_cases

        net, total = dot(case_weights, with_own_ipcw[:, case_rows].T)
        if not total:
            return Score.undefined(risk.size)

        def slope(pairs: Floats) -> Floats:
            """The derivative of the index in the weight of these pairs."""
            return (pairs[0] - net / total * pairs[1]) / (2 * total)

        influence = self.with_censoring(self.ipcw * slope(with_own_ipcw)) + slope(outlasting.of_rows)
        influence += outlasting.through_censoring(slope)
        return Score((1 + net / total) / 2, influence)

    def with_censoring(self, direct: Floats) -> Floats:
        """Add the influence through G, to terms that are each proportional to their row's ipcw."""
        return direct + self.censoring.influence(self.n_steps, direct * self.rows.weights)

    def _has_pairs(self) -> bool:
        """Whether any case can be compared with anyone."""
        counts = self.rows.weights > 0
        case_exits = self.rows.exit[self.cases & counts]
        if not case_exits.size:
            return False
        return bool((counts & (self.competing | (self.rows.exit > case_exits[0]))).any())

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
