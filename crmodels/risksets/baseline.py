"""The baseline hazard of a fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crmodels.followup.counts import FollowUp
from crmodels.followup.gaps import Gaps, thin_starts
from crmodels.followup.outcome import Outcome, beyond, steps_until
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.risksets.influence import HazardInfluence


@dataclass(frozen=True)
class Baseline:
    """The jumps of the cumulative hazard at covariates zero.

    Under Breslow's rule a jump is dΛ₀ = d / S₀, and under Efron's the sum of that over the turns. They are held as
    logarithms, since zero may be so far from the data that the jumps overflow. See "Cox models" in docs/methods.md.

    Attributes
    ----------
    times : ndarray
        The distinct event times of all strata.
    stratum, time_number, log_hazard, n_events : (J,) ndarray
        The jumps, by stratum and then time, and the number of subjects who make each.
    horizons, gaps, thin : ndarray
        For each stratum: the time after which its curves are unknown; that at which its risk set empties, or
        infinity; and that until which too few have entered, or NaN.
    scale : float
        The data's median time, which sets the size of round-off.
    efron : bool
        Whether a jump at tied events is the sum of Efron's turns, and not the share of those at risk that has them.
    """

    times: Floats
    stratum: Ints
    time_number: Ints
    log_hazard: Floats
    n_events: Ints
    horizons: Floats
    gaps: Floats
    thin: Floats
    scale: float
    efron: bool

    @classmethod
    def of(cls, hazard: HazardInfluence, outcome: Outcome, rows: FollowUp, lost: Bools | None) -> Self:
        """The baseline of a fitted hazard. The weights of `rows` are frequencies. See `Outcome.horizons` for `lost`."""
        sets = hazard.sets
        strata = sets.unsort(sets.strata)
        horizons = outcome.horizons(strata, lost)
        return cls(
            times=outcome.grid[sets.distinct],
            stratum=sets.stratum,
            time_number=sets.time_number,
            log_hazard=hazard.log_hazard,
            n_events=sets.count(rows.weights),
            horizons=horizons,
            gaps=Gaps.of(rows, strata).first_times(outcome.grid, horizons.size),
            thin=thin_starts(rows, outcome.grid, strata),
            scale=outcome.scale,
            efron=bool(hazard.ties.times.size),
        )

    def of_stratum(self, stratum: int) -> Self:
        """One stratum's baseline, in which it has the number 0."""
        jumps = slice(*np.searchsorted(self.stratum, [stratum, stratum + 1]))
        own = slice(stratum, stratum + 1)
        return replace(
            self,
            stratum=self.stratum[jumps] - stratum,
            time_number=self.time_number[jumps],
            log_hazard=self.log_hazard[jumps],
            n_events=self.n_events[jumps],
            horizons=self.horizons[own],
            gaps=self.gaps[own],
            thin=self.thin[own],
        )

    def turns(self, jumps: slice) -> Ints:
        """The number of turns in which each jump was taken."""
        return self.n_events[jumps] if self.efron else np.ones_like(self.n_events[jumps])

    def reached(self, stratum: int, times: Floats) -> tuple[slice, Ints]:
        """A stratum's jumps up to the last of `times`, and how many of them each time has reached."""
        start, stop = np.searchsorted(self.stratum, [stratum, stratum + 1]).tolist()
        reached = steps_until(self.times[self.time_number[start:stop]], times, self.scale)
        return slice(start, start + int(reached.max(initial=0))), reached

    def log_cumhaz(self, stratum: int, times: Floats) -> Floats:
        """log Λ₀ of a stratum."""
        jumps, reached = self.reached(stratum, times)
        after_jumps = np.logaddexp.accumulate(self.log_hazard[jumps])
        return np.append(-np.inf, after_jumps)[reached]

    def unknown(self, strata: Ints, times: Floats) -> Bools:
        """Which times lie after the end of follow-up, as rows by times."""
        return beyond(self.horizons[strata, None], times, self.scale)
