"""Curves over time: steps with bands, stacked probabilities, and the counts below them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crmodels.aliases import Axes, Colors, ColorType, Label
from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import (
    LITERAL,
    PALETTE,
    POINTS_PER_INCH,
    Canvas,
    Entry,
    Style,
    choose_colors,
    no_math,
    points,
    root_figure,
    wrapped,
)

MAX_POINTS = 2000  # of a curve: finer than a printed page
FEW_POINTS = 5  # these get error bars, since nothing is known of the curve between them
MAX_BANDS = 6  # in one panel, unless asked for
MAX_NAMED = 20  # curves in a legend
SHORT_LABEL = 12  # characters that fit to the left of a row of numbers
BLOCK_GAP = 4  # points between blocks of numbers
REST_COLOR = "0.9"  # of what a stack leaves of 1


@dataclass(frozen=True)
class Trace:
    """A curve, with the limits of its band, and of a wider one that is only outlined, if it has them."""

    times: Floats
    estimate: Floats
    limits: Sequence[Floats] = ()
    outline: Sequence[Floats] = ()

    def draw(self, ax: Axes, label: str, steps: bool = True, **style: Any) -> None:
        """Draw it as steps, or else with straight lines."""
        drawstyle = "steps-post" if steps else "default"
        ax.plot(self.times, self.estimate, drawstyle=drawstyle, label=no_math(label), **style)
        for limit in self.outline:
            ax.plot(self.times, limit, ":", drawstyle=drawstyle, color=style["color"], linewidth=1)
        if self.limits:
            lower, upper = map(_without_last_step, self.limits) if steps else self.limits
            ax.fill_between(
                self.times, lower, upper, step="post" if steps else None, color=style["color"], alpha=0.15, linewidth=0
            )

    def draw_points(self, ax: Axes, label: str, color: ColorType, shift: float) -> None:
        """Draw it as points with error bars, moved sideways by `shift`."""
        times = self.times + shift
        Trace(times, self.estimate).draw(ax, label, steps=False, color=color, marker="o", linestyle="")
        if self.limits:
            lower, upper = self.limits
            ax.vlines(times, lower, upper, color=color)
        if self.outline:
            lower, upper = self.outline
            ax.vlines(times, lower, upper, color=color, linewidth=1, linestyle=":")


def _without_last_step(limit: Floats) -> Floats:
    """Repeat the value before the last. The last step has no width, so its limits would only stretch the axis."""
    return np.append(limit[:-1], limit[-2:-1])


def thinned(times: Floats) -> Floats:
    """Ascending times; if they are too many to see, some spaced evenly in time and some evenly among them."""
    if times.size <= MAX_POINTS:
        return times
    even_times = np.linspace(times[0], times[-1], MAX_POINTS * 3 // 4)
    even_in_time = times[:-1].searchsorted(even_times)
    even_in_rank = np.linspace(0, times.size - 1, MAX_POINTS // 4).astype(np.intp)
    return times[np.union1d(even_in_time, even_in_rank)]


def are_steps(times: Floats) -> bool:
    """Whether these look like event times, between which a curve is flat, and not like a grid of the user's."""
    gaps = np.diff(times)
    return times.size > 4 * FEW_POINTS and not np.allclose(gaps, gaps[0])


def draw_estimates(
    canvas: Canvas,
    traces: list[Trace],
    labels: list[Label],
    colors: Colors | None,
    title: str = "",
    curves: bool = True,
    steps: bool = True,
) -> None:
    """Estimates at times of the user's choosing, with a legend. Unless they are `curves`, they are no steps from 0.

    Without `steps` they are joined by lines, even at times that look like all the event times.
    """
    ax = canvas.axes[0]
    crowded = len(traces) > MAX_NAMED
    if crowded and colors is None:
        colors = [PALETTE[0]] * len(traces)
    line_style: Style = {"lw": 0.5, "alpha": 0.4} if crowded else {}
    dodge = min(0.012, 0.06 / max(len(traces), 1))  # between neighbouring error bars, as a share of the last time

    entries: list[Entry] = []
    for position, (trace, label, color) in enumerate(zip(traces, labels, choose_colors(labels, colors), strict=True)):
        if trace.times.size > FEW_POINTS:
            trace.draw(ax, str(label), steps=curves and steps and are_steps(trace.times), color=color, **line_style)
        else:
            from_middle = position - (len(traces) - 1) / 2
            trace.draw_points(ax, str(label), color, shift=from_middle * trace.times[-1] * dodge)
        entries.append(({"color": color}, str(label)))
    if len(traces) > 1 and not crowded:
        canvas.legend(entries, title)
    ax.set_xlim(left=0)
    if canvas.owns_figure:
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])  # no ticks at 2.5 years
    if curves:
        ax.set_ylim(bottom=0)


def draw_stack(ax: Axes, times: Floats, layers: Floats, colors: Sequence[ColorType], steps: bool = True) -> None:
    """Probabilities one above another, with what is left of 1 on top."""
    floor = 0 * layers[0]  # NaN where the probabilities are unknown
    rest = 1 - layers.sum(axis=0)
    bounds = np.cumsum([floor, *layers, rest], axis=0)
    for low, high, color in zip(bounds, bounds[1:], [*colors, REST_COLOR], strict=False):
        ax.fill_between(times, low, high, step="post" if steps else None, color=color, linewidth=0)
    ax.set_ylim(0, 1)


def stack_entries(names: list[str], colors: Sequence[ColorType], rest: str = "Event-free") -> list[Entry]:
    """The legend of `draw_stack`, from the top down."""
    from_bottom = list(zip([*names, rest], [*colors, REST_COLOR], strict=True))
    return [({"color": color, "linewidth": 8, "solid_capstyle": "butt"}, name) for name, color in reversed(from_bottom)]


class CountRows(NamedTuple):
    """Numbers to write below a plot: a `heading`, and `rows` of (label, colour, a number for each time)."""

    heading: str
    rows: Sequence[tuple[str, ColorType, Floats]]


def draw_counts(canvas: Canvas, ax: Axes, times: Floats, blocks: Sequence[CountRows], weighted: bool = False) -> float:
    """Write the blocks below the axes, under its ticks. Return their height in inches.

    They are text of the axes itself, so they stay aligned whatever its size and limits.
    """
    every_row = [row for block in blocks for row in block.rows]
    small_weights = weighted and max(numbers.max() for _, _, numbers in every_row) < 100
    pattern = ".3g" if small_weights else ",.0f"
    line_characters = 75 if len(canvas.axes) == 1 else 48

    # Distances are in points: to the right of the axes' left edge, and below its bottom edge.
    font_size = points("small")
    row_height = 1.35 * font_size
    first_column_characters = max(len(format(numbers[0], pattern)) for _, _, numbers in every_row)
    label_end = -font_size * (0.33 * first_column_characters + 0.8)
    numbers_start = label_end + 0.8 * font_size
    depth = 3.4 * points() + 6  # clear of the ticks and the axis label

    for heading, rows in blocks:
        heading = wrapped(heading, line_characters * 5 // 6)  # bold type is wider
        _write_below(ax, heading, numbers_start, depth, fontweight="bold")
        depth += row_height * (1 + heading.count("\n"))
        labels_fit_beside = max(len(label) for label, _, _ in rows) <= SHORT_LABEL
        for label, color, numbers in rows:
            if labels_fit_beside:
                _write_below(ax, label, label_end, depth, ha="right", color=color)
            else:
                label = wrapped(label, line_characters)
                _write_below(ax, label, numbers_start, depth, color=color)
                depth += 1.25 * font_size * (1 + label.count("\n"))
            for time, number in zip(times, numbers, strict=True):
                _write_below(ax, format(number, pattern), 0, depth, time=time, ha="center")
            depth += row_height
        depth += BLOCK_GAP

    height = (depth - BLOCK_GAP) / POINTS_PER_INCH
    if not canvas.owns_figure:
        _make_room_below(ax, height)
    return height - 0.5


def _write_below(ax: Axes, text: str, shift: float, depth: float, time: float | None = None, **style: Any) -> None:
    """Write `depth` points below the axes, and `shift` points to the right of `time`, or else of the left edge."""
    ax.annotate(
        text,
        xy=(0 if time is None else time, 0),
        xycoords=("axes fraction" if time is None else "data", "axes fraction"),
        xytext=(shift, -depth),
        textcoords="offset points",
        va="top",
        fontsize=points("small"),
        **LITERAL,
        **style,
    )


def _make_room_below(ax: Axes, inches: float) -> None:
    """Raise the bottom of the user's axes, unless a layout engine will."""
    figure = root_figure(ax)
    if figure.get_layout_engine() is None:
        box = ax.get_position()
        room = min(box.height / 2, inches / figure.get_figheight() - 0.08)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
        ax.set_in_layout(True)
