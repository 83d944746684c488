"""Fitted multi-state curves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.followup.outcome import beyond
from crmodels.models.multistate.moves import Moves
from crmodels.numerics.arrays import Floats, Ints, check_size, total_by
from crmodels.prediction.results import limits
from crmodels.report.arguments import critical_value, read_ticks, read_times, round_times
from crmodels.report.canvas import GREY, Canvas, choose_colors
from crmodels.report.long_tables import long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Facts, Grid, Summary, number
from crmodels.report.traces import Trace, draw_at_risk, draw_stack, stack_entries, thinned


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class MultiStateResults(StoredResults):
    """Curves by group and state, from `multistate`. Standard errors are of Greenwood's type, for a Markov process.

    Attributes
    ----------
    states, groups : list
        The labels, in the order of the tables.
    """

    cohort: Cohort
    states: list[Any]
    origin: Ints
    target: Ints
    _unlisted = ("cohort", "origin", "target")

    @property
    def groups(self) -> list[Any]:
        """The groups' labels."""
        return self.cohort.groups.labels

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.cohort.sample.counts.nobs

    @property
    def transitions(self) -> pd.DataFrame:
        """The number of moves from each state (rows) to each (columns); and of stays that follow-up cut short."""
        size, rows = len(self.states), self.cohort.follow_up
        origin, target = self.origin[rows.rows], self.target[rows.rows]
        counted = rows.weights * ((target >= 0) | rows.ends)
        table = total_by(origin * (size + 1) + target % (size + 1), counted, size * (size + 1)).astype(int)
        columns = pd.Index([*self.states, "(censored)"], name="to")
        return pd.DataFrame(table.reshape(size, -1), pd.Index(self.states, name="from"), columns)

    def occupation(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The probability of being in each state at time t.

        Parameters
        ----------
        times : float or array_like, optional
            By default, each group's times of moves and censorings.
        alpha, conf_type, extend
            As for incidences.

        Returns
        -------
        DataFrame
            The columns `group`, `state`, `time`, `estimate`, `se`, `lower`, `upper` and `n_risk`, the number in the
            state just before the time.
        """
        return self._table("cif", None, times, alpha, conf_type, extend)

    def time_in_state(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "plain", *, extend: bool = False
    ) -> pd.DataFrame:
        """The mean time spent in each state from 0 to t. See `occupation`; `conf_type` is "plain" or "log"."""
        return self._table("time_lost", None, times, alpha, conf_type, extend)

    def transition_probabilities(
        self, since: float, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """P(s, t): the probability of each state at t, given the state at s. It assumes a Markov process.

        Parameters
        ----------
        since : float
            s. A move at exactly s has already happened.
        times, alpha, conf_type, extend
            As in `occupation`. No time may be before `since`.

        Returns
        -------
        DataFrame
            As from `occupation`, with the column `origin` for each state in which anyone is followed. It is NaN once no
            one of the group is followed in that state any more, unless all have left it.
        """
        if np.ndim(since):
            raise InputError(f"since must be a single time, not {since!r}.")
        return self._table("cif", read_times(since)[0], times, alpha, conf_type, extend)

    def plot(
        self, which: str = "stacked", *, times: Any = None, alpha: float = 0.05, ax: Any = None, colors: Any = None
    ) -> Any:
        """Draw the probabilities of the states, with a panel for each group and the numbers followed.

        Parameters
        ----------
        which : {"stacked", "occupation"}
            Stacked to fill 1, with the first state on top; or as curves with bands.
        times : array_like, optional
            The ticks, at which the numbers followed are given. The plot ends at the last.
        alpha : float
            One minus the confidence level.
        ax : Axes or list of Axes, optional
            Where to draw, one for each group; by default, a new figure.
        colors : list or dict, optional
            One for each state; when stacked, but for the first.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several groups
        """
        check_choice("which", which, ["stacked", "occupation"])
        outcome, stacked, names = self.cohort.sample.outcome, which == "stacked", list(map(str, self.states))
        colors, (ticks, stop) = choose_colors(self.states[stacked:], colors), read_ticks(times, outcome.grid[-1])
        ends = [min(stop, outcome.grid[rows.exit[-1]]) for rows in self.cohort.by_group]
        times = np.unique([0.0, *thinned(outcome.grid[outcome.grid <= stop]), *ends])
        table = self.occupation(times, alpha)[["estimate", "lower", "upper"]].to_numpy().T
        canvas, height = Canvas.of(ax, len(ends), "each group"), 0.0
        curves = table.reshape(3, len(ends), len(names), -1).transpose(1, 2, 0, 3)
        for ax, own, end, rows in zip(canvas.axes, curves, ends, self.cohort.by_group, strict=True):
            shown, own = times[times <= end], own[..., times <= end]
            if stacked:
                draw_stack(ax, shown, own[1:, 0], colors)
            else:
                for name, color, (estimate, *band) in zip(names, colors, own, strict=True):
                    Trace(shown, estimate, band).draw(ax, name, color=color)
            ax.set(xticks=ticks, xlim=(0, stop or 1), ylim=(0, 1))
            height = draw_at_risk(canvas, ax, ticks, [("", GREY, rows.at_risk(outcome.ahead(ticks)))])
        canvas.label("Time", "Probability", self.groups * bool(self.cohort.groups.variables))
        canvas.add_below(height)
        lines = [({"color": color}, name) for name, color in zip(names, colors, strict=False)]
        canvas.legend(stack_entries(names[1:], colors, names[0]) if stacked else lines)
        return canvas.result

    def summary(self, times: Any = None, alpha: float = 0.05) -> Summary:
        """The counts, the transitions, and the probabilities of the states at a few times.

        Parameters
        ----------
        times : float or array_like, optional
            By default, up to five round times.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        counts, moves, grouped = self.cohort.sample.counts, self.transitions, bool(self.cohort.groups.variables)
        sizes = {"Subjects": counts.n_subjects, "Rows": counts.nobs, "Rows dropped (missing)": counts.n_dropped}
        facts = Facts([(name, f"{n:,}") for name, n in sizes.items()], [("Variance", "delta"), ("Interval", "cloglog")])
        rows = [[str(state), *(f"{n:,}" for n in row)] for state, row in moves.iterrows() if row.any()]
        tables = [facts, Grid(["From, to", *map(str, moves.columns)], rows)]
        table = self.occupation(round_times(self.cohort.sample.outcome.grid[-1]) if times is None else times, alpha)
        header = ["group", "state", "time", "at risk", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        rows = [
            [str(g), str(s), f"{t:g}", f"{n:,}", *map(number, rest)]
            for g, s, t, *rest, n in table.itertuples(index=False)
        ]
        tables.append(Grid(header[not grouped :], [row[not grouped :] for row in rows], 1 + grouped))
        return Summary("State occupation (Aalen-Johansen)", tables, counts.notes)

    @cached_property
    def _moves(self) -> list[Moves]:
        outcome, size = self.cohort.sample.outcome, len(self.states)
        return [
            Moves(outcome, rows, self.origin[rows.rows], self.target[rows.rows], size) for rows in self.cohort.by_group
        ]

    def _table(
        self, kind: str, since: float | None, times: Any, alpha: float, conf_type: str, extend: bool
    ) -> pd.DataFrame:
        """`kind` is that of the interval: "cif" for probabilities, "time_lost" for times."""
        outcome, size, z, blocks = self.cohort.sample.outcome, len(self.states), critical_value(alpha), []
        asked, transient = None if times is None else np.sort(read_times(times)), np.unique(self.origin)
        if since is not None and asked is not None and beyond(asked, np.array(since), outcome.scale).any():
            raise InputError(f"times cannot be before since={since:g}.")
        n_times = outcome.grid.size if asked is None else asked.size * len(self.groups)
        check_size(n_times * size, 9 * (1 if since is None else transient.size), "The table", "Pass fewer times=.")
        for group, moves in zip(self.groups, self._moves, strict=True):
            rows, end = moves.rows, outcome.grid[moves.rows.exit[-1]]
            times = outcome.grid[rows.steps] if asked is None else asked
            times = times if since is None or asked is not None else times[times >= since]
            n_risk = np.rint(moves.at_risk(outcome.ahead(times))).astype(np.int64)
            for origin in [None] if since is None else transient:
                start, cov = moves.initial() if origin is None else (np.eye(size)[origin], np.zeros((size, size)))
                found = moves.follow(start, cov, since, np.append(times, end))
                estimate, variance = (x[:-1] for x in (found.probability if kind == "cif" else found.time_spent))
                complete = extend or not found.probability[0][-1, transient].any()
                unknown = beyond(np.array(end), times, outcome.scale) & (not complete)
                if since is not None:
                    last = outcome.grid[rows.exit[moves.origin == origin]].max(initial=-1)
                    stranded = found.probability[0][-1, origin] > 0 and not extend
                    unknown |= (last <= since) | (beyond(last, times, outcome.scale) & stranded)
                labels = {"group": group} | ({} if origin is None else {"origin": self.states[origin]})
                for k, state in enumerate(self.states):
                    columns = _columns(
                        kind, np.where(unknown, np.nan, estimate[:, k]), variance[:, k], times, z, conf_type
                    )
                    blocks.append(labels | {"state": state} | columns | {"n_risk": n_risk[k]})
        return long_table(blocks)


def _columns(
    kind: str, estimate: Floats, variance: Floats, times: Floats, z: float, conf_type: str
) -> dict[str, Floats]:
    top = np.ones(times.size) if kind == "cif" else times
    estimate, se = np.minimum(estimate, top), np.where(np.isnan(estimate), np.nan, np.sqrt(np.maximum(variance, 0)))
    lower, upper = limits(kind, estimate, se, z, conf_type)
    return {"time": times, "estimate": estimate, "se": se, "lower": lower, "upper": np.minimum(upper, top)}
