"""Fine and Gray's model for the subdistribution hazard."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import quiet, user_facing
from crmodels.formula.design import Design
from crmodels.formula.matrix import as_formula
from crmodels.formula.sample import read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import Formula, read_formula
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.specification import Equation, Specification, learn_hazard
from crmodels.models.base.statsmodels_bases import refuse_drop_cols
from crmodels.models.finegray.assumptions import check_closings
from crmodels.models.finegray.censoring_fit import read_cenmodel
from crmodels.models.finegray.results import FineGrayResults
from crmodels.models.finegray.weighting import describe_weighting, subdistribution_sets
from crmodels.models.hazard.model import HazardModel, HazardSettings
from crmodels.numerics.arrays import Floats, Ints
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.sets import RiskSets


@dataclass(frozen=True)
class FineGraySettings(HazardSettings):
    """The design of any Cox model for censoring, and in words where the weights come from."""

    censoring: Design | None
    weighting: str


@user_facing
class FineGray(HazardModel[FineGraySettings, FineGrayResults]):
    """Fine and Gray's proportional model for the subdistribution hazard.

    `finegray` builds and fits it in one call, and describes the remaining arguments.

    Parameters
    ----------
    endog : (n,) array_like
        The time of the event or of censoring.
    exog : (n, p) array_like
        The covariates, without a constant.
    status : (n,) array_like
        The cause, or `cencode`.
    failcode : label or list
        The cause of interest, or causes to pool.
    entry : (n,) array_like, optional
        The time of entry.
    strata, offset : (n,) array_like, optional
        To predict, new data then need a column "strata" or "offset".
    ties, cencode, cengroup, centime, weights, freq_weights, id, missing
        As in `finegray`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.FineGray(data.time, data[["age"]], data.cause).fit()
    >>> res = crm.FineGray.from_formula("Surv(time, cause) ~ age", data).fit()
    """

    _function = "finegray"
    _carries = True
    _clusters_strata = True

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        status: ArrayLike,
        failcode: Label = 1,
        *,
        ties: str = "breslow",
        cencode: Label = CENCODE,
        cengroup: PerRow | None = None,
        centime: PerRow | None = None,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        id: PerRow | None = None,
        missing: str = "drop",
    ) -> None:
        formula, source = as_formula(endog, exog, status, entry, strata, offset)
        rows = RowOptions(
            cencode=cencode,
            weights=weights,
            freq_weights=freq_weights,
            id=id,
            missing=missing,
            cengroup=cengroup,
            centime=centime,
        )
        model = self.read(formula, source, rows, failcode, ties)
        super().__init__(model.spec.for_arrays(), model.settings, source)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        failcode: Label = 1,
        *,
        ties: str = "breslow",
        tt: TimeFunctions | None = None,
        cencode: Label = CENCODE,
        cengroup: PerRow | None = None,
        cenmodel: str | None = None,
        centime: PerRow | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        id: PerRow | None = None,
        subset: PerRow | None = None,
        missing: str = "drop",
        groups: PerRow | None = None,
        eval_env: Environment = None,
        drop_cols: None = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, failcode, ties, tt, cencode, cengroup, cenmodel, centime
            As in `finegray`.
        weights, freq_weights, id, subset, missing
            Likewise.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.
        eval_env : optional
            As in `finegray`.
        drop_cols : None
            Statsmodels' argument, which is refused.

        Returns
        -------
        FineGray
        """
        refuse_drop_cols(drop_cols)
        rows = RowOptions(
            cencode=cencode,
            weights=weights,
            freq_weights=freq_weights,
            id=id,
            subset=subset,
            missing=missing,
            groups=groups,
            cengroup=cengroup,
            centime=centime,
        )
        return cls.read(formula, Source(data, eval_env), rows, failcode, ties, tt, cenmodel)

    @classmethod
    def read(
        cls,
        text: str,
        source: Source,
        rows: RowOptions,
        failcode: Label,
        ties: str,
        tt: TimeFunctions | None = None,
        cenmodel: str | None = None,
    ) -> Self:
        """`from_formula`, once its arguments are gathered."""
        formula = read_formula(text, source)
        censoring_formula = read_cenmodel(cenmodel, formula, source)
        sample = read_sample([formula, censoring_formula] if censoring_formula else [formula], source, rows)
        failcodes, design = learn_hazard(formula, sample, failcode, tt)
        return cls.from_specification(Specification.single(sample, failcodes, design), ties, censoring_formula, source)

    @classmethod
    def from_specification(
        cls, spec: Specification, ties: str, cenmodel: Formula | None = None, source: Source | None = None
    ) -> Self:
        """The model of rows that have been read, with the account of censoring that they or `cenmodel` give."""
        sample = spec.rows
        weighting = describe_weighting(sample, cenmodel)
        censoring = None if cenmodel is None else Design.learn(cenmodel, sample.table, np.empty(0))
        model = cls.assemble(spec, FineGraySettings(ties, censoring, weighting), source)
        check_closings(spec, censoring, model._quiet_risk_sets)
        return model

    def counting(self, times: Floats) -> Self:
        """See `RegressionModel.counting`. The knots of a model for censoring are learned again too."""
        model = super().counting(times)
        if self.settings.censoring is None:
            return model
        censoring = self.settings.censoring.relearned(model.spec.rows.table)
        return self.assemble(model.spec, replace(self.settings, censoring=censoring))

    def _quiet_risk_sets(self) -> RiskSets:
        sample = self.spec.rows
        with quiet(Warning):  # the fit will say it
            return self.risk_sets(self.spec.designs[0].strata.codes(sample.table))

    @property
    def formula(self) -> str:
        """The formula as it was typed."""
        return self.spec.designs[0].formula

    @property
    def exog(self) -> Floats:
        """The design matrix. A ``tt()`` column holds the factor that multiplies its function of time."""
        return self.spec.equations[0].covariates(self.spec.rows).exog

    def risk_sets(self, strata: Ints, resampled: Floats | None = None) -> RiskSets:
        """The weighted risk sets, with each row counted `resampled` times."""
        sample = self.spec.rows
        event = sample.outcome.failed(self.failcodes)
        return subdistribution_sets(sample, event, strata, self.settings.censoring, self.ties, resampled)

    def partial_likelihood(self, equation: Equation, resampled: Floats | None = None) -> PartialLikelihood:
        """The pseudo-likelihood, with each row counted `resampled` times; see "Fine-Gray" in docs/methods.md."""
        sample = self.spec.rows
        covariates = equation.covariates(sample)
        sets = self.risk_sets(covariates.strata, resampled)
        return PartialLikelihood(sets, covariates, sample.turns(self.ties, resampled))

    def results(self, estimates: Estimates) -> FineGrayResults:
        """The results that these estimates make."""
        return FineGrayResults(self, estimates)
