"""Estimates of effects: forests, and effects over time."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from crmodels.aliases import Axes, Colors
from crmodels.report.canvas import (
    GREY,
    LITERAL,
    POINTS_PER_INCH,
    Canvas,
    Entry,
    Style,
    choose_colors,
    no_math,
    points,
    pyplot,
    wrapped,
)

MARKERS = "osD^vP*X"
LABEL_CHARACTERS = 32
INDENT = "    "
GAP = 12.0  # points between columns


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
    is_reference: bool = False

    def fits(self, log_scale: bool) -> bool:
        """Whether the axis has a place for both limits."""
        return bool(np.isfinite(self.lower + self.upper)) and (self.lower > 0 or not log_scale)


@dataclass(frozen=True)
class ForestRow:
    """A label, which is indented if it `is_level`; its `lines`; and its text in any further `columns`, by heading."""

    label: str
    lines: Sequence[ForestLine]
    is_level: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Layout:
    """Where the labels and the lines of a forest go: at depths from the top, in units of the gap between lines."""

    labels: list[str]
    label_depths: list[float]
    lines: list[tuple[float, ForestLine]]
    height: float

    @classmethod
    def of(cls, rows: Sequence[ForestRow]) -> "_Layout":
        """Give each row the room that its lines or its label need, and centre both in it."""
        labels = [textwrap.indent(wrapped(row.label, LABEL_CHARACTERS), INDENT * row.is_level) for row in rows]
        label_depths = []
        placed = []
        height = 0.0
        for label, row in zip(labels, rows, strict=True):
            height += 0.0 if row.is_level else 0.3
            label_height = 0.9 * (1 + label.count("\n"))
            room = max(len(row.lines), label_height, 1) + 0.3 * (len(row.lines) > 1)
            middle = height + room / 2
            label_depths.append(middle)
            for position, line in enumerate(row.lines):
                placed.append((middle + position - (len(row.lines) - 1) / 2, line))
            height += room
        return cls(labels, label_depths, placed, height + 0.3)


class _Column(NamedTuple):
    """A `heading` above some texts, each at its depth."""

    heading: str
    texts: list[tuple[float, str]]

    @property
    def width(self) -> float:
        """In points."""
        return max(_width(self.heading, "bold"), *(_width(text) for _, text in self.texts)) + GAP

    def write(self, ax: Axes, side: int, offset: float) -> None:
        """Write it so many points from the left (0) or the right (1) `side` of the axes."""
        place: Style = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False, **LITERAL}
        for depth, text in self.texts:
            ax.annotate(text, (side, depth), (offset, 0), xycoords=("axes fraction", "data"), va="center", **place)
        ax.annotate(self.heading, (side, 1), (offset, 2), xycoords="axes fraction", va="bottom", weight="bold", **place)


def draw_forest(
    ax: Axes | None,
    rows: Sequence[ForestRow],
    models: Sequence[str],
    ratios: bool,
    xlabel: str,
    colors: Colors | None,
    heading: str,
    before: Sequence[str] = (),
    after: Sequence[str] = (),
) -> Axes:
    """Draw each row's lines beside its label, with a colour and a marker for each of the `models`.

    The lines' texts go under `heading`. The rows' further columns go `before` the axes, or `after` those texts.
    """
    pyplot()  # to measure text takes matplotlib
    layout = _Layout.of(rows)

    def column(name: str) -> _Column:
        return _Column(
            name, [(depth, row.columns.get(name, "")) for depth, row in zip(layout.label_depths, rows, strict=True)]
        )

    left = [column(name) for name in before]
    right = [_Column(heading, [(depth, line.text) for depth, line in layout.lines]), *map(column, after)]
    label_width = GAP + max(map(_width, layout.labels))
    left_width, right_width = (sum(own.width for own in side) for side in (left, right))
    inches = (label_width + left_width + right_width) / POINTS_PER_INCH * 10 / points()
    canvas = Canvas.of(ax, size=(3.0 + inches, 0.85 + 0.2 * max(layout.height, 4)))
    ax = canvas.axes[0]
    ax.axvline(1 if ratios else 0, color=GREY, linewidth=0.8, linestyle="--", zorder=1)

    entries: list[Entry] = []
    for model, color in enumerate(choose_colors(models, colors)):
        style: Style = {"color": color, "marker": MARKERS[model % len(MARKERS)], "markersize": 4.5}
        drawn = [(depth, line) for depth, line in layout.lines if line.model == model and line.fits(ratios)]
        _draw_lines(ax, [(depth, line) for depth, line in drawn if not line.is_reference], models[model], style)
        entries.append((style, models[model]))
    if references := [(line.estimate, depth) for depth, line in layout.lines if line.is_reference]:
        ax.plot(*zip(*references, strict=True), "o", color=GREY, markerfacecolor="white", markersize=4)

    for side, columns, offset in ((0, left, -left_width), (1, right, GAP)):
        for own in columns:
            own.write(ax, side, offset)
            offset += own.width
    ax.set_ylim(layout.height, 0)
    ax.set_yticks(layout.label_depths, layout.labels, ha="left", fontsize="small", **LITERAL)
    ax.tick_params(axis="y", length=0, pad=label_width + left_width)
    if ratios:
        ratio_scale(ax, "x")
    canvas.label(xlabel, "")
    if canvas.owns_figure:
        ax.spines["left"].set_visible(False)
    if len(models) > 1:
        canvas.legend(entries, beyond=right_width)
    return ax


def _width(text: str, weight: Literal["normal", "bold"] = "normal") -> float:
    """That of the longest line of small text, in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size="small", weight=weight)
    lines = [line.replace(" ", "t") for line in text.splitlines() if line]  # as wide, and not left out at the start
    return max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0.0)


def _draw_lines(ax: Axes, placed: list[tuple[float, ForestLine]], name: str, style: Style) -> None:
    """Draw one model's lines, each at its depth."""
    depths = [depth for depth, _ in placed]
    lines = [line for _, line in placed]
    ax.hlines(depths, [line.lower for line in lines], [line.upper for line in lines], color=style["color"])
    ax.plot([line.estimate for line in lines], depths, linestyle="", label=no_math(name), **style)
