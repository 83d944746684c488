"""Predictions with their uncertainty."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.numerics.intervals import SCALES, interval
from crmodels.prediction.context import Context
from crmodels.prediction.prediction_summary import summarize
from crmodels.report.arguments import check_percent, critical_value
from crmodels.report.canvas import Canvas, choose_colors
from crmodels.report.captions import common_profile, row_captions, row_names
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary
from crmodels.report.traces import MAX_BANDS, MAX_NAMED, Trace, draw_estimates, thinned
from crmodels.report.wording import QUANTITY_NAMES

NOT_PROBABILITIES = ("cumhaz", "hazard", "time_lost")
DRAWS = 20_000
BATCHES = 20  # in which they are made, to bound the memory


def _default_scale(which: str) -> str:
    return "log" if which in NOT_PROBABILITIES else "cloglog"


def limits(which: str, estimate: Floats, se: Floats, z: float, conf_type: str | None) -> tuple[Floats, Floats]:
    """Confidence limits for a probability, or for a quantity that is only known to be positive."""
    probability = which not in NOT_PROBABILITIES
    conf_type = conf_type or _default_scale(which)
    check_choice("conf_type", conf_type, SCALES if probability else ["log", "plain"])
    scale = "loglog" if (which, conf_type) == ("survival", "cloglog") else conf_type
    return interval(estimate, se, z, scale, 1.0 if probability else np.inf)


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults(StoredResults):
    """Predictions and standard errors, from `get_prediction`.

    Attributes
    ----------
    rows : Index
        The labels of the subjects.
    times : ndarray
        As they were asked for.
    which : str
        What was predicted.
    estimate, se : (rows, times) ndarray
        The predictions and their standard errors.
    correlations : (rows, times, times) ndarray or None
        Between the times, if bands were asked for.
    covariates : DataFrame
        Each row's values of the columns that the model reads.
    """

    rows: pd.Index
    times: Floats
    which: str
    estimate: Floats
    se: Floats
    correlations: Floats | None
    context: Context = field(default_factory=Context)
    _unlisted = ("context",)

    @property
    def covariates(self) -> pd.DataFrame:
        """Each row's values of the columns that the model reads."""
        return pd.DataFrame(self.context.covariates, pd.RangeIndex(len(self.rows))).set_axis(self.rows)

    def summary(self, alpha: float = 0.05, conf_type: str | None = None) -> Summary:
        """What was predicted, and for up to ten rows their covariates and their predictions at up to ten times.

        Parameters
        ----------
        alpha, conf_type
            As in `summary_frame`.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        return summarize(self, alpha, conf_type or _default_scale(self.which))

    def summary_frame(
        self, alpha: float = 0.05, conf_type: str | None = None, *, covariates: bool = False
    ) -> pd.DataFrame:
        """The predictions in a long table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        conf_type : {"cloglog", "loglog", "log", "logit", "plain"}, optional
            The intervals' scale, as for curves. By default "cloglog", or "log" for a cumulative hazard.
        covariates : bool
            Add each row's covariates, as the last columns. One whose name is taken gets ``_covariate`` after it.

        Returns
        -------
        DataFrame
            The columns `row`, `time`, `estimate`, `se`, `lower` and `upper`. With ``bands=True`` also `band_lower` and
            `band_upper`, which cover a subject's values at all the times together.
        """
        labels = {"row": self.rows.to_flat_index().repeat(self.times.size), "time": np.tile(self.times, len(self.rows))}
        table = pd.DataFrame(
            labels | {name: values.ravel() for name, values in self._columns(alpha, conf_type).items()}
        )
        if not covariates:
            return table
        repeated = self.covariates.iloc[np.arange(len(self.rows)).repeat(self.times.size)]
        repeated = repeated.rename(columns={name: f"{name}_covariate" for name in table}).reset_index(drop=True)
        return pd.concat([table, repeated], axis=1)

    def plot(
        self,
        alpha: float = 0.05,
        conf_type: str | None = None,
        *,
        labels: Iterable[Label] | None = None,
        bands: bool | None = None,
        percent: bool = False,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw each subject's curve with its pointwise band; any simultaneous band is dotted.

        Parameters
        ----------
        alpha, conf_type
            As in `summary_frame`.
        labels : list, optional
            For the legend. By default numbered rows go by the covariates in which they differ, and others by their
            labels.
        bands : bool, optional
            By default they are drawn for up to six curves.
        percent : bool
            Label an axis of probabilities in percentages.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each curve.

        Returns
        -------
        matplotlib.axes.Axes
        """
        covariates = self.context.covariates
        if labels is None:
            labels = row_names(self.rows)
            if isinstance(colors, Mapping) and all(label in colors for label in labels):
                colors = choose_colors(labels, colors)
            if len(labels) <= MAX_NAMED:
                labels = row_captions(self.rows, covariates)
        labels = list(labels)
        if len(labels) != len(self.rows):
            raise InputError(f"labels needs one for each of the {len(self.rows):,} rows.")
        cause = "" if self.context.cause == "Event" else self.context.cause
        title = "\n".join(filter(None, [cause, common_profile(covariates)]))
        return plot_curves(self.summary_frame(alpha, conf_type), self.which, labels, bands, ax, colors, percent, title)

    def _columns(self, alpha: float, conf_type: str | None) -> dict[str, Floats]:
        """The numbers of `summary_frame`, each as rows by times."""
        lower, upper = limits(self.which, self.estimate, self.se, critical_value(alpha), conf_type)
        columns = {"estimate": self.estimate, "se": self.se, "lower": lower, "upper": upper}
        if self.correlations is not None:
            band = np.empty((2, *self.estimate.shape))
            for row, correlation in enumerate(self.correlations):
                z = joint_value(correlation, alpha)
                band[:, row] = limits(self.which, self.estimate[row], self.se[row], z, conf_type)
            columns |= {"band_lower": band[0], "band_upper": band[1]}
        return columns

    def _first(self, n_rows: int) -> Self:
        """The prediction for the first rows alone."""
        covariates = {name: values.iloc[:n_rows] for name, values in self.context.covariates.items()}
        return replace(
            self,
            rows=self.rows[:n_rows],
            estimate=self.estimate[:n_rows],
            se=self.se[:n_rows],
            correlations=None if self.correlations is None else self.correlations[:n_rows],
            context=replace(self.context, covariates=covariates),
        )


def plot_curves(
    table: pd.DataFrame,
    which: str,
    labels: list[Label],
    bands: bool | None,
    ax: Axes | None,
    colors: Colors | None,
    percent: bool,
    title: str = "",
    legend_title: str = "",
    steps: bool = True,
) -> Axes:
    """Draw a long table that has a block of rows, by time, for each label."""
    check_percent(percent, which)
    if table.empty:
        raise InputError("There is no prediction to draw.")
    if bands is None:
        bands = len(labels) <= MAX_BANDS

    def by_label(name: str) -> Floats:
        return table[name].to_numpy().reshape(len(labels), -1)

    times = by_label("time")[0]
    ascending, positions = np.unique(times, return_index=True)
    shown = positions[ascending.searchsorted(thinned(ascending))]
    estimates = by_label("estimate")
    pointwise = [by_label(name) for name in ("lower", "upper") if bands]
    joint = [by_label(name) for name in ("band_lower", "band_upper") if bands and name in table]
    traces = [
        Trace(times[shown], estimates[k, shown], [y[k, shown] for y in pointwise], [y[k, shown] for y in joint])
        for k in range(len(labels))
    ]
    canvas = Canvas.of(ax)
    canvas.label("Time", QUANTITY_NAMES[which], [title] if title else [])
    canvas.show_percent(percent)
    draw_estimates(canvas, traces, labels, colors, legend_title, steps=steps)
    return canvas.result


def joint_value(correlation: Floats, alpha: float) -> float:
    """The quantile of the largest |Z| among correlated normals, by a simulation that is the same every time."""
    known = np.diag(correlation) > 0
    if known.sum() < 2:
        return critical_value(alpha)
    values, axes = np.linalg.eigh(correlation[np.ix_(known, known)])
    root = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
    rng = np.random.default_rng(0)
    largest = []
    for _ in range(BATCHES):
        draws = rng.normal(size=(DRAWS // BATCHES, len(root))) @ root
        largest.append(np.abs(draws).max(axis=1))
    return max(critical_value(alpha), float(np.quantile(largest, 1 - alpha)))
