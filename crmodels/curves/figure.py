"""What the plots of a `cuminc` fit show."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crmodels.curves import group_tests
from crmodels.exceptions import InputError, SmallSampleWarning, quiet
from crmodels.followup.counts import distinct
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import read_ticks
from crmodels.report.canvas import GREY, STYLES, Canvas, Entry, choose_colors
from crmodels.report.summary import stated_pvalue
from crmodels.report.traces import MAX_BANDS, Trace, draw_at_risk, draw_stack, stack_entries, thinned
from crmodels.report.wording import QUANTITY_NAMES, cause_name

MAX_MARKS = 300  # censoring times in a group, beyond which their marks would merge
MAX_TABLE_ROWS = 12
TESTS = {
    "cif": ("Gray's", lambda cohort: group_tests.gray(cohort, 0)),
    "cumhaz": ("Log-rank", lambda cohort: group_tests.logrank(cohort, 0)),
    "survival": ("Log-rank", lambda cohort: group_tests.logrank(cohort.reporting(cohort.sample.outcome.causes), 0)),
    "conditional": ("Pepe-Mori", lambda cohort: group_tests.pepe_mori(cohort, "conditional", None)),
}


@dataclass(frozen=True)
class CurvePlot:
    """A fit, and the options of `CumIncResults.plot`."""

    fit: Any
    which: str
    model: Any
    ticks: Any
    bands: bool | None
    alpha: float
    marks: bool | None
    risk_table: bool | None
    test: bool | None
    colors: Any

    @cached_property
    def ends(self) -> list[float]:
        """Each group's last time."""
        cohort = self.fit.cohort
        return [cohort.sample.outcome.grid[rows.exit[-1]] for rows in cohort.by_group]

    @cached_property
    def tick_times(self) -> Floats:
        """Where the numbers at risk are given."""
        return read_ticks(self.ticks, max(self.ends))[0]

    @cached_property
    def stop(self) -> float:
        """Where the plot ends."""
        return read_ticks(self.ticks, max(self.ends))[1]

    @cached_property
    def times(self) -> Floats:
        """Where the curves are computed."""
        grid = self.fit.cohort.sample.outcome.grid
        times = np.unique([0.0, *thinned(grid[: grid.searchsorted(self.stop)]), *self.ends, self.stop])
        return times[times <= self.stop]

    def traces(self, which: str, bands: bool) -> list[list[Trace]]:
        """By group and cause. Each ends with its group's follow-up, and starts from before any event at time 0."""
        method = getattr(self.fit, "incidence" if which in ("cif", "cloglog") else which)
        with quiet(SmallSampleWarning):  # every curve starts with few events
            table: pd.DataFrame = method(self.times, self.alpha)
        values = table[["estimate", "lower", "upper"]].to_numpy().reshape(len(self.ends), -1, self.times.size, 3)
        times, traces = np.append(0.0, self.times), []
        for end, curves in zip(self.ends, values, strict=True):
            curves = np.insert(curves, 0, float(which == "survival"), axis=1)[:, times <= end]
            if which == "cloglog":
                with np.errstate(divide="ignore"):
                    curves = np.log(-np.log1p(-np.where((curves > 0) & (curves < 1), curves, np.nan)))
            traces.append([Trace(times[times <= end], y, limits * bands) for y, *limits in curves.transpose(0, 2, 1)])
        return traces

    def curves(self, ax: Any, panels: bool) -> Any:
        """Colour for the group and dashes for the cause; or a panel for each cause."""
        fit, which = self.fit, self.which
        names = [""] if which == "survival" else list(map(cause_name, fit.causes))
        grouped, paired = len(fit.groups) > 1, which == "one_minus_km" or self.model is not None
        # A pair of curves takes the dashes, so the causes need the colours or else panels.
        panels = panels or (paired and grouped) or np.ndim(ax) > 0
        n_panels, tests = len(names) if panels else 1, self._tests()
        canvas = Canvas.of(ax, n_panels, "each cause; failcode= chooses one")
        by_cause = not grouped and n_panels < len(names)
        colors = choose_colors(fit.causes if by_cause else fit.groups, self.colors)
        n_curves = len(fit.groups) * len(names) // n_panels
        bands = (which != "cloglog" and n_curves <= MAX_BANDS) if self.bands is None else self.bands
        traces, others = self.traces("cif" if which == "one_minus_km" else which, bands), self._second_curves()
        dashed = grouped and n_panels < len(names)
        for g, group in enumerate(fit.groups):
            for k, name in enumerate(names):
                own, color = canvas.axes[k % n_panels], colors[k if by_cause else g]
                label = ", ".join([str(group)] * grouped + [name] * bool(name)) or str(group)
                traces[g][k].draw(own, label, color=color, linestyle=STYLES[k % len(STYLES) * dashed])
                if self.marks or n_curves <= MAX_BANDS:
                    self._mark_censorings(own, g, traces[g][k], color)
                if others:
                    others[g][k].draw(own, f"_{label}", self.model is None, color=color, linestyle=STYLES[1])

        entries: list[Entry] = [({"color": c}, str(g)) for g, c in zip(fit.groups, colors, strict=False) if grouped]
        described = ["\n".join(filter(None, pair)) for pair in zip(names, tests or [""] * len(names), strict=True)]
        entries += [(None, "")] * bool(grouped and (dashed or paired or (tests and n_panels == 1)))
        if by_cause:
            entries += [({"color": color}, name) for name, color in zip(names, colors, strict=True)]
        elif dashed:
            entries += [
                ({"color": GREY, "linestyle": STYLES[k % len(STYLES)]}, text) for k, text in enumerate(described)
            ]
        elif n_panels == 1 and tests:
            entries.append((None, tests[0]))
        if paired:
            entries += [(None, "")] * by_cause
            pair = ("Observed", "Predicted") if self.model is not None else ("Incidence", "1 − Kaplan-Meier")
            entries += [({"color": GREY, "linestyle": style}, text) for style, text in zip(STYLES, pair, strict=False)]
        titles = described if n_panels > 1 else names * (len(names) == 1 and len(fit.cohort.sample.outcome.causes) > 1)
        canvas.label("Time", QUANTITY_NAMES[which], titles)
        groups = list(range(len(fit.groups)))
        self._finish(canvas, [groups] * n_panels, colors if grouped else [GREY])
        canvas.legend(entries, fit.cohort.groups.name * grouped)
        return canvas.result

    def stacked(self, ax: Any) -> Any:
        """A panel for each group."""
        fit = self.fit
        canvas = Canvas.of(ax, len(fit.groups), "each group; cuminc's subset= chooses some")
        colors, grouped = choose_colors(fit.causes, self.colors), bool(fit.cohort.groups.variables)
        for own, traces in zip(canvas.axes, self.traces("cif", False), strict=True):
            draw_stack(own, traces[0].times, np.array([trace.estimate for trace in traces]), colors)
        canvas.label("Time", "Probability", fit.groups * grouped)
        self._finish(canvas, [[g] for g in range(len(fit.groups))], [GREY] * len(fit.groups))
        canvas.legend(stack_entries(list(map(cause_name, fit.causes)), colors))
        return canvas.result

    def _second_curves(self) -> list[list[Trace]]:
        """What is laid over the incidences."""
        if self.model is None:
            return self.traces(self.which, False) if self.which == "one_minus_km" else []
        cohort, times = self.fit.cohort, np.linspace(0, self.stop, 101)
        causes = [[cause] for cause in self.fit.causes] if cohort.failcodes is None else [cohort.failcodes]
        means = [self.model._mean_incidence(cohort.sample, cohort.group_codes, times, own) for own in causes]
        return [
            [Trace(times[times <= end], mean[g, times <= end]) for mean in means] for g, end in enumerate(self.ends)
        ]

    def _tests(self) -> list[str]:
        """Each cause's p-value. Unless it was asked for, a test that the design does not allow is left out."""
        if self.test and self.which not in TESTS:
            raise InputError(f"No test goes with which={self.which!r}.")
        if self.which not in TESTS or not (self.test or (self.test is None and self.model is None)):
            return []
        name, test = TESTS[self.which]
        try:
            table = group_tests.report(test(self.fit.cohort))
        except InputError:
            if self.test:
                raise
            return []
        stratified = ", stratified" * bool(self.fit.cohort.strata.variables)
        return ["" if np.isnan(p) else f"{name} {stated_pvalue(p)}{stratified}" for p in table.pvalue]

    @cached_property
    def _censorings(self) -> list[Floats]:
        cohort = self.fit.cohort
        places = [distinct(rows.exit.compress(rows.ends & (rows.status == 0))) for rows in cohort.by_group]
        few = max(map(len, places)) <= MAX_MARKS and self.which != "cloglog" and self.model is None
        return [
            thinned(cohort.sample.outcome.grid[own]) for own in places if self.marks or (self.marks is None and few)
        ]

    def _mark_censorings(self, ax: Any, group: int, trace: Trace, color: Any) -> None:
        if self._censorings:
            times = self._censorings[group][self._censorings[group] <= self.stop]
            heights = trace.estimate[trace.times.searchsorted(times, side="right") - 1]
            ax.plot(times, heights, "|", color=color, markersize=5, markeredgewidth=0.6)

    def _finish(self, canvas: Canvas, groups: list[list[int]], colors: list[Any]) -> None:
        """Set the limits and ticks, and write the numbers at risk of each panel's `groups`."""
        fit, heights = self.fit, [0.0]
        at_risk = fit.risk_table(self.tick_times).n_risk.to_numpy().reshape(len(fit.groups), -1)
        for ax, own in zip(canvas.axes, groups, strict=True):
            if self.which == "cloglog":  # proportional subdistribution hazards make the curves parallel
                ax.set_xscale("log")
                ax.xaxis.set_major_formatter("{x:g}")
                continue
            ax.set_xticks(self.tick_times)
            ax.set_xlim(0, (self.stop or 1) * (1 if self.which == "stacked" else 1.02))
            if self.risk_table or (self.risk_table is None and len(own) <= MAX_TABLE_ROWS):
                rows = [(str(fit.groups[g]) * (len(own) > 1), colors[g], at_risk[g]) for g in own]
                heights.append(draw_at_risk(canvas, ax, self.tick_times, rows, fit.cohort.sample.counts.weighted))
        for ax in canvas.axes if self.which != "cloglog" else ():
            ax.set_ylim(0, min(ax.get_ylim()[1], np.inf if self.which in ("cumhaz", "time_lost") else 1.01))
        canvas.add_below(max(heights))
