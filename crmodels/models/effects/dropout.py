"""Each subject's chance G of not yet being censored. See "Treatment effects" in docs/methods.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crmodels.exceptions import InputError, SmallSampleWarning, counted, warn
from crmodels.followup.counts import from_end
from crmodels.followup.endings import last_places
from crmodels.formula.cautions import all_closings, closed_rows, warn_of_open_end
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.models.effects.comparison_design import Arms
from crmodels.models.finegray.censoring_fit import (
    EXTREME_SHARE,
    EXTREME_WEIGHT,
    MAX_LOG_WEIGHT,
    UNBOUNDED,
    fit_censoring,
)
from crmodels.numerics.arrays import Floats, Ints, count_until, cross, dot, members, sum_by, take, total_by
from crmodels.risksets.influence import Gradient


class Curve(NamedTuple):
    """One stratum's baseline: the `places` of its steps, Λ = −log G after 0, 1, ... and its `slopes` in each log dΛ."""

    places: Ints
    cumhaz: Floats
    slopes: Floats

    def n_steps(self, places: Ints) -> Ints:
        """How many steps there are by each place."""
        return count_until(self.places, places) if self.places.size else np.zeros(places.size, dtype=np.intp)


@dataclass(frozen=True)
class Slopes:
    """The derivatives of some sums in each row's log relative risk, and in each stratum's Λ after 0, 1, ... steps."""

    in_linear: Floats
    in_cumhaz: list[Floats]


class Dropout:
    """−log G = s Λ, from a Cox model; or with strata alone, from their Kaplan-Meier curves. Failures leave first.

    Attributes
    ----------
    strata, relative_risk : (n,) ndarray
        Each row's stratum, and its s.
    curves : list of Curve
        For each stratum.
    closings : list of EarlyClosing
        The levels, in this design or the `others`, whose follow-up ends early.
    n_steps, cumhaz : (n,) ndarray
        The steps before each row's exit and by the `last` place that matters, and s Λ after them.
    """

    def __init__(self, design: Design, sample: Sample, last: int, others: list[Design]) -> None:
        self.design = design
        self.sample = sample
        outcome, covariates = sample.outcome, design.covariates(sample.table, np.empty(0))
        self.strata, self._exog = covariates.strata, covariates.exog
        self.relative_risk = np.ones(outcome.exit.size)
        self.curves = [Curve(np.empty(0, dtype=np.intp), np.zeros(1), np.empty(0))] * len(design.strata)

        # When all who are left are censored at once, follow-up ends. That says nothing of the covariates.
        lost = (outcome.status == 0) & (outcome.exit < take(last_places(sample.follow_up(), self.strata), self.strata))
        self.closings = all_closings(sample, [design, *others], self.strata)
        lost &= ~closed_rows(sample, self.closings)
        self._fit = None
        if (lost & (outcome.exit < last)).any():
            self._fit = fit_censoring(outcome, lost, covariates, design.names, sample.case_weights, sample.copies)
            self._fit.warn_if_infinite()
            self._read_curves(covariates.fixed_linear(self._fit.model.params))
        self.n_steps, self.cumhaz = self.until(np.minimum(outcome.exit - 1, last))
        if self.cumhaz.max() > MAX_LOG_WEIGHT:
            raise InputError(UNBOUNDED)

    def _read_curves(self, linear: Floats) -> None:
        assert self._fit is not None
        baseline = self._fit.model.parts[0]
        log_hazard = baseline.log_hazard
        for stratum, rows in enumerate(members(self.strata)):
            jumps = slice(*np.searchsorted(baseline.sets.stratum, [stratum, stratum + 1]))
            if self.design.has_linear_predictor:
                shift = log_hazard[jumps].max(initial=-np.inf)  # covariates of zero may lie far from the data
                increments = slopes = np.exp(log_hazard[jumps] - shift)
                self.relative_risk[rows] = np.exp(np.minimum(linear[rows] + shift, 300))
            else:
                share = np.exp(log_hazard[jumps])
                increments, slopes = -np.log1p(-share), share / (1 - share)
            self.curves[stratum] = Curve(self._fit.steps[jumps], np.append(0.0, np.cumsum(increments)), slopes)

    def until(self, places: Ints) -> tuple[Ints, Floats]:
        """The number of steps by each row's place, and s Λ after them."""
        n_steps, cumhaz = np.empty(places.size, dtype=np.intp), np.empty(places.size)
        for curve, rows in zip(self.curves, members(self.strata), strict=True):
            n_steps[rows] = curve.n_steps(places[rows])
            cumhaz[rows] = curve.cumhaz[n_steps[rows]]
        return n_steps, self.relative_risk * cumhaz

    def at_exit(self, slopes: Floats) -> Slopes:
        """The derivatives of sums that have these `slopes` in each row's `cumhaz`."""
        in_cumhaz = [
            sum_by(self.n_steps[rows], slopes[rows] * self.relative_risk[rows, None], curve.cumhaz.size)
            for curve, rows in zip(self.curves, members(self.strata), strict=True)
        ]
        return Slopes(slopes * self.cumhaz[:, None], in_cumhaz)

    def influence(self, slopes: Slopes) -> Floats:
        """Each row's influence on those sums, through this model."""
        if self._fit is None:
            return np.zeros_like(slopes.in_linear)
        in_jumps = [
            curve.slopes[:, None] * from_end(own[1:]) for curve, own in zip(self.curves, slopes.in_cumhaz, strict=True)
        ]
        gradient = Gradient(0, slice(None), np.concatenate(in_jumps), cross(self._exog, slopes.in_linear))
        return self._fit.model.on([gradient])

    def check_followed(self, arms: Arms, time: float) -> None:
        """Refuse a time to which no one of some arm or stratum could be followed, and warn of extreme weights."""
        sample, outcome = self.sample, self.sample.outcome
        rows, place = sample.follow_up(), outcome.ahead(np.array([time]))[0]
        by_arm = [f" where {arms.name(arm)}" for arm in range(len(arms.levels))]
        by_stratum = [f" in the stratum {label!r} of cenmodel" for label in self.design.strata.labels]
        for codes, wheres in ((arms.codes, by_arm), (self.strata, by_stratum)):
            ends = last_places(rows, codes)
            is_closed = total_by(codes, 1.0 * ((rows.status == 0) & (rows.exit == take(ends, codes)))) > 0
            for group in np.flatnonzero(ends < place).tolist():
                if is_closed[group]:
                    raise InputError(
                        f"Follow-up{wheres[group]} ends at time {outcome.grid[ends[group]]:g}, so no weights can tell "
                        f"the risk by time {time:g}. Choose earlier times."
                    )
                if codes is arms.codes or not self._is_by_arm(arms):
                    warn_of_open_end(rows.take(np.flatnonzero(codes == group)), outcome, time, wheres[group])
        if closing := next((each for each in self.closings if each.place < place), None):
            warn(f"{closing.description} No weights can make up for that. Choose earlier times.")
        self._warn_of_extreme_weights(time, place)

    def _is_by_arm(self, arms: Arms) -> bool:
        return bool(np.array_equal(self.strata, arms.codes))

    def _warn_of_extreme_weights(self, time: float, place: int) -> None:
        """Warn if a row has an extreme weight, or if many would have had one: the few who did may well be missing."""
        copies = self.sample.copies
        limit = max(EXTREME_WEIGHT, EXTREME_SHARE * copies.sum() / 2)
        _, cumhaz = self.until(np.full(copies.size, place - 1))
        n_unlikely = dot(copies, 1.0 * (cumhaz > np.log(limit)))
        largest = np.exp(self.cumhaz.max())
        if largest > limit or n_unlikely > np.sqrt(copies.sum()):
            warn(
                f"The weights for censoring are extreme by time {time:g}: the chance of being followed so long is "
                f"below 1 in {limit:,.0f} for {counted(n_unlikely, 'subject')}, and the largest weight is "
                f"{largest:,.0f}. Expect bias, and intervals that are too narrow. Choose earlier times, or simplify "
                "cenmodel.",
                SmallSampleWarning,
            )
