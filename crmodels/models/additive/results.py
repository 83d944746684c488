"""A fitted additive hazards model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Data, Label, Panels, Times
from crmodels.exceptions import InputError, check_number, counted, user_facing
from crmodels.followup.outcome import beyond, steps_until
from crmodels.formula.design import Design
from crmodels.formula.new_rows import NewRows
from crmodels.formula.outline import Outline
from crmodels.formula.sample import Counts
from crmodels.formula.source import Source
from crmodels.models.base.effect_rows import Effects, Tally, effect_rows
from crmodels.models.base.inference import Inference
from crmodels.models.base.tabulation import TableOptions
from crmodels.numerics.arrays import Floats, Ints, check_size
from crmodels.numerics.wald import quadratic_form
from crmodels.report.arguments import (
    check_rename,
    chosen_coefficients,
    confidence_level,
    critical_value,
    read_digits,
    read_ticks,
    read_times,
    read_xname,
    result_times,
    round_times,
)
from crmodels.report.canvas import GREY, PALETTE, Canvas
from crmodels.report.captions import coefficient_names
from crmodels.report.comparison_rows import Terms
from crmodels.report.grids import Facts, Grid
from crmodels.report.long_tables import long_table
from crmodels.report.regression_table import Block, RegressionTable, Scale
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary, number, pvalue
from crmodels.report.traces import Trace, thinned
from crmodels.report.variable_rows import chosen_rows
from crmodels.report.wording import cause_name, count_facts, counts_note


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
    failcodes: list[Label]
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

    def cumulative(self, times: Times | None = None, alpha: float = 0.05) -> pd.DataFrame:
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
        times = self.times if times is None else np.sort(read_times(times))
        z = critical_value(alpha)
        check_size(times.size, 6 * len(self.names), "The table", "Pass fewer times=.")
        estimates = self._at(self.coefficients, times)
        errors = np.sqrt(self._at(self.variances, times))
        blocks = []
        for name, estimate, se in zip(self.names, estimates.T, errors.T, strict=True):
            lower, upper = estimate - z * se, estimate + z * se
            blocks.append({"term": name, "time": times, "estimate": estimate, "se": se, "lower": lower, "upper": upper})
        return long_table(blocks)

    def test_terms(self) -> pd.DataFrame:
        """Aalen's test that a term has no effect. It has little power against an effect that changes sign.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df` and `pvalue`.
        """
        statistics, df = [], []
        for columns in self.design.terms.values():
            statistics.append(self._statistic(columns))
            df.append(len(columns))
        table = pd.DataFrame({"statistic": statistics, "df": df}, index=list(self.design.terms))
        return table.assign(pvalue=special.chdtrc(table["df"], table["statistic"]))

    def predict(self, exog: Data, times: Times | None = None, which: str = "cif") -> pd.DataFrame:
        """Predict the cumulative hazard of the cause, B₀(t) + x'B(t). Nothing in the model keeps it from falling.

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
        coefficients = self._at(self.coefficients, times).T
        baseline, effects = coefficients[0], coefficients[1:]
        covariates = self.design.covariates(new.table, np.empty(0))
        return new.by_time(baseline + covariates.exog @ effects, times)

    def plot(
        self, name: str | None = None, alpha: float = 0.05, *, times: Times | None = None, ax: Panels = None
    ) -> Panels:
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
        names = self._chosen_names(name)
        ticks, stop = read_ticks(times, self.end)
        event_times = thinned(self.times[self.times <= stop])
        table = self.cumulative(np.unique([0, *event_times, min(stop, self.end)]), alpha)

        canvas = Canvas.of(ax, len(names), "each coefficient; name= chooses one", share=False)
        for panel, coefficient in zip(canvas.axes, names, strict=True):
            curve = table[table["term"] == coefficient]
            band = [curve["lower"].to_numpy(), curve["upper"].to_numpy()]
            trace = Trace(curve["time"].to_numpy(), curve["estimate"].to_numpy(), band)
            panel.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
            trace.draw(panel, coefficient, color=PALETTE[0])
            panel.set(xticks=ticks, xlim=(0, stop or 1))
        titles = coefficient_names(self.design) | {"Intercept": "Baseline"}
        canvas.label("Time", "Cumulative coefficient", [titles[name] for name in names])
        return canvas.result

    def summary(
        self,
        times: Times | None = None,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
    ) -> Summary:
        """The counts, the tests, and the coefficients at a few times.

        Parameters
        ----------
        times : float or array_like, optional
            By default, up to five round times.
        alpha : float
            One minus the confidence level.
        yname, xname, title : optional
            A name for the outcome, a list with a label for each of `names`, and a title in place of the model's name.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        labels = dict(zip(self.names, read_xname(xname, self.names), strict=True))
        facts = Facts(count_facts(self.counts, self.failcodes, yname), [("Estimated up to time", f"{self.end:g}")])
        tests = self._tests_grid(labels)
        coefficients = self._coefficients_grid(round_times(self.end) if times is None else times, alpha, labels)
        notes = [self._loss_of_rank] if self.singular.size else []
        title = str(title or "Aalen's additive hazards regression")
        return Summary(title, [facts, tests, coefficients], notes + self.design.notes() + self.counts.notes)

    def table(
        self,
        univariable: bool = False,
        rename: Mapping[Label, str] | None = None,
        *,
        time: float | None = None,
        alpha: float = 0.05,
        terms: Terms | None = None,
        digits: int | None = None,
        title: str = "",
    ) -> RegressionTable:
        """The table for a paper: the cumulative coefficients at one time, by variable and level, and Aalen's tests.

        Parameters
        ----------
        univariable : bool
            Must be False, since the result holds no rows to fit again. Nor can it count them by level.
        time : float, optional
            By default, the last round time.
        rename, alpha, terms, digits, title
            As in the `table` of other regressions.

        Returns
        -------
        RegressionTable
        """
        if univariable:
            raise InputError(
                "An additive fit holds no rows to fit again. Fit each variable alone, and ask for its table."
            )
        at = (
            round_times(self.end)[-1:]
            if time is None
            else np.array([check_number("time", time, least=0, most=self.end)])
        )
        variances = self._at(self.variances, at)[0, 1:]
        inference = _CumulativeEffects(self._at(self.coefficients, at)[0, 1:], variances, self._statistic)
        effects = Effects(self.design, inference, np.arange(variances.size), np.isnan(variances))

        options = TableOptions(False, rename or {}, alpha, False, terms, digits, title)
        outline = Outline(self.design, None, options.rename)
        check_rename(options.rename, outline.known)
        tally = Tally(self.counts, self.failcodes, None)
        rows = effect_rows(outline, dict.fromkeys(self.design.terms, effects), tally, alpha, is_ratio=False)
        block = Block(cause_name("+".join(map(str, self.failcodes))), chosen_rows(rows, options.chosen([outline])))
        notes = [
            counts_note(self.counts, f"{self.counts.events_of(self.failcodes):,} events"),
            f"Differences in the cumulative hazard by time {at[0]:g}. "
            "P values are from Aalen's test over all follow-up.",
            self._loss_of_rank if self.singular.size else "",
        ]
        scale = Scale("Difference", "", confidence_level(alpha))
        return RegressionTable([block], scale, notes, read_digits(digits, 3), title)

    def _statistic(self, columns: list[int]) -> float:
        return quadratic_form(self.score[columns], self.score_cov[np.ix_(columns, columns)])

    def _tests_grid(self, labels: dict[str, str]) -> Grid:
        rows = [
            [labels.get(term, term), number(statistic, 2), str(df), pvalue(p)]
            for term, statistic, df, p in self.test_terms().itertuples(name=None)
        ]
        return Grid(["Test of no effect", "chi2", "df", "P>chi2"], rows)

    def _coefficients_grid(self, times: Times, alpha: float, labels: dict[str, str]) -> Grid:
        table = self.cumulative(times, alpha)
        header = ["Cumulative", "time", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        rows = [
            [labels[term], f"{time:g}", *map(number, estimates)]
            for term, time, *estimates in table.itertuples(index=False, name=None)
        ]
        return Grid(header, rows)

    def _chosen_names(self, name: str | None) -> list[str]:
        """A coefficient, or those of a term; with None, all."""
        terms = {}
        for term, columns in self.design.terms.items():
            terms[term] = [1 + column for column in columns]  # the intercept comes first
        return [self.names[position] for position in chosen_coefficients(name, self.names, terms)]

    @property
    def _loss_of_rank(self) -> str:
        """What the warning and the summary say of the `singular` times."""
        within = self.singular[self.singular < self.end]
        after = self.singular[self.singular > self.end]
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
        """Running sums over the event times, read at `times`: 0 before the first, and NaN after `end`."""
        from_zero = np.vstack([np.zeros(sums.shape[1]), sums])
        values = from_zero[steps_until(self.times, times, self.scale)]
        values[beyond(np.array(self.end), times, self.scale)] = np.nan
        return values


class _CumulativeEffects(Inference):
    """Coefficients at one time. Terms are tested over all follow-up, by the χ² `statistic` of their columns."""

    def __init__(self, params: Floats, variances: Floats, statistic: Callable[[list[int]], float]) -> None:
        super().__init__(params, np.diag(variances))
        self.statistic = statistic

    def estimates(self, columns: Ints, contrasts: Floats | None = None) -> tuple[Floats, Floats]:
        estimate, se = super().estimates(columns, contrasts)
        if contrasts is not None:  # covariances are not kept
            se[np.count_nonzero(contrasts, axis=1) > 1] = np.nan
        return estimate, se

    def joint_pvalue(self, columns: Ints) -> float:
        return float(special.chdtrc(columns.size, self.statistic(columns.tolist())))
