"""What a fitted proportional hazards model offers: predictions, residuals, checks and plots."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, overload

import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from crmodels.aliases import Axes, Colors, Data, Label, Panels, PerRow, Times
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.formula.sample import Sample
from crmodels.formula.variable import Table
from crmodels.models.base import risk_plots
from crmodels.models.base.description import Report
from crmodels.models.base.effect_rows import own_rows
from crmodels.models.base.hypotheses import JointTest
from crmodels.models.base.inference import Inference
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.statsmodels_bases import refuse_design_matrix
from crmodels.models.hazard import plots
from crmodels.models.hazard.diagnostics import Diagnostics, Transform, check_transform, robust_null_score
from crmodels.models.hazard.firth_fit import ModelCovariance, describe_firth
from crmodels.models.hazard.predictor import Predictor, Question
from crmodels.models.hazard.profile_inference import ProfileInference, check_profile
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.wald import quadratic_form
from crmodels.prediction.populations import Settings, Variables
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults
from crmodels.report.arguments import chosen_coefficients, critical_value
from crmodels.risksets.influence import ModelInfluence

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel

QUANTITIES = ["cif", "survival", "cumhaz"]


@user_facing
class HazardResults(RegressionResults):
    """A fitted proportional hazards model. Residuals, checks and standard errors of risks need the fitted rows."""

    model: "HazardModel[Any, Any]"
    _method: ClassVar[str] = "exp"

    @abstractmethod
    def _check_quantity(self, which: str) -> None:
        """Refuse what this kind of model cannot predict."""

    def _check_times(self, times: Floats) -> None:
        """Warn of what biases this kind of model's risks at these times."""

    # Predictions

    @overload
    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: Literal["cif", "survival", "cumhaz"] = "cif",
        *,
        failcode: object = None,  # Jedi matches no argument to `Label`
        method: str | None = None,
        extend: bool = False,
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
        method: str | None = None,
        extend: bool = False,
        transform: bool = True,
    ) -> pd.DataFrame | pd.Series: ...

    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        method: str | None = None,
        extend: bool = False,
        transform: bool = True,
    ) -> pd.DataFrame | pd.Series:
        """Predict risks, cumulative hazards or the linear predictor.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The formula's columns for the subjects to predict; by default, the fitted rows.
        times : float or array_like, optional
            By default, every event time.
        which : {"cif", "survival", "cumhaz", "linear"}
            The cumulative incidence; the probability of no event; the cumulative hazard that was modelled; or the
            linear predictor (not centred, offset included).
        failcode : label or list, optional
            In a model of every cause, which one; 1 by default. Incidences may be pooled.
        method : {"product", "exp", "riskregression"}, optional
            The product integral, the default in a model of every cause; or its exponential form, as in 1 − exp(−Λ).
            "riskregression" gives that package's numbers, which under Efron's ties overstate the risk.
        extend : bool
            Carry the last value beyond the end of follow-up, in place of NaN.
        transform : bool
            Accepted as in statsmodels, but must be True: `exog` is never a design matrix.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value. The linear predictor is a Series
            when there are neither `times` nor ``tt()`` terms.
        """
        refuse_design_matrix(transform)
        check_choice("which", which, [*QUANTITIES, "linear"])
        new = self._spec.new_rows(exog)
        if which == "linear":
            return self._predictor.linear(new, times, failcode)
        times = self._predictor.times(times, len(new))
        question = self._question(which, failcode, method, extend)
        return new.by_time(self._predictor.estimate(new.table, times, question), times)

    def get_prediction(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        method: str | None = None,
        extend: bool = False,
        bands: bool = False,
    ) -> PredictionResults:
        """Predict, with standard errors from influence functions.

        They allow for the coefficients, every baseline and any censoring weights, and are robust whatever the
        `cov_type`. They need the fitted rows.

        Parameters
        ----------
        exog, times, failcode, method, extend
            As in `predict`.
        which : {"cif", "survival", "cumhaz"}
            As in `predict`.
        bands : bool
            Also give limits that hold at all the `times` together.

        Returns
        -------
        PredictionResults
            See its `summary` and `summary_frame`.
        """
        question = self._question(which, failcode, method, extend)
        new = self._spec.new_rows(exog)
        times = self._predictor.times(times, 8 * len(new))
        prediction = self._predictor.with_errors(new, times, question, self._risk_influence, bands)
        return replace(prediction, context=self._context(new, which, failcode))

    def standardize(
        self,
        variable: Variables,
        times: Times,
        levels: Label = None,
        *,
        which: str = "cif",
        failcode: Label = None,
        method: str | None = None,
        extend: bool = False,
        data: Data | None = None,
        subset: PerRow | None = None,
        weights: PerRow | None = None,
    ) -> StandardizedResults:
        """Average the predictions over the fitted subjects, with `variable` set to each level: the g-formula.

        The standard errors allow for the fit, as in `get_prediction`, and for the sampling of the covariates.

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
        failcode, method, extend
            As in `get_prediction`.

        Returns
        -------
        StandardizedResults
            See its `summary_frame` and `contrast`.
        """
        check_choice("which", which, [*QUANTITIES, "time_lost"])
        self._check_quantity(which)
        times = self._predictor.times(times, 1)
        settings = Settings.read(self._spec.designs, self._spec.rows, variable, levels)
        population = self._population(settings, data, subset, weights)
        question = Question(which, failcode, method, extend)
        return self._predictor.standardized(settings, population, times, question, self._risk_influence)

    def baseline_cumhaz(
        self, times: Times | None = None, *, failcode: Label = None, extend: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The cumulative baseline hazard, at covariates and offset zero.

        Parameters
        ----------
        times, failcode, extend
            As in `predict`.

        Returns
        -------
        Series or DataFrame
            Indexed by time; with strata, a column for each.
        """
        return self._predictor.baseline_cumhaz(times, failcode, extend)

    def effect_over_time(
        self, name: str, times: Times | None = None, alpha: float = 0.05, *, failcode: Label = None
    ) -> pd.DataFrame:
        """A covariate's coefficient at chosen times: its own plus those of its ``tt()`` terms.

        The limits are Wald's, even under ``firth=True``.

        Parameters
        ----------
        name : str
            A term or coefficient, such as "age" or "C(trt)". Anything that it interacts with is taken as zero.
        times : float or array_like, optional
            By default, every event time.
        alpha : float
            One minus the confidence level.
        failcode : label, optional
            In a model of every cause, which one.

        Returns
        -------
        DataFrame
            The columns `term`, `time`, `estimate`, `se`, `lower` and `upper`, and their exponentials `ratio`,
            `ratio_lower` and `ratio_upper`.
        """
        return self._predictor.effect_over_time(name, times, alpha, failcode)

    # Residuals and checks

    @property
    def martingale_residuals(self) -> pd.Series | pd.DataFrame:
        """Each row's observed less expected events; with several causes, a column for each."""
        residuals, index = self._diagnostics.martingale(), self._spec.rows.table.index
        if len(self._spec.equations) == 1:
            return pd.Series(residuals[:, 0], index, name="martingale")
        return pd.DataFrame(residuals, index, pd.Index(self._spec.failcodes, name="cause"))

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, per unit of weight. For Fine-Gray it includes the censoring term ψ."""
        return self._diagnostics.scores()

    @property
    def dfbeta(self) -> pd.DataFrame:
        """About how much each row moves the coefficients: the estimates less those without it.

        A sampling weight is included; a row with a frequency weight stands for one of its subjects.
        """
        return self._diagnostics.dfbeta()

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's covariates less the risk set's mean, in order of time, with the data's row labels."""
        return self._diagnostics.schoenfeld()

    @property
    def scaled_schoenfeld_residuals(self) -> pd.DataFrame:
        """β + events × I⁻¹ × Schoenfeld's residual, whose smooth against time estimates β(t)."""
        return self._diagnostics.scaled_schoenfeld()

    def score_test(self) -> ContrastResults:
        """The score test that all coefficients are zero; robust, except in a "nonrobust" Cox model.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue` and the degrees of freedom `df_denom`.
        """
        null = self.estimates.null_score or robust_null_score(self._influence.likelihood, self._spec.rows.units())
        return JointTest("Score", quadratic_form(null.score, null.cov), self.df_model)

    def test_proportional(self, transform: Transform = "km", *, robust: bool | None = None) -> pd.DataFrame:
        """Test that coefficients do not change with time: the score test of θ = 0 in β + θ g(t).

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"} or callable
            g. "km" is one minus the cause's Kaplan-Meier curve just before t.
        robust : bool, optional
            Whether to use a sandwich variance; by default, if the fit does. False is R's ``cox.zph``.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, and for all together as "GLOBAL".
        """
        check_transform(transform)
        self._check_converged("test")
        if robust is None:
            robust = self.cov_type != "nonrobust"
        return self._diagnostics.test_proportional(transform, robust)

    # Plots

    def plot_effect(
        self,
        name: str,
        times: Times | None = None,
        alpha: float = 0.05,
        *,
        failcode: Label = None,
        ratios: bool = True,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw `effect_over_time` with its pointwise band.

        Parameters
        ----------
        name, alpha, failcode
            As in `effect_over_time`.
        times : array_like, optional
            By default, from the first event to the last.
        ratios : bool
            Show the hazard ratio on a logarithmic axis, or else the coefficient.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each of the term's coefficients.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.effect_over_time(name, times, alpha, failcode=failcode)
        ratio_name = self._describe().ratio_name if ratios else None
        return plots.plot_effect(self._spec, self._spec.one_wanted(failcode), table, name, ratio_name, ax, colors)

    def plot_schoenfeld(
        self, name: str | None = None, alpha: float = 0.05, *, df: int = 4, xscale: str = "linear", ax: Panels = None
    ) -> Panels:
        """Draw the scaled Schoenfeld residuals with a smoother, which is flat if the hazards are proportional.

        The smoother is a natural cubic spline, with a robust pointwise band. The dashed line is the fitted coefficient.
        Of very many residuals 2,000 are shown, but the smoother uses all.

        Parameters
        ----------
        name : str, optional
            A coefficient or a term. By default, every coefficient gets a panel.
        alpha : float
            One minus the confidence level.
        df : int
            The smoother's degrees of freedom.
        xscale : {"linear", "log"}
            The scale of time, for the smoother too.
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several coefficients
        """
        check_choice("xscale", xscale, ["linear", "log"])
        self._check_converged("plot")
        if not isinstance(df, int) or df < 2:
            raise InputError(f"df must be a whole number, at least 2, not {df!r}.")
        chosen = chosen_coefficients(name, self._spec.names, self._spec.terms)
        return plots.plot_schoenfeld(self._diagnostics, chosen, critical_value(alpha), df, xscale, ax)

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
        self._check_quantity("survival")
        new, shown = self._spec.new_rows(exog), self._predictor.times(times, 1)
        return risk_plots.plot_stacked(self._spec, self._incidence, new, shown, times is None, percent, ax, colors)

    def remove_data(self) -> None:
        """Forget the subjects' rows. The summary, the tests and `predict` on new data still work.

        A Firth fit first works out the 95% limits and the p-values of its summary and its table.
        """
        if firth := self.estimates.firth:
            self.summary()
            for part in self._by_cause():
                part.summary()
                own_rows(part._report().effects(), None, {}, 0.05, False)
            self.estimates = replace(self.estimates, firth=replace(firth, whole=None))
        super().remove_data()
        vars(self).pop("_influence", None)

    def _inference_by(self, method: str | None) -> Inference:
        if method is not None:
            check_choice("method", method, ["wald", "profile"])
        if method == "profile":
            check_profile(self.model, self.estimates)
        if method == "profile" or (method is None and self.estimates.firth):
            return ProfileInference(self.model, self.estimates)
        return super()._inference_by("wald")

    def _report(self) -> Report:
        report = super()._report()
        if not self.estimates.firth:
            return report
        return replace(report, description=describe_firth(report.description, self._spec, self.cov_type))

    @cached_property
    def _influence(self) -> ModelInfluence:
        if self.estimates.excerpt:
            raise InputError("The causes share coefficients, so ask this of the joint result, not of res[cause].")
        return ModelInfluence(self.model.likelihood(), self.estimates.params, self.estimates.covariance.inverse)

    @property
    def _risk_influence(self) -> ModelInfluence:
        """`_influence`, which under Firth's correction is no less on the coefficients than the model says."""
        influence = self._influence
        if not self.estimates.firth or not self.df_model:
            return influence
        least = ModelCovariance.of(self.model, influence.params, influence.inverse)
        stretch = least.stretch(self._spec.rows.units().covariance(influence.on_params))
        return ModelInfluence(influence.likelihood, influence.params, influence.inverse @ stretch)

    @property
    def _predictor(self) -> Predictor:
        return Predictor(self._spec, self.estimates, self._method, self._check_times)

    @property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self._spec, self.estimates, self._influence)

    def _question(self, which: str, failcode: Label, method: str | None = None, extend: bool = False) -> Question:
        check_choice("which", which, QUANTITIES)
        self._check_quantity(which)
        return Question(which, failcode, method, extend)

    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        return self._predictor.estimate(table, times, self._question("cif", failcode))

    def _mean_incidence(self, observed: Sample, groups: Ints, times: Floats, causes: list[Label]) -> Floats:
        return risk_plots.mean_incidence(self._spec, self._incidence, observed, groups, times, causes)

    def _check_converged(self, what: str) -> None:
        if not self.converged or not self.df_model:
            raise InputError(f"The {what} needs a model that has coefficients and has converged.")
