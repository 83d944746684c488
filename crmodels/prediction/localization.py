"""A fit cut down to one stratum, so that the variances of its risks take no pass over the other strata's rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crmodels.followup.counts import divide
from crmodels.followup.covariates import Covariates
from crmodels.followup.outcome import Outcome
from crmodels.numerics.arrays import Floats, Ints, gram, members, take, total_by
from crmodels.numerics.units import Units
from crmodels.prediction.risk import Risk
from crmodels.progress import track
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.sets import RiskSets

MANY_STRATA = 8  # with fewer, a pass over all the rows for each costs less than cutting them out


class Fitted(NamedTuple):
    """What the variance of a risk rests on: the rows' influence, their independent units, and their follow-up."""

    model: ModelInfluence
    units: Units
    outcome: Outcome


class Localizer:
    """Cuts a Cox model's strata out of it. `covariates` are the fitted rows', by hazard; `copies` their frequencies.

    Rows of other strata reach a risk through the coefficients alone, so only the sum of squares of their influence
    counts. In their place come a few *envoys*, in a stratum of their own, whose influences have that sum of squares.
    """

    def __init__(self, fitted: Fitted, covariates: list[Covariates], copies: Floats) -> None:
        self.fitted = fitted
        self.covariates = covariates
        self.copies = copies
        self.rows_by_stratum = members(covariates[0].strata)
        self.on_params = fitted.units.totals(fitted.model.on_params)
        self.cov = gram(self.on_params, fitted.units.copies)
        self.se = np.sqrt(np.diag(self.cov)) + 1e-150  # on which scale a root keeps each coefficient's digits
        self.n_envoys = max(1, len(self.cov))
        self.case_weights = fitted.model.parts[0].sets.unsort(fitted.model.parts[0].sets.weights)
        self.events = [np.zeros(copies.size, dtype=bool) for _ in covariates]
        for event, part in zip(self.events, fitted.model.parts, strict=True):
            event[part.sets.order[part.sets.events]] = True

    @staticmethod
    def applies(model: ModelInfluence, covariates: list[Covariates]) -> bool:
        """Whether all hazards have the same strata, and no censoring weights tie those together."""
        strata = covariates[0].strata
        if any(part.sets.carried for part in model.parts):
            return False
        # A stratum alone might not show that there is a linear predictor, which decides the rule for ties.
        if any(not part.params.size and part.moments.has_offset for part in model.parts):
            return False
        return all(np.array_equal(own.strata, strata) for own in covariates)

    def by_stratum(self, risk: Risk) -> Iterator[tuple[Ints, Risk, Fitted]]:
        """For each stratum that has some of the new subjects: their numbers, their risk, and its part of the fit."""
        for stratum, subjects in enumerate(track(members(risk.hazards[0].covariates.strata), "stratum")):
            if subjects.size:
                yield subjects, _risk_within(risk, stratum, subjects), self._fitted_within(stratum, risk)

    def _fitted_within(self, stratum: int, risk: Risk) -> Fitted:
        whole, rows = self.fitted.model, self.rows_by_stratum[stratum]
        efron = {hazard.number: hazard.baseline.efron for hazard in risk.hazards}
        parts = [self._likelihood(k, rows, efron.get(k, False)) for k in range(len(whole.parts))]
        model = ModelInfluence(JointLikelihood(parts, whole.columns, whole.params.size), whole.params, whole.inverse)
        units, model.on_params = self._units_and_influence(rows)
        return Fitted(model, units, self.fitted.outcome.take(np.append(rows, rows[:1].repeat(self.n_envoys))))

    def _likelihood(self, k: int, rows: Ints, efron: bool) -> PartialLikelihood:
        """The k-th hazard's. The envoys are copies of its first event, since risk sets cannot be without one."""
        whole = self.fitted.model.parts[k].sets
        is_envoy = np.arange(rows.size + self.n_envoys) >= rows.size
        rows = np.append(rows, whole.order[whole.events[:1]].repeat(self.n_envoys))
        weights = take(self.case_weights, rows)
        sets = RiskSets(self.fitted.outcome.take(rows), self.events[k][rows], is_envoy.astype(np.intp), weights)
        covariates = self.covariates[k].take(rows, whole.distinct.searchsorted(sets.distinct))
        return PartialLikelihood(sets, covariates, take(self.copies, rows) if efron else None)

    def _units_and_influence(self, rows: Ints) -> tuple[Units, Floats]:
        """The units of these rows and of the envoys, and the influence of them all on the coefficients."""
        whole = self.fitted.units
        weights = take(whole.weights, rows)
        if whole.index is None:
            present, index = rows, np.arange(rows.size)
        else:
            present, index = np.unique(whole.index[rows], return_inverse=True)
        # A cluster may reach into other strata. Its rows here share out the whole of its influence.
        unit_weights = total_by(index, weights)
        per_weight = self.on_params[present] * divide(np.ones(present.size), unit_weights)[:, None]
        copies = take(whole.copies, present)
        elsewhere = self.cov - gram(per_weight, copies * unit_weights**2)
        sizes, axes = np.linalg.eigh(elsewhere / np.outer(self.se, self.se))
        of_envoys = np.zeros((self.n_envoys, sizes.size))
        of_envoys[: sizes.size] = (axes * np.sqrt(np.maximum(sizes, 0.0))).T * self.se

        ones = np.ones(self.n_envoys)
        with_envoys = None if whole.index is None else np.append(index, present.size + np.arange(self.n_envoys))
        units = Units(np.append(weights, ones), with_envoys, np.append(copies, ones))
        return units, np.asfortranarray(np.vstack([per_weight[index], of_envoys]))


def _risk_within(risk: Risk, stratum: int, subjects: Ints) -> Risk:
    """The risk of these subjects, whose stratum becomes the only one."""
    hazards = []
    for hazard in risk.hazards:
        covariates = replace(hazard.covariates.take(subjects), strata=np.zeros(subjects.size, dtype=np.intp))
        hazards.append(replace(hazard, baseline=hazard.baseline.of_stratum(stratum), covariates=covariates))
    return replace(risk, hazards=hazards)
