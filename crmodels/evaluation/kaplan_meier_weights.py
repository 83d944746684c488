"""The weights 1 / G of a score, from a Kaplan-Meier curve of censoring in each group."""

import numpy as np

from crmodels.evaluation.pair_counts import Ranked, pairs_as_outlasting, pairs_with_outlasting
from crmodels.evaluation.scoring import Outlasting, Slope
from crmodels.followup.counts import FollowUp, divide, from_end
from crmodels.numerics.arrays import Floats, Ints, count_until, members, total_by


class CensoringCurve:
    """G, the Kaplan-Meier curve of censoring in one group. Those who fail at t leave before it is taken at t.

    Attributes
    ----------
    rows : ndarray
        The group's positions among everyone.
    steps : (J,) ndarray
        The places of its events and censorings.
    inverse : (J + 1,) ndarray
        1 / G after 0, 1, ... steps; zero once G is, when no one who counts is left.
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
        self.inverse = divide(1.0, np.append(1.0, np.cumprod(1 - hazard)))

    def influence(self, n_steps: Ints, slopes: Floats) -> Floats:
        """The rows' influence on a score whose terms have these slopes in −log G, each after so many steps.

        It is Σ q / Y × dM, where q sums the slopes of the terms that take in a step, and M is the row's censoring
        martingale. As in riskRegression, log G is taken for a Nelson-Aalen sum over all who are followed.
        """
        table = self.table
        q = from_end(total_by(n_steps, slopes, self.inverse.size))[1:]
        jump = divide(q, table.at_risk)
        expected = np.cumsum(jump * divide(table.censored, table.at_risk))
        return self.censored * jump[self.exit_step] - expected[self.exit_step]


class KaplanMeierWeights:
    """The `CensoringWeights` of `rows`, sorted by exit, in these `groups`."""

    def __init__(self, rows: FollowUp, groups: Ints) -> None:
        self.weights = rows.weights
        self.curves = [CensoringCurve(rows, positions) for positions in members(groups)]

    def until(self, place: int) -> tuple[Ints, Floats]:
        """See `CensoringWeights.until`."""
        n_steps = np.empty(self.weights.size, dtype=np.intp)
        inverse = np.empty(self.weights.size)
        for curve in self.curves:
            own_steps = np.minimum(curve.exit_step, curve.steps.searchsorted(place, side="right"))
            n_steps[curve.rows] = own_steps
            inverse[curve.rows] = curve.inverse[own_steps]
        return n_steps, inverse

    def influence(self, n_steps: Ints, slopes: Floats) -> Floats:
        """See `CensoringWeights.influence`."""
        influence = np.empty(slopes.size)
        for curve in self.curves:
            influence[curve.rows] = curve.influence(n_steps[curve.rows], slopes[curve.rows])
        return influence

    def outlasting(self, everyone: Ranked, cases: Ranked, case_weights: Floats) -> Outlasting:
        """See `CensoringWeights.outlasting`."""
        of_cases = np.zeros((2, case_weights.size))
        of_rows = np.zeros((2, self.weights.size))
        by_group = []
        for curve in self.curves:
            group = everyone.take(curve.rows)
            n_steps = count_until(curve.steps, cases.time)
            inverse = curve.inverse[n_steps]
            pairs = pairs_with_outlasting(cases, group, self.weights[curve.rows]) * inverse
            of_cases += pairs
            of_rows[:, curve.rows] = pairs_as_outlasting(group, cases, case_weights * inverse)
            by_group.append((n_steps, pairs * case_weights))

        def through_censoring(slope: Slope) -> Floats:
            influence = np.empty(self.weights.size)
            for curve, (n_steps, pairs) in zip(self.curves, by_group, strict=True):
                influence[curve.rows] = curve.influence(n_steps, slope(pairs))
            return influence

        return Outlasting(of_cases, of_rows, through_censoring)
