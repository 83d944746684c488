"""From a cohort to what is known of it at a horizon."""

from dataclasses import replace

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.evaluation.scoring import CensoringCurve, Horizon
from crmodels.exceptions import InputError
from crmodels.followup.outcome import last_exits
from crmodels.numerics.arrays import Floats, members, take


class Censoring:
    """A cohort's `rows` by exit, and each group's curve of censoring.

    Each place on the grid is cut in two, and those who are censored at their group's end have its second half. They
    are known to be free of events at that time, so a horizon at which follow-up was cut can be scored.
    """

    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        rows = cohort.follow_up
        groups = take(cohort.group_codes, rows.rows)
        is_cut = (rows.status == 0) & (rows.exit == take(last_exits(rows.exit, groups), groups))
        exit = 2 * rows.exit + is_cut
        order = np.argsort(exit, kind="stable")
        self.rows = replace(rows, exit=exit).take(order)
        self.curves = [CensoringCurve(self.rows, positions) for positions in members(take(groups, order))]

    def horizon(self, time: float) -> Horizon:
        """What is known at this time."""
        place = self.cohort.sample.outcome.reached(np.array([time]))[0]
        return Horizon.at(self.rows, self.curves, self.cohort.targets[0].statuses, 2 * place)

    def check_followed(self, times: Floats) -> None:
        """Refuse a horizon after some group's curve has fallen to zero."""
        outcome = self.cohort.sample.outcome
        for group, curve in enumerate(self.curves):
            last_place = curve.steps[-1] // 2
            too_late = outcome.ahead(times) > last_place
            if curve.levels[-1] <= 1e-12 and too_late.any():
                raise InputError(
                    f"The censoring curve{self.cohort.where(group)} reaches zero at time {outcome.grid[last_place]:g}, "
                    f"so no one is followed to time {times[too_late][0]:g}. Choose times up to the end of follow-up."
                )
