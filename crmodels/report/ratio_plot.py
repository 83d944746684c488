"""Ratios as curves over the values of a variable."""

from dataclasses import dataclass

import numpy as np

from crmodels.aliases import Axes, Colors, Label
from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import GREY, Canvas, choose_colors
from crmodels.report.forest import ratio_scale
from crmodels.report.traces import Trace

RUG_BINS = 200
RUG_HEIGHTS = 0.012, 0.07  # the least and the greatest, as shares of the panel


@dataclass(frozen=True)
class RatioPlot:
    """What is drawn.

    Attributes
    ----------
    traces : list of Trace
        The curves, in ascending order of the variable.
    keys : list
        What a dict of colours calls each.
    labels : list of str
        What is fixed along each; empty if nothing is.
    reference : float
        The value that the others are compared with.
    rug, counts : ndarray
        The values that occur, and how often.
    is_ratio : bool
        Whether the curves are ratios, and not differences.
    discrete : bool
        Whether to draw points with error bars, since nothing lies between the values.
    """

    traces: list[Trace]
    keys: list[Label]
    labels: list[str]
    reference: float
    rug: Floats
    counts: Floats
    is_ratio: bool
    discrete: bool

    def draw(self, name: str, quantity: str, cause: str, ax: Axes | None, colors: Colors | None) -> Axes:
        """Draw the `quantity` against the variable `name`, under the title `cause`."""
        canvas, palette = Canvas.of(ax), choose_colors(self.keys, colors)
        panel, no_effect = canvas.axes[0], float(self.is_ratio)
        panel.axhline(no_effect, color=GREY, linewidth=0.8, linestyle="--")
        for trace, label, color, shift in zip(self.traces, self.labels, palette, self._shifts(), strict=True):
            if self.discrete or trace.times.size == 1:
                trace.draw_points(panel, label, color, shift)
            else:
                trace.draw(panel, label, steps=False, color=color)
        panel.plot(self.reference, no_effect, "o", color="black", markerfacecolor="white", markersize=5.5, zorder=3)
        if self.is_ratio:
            ratio_scale(panel, "y")
        if self.discrete:
            panel.set_xticks(self.traces[0].times)
        else:
            self._draw_rug(panel)

        several = len(self.traces) > 1
        title = ", ".join(filter(None, [cause, "" if several else self.labels[0]]))
        canvas.label(f"{name} (reference: {self.reference:g})", quantity, [title] if title else [])
        if several:
            canvas.legend([({"color": color}, label) for label, color in zip(self.labels, palette, strict=True)])
        return panel

    def _shifts(self) -> Floats:
        """How far to move each curve's points sideways, so that their bars do not overlap."""
        values, n_curves = np.unique(self.traces[0].times), len(self.traces)
        gap = np.diff(values).min() if values.size > 1 else 0.0
        return (np.arange(n_curves) - (n_curves - 1) / 2) * 0.3 * gap / n_curves

    def _draw_rug(self, panel: Axes) -> None:
        """A mark for each narrow bin, which grows with its count: even marks would hide where rounded values lie."""
        ends = self.traces[0].times[0], self.traces[0].times[-1]
        counts, _ = np.histogram(self.rug, RUG_BINS, ends, weights=self.counts)
        sums, _ = np.histogram(self.rug, RUG_BINS, ends, weights=self.counts * self.rug)
        filled = counts > 0
        if filled.any():
            heights = np.interp(counts[filled], [0, counts.max()], RUG_HEIGHTS)
            along_the_axis = panel.get_xaxis_transform()
            panel.vlines(sums[filled] / counts[filled], 0, heights, transform=along_the_axis, color=GREY, linewidth=0.7)
