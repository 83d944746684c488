"""Fitted multi-state curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from crmodels.aliases import Colors, Label, Panels, Times
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.models.multistate.state_plots import StateFigure
from crmodels.models.multistate.state_tables import StateTables, TableRequest
from crmodels.numerics.arrays import Ints, total_by
from crmodels.report.arguments import read_times, round_times
from crmodels.report.canvas import choose_colors
from crmodels.report.grids import Facts, Grid
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary, number
from crmodels.report.wording import state_label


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
    states: list[Label]
    origin: Ints
    target: Ints
    _unlisted = ("cohort", "origin", "target")

    @property
    def groups(self) -> list[Label]:
        """The groups' labels."""
        return self.cohort.groups.labels

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.cohort.sample.counts.nobs

    @property
    def transitions(self) -> pd.DataFrame:
        """The number of moves from each state (rows) to each (columns); and of stays that follow-up cut short."""
        n_states, rows = len(self.states), self.cohort.follow_up
        origin, target = self.origin[rows.rows], self.target[rows.rows]
        moved = target >= 0
        weights = np.where(moved | rows.ends, rows.weights, 0)  # a row that the next one continues ends no stay
        column = np.where(moved, target, n_states)
        n_columns = n_states + 1
        cells = total_by(origin * n_columns + column, weights, n_states * n_columns)
        return pd.DataFrame(
            cells.astype(int).reshape(n_states, n_columns),
            index=pd.Index(self.states, name="from"),
            columns=pd.Index([*self.states, "(censored)"], name="to"),
        )

    def occupation(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The probability of being in each state at time t, p(0) Π (I + dA).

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
        return self._tables.from_start(TableRequest.read("probability", times, alpha, conf_type, extend))

    def time_in_state(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "plain", *, extend: bool = False
    ) -> pd.DataFrame:
        """The mean time spent in each state from 0 to t. See `occupation`; `conf_type` is "plain" or "log"."""
        return self._tables.from_start(TableRequest.read("time_spent", times, alpha, conf_type, extend))

    def transition_probabilities(
        self,
        since: float,
        times: Times | None = None,
        alpha: float = 0.05,
        conf_type: str = "cloglog",
        *,
        extend: bool = False,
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
        since = read_times(since)[0]
        return self._tables.from_each_state(since, TableRequest.read("probability", times, alpha, conf_type, extend))

    def plot(
        self,
        which: str = "stacked",
        *,
        times: Times | None = None,
        alpha: float = 0.05,
        conf_type: str = "cloglog",
        percent: bool = False,
        ax: Panels = None,
        colors: Colors | None = None,
    ) -> Panels:
        """Draw the probabilities of the states, with a panel for each group and the numbers followed.

        Parameters
        ----------
        which : {"stacked", "occupation"}
            Stacked to fill 1, with the first state on top; or as curves with bands.
        times : array_like, optional
            The ticks, at which the numbers followed are given. The plot ends at the last.
        alpha : float
            One minus the confidence level.
        conf_type : str
            The scale of the bands, as in `occupation`.
        percent : bool
            Label the axis in percentages.
        ax : Axes or list of Axes, optional
            Where to draw, one for each group; by default, a new figure.
        colors : list or dict, optional
            One for each state; when stacked, but for the first.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several groups
        """
        check_choice("which", which, ["stacked", "occupation"])
        colors = choose_colors(self.states[1:] if which == "stacked" else self.states, colors)
        figure = StateFigure(self, times, alpha, conf_type, ax)
        if which == "stacked":
            figure.draw_stacked(colors)
        else:
            figure.draw_curves(colors)
        figure.canvas.show_percent(percent)
        return figure.canvas.result

    def summary(self, times: Times | None = None, alpha: float = 0.05) -> Summary:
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
        counts = self.cohort.sample.counts
        sizes = [
            ("Subjects", f"{counts.n_subjects:,}"),
            ("Rows", f"{counts.nobs:,}"),
            ("Rows dropped (missing)", f"{counts.n_dropped:,}"),
        ]
        facts = Facts(sizes, [("Variance", "delta"), ("Interval", "cloglog")])
        if times is None:
            times = round_times(self.cohort.sample.outcome.grid[-1])
        tables = [facts, self._transitions_grid(), self._occupation_grid(times, alpha)]
        return Summary("State occupation (Aalen-Johansen)", tables, counts.notes)

    def _transitions_grid(self) -> Grid:
        """The moves out of each state in which anyone is followed."""
        transitions = self.transitions
        rows = []
        for state, counts in transitions.iterrows():
            if counts.any():
                rows.append([state_label(state), *(f"{count:,}" for count in counts)])
        return Grid(["From, to", *map(state_label, transitions.columns)], rows)

    def _occupation_grid(self, times: Times, alpha: float) -> Grid:
        table = self.occupation(times, alpha)
        header = ["group", "state", "time", "at risk", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        rows = [
            [str(group), state_label(state), f"{time:g}", f"{n_risk:,}", *map(number, estimates)]
            for group, state, time, *estimates, n_risk in table.itertuples(index=False, name=None)
        ]
        if self.cohort.groups.variables:
            return Grid(header, rows, n_labels=2)
        return Grid(header[1:], [row[1:] for row in rows], n_labels=1)

    @cached_property
    def _tables(self) -> StateTables:
        return StateTables(self.cohort, self.states, self.origin, self.target)
