"""The baseline hazard of a fit."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints
from crmodels.core.outcome import Outcome, beyond, steps_until
from crmodels.core.risksets import RiskSets


@dataclass(frozen=True)
class Baseline:
    """The jumps of the cumulative hazard at covariates zero.

    They are held as logarithms, since zero may be so far from the data that the jumps overflow.

    Attributes
    ----------
    times : ndarray
        The distinct event times of all strata.
    stratum, time_number, log_hazard, n_events : (J,) ndarray
        The jumps, by stratum and then time, and the number of subjects who make each.
    horizons, gaps : ndarray
        For each stratum, the time after which its curves are unknown, and that at which its risk set empties.
    scale : float
        The data's median time, which sets the size of round-off.
    """

    times: Floats
    stratum: Ints
    time_number: Ints
    log_hazard: Floats
    n_events: Ints
    horizons: Floats
    gaps: Floats
    scale: float

    @classmethod
    def of(cls, sets: RiskSets, outcome: Outcome, log_hazard: Floats, copies: Floats, lost: Bools | None) -> "Baseline":
        """The baseline that has these jumps at the event times of `sets`."""
        strata = sets.unsort(sets.strata)
        horizons, gaps = outcome.horizons(strata, lost), outcome.gaps(strata)
        times, n_events = outcome.grid[sets.distinct], sets.count(copies)
        return cls(times, sets.stratum, sets.time_number, log_hazard, n_events, horizons, gaps, outcome.scale)

    def reached(self, stratum: int, times: Floats) -> tuple[slice, Ints]:
        """A stratum's jumps up to the last of `times`, and how many of them each time has reached."""
        start, stop = np.searchsorted(self.stratum, [stratum, stratum + 1]).tolist()
        reached = steps_until(self.times[self.time_number[start:stop]], times, self.scale)
        return slice(start, start + int(reached.max(initial=0))), reached

    def log_cumhaz(self, stratum: int, times: Floats) -> Floats:
        """log Λ₀ of a stratum."""
        jumps, reached = self.reached(stratum, times)
        return np.append(-np.inf, np.logaddexp.accumulate(self.log_hazard[jumps]))[reached]

    def unknown(self, strata: Ints, times: Floats) -> Bools:
        """Which times lie after the end of follow-up, as rows by times."""
        return beyond(self.horizons[strata, None], times, self.scale)
