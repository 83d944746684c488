"""What a penalty is added to: minus the log partial likelihood per subject, in standardised coefficients."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Floats, Ints, chunks, dot, take, total_by
from crmodels.numerics.elastic_net import Point
from crmodels.risksets.likelihood import JointLikelihood

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel


@dataclass(frozen=True)
class StandardLoss:
    """−ℓ / n as a function of b, the coefficients times their columns' standard deviations.

    Attributes
    ----------
    likelihood : JointLikelihood
        ℓ.
    n : float
        The total weight of the subjects.
    units : (p,) ndarray
        β for a unit of b. It is zero for a constant column, which so stays out of the model.
    """

    likelihood: JointLikelihood
    n: float
    units: Floats

    @classmethod
    def of(cls, model: "HazardModel[Any, Any]", resampled: Floats | None = None) -> Self:
        """That of a model in which each row counts `resampled` times."""
        sample, likelihood = model.spec.rows, model.likelihood(resampled)
        weights = _subject_weights(sample, resampled)
        spreads = np.zeros(likelihood.size)
        for equation, part in zip(model.spec.equations, likelihood.parts, strict=True):
            own = _standard_deviations(equation.covariates(sample).columns, weights)
            if varying := part.moments.varying:  # these have no spread but that within the risk sets
                information = part.derivatives(np.zeros(own.size)).information.diagonal()
                variances = np.where(information > part.noise(), information, 0.0) / part.sets.n_events.sum()
                own[varying] = np.sqrt(variances[varying])
            spreads[equation.columns] = own
        units = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
        return cls(likelihood, float(weights.sum()), units)

    @property
    def varies(self) -> bool:
        """Whether any column changes with time."""
        return any(part.moments.varying for part in self.likelihood.parts)

    def at(self, b: Floats) -> Point:
        """The loss and its gradient."""
        llf, score = self.likelihood.slope(b * self.units)
        return Point(b, -llf / self.n, -score * self.units / self.n)

    def hessian(self, b: Floats) -> Floats:
        """Its second derivatives."""
        information = self.likelihood.derivatives(b * self.units).information
        return np.ascontiguousarray(information * np.outer(self.units / self.n, self.units))

    def of_columns(self, columns: Ints) -> Self:
        """The loss with the other coefficients held at zero."""
        return replace(self, likelihood=self.likelihood.of_columns(columns), units=self.units[columns])


def _subject_weights(sample: Sample, resampled: Floats | None) -> Floats:
    """Each row's case weight times its share of its subject's follow-up, so that to split a row changes nothing."""
    weights, outcome = sample.resampled(resampled), sample.outcome
    if sample.subjects is None or outcome.entry is None:
        return weights
    lengths = outcome.time - outcome.grid[outcome.entry]
    whole = take(total_by(sample.subjects, lengths), sample.subjects)
    return weights * np.divide(lengths, whole, out=np.ones_like(whole), where=whole > 0)


def _standard_deviations(columns: list[Floats], weights: Floats) -> Floats:
    """With the divisor n. That of a column that is constant in the rows that count is exactly zero."""
    shares, counted_row = weights / weights.sum(), np.argmax(weights)
    variances = np.empty(len(columns))
    for some in chunks(len(columns), weights.size):
        table = np.array(columns[some]).T
        table -= table[counted_row].copy()
        table -= dot(shares, table)
        variances[some] = dot(shares, np.square(table, out=table))
    return np.sqrt(variances)
