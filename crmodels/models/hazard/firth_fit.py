"""A fit with Firth's correction, and its covariance. See "Firth's correction" in docs/methods.md."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from crmodels.exceptions import InputError, SmallSampleWarning, quiet, warn
from crmodels.models.base.convergence import Iteration
from crmodels.models.base.covariance import chosen_names
from crmodels.models.base.description import Description
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Floats, Ints, dot, take
from crmodels.numerics.ascent import Ascent
from crmodels.numerics.newton import Maximum, Objective, at_zero
from crmodels.risksets.firth import FirthPenalty
from crmodels.risksets.likelihood import JointLikelihood

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel

COLLAPSED = 0.25  # a robust variance, relative to the model's


@dataclass(frozen=True)
class FirthIteration(Iteration):
    """Maximises the penalised likelihood. `weights` are the rows' sampling weights, if they have any."""

    weights: Floats | None = field(default=None, repr=False)

    def maximize(self, objective: Objective, names: list[str], n_events: float, start: Floats | None = None) -> Maximum:
        """The likelihood and the information in the result are those without the penalty."""
        null, basis = at_zero(objective, names)
        ascent = ascent_of(cast(JointLikelihood, objective), self.weights, firth=True)
        point = ascent.at(np.zeros(len(names)) if start is None else start)
        if point is None:
            raise InputError("The likelihood overflows at start_params. Start nearer to zero.")
        summit, n_iter, converged = ascent.climb(point, basis, self.maxiter, self.tol)
        point = summit.point
        if converged and n_iter < self.maxiter:
            point = ascent.at(point.params + summit.step) or point
        inverse = basis @ np.linalg.inv(basis.T @ point.plain.information @ basis) @ basis.T
        stuck = not converged and n_iter < self.maxiter
        infinite = np.zeros(len(names), dtype=bool)
        return Maximum(point.params, point.plain.llf, inverse, null, n_iter, converged, infinite, stuck)


def check_firth(firth: object) -> None:
    """Refuse anything but True and False."""
    if not isinstance(firth, bool | np.bool_):
        raise InputError(f"firth must be True or False, not {firth!r}.")


def ascent_of(likelihood: JointLikelihood, weights: Floats | None, firth: bool) -> Ascent:
    """What a fit maximises, with or without Firth's penalty, for rows that have these sampling `weights`."""
    penalty = FirthPenalty(likelihood, _event_unit(likelihood, weights)) if firth and likelihood.size else None
    return Ascent(likelihood, penalty, likelihood.n_events)


def _event_unit(likelihood: JointLikelihood, weights: Floats | None) -> Floats:
    """For each coefficient, Σ w² / Σ w over the events of its block: the weight of one effective event."""
    unit = np.ones(likelihood.size)
    if weights is None:
        return unit
    for hazards, columns in _blocks(likelihood.columns, likelihood.size):
        squares = total = 0.0
        for sets in (likelihood.parts[hazard].sets for hazard in hazards):
            squares += dot(take(sets.weights, sets.events), weights[sets.order[sets.events]])
            total += sets.n_events.sum()
        unit[columns] = squares / total
    return unit


@dataclass(frozen=True)
class ModelCovariance:
    """The covariance if the model is true and the rows independent, and its independent `blocks` of coefficients.

    A sandwich or a bootstrap is raised to it. In a level that has no events they see next to no variation.
    """

    matrix: Floats
    blocks: list[Ints]

    @classmethod
    def of(cls, model: "HazardModel[Any, Any]", params: Floats, inverse: Floats) -> "ModelCovariance":
        """I⁻¹; with sampling weights I⁻¹ J I⁻¹, where J is the information that their squares give."""
        sample, matrix = model.spec.rows, inverse
        if sample.weights is not None:
            with quiet(Warning):  # the fit has said it
                squared = model.with_sample(replace(sample, weights=sample.weights**2)).likelihood()
            matrix = inverse @ squared.derivatives(params).information @ inverse
        blocks = _blocks([equation.columns for equation in model.spec.equations], params.size)
        return cls(matrix, [columns for _, columns in blocks if columns.size])

    def check_dependence(self, spec: Specification, sandwich: Floats) -> None:
        """Warn where the `sandwich` has collapsed, since the model's variance knows nothing of dependent events."""
        collapsed = np.diag(sandwich) < COLLAPSED * np.diag(self.matrix)
        if collapsed.any() and (spec.rows.clusters is not None or spec.recurrent):
            warn(
                f"The sandwich sees next to no variation in {chosen_names(spec.names, collapsed)}, as when a level has "
                "no events. Those limits and p-values take the events as independent, and are too narrow if they come "
                f"together within {'subjects' if spec.rows.clusters is None else 'clusters'}.",
                SmallSampleWarning,
            )

    def raised(self, cov: Floats) -> Floats:
        """`cov`, but no less than the model's in any direction within a block."""
        if np.isnan(cov).any():
            return cov
        stretch = self.stretch(cov)
        return stretch.T @ cov @ stretch

    def stretch(self, cov: Floats) -> Floats:
        """What multiplies influences of covariance `cov`, so that they have the `raised` one."""
        stretch = np.zeros_like(cov)
        for columns in self.blocks:
            block = np.ix_(columns, columns)
            root = np.linalg.cholesky(self.matrix[block])
            whiten = np.linalg.inv(root)
            ratios, axes = np.linalg.eigh(whiten @ cov[block] @ whiten.T)
            factors = 1 / np.sqrt(np.clip(ratios, 1e-12, 1.0))
            stretch[block] = whiten.T @ (axes * factors) @ axes.T @ root.T
        return stretch


def describe_firth(description: Description, spec: Specification, cov_type: str) -> Description:
    """A model's description, with what a reader must know of Firth's correction."""
    notes = ["Firth's correction: limits and p-values are from the profile of the penalised likelihood."]
    if cov_type != "nonrobust":
        notes.append(f"The {cov_type} variance scales the profile, and is never taken as less than the model's.")
    timed = ["The limits of effect_over_time are Wald's."] if any(design.times for design in spec.designs) else []
    return replace(
        description,
        first_facts=[("Estimator", "Firth"), *description.first_facts],
        notes=[*description.notes, *notes, *timed],
        caveats=[*description.caveats, *notes],
    )


def _blocks(by_hazard: list[Ints], size: int) -> list[tuple[list[int], Ints]]:
    """The hazards and coefficients of each block. Causes that share nothing are then fitted as if alone."""
    if sum(columns.size for columns in by_hazard) > size:
        return [(list(range(len(by_hazard))), np.arange(size))]
    return [([hazard], columns) for hazard, columns in enumerate(by_hazard)]
