"""A baseline of a known form, times exp(x'β), for each cause."""

from dataclasses import dataclass, replace
from typing import Self, Unpack

import numpy as np

from crmodels.exceptions import InputError, TiesWarning, check_choice, warn
from crmodels.followup.covariates import Covariates
from crmodels.formula.cautions import tied_share
from crmodels.formula.source import Source
from crmodels.models.base.causes import Causes
from crmodels.models.base.convergence import MAXITER, TOL, Iteration, warn_unless_converged
from crmodels.models.base.covariance import CovarianceOptions, CovKeywords, check_sandwich
from crmodels.models.base.estimates import EquationFit, Estimates
from crmodels.models.base.model import RegressionModel
from crmodels.models.base.specification import Equation, Specification, joint_name
from crmodels.models.base.statsmodels_bases import SolverOptions, check_solver_options
from crmodels.models.hazard.coarse_times import COARSE
from crmodels.models.parametric.families import Family, Gompertz, Piecewise, Weibull
from crmodels.models.parametric.full_likelihood import FullLikelihood
from crmodels.models.parametric.results import ParametricResults
from crmodels.numerics.arrays import Floats, Ints, dot, product
from crmodels.numerics.newton import Maximum


@dataclass(frozen=True)
class ParametricSettings:
    """Each cause's distribution, and its breaks if it is piecewise; and the last time of follow-up."""

    dists: list[str]
    breaks: list[Floats]
    end: float

    @property
    def families(self) -> list[Family]:
        """Each cause's form of baseline."""
        return [_family(dist, breaks) for dist, breaks in zip(self.dists, self.breaks, strict=True)]


def _family(dist: str, breaks: Floats) -> Family:
    if dist == "weibull":
        return Weibull()
    if dist == "gompertz":
        return Gompertz()
    return Piecewise(breaks)


class Parametric(RegressionModel[ParametricSettings]):
    """Parametric hazards. The parameters of all the baselines come first, and then each cause's effects."""

    @classmethod
    def of(cls, causes: Causes, settings: ParametricSettings, source: Source) -> Self:
        """The model of causes that have been read."""
        names = []
        for cause, family in zip(causes.labels, settings.families, strict=True):
            names += [joint_name(name, [cause], causes.labels) for name in family.names]
        equations = []
        for cause, design in zip(causes.labels, causes.designs, strict=True):
            equations.append(Equation.alone([cause], design, n_intercepts=len(names)))
            names += [joint_name(name, [cause], causes.labels) for name in design.names]
        return cls(Specification.of(causes.sample, equations, names, joint=True), settings, source)

    def part(self, k: int) -> Self:
        """The k-th cause's own model."""
        settings = self.settings
        spec = self.spec.part(k, settings.families[k].names)
        return self.assemble(spec, replace(settings, dists=[settings.dists[k]], breaks=[settings.breaks[k]]))

    def baseline_columns(self, k: int) -> Ints:
        """The parameters of the k-th cause's baseline."""
        sizes = [len(family.names) for family in self.settings.families]
        return sum(sizes[:k]) + np.arange(sizes[k])

    def columns(self, k: int) -> Ints:
        """All the parameters of the k-th cause."""
        return np.append(self.baseline_columns(k), self.spec.equations[k].columns)

    def likelihood(self, k: int) -> FullLikelihood:
        """The k-th cause's likelihood."""
        return self._likelihood(k, self.spec.designs[k].covariates(self.spec.rows.table, np.empty(0)))

    def influence(self, params: Floats, inverse: Floats) -> Floats:
        """Each row's influence on the parameters, per unit of case weight."""
        influence = np.empty((len(self.spec.rows.table), params.size), order="F")
        for k in range(len(self.spec.equations)):
            columns, likelihood = self.columns(k), self.likelihood(k)
            internal, slopes = likelihood.internal(params[columns])
            influence[:, columns] = product(likelihood.scores(internal), slopes @ inverse[np.ix_(columns, columns)])
        return influence

    def fit(
        self,
        start_params: None = None,
        *,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: CovKeywords | None = None,
        disp: object = None,
        **solver: Unpack[SolverOptions],
    ) -> ParametricResults:
        """Maximise each cause's likelihood; see `parametric`."""
        check_solver_options(solver, start_params)
        iteration = Iteration(maxiter, tol)
        check_choice("cov_type", cov_type or "robust", ["nonrobust", "robust", "cluster"])
        options = CovarianceOptions.read(cov_type, cov_kwds)
        model = self.with_sample(options.with_clusters(self.spec.rows, self.source))
        return model.results(model._estimate(iteration, options))

    def results(self, estimates: Estimates) -> ParametricResults:
        """The results that these estimates make."""
        return ParametricResults(self, estimates)

    def _estimate(self, iteration: Iteration, options: CovarianceOptions) -> Estimates:
        sample, size = self.spec.rows, self.df_model
        cov_type = options.kind(sample, "robust" if sample.counts.weighted else "nonrobust")
        params, inverse = np.zeros(size), np.zeros((size, size))
        infinite, unknown = np.zeros((2, size), dtype=bool)
        fits, n_iter = [], 0
        for k in range(len(self.spec.equations)):
            columns, maximum = self.columns(k), self._maximize(k, iteration)
            params[columns] = maximum.params
            inverse[np.ix_(columns, columns)] = maximum.inverse
            infinite[columns] = maximum.infinite
            unknown[columns] = maximum.infinite | maximum.stuck
            fits.append(EquationFit(maximum.llf, self._llnull(k), maximum.converged))
            n_iter = max(n_iter, maximum.n_iter)

        cov: Floats = inverse
        if cov_type != "nonrobust":
            influence = self.influence(params, inverse)
            cov = sample.units().covariance(influence)
            if not unknown.any():
                check_sandwich(self.spec.names, sample, cov, influence, self.spec.event_rows())
        self._warn_of_coarse_times()
        return Estimates(
            params=params,
            covariance=options.finish(cov_type, sample, cov, inverse, unknown),
            llf=sum(fit.llf for fit in fits),
            llnull=sum(fit.llnull for fit in fits),
            n_iter=n_iter,
            converged=all(fit.converged for fit in fits),
            infinite=infinite,
            by_equation=fits,
        )

    def _maximize(self, k: int, iteration: Iteration) -> Maximum:
        """The k-th cause's maximum, in the parameters that users see."""
        likelihood = self.likelihood(k)
        names = [self.spec.names[column] for column in self.columns(k)]
        maximum = iteration.maximize(likelihood, names, likelihood.n_events)
        params = likelihood.reported(maximum.params)
        if self.settings.dists[k] == "weibull" and not maximum.converged and params[1] < np.log(1e-3):
            raise InputError(
                f"The Weibull shape of cause {self.failcodes[k]!r} tends to 0: its hazard falls faster than 1 / t. "
                "Try dist='gompertz' or 'piecewise'."
            )
        change = np.linalg.inv(likelihood.internal(params)[1])
        inverse = change @ maximum.inverse @ change.T
        maximum = replace(maximum, params=params, inverse=inverse, infinite=maximum.infinite_after(change))
        warn_unless_converged(maximum, names)
        return maximum

    def _llnull(self, k: int) -> float:
        """The log-likelihood of the k-th cause's baseline and offset alone."""
        covariates = self.spec.designs[k].covariates(self.spec.rows.table, np.empty(0))
        likelihood = self._likelihood(k, replace(covariates, columns=[]))
        names = [self.spec.names[column] for column in self.baseline_columns(k)]
        return Iteration().maximize(likelihood, names, likelihood.n_events).llf

    def _likelihood(self, k: int, covariates: Covariates) -> FullLikelihood:
        sample, family, cause = self.spec.rows, self.settings.families[k], self.failcodes[k]
        outcome, weights = sample.outcome, sample.case_weights
        event = outcome.failed([cause])
        entry = np.zeros(event.size) if outcome.entry is None else outcome.grid[outcome.entry]
        event_times = outcome.time[event & (weights > 0)]
        if not event_times.size or not outcome.grid[-1]:
            raise InputError(f"There is no event of cause {cause!r}, or no time at risk, so there is nothing to fit.")
        if self.settings.dists[k] == "weibull" and event_times.min() == 0:
            raise InputError(
                f"Cause {cause!r} has an event at time 0, where a Weibull hazard is zero or infinite. "
                "Give such events a small time, or use another dist."
            )
        if isinstance(family, Piecewise):
            _, exposures = family.integrals(0 * family.level, entry, outcome.time)
            empty = ~family.basis(event_times).any(axis=0) | (dot(weights, exposures) == 0)
            if empty.any():
                interval = family.names[empty.argmax()].removeprefix("Intercept")
                raise InputError(
                    f"Cause {cause!r} has no event, or no time at risk, in {interval}. Use fewer breaks, or move them; "
                    "a dict by cause gives each its own."
                )
        return FullLikelihood(family, entry, outcome.time, event, covariates, weights)

    def _warn_of_coarse_times(self) -> None:
        """Rounding up adds half a step to everyone's time at risk, and takes that share from the hazards."""
        share = tied_share(self.spec.rows)
        if share > max(COARSE, 1 / np.sqrt(self.n_events)):
            warn(
                f"Times are coarse: {share:.0%} of those at risk leave at once. This model takes them as exact, so if "
                "they were rounded its hazards and risks are biased. cause_specific allows for ties.",
                TiesWarning,
            )
