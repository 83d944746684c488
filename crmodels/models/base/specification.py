"""A proportional model for one hazard, cause-specific or subdistribution."""

from typing import Any

import numpy as np

from crmodels.exceptions import InputError
from crmodels.followup.covariates import Covariates
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import Formula
from crmodels.models.hazard.model import PartialLikelihoodModel
from crmodels.numerics.arrays import Floats, Ints


class HazardModel(PartialLikelihoodModel):
    """A sample, the causes that count as the event, and a `design`. Subclasses give `partial_likelihood`."""

    design: Design

    def _set(self, **parts: Any) -> None:
        super()._set(**parts)
        design = self.design
        self.formula, self.terms, self.level_coding = design.formula, design.terms, design.level_coding
        self.columns = [np.arange(len(design.columns))]

    @property
    def hazards(self) -> list[Any]:  # type: ignore[override]
        """The model itself."""
        return [self]

    @property
    def exog(self) -> Floats:
        """The design matrix. A ``tt()`` column holds the factor that multiplies its function of time."""
        return self.covariates().exog

    def covariates(self) -> Covariates:
        """The covariates of the sample, at its event times."""
        return self.design.covariates(self.rows.table, self.rows.outcome.event_times(self.failcodes))


def hazard_parts(formula: Formula, sample: Sample, failcode: Any, tt: Any, from_arrays: bool) -> dict[str, Any]:
    """The parts that every model of one hazard has."""
    if not sample.outcome.status.any():
        raise InputError("Everyone is censored, so there is nothing to fit. Is cencode the right label?")
    failcodes = select_causes(failcode, sample.outcome.causes)
    if not (event_times := sample.outcome.event_times(failcodes)).size:
        raise InputError(f"There is no event of cause {failcode!r} in these rows, so there is nothing to fit.")
    design = Design.learn(formula, sample.table, event_times, tt)
    return {
        "sample": sample,
        "counts": sample.counts,
        "failcodes": failcodes,
        "array_names": list(design.variables) if from_arrays else None,
        "changing": _changing(design, sample, sample.subjects),
        "design": design,
    }


def _changing(design: Design, sample: Sample, subjects: Ints | None) -> list[str]:
    if subjects is None:
        return []
    return [v.expression.name for v in design.predictors if changes_within(subjects, v.values(sample.table)).any()]
