"""Regression on pseudo-values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.followup.covariates import Covariates
from crmodels.formula.design import Design
from crmodels.formula.frame import as_frame
from crmodels.formula.sample import read_sample
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.covariance import CovarianceOptions, check_units, finish_covariance, sandwich
from crmodels.models.base.model import FormulaModel, check_iterations
from crmodels.models.base.results import Estimates, Results
from crmodels.models.pseudo.least_squares import MeanModel
from crmodels.models.pseudo.results import PseudoResults
from crmodels.models.pseudo.values import jackknife, pseudo_causes
from crmodels.numerics.arrays import Bools, Floats, check_size, constant, product
from crmodels.numerics.newton import maximize
from crmodels.report.common import read_times

LINKS = {"cloglog": links.CLogLog, "logit": links.Logit, "log": links.Log, "identity": links.Identity}
MAXITER, TOL = 200, 1e-10  # Gauss and Newton's steps shrink by a constant factor, not quadratically


class PseudoRegression(FormulaModel):
    """A model for the mean of the pseudo-values of `which` at `times`, with an intercept for each time."""

    design: Design
    times: Floats
    which: str
    link: str
    _results_class = PseudoResults

    def _labels(self) -> tuple[list[str], str]:
        return [*(f"Intercept[{time:.12g}]" for time in self.times), *self.design.names], self.design.left

    @property
    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each term."""
        return {term: [self.times.size + a for a in own] for term, own in self.design.terms.items()}

    def level_coding(self, term: str) -> tuple[list[Any], Floats]:
        """The levels of a factor, and the coefficients' multipliers for each."""
        levels, coding = self.design.level_coding(term)
        return levels, np.hstack([np.zeros((len(levels), self.times.size)), coding])

    @property
    def reversed(self) -> bool:
        """Whether the link takes 1 − S, as it must for log(−log S)."""
        return (self.which, self.link) == ("survival", "cloglog")

    @property
    def link_function(self) -> Any:
        """Statsmodels' link."""
        return LINKS[self.link]()

    def fit(
        self,
        *,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str = "robust",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> Results:
        """Solve the estimating equations; see `pseudo_regression`."""
        check_iterations(maxiter, tol)
        check_choice("cov_type", cov_type, ["robust", "cluster"])
        options = CovarianceOptions.read(cov_type, cov_kwds)
        sample = replace(self.rows, clusters=options.clusters(self.rows, self._source))
        cov_type, names = options.choose(cov_type, "robust", sample.clusters is not None), self.exog_names
        check_units(sample)
        covariates = self.design.covariates(sample.table, self.times)
        objective = MeanModel(self._outcomes(), covariates, sample.case_weights, self.link_function)
        size = sample.case_weights.sum() * self.times.size
        try:
            maximum = maximize(objective, names, size, np.zeros(len(names)), maxiter, tol)
        except InputError as error:  # in the words of hazard models
            raise InputError(
                str(error)
                .replace(" at risk at each event time (within strata, if there are any)", "")
                .replace(" at risk", "")
            ) from None
        maximum = replace(maximum, infinite=maximum.infinite_after(objective.conversion))
        if maximum.converged and (infinite := self._separated(covariates, size)).any():
            maximum = replace(maximum, converged=False, infinite=infinite)
        self._warn_unless_converged(maximum, names)
        inverse = maximum.inverse @ objective.conversion.T
        early = sample.outcome.failed(self.failcodes) & (sample.outcome.exit <= sample.outcome.reached(self.times)[0])
        events = {f" by time {self.times[0]:g}": early} if maximum.converged else None
        cov = sandwich(names, sample, product(objective.scores(maximum.params), inverse), events)
        estimates = Estimates(
            params=objective.original(maximum.params),
            cov=finish_covariance(cov, sample, options, maximum.infinite | maximum.stuck),
            inverse=objective.conversion @ inverse,
            cov_type=cov_type,
            n_units=sample.units().size,
            clustered=sample.clusters is not None,
            corrected=bool(options.use_correction),
            llf=np.nan,
            llnull=np.nan,
            n_iter=maximum.n_iter,
            converged=maximum.converged,
            infinite=maximum.infinite,
            baselines=[],
        )
        return self._on(sample).results(estimates)

    def _separated(self, covariates: Covariates, size: float) -> Bools:
        """Which coefficients the observed events cannot bound.

        The pseudo-values of a level that has no event are near 0, not at it, so its estimate may look finite. Outcomes
        of exactly 0 and 1 show the truth, with the censored counted against each bound that the link cannot reach.
        """
        outcome, names = self.rows.outcome, self.exog_names
        ended, infinite = outcome.exit[:, None] <= outcome.reached(self.times), np.zeros(len(names), dtype=bool)
        cases, unknown = ended & outcome.failed(self.failcodes)[:, None], ended & (outcome.status == 0)[:, None]
        ones = ~cases & ~unknown if self.which == "survival" and not self.reversed else cases
        for y in {"identity": [], "log": [ones]}.get(self.link, [ones, ones | unknown]):
            if unknown.any() and (y.any(axis=0) & ~y.all(axis=0)).all():
                objective = MeanModel(1.0 * y, covariates, self.rows.case_weights, self.link_function)
                infinite |= maximize(objective, names, size, np.zeros(len(names)), MAXITER, 1e-3).infinite_after(
                    objective.conversion
                )
        return infinite

    def _outcomes(self) -> Floats:
        sample = self.rows
        groups = constant(0, len(sample.table)) if sample.cengroups is None else sample.cengroups
        values = jackknife(sample, groups, self.failcodes, self.which, self.times)
        for time, column in zip(self.times, values.T, strict=True):
            if np.isnan(column).any():
                where = " in a censoring group" * (sample.cengroups is not None)
                raise InputError(f"Follow-up ends before time {time:g}{where}. Choose earlier times.")
            if np.ptp(column[sample.copies > 0]) <= 1e-9 * np.abs(column).max():
                raise InputError(f"By time {time:g} no one, or everyone, has had the event. Choose other times.")
        return 1 - values if self.reversed else values


@user_facing
def pseudo_regression(
    formula: str,
    data: Any,
    times: Any,
    failcode: Any = 1,
    *,
    link: str | None = None,
    which: str = "cif",
    cencode: Any = CENCODE,
    tt: Any = None,
    cengroup: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str = "robust",
    cov_kwds: Mapping[str, Any] | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Results:
    """Regress an incidence, a survival probability or the time lost on covariates, through its pseudo-values.

    The model is link(θ(t | x)) = an intercept for each time + x'β. It is fitted by estimating equations with a constant
    variance and independence between the times, as by R's ``geepack::geese``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"``, with ``cluster()`` and ``offset()``. ``tt()`` lets an effect differ between
        the times: ``tt(x, C(t))`` frees it at each.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    times : float or array_like
        One time, or several that share β.
    failcode : label or list
        The cause of interest, or causes to pool.
    link : {"cloglog", "logit", "log", "identity"}, optional
        exp(β) is then a subdistribution hazard ratio, an odds ratio or a risk ratio; or β is a difference. The default
        is "cloglog", which for survival means log(−log S). Time lost takes "identity", its default, or "log".
    which : {"cif", "survival", "time_lost"}
        θ, as in `pseudo_values`.
    cengroup : str, Series or array_like, optional
        Groups within which the pseudo-values are computed, if censoring differs between them.
    cencode, tt, freq_weights, subset, missing
        As in `finegray`.
    cov_type : {"robust", "cluster"}
        The sandwich over subjects, or over clusters.
    cov_kwds : dict, optional
        ``groups`` and ``use_correction``, as in `finegray`.
    maxiter, tol
        The most steps to take, and the change at which to stop.

    Returns
    -------
    PseudoResults

    Examples
    --------
    >>> res = crm.pseudo_regression("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"), times=[60, 120])
    >>> risk = res.predict({"age": 70, "sex": ["F", "M"]})
    """
    data, times = as_frame(data), np.unique(read_times(times))
    allowed = ["identity", "log"] if which == "time_lost" else [*LINKS]
    check_choice("link", link := link or allowed[0], allowed)
    parsed, groups = read_formula(formula, data), CovarianceOptions.read(cov_type, cov_kwds).groups
    if parsed.strata:
        raise InputError(
            "There is no baseline to stratify. For an intercept by group and time write C(g) + tt(C(g), C(t))."
        )
    if not times.size:
        raise InputError("times needs at least one time.")
    sample = read_sample(
        [parsed], data, cencode, subset, missing, freq_weights=freq_weights, cengroup=cengroup, groups=groups
    )
    failcodes, design = pseudo_causes(sample, failcode, which), Design.learn(parsed, sample.table, times, tt)
    check_size(len(sample.table), 2 * times.size + len(design.columns), "The pseudo-values", "Pass fewer times=.")
    model = PseudoRegression.assemble(
        sample=sample, counts=sample.counts, failcodes=failcodes, design=design, times=times, which=which, link=link
    )
    model._source = data
    return model.fit(maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
