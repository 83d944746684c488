"""Fitted curves, and the tables drawn from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import Colors, Label, Panels, Times
from crmodels.curves import curve_tables, group_tests
from crmodels.curves.cohort import Cohort
from crmodels.curves.estimation import Method
from crmodels.curves.estimators import ESTIMATORS
from crmodels.curves.figure import CurvePlot
from crmodels.curves.incidence_table import IncidenceLayout, incidence_table
from crmodels.curves.overlay import HazardRegression
from crmodels.curves.printout import summarize
from crmodels.exceptions import InputError, SmallSampleWarning, check_choice, holding, listing, user_facing, warn
from crmodels.formula.labels import find
from crmodels.formula.surv import select_causes
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import check_percent, critical_value, read_digits, read_times, round_times
from crmodels.report.paper import PaperTable
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary

MAX_TABLE_TIMES = 50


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
    def groups(self) -> list[Label]:
        """The groups' labels."""
        return self.cohort.groups.labels

    @property
    def causes(self) -> list[Label]:
        """The causes' labels."""
        return [target.label for target in self.cohort.targets]

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.cohort.sample.counts.nobs

    def incidence(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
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
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The Kaplan-Meier probability S of no event of any cause; the table has no `cause`.

        See `incidence`. Both "cloglog" and "loglog" mean log(−log S) here.
        """
        return self._curves("survival", times, alpha, conf_type, extend)

    def cumhaz(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "log", *, extend: bool = False
    ) -> pd.DataFrame:
        """The Nelson-Aalen cumulative hazard of each cause. See `incidence`; `conf_type` is "log" or "plain"."""
        return self._curves("cumhaz", times, alpha, conf_type, extend)

    def one_minus_km(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """1 − Kaplan-Meier with competing events censored, which overstates the incidence. See `incidence`."""
        return self._curves("one_minus_km", times, alpha, conf_type, extend)

    def conditional(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "cloglog", *, extend: bool = False
    ) -> pd.DataFrame:
        """The probability of each cause by t, given no competing event by t. See `incidence`."""
        return self._curves("conditional", times, alpha, conf_type, extend)

    def time_lost(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "plain", *, extend: bool = False
    ) -> pd.DataFrame:
        """The mean time lost to each cause up to t: the area under its incidence.

        See `incidence`; `conf_type` is "plain" or "log".
        """
        table = self._curves("time_lost", times, alpha, conf_type, extend)
        # Only a sum of very few events, so skewed that a symmetric interval fails, is this uncertain.
        rough = table.se > table.estimate / 3
        if times is not None and conf_type == "plain" and rough.any():
            warn(
                f"The time lost by {table.time[rough].max():g} rests on so few events that its plain interval is too "
                "low. Pass conf_type='log'.",
                SmallSampleWarning,
            )
        return table

    def quantile(
        self, p: ArrayLike = 0.5, alpha: float = 0.05, conf_type: str = "cloglog", *, which: str = "cif"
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
        probabilities = np.sort(np.array(p, dtype=float, ndmin=1))
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise InputError(f"p must lie between 0 and 1 (0.5 for the median), not {probabilities.tolist()}.")
        method = Method(self.cohort, which, self.variance, extend=False)
        return curve_tables.quantiles(method, probabilities, alpha, conf_type)

    def contrast(
        self,
        times: Times,
        kind: str = "difference",
        alpha: float = 0.05,
        *,
        which: str = "cif",
        reference: Label = None,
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
        z = critical_value(alpha)
        groups = self.groups
        reference_group = 0 if reference is None else find(reference, groups)
        if len(groups) < 2 or reference_group is None:
            raise InputError(f"A contrast needs a reference and another group. The groups are {listing(groups)}.")
        method = Method(self.cohort, which, self.variance, extend)
        return curve_tables.contrasts(method, self._read_times(times), reference_group, kind, z)

    def risk_table(self, times: Times | None = None) -> pd.DataFrame:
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
        chosen = np.append(0.0, self._round_times()) if times is None else np.sort(read_times(times))
        return curve_tables.risk_table(self.cohort, chosen)

    def gray_test(self, rho: float = 0) -> pd.DataFrame:
        """Gray's test on these groups; see `crmodels.gray_test`."""
        return group_tests.report(group_tests.gray(self.cohort, rho))

    def logrank_test(self, rho: float = 0) -> pd.DataFrame:
        """The cause-specific log-rank test on these groups; see `crmodels.logrank_test`."""
        return group_tests.report(group_tests.logrank(self.cohort, rho))

    def pepe_mori_test(self, which: str = "cif", *, variance: str | None = None) -> pd.DataFrame:
        """Pepe and Mori's test on these groups; see `crmodels.pepe_mori_test`."""
        return group_tests.report(group_tests.pepe_mori(self.cohort, which, variance))

    def summary(self, times: Times | None = None, alpha: float = 0.05) -> Summary:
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
        table = self.incidence(self._round_times() if times is None else times, alpha)
        notes = [f"WARNING: {caution}" for caution in self.cautions]
        return summarize(self.cohort, self.variance, table, alpha, notes)

    def table(
        self,
        times: Times | None = None,
        failcode: Label = None,
        *,
        alpha: float = 0.05,
        conf_type: str = "cloglog",
        digits: int | None = None,
        unit: str | None = None,
        rename: Mapping[Label, str] | None = None,
        title: str = "",
    ) -> PaperTable:
        """The table for a paper: incidences by group and time, as "12% (9, 15)", with counts and Gray's test.

        Parameters
        ----------
        times : float or array_like, optional
            By default, up to five round times.
        failcode : label or list, optional
            The cause to show, or causes to pool. By default there is a block for each of the fit's.
        alpha, conf_type
            As in `incidence`.
        digits : int, optional
            The decimals of the percentages. By default there are none, unless a number would be lost.
        unit : str, optional
            That of time, such as "years", for the headings.
        rename : dict, optional
            Labels for variables and causes, and for levels as in ``{("sex", "M"): "Male"}``.
        title : str
            A caption.

        Returns
        -------
        PaperTable
            Its `summary_frame` has the columns of `incidence`, with `nobs`, `n_events` and `pvalue` for `n_risk`.
        """
        fit = self
        if failcode is not None:
            fit = replace(
                self, cohort=self.cohort.reporting(select_causes(failcode, self.cohort.sample.outcome.causes))
            )
        chosen = self._round_times() if times is None else np.unique(read_times(times))
        if not 1 <= chosen.size <= MAX_TABLE_TIMES:
            raise InputError(f"A table takes from 1 to {MAX_TABLE_TIMES} times. For more, use incidence(times).")
        decimals = None if digits is None else read_digits(digits, 0, least=0)
        layout = IncidenceLayout(alpha, decimals, unit, rename or {}, title)
        with holding() as held:
            incidence = fit.incidence(chosen, alpha, conf_type)
        for caution in held:
            warn(*caution)
        return incidence_table(fit.cohort, incidence, [*self.cautions, *(caution.message for caution in held)], layout)

    def plot(
        self,
        which: str = "cif",
        *,
        failcode: Label = None,
        model: HazardRegression | None = None,
        times: Times | None = None,
        bands: bool | None = None,
        alpha: float = 0.05,
        marks: bool | None = None,
        risk_table: bool | None = None,
        test: bool | None = None,
        panels: bool = False,
        events: bool = False,
        conf_type: str | None = None,
        percent: bool = False,
        ax: Panels = None,
        colors: Colors | None = None,
    ) -> Panels:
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
        events : bool
            Write the cumulative numbers of events below the plot, by group and cause. Like the curves, they include
            the events at each tick. With ``risk_table=False`` they stand in place of the numbers at risk.
        conf_type : str, optional
            The scale of the bands, as in `incidence`; by default, that of the curve's own table.
        percent : bool
            Label an axis of probabilities in percentages.
        ax : Axes or list of Axes, optional
            Where to draw, one for each panel; by default, a new figure.
        colors : list or dict, optional
            One for each group; or for each cause, where the causes have the colours.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels
        """
        check_choice("which", which, [*ESTIMATORS, "stacked", "cloglog"])
        check_percent(percent, which)
        if which == "stacked" and conf_type is not None:
            raise InputError("which='stacked' has no bands, so leave out conf_type=.")
        if which == "cloglog" and events:
            raise InputError("which='cloglog' has no numbers below its logarithmic axis, so leave out events=True.")
        if model is not None:
            if which != "cif" or not hasattr(model, "_mean_incidence"):
                raise InputError("model must be a fitted hazard regression, and goes with which='cif'.")
            if failcode is None and len(model.model.spec.equations) == 1:
                failcode = model.model.failcodes
        if failcode is not None and which in ("stacked", "survival"):
            raise InputError(f"which={which!r} covers every cause, so it takes no failcode.")

        cohort = self.cohort
        if which == "stacked":
            cohort = cohort.reporting(None)
        elif failcode is not None:
            cohort = cohort.reporting(select_causes(failcode, cohort.sample.outcome.causes))
        plot = CurvePlot(
            fit=replace(self, cohort=cohort),
            which=which,
            model=model,
            ticks=times,
            bands=bands,
            alpha=alpha,
            marks=marks,
            risk_table=risk_table,
            events=events,
            conf_type=conf_type,
            percent=percent,
            test=test,
            colors=colors,
        )
        return plot.stacked(ax) if which == "stacked" else plot.curves(ax, panels)

    def _curves(self, which: str, times: Times | None, alpha: float, conf_type: str, extend: bool) -> pd.DataFrame:
        method = Method(self.cohort, which, self.variance, extend)
        return curve_tables.curves(method, None if times is None else self._read_times(times), alpha, conf_type)

    def _round_times(self) -> Floats:
        """Up to five round times within follow-up."""
        return round_times(self.cohort.sample.outcome.grid[-1])

    def _read_times(self, times: Times) -> Floats:
        ascending = np.sort(read_times(times))
        self.cohort.warn_of_open_ends(ascending)
        return ascending
