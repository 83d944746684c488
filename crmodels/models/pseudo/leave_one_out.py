"""Exact leave-one-out pseudo-values of the Aalen-Johansen estimator, without refitting."""

from dataclasses import replace

import numpy as np

from crmodels.curves import estimators
from crmodels.followup.counts import FollowUp, before, divide
from crmodels.followup.outcome import Outcome
from crmodels.numerics.arrays import Floats, count_until


class LeaveOneOut:
    """The pseudo-values n θ − (n − 1) θ₋ᵢ of some `rows`, where θ is the incidence F of `causes`, or its area.

    Leaving out a subject takes one from every risk set up to its own time, and changes nothing after it. So up to
    then all subjects share one curve, and from then on each follows the full sample's, rescaled to its own survival:
    F₋ᵢ(t) = level + scale × F(t). See "Pseudo-values" in docs/methods.md.

    Attributes
    ----------
    full, shared : CountTable
        The counts of all the rows; and the same with one survivor fewer at every step.
    steps : (steps,) ndarray
        Their times.
    exit_step, level, scale : (n,) ndarray
        Each row's own step, and its curve from then on.
    """

    def __init__(self, rows: FollowUp, causes: list[int], outcome: Outcome) -> None:
        self.rows = rows
        self.outcome = outcome
        self.n_subjects = rows.weights.sum()
        self.full = rows.table(causes)
        self.shared = replace(self.full, survivors=np.maximum(self.full.survivors - 1, 0))
        self.steps = outcome.grid[rows.steps]
        self.exit_step = count_until(rows.steps, rows.exit) - 1

        incidence, survival = self._just_after_exit(causes)
        self.scale = divide(survival, self.full.survival[self.exit_step])
        self.level = incidence - self.scale * self.full.incidences[0][self.exit_step]

    def incidence(self, times: Floats) -> Floats:
        """The pseudo-values of F, as rows by times."""
        full, shared = self._estimates(estimators.incidence, times)
        values = np.empty((self.exit_step.size, times.size), order="F")
        for k, place in enumerate(self.outcome.reached(times)):
            after_exit = self.level + self.scale * full[k]
            left_out = np.where(self.rows.exit <= place, after_exit, shared[k])
            values[:, k] = self._pseudo_values(full[k], left_out)
        return values

    def time_lost(self, times: Floats) -> Floats:
        """The pseudo-values of the area A under F, as rows by times.

        After a subject's own time T, A₋ᵢ(t) = A₋ᵢ(T) + scale × (A(t) − A(T)) + level × (t − T).
        """
        full, shared = self._estimates(estimators.time_lost, times)
        every_step = estimators.Query(self.steps, self.steps, None)
        constant_part = estimators.time_lost(self.shared, every_step).estimate[self.exit_step]
        constant_part -= self.scale * estimators.time_lost(self.full, every_step).estimate[self.exit_step]
        exit_times = self.steps[self.exit_step]

        values = np.empty((self.exit_step.size, times.size), order="F")
        for k, place in enumerate(self.outcome.reached(times)):
            after_exit = constant_part + self.scale * full[k] + self.level * (times[k] - exit_times)
            left_out = np.where(self.rows.exit <= place, after_exit, shared[k])
            values[:, k] = self._pseudo_values(full[k], left_out)
        return values

    def _just_after_exit(self, causes: list[int]) -> tuple[Floats, Floats]:
        """F₋ᵢ and S₋ᵢ just after each row's own time: the shared curves, and then a step of the others alone."""
        step, status = self.exit_step, self.rows.status
        others_at_risk = self.full.at_risk[step] - 1
        others_failing = divide(self.full.events[step] - np.isin(status, causes), others_at_risk)
        others_surviving = divide(self.full.survivors[step] - (status == 0), others_at_risk)
        survival_before = before(self.shared.survival, 1.0)[step]
        incidence = before(self.shared.incidences[0], 0.0)[step]
        incidence += survival_before * others_failing
        return incidence, survival_before * others_surviving

    def _estimates(self, estimator: estimators.Estimator, times: Floats) -> tuple[Floats, Floats]:
        """θ at the times; and θ₋ᵢ of anyone who outlasts them."""
        steps_reached = count_until(self.rows.steps, self.outcome.reached(times))
        query = estimators.Query(times, self.steps, steps_reached)
        return estimator(self.full, query).estimate, estimator(self.shared, query).estimate

    def _pseudo_values(self, full: float, left_out: Floats) -> Floats:
        """n θ − (n − 1) θ₋ᵢ, in a form that loses fewer digits."""
        return full + (self.n_subjects - 1) * (full - left_out)
