"""The Kaplan-Meier curve of censoring, and the effect of having estimated it."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, sum_by, total_by
from crmodels.kernels.tables import add_martingale


@dataclass(frozen=True)
class CensoringCurve:
    """G, the probability of not yet being censored, in one group of rows.

    A subject who fails at t is still at risk of censoring at t, as in ``cmprsk::crr``.
    Times are positions on the outcome's grid.

    Attributes
    ----------
    exit, censored : (n,) ndarray
        The group's rows.
    steps, at_risk, hazard : (m,) ndarray
        The distinct censoring times, the weight at risk and the fraction censored at each.
    levels : (m + 1,) ndarray
        G before the first step, and after each.
    """

    exit: Ints
    censored: Bools
    steps: Ints
    at_risk: Floats
    hazard: Floats
    levels: Floats

    @classmethod
    def estimate(cls, exit: Ints, censored: Bools, weights: Floats) -> "CensoringCurve":
        """Estimate the curve from a group's rows."""
        steps = np.sort(exit[censored])
        steps = steps[np.diff(steps, prepend=-1) > 0]
        reached = np.searchsorted(steps, exit, side="right")
        at_risk = np.cumsum(total_by(reached, weights, steps.size + 1)[::-1])[::-1][1:]
        hazard = total_by(reached, weights * censored, steps.size + 1)[1:] / at_risk
        return cls(exit, censored, steps, at_risk, hazard, np.append(1.0, np.cumprod(1 - hazard)))

    def before(self, times: Ints) -> Floats:
        """G(t−) at ascending times."""
        passed = np.searchsorted(times, self.steps, side="right")
        return np.repeat(self.levels, np.diff(passed, prepend=0, append=times.size))

    def total_before(self, times: Ints, values: Floats) -> Floats:
        """For each censoring time, the sum of the rows of `values` whose time is earlier."""
        binned = sum_by(np.searchsorted(self.steps, times, side="right"), values, self.steps.size + 1)
        return np.cumsum(binned, axis=0, out=binned)[:-1]

    def add_influence(self, total: Floats, rows: Ints, q: Floats) -> None:
        """Add ψ, each row's integral of q(u) / Y(u) against its censoring martingale, to ``total[rows]``."""
        reached = np.searchsorted(self.steps, self.exit, side="right")
        add_martingale(total, rows, reached, self.censored, self.hazard, self.at_risk, q)
