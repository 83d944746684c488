"""Fine and Gray's weights from a Cox model for censoring."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.models.finegray.censoring_curves import spanning
from crmodels.numerics.arrays import Floats, Ints, count_until, cross, members
from crmodels.numerics.interpolation import chebyshev
from crmodels.risksets.influence import Gradient, ModelInfluence
from crmodels.risksets.sets import Carried, CarriedTerms, Effect, RiskSets, Weighting

NODES = 16


class Node(NamedTuple):
    """A value of log s at which the weight is computed, the `positions` of those who draw on it, and their `shares`."""

    linear: float
    positions: Ints
    shares: Floats


@dataclass(frozen=True)
class CensoringHazard:
    """s Λ, the hazard of censoring in one stratum at one value of s.

    Attributes
    ----------
    jumps : slice
        Which of the censoring model's jumps are the stratum's.
    steps, log_baseline : ndarray
        Their places on the grid, and their log dΛ.
    linear : float
        log s.
    closing : int
        The place after which the stratum's follow-up has ended.
    """

    jumps: slice
    steps: Ints
    log_baseline: Floats
    linear: float
    closing: int

    def increments(self) -> Floats:
        """s dΛ at each step."""
        return np.exp(self.log_baseline + self.linear)

    def cumhaz(self, places: Ints) -> Floats:
        """s Λ(t−) at each place."""
        levels = np.append(0.0, np.cumsum(self.increments()))
        return levels.take(count_until(self.steps, places - 1))

    def survival(self, places: Ints) -> Floats:
        """exp(−s Λ(t−)) at each place; zero after `closing`."""
        return np.exp(-self.cumhaz(places)) * (places <= self.closing)


class CoxWeights(Weighting):
    """The weight exp(−s (Λ(t−) − Λ(T−))) after a competing event at T, for a subject with censoring risk s.

    Running sums need a weight that is a function of t times one of the subject. This one is a short sum of such
    products: it is interpolated in log s, on panels of width 1. Whatever Λ is, the weight is analytic and at most
    1 within π/2 of the real axis, so the error with 16 Chebyshev nodes is of the order of 1e-13. A row is
    carried once for each node that it draws on. See "Fine-Gray" in docs/methods.md.

    Parameters
    ----------
    sets : RiskSets
        The risk sets to extend.
    status : ndarray
        How each row ends, in the data's order.
    model : ModelInfluence
        The fitted model for censoring.
    covariates : Covariates
        Its covariates.
    steps : ndarray
        The places on the grid of its baseline's jumps.
    closings : ndarray
        For each of its strata, the place after which follow-up has ended and the weight is zero.
    """

    def __init__(
        self, sets: RiskSets, status: Ints, model: ModelInfluence, covariates: Covariates, steps: Ints, closings: Ints
    ) -> None:
        super().__init__(is_common=False)
        self.sets = sets
        self.model = model
        self.exog = covariates.exog
        self._hazards: list[CensoringHazard] = []

        jump_strata = model.parts[0].sets.stratum
        log_baseline = model.parts[0].log_hazard
        competing = np.flatnonzero(sets.competing(status))
        strata = covariates.strata[sets.order]
        linear = covariates.fixed_linear(model.params)[sets.order]
        for stratum, positions in enumerate(members(strata[competing])):
            rows = competing[positions]
            first, stop = np.searchsorted(jump_strata, [stratum, stratum + 1])
            jumps = slice(first, stop)
            for node in _nodes(linear[rows]):
                hazard = CensoringHazard(jumps, steps[jumps], log_baseline[jumps], node.linear, closings[stratum])
                self._carry(rows[node.positions], node.shares, hazard)

    def _carry(self, rows: Ints, shares: Floats, hazard: CensoringHazard) -> None:
        """Keep these shares of some rows in the risk sets, with the weights of one node."""
        inverse = shares * np.exp(hazard.cumhaz(self.sets.exit[rows]))
        self.carried.append(Carried(rows, self.sets.leave[rows], inverse, hazard.survival))
        self._hazards.append(hazard)

    def effects(self, terms_of: CarriedTerms) -> list[Effect]:
        """See `Weighting.effects`. The weights depend on the censoring model's baseline and coefficients."""
        by_stratum: dict[int, Gradient] = {}  # under the number of its first jump
        for carried, hazard in zip(self.carried, self._hazards, strict=True):
            if hazard.steps.size:
                key = hazard.jumps.start
                by_stratum[key] = self._gradient(terms_of, carried, hazard).plus(by_stratum.get(key))
        if not by_stratum:
            return []
        influence = self.model.on(list(by_stratum.values()))[self.sets.order]

        def add(sums: slice, band: Floats) -> None:
            band += influence.T[sums]

        return [add]

    def _gradient(self, terms_of: CarriedTerms, carried: Carried, hazard: CensoringHazard) -> Gradient:
        """The derivatives of minus the sum of one node's terms, each of which is proportional to its weight w.

        In log dΛ(u), −log w has the derivative s dΛ(u) if T ≤ u < t. In the coefficients of the censoring model's
        covariates z, it has z s (Λ(t−) − Λ(T−)).
        """
        sets, rows = self.sets, carried.rows
        terms = terms_of(carried)
        in_baseline = spanning(sets, carried, terms, hazard.steps + 1) * hazard.increments()[:, None]
        in_linear = terms_of(carried, hazard.cumhaz(sets.rank)).by_row(rows.size, rows.size + sets.rank.size)
        in_linear -= terms.by_row(rows.size, rows.size + sets.rank.size) * hazard.cumhaz(sets.exit[rows])[:, None]
        in_params = cross(self.exog[sets.order[rows]], in_linear)
        return Gradient(hazard=0, jumps=hazard.jumps, baseline=in_baseline, params=in_params)


def _nodes(linear: Floats) -> Iterator[Node]:
    """The nodes for these values of log s: Chebyshev's on each panel, or the panel's own values if they are few."""
    panels = np.floor(linear)
    for panel in np.unique(panels):
        inside = np.flatnonzero(panels == panel)
        values = np.unique(linear[inside])
        if values.size <= NODES:
            for value in values:
                equal = inside[linear[inside] == value]
                yield Node(value, equal, np.ones(equal.size))
        else:
            nodes, shares = chebyshev(linear[inside], panel, panel + 1, NODES)
            for node, node_shares in zip(nodes, shares.T, strict=True):
                yield Node(node, inside, node_shares)
