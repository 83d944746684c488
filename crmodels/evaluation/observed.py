"""What happened by a horizon, allowing for censoring: the incidence in any subset, and each row's pseudo-value."""

from functools import cached_property

import numpy as np

from crmodels.curves import estimators
from crmodels.curves.curve_influence import influence_at
from crmodels.evaluation.censoring import Censoring
from crmodels.evaluation.scoring import Horizon, Score
from crmodels.followup.counts import FollowUp
from crmodels.models.pseudo.leave_one_out import LeaveOneOut
from crmodels.numerics.arrays import Bools, Floats, count_until


class Observed:
    """A cohort at one `time`. Every array by row is in the order of its `sample`."""

    def __init__(self, censoring: Censoring, time: float) -> None:
        self.censoring = censoring
        self.cohort = censoring.cohort
        self.sample = self.cohort.sample
        self.statuses = self.cohort.targets[0].statuses
        self.time = time
        self.place = self.sample.outcome.reached(np.array([time]))[0]

    @cached_property
    def horizon(self) -> Horizon:
        """The weights for censoring, whose rows are in order of exit."""
        return self.censoring.horizon(self.time)

    @cached_property
    def cases(self) -> Bools:
        """Who has had the event."""
        outcome = self.sample.outcome
        return np.isin(outcome.status, self.statuses) & (outcome.exit <= self.place)

    @property
    def n_cases(self) -> float:
        """How many they are."""
        return self.sample.copies[self.cases].sum()

    @property
    def censoring_varies(self) -> bool:
        """Whether subjects have different curves of censoring."""
        return self.censoring.model is not None or len(self.cohort.groups) > 1

    def incidence(self, among: Bools | None = None) -> Score:
        """The incidence in all rows or some; undefined if the follow-up of those ends too soon.

        It is Aalen and Johansen's; or, if censoring differs between subjects, the weighted share of cases.
        """
        influence = np.zeros(len(self.sample.table))
        if self.censoring_varies:
            order = self.horizon.rows.rows
            estimate, influence[order] = self.horizon.incidence(None if among is None else among[order])
        else:
            rows = self.cohort.follow_up
            if among is not None:
                rows = rows.take(np.flatnonzero(among[rows.rows]))
            estimate, influence[rows.rows] = self._aalen_johansen(rows)
        return Score(estimate, influence)

    @cached_property
    def pseudo_values(self) -> Floats:
        """Each row's stand-in for whether it has had the event. See "Calibration" in docs/methods.md."""
        if self.censoring.model is not None:
            return _linearised(self.incidence(), self.sample.case_weights)
        values = np.empty(len(self.sample.table))
        for rows in self.cohort.by_group:
            if self.sample.weights is None:
                left_out = LeaveOneOut(rows, self.statuses, self.sample.outcome)
                values[rows.rows] = left_out.incidence(np.array([self.time]))[:, 0]
            else:
                values[rows.rows] = _linearised(self._aalen_johansen(rows), rows.weights)
        return values

    def _aalen_johansen(self, rows: FollowUp) -> Score:
        if not rows.rows.size:
            return Score.undefined(0)
        outcome, times = self.sample.outcome, np.array([self.time])
        table = rows.table(self.statuses)
        if table.survivors[-1] > 0 and rows.steps[-1] < outcome.ahead(times)[0]:
            return Score.undefined(rows.rows.size)
        query = estimators.Query(times, outcome.grid[rows.steps], count_until(rows.steps, np.array([self.place])))
        curve = estimators.incidence(table, query)
        return Score(curve.estimate[0], influence_at(rows, self.statuses, table, query, curve))


def _linearised(incidence: Score, weights: Floats) -> Floats:
    """The limit of a pseudo-value when only a little of the row is left out: the infinitesimal jackknife's."""
    return incidence.estimate + weights.sum() * incidence.influence
