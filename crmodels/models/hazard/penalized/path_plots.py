"""The coefficients and the cross-validated deviance, against the penalty."""

import numpy as np

from crmodels.aliases import Axes, Colors
from crmodels.models.hazard.penalized.path import Path
from crmodels.numerics.arrays import Floats
from crmodels.report.canvas import GREY, PALETTE, Canvas, choose_colors, no_math

MAX_NAMED = 8  # lines that get a colour of their own
MAX_LINES = 500


def plot_path(path: Path, names: list[str], alpha: float, b: Floats, ax: Axes | None, colors: Colors | None) -> Axes:
    """Draw the standardised coefficients. The largest in `b`, which are those at `alpha`, are named."""
    lines = path.standardize(path.params)
    greatest = np.abs(lines).max(axis=0)
    ranked = np.lexsort((-greatest, -np.abs(b)))
    ranked = ranked[greatest[ranked] > 0][:MAX_LINES]
    named, others = ranked[:MAX_NAMED], ranked[MAX_NAMED:]
    labels = [names[column] for column in named]
    canvas, palette = Canvas.of(ax), choose_colors(labels, colors)
    panel = canvas.axes[0]
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.plot(path.alphas, lines[:, others], color="0.75", linewidth=0.6)
    for column, label, color in zip(named, labels, palette, strict=True):
        panel.plot(path.alphas, lines[:, column], color=color, label=no_math(label))
    panel.axvline(alpha, color=GREY, linewidth=0.8, linestyle="--")
    _penalty_axis(panel, path)
    canvas.label("Penalty, alpha", "Coefficient for one standard deviation")
    canvas.legend([({"color": color}, label) for label, color in zip(labels, palette, strict=True)])
    return panel


def plot_deviance(path: Path, ax: Axes | None) -> Axes:
    """Draw the deviance with a standard error each way, and the two choices of penalty."""
    choices = {"Least deviance": (path.chosen("min"), "--"), "Within one standard error": (path.chosen("1se"), ":")}
    assert path.deviance is not None
    assert path.se is not None
    canvas = Canvas.of(ax)
    panel = canvas.axes[0]
    limits = path.deviance - path.se, path.deviance + path.se
    panel.fill_between(path.alphas, *limits, color=PALETTE[0], alpha=0.18, linewidth=0)
    panel.plot(path.alphas, path.deviance, color=PALETTE[0], label="Deviance")
    for alpha, style in choices.values():
        panel.axvline(alpha, color=GREY, linewidth=1, linestyle=style)

    # Overfitting may send the deviance so high as to flatten its minimum.
    bottom, start = np.nanmin(limits[0]), limits[1][np.isfinite(limits[1])][0]
    if np.nanmax(limits[1]) > (top := 2 * start - bottom):
        panel.set_ylim(bottom - (top - bottom) / 20, top)
    _penalty_axis(panel, path)
    canvas.label("Penalty, alpha", "Cross-validated deviance per event")
    canvas.legend([({"color": GREY, "linestyle": style}, name) for name, (_, style) in choices.items()])
    return panel


def _penalty_axis(panel: Axes, path: Path) -> None:
    """The penalty on a logarithmic scale, and along the top the number of coefficients that are not zero."""
    panel.set_xscale("log")
    marked = np.unique(np.linspace(0, path.alphas.size - 1, 7).round().astype(int))
    top = panel.secondary_xaxis("top")
    top.set_xticks(path.alphas[marked], [f"{count:,}" for count in np.count_nonzero(path.params[marked], axis=1)])
    top.minorticks_off()
    top.set_xlabel("Coefficients that are not zero")
