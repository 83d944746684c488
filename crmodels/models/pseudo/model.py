"""A model for the mean of pseudo-values."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from statsmodels.genmod.families import links

from crmodels.exceptions import InputError, check_choice, warn
from crmodels.followup.covariates import Covariates
from crmodels.formula.cautions import early_closings
from crmodels.models.base.convergence import Iteration, warn_unless_converged
from crmodels.models.base.covariance import CovarianceOptions, CovKeywords, check_sandwich
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.model import RegressionModel
from crmodels.models.base.statsmodels_bases import SolverOptions, check_solver_options
from crmodels.models.pseudo.least_squares import MeanModel
from crmodels.models.pseudo.results import PseudoResults
from crmodels.models.pseudo.values import jackknife
from crmodels.numerics.arrays import Bools, Floats, constant, product
from crmodels.numerics.newton import Maximum

LINKS = {"cloglog": links.CLogLog, "logit": links.Logit, "log": links.Log, "identity": links.Identity}
# Gauss and Newton's steps shrink by a constant factor, not quadratically.
MAXITER = 200
TOL = 1e-10


@dataclass(frozen=True)
class PseudoSettings:
    """The model is link(θ(t | x)) = an intercept for each of `times` + x'β, where θ is `which`."""

    times: Floats
    which: str
    link: str

    @property
    def intercepts(self) -> list[str]:
        """Their names."""
        return [f"Intercept[{time:.12g}]" for time in self.times]

    @property
    def reversed(self) -> bool:
        """Whether the link takes 1 − S, as it must for log(−log S)."""
        return (self.which, self.link) == ("survival", "cloglog")

    @property
    def link_function(self) -> links.Link:
        """Statsmodels' link."""
        return LINKS[self.link]()


class PseudoRegression(RegressionModel[PseudoSettings]):
    """Estimating equations for pseudo-values, with a constant variance and independence between the times."""

    def fit(
        self,
        start_params: None = None,
        *,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str = "robust",
        cov_kwds: CovKeywords | None = None,
        disp: object = None,
        **solver: Unpack[SolverOptions],
    ) -> PseudoResults:
        """Solve the estimating equations; see `pseudo_regression`."""
        check_solver_options(solver, start_params)
        iteration = Iteration(maxiter, tol)
        check_choice("cov_type", cov_type, ["robust", "cluster"])
        options = CovarianceOptions.read(cov_type, cov_kwds)
        model = self.with_sample(options.with_clusters(self.spec.rows, self.source))
        return model.results(model._estimate(iteration, options))

    def results(self, estimates: Estimates) -> PseudoResults:
        """The results that these estimates make."""
        return PseudoResults(self, estimates)

    def _estimate(self, iteration: Iteration, options: CovarianceOptions) -> Estimates:
        sample, names, times = self.spec.rows, self.spec.names, self.settings.times
        cov_type = options.kind(sample, "robust")
        covariates = self.spec.designs[0].covariates(sample.table, times)
        objective = MeanModel(self._outcomes(), covariates, sample.case_weights, self.settings.link_function)
        self._warn_of_early_closing()
        maximum = self._maximize(objective, iteration)
        if maximum.converged and (infinite := self._separated(covariates)).any():
            maximum = replace(maximum, converged=False, infinite=infinite)
        warn_unless_converged(maximum, names)

        bread = maximum.inverse @ objective.conversion.T
        influence = product(objective.scores(maximum.params), bread)
        cov = sample.units().covariance(influence)
        if maximum.converged:
            early = sample.outcome.failed(self.failcodes) & (sample.outcome.exit <= sample.outcome.reached(times)[0])
            check_sandwich(names, sample, cov, influence, {f" by time {times[0]:g}": np.flatnonzero(early)})
        inverse = objective.conversion @ bread
        return Estimates(
            params=objective.original(maximum.params),
            covariance=options.finish(cov_type, sample, cov, inverse, maximum.infinite | maximum.stuck),
            llf=np.nan,
            llnull=np.nan,
            n_iter=maximum.n_iter,
            converged=maximum.converged,
            infinite=maximum.infinite,
        )

    def _outcomes(self) -> Floats:
        """The pseudo-values, as rows by times."""
        sample, settings = self.spec.rows, self.settings
        groups = constant(0, len(sample.table)) if sample.cengroups is None else sample.cengroups
        values = jackknife(sample, groups, self.failcodes, settings.which, settings.times)
        for time, column in zip(settings.times, values.T, strict=True):
            if np.isnan(column).any():
                where = "" if sample.cengroups is None else " in a censoring group"
                raise InputError(f"Follow-up ends before time {time:g}{where}. Choose earlier times.")
            if np.ptp(column[sample.copies > 0]) <= 1e-9 * np.abs(column).max():
                raise InputError(f"By time {time:g} no one, or everyone, has had the event. Choose other times.")
        return 1 - values if settings.reversed else values

    def _warn_of_early_closing(self) -> None:
        sample, last_time = self.spec.rows, self.settings.times[-1:]
        closings = early_closings(
            sample, self.spec.designs[0], sample.cengroups, lambda: sample.outcome.reached(last_time)[0]
        )
        if closing := next(closings, None):
            warn(f"{closing.description} Its later pseudo-values are borrowed from them. Choose earlier times.")

    def _maximize(self, objective: MeanModel, iteration: Iteration) -> Maximum:
        """The least squares. `infinite` is of the coefficients that users see, and the rest of the objective's own."""
        n_outcomes = self.spec.rows.case_weights.sum() * self.settings.times.size
        try:
            maximum = iteration.maximize(objective, self.spec.names, n_outcomes)
        except InputError as error:  # which is in the words of hazard models
            message = str(error).replace(" at each event time (within strata, if there are any)", "")
            raise InputError(message.replace(" at risk", "")) from None
        return replace(maximum, infinite=maximum.infinite_after(objective.conversion))

    def _separated(self, covariates: Covariates) -> Bools:
        """Which coefficients the observed events cannot bound.

        The pseudo-values of a level that has no event are near 0, not at it, so its estimate may look finite. Outcomes
        of exactly 0 and 1 show the truth, with the censored counted against each bound that the link cannot reach.
        """
        sample, settings = self.spec.rows, self.settings
        ended = sample.outcome.exit[:, None] <= sample.outcome.reached(settings.times)
        cases = ended & sample.outcome.failed(self.failcodes)[:, None]
        censored = ended & (sample.outcome.status == 0)[:, None]
        ones = ~cases & ~censored if settings.which == "survival" and not settings.reversed else cases

        infinite = np.zeros(self.df_model, dtype=bool)
        if settings.link == "identity" or not censored.any():
            return infinite
        for outcomes in [ones] if settings.link == "log" else [ones, ones | censored]:
            varies = outcomes.any(axis=0) & ~outcomes.all(axis=0)
            if varies.all():
                objective = MeanModel(1.0 * outcomes, covariates, sample.case_weights, settings.link_function)
                infinite |= self._maximize(objective, Iteration(MAXITER, 1e-3)).infinite
        return infinite
