"""Estimates of effects: forests, and effects over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crmodels.aliases import Axes, Colors
from crmodels.report.canvas import GREY, LITERAL, Canvas, Entry, Style, choose_colors, no_math, points, wrapped

MARKERS = "osD^vP*X"
LABEL_CHARACTERS = 32


def ratio_scale(ax: Axes, axis: Literal["x", "y"]) -> None:
    """Make "x" or "y" logarithmic, with ticks that read 0.5, 1, 2."""
    from matplotlib import ticker

    if axis == "x":
        ax.set_xscale("log")
        low, high = ax.get_xlim()
    else:
        ax.set_yscale("log")
        low, high = ax.get_ylim()

    locator: ticker.Locator
    fold_range = high / low
    if fold_range < 3:
        locator = ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10])
    elif fold_range < 10:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    elif fold_range < 300:
        locator = ticker.LogLocator(subs=(1, 2, 5))
    else:
        locator = ticker.LogLocator(subs=(1,))

    ticks = ax.xaxis if axis == "x" else ax.yaxis
    ticks.set_major_locator(locator)
    ticks.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ticks.set_minor_locator(ticker.NullLocator())


@dataclass(frozen=True)
class ForestLine:
    """An estimate with its interval, the number of its model, and the text to write beside it."""

    model: int
    estimate: float
    lower: float
    upper: float
    text: str

    def fits(self, log_scale: bool) -> bool:
        """Whether the axis has a place for both limits."""
        return bool(np.isfinite(self.lower + self.upper)) and (self.lower > 0 or not log_scale)


@dataclass(frozen=True)
class _Layout:
    """Where the labels and the lines of a forest go: at depths from the top, in units of the gap between lines."""

    labels: list[str]
    label_depths: list[float]
    lines: list[tuple[float, ForestLine]]
    height: float

    @classmethod
    def of(cls, rows: Mapping[str, Sequence[ForestLine]]) -> "_Layout":
        """Give each row the room that its lines or its label need, and centre both in it."""
        labels = [wrapped(term, LABEL_CHARACTERS) for term in rows]
        label_depths = []
        placed = []
        height = 0.0
        for label, lines in zip(labels, rows.values(), strict=True):
            label_height = 0.8 * (1 + label.count("\n"))
            room = max(len(lines), label_height) + 0.6
            middle = height + room / 2
            label_depths.append(middle)
            for position, line in enumerate(lines):
                placed.append((middle + position - (len(lines) - 1) / 2, line))
            height += room
        return cls(labels, label_depths, placed, height)

    @property
    def text_characters(self) -> int:
        """The length of the longest text beside a line."""
        return max(len(line.text) for _, line in self.lines)

    @property
    def figure_size(self) -> tuple[float, float]:
        """The width and the height that it needs, in inches."""
        label_lines = "\n".join(self.labels).splitlines()
        label_characters = max(map(len, label_lines), default=0)
        return 3.6 + 0.075 * (label_characters + self.text_characters), 0.9 + 0.19 * max(self.height, 5)


def draw_forest(
    ax: Axes | None,
    rows: Mapping[str, Sequence[ForestLine]],
    models: Sequence[str],
    ratios: bool,
    xlabel: str,
    colors: Colors | None,
) -> Axes:
    """Draw each row's lines beside its label, with a colour and a marker for each of the `models`."""
    layout = _Layout.of(rows)
    canvas = Canvas.of(ax, size=layout.figure_size)
    ax = canvas.axes[0]
    no_effect = 1 if ratios else 0
    ax.axvline(no_effect, color=GREY, linewidth=0.8, linestyle="--", zorder=1)

    entries: list[Entry] = []
    for model, color in enumerate(choose_colors(models, colors)):
        style: Style = {"color": color, "marker": MARKERS[model % len(MARKERS)], "markersize": 4.5}
        drawn = [(depth, line) for depth, line in layout.lines if line.model == model and line.fits(ratios)]
        _draw_lines(ax, drawn, models[model], style)
        entries.append((style, models[model]))
    for depth, line in layout.lines:
        ax.annotate(
            line.text, (1.02, depth), xycoords=("axes fraction", "data"), va="center", fontsize="small", **LITERAL
        )

    ax.set_ylim(layout.height, 0)
    ax.set_yticks(layout.label_depths, layout.labels, **LITERAL)
    ax.tick_params(axis="y", length=0)
    if ratios:
        ratio_scale(ax, "x")
    canvas.label(xlabel, "")
    if canvas.owns_figure:
        ax.spines["left"].set_visible(False)
    if len(models) > 1:
        canvas.legend(entries, beyond=0.6 * points("small") * layout.text_characters)
    return ax


def _draw_lines(ax: Axes, placed: list[tuple[float, ForestLine]], name: str, style: Style) -> None:
    """Draw one model's lines, each at its depth."""
    depths = [depth for depth, _ in placed]
    lines = [line for _, line in placed]
    ax.hlines(depths, [line.lower for line in lines], [line.upper for line in lines], color=style["color"])
    ax.plot([line.estimate for line in lines], depths, linestyle="", label=no_math(name), **style)
