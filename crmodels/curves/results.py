"""Fitted curves, and the tables drawn from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crmodels.curves import estimators, group_tests
from crmodels.curves.cohort import Cohort
from crmodels.curves.estimation import Estimate, Method
from crmodels.curves.figure import CurvePlot
from crmodels.curves.printout import summarize
from crmodels.exceptions import InputError, SmallSampleWarning, check_choice, listing, user_facing, warn
from crmodels.followup.counts import run_starts
from crmodels.formula.labels import find
from crmodels.formula.surv import select_causes
from crmodels.numerics.arrays import Floats, check_size, total_by
from crmodels.numerics.threads import stream
from crmodels.prediction.results import limits
from crmodels.progress import track
from crmodels.report.arguments import critical_value, read_times, round_times
from crmodels.report.long_tables import contrast_columns, long_table
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary

ESTIMATORS = {
    "cif": estimators.incidence,
    "survival": estimators.survival,
    "cumhaz": estimators.cumhaz,
    "one_minus_km": estimators.one_minus_km,
    "conditional": estimators.conditional,
    "time_lost": estimators.time_lost,
}


@user_facing
@dataclass(frozen=True, repr=False, eq=False)
class CumIncResults(StoredResults):
    """Nonparametric curves by group and cause, from `cuminc`.

    The curve methods all take the arguments of `incidence` and return a table like its own.

    Attributes
    ----------
    groups, causes : list
        The labels, in the order of the tables.
    nobs : int
        The number of rows used.
    variance : str
        The kind of variance.
    """

    cohort: Cohort
    variance: str
    cautions: list[str]
    _unlisted = ("cohort",)

    @property
    def groups(self) -> list[Any]:
        """The groups' labels."""
        return self.cohort.groups.labels

    @property
    def causes(self) -> list[Any]:
        """The causes' labels."""
        return [cause for cause, _ in self.cohort.targets]

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.cohort.sample.counts.nobs

    def incidence(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The probability of each cause by time t.

        Parameters
        ----------
        times : float or array_like, optional
            By default, each group's times of events and censorings.
        alpha : float
            One minus the confidence level.
        conf_type : {"cloglog", "loglog", "log", "logit", "plain"}
            The interval's scale. "cloglog" is log(−log(1 − F)); "loglog" is log(−log F), as in SAS.
        extend : bool
            Carry the curve beyond the end of the group's follow-up, in place of NaN.

        Returns
        -------
        DataFrame
            The columns `group`, `cause`, `time`, `estimate`, `se`, `lower`, `upper` and `n_risk`, ordered by the
            first three.
        """
        return self._curves("cif", times, alpha, conf_type, extend)

    def survival(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The Kaplan-Meier probability S of no event of any cause; the table has no `cause`.

        See `incidence`. Both "cloglog" and "loglog" mean log(−log S) here.
        """
        return self._curves("survival", times, alpha, conf_type, extend)

    def cumhaz(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "log", *, extend: bool = False
    ) -> pd.DataFrame:
        """The Nelson-Aalen cumulative hazard of each cause. See `incidence`; `conf_type` is "log" or "plain"."""
        return self._curves("cumhaz", times, alpha, conf_type, extend)

    def one_minus_km(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """1 − Kaplan-Meier with competing events censored, which overstates the incidence. See `incidence`."""
        return self._curves("one_minus_km", times, alpha, conf_type, extend)

    def conditional(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The probability of each cause by t, given no competing event by t. See `incidence`."""
        return self._curves("conditional", times, alpha, conf_type, extend)

    def time_lost(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "plain", *, extend: bool = False
    ) -> pd.DataFrame:
        """The mean time lost to each cause up to t: the area under its incidence.

        See `incidence`; `conf_type` is "plain" or "log".
        """
        table = self._curves("time_lost", times, alpha, conf_type, extend)
        # Only a sum of very few events, so skewed that a symmetric interval fails, is this uncertain.
        if times is not None and conf_type == "plain" and (rough := table.se > table.estimate / 3).any():
            warn(
                f"The time lost by {table.time[rough].max():g} rests on so few events that its plain interval is too "
                "low. Pass conf_type='log'.",
                SmallSampleWarning,
            )
        return table

    def quantile(
        self, p: Any = 0.5, alpha: float = 0.05, conf_type: str = "cloglog", *, which: str = "cif"
    ) -> pd.DataFrame:
        """The first time at which the incidence reaches `p`; NaN if it never does.

        Parameters
        ----------
        p : float or array_like
            Probabilities, above 0 and below 1.
        alpha, conf_type
            As in `incidence`. The limits are the times at which the curve's own limits reach `p`.
        which : {"cif", "survival"}
            With "survival", the quantiles of the time to any event.

        Returns
        -------
        DataFrame
            The columns `group`, `cause`, `p`, `estimate`, `se`, `lower` and `upper`. `se` is the width of the 95%
            interval over 3.92, so it is NaN when the upper limit is not reached.
        """
        check_choice("which", which, ["cif", "survival"])
        p = np.sort(np.array(p, dtype=float, ndmin=1))
        if not ((p > 0) & (p < 1)).all():
            raise InputError(f"p must lie between 0 and 1 (0.5 for the median), not {p.tolist()}.")
        blocks = []
        for labels, each in self._estimates(which, None, False):
            bands = [_limits(which, each, level, conf_type) for level in (alpha, 0.05)]
            paths = [each.values, *bands[0][::-1], *bands[1][::-1]]
            if which == "survival":
                paths = [1 - path for path in (each.values, *bands[0], *bands[1])]
            estimate, lower, upper, low, high = (_first_reaching(each.times, path, p) for path in paths)
            se = (high - low) / (2 * critical_value(0.05))
            blocks.append(labels | {"p": p, "estimate": estimate, "se": se, "lower": lower, "upper": upper})
        return long_table(blocks)

    def contrast(
        self,
        times: Any,
        kind: str = "difference",
        alpha: float = 0.05,
        *,
        which: str = "cif",
        reference: Any = None,
        extend: bool = False,
    ) -> pd.DataFrame:
        """Compare each group with a reference group at chosen times.

        Parameters
        ----------
        times : float or array_like
            When to compare.
        kind : {"difference", "ratio"}
            The interval and test of a ratio are on the log scale.
        alpha : float
            One minus the confidence level.
        which : {"cif", "survival", "cumhaz", "one_minus_km", "conditional", "time_lost"}
            The curve to compare.
        reference : label, optional
            By default, the first group.
        extend : bool
            As in `incidence`.

        Returns
        -------
        DataFrame
            The columns `group`, `reference`, `cause`, `time`, `estimate`, `se`, `lower`, `upper` and `pvalue`. A
            ratio that involves a zero has no interval or test.
        """
        check_choice("kind", kind, ["difference", "ratio"])
        check_choice("which", which, ESTIMATORS)
        z, groups = critical_value(alpha), self.groups
        base = 0 if reference is None else find(reference, groups)
        if len(groups) < 2 or base is None:
            raise InputError(f"A contrast needs a reference and another group. The groups are {listing(groups)}.")
        estimates = list(self._estimates(which, np.sort(read_times(times)), extend))
        k, blocks = len(estimates) // len(groups), []
        for position, (labels, one) in enumerate(estimates):
            if position // k != base:
                other = estimates[base * k + position % k][1]
                columns = contrast_columns(
                    one.values, other.values, partial(Estimate.combined_se, [one, other]), kind, z
                )
                blocks.append({"group": None, "reference": groups[base]} | labels | {"time": one.times} | columns)
        return long_table(blocks)

    def risk_table(self, times: Any = None) -> pd.DataFrame:
        """What has become of each group by each time.

        Parameters
        ----------
        times : float or array_like, optional
            By default, 0 and a few round times.

        Returns
        -------
        DataFrame
            `group`, `time`, `n_entered`, `n_risk`, `n_censored`, and ``n_event[cause]`` for each cause. Those who
            leave at t are still at risk at t, so the other counts are of what happened before t, and the last
            columns add up to `n_entered`. Both kinds of weight are counted.
        """
        cohort, blocks = self.cohort, []
        times = (
            np.append(0.0, round_times(cohort.sample.outcome.grid[-1])) if times is None else np.sort(read_times(times))
        )
        places = cohort.sample.outcome.ahead(times)
        for group, rows in zip(self.groups, cohort.by_group, strict=True):
            columns = {
                "n_entered": (rows.entry, rows.starts),
                "n_censored": (rows.exit, rows.ends & (rows.status == 0)),
            }
            for k, cause in enumerate(cohort.sample.outcome.causes):
                columns[f"n_event[{cause}]"] = rows.exit, rows.status == k + 1
            block = {"group": group, "time": times, "n_entered": None, "n_risk": self._count(rows.at_risk(places))}
            for name, (when, chosen) in columns.items():
                counts = total_by(np.searchsorted(places, when, side="right"), rows.weights * chosen, times.size + 1)
                block[name] = self._count(np.cumsum(counts)[:-1])
            blocks.append(block)
        return long_table(blocks)

    def gray_test(self, rho: float = 0) -> pd.DataFrame:
        """Gray's test on these groups; see `crmodels.gray_test`."""
        return group_tests.report(group_tests.gray(self.cohort, rho))

    def logrank_test(self, rho: float = 0) -> pd.DataFrame:
        """The cause-specific log-rank test on these groups; see `crmodels.logrank_test`."""
        return group_tests.report(group_tests.logrank(self.cohort, rho))

    def pepe_mori_test(self, which: str = "cif", *, variance: str | None = None) -> pd.DataFrame:
        """Pepe and Mori's test on these groups; see `crmodels.pepe_mori_test`."""
        return group_tests.report(group_tests.pepe_mori(self.cohort, which, variance))

    def summary(self, times: Any = None, alpha: float = 0.05) -> Summary:
        """The counts, the incidences at a few times, and Gray's test if there are groups.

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
        table = self.incidence(round_times(self.cohort.sample.outcome.grid[-1]) if times is None else times, alpha)
        return summarize(self.cohort, self.variance, table, alpha, [f"WARNING: {text}" for text in self.cautions])

    def plot(
        self,
        which: str = "cif",
        *,
        failcode: Any = None,
        model: Any = None,
        times: Any = None,
        bands: bool | None = None,
        alpha: float = 0.05,
        marks: bool | None = None,
        risk_table: bool | None = None,
        test: bool | None = None,
        panels: bool = False,
        ax: Any = None,
        colors: Any = None,
    ) -> Any:
        """Draw the curves, with bands, censoring marks, the numbers at risk and the test between groups.

        Parameters
        ----------
        which : {"cif", "stacked", "one_minus_km", "survival", "cumhaz", "conditional", "time_lost", "cloglog"}
            "stacked" has a panel for each group. "one_minus_km" lays 1 − Kaplan-Meier over the incidence. "cloglog" is
            log(−log(1 − F)) against log time, where proportional subdistribution hazards give parallel curves.
        failcode : label or list, optional
            Show this cause alone, or these pooled.
        model : results, optional
            A regression on the same rows, whose mean prediction in each group is laid over the incidence.
        times : array_like, optional
            The ticks, at which the numbers at risk are given. The plot ends at the last.
        bands, marks, risk_table : bool, optional
            Pointwise bands, censoring marks and numbers at risk. By default each is drawn if it can be read: with up
            to 6 curves in a panel, 300 censoring times in a group, and 12 groups.
        alpha : float
            One minus the confidence level.
        test : bool, optional
            Give the p-value of Gray's test for incidences, the log-rank test for "cumhaz" and "survival", or Pepe and
            Mori's for "conditional". By default it is given if the design allows the test.
        panels : bool
            Give each cause a panel. That is always done when pairs of curves are drawn by group.
        ax : Axes or list of Axes, optional
            Where to draw, one for each panel; by default, a new figure.
        colors : list or dict, optional
            One for each group; or for each cause, where the causes have the colours.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels
        """
        check_choice("which", which, [*ESTIMATORS, "stacked", "cloglog"])
        cohort = self.cohort
        if model is not None:
            if which != "cif" or not hasattr(model, "_mean_incidence"):
                raise InputError("model must be a fitted hazard regression, and goes with which='cif'.")
            if failcode is None and len(model.model.spec.equations) == 1:
                failcode = model.model.failcodes
        if failcode is not None and which in ("stacked", "survival"):
            raise InputError(f"which={which!r} covers every cause, so it takes no failcode.")
        if failcode is not None:
            cohort = cohort.reporting(select_causes(failcode, cohort.sample.outcome.causes))
        fit = replace(self, cohort=cohort.reporting(None) if which == "stacked" else cohort)
        plot = CurvePlot(fit, which, model, times, bands, alpha, marks, risk_table, test, colors)
        return plot.stacked(ax) if which == "stacked" else plot.curves(ax, panels)

    def _estimates(
        self, which: str, times: Floats | None, extend: bool, use: Callable[[Estimate], Any] = lambda curve: curve
    ) -> Iterator[tuple[dict[str, Any], Any]]:
        """The labels of each group and cause, with the `use` of its curve."""
        method = Method(self.cohort, ESTIMATORS[which], self.variance, extend)
        if times is not None:
            n_curves = len(self.groups) * len(self.causes)
            check_size(n_curves * times.size, 8, "The table", "Pass fewer times=.")
        cohort = self.cohort
        targets = [({}, [])] if which == "survival" else [({"cause": label}, k) for label, k in cohort.targets]

        def of_group(g: int) -> list[Any]:
            rows = cohort.by_group[g]
            tables = [rows.table([])] if which == "survival" else cohort.tables(rows.table)
            return [use(Estimate(method, g, k, table, times)) for (_, k), table in zip(targets, tables, strict=True)]

        groups = self.groups
        found = stream(of_group, track(range(len(groups)), "group"), len(cohort.sample.table) // len(groups))
        for group, own_curves in zip(groups, found, strict=True):
            yield from (({"group": group} | own, curve) for (own, _), curve in zip(targets, own_curves, strict=True))

    def _curves(self, which: str, times: Any, alpha: float, conf_type: str, extend: bool) -> pd.DataFrame:
        def columns(each: Estimate) -> dict[str, Any]:
            lower, upper = _limits(which, each, alpha, conf_type)
            values = {"time": each.times, "estimate": each.values, "se": each.se, "lower": lower, "upper": upper}
            return values | {"n_risk": self._count(each.n_risk)}

        times = None if times is None else np.sort(read_times(times))
        return long_table([labels | values for labels, values in self._estimates(which, times, extend, columns)])

    def _count(self, weight: Floats) -> np.ndarray:
        return weight if self.cohort.sample.counts.weighted else np.rint(weight).astype(np.int64)


def _limits(which: str, each: Estimate, alpha: float, conf_type: str) -> tuple[Floats, Floats]:
    changes = run_starts(each.values) | run_starts(each.se)  # a curve is flat at most times
    starts, runs = np.flatnonzero(changes), changes.cumsum() - 1
    once = limits(which, each.values.take(starts), each.se.take(starts), critical_value(alpha), conf_type)
    lower, upper = (limit.take(runs) for limit in once)
    return lower, np.minimum(upper, np.maximum(each.times, each.values)) if which == "time_lost" else upper


def _first_reaching(times: Floats, path: Floats, p: Floats) -> Floats:
    return np.append(times, np.nan)[np.searchsorted(np.maximum.accumulate(path), p * (1 - 1e-10))]
