"""Curves over time: steps with bands, stacked probabilities, and the numbers at risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import LITERAL, Canvas, Entry, choose_colors, points, wrapped

MAX_POINTS = 2000  # of a curve: finer than a printed page
FEW_POINTS = 5  # these get error bars, since nothing is known of the curve between them
MAX_BANDS = 6  # in one panel, unless asked for
MAX_NAMED = 20  # curves in a legend
SHORT_LABEL = 12  # characters that fit to the left of a row of numbers


@dataclass(frozen=True)
class Trace:
    """A curve, with the limits of its band, and of a wider one that is only outlined, if it has them."""

    times: Floats
    estimate: Floats
    limits: Sequence[Floats] = ()
    outline: Sequence[Floats] = ()

    def draw(self, ax: Any, label: str, steps: bool = True, **style: Any) -> None:
        """Draw it as steps, or else with straight lines."""
        label = label.replace("$", r"\$")  # for a legend of the user's own
        drawstyle = "steps-post" if steps else "default"
        ax.plot(self.times, self.estimate, drawstyle=drawstyle, label=label, **style)
        for limit in self.outline:
            ax.plot(self.times, limit, ":", drawstyle=drawstyle, color=style["color"], linewidth=1)
        if self.limits:
            # The last step has no width, so its limits would only stretch the axis.
            limits = [np.append(limit[:-1], limit[-2:-1]) for limit in self.limits] if steps else self.limits
            ax.fill_between(
                self.times, *limits, step="post" if steps else None, color=style["color"], alpha=0.15, linewidth=0
            )


def thinned(times: Floats) -> Floats:
    """Ascending times; if they are too many to see, some spaced evenly in time and some evenly among them."""
    if times.size <= MAX_POINTS:
        return times
    even = times[:-1].searchsorted(np.linspace(times[0], times[-1], MAX_POINTS * 3 // 4))
    return times[np.union1d(even, np.linspace(0, times.size - 1, MAX_POINTS // 4).astype(np.intp))]


def are_steps(times: Floats) -> bool:
    """Whether these look like event times, between which a curve is flat, and not like a grid of the user's."""
    gaps = np.diff(times)
    return times.size > 4 * FEW_POINTS and not np.allclose(gaps, gaps[0])


def draw_estimates(
    canvas: Canvas, traces: list[Trace], labels: list[Any], colors: Any, title: str = "", curves: bool = True
) -> None:
    """Estimates at times of the user's choosing, with a legend. Unless they are `curves`, they are no steps from 0."""
    ax, named = canvas.axes[0], len(traces) <= MAX_NAMED
    colors = choose_colors(labels, colors) if named or colors is not None else choose_colors([0]) * len(traces)
    for k, (trace, label, color) in enumerate(zip(traces, labels, colors, strict=True)):
        if trace.times.size > FEW_POINTS:
            trace.draw(
                ax,
                str(label),
                curves and are_steps(trace.times),
                color=color,
                **({} if named else {"lw": 0.5, "alpha": 0.4}),
            )
            continue
        times = trace.times + (k - (len(traces) - 1) / 2) * trace.times[-1] * min(0.012, 0.06 / len(traces))
        Trace(times, trace.estimate).draw(ax, str(label), False, color=color, marker="o", linestyle="")
        if trace.limits:
            ax.vlines(times, *trace.limits, color=color)
        if trace.outline:
            ax.vlines(times, *trace.outline, color=color, linewidth=1, linestyle=":")
    if named and len(traces) > 1:
        canvas.legend([({"color": color}, str(label)) for label, color in zip(labels, colors, strict=True)], title)
    ax.set_xlim(left=0)
    if curves:
        ax.set_ylim(bottom=0)


def draw_stack(ax: Any, times: Floats, layers: Floats, colors: list[Any], steps: bool = True) -> None:
    """Probabilities one above another, with what is left of 1 on top."""
    bounds = np.cumsum([0 * layers[0], *layers, 1 - layers.sum(axis=0)], axis=0)
    for low, high, color in zip(bounds, bounds[1:], [*colors, "0.9"], strict=False):
        ax.fill_between(times, low, high, step="post" if steps else None, color=color, linewidth=0)
    ax.set_ylim(0, 1)


def stack_entries(names: list[str], colors: list[Any], rest: str = "Event-free") -> list[Entry]:
    """The legend of `draw_stack`, from the top down."""
    pairs = zip([rest, *names[::-1]], ["0.9", *colors[::-1]], strict=True)
    return [({"color": color, "linewidth": 8, "solid_capstyle": "butt"}, name) for name, color in pairs]


def draw_at_risk(
    canvas: Canvas, ax: Any, times: Floats, rows: list[tuple[str, Any, Floats]], weighted: bool = False
) -> float:
    """Write the rows of (label, colour, numbers) below the axes, under its ticks. Return their height in inches.

    They are text of the axes itself, so they stay aligned whatever its size and limits.
    """
    size, left = points("small"), ("axes fraction", "axes fraction")
    small = weighted and max(numbers.max() for _, _, numbers in rows) < 100
    shown = [[f"{number:.3g}" if small else f"{number:,.0f}" for number in numbers] for _, _, numbers in rows]
    indent = size * (0.33 * max(len(numbers[0]) for numbers in shown) + 0.8)
    beside = max(len(label) for label, _, _ in rows) <= SHORT_LABEL
    depth = 3.4 * points() + 6

    def write(text: str, x: float, coordinates: Any = left, shift: float = 0, **style: Any) -> None:
        place = {"xycoords": coordinates, "textcoords": "offset points", "va": "top", "fontsize": size}
        ax.annotate(text, (x, 0), (shift, -depth), **place, **LITERAL, **style)

    write("Weight at risk" if weighted else "Number at risk", 0, shift=0.8 * size - indent, fontweight="bold")
    for (label, color, _), numbers in zip(rows, shown, strict=True):
        depth += 1.35 * size
        if beside:
            write(label, 0, shift=-indent, ha="right", color=color)
        else:
            write(
                text := wrapped(label, 75 if len(canvas.axes) == 1 else 48), 0, shift=0.8 * size - indent, color=color
            )
            depth += 1.25 * size * (1 + text.count("\n"))
        for time, number in zip(times, numbers, strict=True):
            write(number, time, ("data", "axes fraction"), ha="center")
    height = (depth + 1.35 * size) / 72
    if not canvas.own and (root := ax.figure.canvas.figure).get_layout_engine() is None:
        box = ax.get_position()  # nothing else will make room
        room = min(box.height / 2, height / root.get_figheight() - 0.08)
        ax.set_position([box.x0, box.y0 + room, box.width, box.height - room])
        ax.set_in_layout(True)
    return height - 0.5
