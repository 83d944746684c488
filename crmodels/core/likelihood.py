"""The log partial likelihood, its derivatives and its residuals."""

import numpy as np

from crmodels.core.arrays import Floats, chunks, gram
from crmodels.core.covariates import Covariates
from crmodels.core.exact import ExactMoments
from crmodels.core.moments import Moments
from crmodels.core.newton import Derivatives
from crmodels.core.risksets import Carried, RiskSets
from crmodels.kernels.tables import add_rows, scatter_rows


class PartialLikelihood:
    """The partial likelihood on given risk sets; on Fine and Gray's, their pseudo-likelihood."""

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        self.sets = sets
        self.moments = (ExactMoments if covariates.time_functions else Moments)(sets, covariates)
        weights = sets.weights[sets.events]
        self._observed = weights @ self.moments.at_event
        self._observed_offset = weights @ self.moments.offset[sets.events]

    def derivatives(self, params: Floats) -> Derivatives:
        """The log-likelihood, score and information."""
        d = self.sets.n_events
        sums = self.moments.sums(params)
        mean = sums[:, 1:] / sums[:, :1]
        llf = self._observed @ params + self._observed_offset - d @ np.log(sums[:, 0])
        second = self.moments.second(params, d / sums[:, 0])
        return Derivatives(float(llf), self._observed - d @ mean, second - gram(mean, d))

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""
        spread = self.sets.weights[self.sets.events] @ self.moments.at_event**2
        return 1e-11 * spread + 1e-26 * self.sets.n_events @ self.moments.center() ** 2

    def reach(self, params: Floats) -> float:
        """The largest centred linear predictor among the events."""
        return float(np.abs(self.moments.at_event @ params).max())

    def residuals(self, params: Floats) -> tuple[Floats, Floats]:
        """Each row's share of the score per unit of case weight, and the log baseline hazard's jumps.

        The share is η + ψ: the score residual, and the row's effect through the censoring weights.
        Rows are in the data's order, and the baseline is that of covariates and offset zero.
        """
        sets, moments = self.sets, self.moments
        hazards = moments.sums(params)
        hazard = sets.n_events / hazards[:, 0]
        hazards /= hazards[:, :1].copy()
        hazards *= hazard[:, None]
        effects = [self._censoring_effect(params, hazards, carried) for carried in sets.carried]

        scores = moments.compensator(params, hazards)
        np.negative(scores, out=scores)
        for k in chunks(*moments.at_event.shape):
            at = sets.event_at[k]
            add_rows(scores, sets.events[k], moments.at_event[k] - hazards[at, 1:] / hazard[at, None])
        del hazards
        for carried, q in zip(sets.carried, effects, strict=True):
            carried.censoring.add_influence(scores, carried.group, q)
        scatter_rows(scores, sets.order)
        return scores, np.log(hazard) - moments.shift(params)

    def _censoring_effect(self, params: Floats, hazards: Floats, carried: Carried) -> Floats:
        """q(u), the sum of c w r (x − x̄) dΛ over rows carried since before u and event times from u on.

        That is all the terms of those rows, less the terms of the event times before u.
        """
        by_row, by_time = self.moments.carried_totals(params, hazards, carried)
        q = carried.censoring.total_before(self.sets.exit[carried.rows], by_row)
        q -= carried.censoring.total_before(self.sets.rank, by_time)
        return q
