"""Scores of predictions, and the tables and plots drawn from them."""

import itertools
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crmodels.aliases import Colors, Panels
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.censoring import Censoring
from crmodels.evaluation.decisions import default_thresholds, net_benefit, roc_columns
from crmodels.evaluation.measures import Calibrated, Measures
from crmodels.evaluation.optimism import Optimism
from crmodels.evaluation.recalibration import Fitted
from crmodels.evaluation.risk_groups import calibration_columns
from crmodels.evaluation.score_plots import Horizons, plot_scores
from crmodels.evaluation.smooth_curve import MAX_DF
from crmodels.evaluation.validation_report import summarise
from crmodels.exceptions import DataWarning, InputError, check_choice, quiet, user_facing
from crmodels.formula.design import Design
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import critical_value, read_probabilities
from crmodels.report.canvas import GREY, Canvas, choose_colors
from crmodels.report.long_tables import long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary

METRICS = {"brier": "Brier score", "auc": "AUC", "concordance": "Concordance"}
NULL = "Null model"
TREAT_ALL, TREAT_NONE = "Treat all", "Treat none"
CORRECTED = [
    "observed_expected",
    "calibration_intercept",
    "calibration_slope",
    "auc",
    "concordance",
    "brier",
    "scaled_brier",
]
BY_TIME = ["calibration", "net_benefit", "roc"]  # the plots that have a panel for each time


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StoredResults):
    """How well some models predict, from `evaluate`.

    Each table of scores has the columns `model`, `time`, `estimate`, `se`, `lower` and `upper`. The standard errors
    allow for the estimated censoring curve, and take the predictions as given. After ``bootstrap=``, estimates and
    limits are corrected for optimism, but for those of `calibration` and `roc_curve`.

    Attributes
    ----------
    models : list of str
        Their names.
    times : ndarray
        The horizons, ascending.
    alpha : float
        One minus the confidence level.
    """

    models: list[str]
    times: Floats
    alpha: float
    estimate: Floats  # by metric, time and model, with the null model first
    cov: Floats  # between models, by metric and time
    cohort: Cohort
    risks: Floats  # by model, row and time
    cenmodel: Design | None = None
    correction: Optimism | None = None
    _unlisted = ("estimate", "cov", "cohort", "risks", "cenmodel", "correction")

    # Overall error and discrimination

    @property
    def brier(self) -> pd.DataFrame:
        """The mean squared error of the risks; also of the null model, which gives everyone the overall incidence."""
        return self._scores("brier")

    @property
    def auc(self) -> pd.DataFrame:
        """The chance that one who has had the event has a higher risk than one who has had none, or another."""
        return self._scores("auc")

    @property
    def concordance(self) -> pd.DataFrame:
        """The chance that the first of a pair to have the event, by the horizon, has the higher risk."""
        return self._scores("concordance")

    @property
    def scaled_brier(self) -> pd.DataFrame:
        """1 − Brier score / that of the null model: the index of prediction accuracy."""
        brier, cov = self._of_metric("brier")
        null = brier[:, 0]
        blocks = []
        for model, name in enumerate(self.models, 1):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = brier[:, model] / null
                # The delta method, for a ratio.
                variance = (cov[:, model, model] - 2 * ratio * cov[:, 0, model] + ratio**2 * cov[:, 0, 0]) / null**2
            blocks.append({"model": name} | self._columns(1 - ratio, variance, least=-np.inf))
        return long_table(blocks)

    @property
    def contrasts(self) -> pd.DataFrame:
        """Each model's scores less each earlier one's, paired. It adds `metric`, `reference`, `pvalue`."""
        blocks = []
        for metric in METRICS:
            estimate, cov = self._of_metric(metric)
            names = self._reported(metric)
            for reference, model in itertools.combinations(names, 2):
                difference = estimate[:, model] - estimate[:, reference]
                variance = cov[:, reference, reference] + cov[:, model, model] - 2 * cov[:, reference, model]
                columns = self._columns(difference, variance, least=-1)
                se = np.where(columns["se"] > 1e-12, columns["se"], np.nan)  # models that agree have no test
                columns["pvalue"] = 2 * special.ndtr(-np.abs(difference) / se)
                blocks.append({"metric": metric, "model": names[model], "reference": names[reference]} | columns)
        return long_table(blocks)

    def roc_curve(self) -> pd.DataFrame:
        """The ROC curve at each time, whose area is `auc`.

        Returns
        -------
        DataFrame
            The columns `model`, `time`, `threshold`, `sensitivity` and `specificity`, for a test that is positive if
            the risk is above the threshold. The thresholds are −∞ and every distinct risk.
        """
        return self._table(self._measures.each(lambda case: roc_columns(case.observed, case.risk)), dict)

    # Calibration

    @property
    def observed_expected(self) -> pd.DataFrame:
        """The observed incidence over the mean predicted risk. Below 1, the risks are too high."""

        def columns(fitted: Fitted) -> dict[str, Floats]:
            of_log = self._wald(fitted, 0)
            ratio = {name: np.exp(values) for name, values in of_log.items()}
            return ratio | {"se": of_log["se"] * ratio["estimate"]}

        return self._table(self._measures.corrected("observed_expected"), columns)

    @property
    def calibration_intercept(self) -> pd.DataFrame:
        """What must be added to the cloglogs of the risks. Below 0, the risks are too high."""
        return self._table(self._measures.corrected("intercept"), lambda fitted: self._wald(fitted, 0))

    @property
    def calibration_slope(self) -> pd.DataFrame:
        """What the cloglogs of the risks must be multiplied by. Below 1, the risks are too extreme."""
        return self._table(self._measures.corrected("line"), lambda fitted: self._wald(fitted, 1))

    @property
    def calibration_test(self) -> pd.DataFrame:
        """Wald's test of an intercept of 0 with a slope of 1: `model`, `time`, `statistic`, `df` and `pvalue`."""

        def columns(statistic: float) -> dict[str, Any]:
            return {"statistic": np.array([statistic]), "df": 2, "pvalue": special.chdtrc(2, [statistic])}

        return self._table(self._measures.joint_tests(), columns)

    def calibration_curve(
        self, df: int | None = None, *, risks: ArrayLike | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """The observed incidence as a smooth function of the predicted risk.

        Parameters
        ----------
        df : int, optional
            That of the natural spline in the cloglog of the risk. By default it is 1 with fewer than 30 events by the
            time, 2 with fewer than 200, 3 with fewer than 1,000, and else 4.
        risks : float or array_like, optional
            Where to read the curve; by default, at up to 100 points. It is NaN outside the range of a model's risks.
        method : {"finegray", "pseudo"}, optional
            A Fine-Gray model or a regression of pseudo-values. By default the first, unless times are coarse,
            there is a `cenmodel`, or the data reject its proportional hazards.

        Returns
        -------
        DataFrame
            The columns `model`, `time`, `risk`, `estimate`, `se`, `lower` and `upper`.
        """
        at = None if risks is None else read_probabilities(risks, "risks")
        return self._table(self._curves(df, method, at), lambda curve: curve.columns)

    def calibration_error(self, df: int | None = None, *, method: str | None = None) -> pd.DataFrame:
        """How far the subjects' risks are from the smooth curve.

        Parameters
        ----------
        df, method
            As in `calibration_curve`.

        Returns
        -------
        DataFrame
            The columns `model` and `time`; the mean distance `ici`, the median `e50`, the 90th centile `e90` and the
            greatest `emax`; and the `df` and `method` that the curve has.
        """

        def columns(curve: Calibrated) -> dict[str, Any]:
            errors = dict(zip(["ici", "e50", "e90", "emax"], curve.errors[:, None], strict=True))
            return errors | {"df": curve.df, "method": curve.method}

        return self._table(self._curves(df, method, None), columns)

    def calibration(self, bins: int = 10, *, conf_type: str | None = None) -> pd.DataFrame:
        """The mean predicted risk against the observed incidence, in groups of rising risk.

        Parameters
        ----------
        bins : int
            The number of groups, of about equal size. Equal risks stay together, which may leave fewer.
        conf_type : {"cloglog", "loglog", "log", "logit", "plain"}, optional
            The intervals' scale, as for curves. By default "cloglog".

        Returns
        -------
        DataFrame
            The columns `model`, `time`, `bin`, `n` and `predicted`; and Aalen and Johansen's `observed`, with its `se`,
            `lower` and `upper`. That is NaN if the group's follow-up ends before the time. With censoring groups
            it is the share of cases, weighted as the scores are.
        """
        if not isinstance(bins, Integral) or not 1 <= bins <= 1000:
            raise InputError(f"bins must be a whole number, from 1 to 1,000, not {bins!r}.")
        tables = self._measures.each(
            lambda case: calibration_columns(case.observed, case.risk, bins, self.alpha, conf_type)
        )
        return self._table(tables, dict)

    # Decisions

    def net_benefit(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """The true positives less the false ones, per subject, if those with a risk above a threshold are treated.

        A false positive counts q / (1 − q) of a true one at the threshold q.

        Parameters
        ----------
        thresholds : float or array_like, optional
            Up to 1,000 risks, from 0 to below 1. By default, about 50 round ones that span nearly all the risks.

        Returns
        -------
        DataFrame
            The columns `model`, `time`, `threshold`, `estimate`, `se`, `lower` and `upper`. After the models come
            "Treat all" and "Treat none".
        """
        if {TREAT_ALL, TREAT_NONE} & set(self.models):
            raise InputError(f"The table has its own {TREAT_ALL!r} and {TREAT_NONE!r}. Give the models other names.")
        at = default_thresholds(self.risks) if thresholds is None else read_probabilities(thresholds, "thresholds")
        if (at == 1).any():
            raise InputError("thresholds must be below 1, where a false positive would cost infinitely much.")

        def columns(benefit: tuple[Floats, Floats]) -> dict[str, Floats]:
            return {"threshold": at} | self._with_limits(*benefit)

        of_models = self._measures.each(lambda case: self._measures.net_benefit(case, at))
        of_all = [net_benefit(observed, None, at) for observed in self._measures.observed()]
        of_none = [(np.zeros(at.size), np.zeros(at.size))] * self.times.size
        return self._table([*of_models, of_all, of_none], columns, [*self.models, TREAT_ALL, TREAT_NONE])

    # The whole

    @property
    def optimism(self) -> pd.DataFrame:
        """What ``bootstrap=`` took off: `metric`, `model`, `time`, `apparent`, `optimism` and `corrected`."""
        if self.correction is None:
            raise InputError("Optimism is measured by the bootstrap. Pass bootstrap=200 to evaluate.")
        uncorrected = replace(self, correction=None)
        tables = []
        for metric in CORRECTED:
            with quiet(DataWarning):  # the corrected table says the same
                apparent = getattr(uncorrected, metric)
            corrected = getattr(self, metric).estimate
            figures = {"apparent": apparent.estimate, "optimism": apparent.estimate - corrected, "corrected": corrected}
            tables.append(pd.DataFrame({"metric": metric, "model": apparent.model, "time": apparent.time} | figures))
        return pd.concat(tables, ignore_index=True)

    def plot(
        self,
        which: str = "calibration",
        *,
        bins: int = 10,
        conf_type: str | None = None,
        df: int | None = None,
        method: str | None = None,
        thresholds: ArrayLike | None = None,
        percent: bool = False,
        ax: Panels = None,
        colors: Colors | None = None,
    ) -> Panels:
        """Draw the calibration, the decision curve or the ROC curve, with a panel for each time; or a score over time.

        Parameters
        ----------
        which : {"calibration", "net_benefit", "roc", "brier", "scaled_brier", "auc", "concordance"}
            What to draw. The calibration is the smooth curve with its band, the groups as points, and below them the
            distribution of the risks.
        bins, conf_type
            As in `calibration`.
        df, method
            As in `calibration_curve`.
        thresholds : array_like, optional
            As in `net_benefit`.
        percent : bool
            Label the risks, or the score, in percentages.
        ax : Axes or list of Axes, optional
            Where to draw, one for each panel; by default, a new figure.
        colors : list or dict, optional
            One for each model.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels
        """
        check_choice("which", which, [*BY_TIME, "scaled_brier", *METRICS])
        _check_unused(which, "calibration", conf_type=conf_type, df=df, method=method)
        _check_unused(which, "net_benefit", thresholds=thresholds)
        palette = choose_colors(self.models, colors)

        def panels() -> Horizons:
            canvas = Canvas.of(ax, self.times.size, "each time", (4.4, 4.2), share=False)
            canvas.show_percent(percent, both_axes=True)
            return Horizons(canvas, self.times, self.models, palette, self.correction is not None)

        if which == "calibration":
            curves, groups = self.calibration_curve(df, method=method), self.calibration(bins, conf_type=conf_type)
            return panels().calibration(curves, groups, self.risks, self.cohort.sample.case_weights)
        if which == "net_benefit":
            with quiet(DataWarning) if thresholds is None else nullcontext():  # a curve then stops where it ends
                table = self.net_benefit(thresholds)
            return panels().net_benefit(table.sort_values("threshold", kind="stable"))
        if which == "roc":
            return panels().roc(self.roc_curve())
        canvas = Canvas.of(ax)
        null_color = [GREY] * (which == "brier")  # its table starts with the null model
        plot_scores(canvas, getattr(self, which), METRICS.get(which, "Scaled Brier score"), null_color + palette)
        canvas.show_percent(percent)
        return canvas.result

    def summary(self) -> Summary:
        """The counts; calibration, discrimination and overall error; and the differences between models.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        return summarise(self, self._measures.censoring.description, METRICS)

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self.models, self.times, self.risks, Censoring(self.cohort, self.cenmodel), self.correction)

    def _curves(self, df: int | None, method: str | None, at: Floats | None) -> list[list[Calibrated]]:
        if df is not None and (not isinstance(df, Integral) or df is True or not 1 <= df <= MAX_DF):
            raise InputError(f"df must be a whole number from 1 to {MAX_DF}, not {df!r}. From 2 to 4 are usual.")
        if method is not None:
            check_choice("method", method, ["finegray", "pseudo"])
        return self._measures.curves(df, method, at, critical_value(self.alpha))

    def _table(
        self, results: list[list[Any]], columns: Callable[[Any], Mapping[str, Any]], names: list[str] | None = None
    ) -> pd.DataFrame:
        """A long table of the `columns` of some results, which are by model and then time."""
        blocks = [
            {"model": name, "time": time, **columns(result)}
            for name, by_time in zip(names or self.models, results, strict=True)
            for time, result in zip(self.times, by_time, strict=True)
        ]
        return long_table(blocks)

    def _wald(self, fitted: Fitted, position: int) -> dict[str, Floats]:
        return self._with_limits(fitted.estimate[[position]], np.sqrt(np.diag(fitted.cov)[[position]]))

    def _with_limits(self, estimate: Floats, se: Floats) -> dict[str, Floats]:
        margin = critical_value(self.alpha) * se
        return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}

    def _of_metric(self, metric: str) -> tuple[Floats, Floats]:
        """One metric's estimates, by time and model, and their covariances."""
        position = list(METRICS).index(metric)
        optimism = 0.0 if self.correction is None else self.correction.by_measure[metric][..., 0]
        return self.estimate[position] - optimism, self.cov[position]

    def _reported(self, metric: str) -> dict[int, str]:
        """The models' names by position. The null model ranks no one, so only its Brier score is reported."""
        names = dict(enumerate(self.models, 1))
        return {0: NULL} | names if metric == "brier" else names

    def _scores(self, metric: str) -> pd.DataFrame:
        estimate, cov = self._of_metric(metric)
        blocks = [
            {"model": name} | self._columns(estimate[:, model], cov[:, model, model], least=0)
            for model, name in self._reported(metric).items()
        ]
        return long_table(blocks)

    def _columns(self, estimate: Floats, variance: Floats, least: float) -> dict[str, Floats]:
        """A score over time, with its plain interval cut to [least, 1]."""
        columns = self._with_limits(estimate, np.sqrt(np.maximum(variance, 0)))
        return {"time": self.times} | columns | {name: np.clip(columns[name], least, 1) for name in ("lower", "upper")}


def _check_unused(which: str, owner: str, **options: object) -> None:
    """Refuse options that are for another plot."""
    for name, value in options.items():
        if which != owner and value is not None:
            raise InputError(f"{name} is for the {owner.replace('_', ' ')}, so leave it out with which={which!r}.")
