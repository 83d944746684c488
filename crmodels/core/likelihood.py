"""The log partial likelihood of one hazard, and of several together."""

from dataclasses import dataclass

import numpy as np

from crmodels.core.arrays import Floats, Ints, gram, total_by
from crmodels.core.covariates import Covariates
from crmodels.core.exact import ExactMoments
from crmodels.core.moments import Moments
from crmodels.core.newton import Derivatives
from crmodels.core.risksets import RiskSets
from crmodels.core.separable import SeparableMoments
from crmodels.core.ties import Ties


class PartialLikelihood:
    """The partial likelihood on given risk sets; on Fine and Gray's, their pseudo-likelihood.

    Ties follow Breslow, or Efron if `copies` says how many subjects each of the data's rows stands for.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, copies: Floats | None = None) -> None:
        self.sets = sets
        kind = Moments if not covariates.time_functions else SeparableMoments if covariates.separable else ExactMoments
        self.moments = kind(sets, covariates)
        self.turns = np.ones(sets.rank.size, dtype=np.intp) if copies is None else sets.count(copies)
        weights = sets.weights[sets.events]
        self._observed = weights @ self.moments.at_event
        self._observed_offset = weights @ self.moments.offset[sets.events]

    def derivatives(self, params: Floats, time_weights: Floats | None = None) -> Derivatives:
        """The log-likelihood, score and information; the last two with a weight on each event time, if given."""
        sets, sums = self.sets, self.moments.sums(params)
        ties = Ties.of(self.moments, self.turns, params, sums)
        llf = self._observed @ params + self._observed_offset - sets.n_events @ np.log(sums[:, 0])
        if not 1e-200 < sums[:, 0].min() <= sums[:, 0].max() < 1e200:  # leave room for the residuals' arithmetic
            llf *= np.nan
        mean, hazard = sums[:, 1:] / sums[:, :1], sets.n_events / sums[:, 0]
        mean[ties.times], hazard[ties.times] = ties.mean, ties.hazards[:, 0]

        observed, g = self._observed, np.ones(hazard.size) if time_weights is None else time_weights
        if time_weights is not None:
            observed = (sets.weights[sets.events] * g[sets.event_at]) @ self.moments.at_event
        d = sets.n_events * g
        information = self.moments.second(params, hazard * g) - gram(mean, d) - ties.excess(g[ties.times])
        return Derivatives(float(llf - ties.d @ ties.means[0]), observed - d @ mean, information)

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""
        spread = self.sets.weights[self.sets.events] @ self.moments.at_event**2
        return 1e-11 * spread + 1e-26 * self.sets.n_events @ self.moments.center() ** 2

    def reach(self, params: Floats) -> float:
        """The largest centred linear predictor among the events."""
        return float(np.abs(self.moments.at_event @ params).max())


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
