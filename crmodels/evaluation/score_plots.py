"""Plots of an evaluation's tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, ColorType, Panels
from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import GREY, Canvas, Entry, Style
from crmodels.report.traces import MAX_POINTS, Trace, draw_estimates

SPIKES = 100  # the bins of the distribution of risks
SPIKE_ROOM = 0.1  # the share of a calibration panel that they take, below zero
DIAGONAL: Style = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}
DEFAULTS: dict[str, Style] = {
    "Treat all": {"color": GREY, "linewidth": 1},
    "Treat none": {"color": GREY, "linewidth": 1, "linestyle": ":"},
}


def plot_scores(canvas: Canvas, table: pd.DataFrame, title: str, colors: list[ColorType]) -> None:
    """Each model's score over time, with its interval."""
    models = []
    traces = []
    for model, scores in table.groupby("model", sort=False):
        models.append(model)
        traces.append(_trace(scores, "time"))
    canvas.label("Time", title)
    draw_estimates(canvas, traces, models, colors, curves=False)


@dataclass(frozen=True)
class Horizons:
    """A panel for each time, with a colour for each model. `corrected` says whether there was a bootstrap."""

    canvas: Canvas
    times: Floats
    models: list[str]
    colors: list[ColorType]
    corrected: bool

    def calibration(self, curves: pd.DataFrame, groups: pd.DataFrame, risks: Floats, weights: Floats) -> Panels:
        """The smooth curves with their bands, the groups as points, and below them how the `risks` are spread."""
        for t, (ax, time) in enumerate(zip(self.canvas.axes, self.times, strict=True)):
            # A few extreme risks must not squeeze the rest into a corner.
            largest = max(np.quantile(risks[..., t], 0.995, axis=1).max(), groups.upper[groups.time == time].max())
            top = min(1.0, 1.05 * largest) or 1.0
            ax.plot([0, top], [0, top], **DIAGONAL)
            for model, color, curve in self._by_model(curves, time):
                if len(curve) > 1:
                    _trace(curve, "risk").draw(ax, model, steps=False, color=color)
            for model, color, bins in self._by_model(groups, time):
                points = Trace(bins.predicted.to_numpy(), bins.observed.to_numpy())
                points.draw(ax, f"{model}, groups", steps=False, color=color, marker="o", markersize=4, linestyle="")
                ax.vlines(bins.predicted, bins.lower, bins.upper, color=color, linewidth=0.8, alpha=0.6)
            self._spikes(ax, risks[..., t], weights, top)
        groups_entry: Entry = {"color": GREY, "marker": "o", "markersize": 4, "linestyle": ""}, "Groups, uncorrected"
        return self._finish("Predicted risk", "Observed incidence", [groups_entry] * self.corrected)

    def net_benefit(self, table: pd.DataFrame) -> Panels:
        """The decision curves with their bands, beside treating all and treating none."""
        for ax, time in zip(self.canvas.axes, self.times, strict=True):
            at_time = table[table.time == time]
            for name, style in DEFAULTS.items():
                own = at_time[at_time.model == name]
                Trace(own.threshold.to_numpy(), own.estimate.to_numpy()).draw(ax, name, steps=False, **style)
            for model, color, curve in self._by_model(table, time):
                _trace(curve, "threshold").draw(ax, model, steps=False, color=color)
            top = 1.05 * at_time.upper.max() or 1.0
            ax.set_ylim(-0.2 * top, top)  # treating all falls without bound
            ax.margins(x=0)
        return self._finish("Threshold risk", "Net benefit", [(style, name) for name, style in DEFAULTS.items()])

    def roc(self, table: pd.DataFrame) -> Panels:
        """The sensitivity against the share of false positives."""
        for ax, time in zip(self.canvas.axes, self.times, strict=True):
            ax.plot([0, 1], [0, 1], **DIAGONAL)
            for model, color, curve in self._by_model(table, time):
                shown = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, MAX_POINTS).astype(int))]
                trace = Trace(1 - shown.specificity.to_numpy(), shown.sensitivity.to_numpy())
                trace.draw(ax, model, steps=False, color=color)
            ax.set(xlim=(0, 1), ylim=(0, 1.01))
        return self._finish("1 − specificity", "Sensitivity", [], corrected=False)

    def _by_model(self, table: pd.DataFrame, time: float) -> Iterator[tuple[str, ColorType, pd.DataFrame]]:
        at_time = table[table.time == time]
        for model, color in zip(self.models, self.colors, strict=True):
            yield model, color, at_time[at_time.model == model]

    def _spikes(self, ax: Axes, risks: Floats, weights: Floats, top: float) -> None:
        """A strip below zero for each model, with a histogram of its risks."""
        strip = SPIKE_ROOM * top / min(len(risks), 2)
        for number, (risk, color) in enumerate(zip(risks, self.colors, strict=True), 1):
            counts, edges = np.histogram(risk, SPIKES, (0, top), weights=weights)
            filled = counts > 0
            heights = np.interp(counts[filled], [0, counts.max()], [0.08 * strip, 0.85 * strip])
            middles = (edges[:-1] + edges[1:])[filled] / 2
            ax.vlines(middles, -number * strip, heights - number * strip, color=color, linewidth=1.2)
        ax.set(xlim=(0, top), ylim=(0, top))
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
        ax.set_ylim(-len(risks) * strip - 0.01 * top, top)

    def _finish(self, xlabel: str, ylabel: str, more: list[Entry], corrected: bool = True) -> Panels:
        state = "" if not self.corrected else ", corrected" if corrected else ", uncorrected"
        self.canvas.label(xlabel, ylabel, [f"Time {time:g}{state}" for time in self.times])
        entries: list[Entry] = [
            ({"color": color}, model) for model, color in zip(self.models, self.colors, strict=True)
        ]
        self.canvas.legend(entries + more)
        return self.canvas.result


def _trace(table: pd.DataFrame, along: str) -> Trace:
    return Trace(table[along].to_numpy(), table.estimate.to_numpy(), [table.lower.to_numpy(), table.upper.to_numpy()])
