"""The fit of a partial likelihood, for one hazard or several."""

import contextlib
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Generic, TypeAlias, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import PerRow, Seed
from crmodels.exceptions import InputError, check_choice, listing, user_facing
from crmodels.formula.cautions import tied_share
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.tables import in_order, is_table
from crmodels.models.base.convergence import MAXITER, TOL, Iteration, warn_unless_converged
from crmodels.models.base.covariance import (
    Covariance,
    CovarianceOptions,
    CovKeywords,
    check_sandwich,
    degenerate_variances,
)
from crmodels.models.base.estimates import EquationFit, Estimates, Firth, NullScore
from crmodels.models.base.model import RegressionModel
from crmodels.models.base.specification import Equation
from crmodels.models.base.statsmodels_bases import SolverOptions, check_solver_options
from crmodels.models.hazard.bootstrap import bootstrap, replicate_covariance
from crmodels.models.hazard.coarse_times import COARSE, check_breslow, check_efron, check_small_strata
from crmodels.models.hazard.firth_fit import FirthIteration, ModelCovariance, ascent_of, check_firth
from crmodels.models.hazard.penalized.penalty import Alpha, Penalty
from crmodels.models.hazard.penalized.results import PenalizedResults
from crmodels.models.hazard.small_strata import allow_for_small_strata
from crmodels.numerics.arrays import Floats, check_square
from crmodels.numerics.newton import Derivatives, Maximum
from crmodels.numerics.replicates import check_jobs
from crmodels.progress import calling
from crmodels.risksets.baseline import Baseline
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood

if TYPE_CHECKING:
    from crmodels.models.hazard.results import HazardResults

Params: TypeAlias = ArrayLike | Mapping[str, float]


@dataclass(frozen=True)
class HazardSettings:
    """The rule for tied events."""

    ties: str

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ["efron", "breslow"])


Settings = TypeVar("Settings", bound=HazardSettings)
Results = TypeVar("Results", bound="HazardResults")


@user_facing
class HazardModel(RegressionModel[Settings], Generic[Settings, Results]):
    """A proportional model for one or more hazards. A kind of model says how its risk sets are made."""

    _function: ClassVar[str]  # that makes the model, for messages
    _carries: ClassVar[bool] = False  # whether subjects stay in the risk sets after a competing event
    _clusters_strata: ClassVar[bool] = False  # whether many small strata become the clusters unasked

    @abstractmethod
    def partial_likelihood(self, equation: Equation, resampled: Floats | None = None) -> PartialLikelihood:
        """One equation's likelihood, with each row counted `resampled` times."""

    @abstractmethod
    def results(self, estimates: Estimates) -> Results:
        """The results that these estimates make."""

    def _default_cov_type(self, firth: bool) -> str:
        """Firth's is the inverse information, unless weights can exceed 1, as those for delayed entry do."""
        is_plain = firth and not self.spec.counts.weighted and not self.spec.rows.follow_up().delayed
        return "nonrobust" if is_plain else "robust"

    def _fit_by_equation(self, likelihood: JointLikelihood, maximum: Maximum) -> list[EquationFit]:
        return []

    def _null_score(self, likelihood: JointLikelihood, maximum: Maximum, cov_type: str) -> NullScore | None:
        return None

    def _relearned(self, equation: Equation, sample: Sample) -> Design:
        design, outcome = super()._relearned(equation, sample), sample.outcome
        if not design.times:
            return design
        event_times = outcome.event_times(equation.failcodes)
        counted = outcome.time[outcome.failed(equation.failcodes) & (sample.copies > 0)]
        return design.relearned_in_time(event_times, np.isin(event_times, counted))

    @property
    def ties(self) -> str:
        """The rule for tied events: "efron" or "breslow"."""
        return self.settings.ties

    def likelihood(self, resampled: Floats | None = None) -> JointLikelihood:
        """The likelihood, with each row counted `resampled` times."""
        equations = self.spec.equations
        parts = [self.partial_likelihood(equation, resampled) for equation in equations]
        return JointLikelihood(parts, [equation.columns for equation in equations], self.df_model)

    def loglike(self, params: Params) -> float:
        """The log partial likelihood at `params`."""
        return self._derivatives(params).llf

    def score(self, params: Params) -> Floats:
        """The gradient of `loglike` at `params`."""
        return self._derivatives(params).score

    def information(self, params: Params) -> Floats:
        """The negative Hessian of `loglike` at `params`."""
        return self._derivatives(params).information

    def hessian(self, params: Params) -> Floats:
        """The Hessian of `loglike` at `params`."""
        return -self.information(params)

    def remove_data(self) -> None:
        """Forget the rows."""
        super().remove_data()
        vars(self).pop("_kept_likelihood", None)

    def fit(
        self,
        start_params: Params | None = None,
        *,
        firth: bool = False,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: CovKeywords | None = None,
        disp: object = None,
        **solver: Unpack[SolverOptions],
    ) -> Results:
        """Estimate the coefficients by Newton's method.

        Parameters
        ----------
        start_params : array_like or Series, optional
            Where to start; zero by default. A Series is matched by name.
        firth : bool
            Maximise ℓ + ½ log det I, whose estimates are finite under separation and less biased when events are few.
            Limits and p-values then come from its profile. See "Firth's correction" in docs/methods.md.
        maxiter : int
            The most steps to take. With 0, the result describes `start_params`.
        tol : float
            Stop after a step that changes the linear predictor by less than this, in root mean square.
        cov_type : {"robust", "nonrobust", "cluster", "bootstrap"}, optional
            The sandwich, the inverse information, the sandwich summed over clusters, or the bootstrap of subjects
            or clusters. The default is the sandwich, except in Cox models without sampling weights, clusters or
            recurrent events, and in Fine-Gray models with `firth` and without those or delayed entry.
        cov_kwds : dict, optional
            ``groups``: each row's cluster, as a column name, Series or array. ``use_correction``: multiply
            the sandwich by n/(n − 1) for n subjects or clusters, as Stata does. For the bootstrap: ``n_boot``
            (1,000), ``seed`` (0), ``n_jobs`` (joblib's) and ``progress`` (True).
        disp, **solver
            Statsmodels' ``disp``, ``method="newton"`` and the like are accepted, and change nothing.

        Returns
        -------
        FineGrayResults, CoxPHResults or CauseSpecificResults
        """
        check_solver_options(solver)
        check_square(self.df_model)
        check_firth(firth)
        iteration = FirthIteration(maxiter, tol, self.spec.rows.weights) if firth else Iteration(maxiter, tol)
        start = None if start_params is None else self._vector(start_params, "start_params")
        options = CovarianceOptions.read(cov_type, cov_kwds)
        # The result has a model of its own, so that removing its data leaves this one able to fit again.
        model = self.with_sample(self._clustered(options, firth))
        with contextlib.nullcontext() if options.progress else calling(None):
            return model.results(model._estimate(start, iteration, options, firth))

    def fit_regularized(
        self,
        alpha: Alpha | None = None,
        L1_wt: float = 1.0,
        unpenalized: str | Collection[str] | None = None,
        cv: int | PerRow = 10,
        *,
        alphas: ArrayLike | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        method: str = "elastic_net",
    ) -> PenalizedResults:
        """Estimate the coefficients under a lasso, ridge or elastic-net penalty.

        It minimises −ℓ/n + alpha Σ [L1_wt |b| + (1 − L1_wt) b²/2], where n counts the subjects and b is a coefficient
        times its column's standard deviation, as R's ``glmnet`` does. See "Penalties" in docs/methods.md.

        Parameters
        ----------
        alpha : float or {"min", "1se"}, optional
            The penalty. By default, or with "min", it is that of the least cross-validated deviance; with "1se", the
            greatest whose deviance is within one standard error of that.
        L1_wt : float
            1 for the lasso, 0 for ridge, and between them for the elastic net.
        unpenalized : str or list of str, optional
            Terms or coefficients that bear no penalty. A column's name stands for all the terms made of it alone.
        cv : int, str, Series or array_like
            The number of folds, or each row's fold. A subject or a cluster stays in one.
        alphas : array_like, optional
            The penalties of the path. By default there are 100, from that at which the first coefficient enters.
        rng : int or numpy.random.Generator
            The seed of the folds.
        n_jobs : int, optional
            The number of processes that share the folds, through joblib.
        method : {"elastic_net"}
            Accepted as in statsmodels.

        Returns
        -------
        PenalizedResults

        Examples
        --------
        >>> data = crm.datasets.load("mgus2")
        >>> model = crm.FineGray.from_formula("Surv(time, cause) ~ age + sex + hgb + mspike", data)
        >>> res = model.fit_regularized(unpenalized="age", cv=3)
        >>> risk = res.predict({"age": 70, "sex": "F", "hgb": 13, "mspike": 1.5}, times=120)
        """
        check_choice("method", method, ["elastic_net"])
        check_jobs(n_jobs)
        penalty = Penalty.read(self.spec, self.source, alpha, L1_wt, unpenalized, alphas, cv, rng)
        return PenalizedResults._fit(self, penalty, n_jobs)

    def _clustered(self, options: CovarianceOptions, firth: bool) -> Sample:
        """The sample with the clusters that its covariance is to have."""
        sample = options.with_clusters(self.spec.rows, self.source)
        if options.kind(sample, self._default_cov_type(firth)) == "nonrobust":
            return sample
        may_cluster = self._clusters_strata or options.cov_type == "bootstrap"
        for equation in self.spec.equations:
            if equation.design.strata.variables:
                strata = equation.design.strata.codes(sample.table)
                n_events = sample.counts.events_of(equation.failcodes)
                sample = allow_for_small_strata(sample, strata, n_events, may_cluster)
        return sample

    def _estimate(
        self, start: Floats | None, iteration: Iteration, options: CovarianceOptions, firth: bool
    ) -> Estimates:
        cov_type = options.kind(self.spec.rows, self._default_cov_type(firth))
        likelihood = self.likelihood()
        maximum = iteration.maximize(likelihood, self.spec.names, likelihood.n_events, start)
        warn_unless_converged(maximum, self.spec.names, has_firth=True)
        by_equation = self._fit_by_equation(likelihood, maximum)
        null_score = self._null_score(likelihood, maximum, cov_type)
        least = ModelCovariance.of(self, maximum.params, maximum.inverse) if firth else None

        for part in likelihood.parts:
            part.moments.last_use = True  # the residuals may take over the memory of the covariates
        influence = ModelInfluence(likelihood, maximum.params, maximum.inverse)
        baselines = self._baselines(influence)
        if cov_type == "nonrobust":
            cov = least.matrix if least else maximum.inverse
        else:
            cov = self._sandwich(influence, maximum)
        del influence, likelihood  # before a bootstrap or the check of ties makes more

        covariance = self._covariance(cov, cov_type, maximum, iteration, options, least)
        if maximum.converged and self.df_model:
            self._check_ties(maximum, covariance.se, firth)
        return Estimates(
            params=maximum.params,
            covariance=covariance,
            llf=maximum.llf,
            llnull=maximum.null.llf,
            n_iter=maximum.n_iter,
            converged=maximum.converged,
            infinite=maximum.infinite,
            baselines=baselines,
            null_score=null_score,
            by_equation=by_equation,
            firth=Firth.of(self.df_model) if firth else None,
        )

    def _baselines(self, influence: ModelInfluence) -> list[Baseline]:
        sample, recurrent = self.spec.rows, self.spec.recurrent
        lost = None
        if self.df_model or recurrent:
            # An event ends the story only if it cannot recur.
            lost = last_rows(sample.subjects, sample.outcome) & ((sample.outcome.status == 0) | recurrent)
        rows = sample.follow_up().reweight(sample.copies)
        return [Baseline.of(hazard, sample.outcome, rows, lost) for hazard in influence.parts]

    def _sandwich(self, influence: ModelInfluence, maximum: Maximum) -> Floats:
        """I⁻¹ Σ (η + ψ)(η + ψ)' I⁻¹; see "Fine-Gray" in docs/methods.md. A Cox model has no ψ."""
        sample = self.spec.rows
        if sample.clusters is None:
            on_params = None
            cov = influence.covariance(sample.units())
        else:
            on_params = influence.on_params
            cov = sample.units().covariance(on_params)
        if maximum.converged:
            check_sandwich(self.spec.names, sample, cov, on_params, self.spec.event_rows())
        return cov

    def _covariance(
        self,
        cov: Floats,
        cov_type: str,
        maximum: Maximum,
        iteration: Iteration,
        options: CovarianceOptions,
        least: ModelCovariance | None,
    ) -> Covariance:
        """The covariance to report: `cov`, or else the bootstrap's. A Firth fit has the `least` that it may be."""
        sample = self.spec.rows
        if least:
            least.check_dependence(self.spec, cov)
            cov = least.raised(cov)
        unknown = maximum.infinite | maximum.stuck
        if maximum.converged:
            unknown |= degenerate_variances(self.spec.names, cov, maximum.inverse, sample)
        replicates = None
        if cov_type == "bootstrap":
            if not maximum.converged:
                raise InputError("There is no estimate to bootstrap, since the fit did not converge. See its warning.")
            replicates = bootstrap(self, maximum.params, iteration, options)
            cov = replicate_covariance(replicates)
            if least:
                cov = least.raised(cov)
        return options.finish(cov_type, sample, cov, maximum.inverse, unknown, replicates)

    def _check_ties(self, maximum: Maximum, se: Floats, firth: bool) -> None:
        sample = self.spec.rows
        share = tied_share(sample)
        if share <= COARSE:
            return
        once = np.ones(len(sample.table))  # as a resample, which repeats no warning about censoring
        try:
            efron = self.assemble(self.spec, replace(self.settings, ties="efron")).likelihood(once)
        except InputError:  # too many turns: there is nothing to compare with
            return
        if self.ties == "breslow":
            check_breslow(ascent_of(efron, sample.weights, firth), maximum, se, self.spec.names, self._function)
        else:
            leaves = (sample.outcome.status > 0) & (not self._carries)
            check_efron(efron, maximum, se, self.spec.names, leaves)
        if any(len(design.strata) > 1 for design in self.spec.designs):
            check_small_strata(efron, maximum, se, self.spec.names, share)

    @cached_property
    def _kept_likelihood(self) -> JointLikelihood:
        """Kept for repeated calls of `loglike`. A fit does not keep its own, which doubles the data."""
        return self.likelihood()

    def _derivatives(self, params: Params) -> Derivatives:
        return self._kept_likelihood.derivatives(self._vector(params, "params"))

    def _vector(self, values: Params, argument: str) -> Floats:
        """Coefficients in the model's order. A dict, or a Series with labels, is matched by name."""
        names = self.spec.names
        if is_table(values):
            values = np.ravel(in_order(values, names, argument))
        if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
            values = {str(name): value for name, value in values.items()}
        if isinstance(values, Mapping):
            values = [values[name] for name in names] if set(values) == set(names) else np.nan
        vector = np.array(values, dtype=float, ndmin=1)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise InputError(f"{argument} must have one finite value for each of {listing(names)}.")
        return vector
