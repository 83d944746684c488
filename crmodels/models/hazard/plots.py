"""What the plots of a hazard model's effects over time show."""

from functools import partial

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label, Panels
from crmodels.exceptions import InputError
from crmodels.formula.sample import Sample
from crmodels.models.base.specification import Specification
from crmodels.models.hazard.diagnostics import Diagnostics
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.smoothing import smooth
from crmodels.report.canvas import GREY, PALETTE, Canvas, choose_colors
from crmodels.report.captions import coefficient_names, effect_name
from crmodels.report.forest import ratio_scale
from crmodels.report.traces import MAX_POINTS, Trace, thinned
from crmodels.report.wording import owners_name


def plot_effect(
    spec: Specification,
    k: int,
    table: pd.DataFrame,
    name: str,
    ratio_name: str | None,
    ax: Axes | None,
    colors: Colors | None,
) -> Axes:
    """Draw the k-th equation's `effect_over_time`: its ratios under `ratio_name`, or with None its coefficients."""
    terms = list(dict.fromkeys(table.term))
    columns = ["ratio", "ratio_lower", "ratio_upper"] if ratio_name else ["estimate", "lower", "upper"]
    canvas, palette = Canvas.of(ax), choose_colors(terms, colors)
    panel = canvas.axes[0]
    panel.axhline(1 if ratio_name else 0, color=GREY, linewidth=0.8, linestyle="--")
    for term, color in zip(terms, palette, strict=True):
        curve = table[table.term == term].sort_values("time")
        times = curve.time.to_numpy()
        shown = times.searchsorted(thinned(times))
        estimate, *limits = curve[columns].to_numpy()[shown].T
        Trace(times[shown], estimate, limits).draw(panel, term, False, color=color)
    if ratio_name:
        ratio_scale(panel, "y")
    panel.set_xlim(left=0)
    plain = partial(effect_name, spec.designs[k])
    shown = terms[0] if len(terms) == 1 else name
    title = _with_causes(plain(shown), spec.equations[k].failcodes, spec)
    canvas.label("Time", ratio_name or "Coefficient", [title])
    if len(terms) > 1:
        canvas.legend([({"color": color}, plain(term)) for term, color in zip(terms, palette, strict=True)])
    return panel


def plot_schoenfeld(diagnostics: Diagnostics, chosen: list[int], z: float, df: int, xscale: str, ax: Panels) -> Panels:
    """Draw the scaled residuals of the `chosen` coefficients, each with its smoother and its fitted value."""
    sample, names = diagnostics.spec.rows, diagnostics.spec.names
    events, residuals = diagnostics.event_rows(), diagnostics.scaled_schoenfeld().to_numpy()
    if xscale == "log" and sample.outcome.time[events[0]] == 0:
        raise InputError("There is an event at time 0, so xscale cannot be 'log'.")
    canvas = Canvas.of(ax, len(chosen), "each coefficient; name= chooses one", share=False)
    for panel, column in zip(canvas.axes, chosen, strict=True):
        has_coefficient = ~np.isnan(residuals[:, column])
        rows, values = events[has_coefficient], residuals[has_coefficient, column]
        shown = np.linspace(0, rows.size - 1, min(rows.size, MAX_POINTS)).astype(np.intp)
        times = sample.outcome.time[rows[shown]]
        panel.plot(times, values[shown], ".", color="0.4", markersize=4.5, alpha=0.5, markeredgewidth=0)
        panel.axhline(diagnostics.estimates.params[column], color=PALETTE[1], linewidth=1, linestyle="--")
        _smoother(sample, rows, values, z, df, xscale).draw(panel, names[column], False, color=PALETTE[0])
        panel.set_xscale(xscale)
        panel.xaxis.set_major_formatter("{x:g}")
    titles = _coefficient_titles(diagnostics.spec)
    canvas.label("Time", "Scaled Schoenfeld residual", [titles[column] for column in chosen])
    return canvas.result


def _coefficient_titles(spec: Specification) -> dict[int, str]:
    titles = {}
    for equation in spec.equations:
        plain = coefficient_names(equation.design)
        for name, column in zip(equation.design.names, equation.columns.tolist(), strict=True):
            titles[column] = _with_causes(plain[name], spec.owners(column), spec)
    return titles


def _with_causes(title: str, owners: list[Label], spec: Specification) -> str:
    """In a model of several causes, a title says whose coefficient it is."""
    return f"{title}\n{owners_name(owners, spec.counts.causes)}" if len(spec.equations) > 1 else title


def _smoother(sample: Sample, rows: Ints, residuals: Floats, z: float, df: int, xscale: str) -> Trace:
    """A spline through the residuals of some event `rows`, in time or its logarithm, with a robust band."""
    times, units = sample.outcome.time[rows], sample.units()
    if xscale == "log":
        grid = np.geomspace(times[0], times[-1], 200)
        x, at = np.log(times), np.log(grid)
    else:
        grid = np.linspace(times[0], times[-1], 200)
        x, at = times, grid
    unit = rows if units.index is None else units.index[rows]
    curve, se = smooth(x, residuals, units.weights[rows], unit, units.copies, df, at)
    return Trace(grid, curve, [curve - z * se, curve + z * se])
