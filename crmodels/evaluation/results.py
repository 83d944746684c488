"""Scores of predictions, and the tables and plots drawn from them."""

import itertools
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.curves.cohort import Cohort
from crmodels.curves.entry import cuminc
from crmodels.evaluation.scoring import Horizon, censoring_curves
from crmodels.exceptions import InputError, SmallSampleWarning, check_choice, quiet, user_facing
from crmodels.numerics.arrays import Floats, Ints, total_by
from crmodels.prediction.results import limits
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import GREY, Canvas, choose_colors
from crmodels.report.long_tables import long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Facts, Grid, Summary, number, pvalue
from crmodels.report.traces import Trace, draw_estimates
from crmodels.report.wording import count_facts

METRICS = {"brier": "Brier score", "auc": "AUC", "concordance": "Concordance"}
NULL = "Null model"


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StoredResults):
    """How well some models predict, from `evaluate`.

    Each table of scores has the columns `model`, `time`, `estimate`, `se`, `lower` and `upper`. The standard errors
    allow for the estimated censoring curve, and take the predictions as given.

    Attributes
    ----------
    models : list of str
        Their names.
    times : ndarray
        The horizons, ascending.
    alpha : float
        One minus the confidence level.
    """

    models: list[str]
    times: Floats
    alpha: float
    estimate: Floats
    cov: Floats
    cohort: Cohort
    risks: Floats
    _unlisted = ("estimate", "cov", "cohort", "risks")

    @property
    def brier(self) -> pd.DataFrame:
        """The mean squared error of the risks; also of the null model, which gives everyone the overall incidence."""
        return self._scores("brier")

    @property
    def auc(self) -> pd.DataFrame:
        """The chance that one who has had the event has a higher risk than one who has had none, or another."""
        return self._scores("auc")

    @property
    def concordance(self) -> pd.DataFrame:
        """The chance that the first of a pair to have the event, by the horizon, has the higher risk."""
        return self._scores("concordance")

    @property
    def scaled_brier(self) -> pd.DataFrame:
        """1 − Brier score / that of the null model: the index of prediction accuracy."""
        brier, cov, blocks = self.estimate[0], self.cov[0], []
        for k, name in enumerate(self.models, 1):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = brier[:, k] / brier[:, 0]
                variance = (cov[:, k, k] - 2 * ratio * cov[:, 0, k] + ratio**2 * cov[:, 0, 0]) / brier[:, 0] ** 2
            blocks.append({"model": name} | self._columns(1 - ratio, variance, -np.inf))
        return long_table(blocks)

    @property
    def contrasts(self) -> pd.DataFrame:
        """Each model's scores less each earlier one's, paired. It adds `metric`, `reference`, `pvalue`."""
        names, blocks = [NULL, *self.models], []
        for metric, estimate, cov in zip(METRICS, self.estimate, self.cov, strict=True):
            for a, b in itertools.combinations(range(metric != "brier", len(names)), 2):
                own = self._columns(estimate[:, b] - estimate[:, a], cov[:, a, a] + cov[:, b, b] - 2 * cov[:, a, b], -1)
                p = 2 * special.ndtr(-np.abs(own["estimate"]) / np.where(own["se"] > 1e-12, own["se"], np.nan))
                blocks.append({"metric": metric, "model": names[b], "reference": names[a]} | own | {"pvalue": p})
        return long_table(blocks)

    def calibration(self, bins: int = 10) -> pd.DataFrame:
        """The mean predicted risk against the observed incidence, in groups of rising risk.

        Parameters
        ----------
        bins : int
            The number of groups, of about equal size. Equal risks stay together, which may leave fewer.

        Returns
        -------
        DataFrame
            The columns `model`, `time`, `bin`, `n` and `predicted`; and Aalen and Johansen's `observed`, with its `se`,
            `lower` and `upper`. That is NaN if the group's follow-up ends before the time. With censoring groups
            it is the share of cases, weighted as the scores are.
        """
        if not isinstance(bins, Integral) or not 1 <= bins <= 1000:
            raise InputError(f"bins must be a whole number, from 1 to 1,000, not {bins!r}.")
        sample, blocks = self.cohort.sample, []
        weights = sample.case_weights
        for name, risks in zip(self.models, self.risks, strict=True):
            for time, risk in zip(self.times, risks.T, strict=True):
                values, codes = np.unique(risk, return_inverse=True)
                if values.size > bins:
                    shares = total_by(codes, weights) / weights.sum()
                    codes = np.unique((bins * (np.cumsum(shares) - shares / 2)).astype(int), return_inverse=True)[1][
                        codes
                    ]
                block = {"model": name, "time": time, "bin": 1 + np.arange(codes.max() + 1)}
                block["n"] = total_by(codes, sample.copies).astype(int)
                block["predicted"] = total_by(codes, weights * risk) / total_by(codes, weights)
                observed, se = (self._weighted if len(self.cohort.groups) > 1 else self._observed)(codes, time)
                lower, upper = limits("cif", observed, se, critical_value(self.alpha), None)
                blocks.append(block | {"observed": observed, "se": se, "lower": lower, "upper": upper})
        return long_table(blocks)

    def plot(self, which: str = "calibration", *, bins: int = 10, ax: Any = None, colors: Any = None) -> Any:
        """Draw the calibration, with a panel for each time; or a score over time.

        Parameters
        ----------
        which : {"calibration", "brier", "scaled_brier", "auc", "concordance"}
            What to draw.
        bins : int
            As in `calibration`.
        ax : Axes or list of Axes, optional
            Where to draw, one for each panel; by default, a new figure.
        colors : list or dict, optional
            One for each model.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels
        """
        check_choice("which", which, ["calibration", "scaled_brier", *METRICS])
        colors = choose_colors(self.models, colors)
        if which != "calibration":
            canvas, groups = Canvas.of(ax), dict(list(getattr(self, which).groupby("model", sort=False)))
            traces = [
                Trace(self.times, own.estimate.values, [own.lower.values, own.upper.values]) for own in groups.values()
            ]
            canvas.label("Time", METRICS.get(which, "Scaled Brier score"))
            draw_estimates(canvas, traces, list(groups), [GREY] * (which == "brier") + colors, curves=False)
            return canvas.result
        canvas, table = Canvas.of(ax, self.times.size, "each time", (4.4, 4.2), share=False), self.calibration(bins)
        for ax, time in zip(canvas.axes, self.times, strict=True):
            shown = table[table.time == time]
            top = min(1.0, 1.05 * shown[["predicted", "upper"]].max(axis=None)) or 1.0
            ax.plot([0, top], [0, top], "--", color=GREY, linewidth=0.8)
            for name, color in zip(self.models, colors, strict=True):
                own = shown[shown.model == name]
                Trace(own.predicted.values, own.observed.values).draw(
                    ax, name, False, color=color, marker="o", markersize=4
                )
                ax.vlines(own.predicted, own.lower, own.upper, color=color, linewidth=0.8, alpha=0.6)
            ax.set(xlim=(0, top), ylim=(0, top))
        canvas.label("Predicted risk", "Observed incidence", [f"Time {time:g}" for time in self.times])
        canvas.legend([({"color": color}, name) for name, color in zip(self.models, colors, strict=True)])
        return canvas.result

    def summary(self) -> Summary:
        """The counts, the scores and their contrasts.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        counts, groups = self.cohort.sample.counts, len(self.cohort.groups)
        facts = [("Censoring", "Kaplan-Meier" + f", {groups} groups" * (groups > 1))]
        tables: list[Grid] = [Facts(count_facts(counts, self.cohort.failcodes or []), facts)]
        contrasts = self.contrasts
        header = ["time", "estimate", "std err", f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]
        for metric, title in METRICS.items():
            rows = self._scores(metric).itertuples(index=False)
            tables.append(
                Grid([title, *header], [[name, f"{time:g}", *map(number, rest)] for name, time, *rest in rows])
            )
            rows = [
                [f"{name} - {other}", f"{time:g}", *map(number, rest), pvalue(p)]
                for _, name, other, time, *rest, p in contrasts[contrasts.metric == metric].itertuples(index=False)
            ]
            tables += [Grid(["Differences", *header, "P>|z|"], rows)] if rows else []
        return Summary("Evaluation of predicted risks", tables, counts.notes)

    def _observed(self, bins: Ints, time: float) -> tuple[Floats, Floats]:
        """Aalen and Johansen's incidence in each bin, and its standard error."""
        sample, outcome = self.cohort.sample, self.cohort.sample.outcome
        status = np.where(outcome.failed(self.cohort.failcodes or []), 1, 2 * (outcome.status > 0))
        data = {"time": outcome.time, "cause": pd.Categorical(status, [0, 1, 2]), "unit": sample.clusters, "bin": bins}
        formula = "Surv(time, cause) ~ C(bin)" + " + cluster(unit)" * (sample.clusters is not None)
        with quiet(SmallSampleWarning):  # bins are small by design
            table = cuminc(formula, data, 1, weights=sample.weights, freq_weights=sample.freq_weights).incidence(time)
        return table.estimate.to_numpy(), table.se.to_numpy()

    def _weighted(self, bins: Ints, time: float) -> tuple[Floats, Floats]:
        """The same by weights, for when censoring differs between the subjects of a bin."""
        cohort, rows, sample = self.cohort, self.cohort.follow_up, self.cohort.sample
        curves, place = (
            censoring_curves(rows, cohort.group_codes[rows.rows]),
            sample.outcome.reached(np.array([time]))[0],
        )
        horizon, found = Horizon.at(rows, curves, cohort.targets[0][1], place), np.empty((2, bins.max() + 1))
        influence = np.empty((bins.size, 1))
        for k in range(bins.max() + 1):
            found[0, k], influence[rows.rows, 0] = horizon.incidence(bins[rows.rows] == k)
            found[1, k] = np.sqrt(sample.units().variance(influence)[0])
        return found[0], found[1]

    def _scores(self, metric: str) -> pd.DataFrame:
        m, named = list(METRICS).index(metric), list(enumerate([NULL, *self.models]))[metric != "brier" :]
        return long_table(
            [{"model": name} | self._columns(self.estimate[m, :, k], self.cov[m, :, k, k], 0) for k, name in named]
        )

    def _columns(self, estimate: Floats, variance: Floats, least: float) -> dict[str, Floats]:
        se = np.sqrt(np.maximum(variance, 0))
        lower, upper = np.clip(estimate + np.outer([-1, 1], critical_value(self.alpha) * se), least, 1)
        return {"time": self.times, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
