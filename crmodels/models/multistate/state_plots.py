"""The figure of multi-state curves."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crmodels.aliases import ColorType, Label, Panels, Times
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import read_ticks
from crmodels.report.canvas import GREY, Canvas, Entry
from crmodels.report.captions import panel_titles
from crmodels.report.traces import CountRows, Trace, draw_counts, draw_stack, stack_entries, thinned
from crmodels.report.wording import state_label

if TYPE_CHECKING:
    from crmodels.models.multistate.results import MultiStateResults


class _GroupCurves(NamedTuple):
    """A group's probabilities and their limits, as states by `times`."""

    times: Floats
    estimate: Floats
    lower: Floats
    upper: Floats


class StateFigure:
    """A panel for each group, with the numbers followed below it. The arguments are those of `plot`."""

    def __init__(
        self, results: "MultiStateResults", times: Times | None, alpha: float, conf_type: str, ax: Panels
    ) -> None:
        self.cohort = results.cohort
        self.names = [_state_name(state) for state in results.states]
        self.ticks, self.stop = read_ticks(times, self.cohort.sample.outcome.grid[-1])
        self.by_group = _group_curves(results, self.stop, alpha, conf_type)
        self.canvas = Canvas.of(ax, len(self.by_group), "each group")

    def draw_stacked(self, colors: list[ColorType]) -> None:
        """The states one above another. The first has no colour: it is what the others leave of 1."""
        for panel, curves in zip(self.canvas.axes, self.by_group, strict=True):
            draw_stack(panel, curves.times, curves.estimate[1:], colors)
        self._finish(stack_entries(self.names[1:], colors, rest=self.names[0]))

    def draw_curves(self, colors: list[ColorType]) -> None:
        """A curve with a band for each state."""
        for panel, curves in zip(self.canvas.axes, self.by_group, strict=True):
            for state, name in enumerate(self.names):
                band = [curves.lower[state], curves.upper[state]]
                Trace(curves.times, curves.estimate[state], band).draw(panel, name, color=colors[state])
        self._finish([({"color": color}, name) for name, color in zip(self.names, colors, strict=True)])

    def _finish(self, legend: list[Entry]) -> None:
        """Add the axes' limits and labels, the numbers followed, and the legend."""
        tick_places = self.cohort.sample.outcome.ahead(self.ticks)
        height = 0.0
        for panel, rows in zip(self.canvas.axes, self.cohort.by_group, strict=True):
            panel.set(xticks=self.ticks, xlim=(0, self.stop or 1), ylim=(0, 1))
            at_risk = CountRows("Number at risk", [("", GREY, rows.at_risk(tick_places))])
            height = draw_counts(self.canvas, panel, self.ticks, [at_risk])
        self.canvas.label("Time", "Probability", titles=panel_titles(self.cohort.groups))
        self.canvas.add_below(height)
        self.canvas.legend(legend)


def _state_name(state: Label) -> str:
    """A state's label in a legend: "State 2", but "Relapse"."""
    return f"State {state}" if str(state).isdigit() else state_label(state)


def _group_curves(results: "MultiStateResults", stop: float, alpha: float, conf_type: str) -> list[_GroupCurves]:
    """Each group's curves, up to `stop` or the end of its follow-up."""
    grid = results.cohort.sample.outcome.grid
    ends = [min(stop, grid[rows.exit[-1]]) for rows in results.cohort.by_group]
    times = np.unique([0.0, *thinned(grid[grid <= stop]), *ends])
    table = results.occupation(times, alpha, conf_type)
    shape = (len(ends), len(results.states), times.size)
    estimate, lower, upper = (table[column].to_numpy().reshape(shape) for column in ("estimate", "lower", "upper"))

    by_group = []
    for group, end in enumerate(ends):
        shown = slice(times.searchsorted(end, side="right"))
        curves = _GroupCurves(times[shown], estimate[group, :, shown], lower[group, :, shown], upper[group, :, shown])
        by_group.append(curves)
    return by_group
