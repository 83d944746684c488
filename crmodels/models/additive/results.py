"""A fitted additive hazards model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.exceptions import InputError, counted, user_facing
from crmodels.followup.outcome import beyond, steps_until
from crmodels.formula.design import Design
from crmodels.formula.new_rows import NewRows
from crmodels.formula.sample import Counts
from crmodels.formula.source import Source
from crmodels.numerics.arrays import Floats, check_size
from crmodels.numerics.wald import quadratic_form
from crmodels.report.arguments import (
    chosen_coefficients,
    critical_value,
    read_ticks,
    read_times,
    result_times,
    round_times,
)
from crmodels.report.canvas import GREY, PALETTE, Canvas
from crmodels.report.long_tables import long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Facts, Grid, Summary, number, pvalue
from crmodels.report.traces import Trace, thinned
from crmodels.report.wording import count_facts


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class AdditiveResults(StoredResults):
    """Cumulative coefficients B(t) = ∫ β, from `aalen_additive`. It holds none of the rows.

    Attributes
    ----------
    names : list of str
        "Intercept", and the covariates' columns.
    singular : ndarray
        The event times at which the design among those at risk has lost rank. Their events are left out.
    end : float
        The time after which the coefficients are unknown.
    """

    design: Design
    counts: Counts
    failcodes: list[Any]
    times: Floats
    coefficients: Floats
    variances: Floats
    score: Floats
    score_cov: Floats
    singular: Floats
    end: float
    scale: float
    _unlisted = ("design", "counts", "coefficients", "variances", "score", "score_cov", "scale")

    @property
    def names(self) -> list[str]:
        """The coefficients."""
        return ["Intercept", *self.design.names]

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.counts.nobs

    def cumulative(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The cumulative coefficients: the extra events per subject at risk, for a unit of each covariate.

        Parameters
        ----------
        times : float or array_like, optional
            By default, the event times.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns `term`, `time`, `estimate`, `se`, `lower` and `upper`; NaN after `end`.
        """
        times, z = self.times if times is None else np.sort(read_times(times)), critical_value(alpha)
        check_size(times.size, 6 * len(self.names), "The table", "Pass fewer times=.")
        estimates, errors = self._at(self.coefficients, times).T, np.sqrt(self._at(self.variances, times)).T
        return long_table(
            [
                {"term": name, "time": times, "estimate": b, "se": se, "lower": b - z * se, "upper": b + z * se}
                for name, b, se in zip(self.names, estimates, errors, strict=True)
            ]
        )

    def test_terms(self) -> pd.DataFrame:
        """Aalen's test that a term has no effect. It has little power against an effect that changes sign.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df` and `pvalue`.
        """
        terms = self.design.terms
        statistics = [quadratic_form(self.score[k], self.score_cov[np.ix_(k, k)]) for k in terms.values()]
        table = pd.DataFrame({"statistic": statistics, "df": [len(k) for k in terms.values()]}, list(terms))
        return table.assign(pvalue=special.chdtrc(table.df, table.statistic))

    def predict(self, exog: Any, times: Any = None, which: str = "cif") -> pd.DataFrame:
        """Predict the cumulative hazard of the cause. Nothing in the model keeps it from falling.

        Parameters
        ----------
        exog : DataFrame or dict
            The formula's columns for the subjects to predict.
        times : float or array_like, optional
            By default, the event times.
        which : {"cumhaz"}
            It must be given, since elsewhere `predict` gives a probability.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`, with NaN in rows that have a missing value and after `end`.
        """
        if which != "cumhaz":
            raise InputError("One additive hazard does not give a probability. Ask for which='cumhaz'.")
        new = NewRows.read([self.design], Source(exog))
        times = result_times(times, self.times, len(new))
        b = self._at(self.coefficients, times).T
        return new.by_time(b[0] + self.design.covariates(new.table, np.empty(0)).exog @ b[1:], times)

    def plot(self, name: str | None = None, alpha: float = 0.05, *, times: Any = None, ax: Any = None) -> Any:
        """Draw the cumulative coefficients with pointwise bands. The slope is the effect on the hazard.

        Parameters
        ----------
        name : str, optional
            A coefficient or a term. By default, every coefficient gets a panel.
        alpha : float
            One minus the confidence level.
        times : array_like, optional
            The ticks. The plot ends at the last, which helps when the final times, with few at risk, swamp the rest.
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several coefficients
        """
        terms = {term: [1 + a for a in own] for term, own in self.design.terms.items()}
        names = [self.names[a] for a in chosen_coefficients(name, self.names, terms)]
        ticks, stop = read_ticks(times, self.end)
        table = self.cumulative(np.unique([0, *thinned(self.times[self.times <= stop]), min(stop, self.end)]), alpha)
        canvas = Canvas.of(ax, len(names), "each coefficient; name= chooses one", share=False)
        for ax, each in zip(canvas.axes, names, strict=True):
            times, estimate, *limits = table[table.term == each][["time", "estimate", "lower", "upper"]].to_numpy().T
            ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
            Trace(times, estimate, limits).draw(ax, each, color=PALETTE[0])
            ax.set(xticks=ticks, xlim=(0, stop or 1))
        canvas.label("Time", "Cumulative coefficient", names)
        return canvas.result

    def summary(self, times: Any = None, alpha: float = 0.05) -> Summary:
        """The counts, the tests, and the coefficients at a few times.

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
        facts = Facts(count_facts(self.counts, self.failcodes), [("Estimated up to time", f"{self.end:g}")])
        tests = [[term, number(chi2, 2), str(df), pvalue(p)] for term, chi2, df, p in self.test_terms().itertuples()]
        table = self.cumulative(round_times(self.end) if times is None else times, alpha)
        rows = [[term, f"{time:g}", *map(number, rest)] for term, time, *rest in table.itertuples(index=False)]
        header = ["Cumulative", "time", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        tables = [facts, Grid(["Test of no effect", "chi2", "df", "P>chi2"], tests), Grid(header, rows)]
        notes = [self._loss_of_rank] if self.singular.size else []
        return Summary("Aalen's additive hazards regression", tables, [*notes, *self.counts.notes])

    @property
    def _loss_of_rank(self) -> str:
        within, after = self.singular[self.singular < self.end], self.singular[self.singular > self.end]
        sentences = ["Among those at risk the design loses rank, as when a level has no one left."]
        if within.size:
            sentences.append(
                f"It does so at {counted(within.size, 'event time')} from {within[0]:g} to {within[-1]:g}, whose "
                "events are left out of the sums."
            )
        if after.size:
            sentences.append(f"It does so for good at time {after[0]:g}, so the estimates end at {self.end:g}.")
        return " ".join(sentences)

    def _at(self, sums: Floats, times: Floats) -> Floats:
        values = np.vstack([np.zeros(sums.shape[1]), sums])[steps_until(self.times, times, self.scale)]
        return np.where(beyond(np.array(self.end), times, self.scale)[:, None], np.nan, values)
