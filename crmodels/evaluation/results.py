"""Scores of predictions, and the tables and plots drawn from them."""

import itertools
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Colors, Panels
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.calibration import calibration_columns
from crmodels.evaluation.score_plots import plot_calibration, plot_scores
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import GREY, Canvas, choose_colors
from crmodels.report.grids import Facts, Grid
from crmodels.report.long_tables import long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary, number, pvalue
from crmodels.report.wording import count_facts

METRICS = {"brier": "Brier score", "auc": "AUC", "concordance": "Concordance"}
NULL = "Null model"


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StoredResults):
    """How well some models predict, from `evaluate`.

    Each table of scores has the columns `model`, `time`, `estimate`, `se`, `lower` and `upper`. The standard errors
    allow for the estimated censoring curve, and take the predictions as given.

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
    _unlisted = ("estimate", "cov", "cohort", "risks")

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
        blocks = []
        for name, risks in zip(self.models, self.risks, strict=True):
            for time, risk in zip(self.times, risks.T, strict=True):
                columns = calibration_columns(self.cohort, risk, time, bins, self.alpha, conf_type)
                blocks.append({"model": name, "time": time} | columns)
        return long_table(blocks)

    def plot(
        self,
        which: str = "calibration",
        *,
        bins: int = 10,
        conf_type: str | None = None,
        percent: bool = False,
        ax: Panels = None,
        colors: Colors | None = None,
    ) -> Panels:
        """Draw the calibration, with a panel for each time; or a score over time.

        Parameters
        ----------
        which : {"calibration", "brier", "scaled_brier", "auc", "concordance"}
            What to draw.
        bins, conf_type
            As in `calibration`.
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
        check_choice("which", which, ["calibration", "scaled_brier", *METRICS])
        if which != "calibration" and conf_type is not None:
            raise InputError(f"conf_type is for the calibration, so leave it out with which={which!r}.")
        model_colors = choose_colors(self.models, colors)
        if which == "calibration":
            table = self.calibration(bins, conf_type=conf_type)
            canvas = Canvas.of(ax, self.times.size, "each time", (4.4, 4.2), share=False)
            plot_calibration(canvas, table, self.times, self.models, model_colors)
        else:
            canvas = Canvas.of(ax)
            if which == "brier":  # its table starts with the null model
                model_colors = [GREY, *model_colors]
            plot_scores(canvas, getattr(self, which), METRICS.get(which, "Scaled Brier score"), model_colors)
        canvas.show_percent(percent, both_axes=which == "calibration")
        return canvas.result

    def summary(self) -> Summary:
        """The counts, the scores and their contrasts.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        counts = self.cohort.sample.counts
        n_groups = len(self.cohort.groups)
        censoring = f"Kaplan-Meier, {n_groups} groups" if n_groups > 1 else "Kaplan-Meier"
        failcodes = self.cohort.failcodes or counts.causes[:1]
        tables: list[Grid] = [Facts(count_facts(counts, failcodes), [("Censoring", censoring)])]
        contrasts = self.contrasts
        header = ["time", "estimate", "std err", f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]
        for metric, title in METRICS.items():
            tables.append(Grid([title, *header], _score_rows(self._scores(metric))))
            differences = _difference_rows(contrasts[contrasts.metric == metric])
            if differences:
                tables.append(Grid(["Differences", *header, "P>|z|"], differences))
        return Summary("Evaluation of predicted risks", tables, counts.notes)

    def _of_metric(self, metric: str) -> tuple[Floats, Floats]:
        """One metric's estimates, by time and model, and their covariances."""
        position = list(METRICS).index(metric)
        return self.estimate[position], self.cov[position]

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
        se = np.sqrt(np.maximum(variance, 0))
        margin = critical_value(self.alpha) * se
        lower = np.clip(estimate - margin, least, 1)
        upper = np.clip(estimate + margin, least, 1)
        return {"time": self.times, "estimate": estimate, "se": se, "lower": lower, "upper": upper}


def _score_rows(scores: pd.DataFrame) -> list[list[str]]:
    return [[model, f"{time:g}", *map(number, values)] for model, time, *values in scores.itertuples(index=False)]


def _difference_rows(contrasts: pd.DataFrame) -> list[list[str]]:
    return [
        [f"{model} - {reference}", f"{time:g}", *map(number, values), pvalue(p)]
        for _, model, reference, time, *values, p in contrasts.itertuples(index=False)
    ]
