"""Parametric models for the hazard of every cause."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, TiesWarning, check_choice, user_facing, warn
from crmodels.formula.cautions import tied_share
from crmodels.formula.design import Design
from crmodels.formula.frame import as_frame
from crmodels.formula.surv import CENCODE
from crmodels.models.base.causes import JointTerms, by_cause, read_causes
from crmodels.models.base.covariance import CovarianceOptions, check_units, finish_covariance, sandwich
from crmodels.models.base.model import FormulaModel, check_distinct, check_iterations
from crmodels.models.base.results import Estimates, JointResults, Results
from crmodels.models.hazard.coarse_times import COARSE
from crmodels.models.hazard.model import MAXITER, TOL
from crmodels.models.parametric.families import Family, Piecewise, Trend
from crmodels.models.parametric.full_likelihood import FullLikelihood
from crmodels.models.parametric.results import ParametricResults
from crmodels.numerics.arrays import Floats, Ints, check_size, dot, product
from crmodels.numerics.newton import Maximum, maximize
from crmodels.report.common import read_times

DISTRIBUTIONS = ["weibull", "exponential", "gompertz", "piecewise"]


class Parametric(JointTerms, FormulaModel):
    """A baseline of a known form, times exp(x'β), for each cause.

    Attributes
    ----------
    dists, breaks : list
        Each cause's distribution, and its breaks if it is piecewise.
    joint : bool
        False for one cause's part of a model, whose names do not say the cause.
    end : float
        The last time of follow-up.
    baselines, columns : list of ndarray
        Which parameters each cause's baseline has, and its design. The baselines' come first.
    """

    dists: list[str]
    breaks: list[Floats]
    joint: bool
    end: float
    changing: list[str]
    baselines: list[Ints]
    _results_class = ParametricResults
    _wrapper_class = JointResults

    def _labels(self) -> tuple[list[str], str]:
        groups = [*(family.names for family in self.families), *(design.names for design in self.designs)]
        self.names = [
            self._name(name, [cause]) for own, cause in zip(groups, 2 * self.failcodes, strict=True) for name in own
        ]
        check_distinct(self.names)
        positions: list[Any] = np.split(np.arange(len(self.names)), np.cumsum(list(map(len, groups)))[:-1])
        self.baselines, self.columns = positions[: len(self.dists)], positions[len(self.dists) :]
        return self.names, self.designs[0].left

    def _name(self, name: str, owners: list[Any]) -> str:
        return super()._name(name, owners) if self.joint else name

    @property
    def _designs(self) -> list[Design]:
        return self.designs

    @property
    def families(self) -> list[Family]:
        """Each cause's form of baseline."""
        pairs = zip(self.dists, self.breaks, strict=True)
        return [Trend(dist == "weibull") if dist in ("weibull", "gompertz") else Piecewise(own) for dist, own in pairs]

    @property
    def hazards(self) -> list["Parametric"]:
        """Each cause's own model."""
        parts: dict[str, Any] = {name: getattr(self, name) for name in self._part_names} | {"joint": False}
        lists = ("failcodes", "designs", "dists", "breaks")
        return [self.assemble(**parts | {name: [parts[name][k]] for name in lists}) for k in range(len(self.dists))]

    def positions(self, k: int) -> Ints:
        """All the parameters of the k-th cause."""
        return np.append(self.baselines[k], self.columns[k])

    def likelihood(self, k: int, covariates: bool = True) -> FullLikelihood:
        """The k-th cause's likelihood; without `covariates`, that of its baseline and offset alone."""
        sample, family, cause = self.rows, self.families[k], self.failcodes[k]
        outcome, event, weights = sample.outcome, sample.outcome.failed([cause]), sample.case_weights
        entry = np.zeros(event.size) if outcome.entry is None else outcome.grid[outcome.entry]
        if not (times := outcome.time[event & (weights > 0)]).size or not outcome.grid[-1]:
            raise InputError(f"There is no event of cause {cause!r}, or no time at risk, so there is nothing to fit.")
        if self.dists[k] == "weibull" and times.min() == 0:
            raise InputError(
                f"Cause {cause!r} has an event at time 0, where a Weibull hazard is zero or infinite. "
                "Give such events a small time, or use another dist."
            )
        if isinstance(family, Piecewise):
            exposure = dot(weights, family.integrals(0 * family.level, entry, outcome.time)[1])
            if (empty := ~family.basis(times).any(axis=0) | (exposure == 0)).any():
                interval = family.names[empty.argmax()].removeprefix("Intercept")
                raise InputError(f"Cause {cause!r} has no event, or no time at risk, in {interval}. Use fewer breaks.")
        own = self.designs[k].covariates(sample.table, np.empty(0))
        return FullLikelihood(
            family, entry, outcome.time, event, own if covariates else replace(own, columns=[]), weights
        )

    def influence(self, params: Floats, inverse: Floats) -> Floats:
        """Each row's influence on the parameters, per unit of case weight."""
        influence = np.empty((len(self.rows.table), params.size), order="F")
        for k in range(len(self.dists)):
            own, likelihood = self.positions(k), self.likelihood(k)
            at, slopes = likelihood.own(params[own])
            influence[:, own] = product(likelihood.scores(at), slopes @ inverse[np.ix_(own, own)])
        return influence

    def fit(
        self,
        *,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> Results:
        """Maximise each cause's likelihood; see `parametric`."""
        check_iterations(maxiter, tol)
        check_choice("cov_type", cov_type or "robust", ["nonrobust", "robust", "cluster"])
        options, size = CovarianceOptions.read(cov_type, cov_kwds), self.df_model
        sample = replace(self.rows, clusters=options.clusters(self.rows, self._source))
        cov_type = options.choose(
            cov_type, "robust" if self.counts.weighted else "nonrobust", sample.clusters is not None
        )
        params, inverse, by_hazard, maxima = np.zeros(size), np.zeros((size, size)), [], []
        infinite, unknown = np.zeros((2, size), dtype=bool)
        for k in range(len(self.dists)):
            own, likelihood = self.positions(k), self.likelihood(k)
            maxima.append(maximum := self._maximize(likelihood, own, maxiter, tol))
            params[own] = likelihood.reported(maximum.params)
            if self.dists[k] == "weibull" and not maximum.converged and params[own[1]] < np.log(1e-3):
                raise InputError(
                    f"The Weibull shape of cause {self.failcodes[k]!r} tends to 0: its hazard falls faster than 1 / t. "
                    "Try dist='gompertz' or 'piecewise'."
                )
            change = np.linalg.inv(likelihood.own(params[own])[1])
            inverse[np.ix_(own, own)], infinite[own] = (
                change @ maximum.inverse @ change.T,
                maximum.infinite_after(change),
            )
            unknown[own] = infinite[own] | maximum.stuck
            self._warn_unless_converged(replace(maximum, infinite=infinite[own]), [self.names[a] for a in own])
            null = self._maximize(self.likelihood(k, covariates=False), self.baselines[k], MAXITER, TOL)
            by_hazard.append({"llf": maximum.llf, "llnull": null.llf, "converged": maximum.converged})
        cov: Floats = inverse
        if cov_type != "nonrobust":
            check_units(sample)
            events = {each._events_name: sample.outcome.failed(each.failcodes) for each in self.hazards}
            cov = sandwich(self.names, sample, self.influence(params, inverse), None if unknown.any() else events)
        # Times that were rounded up add half a step to everyone's time at risk, and take that share from the hazards.
        if (share := tied_share(sample)) > max(COARSE, 1 / np.sqrt(self.n_events)):
            warn(
                f"Times are coarse: {share:.0%} of those at risk leave at once. This model takes them as exact, so if "
                "they were rounded its hazards and risks are biased. cause_specific allows for ties.",
                TiesWarning,
            )
        estimates = Estimates(
            params=params,
            cov=finish_covariance(cov, sample, options, unknown),
            inverse=inverse,
            cov_type=cov_type,
            n_units=sample.units().size,
            clustered=sample.clusters is not None,
            corrected=bool(options.use_correction),
            llf=sum(each["llf"] for each in by_hazard),
            llnull=sum(each["llnull"] for each in by_hazard),
            n_iter=max(maximum.n_iter for maximum in maxima),
            converged=all(maximum.converged for maximum in maxima),
            infinite=infinite,
            baselines=[],
            by_hazard=by_hazard,
        )
        return self._on(sample).results(estimates)

    def _maximize(self, likelihood: FullLikelihood, own: Ints, maxiter: int, tol: float) -> Maximum:
        return maximize(likelihood, [self.names[a] for a in own], likelihood.n_events, np.zeros(own.size), maxiter, tol)


@user_facing
def parametric(
    formula: str | Mapping[Any, str],
    data: Any,
    dist: str | Mapping[Any, str] = "weibull",
    *,
    breaks: Any = None,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Results:
    """Fit a parametric proportional hazards model to every cause, by maximum likelihood.

    Parameters
    ----------
    formula : str or dict
        As in `cause_specific`, with ``cluster()`` and ``offset()`` but not ``tt()`` or ``strata()``.
    data : DataFrame or dict
        The columns that the formulas name. They are never changed.
    dist : {"weibull", "exponential", "gompertz", "piecewise"} or dict
        The baseline, or one for each cause. With λ = exp(Intercept), the hazards are λ k t^(k − 1) for the shape k;
        λ; λ exp(slope × t); and a λ for each interval.
    breaks : list or dict, optional
        Where a piecewise hazard changes; or a list for each cause that has one.
    cencode, weights, freq_weights, id, subset, missing, cov_kwds, maxiter, tol
        As in `coxph`.
    cov_type : {"nonrobust", "robust", "cluster"}, optional
        By default the inverse information; with sampling weights or clusters, the sandwich.

    Returns
    -------
    ParametricResults

    Examples
    --------
    >>> res = crm.parametric("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"), dist="weibull")
    >>> risk = res.get_prediction({"age": 60, "sex": "F"}, times=[120, 600], failcode=1)
    """
    rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "subset": subset, "missing": missing}
    data, groups = as_frame(data), CovarianceOptions.read(cov_type, cov_kwds).groups
    parts = read_causes(formula, data, None, False, cencode=cencode, groups=groups, **rows)
    sample, causes = parts["sample"], parts["failcodes"]
    if any(design.times or design.strata.variables for design in parts["designs"]):
        raise InputError(
            "A parametric model takes neither tt() nor strata(). For those use cause_specific; or enter the strata as "
            "a factor, and split the rows at the times when an effect changes."
        )
    dists = by_cause(dist, causes, sample.counts.causes, "dist")
    for each in dists:
        check_choice("dist", each, DISTRIBUTIONS)
    stepped = [cause for cause, each in zip(causes, dists, strict=True) if each == "piecewise"]
    if (breaks is None) == bool(stepped):
        raise InputError("breaks= goes with dist='piecewise', which needs it: the times at which the hazard changes.")
    cuts = dict(zip(stepped, by_cause(breaks, stepped, sample.counts.causes, "list of breaks"), strict=True))
    breaks = [_read_breaks(cuts.get(cause, [])) for cause in causes]
    check_size(len(sample.table), sum(4 * own.size for own in breaks), "The times at risk", "Use fewer breaks.")
    model = Parametric.assemble(**parts, dists=dists, breaks=breaks, joint=True, end=float(sample.outcome.grid[-1]))
    model._source = data
    return model.fit(maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)


def _read_breaks(breaks: Any) -> Floats:
    """The ends of time, 0 and infinity, may be given but are no breaks."""
    return np.setdiff1d(read_times([each for each in np.ravel(breaks) if each != np.inf], "breaks"), [0.0])
