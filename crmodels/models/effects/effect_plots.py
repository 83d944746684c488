"""The plots of a treatment's effect: its contrasts over time, the overlap of the arms, and their balance."""

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label, Panels
from crmodels.exceptions import InputError
from crmodels.formula.outline import level_name
from crmodels.models.effects.balance import BALANCED, Weighting
from crmodels.report.canvas import GREY, LITERAL, PALETTE, Canvas, Style, choose_colors, wrapped
from crmodels.report.forest import ratio_scale
from crmodels.report.traces import Trace, draw_estimates

N_BINS = 40
MAX_ROWS = 40  # of a plot of balance


def plot_contrast(table: pd.DataFrame, name: str, is_ratio: bool, ax: Axes | None, colors: Colors | None) -> Axes:
    """Draw each arm's contrast with the reference, with its pointwise band; any simultaneous band is dotted."""
    levels, reference = list(dict.fromkeys(table.level)), table.reference.iloc[0]
    traces = []
    for level in levels:
        own = table[table.level == level].drop_duplicates("time").sort_values("time")
        limits = [own[side].to_numpy() for side in ("lower", "upper")]
        joint = [own[side].to_numpy() for side in ("band_lower", "band_upper") if side in own]
        traces.append(Trace(own.time.to_numpy(), own.estimate.to_numpy(), limits, joint))
    labels = [f"{level_name(level)} vs {level_name(reference)}" for level in levels]
    canvas = Canvas.of(ax)
    panel = canvas.axes[0]
    panel.axhline(int(is_ratio), color=GREY, linewidth=0.8, linestyle="--")
    draw_estimates(canvas, traces, labels, choose_colors(levels, colors), curves=False)
    if is_ratio:
        ratio_scale(panel, "y")
    canvas.label("Time", name, labels if len(labels) == 1 else [])
    return panel


def plot_overlap(
    weighting: Weighting, treatment: str, levels: list[Label], trim: float | None, ax: Panels, colors: Colors | None
) -> Panels:
    """Draw the scores' histogram in each arm: those of the second of two arms, or else a panel for each arm's."""
    shown = [1] if len(levels) == 2 else list(range(len(levels)))
    canvas, palette = Canvas.of(ax, len(shown), "each arm's scores"), choose_colors(levels, colors)
    edges = np.linspace(0, 1, N_BINS + 1)
    for panel, column in zip(canvas.axes, shown, strict=True):
        for arm, color in enumerate(palette):
            rows = weighting.arms == arm
            counts, _ = np.histogram(weighting.scores[rows, column], edges, weights=weighting.case_weights[rows])
            panel.stairs(counts / counts.sum(), edges, fill=True, color=color, alpha=0.2)
            panel.stairs(counts / counts.sum(), edges, color=color, linewidth=1.2)
        for limit in [] if trim is None else [trim, 1 - trim][: 1 + (len(levels) == 2)]:
            panel.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
        panel.set_xlim(0, 1)
    canvas.label(
        "Propensity score", "Share of the arm", [f"Chance of {treatment} = {level_name(levels[k])}" for k in shown]
    )
    canvas.legend(
        [({"color": color}, level_name(level)) for level, color in zip(levels, palette, strict=True)], treatment
    )
    return canvas.result


def plot_balance(table: pd.DataFrame, ax: Axes | None, colors: Colors | None) -> Axes:
    """Draw each confounder's largest standardised difference, before and after weighting, with the worst on top."""
    if table.empty:
        raise InputError("There is no confounder to draw.")
    sizes = table[["smd", "weighted_smd"]].abs().groupby(table.variable, sort=False).max()
    sizes = sizes.loc[sizes.max(axis=1).sort_values(kind="stable").index[-MAX_ROWS:]]
    labels = ["Before weighting", "After weighting"]
    palette = choose_colors(labels, [GREY, PALETTE[0]] if colors is None else colors)
    canvas = Canvas.of(ax, size=(5.4, 1.3 + 0.25 * len(sizes)))
    panel, positions = canvas.axes[0], np.arange(len(sizes))
    panel.axvline(BALANCED, color=GREY, linewidth=0.8, linestyle="--")
    styles: list[Style] = [
        {"color": color, "marker": "o", "linestyle": "", "fillstyle": fill}
        for color, fill in zip(palette, ("none", "full"), strict=True)
    ]
    for (_, values), label, style in zip(sizes.items(), labels, styles, strict=True):
        panel.plot(values.to_numpy(), positions, label=label, clip_on=False, **style)
    panel.set_yticks(positions, [wrapped(name, 30) for name in sizes.index], **LITERAL)
    panel.set(xlim=(0, None), ylim=(-0.6, len(sizes) - 0.4))
    canvas.label("Absolute standardised difference", "")
    canvas.legend(list(zip(styles, labels, strict=True)))
    return panel
