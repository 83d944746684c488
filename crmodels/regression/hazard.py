"""A proportional model for one hazard, cause-specific or subdistribution."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from crmodels.core.arrays import Bools, Floats
from crmodels.core.baseline import Baseline
from crmodels.core.covariates import Covariates
from crmodels.core.likelihood import PartialLikelihood
from crmodels.exceptions import InputError
from crmodels.formula.design import Design
from crmodels.formula.frame import as_frame
from crmodels.formula.sample import Counts, Sample, read_sample
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import read_formula
from crmodels.formula.variable import Table
from crmodels.regression.arrays import exog_frame
from crmodels.regression.base import PartialLikelihoodModel


class HazardModel(PartialLikelihoodModel):
    """A sample, a design and the causes that count as the event.

    Attributes
    ----------
    design : Design
        The right side of the formula.
    array_names : list of str or None
        The columns of `exog`, if the model was made from arrays.
    """

    @classmethod
    def assemble(
        cls,
        sample: Sample | None,
        counts: Counts,
        failcodes: list[Any],
        design: Design,
        array_names: list[str] | None = None,
    ) -> Self:
        """A model from its parts, which are what a saved result holds."""
        model = object.__new__(cls)
        model._assemble(sample, counts, failcodes, design, array_names)
        return model

    def _assemble(
        self, sample: Sample | None, counts: Counts, failcodes: list[Any], design: Design, array_names: list[str] | None
    ) -> None:
        self._initialize(sample, counts, failcodes, design.names, design.left)
        self.design, self.formula, self.array_names = design, design.formula, array_names
        self.terms, self.level_coding = design.terms, design.level_coding

    def _read(self, text: str, data: Any, failcode: Any, tt: Any, from_arrays: bool = False, **options: Any) -> None:
        self._source = data = as_frame(data)
        formula = read_formula(text, data)
        sample = read_sample(formula, data, **options)
        if not sample.outcome.status.any():
            raise InputError("Everyone is censored, so there is nothing to fit. Is cencode the right label?")
        failcodes = select_causes(failcode, sample.outcome.causes)
        if not (event_times := sample.outcome.event_times(failcodes)).size:
            raise InputError(f"There is no event of cause {failcode!r} in these rows, so there is nothing to fit.")
        design = Design.learn(formula, sample.table, event_times, tt)
        self._assemble(sample, sample.counts, failcodes, design, list(design.variables) if from_arrays else None)

    @property
    def endog(self) -> Floats:
        """The exit times."""
        return self.rows.outcome.time

    @property
    def exog(self) -> Floats:
        """The design matrix. A ``tt()`` column holds the factor that multiplies its function of time."""
        return self.covariates().exog

    def covariates(self) -> Covariates:
        """The covariates of the sample, at its event times."""
        return self.design.covariates(self.rows.table, self.rows.outcome.event_times(self.failcodes))

    def notes(self) -> list[str]:
        """What a summary should say about the model."""
        return self.design.notes()

    def rows_to_predict(self, exog: Any, at_baseline: bool = False) -> tuple[Table, Bools, pd.Index]:
        """The complete rows of `exog` (by default, of the sample), which these are, and the index of all."""
        if exog is None:
            table = self.rows.table
            return table, np.ones(len(table), dtype=bool), table.index
        if self.array_names is not None and not isinstance(exog, Mapping | pd.Series):
            exog = exog_frame(exog, self.array_names)
        return self.design.read(exog)

    def _baselines(self, likelihood: PartialLikelihood, log_hazard: Floats) -> list[Baseline]:
        return [Baseline.of(likelihood.sets, self.rows.outcome, log_hazard)]
