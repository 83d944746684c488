"""Fitted parametric hazards, and the smooth curves that they predict."""

from typing import TYPE_CHECKING, Literal, overload

import numpy as np
import pandas as pd

from crmodels.aliases import Colors, Data, Label, Panels, PerRow, Times
from crmodels.exceptions import check_choice, user_facing
from crmodels.formula.sample import Sample
from crmodels.formula.variable import Table
from crmodels.models.base import risk_plots
from crmodels.models.base.criteria import Criteria
from crmodels.models.base.description import Description, hazard_ratio_name
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.statsmodels_bases import refuse_design_matrix
from crmodels.models.parametric.smooth_hazard import SmoothHazard
from crmodels.models.parametric.smooth_risk import SmoothRisk
from crmodels.numerics.arrays import Floats, Ints, dot, product
from crmodels.numerics.wald import delta_variance
from crmodels.prediction.populations import Settings, Variables
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults, standardize
from crmodels.report.arguments import result_times
from crmodels.report.wording import is_only_event

if TYPE_CHECKING:
    from crmodels.models.parametric.model import Parametric

QUANTITIES = ["cif", "survival", "cumhaz", "hazard"]


@user_facing
class ParametricResults(RegressionResults):
    """Parametric hazards fitted to every cause. ``res[cause]`` is that cause's own result.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The baselines' parameters and then the log hazard ratios, named as ``age:cause[1]``.
    causes : list
        The causes that have events.
    llf, llnull, aic, bic : float
        Of the full likelihood; `llnull` is that of the baselines alone.
    nobs, n_events : int
        Rows, and events of these causes.
    """

    model: "Parametric"
    __iter__ = None  # or Python would iterate by trying res[0], res[1], ...

    @property
    def causes(self) -> list[Label]:
        """The causes that have events."""
        return self._spec.failcodes

    def __getitem__(self, cause: Label) -> "ParametricResults":
        """One cause's own result."""
        k = self._spec.position(cause)
        return self.model.part(k).results(self.estimates.part(k, self.model.columns(k)))

    @property
    def aic(self) -> float:
        """−2 llf + 2 p, for p parameters."""
        return Criteria(self._spec, self.estimates).aic()

    @property
    def bic(self) -> float:
        """−2 llf + p log(events), as for R's Cox models."""
        return Criteria(self._spec, self.estimates).bic()

    @overload
    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: Literal["cif", "survival", "cumhaz", "hazard"] = "cif",
        *,
        failcode: object = None,  # Jedi matches no argument to `Label`
        transform: bool = True,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        transform: bool = True,
    ) -> pd.DataFrame | pd.Series: ...

    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        transform: bool = True,
    ) -> pd.DataFrame | pd.Series:
        """Predict risks or hazards. Beyond the end of follow-up they rest on the distributions alone.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            By default, 100 up to the end of follow-up.
        which : {"cif", "survival", "cumhaz", "hazard", "linear"}
            "survival" is the probability of no event, and "linear" is x'β + offset.
        failcode : label or list, optional
            Which cause, or causes to pool; 1 by default.
        transform : bool
            Accepted as in statsmodels, but must be True: `exog` is never a design matrix.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value; a Series for "linear".
        """
        refuse_design_matrix(transform)
        check_choice("which", which, [*QUANTITIES, "linear"])
        new = self._spec.new_rows(exog)
        if which == "linear":
            equation = self._spec.equations[self._spec.one_wanted(failcode)]
            covariates = equation.design.covariates(new.table, np.empty(0))
            return new.linear(covariates.fixed_linear(self.estimates.params[equation.columns]))
        times = self._times(times, len(new))
        return new.by_time(self._risk(new.table, times, which, failcode).estimate(), times)

    def get_prediction(
        self, exog: Data | None = None, times: Times | None = None, which: str = "cif", *, failcode: Label = None
    ) -> PredictionResults:
        """Predict, with the delta method's standard errors. They do not need the fitted rows.

        Parameters
        ----------
        exog, times, which, failcode
            As in `predict`, but for "linear".

        Returns
        -------
        PredictionResults
        """
        check_choice("which", which, QUANTITIES)
        new = self._spec.new_rows(exog)
        times = self._times(times, 8 * len(new))
        estimate, variance = np.zeros((2, len(new.table), times.size))
        for block in self._risk(new.table, times, which, failcode).blocks():
            estimate[block.rows] = block.estimate
            variance[block.rows] = delta_variance(block.derivatives, self.estimates.covariance.matrix)
        se, context = np.sqrt(variance), self._context(new, which, failcode)
        return PredictionResults(new.index, times, which, new.spread(estimate), new.spread(se), None, context)

    def standardize(
        self,
        variable: Variables,
        times: Times,
        levels: Label = None,
        *,
        which: str = "cif",
        failcode: Label = None,
        data: Data | None = None,
        subset: PerRow | None = None,
        weights: PerRow | None = None,
    ) -> StandardizedResults:
        """Average the predictions over the fitted subjects, with `variable` set to each level: the g-formula.

        The standard errors are robust, and allow for the sampling of the covariates.

        Parameters
        ----------
        variable : str or dict
            A column of the data that the formula uses. Or several, each with its values, as in
            ``{"trt": [0, 1], "dose": [10, 20]}``; all their combinations are compared.
        times : float or array_like
            When to compare.
        levels : list, optional
            The values to set a single column to; by default, all that occur.
        which : {"cif", "survival", "cumhaz", "time_lost"}
            As in `predict`. The time lost is the area under the incidence up to each time.
        data : DataFrame or dict, optional
            Another population to average over. It is taken as known, and need not have the columns that are set.
        subset : str, Series or array_like, optional
            True for the rows to average over: those of `data`, or else of the table that was fitted, where one row
            brings in its subject.
        weights : str, Series or array_like, optional
            The weights of the rows of `data`.
        failcode : label or list, optional
            Which cause.

        Returns
        -------
        StandardizedResults
        """
        check_choice("which", which, ["cif", "survival", "cumhaz", "time_lost"])
        spec, covariance, asked = self._spec, self.estimates.covariance, self._times(times, 1)
        settings = Settings.read(spec.designs, spec.rows, variable, levels)
        population = self._population(settings, data, subset, weights)
        spec.check_constant()
        influence = self.model.influence(self.estimates.params, covariance.inverse)

        def average(table: Table, shares: Floats) -> tuple[Floats, Floats]:
            estimate = np.empty((len(table), asked.size))
            slopes = np.zeros((asked.size, self.df_model))
            risk = self._risk(table, asked, "cif" if which == "time_lost" else which, failcode)
            breaks = np.concatenate(self.model.settings.breaks)
            for block in risk.areas(breaks) if which == "time_lost" else risk.blocks():
                estimate[block.rows] = block.estimate
                slopes += dot(shares[block.rows], block.derivatives)
            return estimate, product(influence, slopes.T)

        estimate, cov = standardize(average, settings, population, spec.rows.units(), asked)
        cov *= covariance.influence_factor
        return StandardizedResults(settings.name, settings.levels, asked, which, estimate, cov)

    def plot_stacked(
        self,
        exog: Data,
        times: Times | None = None,
        *,
        percent: bool = False,
        ax: Panels = None,
        colors: Colors | None = None,
    ) -> Panels:
        """Draw the predicted probability of each cause and of no event, stacked so that they fill 1.

        Parameters
        ----------
        exog : DataFrame or dict
            The subjects, as in `predict`. Each gets a panel, named by its covariates, or by a row label that is text.
        times : array_like, optional
            By default, as in `predict`.
        percent : bool
            Label the axis in percentages.
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each cause.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several subjects
        """
        self._spec.check_every_cause()
        new = self._spec.new_rows(exog)
        return risk_plots.plot_stacked(
            self._spec, self._incidence, new, self._times(times, 1), False, percent, ax, colors
        )

    def _times(self, times: Times | None, n_rows: int) -> Floats:
        return result_times(times, np.linspace(0, self.model.settings.end, 101)[1:], n_rows)

    def _risk(self, table: Table, times: Floats, which: str, failcode: Label) -> SmoothRisk:
        spec = self._spec
        if which in ("cif", "survival"):
            spec.check_every_cause()
            spec.check_constant()
        hazards = []
        for k, (family, equation) in enumerate(zip(self.model.settings.families, spec.equations, strict=True)):
            covariates = equation.design.covariates(table, np.empty(0))
            baseline = self.model.baseline_columns(k)
            hazards.append(SmoothHazard(family, self.estimates.params, baseline, equation.columns, covariates))
        wanted = [True] * len(hazards) if which == "survival" else spec.wanted(failcode)
        return SmoothRisk(hazards, wanted, which, times, self.df_model)

    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        return self._risk(table, times, "cif", failcode).estimate()

    def _mean_incidence(self, observed: Sample, groups: Ints, times: Floats, causes: list[Label]) -> Floats:
        return risk_plots.mean_incidence(self._spec, self._incidence, observed, groups, times, causes)

    def _ipython_key_completions_(self) -> list[Label]:
        return self.causes

    def _by_cause(self) -> list["ParametricResults"]:
        return [self[cause] for cause in self.causes] if self._spec.joint else [self]

    def _describe(self) -> Description:
        criteria = Criteria(self._spec, self.estimates)
        settings = self.model.settings
        by_cause = self._spec.joint and not is_only_event(self._spec.counts.causes)
        baselines = [
            (f"Baseline {cause}" if by_cause else "Baseline", dist.title())
            for cause, dist in zip(self.causes, settings.dists, strict=True)
        ]
        families = zip(self.causes, settings.families, strict=True)
        note = "HR is exp(coef): for a covariate, the cause-specific hazard ratio; for the baseline, its rate or shape."
        return Description(
            title="Parametric cause-specific hazards regression",
            ratio="HR",
            ratio_name=hazard_ratio_name(self._spec),
            first_facts=baselines,
            last_facts=[] if criteria.obstacle else [("AIC", f"{criteria.aic():.1f}")],
            first_tests=criteria.overall_test(),
            notes=[note],
            intercept_causes=[cause for cause, family in families for _ in family.names],
        )
