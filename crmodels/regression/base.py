"""What every partial-likelihood model does: hold its rows, evaluate its likelihood, and fit."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel

from crmodels.core.arrays import Bools, Floats, Ints
from crmodels.core.baseline import Baseline
from crmodels.core.influence import ModelInfluence
from crmodels.core.likelihood import JointLikelihood
from crmodels.core.newton import Maximum, maximize
from crmodels.exceptions import ConvergenceWarning, InputError, SeparationWarning, counted, listing, user_facing, warn
from crmodels.formula.design import read_new
from crmodels.formula.sample import Counts, Sample, last_rows
from crmodels.formula.variable import Table
from crmodels.progress import calling
from crmodels.regression.arrays import exog_frame
from crmodels.regression.bootstrap import bootstrap
from crmodels.regression.covariance import (
    CovarianceOptions,
    allow_for_small_strata,
    degenerate_variances,
    warn_of_few_clusters,
)
from crmodels.results.regression import Estimates, RegressionResults, Results

MAXITER, TOL = 50, 1e-8


class _Labels(PandasData):
    """Statsmodels' data handler, holding names only: the rows are the model's `sample`."""

    xnames: Any = None
    ynames: Any = None

    def __init__(self, xnames: list[str], ynames: str) -> None:
        self.xnames, self.ynames = xnames, ynames
        self._param_names = self._cov_names = None


@user_facing
class PartialLikelihoodModel(LikelihoodModel):
    """A model for one or more hazards, fitted by maximising a partial likelihood.

    Attributes
    ----------
    sample : Sample or None
        The rows in use; None after `remove_data`.
    counts : Counts
        Their description.
    failcodes : list
        The causes that are modelled.
    array_names : list of str or None
        The columns of `exog`, if the model was made from arrays.
    changing : list of str
        The covariates that change within a subject.
    hazards : list of HazardModel
        The model of each hazard.
    columns : list of ndarray
        Which coefficients each of them has.
    """

    sample: Sample | None
    counts: Counts
    failcodes: list[Any]
    array_names: list[str] | None
    changing: list[str]
    hazards: list[Any]
    columns: list[Ints]

    _results_class: ClassVar[type[RegressionResults]]
    _wrapper_class: ClassVar[type[Results]] = Results
    _clusters_strata: ClassVar[bool] = False  # whether many small strata become the clusters unasked
    _source: pd.DataFrame | None = None  # the user's table, in which `fit` looks up cov_kwds["groups"]

    @classmethod
    def assemble(cls, **parts: Any) -> Self:
        """A model from its parts, which are what a saved result holds."""
        model = object.__new__(cls)
        model._set(**parts)
        return model

    def _set(self, **parts: Any) -> None:
        self.__dict__.update(parts, _part_names=list(parts))
        counts, (names, outcome) = self.counts, self._labels()
        self.n_events = sum(n for k, n in zip(counts.causes, counts.n_events, strict=True) if k in self.failcodes)
        self.data = _Labels(names, outcome)
        self.k_constant, self.df_model, self.df_resid = 0, len(names), counts.nobs - len(names)

    def _labels(self) -> tuple[list[str], str]:
        """The names of the coefficients and of the outcome."""
        design = self.hazards[0].design
        return design.names, design.left

    def _default_cov_type(self) -> str:
        return "robust"

    def _statistics(self, likelihood: JointLikelihood, maximum: Maximum, cov_type: str) -> dict[str, Any]:
        """The fields of `Estimates` that only this kind of model fills."""
        return {}

    @property
    def rows(self) -> Sample:
        """The sample, or an error if it was removed."""
        if self.sample is None:
            raise InputError("This needs the fitted rows, which remove_data() has removed.")
        return self.sample

    @property
    def endog(self) -> Floats:
        """The exit times."""
        return self.rows.outcome.time

    def __repr__(self) -> str:
        size = f"{counted(self.counts.nobs, 'row')}, {counted(self.df_model, 'coefficient')}"
        return f"<{type(self).__name__} of cause {listing(self.failcodes)}: {size}>"

    def notes(self) -> list[str]:
        """What a summary should say about the model."""
        return list(dict.fromkeys(note for hazard in self.hazards for note in hazard.design.notes()))

    def rows_to_predict(self, exog: Any) -> tuple[Table, Bools, pd.Index]:
        """The complete rows of `exog` (by default, of the sample), which these are, and the index of all."""
        if exog is None:
            table = self.rows.table
            return table, np.ones(len(table), dtype=bool), table.index
        if self.array_names is not None and not isinstance(exog, Mapping | pd.Series):
            exog = exog_frame(exog, self.array_names)
        return read_new([hazard.design for hazard in self.hazards], exog)

    def likelihood(self, resampled: Floats | None = None) -> JointLikelihood:
        """The likelihood, with each row counted `resampled` times."""
        parts = [hazard.partial_likelihood(resampled) for hazard in self.hazards]
        return JointLikelihood(parts, self.columns, len(self.exog_names))

    @cached_property
    def _kept_likelihood(self) -> JointLikelihood:
        """Kept for repeated calls of `loglike`. A fit does not keep its own, which doubles the data."""
        return self.likelihood()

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
        cov_type : {"robust", "nonrobust", "cluster", "bootstrap"}, optional
            The sandwich, the inverse information, the sandwich summed over clusters, or the bootstrap of subjects
            or clusters. The default is the sandwich, except in Cox models without sampling weights or clusters.
        cov_kwds : dict, optional
            ``groups``: each row's cluster, as a column name, Series or array. ``use_correction``: multiply
            the sandwich by n/(n − 1) for n subjects or clusters, as Stata does. For the bootstrap: ``n_boot``
            (1,000), ``seed`` (0), ``n_jobs`` (joblib's) and ``progress`` (True).
        disp : optional
            Accepted as in statsmodels. A fit prints nothing.

        Returns
        -------
        Results
        """
        if not isinstance(maxiter, Integral) or maxiter < 0 or not tol > 0:
            raise InputError(f"maxiter must be a whole number, 0 or more, and tol positive; got {maxiter} and {tol}.")
        start = np.zeros(self.df_model) if start_params is None else self._vector(start_params, "start_params")
        options = CovarianceOptions.read(cov_type, cov_kwds)
        sample = replace(self.rows, clusters=options.clusters(self.rows, self._source))
        if options.choose(cov_type, self._default_cov_type(), sample.clusters is not None) != "nonrobust":
            may_cluster = self._clusters_strata or cov_type == "bootstrap"
            for hazard in self.hazards:
                if hazard.design.strata.variables:
                    strata = hazard.design.strata.codes(sample.table)
                    sample = allow_for_small_strata(sample, strata, hazard.n_events, may_cluster)
        cov_type = options.choose(cov_type, self._default_cov_type(), sample.clusters is not None)
        # The result has a model of its own, so that removing its data leaves this one able to fit again.
        parts = {name: getattr(self, name) for name in self._part_names}
        model = self.assemble(**parts | {"sample": sample, "counts": sample.counts})
        model._source = self._source
        with contextlib.nullcontext() if options.progress else calling(None):
            return model.results(model._estimate(start, maxiter, tol, cov_type, options))

    def results(self, estimates: Estimates) -> Results:
        """The results that these estimates make."""
        return self._wrapper_class(self._results_class(self, estimates))

    def _estimate(
        self, start: Floats, maxiter: int, tol: float, cov_type: str, options: CovarianceOptions
    ) -> Estimates:
        names, sample, units = self.exog_names, self.rows, self.rows.units()
        if cov_type != "nonrobust" and units.size < 2:
            raise InputError("A robust covariance needs at least two subjects or clusters.")
        likelihood = self.likelihood()
        maximum = maximize(likelihood, names, likelihood.n_events, start, maxiter, tol)
        self._warn_unless_converged(maximum)
        statistics = self._statistics(likelihood, maximum, cov_type)
        for part in likelihood.parts:
            part.moments.last_use = True
        influence = ModelInfluence(likelihood, maximum.params, maximum.inverse)
        lost = last_rows(sample.subjects, sample.outcome) & (sample.outcome.status == 0) if names else None
        baselines = [
            Baseline.of(part.sets, sample.outcome, part.log_hazard, sample.copies, lost) for part in influence.parts
        ]

        cov, replicates = maximum.inverse if cov_type == "nonrobust" else units.covariance(influence.on_params), None
        if sample.clusters is not None and not maximum.stuck:
            warn_of_few_clusters(names, units.size, cov, sample.unclustered().covariance(influence.on_params))
        del influence, likelihood
        degenerate = degenerate_variances(names, cov, maximum.inverse, sample) if maximum.converged else False
        if cov_type == "bootstrap":
            if not maximum.converged:
                raise InputError("There is no estimate to bootstrap, since the fit did not converge.")
            replicates = bootstrap(self, maximum.params, maxiter, tol, options)
            found = replicates[np.isfinite(replicates).all(axis=1)]
            cov = np.cov(found.T).reshape(cov.shape) if len(found) > 1 and names else cov * np.nan
        cov = (cov + cov.T) / 2 * (units.size / (units.size - 1) if options.use_correction else 1)
        unknown = maximum.infinite | maximum.stuck | degenerate
        cov[unknown] = cov[:, unknown] = np.nan
        return Estimates(
            params=maximum.params,
            cov=cov,
            inverse=maximum.inverse,
            cov_type=cov_type,
            n_units=units.size,
            clustered=sample.clusters is not None,
            corrected=bool(options.use_correction),
            llf=maximum.llf,
            llnull=maximum.null.llf,
            n_iter=maximum.n_iter,
            converged=maximum.converged,
            infinite=maximum.infinite,
            baselines=baselines,
            replicates=replicates,
            **statistics,
        )

    def _vector(self, values: Any, argument: str) -> Floats:
        names = self.exog_names
        if isinstance(values, pd.Series | Mapping) and not isinstance(getattr(values, "index", None), pd.RangeIndex):
            values = [values[name] for name in names] if set(values.keys()) == set(names) else np.nan
        vector = np.array(values, dtype=float, ndmin=1)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise InputError(f"{argument} must have one finite value for each of {listing(names)}.")
        return vector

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
