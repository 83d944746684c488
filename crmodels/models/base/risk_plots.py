"""What the plots of any model's predicted risks show."""

from collections.abc import Callable

import numpy as np

from crmodels.aliases import Colors, Label, Panels
from crmodels.formula.new_rows import NewRows
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.variable import Table
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Floats, Ints, dot, members
from crmodels.report.canvas import Canvas, choose_colors
from crmodels.report.captions import common_profile, row_captions
from crmodels.report.traces import draw_stack, stack_entries, thinned
from crmodels.report.wording import cause_name

MAX_AVERAGED = 5000  # subjects in a group whose predictions are averaged for a plot

# The incidences of some rows at some times, of the causes given.
Incidence = Callable[[Table, Floats, Label], Floats]


def plot_stacked(
    spec: Specification,
    incidence: Incidence,
    new: NewRows,
    times: Floats,
    steps: bool,
    percent: bool,
    ax: Panels,
    colors: Colors | None,
) -> Panels:
    """Each row's probabilities of the causes, stacked; as `steps`, or else as smooth curves."""
    times = np.unique(np.append(0.0, thinned(np.sort(times))))
    pooled = [equation.failcodes for equation in spec.equations]
    causes = [failcodes[0] if len(failcodes) == 1 else "+".join(map(str, failcodes)) for failcodes in pooled]
    palette = choose_colors(causes, colors)
    layers = np.array([new.spread(incidence(new.table, times, failcodes)) for failcodes in pooled])

    canvas = Canvas.of(ax, len(new), "each row of exog")
    for row, panel in enumerate(canvas.axes):
        draw_stack(panel, times, layers[:, row], palette, steps)
        panel.set_xlim(0, times[-1] or 1)
    canvas.label("Time", "Predicted probability", _titles(new))
    canvas.show_percent(percent)
    canvas.legend(stack_entries([cause_name(cause, spec.counts.causes) for cause in causes], palette))
    return canvas.result


def _titles(new: NewRows) -> list[Label]:
    covariates = new.covariates()
    return row_captions(new.index, covariates) if len(new) > 1 else [common_profile(covariates)]


def mean_incidence(
    spec: Specification, incidence: Incidence, observed: Sample, groups: Ints, times: Floats, causes: list[Label]
) -> Floats:
    """The weighted mean of the predictions in each of the `groups` of the `observed` rows, by time."""
    positions = spec.rows.positions_of(observed, "The model")
    is_last = last_rows(observed.subjects, observed.outcome)
    means = []
    for rows in members(groups):
        if is_last[rows].any():  # each subject counts once
            rows = rows[is_last[rows]]
        if rows.size > MAX_AVERAGED:
            rows = np.random.default_rng(0).choice(rows, MAX_AVERAGED, replace=False)
        risks = incidence(spec.rows.table.take(positions[rows]), times, causes)
        weights = observed.case_weights[rows]
        means.append(dot(weights, risks) / weights.sum())
    return np.array(means)
