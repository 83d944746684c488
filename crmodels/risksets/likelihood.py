"""The log partial likelihood of one hazard, and of several together."""

from dataclasses import dataclass

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.numerics.arrays import Floats, Ints, by_stretch, constant, dot, gram, product, take, total_by
from crmodels.numerics.newton import Derivatives
from crmodels.risksets.efron import Tied, Ties
from crmodels.risksets.moments import Moments
from crmodels.risksets.sets import RiskSets
from crmodels.risksets.varying.sweeps import VaryingMoments


class PartialLikelihood:
    """The partial likelihood on given risk sets; on Fine and Gray's, their pseudo-likelihood.

    Ties follow Breslow, or Efron if `copies` says how many subjects each of the data's rows stands for.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, copies: Floats | None = None) -> None:
        self.sets = sets
        self.moments = moments = (VaryingMoments if covariates.time_functions else Moments)(sets, covariates)
        self.tied = Tied.of(moments, constant(1, sets.rank.size) if copies is None else sets.count(copies))
        self._weights = take(sets.weights, sets.events)
        self._observed = dot(self._weights, moments.at_event)
        self._observed_offset = dot(self._weights, take(moments.offset, sets.events))
        self._last: dict[bytes, Floats] = {}

    def means(self, params: Floats) -> Floats:
        """S₀ and x̄ = S₁ / S₀ at each event time, in a table that the caller may change."""
        if (table := self._last.pop(params.tobytes(), None)) is None:
            self._last = {}
            table = self.moments.sums(params)
            by_stretch(lambda rows: np.divide(table[rows, 1:], table[rows, :1], out=table[rows, 1:]), len(table))
        return table

    def derivatives(self, params: Floats, time_weights: Floats | None = None) -> Derivatives:
        """The log-likelihood, score and information; the last two with a weight on each event time, if given."""
        sets, table = self.sets, self.means(params)
        total, mean, observed, d = table[:, 0], table[:, 1:], self._observed, sets.n_events
        llf = observed @ params + self._observed_offset - dot(d, np.log(total))
        if not 1e-200 < total.min() <= total.max() < 1e200:  # leave room for the residuals' arithmetic
            llf *= np.nan
        if time_weights is not None:
            observed, d = dot(self._weights * time_weights[sets.event_at], self.moments.at_event), d * time_weights
        hazard, score, information = d / total, observed - dot(d, mean), -gram(mean, d)
        if self.tied.times.size:
            ties = Ties.of(self.tied, params, sets.n_events, table)
            llf -= dot(ties.d, ties.means[0])
            hazard[ties.times] *= ties.means[1]
            score += dot(d[ties.times], ties.whole - ties.mean)
            information -= ties.excess(d[ties.times])
        self._last = {params.tobytes(): table}  # the influence functions start from it
        return Derivatives(float(llf), score, information + self.moments.second(params, hazard))

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""
        spread = np.diag(gram(self.moments.at_event, self._weights))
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

    def derivatives(self, params: Floats, time_weights: list[Floats] | None = None) -> Derivatives:
        """See `PartialLikelihood.derivatives`."""
        llf, score, information = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for k, (part, columns) in enumerate(zip(self.parts, self.columns, strict=True)):
            each = part.derivatives(params[columns], time_weights[k] if time_weights else None)
            llf += each.llf
            score[columns] += each.score
            information[np.ix_(columns, columns)] += each.information
        return Derivatives(llf, score, information)

    def noise(self) -> Floats:
        """See `PartialLikelihood.noise`."""
        return total_by(np.concatenate(self.columns), np.concatenate([part.noise() for part in self.parts]), self.size)

    def reach(self, params: Floats) -> float:
        """See `PartialLikelihood.reach`."""
        return max(part.reach(params[columns]) for part, columns in zip(self.parts, self.columns, strict=True))
