"""Predictions with their uncertainty."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.numerics.intervals import SCALES, interval
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import Canvas
from crmodels.report.stored import Savable
from crmodels.report.summary import ShownAsFrame
from crmodels.report.traces import MAX_BANDS, Trace, draw_estimates, thinned
from crmodels.report.wording import QUANTITY_NAMES, row_names

DRAWS = 20_000
BATCHES = 20  # in which they are made, to bound the memory


def limits(which: str, estimate: Floats, se: Floats, z: float, conf_type: str | None) -> tuple[Floats, Floats]:
    """Confidence limits for a probability, or for a quantity that is only known to be positive."""
    probability = which not in ("cumhaz", "hazard", "time_lost")
    conf_type = conf_type or ("cloglog" if probability else "log")
    check_choice("conf_type", conf_type, SCALES if probability else ["log", "plain"])
    scale = "loglog" if (which, conf_type) == ("survival", "cloglog") else conf_type
    return interval(estimate, se, z, scale, 1.0 if probability else np.inf)


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults(ShownAsFrame, Savable):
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
    """

    rows: pd.Index
    times: Floats
    which: str
    estimate: Floats
    se: Floats
    correlations: Floats | None

    def summary_frame(self, alpha: float = 0.05, conf_type: str | None = None) -> pd.DataFrame:
        """The predictions in a long table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        conf_type : {"cloglog", "loglog", "log", "logit", "plain"}, optional
            The intervals' scale, as for curves. By default "cloglog", or "log" for a cumulative hazard.

        Returns
        -------
        DataFrame
            The columns `row`, `time`, `estimate`, `se`, `lower` and `upper`. With ``bands=True`` also `band_lower` and
            `band_upper`, which cover a subject's values at all the times together.
        """
        lower, upper = limits(self.which, self.estimate, self.se, critical_value(alpha), conf_type)
        columns = {"estimate": self.estimate, "se": self.se, "lower": lower, "upper": upper}
        if self.correlations is not None:
            band = np.empty((2, *self.estimate.shape))
            for row, correlation in enumerate(self.correlations):
                z = _joint_value(correlation, alpha)
                band[:, row] = limits(self.which, self.estimate[row], self.se[row], z, conf_type)
            columns |= {"band_lower": band[0], "band_upper": band[1]}
        labels = {"row": self.rows.to_flat_index().repeat(self.times.size), "time": np.tile(self.times, len(self.rows))}
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def plot(
        self,
        alpha: float = 0.05,
        conf_type: str | None = None,
        *,
        labels: Iterable[Label] | None = None,
        bands: bool | None = None,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw each subject's curve with its pointwise band; any simultaneous band is dotted.

        Parameters
        ----------
        alpha, conf_type
            As in `summary_frame`.
        labels : list, optional
            For the legend; by default, the rows' labels.
        bands : bool, optional
            By default they are drawn for up to six curves.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each curve.

        Returns
        -------
        matplotlib.axes.Axes
        """
        labels = row_names(self.rows) if labels is None else list(labels)
        if len(labels) != len(self.rows):
            raise InputError(f"labels needs one for each of the {len(self.rows):,} rows.")
        return plot_curves(self.summary_frame(alpha, conf_type), self.which, labels, bands, ax, colors)


def plot_curves(
    table: pd.DataFrame,
    which: str,
    labels: list[Label],
    bands: bool | None,
    ax: Axes | None,
    colors: Colors | None,
    title: str = "",
) -> Axes:
    """Draw a long table that has a block of rows, by time, for each label."""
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
    canvas.label("Time", QUANTITY_NAMES[which])
    draw_estimates(canvas, traces, labels, colors, title)
    return canvas.result


def _joint_value(correlation: Floats, alpha: float) -> float:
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
