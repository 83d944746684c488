"""What every partial-likelihood model does: hold its rows, evaluate its likelihood, and fit."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.cautions import tied_share
from crmodels.formula.design import Design
from crmodels.formula.sample import last_rows
from crmodels.models.base.covariance import (
    CovarianceOptions,
    allow_for_small_strata,
    check_units,
    degenerate_variances,
    finish_covariance,
    sandwich,
)
from crmodels.models.base.model import FormulaModel, check_iterations
from crmodels.models.base.results import Estimates, Results
from crmodels.models.hazard.bootstrap import bootstrap
from crmodels.models.hazard.coarse_times import COARSE, check_breslow, check_efron
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.newton import Maximum, maximize
from crmodels.progress import calling
from crmodels.risksets.baseline import Baseline
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood

MAXITER, TOL = 50, 1e-8


@user_facing
class PartialLikelihoodModel(FormulaModel):
    """A model for one or more hazards, fitted by maximising a partial likelihood.

    Attributes
    ----------
    ties : {"efron", "breslow"}
        The rule for tied events.
    changing : list of str
        The covariates that change within a subject.
    hazards : list of HazardModel
        The model of each hazard.
    columns : list of ndarray
        Which coefficients each of them has.
    """

    ties: str
    changing: list[str]
    hazards: list[Any]
    columns: list[Ints]

    _function: ClassVar[str]  # that makes the model, for messages
    _carries: ClassVar[bool] = False  # whether subjects stay in the risk sets after a competing event
    _clusters_strata: ClassVar[bool] = False  # whether many small strata become the clusters unasked

    @property
    def _designs(self) -> list[Design]:
        return [hazard.design for hazard in self.hazards]

    def _default_cov_type(self) -> str:
        return "robust"

    def _statistics(self, likelihood: JointLikelihood, maximum: Maximum, cov_type: str) -> dict[str, Any]:
        """The fields of `Estimates` that only this kind of model fills."""
        return {}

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
        super().remove_data()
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
            or clusters. The default is the sandwich, except in Cox models without sampling weights, clusters or
            recurrent events.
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
        check_iterations(maxiter, tol)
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
        model = self._on(sample)
        with contextlib.nullcontext() if options.progress else calling(None):
            return model.results(model._estimate(start, maxiter, tol, cov_type, options))

    def _estimate(
        self, start: Floats, maxiter: int, tol: float, cov_type: str, options: CovarianceOptions
    ) -> Estimates:
        names, sample, units = self.exog_names, self.rows, self.rows.units()
        if cov_type != "nonrobust":
            check_units(sample)
        likelihood = self.likelihood()
        maximum = maximize(likelihood, names, likelihood.n_events, start, maxiter, tol)
        self._warn_unless_converged(maximum, names)
        statistics = self._statistics(likelihood, maximum, cov_type)
        for part in likelihood.parts:
            part.moments.last_use = True
        influence = ModelInfluence(likelihood, maximum.params, maximum.inverse)
        # An event ends the story only if it cannot recur.
        lost = last_rows(sample.subjects, sample.outcome) & ((sample.outcome.status == 0) | self.recurrent)
        rows = sample.follow_up().reweight(sample.copies)
        baselines = [
            Baseline.of(part, sample.outcome, rows, lost if names or self.recurrent else None)
            for part in influence.parts
        ]

        cov, replicates = maximum.inverse, None
        if cov_type != "nonrobust":
            events = {hazard._events_name: sample.outcome.failed(hazard.failcodes) for hazard in self.hazards}
            cov = sandwich(names, sample, influence.on_params, events if maximum.converged else None)
        del influence, likelihood
        degenerate = degenerate_variances(names, cov, maximum.inverse, sample) if maximum.converged else False
        if cov_type == "bootstrap":
            if not maximum.converged:
                raise InputError("There is no estimate to bootstrap, since the fit did not converge.")
            replicates = bootstrap(self, maximum.params, maxiter, tol, options)
            found = replicates[np.isfinite(replicates).all(axis=1)]
            cov = np.cov(found.T).reshape(cov.shape) if len(found) > 1 and names else cov * np.nan
        cov = finish_covariance(cov, sample, options, maximum.infinite | maximum.stuck | degenerate)
        if maximum.converged and names and tied_share(sample) > COARSE:
            self._check_ties(maximum, np.sqrt(np.diag(cov)))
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

    def _check_ties(self, maximum: Maximum, se: Floats) -> None:
        parts = {name: getattr(self, name) for name in self._part_names}
        try:
            efron = self.assemble(**parts | {"ties": "efron"}).likelihood(np.ones(len(self.rows.table)))
        except InputError:  # too many turns: there is nothing to compare with
            return
        if self.ties == "breslow":
            check_breslow(efron, maximum, se, self.exog_names, self._function)
        else:
            leaves = (self.rows.outcome.status > 0) & (not self._carries)
            check_efron(efron, maximum, se, self.exog_names, leaves)

    def _vector(self, values: Any, argument: str) -> Floats:
        names = self.exog_names
        if isinstance(values, pd.Series | Mapping) and not isinstance(getattr(values, "index", None), pd.RangeIndex):
            values = [values[name] for name in names] if set(values.keys()) == set(names) else np.nan
        vector = np.array(values, dtype=float, ndmin=1)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise InputError(f"{argument} must have one finite value for each of {listing(names)}.")
        return vector
