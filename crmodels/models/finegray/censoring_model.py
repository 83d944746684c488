"""Fine and Gray's weights from a Cox model for censoring."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.finegray.censoring_curves import spanning
from crmodels.numerics.arrays import Floats, Ints, cross, members
from crmodels.numerics.interpolation import chebyshev
from crmodels.risksets.influence import Gradient, ModelInfluence
from crmodels.risksets.sets import Carried, Effect, RiskSets, Totals, Weighting

NODES = 16


class CoxWeights(Weighting):
    """The weight exp(−s (Λ(t−) − Λ(T−))) after a competing event at T, for a subject with censoring risk s.

    Running sums need a weight that is a function of t times one of the subject. This one is a short sum of such
    products: it is interpolated in log s, on panels of width 1. Whatever Λ is, the weight is analytic and at most
    1 within π/2 of the real axis, so the error with 16 Chebyshev nodes is of the order of 1e-13.

    Parameters
    ----------
    sets : RiskSets
        The risk sets to extend.
    status : ndarray
        How each row ends, in the data's order.
    model : ModelInfluence
        The fitted model for censoring.
    covariates : Covariates
        Its covariates. The weight is zero once no one in the subject's stratum is followed any more.
    steps : ndarray
        The places on the grid of its baseline's jumps.
    """

    def __init__(
        self, sets: RiskSets, status: Ints, model: ModelInfluence, covariates: Covariates, steps: Ints
    ) -> None:
        self.sets, self.model, self.exog = sets, model, covariates.exog
        self.carried, self._nodes = [], []
        censoring, log_hazard = model.parts[0].sets, model.parts[0].log_hazard
        stays, strata = np.flatnonzero(sets.competing(status)), covariates.strata[sets.order]
        linear = covariates.fixed_linear(model.params)[sets.order]
        closings = np.zeros(strata.max() + 1, dtype=np.intp)
        np.maximum.at(closings, strata, sets.exit * (sets.weights > 0))
        for stratum, chosen in enumerate(members(strata[stays])):
            rows, jumps = stays[chosen], slice(*np.searchsorted(censoring.stratum, [stratum, stratum + 1]))
            for k, node, share in _interpolate(linear[rows]):
                cumhaz = partial(_cumhaz, steps[jumps], log_hazard[jumps], node)
                inverse = share * np.exp(cumhaz(sets.exit[rows[k]]))
                curve = partial(_survival, cumhaz, closings[stratum])
                self.carried.append(Carried(rows[k], sets.leave[rows[k]], inverse, curve))
                self._nodes.append((jumps, steps[jumps], log_hazard[jumps], node))

    def effects(self, totals: Totals) -> list[Effect]:
        """See `Weighting.effects`. The weights depend on the censoring model's baseline and coefficients."""
        sets, gradients = self.sets, dict[int, Gradient]()
        for carried, (jumps, steps, log_hazard, node) in zip(self.carried, self._nodes, strict=True):
            if not steps.size:
                continue
            sums = totals(carried)
            baseline = spanning(sets, carried, sums, steps + 1) * np.exp(log_hazard + node)[:, None]
            cumhaz = partial(_cumhaz, steps, log_hazard, node)
            lived = totals(carried, cumhaz(sets.rank)).by_row(carried.rows.size)
            lived -= sums.by_row(carried.rows.size) * cumhaz(sets.exit[carried.rows])[:, None]
            params = cross(self.exog[sets.order[carried.rows]], lived)
            gradients[jumps.start] = Gradient(0, jumps, baseline, params).plus(gradients.get(jumps.start))
        if not gradients:
            return []
        influence = self.model.on(list(gradients.values()))[sets.order]
        return [lambda a, total: np.add(total, influence[:, a], out=total)]


def _cumhaz(steps: Ints, log_hazard: Floats, linear: float, places: Ints) -> Floats:
    return np.append(0.0, np.cumsum(np.exp(log_hazard + linear)))[np.searchsorted(steps, places)]


def _survival(cumhaz: "partial[Floats]", closing: int, places: Ints) -> Floats:
    return np.exp(-cumhaz(places)) * (places <= closing)


def _interpolate(values: Floats) -> Iterator[tuple[Ints, float, Floats]]:
    """Nodes, each with the positions that draw on it and their shares; a panel's own values, if they are few."""
    panels = np.floor(values)
    for panel in np.unique(panels):
        inside = np.flatnonzero(panels == panel)
        if (nodes := np.unique(values[inside])).size <= NODES:
            for node in nodes:
                yield (equal := inside[values[inside] == node]), node, np.ones(equal.size)
        else:
            nodes, shares = chebyshev(values[inside], panel, panel + 1, NODES)
            for node, share in zip(nodes, shares.T, strict=True):
                yield inside, node, share
