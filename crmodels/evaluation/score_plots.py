"""Plots of an evaluation's tables."""

import pandas as pd

from crmodels.aliases import ColorType
from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import GREY, Canvas
from crmodels.report.traces import Trace, draw_estimates


def plot_scores(canvas: Canvas, table: pd.DataFrame, title: str, colors: list[ColorType]) -> None:
    """Each model's score over time, with its interval."""
    models = []
    traces = []
    for model, scores in table.groupby("model", sort=False):
        limits = [scores.lower.to_numpy(), scores.upper.to_numpy()]
        models.append(model)
        traces.append(Trace(scores.time.to_numpy(), scores.estimate.to_numpy(), limits))
    canvas.label("Time", title)
    draw_estimates(canvas, traces, models, colors, curves=False)


def plot_calibration(
    canvas: Canvas, table: pd.DataFrame, times: Floats, models: list[str], colors: list[ColorType]
) -> None:
    """The observed incidence against the predicted risk, with a panel for each time."""
    for ax, time in zip(canvas.axes, times, strict=True):
        at_time = table[table.time == time]
        largest = at_time[["predicted", "upper"]].max(axis=None)
        top = min(1.0, 1.05 * largest) or 1.0
        ax.plot([0, top], [0, top], "--", color=GREY, linewidth=0.8)
        for model, color in zip(models, colors, strict=True):
            bins = at_time[at_time.model == model]
            trace = Trace(bins.predicted.to_numpy(), bins.observed.to_numpy())
            trace.draw(ax, model, steps=False, color=color, marker="o", markersize=4)
            ax.vlines(bins.predicted, bins.lower, bins.upper, color=color, linewidth=0.8, alpha=0.6)
        ax.set(xlim=(0, top), ylim=(0, top))
    canvas.label("Predicted risk", "Observed incidence", [f"Time {time:g}" for time in times])
    canvas.legend([({"color": color}, model) for model, color in zip(models, colors, strict=True)])
