"""Predictions with their uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.numerics.intervals import SCALES, interval
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import Canvas
from crmodels.report.summary import ShownAsFrame
from crmodels.report.traces import MAX_BANDS, Trace, draw_estimates, thinned
from crmodels.report.wording import QUANTITY_NAMES, row_names

DRAWS = 20_000


def limits(which: str, estimate: Floats, se: Floats, z: float, conf_type: str | None) -> tuple[Floats, Floats]:
    """Confidence limits for a probability, or for a quantity that is only known to be positive."""
    probability = which not in ("cumhaz", "hazard", "time_lost")
    conf_type = conf_type or ("cloglog" if probability else "log")
    check_choice("conf_type", conf_type, SCALES if probability else ["log", "plain"])
    scale = "loglog" if (which, conf_type) == ("survival", "cloglog") else conf_type
    return interval(estimate, se, z, scale, 1.0 if probability else np.inf)


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults(ShownAsFrame):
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
        n, m = self.estimate.shape
        lower, upper = limits(self.which, self.estimate, self.se, critical_value(alpha), conf_type)
        columns = {"estimate": self.estimate, "se": self.se, "lower": lower, "upper": upper}
        if self.correlations is not None:
            bands = np.empty((2, n, m))
            for k, correlation in enumerate(self.correlations):
                bands[:, k] = limits(
                    self.which, self.estimate[k], self.se[k], _joint_value(correlation, alpha), conf_type
                )
            columns |= {"band_lower": bands[0], "band_upper": bands[1]}
        labels = {"row": self.rows.to_flat_index().repeat(m), "time": np.tile(self.times, n)}
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def plot(
        self,
        alpha: float = 0.05,
        conf_type: str | None = None,
        *,
        labels: Any = None,
        bands: bool | None = None,
        ax: Any = None,
        colors: Any = None,
    ) -> Any:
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
        return plot_curves(self.summary_frame(alpha, conf_type), self.times, self.which, labels, bands, ax, colors)


def plot_curves(
    table: pd.DataFrame,
    times: Floats,
    which: str,
    labels: list[Any],
    bands: bool | None,
    ax: Any,
    colors: Any,
    title: str = "",
) -> Any:
    """Draw a long table that has a block of rows, by time, for each label."""
    if table.empty:
        raise InputError("There is no prediction to draw.")
    ascending, order = np.unique(times, return_index=True)
    order = order[ascending.searchsorted(thinned(ascending))]
    bands, canvas = len(labels) <= MAX_BANDS if bands is None else bands, Canvas.of(ax)
    curves = table.loc[:, "estimate":].drop(columns="se").to_numpy().T.reshape(-1, len(labels), times.size)[..., order]
    traces = [
        Trace(times[order], estimate, limits[:2] * bands, limits[2:] * bands)
        for estimate, *limits in curves.swapaxes(0, 1)
    ]
    canvas.label("Time", QUANTITY_NAMES[which])
    draw_estimates(canvas, traces, labels, colors, title)
    return canvas.result


def _joint_value(correlation: Floats, alpha: float) -> float:
    """The quantile of the largest |Z| among correlated normals, by a simulation that is the same every time."""
    known = np.diag(correlation) > 0
    if known.sum() < 2:
        return critical_value(alpha)
    values, axes = np.linalg.eigh(correlation[np.ix_(known, known)])
    root, rng = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T, np.random.default_rng(0)
    largest = [np.abs(rng.normal(size=(DRAWS // 20, len(root))) @ root).max(axis=1) for _ in range(20)]
    return max(critical_value(alpha), float(np.quantile(largest, 1 - alpha)))
