"""Estimates of effects: forests, and effects over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.report.canvas import GREY, LITERAL, Canvas, choose_colors, points, wrapped

MARKERS = "osD^vP*X"
LABEL_CHARACTERS = 32


def ratio_scale(ax: Any, axis: str) -> None:
    """Make "x" or "y" logarithmic, with ticks that read 0.5, 1, 2."""
    from matplotlib import ticker

    ax.set(**{f"{axis}scale": "log"})
    low, high = getattr(ax, f"get_{axis}lim")()
    own, width = getattr(ax, f"{axis}axis"), high / low
    if width < 3:
        own.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
    else:
        own.set_major_locator(
            ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if width < 10 else (1, 2, 5) if width < 300 else (1,))
        )
    own.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    own.set_minor_locator(ticker.NullLocator())


def draw_forest(ax: Any, table: pd.DataFrame, models: Sequence[str], ratios: bool, xlabel: str, colors: Any) -> Any:
    """A line for each row of `table`, which has `term`, `model` (a number), `estimate`, `lower`, `upper` and `text`."""
    labels, heights, lines, top = [], [], [], 0.0
    for term, own in table.groupby("term", sort=False):
        labels.append(wrapped(term, LABEL_CHARACTERS))
        room = max(len(own), 0.8 * (1 + labels[-1].count("\n"))) + 0.6
        heights.append(top + room / 2)
        lines.append(own.assign(y=heights[-1] + np.arange(len(own)) - (len(own) - 1) / 2))
        top += room
    table, widest = pd.concat(lines), max(len(line) for label in labels for line in label.splitlines() or [""])
    canvas = Canvas.of(ax, size=(3.6 + 0.075 * (widest + table.text.str.len().max()), 0.9 + 0.19 * max(top, 5)))
    ax, entries = canvas.axes[0], []
    ax.axvline(1 * ratios, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    for k, (name, color) in enumerate(zip(models, choose_colors(models, colors), strict=True)):
        style = {"color": color, "marker": MARKERS[k % len(MARKERS)], "markersize": 4.5}
        own = table[table.model == k]
        finite = own[np.isfinite(own.lower + own.upper) & ((own.lower > 0) | (not ratios))]
        ax.hlines(finite.y, finite.lower, finite.upper, color=color)
        ax.plot(finite.estimate, finite.y, linestyle="", label=name.replace("$", r"\$"), **style)
        entries.append((style, name))
    for y, text in zip(table.y, table.text, strict=True):
        ax.annotate(text, (1.02, y), xycoords=("axes fraction", "data"), va="center", fontsize="small", **LITERAL)
    ax.set_ylim(top, 0)
    ax.set_yticks(heights, labels, **LITERAL)
    ax.tick_params(axis="y", length=0)
    if ratios:
        ratio_scale(ax, "x")
    canvas.label(xlabel, "")
    if canvas.own:
        ax.spines["left"].set_visible(False)
    if len(models) > 1:
        canvas.legend(entries, beyond=0.6 * points("small") * table.text.str.len().max())
    return ax
