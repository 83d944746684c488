"""The log partial likelihood of one hazard, and of several together."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    by_stretch,
    check_square,
    dot,
    gram,
    product,
    take,
    total_by,
    weighted,
)
from crmodels.numerics.newton import Derivatives, Slope
from crmodels.risksets.efron import TiedEvents, Ties, TurnMeans
from crmodels.risksets.moments import Moments
from crmodels.risksets.sets import RiskSets
from crmodels.risksets.varying.linear_time import VaryingMoments

MIN_TOTAL, MAX_TOTAL = 1e-200, 1e200  # of S₀, which leaves room for the residuals' arithmetic
MIN_WIDE = 32  # columns, from which the information costs as much as many scores


class PartialLikelihood:
    """The partial likelihood on given risk sets; on Fine and Gray's, their pseudo-likelihood.

    With d the weight of the events at each event time, and the other letters as in `Moments`,

        log-likelihood = Σ_events c (x'β + offset) − Σ_times d log S₀,
        score = Σ_events c x − Σ_times d x̄,
        information = Σ_rows Σ_times c w r x x' dΛ − Σ_times d x̄ x̄',    where x̄ = S₁ / S₀ and dΛ = d / S₀.

    That is Breslow's rule for ties. They follow Efron's if `copies` says how many subjects each of the data's rows
    stands for. See "The partial likelihood" in docs/methods.md.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, copies: Floats | None = None) -> None:
        moments = VaryingMoments(sets, covariates) if covariates.time_functions else Moments(sets, covariates)
        self.sets = sets
        self.moments = moments
        self.tied = TiedEvents.none(moments) if copies is None else TiedEvents.of(moments, sets.count(copies))
        self._event_weights = take(sets.weights, sets.events)
        self._observed = dot(self._event_weights, moments.at_event)
        self._observed_offset = dot(self._event_weights, take(moments.offset, sets.events))
        # The table of the last `derivatives`, by its coefficients: the influence functions start from it.
        self._last_means: dict[bytes, Floats] = {}

    def of_columns(self, columns: Ints) -> Self:
        """The likelihood with the other coefficients held at zero, in a model with no columns that vary with time."""
        narrow = copy.copy(self)
        narrow.moments = self.moments.of_columns(columns)
        narrow.tied = replace(self.tied, exog=self.tied.exog.T[columns].T)
        narrow._observed = self._observed[columns]
        narrow._last_means = {}
        return narrow

    def means(self, params: Floats) -> Floats:
        """S₀ and x̄ = S₁ / S₀ at each event time, in a table that the caller may change."""
        kept = self._last_means.pop(params.tobytes(), None)
        if kept is not None:
            return kept
        self._last_means = {}  # to free its memory for the new table
        table = self.moments.sums(params)

        def divide_by_total(times: slice) -> None:
            table[times, 1:] /= table[times, :1]

        by_stretch(divide_by_total, len(table))
        return table

    def derivatives(self, params: Floats, time_weights: Floats | None = None) -> Derivatives:
        """The log-likelihood, score and information; the last two with a weight on each event time, if given."""
        sets = self.sets
        table = self.means(params)
        total, mean = table[:, 0], table[:, 1:]

        llf = self._breslow_llf(params, total)

        if time_weights is None:
            observed = self._observed
            n_events = sets.n_events
        else:
            observed = dot(self._event_weights * time_weights[sets.event_at], self.moments.at_event)
            n_events = sets.n_events * time_weights
        hazard = n_events / total
        score = observed - dot(n_events, mean)
        information = -gram(mean, n_events)

        if self.tied.times.size:
            ties = Ties.of(self.tied, params, sets.n_events, table)
            n_tied = n_events[ties.times]
            llf -= dot(ties.n_events, ties.means.log_u)
            hazard[ties.times] *= ties.means.over_u
            score += dot(n_tied, ties.breslow_mean - ties.mean)
            information -= ties.lost_information(n_tied)

        self._last_means = {params.tobytes(): table}
        information += self.moments.second(params, hazard)
        return Derivatives(float(llf), score, information)

    def loglike(self, params: Floats) -> float:
        """The log-likelihood alone."""
        if self.moments.varying:
            return self.derivatives(params).llf
        llf, _, _ = self._from_totals(params)
        return llf

    def slope(self, params: Floats) -> Slope:
        """The log-likelihood and score alone.

        The score is also Σ_rows c x (dN − Σ_times w r dΛ), which takes no running sum of a covariate that is fixed.
        """
        sets, moments, tied = self.sets, self.moments, self.tied
        if moments.varying:
            derivatives = self.derivatives(params)
            return Slope(derivatives.llf, derivatives.score)
        llf, hazard, means = self._from_totals(params)
        relief = hazard[tied.times] * means.phi_over_u
        hazard[tied.times] *= means.over_u

        tied_rows = sets.events[tied.events]
        expected = moments.exposure(params, hazard[:, None])[:, 0]
        expected[tied_rows] -= moments.risk(params)[tied_rows] * relief[tied.at]
        return Slope(llf, self._observed - moments.compact.dot(weighted(expected, sets.weights)))

    def _from_totals(self, params: Floats) -> tuple[float, Floats, TurnMeans]:
        """What follows from S₀ alone: the log-likelihood, Breslow's dΛ, and the means over Efron's turns."""
        sets, tied = self.sets, self.tied
        total = self.moments.total(params)
        tied_risk = self.moments.risk(params)[sets.events[tied.events]]
        means = tied.turn_means(tied.weights * tied_risk / total[tied.times][tied.at])
        llf = self._breslow_llf(params, total) - dot(sets.n_events[tied.times], means.log_u)
        return float(llf), sets.n_events / total, means

    def _breslow_llf(self, params: Floats, total: Floats) -> float:
        """The log-likelihood by Breslow's rule, given S₀. It is NaN if that is near to overflow."""
        if not MIN_TOTAL < total.min() <= total.max() < MAX_TOTAL:
            return np.nan
        n_events = self.sets.n_events
        log_totals = by_stretch(lambda times: dot(n_events[times], np.log(total[times])), total.size)
        return self._observed @ params + self._observed_offset - sum(log_totals)

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""
        spread = gram(self.moments.at_event, self._event_weights).diagonal()
        return 1e-11 * spread + 1e-26 * self.moments.center_squares()

    def reach(self, params: Floats) -> float:
        """The largest centred linear predictor among the events."""
        return float(np.abs(product(self.moments.at_event, params)).max())


@dataclass(frozen=True)
class JointLikelihood:
    """The sum of the likelihoods of one or more hazards. `columns` says which coefficients each one has."""

    parts: list[PartialLikelihood]
    columns: list[Ints]
    size: int

    @property
    def n_events(self) -> float:
        """The weight of all the events."""
        return float(sum(part.sets.n_events.sum() for part in self.parts))

    @cached_property
    def _is_one_hazard(self) -> bool:
        """Whether a single part has all the coefficients, in their own order."""
        return len(self.parts) == 1 and self.columns[0].tolist() == list(range(self.size))

    def derivatives(self, params: Floats, time_weights: list[Floats] | None = None) -> Derivatives:
        """See `PartialLikelihood.derivatives`."""
        check_square(self.size)
        if self._is_one_hazard:
            return self.parts[0].derivatives(params, time_weights[0] if time_weights else None)
        llf = 0.0
        score = np.zeros(self.size)
        information = np.zeros((self.size, self.size))
        for hazard, (part, columns) in enumerate(zip(self.parts, self.columns, strict=True)):
            of_part = part.derivatives(params[columns], time_weights[hazard] if time_weights else None)
            llf += of_part.llf
            score[columns] += of_part.score
            information[np.ix_(columns, columns)] += of_part.information
        return Derivatives(llf, score, information)

    @property
    def dear(self) -> Bools:
        """The coefficients of columns that vary with time. While they are zero, no risk score needs a series."""
        dear = np.zeros(self.size, dtype=bool)
        for part, columns in zip(self.parts, self.columns, strict=True):
            if isinstance(part.moments, VaryingMoments) and part.moments.uses_series:
                dear[columns[part.moments.varying]] = True
        return dear

    @property
    def slope_is_cheap(self) -> bool:
        """Whether `slope` takes a small part of the time of `derivatives`."""
        is_wide = max(columns.size for columns in self.columns) >= MIN_WIDE
        return is_wide and not any(part.moments.varying for part in self.parts)

    def of_columns(self, wanted: Ints) -> Self:
        """The likelihood of these coefficients, which ascend. See `PartialLikelihood.of_columns`."""
        kept = [np.flatnonzero(np.isin(columns, wanted)) for columns in self.columns]
        parts = [part.of_columns(own) for part, own in zip(self.parts, kept, strict=True)]
        renumbered: list[Ints] = [
            wanted.searchsorted(columns[own]) for columns, own in zip(self.columns, kept, strict=True)
        ]
        return type(self)(parts, renumbered, wanted.size)

    def loglike(self, params: Floats) -> float:
        """See `PartialLikelihood.loglike`."""
        return sum(part.loglike(params[columns]) for part, columns in zip(self.parts, self.columns, strict=True))

    def slope(self, params: Floats) -> Slope:
        """See `PartialLikelihood.slope`."""
        slopes = [part.slope(params[columns]) for part, columns in zip(self.parts, self.columns, strict=True)]
        scores = np.concatenate([slope.score for slope in slopes])
        return Slope(sum(slope.llf for slope in slopes), total_by(np.concatenate(self.columns), scores, self.size))

    def noise(self) -> Floats:
        """See `PartialLikelihood.noise`."""
        noises = [part.noise() for part in self.parts]
        return total_by(np.concatenate(self.columns), np.concatenate(noises), self.size)

    def reach(self, params: Floats) -> float:
        """See `PartialLikelihood.reach`."""
        return max(part.reach(params[columns]) for part, columns in zip(self.parts, self.columns, strict=True))
