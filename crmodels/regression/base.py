"""What every partial-likelihood model does: hold its rows, evaluate its likelihood, and fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel

from crmodels.core.arrays import Floats, Ints
from crmodels.core.baseline import Baseline
from crmodels.core.newton import Maximum, maximize
from crmodels.exceptions import ConvergenceWarning, InputError, SeparationWarning, check_choice, counted, listing, warn
from crmodels.formula.frame import offenders, per_row, plain
from crmodels.formula.labels import encode
from crmodels.formula.sample import Counts, Sample, changes_within
from crmodels.results.regression import Estimates, RegressionResults, Results

MAXITER, TOL = 50, 1e-8


def read_cov_kwds(cov_kwds: Any) -> tuple[Any, bool]:
    """The clusters, if any, and whether to use the factor n / (n − 1)."""
    if not isinstance(cov_kwds, Mapping | None):
        raise InputError("cov_kwds must be a dict, such as {'groups': 'centre'} or {'use_correction': True}.")
    options = dict(cov_kwds or {})
    groups, corrected = options.pop("groups", None), bool(options.pop("use_correction", False))
    if options:
        raise InputError(f"cov_kwds takes 'groups' and 'use_correction', not {listing(options)}.")
    return groups, corrected


class _Labels(PandasData):
    """Statsmodels' data handler, holding names only: the rows are the model's `sample`."""

    xnames: Any = None
    ynames: Any = None

    def __init__(self, xnames: list[str], ynames: str) -> None:
        self.xnames, self.ynames = xnames, ynames
        self._param_names = self._cov_names = None


class PartialLikelihoodModel(LikelihoodModel):
    """A model fitted by maximising a partial likelihood.

    Attributes
    ----------
    sample : Sample or None
        The rows in use; None after `remove_data`.
    counts : Counts
        Their description.
    failcodes : list
        The causes that are modelled.
    """

    _results_class: ClassVar[type[RegressionResults]]
    _source: pd.DataFrame | None = None  # the user's table, in which `fit` looks up cov_kwds["groups"]

    def _initialize(
        self, sample: Sample | None, counts: Counts, failcodes: list[Any], names: list[str], outcome: str
    ) -> None:
        self.sample, self.counts, self.failcodes = sample, counts, failcodes
        self.n_events = sum(n for cause, n in zip(counts.causes, counts.n_events, strict=True) if cause in failcodes)
        self.data = _Labels(names, outcome)
        self.k_constant, self.df_model, self.df_resid = 0, len(names), counts.nobs - len(names)

    def _likelihood(self) -> Any:
        """The likelihood: an `Objective` that also has `residuals`."""

    def _baselines(self, likelihood: Any, log_hazard: Any) -> list[Baseline]:
        """The baseline hazards, from what `residuals` gave."""
        return []

    def _default_cov_type(self) -> str:
        return "robust"

    @property
    def rows(self) -> Sample:
        """The sample, or an error if it was removed."""
        if self.sample is None:
            raise InputError("This needs the fitted rows, which remove_data() has removed.")
        return self.sample

    @cached_property
    def _kept_likelihood(self) -> Any:
        """Kept for repeated calls of `loglike`. A fit does not keep its own, which doubles the data."""
        return self._likelihood()

    def loglike(self, params: Any) -> float:
        """The log partial likelihood at `params`."""
        return self._kept_likelihood.derivatives(self._vector(params, "params")).llf

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike` at `params`."""
        return self._kept_likelihood.derivatives(self._vector(params, "params")).score

    def information(self, params: Any) -> Floats:
        """The negative Hessian of `loglike` at `params`."""
        return self._kept_likelihood.derivatives(self._vector(params, "params")).information

    def hessian(self, params: Any) -> Floats:
        """The Hessian of `loglike` at `params`."""
        return -self.information(params)

    def remove_data(self) -> None:
        """Forget the rows."""
        self.sample = self._source = None
        self.__dict__.pop("_kept_likelihood", None)

    def fit(
        self,
        start_params: Any = None,
        *,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = None,
    ) -> Results:
        """Estimate the coefficients by Newton's method.

        Parameters
        ----------
        start_params : array_like or Series, optional
            Where to start; zero by default. A Series is matched by name.
        maxiter : int
            The most steps to take. With 0, the result describes `start_params`.
        tol : float
            Stop after a step that changes the linear predictor by less than this, in root mean square.
        cov_type : {"robust", "nonrobust", "cluster"}, optional
            The sandwich, the inverse information, or the sandwich summed over clusters. The default is the
            sandwich, except in Cox models without sampling weights or clusters.
        cov_kwds : dict, optional
            ``groups``: each row's cluster, as a column name, Series or array. ``use_correction``: multiply
            the sandwich by n/(n − 1) for n subjects or clusters, as Stata does.
        disp : optional
            Accepted as in statsmodels. A fit prints nothing.

        Returns
        -------
        Results
        """
        if not isinstance(maxiter, Integral) or maxiter < 0 or not tol > 0:
            raise InputError(f"maxiter must be a whole number, 0 or more, and tol positive; got {maxiter} and {tol}.")
        names = self.exog_names
        start = np.zeros(len(names)) if start_params is None else self._vector(start_params, "start_params")
        cov_type, clusters, corrected = self._read_covariance(cov_type, cov_kwds)
        units = self.rows.units(clusters)
        if cov_type != "nonrobust" and units.size < 2:
            raise InputError("A robust covariance needs at least two subjects or clusters.")

        likelihood = self._likelihood()
        event_weight = self.rows.case_weights[self.rows.outcome.failed(self.failcodes)].sum()
        maximum = maximize(likelihood, names, event_weight, start, maxiter, tol)
        self._warn_unless_converged(maximum)
        scores, log_hazard = likelihood.residuals(maximum.params)
        inverse = maximum.inverse
        cov = inverse.copy() if cov_type == "nonrobust" else inverse @ units.covariance(scores) @ inverse
        cov = (cov + cov.T) / 2 * (units.size / (units.size - 1) if corrected else 1)
        unknown = maximum.infinite | maximum.stuck
        cov[unknown] = cov[:, unknown] = np.nan
        if cov_type == "cluster":
            self._warn_of_few_clusters(units.size, cov, inverse @ self.rows.unclustered().covariance(scores) @ inverse)
        estimates = Estimates(
            params=maximum.params,
            cov=cov,
            inverse=inverse,
            cov_type=cov_type,
            n_units=units.size,
            corrected=corrected,
            llf=maximum.llf,
            llnull=maximum.null.llf,
            n_iter=maximum.n_iter,
            converged=maximum.converged,
            infinite=maximum.infinite,
            baselines=self._baselines(likelihood, log_hazard),
        )
        # The result has a model of its own, so that removing its data leaves this one able to fit again.
        model = object.__new__(type(self))
        vars(model).update(vars(self), sample=replace(self.rows, clusters=clusters))
        return model.results(estimates)

    def results(self, estimates: Estimates) -> Results:
        """The results that these estimates make."""
        return Results(self._results_class(self, estimates))

    def _vector(self, values: Any, argument: str) -> Floats:
        names = self.exog_names
        if isinstance(values, pd.Series | Mapping) and not isinstance(getattr(values, "index", None), pd.RangeIndex):
            values = [values[name] for name in names] if set(values.keys()) == set(names) else np.nan
        vector = np.array(values, dtype=float, ndmin=1)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise InputError(f"{argument} must have one finite value for each of {listing(names)}.")
        return vector

    def _read_covariance(self, cov_type: str | None, cov_kwds: Any) -> tuple[str, Ints | None, bool]:
        groups, corrected = read_cov_kwds(cov_kwds)
        clusters = self.rows.clusters if groups is None else self._read_groups(groups)
        if cov_type is None:
            cov_type = self._default_cov_type() if clusters is None else "cluster"
        check_choice("cov_type", cov_type, ["robust", "nonrobust", "cluster"])
        if cov_type == "nonrobust" and (clusters is not None or corrected):
            raise InputError("Clusters and use_correction need the sandwich; remove cov_type='nonrobust'.")
        if cov_type == "cluster" and clusters is None:
            raise InputError("cov_type='cluster' needs cov_kwds={'groups': ...}, or a cluster() term.")
        return cov_type if clusters is None else "cluster", clusters, corrected

    def _read_groups(self, groups: Any) -> Ints:
        sample = self.rows
        data = pd.DataFrame(index=sample.table.index)
        if self._source is not None and np.shape(groups) != (len(data),):
            values = per_row(self._source, groups, "groups")[sample.kept]
        else:
            values = per_row(data, groups, "groups")
        clusters = encode(plain(values))[0]
        if (bad := clusters < 0).any():
            raise InputError(f"groups is missing in {offenders(bad, data.index)}. A cluster() term drops such rows.")
        if sample.clusters is not None and not np.array_equal(clusters, sample.clusters):
            raise InputError("Give the clusters once: one variable, in cluster() or in cov_kwds['groups'].")
        if sample.subjects is not None and (bad := changes_within(sample.subjects, clusters)).any():
            raise InputError(
                f"groups must be the same in all rows of an id, but differs in {offenders(bad, data.index)}."
            )
        return clusters

    def _warn_of_few_clusters(self, n_clusters: int, cov: Floats, unclustered: Floats) -> None:
        # A cluster that has a coefficient to itself has a score of zero, so the variance all but vanishes.
        collapsed = np.array(self.exog_names)[np.diag(cov) < 0.05 * np.diag(unclustered)].tolist()
        if n_clusters <= len(cov):
            warn(f"{n_clusters} clusters are too few for {len(cov)} coefficients: the covariance is singular.")
        elif collapsed:
            warn(
                f"Clustering shrinks the variance of {listing(collapsed)} more than twentyfold. That is a sign of too "
                "few clusters, or of a level found in one cluster only; do not trust these standard errors."
            )

    def _warn_unless_converged(self, maximum: Maximum) -> None:
        if maximum.stuck:
            suspects = np.array(self.exog_names)[maximum.infinite if maximum.infinite.any() else slice(None)]
            warn(
                f"The likelihood overflowed before it reached a maximum, so there are no standard errors. Look at "
                f"{listing(suspects.tolist())}: it orders the events perfectly (separation), or has an outlier.",
                SeparationWarning if maximum.infinite.any() else ConvergenceWarning,
            )
        elif maximum.infinite.any():
            warn(
                f"No finite estimate for {listing(np.array(self.exog_names)[maximum.infinite].tolist())}: the "
                "likelihood keeps rising as the coefficient grows (separation). Typically a level has no events, "
                "or all its events come before the others'. Merge levels or remove the term.",
                SeparationWarning,
            )
        elif not maximum.converged and maximum.n_iter:
            warn(
                f"The fit stopped after {counted(maximum.n_iter, 'iteration')} without converging, so these are "
                "not the estimates. Raise maxiter, or look for extreme covariate values.",
                ConvergenceWarning,
            )
