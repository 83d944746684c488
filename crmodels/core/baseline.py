"""The baseline hazard of a fit, and the cumulative hazards that follow from it."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, chunks, members
from crmodels.core.covariates import Covariates
from crmodels.core.outcome import Outcome, slack, steps_until
from crmodels.core.risksets import RiskSets


@dataclass(frozen=True)
class Baseline:
    """The jumps of the cumulative hazard at covariates zero.

    They are held as logarithms, since zero may be so far from the data that the jumps overflow.

    Attributes
    ----------
    times : ndarray
        The distinct event times of all strata.
    stratum, time_number, log_hazard : (J,) ndarray
        The jumps, by stratum and then time.
    horizons : ndarray
        For each stratum, the time after which its curves are unknown.
    scale : float
        The data's median time, which sets the size of round-off.
    """

    times: Floats
    stratum: Ints
    time_number: Ints
    log_hazard: Floats
    horizons: Floats
    scale: float

    @classmethod
    def of(cls, sets: RiskSets, outcome: Outcome, log_hazard: Floats) -> "Baseline":
        """The baseline that has these jumps at the event times of `sets`."""
        horizons = outcome.horizons(sets.unsort(sets.strata))
        return cls(outcome.grid[sets.distinct], sets.stratum, sets.time_number, log_hazard, horizons, outcome.scale)

    def jumps(self, stratum: int) -> slice:
        """Which jumps belong to a stratum."""
        return slice(*np.searchsorted(self.stratum, [stratum, stratum + 1]))

    def unknown(self, strata: Ints, times: Floats) -> Bools:
        """Which times lie after the end of follow-up, as rows by times."""
        return times - slack(times, self.scale) > self.horizons[strata, None]

    def cumhaz(self, covariates: Covariates, params: Floats, times: Floats) -> Floats:
        """Cumulative hazards, as rows by times. `covariates` are built for the baseline's own times."""
        cumhaz = np.zeros((len(covariates.exog), times.size))
        linear = covariates.fixed_linear(params)
        for stratum, rows in enumerate(members(covariates.strata)):
            jumps = self.jumps(stratum)
            reached = steps_until(self.times[self.time_number[jumps]], times, self.scale)
            if not rows.size or not reached.any():
                continue
            needed = slice(jumps.start, jumps.start + reached.max())
            numbers, log_hazard = self.time_number[needed], self.log_hazard[needed]
            with np.errstate(over="ignore", divide="ignore"):
                if covariates.time_functions:
                    for chunk in chunks(rows.size, numbers.size):
                        k = rows[chunk]
                        steps = linear[k, None] + covariates.varying_linear(params, k, numbers) + log_hazard
                        cumhaz[k] = np.cumsum(np.exp(steps), axis=1)[:, reached - 1]
                else:
                    top = log_hazard.max()
                    log_cumhaz = (top + np.log(np.cumsum(np.exp(log_hazard - top))))[reached - 1]
                    for chunk in chunks(rows.size, times.size):
                        cumhaz[rows[chunk]] = np.exp(linear[rows[chunk], None] + log_cumhaz)
            cumhaz[np.ix_(rows, reached == 0)] = 0.0
        return cumhaz
