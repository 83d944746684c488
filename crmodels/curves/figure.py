"""What the plots of a `cuminc` fit show."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from crmodels.aliases import Axes, Colors, ColorType, Panels, Times
from crmodels.curves import group_tests
from crmodels.curves.cohort import Cohort
from crmodels.curves.curve_layout import Layout
from crmodels.curves.curve_tables import cumulative_events
from crmodels.curves.overlay import HazardRegression
from crmodels.exceptions import InputError, SmallSampleWarning, quiet
from crmodels.followup.counts import distinct
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import read_ticks
from crmodels.report.canvas import GREY, STYLES, Canvas, choose_colors
from crmodels.report.captions import group_names, group_title, panel_titles
from crmodels.report.summary import stated_pvalue
from crmodels.report.traces import MAX_BANDS, CountRows, Trace, draw_counts, draw_stack, stack_entries, thinned
from crmodels.report.wording import QUANTITY_NAMES, cause_name

if TYPE_CHECKING:
    from crmodels.curves.results import CumIncResults

MAX_MARKS = 300  # censoring times in a group, beyond which their marks would merge
MAX_TABLE_ROWS = 12
TEST_NAMES = {"cif": "Gray's", "cumhaz": "Log-rank", "survival": "Log-rank", "conditional": "Pepe-Mori"}


@dataclass(frozen=True)
class CurvePlot:
    """A fit, and the options of `CumIncResults.plot`."""

    fit: "CumIncResults"
    which: str
    model: HazardRegression | None
    ticks: Times | None
    bands: bool | None
    alpha: float
    marks: bool | None
    risk_table: bool | None
    events: bool
    conf_type: str | None
    percent: bool
    test: bool | None
    colors: Colors | None

    def curves(self, ax: Panels, panels: bool) -> Panels:
        """Colour for the group and dashes for the cause; or a panel for each cause."""
        fit = self.fit
        layout = self._layout(panels or np.ndim(ax) > 0)
        tests = self._tests()
        canvas = Canvas.of(ax, layout.n_panels, "each cause; failcode= chooses one")
        colors = choose_colors(fit.causes if layout.causes_have_colors else fit.groups, self.colors)
        self._draw_curves(canvas, layout, colors)

        canvas.label("Time", QUANTITY_NAMES[self.which], self._titles(layout, tests))
        if self.which == "cloglog":
            _use_log_time(canvas)
        else:
            self._set_limits(canvas)
            self._write_counts(canvas, [self._counts_of_curves(layout, k, colors) for k in range(layout.n_panels)])
        canvas.legend(layout.legend(colors, tests), group_title(fit.cohort.groups) if layout.grouped else "")
        return canvas.result

    def stacked(self, ax: Panels) -> Panels:
        """A panel for each group."""
        fit = self.fit
        n_groups = len(fit.groups)
        canvas = Canvas.of(ax, n_groups, "each group; cuminc's subset= chooses some")
        colors = choose_colors(fit.causes, self.colors)
        for panel, traces in zip(canvas.axes, self._traces("cif", bands=False), strict=True):
            layers = np.array([trace.estimate for trace in traces])
            draw_stack(panel, traces[0].times, layers, colors)

        canvas.label("Time", "Probability", panel_titles(fit.cohort.groups))
        self._set_limits(canvas)
        at_risk = [self._at_risk_rows([("", GREY, numbers)]) for numbers in self._at_risk]
        self._write_counts(canvas, [at_risk[k] + self._events_by_cause(k, colors) for k in range(n_groups)])
        canvas.legend(stack_entries(self._cause_names, colors))
        return canvas.result

    # The times

    @cached_property
    def _ends(self) -> list[float]:
        """Each group's last time."""
        cohort = self.fit.cohort
        return [cohort.sample.outcome.grid[rows.exit[-1]] for rows in cohort.by_group]

    @cached_property
    def _tick_times(self) -> Floats:
        """Where the numbers at risk are given."""
        return read_ticks(self.ticks, max(self._ends))[0]

    @cached_property
    def _stop(self) -> float:
        """Where the plot ends."""
        return read_ticks(self.ticks, max(self._ends))[1]

    @cached_property
    def _times(self) -> Floats:
        """Where the curves are computed."""
        grid = self.fit.cohort.sample.outcome.grid
        before_stop = grid[: grid.searchsorted(self._stop)]
        times = np.unique([0.0, *thinned(before_stop), *self._ends, self._stop])
        return times[times <= self._stop]

    # What is shown

    @cached_property
    def _cause_names(self) -> list[str]:
        return [cause_name(cause, self.fit.cohort.sample.outcome.causes) for cause in self.fit.causes]

    def _layout(self, panels: bool) -> Layout:
        """The layout, given whether the user asks for a panel for each cause."""
        groups = group_names(self.fit.cohort.groups)
        causes = [""] if self.which == "survival" else self._cause_names
        pair = []
        if self.model is not None:
            pair = ["Observed", "Predicted"]
        elif self.which == "one_minus_km":
            pair = ["Incidence", "1 − Kaplan-Meier"]
        if pair and len(groups) > 1:  # the pair takes the dashes, and the groups the colours
            panels = True
        return Layout(groups, causes, pair, n_panels=len(causes) if panels else 1)

    def _titles(self, layout: Layout, tests: list[str]) -> list[str]:
        """A panel is named after its cause, if it shows one of several."""
        if layout.n_panels > 1:
            return layout.captions(tests)
        if len(layout.causes) == 1 and len(self.fit.cohort.sample.outcome.causes) > 1:
            return layout.causes
        return []

    def _traces(self, which: str, bands: bool) -> list[list[Trace]]:
        """By group and cause. Each ends with its group's follow-up, and starts from before any event at time 0."""
        curve_table = getattr(self.fit, "incidence" if which in ("cif", "cloglog") else which)
        scale = {} if self.conf_type is None else {"conf_type": self.conf_type}
        with quiet(SmallSampleWarning):  # every curve starts with few events
            table = curve_table(self._times, self.alpha, **scale)
        columns = table[["estimate", "lower", "upper"]].to_numpy()
        values = columns.reshape(len(self._ends), -1, self._times.size, 3)  # by group, cause, time and column

        times = np.append(0.0, self._times)
        values = np.insert(values, 0, 1.0 if which == "survival" else 0.0, axis=2)
        if which == "cloglog":
            values = _cloglog(values)

        traces = []
        for end, by_cause in zip(self._ends, values, strict=True):
            followed = times <= end
            of_group = []
            for curve in by_cause:
                estimate, lower, upper = curve[followed].T
                of_group.append(Trace(times[followed], estimate, [lower, upper] if bands else []))
            traces.append(of_group)
        return traces

    def _overlaid_traces(self) -> list[list[Trace]]:
        """What is laid over the incidences, if anything, by group and cause."""
        if self.model is not None:
            return self._predicted_traces(self.model)
        if self.which == "one_minus_km":
            return self._traces("one_minus_km", bands=False)
        return []

    def _predicted_traces(self, model: HazardRegression) -> list[list[Trace]]:
        """The model's mean incidence, by group and cause."""
        cohort = self.fit.cohort
        times = np.linspace(0, self._stop, 101)
        failcodes = [[cause] for cause in self.fit.causes] if cohort.failcodes is None else [cohort.failcodes]
        means = [model._mean_incidence(cohort.sample, cohort.group_codes, times, causes) for causes in failcodes]
        traces = []
        for group, end in enumerate(self._ends):
            followed = times <= end
            traces.append([Trace(times[followed], mean[group, followed]) for mean in means])
        return traces

    def _tests(self) -> list[str]:
        """Each cause's p-value. Unless it was asked for, a test that the design does not allow is left out."""
        if self.test and self.which not in TEST_NAMES:
            raise InputError(f"No test goes with which={self.which!r}.")
        wanted = self.model is None if self.test is None else self.test
        if not wanted or self.which not in TEST_NAMES:
            return []
        try:
            table = group_tests.report(_test_of(self.which, self.fit.cohort))
        except InputError:
            if self.test:
                raise
            return []
        name = TEST_NAMES[self.which]
        stratified = ", stratified" if self.fit.cohort.strata.variables else ""
        return ["" if np.isnan(p) else f"{name} {stated_pvalue(p)}{stratified}" for p in table.pvalue]

    def _marked_times(self, layout: Layout) -> list[Floats]:
        """Each group's times of censoring; or nothing, if they are not to be marked."""
        by_default = layout.curves_per_panel <= MAX_BANDS and self.which != "cloglog" and self.model is None
        wanted = by_default if self.marks is None else self.marks
        if not wanted:
            return []
        cohort = self.fit.cohort
        by_group = [distinct(rows.exit.compress(rows.ends & (rows.status == 0))) for rows in cohort.by_group]
        if self.marks is None and max(map(len, by_group)) > MAX_MARKS:
            return []
        marked = [thinned(cohort.sample.outcome.grid[places]) for places in by_group]
        return [times[times <= self._stop] for times in marked]

    # Drawing

    def _draw_curves(self, canvas: Canvas, layout: Layout, colors: list[ColorType]) -> None:
        bands = self.bands
        if bands is None:
            bands = self.which != "cloglog" and layout.curves_per_panel <= MAX_BANDS
        traces = self._traces("cif" if self.which == "one_minus_km" else self.which, bands)
        overlaid = self._overlaid_traces()
        marked_times = self._marked_times(layout)

        for group, cause in itertools.product(range(len(layout.groups)), range(len(layout.causes))):
            ax = canvas.axes[layout.panel(cause)]
            label = layout.label(group, cause)
            style = layout.style(group, cause, colors)
            traces[group][cause].draw(ax, label, steps=self.which != "time_lost", **style)
            if marked_times:
                _draw_marks(ax, traces[group][cause], marked_times[group], style["color"])
            if overlaid:
                hidden_label = f"_{label}"  # matplotlib's legends leave it out
                overlaid[group][cause].draw(
                    ax, hidden_label, steps=self.model is None, color=style["color"], linestyle=STYLES[1]
                )

    def _set_limits(self, canvas: Canvas) -> None:
        """Set the ticks and the limits of both axes."""
        margin = 1 if self.which == "stacked" else 1.02
        ceiling = np.inf if self.which in ("cumhaz", "time_lost") else 1.01
        for ax in canvas.axes:
            ax.set_xticks(self._tick_times)
            ax.set_xlim(0, (self._stop or 1) * margin)
            _, top = ax.get_ylim()
            ax.set_ylim(0, min(top, ceiling))
        canvas.show_percent(self.percent)

    def _write_counts(self, canvas: Canvas, blocks_by_panel: list[list[CountRows]]) -> None:
        """Write below each panel its numbers at risk and of events."""
        weighted = self.fit.cohort.sample.counts.weighted
        height = 0.0
        for ax, blocks in zip(canvas.axes, blocks_by_panel, strict=True):
            if blocks:
                height = max(height, draw_counts(canvas, ax, self._tick_times, blocks, weighted))
        canvas.add_below(height)

    # The numbers below

    def _counts_of_curves(self, layout: Layout, panel: int, colors: list[ColorType]) -> list[CountRows]:
        """Rows for the groups, with a block of events for each cause in the panel; with one group, for the causes."""
        names = layout.groups if layout.grouped else [""]
        group_colors = colors if layout.grouped else [GREY]
        blocks = self._at_risk_rows(list(zip(names, group_colors, self._at_risk, strict=True)))
        if layout.causes_have_colors:
            return blocks + self._events_by_cause(0, colors)
        if self.events:
            for cause in range(len(layout.causes)):
                if layout.panel(cause) == panel:
                    heading = self._events_heading + f": {layout.causes[cause]}" * layout.causes_have_dashes
                    blocks.append(
                        CountRows(heading, list(zip(names, group_colors, self._events[:, cause], strict=True)))
                    )
        return blocks

    def _at_risk_rows(self, rows: list[tuple[str, ColorType, Floats]]) -> list[CountRows]:
        """The block of numbers at risk, if it is wanted."""
        wanted = len(rows) <= MAX_TABLE_ROWS if self.risk_table is None else self.risk_table
        heading = "Weight at risk" if self.fit.cohort.sample.counts.weighted else "Number at risk"
        return [CountRows(heading, rows)] if wanted else []

    def _events_by_cause(self, group: int, colors: list[ColorType]) -> list[CountRows]:
        """The block of a group's events with a row for each cause, if it is wanted."""
        if not self.events:
            return []
        names = self._cause_names if len(self._cause_names) > 1 else [""]
        return [CountRows(self._events_heading, list(zip(names, colors, self._events[group], strict=True)))]

    @property
    def _events_heading(self) -> str:
        return "Cumulative weight of events" if self.fit.cohort.sample.counts.weighted else "Cumulative events"

    @cached_property
    def _at_risk(self) -> Floats:
        """By group and tick."""
        return self.fit.risk_table(self._tick_times).n_risk.to_numpy().reshape(len(self._ends), -1)

    @cached_property
    def _events(self) -> Floats:
        """By group, cause and tick. The survival curve counts every cause as one."""
        cohort = self.fit.cohort
        if self.which == "survival":
            cohort = cohort.reporting(cohort.sample.outcome.causes)
        return cumulative_events(cohort, self._tick_times)


def _test_of(which: str, cohort: Cohort) -> group_tests.Tests:
    """The test that goes with one of the curves in TEST_NAMES."""
    if which == "cif":
        return group_tests.gray(cohort, 0)
    if which == "conditional":
        return group_tests.pepe_mori(cohort, "conditional", None)
    if which == "survival":
        cohort = cohort.reporting(cohort.sample.outcome.causes)
    return group_tests.logrank(cohort, 0)


def _cloglog(incidence: Floats) -> Floats:
    """log(−log(1 − F)); NaN where that is infinite."""
    inside = np.where((incidence > 0) & (incidence < 1), incidence, np.nan)
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-inside))


def _use_log_time(canvas: Canvas) -> None:
    for ax in canvas.axes:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")


def _draw_marks(ax: Axes, trace: Trace, times: Floats, color: ColorType) -> None:
    heights = trace.estimate[trace.times.searchsorted(times, side="right") - 1]
    ax.plot(times, heights, "|", color=color, markersize=5, markeredgewidth=0.6)
