"""A penalised fit: its coefficients, its path, and predictions."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Data, Label, Times
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.formula.frame import plain
from crmodels.formula.source import Source
from crmodels.formula.variable import Table
from crmodels.models.base.covariance import Covariance
from crmodels.models.base.estimates import EquationFit, Estimates
from crmodels.models.base.specification import Specification
from crmodels.models.hazard.penalized import path_plots
from crmodels.models.hazard.penalized.fitting import Solution, fit_path, solve_at
from crmodels.models.hazard.penalized.loss import StandardLoss
from crmodels.models.hazard.penalized.path import Path
from crmodels.models.hazard.penalized.penalized_summary import summarise
from crmodels.models.hazard.penalized.penalty import Alpha, Penalty, read_alpha
from crmodels.models.hazard.results import HazardResults
from crmodels.numerics.arrays import Floats
from crmodels.report.stored import SavableWithoutRows, StoredResults
from crmodels.report.summary import Summary

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel

NEED_A_VARIANCE = {"bse", "tvalues", "pvalues", "conf_int", "cov_params", "t_test", "wald_test", "wald_test_terms"}
NEED_A_VARIANCE |= {"get_prediction", "standardize", "table", "plot", "ratio_curve", "plot_ratio", "test_proportional"}


@user_facing
class PenalizedResults(SavableWithoutRows, StoredResults):
    """A fit with a lasso, ridge or elastic-net penalty. It is for prediction, and has no standard errors.

    Attributes
    ----------
    model : FineGray, CoxPH or CauseSpecific
        What was fitted, with all its columns.
    """

    def __init__(self, model: "HazardModel[Any, Any]", _penalty: Penalty, _path: Path, _solution: Solution) -> None:
        self.model = model
        self._penalty = _penalty
        self._path = _path
        self._solution = _solution

    @classmethod
    def _fit(
        cls, model: "HazardModel[Any, Any]", penalty: Penalty, n_jobs: int | None, counts: Floats | None = None
    ) -> Self:
        model, path, solution = fit_path(model, penalty, n_jobs, counts)
        return cls(model, penalty, path, solution)

    # The fit

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the units of their columns."""
        return pd.Series(self._solution.params, self.model.spec.names, copy=True)

    @property
    def selected(self) -> list[str]:
        """The names of those that are not zero."""
        return list(self._selected.model.spec.names)

    @property
    def alpha(self) -> float:
        """The penalty."""
        return self._solution.alpha

    @property
    def L1_wt(self) -> float:
        """The lasso's share of it."""
        return self._penalty.L1_wt

    @property
    def llf(self) -> float:
        """The log partial likelihood, or pseudo-likelihood, without the penalty."""
        return self._solution.llf

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self.model.spec.counts.nobs

    @property
    def n_events(self) -> int:
        """The number of events of the causes that are modelled."""
        return self.model.n_events

    # The path

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each penalty: a row for each, from the greatest, and a column for each coefficient."""
        return pd.DataFrame(self._path.params, self._alphas, self.model.spec.names, copy=True)

    @property
    def cv_error(self) -> pd.DataFrame:
        """At each penalty, the cross-validated `deviance` per event, its `se`, and the path's `n_nonzero`."""
        path = self._path
        path.chosen("min")  # which refuses a path that was not cross-validated
        columns = {"deviance": path.deviance, "se": path.se, "n_nonzero": np.count_nonzero(path.params, axis=1)}
        return pd.DataFrame(columns, self._alphas, copy=True)

    @property
    def alpha_min(self) -> float:
        """The penalty of least cross-validated deviance."""
        return self._path.chosen("min")

    @property
    def alpha_1se(self) -> float:
        """The greatest penalty whose deviance is within one standard error of the least."""
        return self._path.chosen("1se")

    def at(self, alpha: Alpha) -> Self:
        """The fit at another penalty, without cross-validating again.

        Parameters
        ----------
        alpha : float or {"min", "1se"}
            As in `FineGray.fit_regularized`.

        Returns
        -------
        PenalizedResults
        """
        penalty = replace(self._penalty, alpha=read_alpha(alpha))
        solution = solve_at(self.model, StandardLoss.of(self.model), penalty, self._path)
        return type(self)(self.model, penalty, self._path, solution)

    def refit(self, **options: Any) -> HazardResults:
        """Fit the selected terms without a penalty. Its standard errors, limits and p-values ignore the selection.

        A factor or a spline is kept whole if any of its coefficients is not zero.

        Parameters
        ----------
        **options
            Those of the model's `fit`.

        Returns
        -------
        FineGrayResults, CoxPHResults or CauseSpecificResults
        """
        spec, params = self.model.spec, self._solution.params
        kept = np.zeros(params.size, dtype=bool)
        for columns in spec.terms.values():
            kept[columns] |= params[columns].any()
        if np.count_nonzero(kept) > spec.n_events:
            raise InputError(
                f"The selected terms have {np.count_nonzero(kept):,} coefficients, more than {spec.n_events:,} events "
                "can bear without a penalty. Select fewer, with a larger alpha or L1_wt."
            )
        selected = replace(spec.with_columns(kept), selected=spec.selected or self.L1_wt > 0)
        return self.model.assemble(selected, self.model.settings, self.model.source).fit(**options)

    # Predictions

    @overload
    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: Literal["cif", "survival", "cumhaz"] = "cif",
        *,
        failcode: object = None,
        method: str | None = None,
        extend: bool = False,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        method: str | None = None,
        extend: bool = False,
    ) -> pd.DataFrame | pd.Series: ...

    def predict(
        self,
        exog: Data | None = None,
        times: Times | None = None,
        which: str = "cif",
        *,
        failcode: Label = None,
        method: str | None = None,
        extend: bool = False,
    ) -> pd.DataFrame | pd.Series:
        """Predict risks, cumulative hazards or the linear predictor. Only the selected covariates are read.

        Parameters
        ----------
        exog, times, which, failcode, method, extend
            As in `FineGrayResults.predict`.

        Returns
        -------
        DataFrame or Series
        """
        return self._selected.predict(exog, times, which, failcode=failcode, method=method, extend=extend)

    def baseline_cumhaz(
        self, times: Times | None = None, *, failcode: Label = None, extend: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The cumulative baseline hazard, at covariates and offset zero.

        Parameters
        ----------
        times, failcode, extend
            As in `FineGrayResults.predict`.

        Returns
        -------
        Series or DataFrame
            Indexed by time; with strata, a column for each.
        """
        return self._selected.baseline_cumhaz(times, failcode=failcode, extend=extend)

    # Tables and plots

    def summary_frame(self) -> pd.DataFrame:
        """The coefficients in a DataFrame.

        Returns
        -------
        DataFrame
            The columns `coef`, its exponential `ratio`, the coefficient `standardized` to one standard deviation of its
            column, and whether it is `penalized`.
        """
        params = self._solution.params
        with np.errstate(over="ignore"):
            columns = {"coef": params, "ratio": np.exp(params), "standardized": self._standardized}
        return pd.DataFrame(columns | {"penalized": self._penalty.penalized}, self.model.spec.names, copy=True)

    def summary(self, title: str | None = None) -> Summary:
        """The penalty and the coefficients that are not zero, in a table.

        Parameters
        ----------
        title : str, optional
            A title in place of the model's name.

        Returns
        -------
        Summary
        """
        return summarise(self, title)

    def plot_path(self, which: str = "coefficients", *, ax: Axes | None = None, colors: Colors | None = None) -> Axes:
        """Draw the coefficients, or the cross-validated deviance, against the penalty.

        Parameters
        ----------
        which : {"coefficients", "error"}
            The coefficients are for a standard deviation of their columns. The eight largest at `alpha` are named, and
            at most 500 are drawn. The error is the deviance, with a standard error each way.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each coefficient that is named.

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_choice("which", which, ["coefficients", "error"])
        if which == "error":
            return path_plots.plot_deviance(self._path, ax)
        return path_plots.plot_path(self._path, self.model.spec.names, self.alpha, self._standardized, ax, colors)

    # Saving

    def remove_data(self) -> None:
        """Forget the subjects' rows. The summary, the path and `predict` on new data still work."""
        self.model = copy.copy(self.model)  # which results at other penalties share
        self.model.remove_data()
        self._penalty = replace(self._penalty, folds=None)
        vars(self).pop("_selected", None)

    if not TYPE_CHECKING:  # to which these would make any name or key known
        __iter__ = None

        def __getitem__(self, cause):
            raise InputError(
                "A penalised fit has no result for one cause. Pass failcode= to predict, or look in params, whose "
                "names say the cause."
            )

        def __getattr__(self, name):
            if name in NEED_A_VARIANCE:
                raise AttributeError(
                    f"A penalised fit has no {name}, since it has no standard errors. That of refit() ignores the "
                    "selection. To judge the predictions, use crm.evaluate with bootstrap= or cv=."
                )
            return object.__getattribute__(self, name)

    @property
    def _alphas(self) -> pd.Index:
        return pd.Index(self._path.alphas, name="alpha", copy=True)

    @property
    def _standardized(self) -> Floats:
        return self._path.standardize(self._solution.params)

    @cached_property
    def _selected(self) -> HazardResults:
        """An ordinary result with these coefficients that are not zero. Only what needs no variance is asked of it."""
        solution, wanted = self._solution, self._solution.params != 0
        params = solution.params[wanted]
        unknown = np.broadcast_to(np.nan, (params.size, params.size))  # which takes no memory
        estimates = Estimates(
            params=params,
            covariance=Covariance(unknown, unknown, "robust", self.nobs, False, False, None),
            llf=solution.llf,
            llnull=np.nan,
            n_iter=0,
            converged=True,
            infinite=np.zeros(params.size, dtype=bool),
            baselines=solution.baselines,
            by_equation=[EquationFit(np.nan, np.nan, converged=True)] * len(solution.baselines),
        )
        return self.model.assemble(self.model.spec.with_columns(wanted), self.model.settings).results(estimates)

    def _spec_for(self, source: Source) -> Specification:
        """What reads rows to be scored. New ones need only the selected covariates, but a refit needs them all."""
        whole, selected = self.model.spec, self._selected.model.spec
        fitted = whole.sample
        if fitted is None or fitted.kept.size != len(source) or not set(fitted.table.columns) <= set(source.names):
            return selected
        given = selected.new_rows(source).given
        is_fitted = all(plain(own[fitted.kept]).equals(fitted.table.columns[name]) for name, own in given.items())
        return whole if is_fitted else selected

    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        return self._selected._incidence(table, times, failcode)

    def _refitted(self, counts: Floats) -> Self:
        """What the same steps give when each row counts so many times. A penalty that was chosen is chosen again."""
        return self._fit(self.model, self._penalty, 1, counts)
