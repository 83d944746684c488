"""The true risk as a smooth function of the predicted one. See "Calibration" in docs/methods.md."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from crmodels.evaluation.observed import Observed
from crmodels.evaluation.recalibration import SAME, UndefinedError, cloglog, inverse_cloglog, is_uncertain, regress
from crmodels.exceptions import InputError, TiesWarning, holding, warn
from crmodels.formula.cautions import tied_share
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.formula.source import Source
from crmodels.formula.syntax import read_formula
from crmodels.formula.variable import Table
from crmodels.models.base.specification import Specification
from crmodels.models.finegray.model import FineGray, FineGraySettings
from crmodels.numerics.arrays import Floats, constant, product
from crmodels.numerics.wald import delta_variance

MAX_DF = 20
EVENTS_FOR_DF = (30, 200, 1000)  # from which the default df is 2, 3 and 4
NEAREST_TO_EDGE = 1e-12
COARSE = 0.1  # the `tied_share` beyond which the curve is by default from pseudo-values
NOT_PROPORTIONAL = 0.01  # and likewise the p-value of the test of proportional hazards
X = "cloglog_of_the_predicted_risk"  # a name that no model for censoring will have


class SmoothCurve(ABC):
    """A regression of the outcome at one time on a natural spline of the cloglogs of the risks.

    Attributes
    ----------
    df : int
        That of the spline; 0 if the risks are all the same.
    method : str
        "finegray" or "pseudo".
    """

    df: int
    method = "pseudo"

    @abstractmethod
    def estimate(self, linear: Floats) -> Floats:
        """The true risks at these cloglogs of the predicted ones."""

    @abstractmethod
    def se(self, linear: Floats) -> Floats:
        """Their standard errors."""


Curve = TypeVar("Curve", bound=SmoothCurve)


def default_df(observed: Observed) -> int:
    """More events, and more of the others, bear more knots."""
    n_known = observed.sample.copies[observed.horizon.rows.rows] @ (observed.horizon.ipcw > 0)
    fewer = min(observed.n_cases, n_known - observed.n_cases)
    return 1 + bisect_right(EVENTS_FOR_DF, fewer)


def finite_cloglog(risk: Floats, among: Floats) -> Floats:
    """The cloglog of each risk. A risk of 0 or 1 is first moved halfway to the nearest other one `among` these."""
    inner = among[is_uncertain(among)]
    lowest, highest = inner.min(initial=0.5) / 2, (1 + inner.max(initial=0.5)) / 2
    return cloglog(np.clip(risk, max(lowest, NEAREST_TO_EDGE), min(highest, 1 - NEAREST_TO_EDGE)))


def fit_curve(observed: Observed, linear: Floats, df: int | None, method: str | None) -> SmoothCurve:
    """The curve for these cloglogs: by default Fine and Gray's, unless ties or its assumption would bias it."""
    if not observed.n_cases:
        raise UndefinedError("no one has had the event by then")
    most = np.unique(np.round(linear / SAME)).size - 1
    if not most:
        return _Level(observed)
    sizes = [min(df, most)] if df else list(range(min(default_df(observed), most), 0, -1))
    if method == "pseudo" or (method is None and _suits_pseudo_values(observed)):
        return _first_finite(_PseudoCurve, observed, linear, sizes)
    curve = _first_finite(_FineGrayCurve, observed, linear, sizes)
    if curve.is_proportional():
        return curve
    if method is None:
        return _first_finite(_PseudoCurve, observed, linear, sizes)
    warn(
        f"Hazards are not proportional up to time {observed.time:g}, so Fine and Gray's calibration curve may be "
        "biased. Pass method='pseudo'."
    )
    return curve


def _suits_pseudo_values(observed: Observed) -> bool:
    """Coarse times bias Fine and Gray's curve, and a model for censoring makes it ten times slower."""
    return observed.censoring.model is not None or tied_share(observed.sample) > COARSE


def _first_finite(
    kind: Callable[[Observed, Floats, int], Curve], observed: Observed, linear: Floats, sizes: list[int]
) -> Curve:
    """The curve with the first of these degrees of freedom that the data can bear."""
    for df in sizes[:-1]:
        with suppress(UndefinedError):
            return kind(observed, linear, df)
    return kind(observed, linear, sizes[-1])


class _Level(SmoothCurve):
    """With one risk for all there is one point: the overall incidence."""

    df = 0

    def __init__(self, observed: Observed) -> None:
        self.incidence, influence = observed.incidence()
        self.variance = observed.sample.units().variance(influence[:, None])[0]

    def estimate(self, linear: Floats) -> Floats:
        return np.full(linear.size, self.incidence)

    def se(self, linear: Floats) -> Floats:
        return np.full(linear.size, np.sqrt(self.variance))


class _FineGrayCurve(SmoothCurve):
    method = "finegray"

    def __init__(self, observed: Observed, linear: Floats, df: int) -> None:
        self.df = df
        self.times = np.minimum([observed.time], observed.sample.outcome.grid[-1])  # once all have left it stays level
        sample = _until_horizon(observed, linear)
        spec = Specification.single(sample, [1], _spline(sample.table, df))
        model = FineGray.assemble(spec, FineGraySettings("efron", observed.censoring.model, ""))
        with holding() as cautions:  # which speak of coefficients that the user has never seen
            try:
                self.res = model.fit()
            except InputError:
                raise _too_flexible(df) from None
        if not self.res.converged:
            raise _too_flexible(df)
        if any(caution.category is TiesWarning for caution in cautions):
            warn("So many events are tied that the calibration curve is too flat. Pass method='pseudo'.", TiesWarning)

    def is_proportional(self) -> bool:
        """Whether the data agree with the model's assumption, or cannot test it."""
        sample = self.res._spec.rows
        robust = sample.counts.weighted or sample.clusters is not None  # only if need be: a few outliers blunt it
        with holding(), suppress(InputError):
            return not self.res.test_proportional("rank", robust=robust).pvalue["GLOBAL"] < NOT_PROPORTIONAL
        return True

    def estimate(self, linear: Floats) -> Floats:
        with holding():
            return self.res._incidence(_table(linear), self.times, 1)[:, 0]

    def se(self, linear: Floats) -> Floats:
        with holding():
            return self.res.get_prediction({X: linear}, self.times).se[:, 0]


class _PseudoCurve(SmoothCurve):
    def __init__(self, observed: Observed, linear: Floats, df: int) -> None:
        self.df = df
        table = replace(_table(linear), repeats=observed.sample.freq_weights)
        self.design = _spline(table, df)
        columns = self.design.covariates(table, np.empty(0)).columns
        try:
            self.fitted = regress(observed, columns, constant(0.0, linear.size), constant(True, linear.size))
        except UndefinedError:
            raise _too_flexible(df) from None

    def estimate(self, linear: Floats) -> Floats:
        return inverse_cloglog(product(self._exog(linear), self.fitted.estimate))

    def se(self, linear: Floats) -> Floats:
        exog = self._exog(linear)
        fitted = exog @ self.fitted.estimate
        with np.errstate(over="ignore"):
            slope = np.exp(fitted - np.exp(fitted))
        return slope * np.sqrt(delta_variance(exog, self.fitted.cov))

    def _exog(self, linear: Floats) -> Floats:
        return np.column_stack([np.ones(linear.size), self.design.covariates(_table(linear), np.empty(0)).exog])


def _too_flexible(df: int) -> UndefinedError:
    reason = "over some range of its risks no one, or everyone, has had the event"
    return UndefinedError(reason + (". Pass a smaller df" if df > 1 else ""))


def _table(linear: Floats) -> Table:
    return Table({X: pd.Series(linear, copy=False)}, pd.RangeIndex(linear.size))


def _spline(table: Table, df: int) -> Design:
    formula = read_formula(f"Surv({X}, {X}) ~ ns({X}, df={df})", Source({X: [0.0]}, eval_env={}))
    return Design.learn(formula, table, np.empty(0))


def _until_horizon(observed: Observed, linear: Floats) -> Sample:
    """The sample in which only the events by the horizon are of interest, so that later ones do not bend the curve.

    Those count as competing: to censor them would change the model for censoring.
    """
    sample, cohort = observed.sample, observed.cohort
    status = np.where(observed.cases, 1, 2 * (sample.outcome.status > 0))
    table = Table(sample.table.columns | _table(linear).columns, sample.table.index, sample.freq_weights)
    cengroups = cohort.group_codes if len(cohort.groups) > 1 else None
    return replace(sample, table=table, cengroups=cengroups).with_causes(status, [1, 2])
