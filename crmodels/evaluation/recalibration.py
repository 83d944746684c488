"""Calibration in a few numbers: observed over expected, the intercept and the slope.

See "Calibration" in docs/methods.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.genmod.families.links import CLogLog

from crmodels.evaluation.observed import Observed
from crmodels.exceptions import InputError
from crmodels.followup.covariates import Covariates
from crmodels.models.base.convergence import Iteration
from crmodels.models.pseudo.least_squares import MeanModel
from crmodels.numerics.arrays import Bools, Floats, constant, dot, product
from crmodels.numerics.newton import Maximum

ITERATION = Iteration(maxiter=200, tol=1e-7)  # Gauss and Newton's steps converge only linearly
LAST_STEP = Iteration(maxiter=1, tol=1e-4)  # with few events they may swing about the minimum, within round-off
SAME = 1e-9  # the spread of cloglogs that is round-off
WIDE = 12.0  # the spread beyond which a few far cloglogs may make a false minimum at a slope near 0


class UndefinedError(Exception):
    """A measure does not exist for these risks and data; the message says why."""


class Fitted(NamedTuple):
    """Some estimates and their covariance."""

    estimate: Floats
    cov: Floats

    @classmethod
    def undefined(cls, size: int) -> "Fitted":
        """What stands for a measure that does not exist."""
        return cls(np.full(size, np.nan), np.full((size, size), np.nan))


def cloglog(risk: Floats) -> Floats:
    """log(−log(1 − risk)), which is infinite at 0 and 1."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-np.clip(risk, 0, 1)))


def inverse_cloglog(linear: Floats) -> Floats:
    """1 − exp(−exp(linear))."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(linear))


def is_uncertain(risk: Floats) -> Bools:
    """Which risks are neither 0 nor 1."""
    return (risk > 0) & (risk < 1)


def log_observed_expected(observed: Observed, risk: Floats) -> Fitted:
    """The log of the incidence over the mean risk, which is taken as fixed."""
    weights = observed.sample.case_weights
    expected = dot(weights, risk) / weights.sum()
    if not observed.n_cases:
        raise UndefinedError("no one has had the event by then")
    if not expected:
        raise UndefinedError("all its risks are 0")
    incidence, influence = observed.incidence()
    cov = observed.sample.units().covariance(influence[:, None] / incidence)
    return Fitted(np.log([incidence / expected]), cov)


def calibration_intercept(observed: Observed, risk: Floats) -> Fitted:
    """The a of cloglog(true risk) = a + cloglog(risk)."""
    linear, used = _finite_cloglog(risk)
    return regress(observed, [], linear, used)


def calibration_line(observed: Observed, risk: Floats) -> Fitted:
    """The a and b of cloglog(true risk) = a + b cloglog(risk)."""
    linear, used = _finite_cloglog(risk)
    spread = np.ptp(linear[used])
    if spread <= SAME:
        raise UndefinedError("it gives everyone the same risk" + ", or else 0 or 1" * (not used.all()))
    starts = [np.zeros(1), np.ones(1)] if spread > WIDE else []
    return regress(observed, [linear], constant(0.0, risk.size), used, starts)


def regress(
    observed: Observed, columns: list[Floats], offset: Floats, used: Bools, starts: Sequence[Floats] = ()
) -> Fitted:
    """Least squares of the pseudo-values of the rows that are `used` on 1 − exp(−exp(a + x'β + offset)).

    The sum of squares may have several minima: this is the least that is reached from the `starts` of β, or from zero.
    """
    weights = observed.sample.case_weights * used
    outcomes = observed.pseudo_values
    if not weights[observed.cases].any():
        raise UndefinedError(
            "no one has had the event by then" if used.all() else "all the events have a risk of 0 or 1"
        )
    if not SAME < dot(weights, outcomes) / weights.sum() < 1 - SAME:
        raise UndefinedError(
            "everyone has had the event by then" if used.all() else "too few risks lie between 0 and 1"
        )

    covariates = Covariates(columns, offset, constant(0, offset.size), np.array([observed.time]), {}, [])
    try:
        solutions = [_solve(outcomes, covariates, weights, start) for start in starts or [np.zeros(len(columns))]]
    except InputError:  # no information where the iteration starts
        raise UndefinedError("its risks are too near 0 or 1, or too nearly alike") from None
    objective, maximum, start = max(solutions, key=lambda solution: solution.maximum.llf)
    if not maximum.converged:
        raise UndefinedError("its risks part those who have had the event from the others, as happens with few events")
    influence = product(objective.scores(maximum.params), maximum.inverse @ objective.conversion.T)
    influence[~used] = 0.0
    estimate = objective.original(maximum.params) + np.append(0.0, start)
    return Fitted(estimate, observed.sample.units().covariance(influence))


class _Solution(NamedTuple):
    """Where an iteration ended. Its β are measured from their `start`."""

    objective: MeanModel
    maximum: Maximum
    start: Floats


def _solve(outcomes: Floats, covariates: Covariates, weights: Floats, start: Floats) -> _Solution:
    """Least squares from this β, and from the a that about matches the mean risk to the mean outcome."""
    if start.any():
        covariates = replace(covariates, offset=covariates.fixed_linear(start))
    objective = MeanModel(outcomes[:, None], covariates, weights, CLogLog())
    if covariates.offset.any():  # its own start goes by the mean offset, which a few risks near 0 drag far away
        observed, expected = (dot(weights, y) / weights.sum() for y in (outcomes, inverse_cloglog(covariates.offset)))
        objective.start = cloglog(np.array([observed])) - cloglog(np.array([expected]))
    names = [""] * objective.n_params
    maximum = ITERATION.maximize(objective, names, weights.sum())
    if not maximum.converged:
        maximum = LAST_STEP.maximize(objective, names, weights.sum(), maximum.params)
    return _Solution(objective, maximum, start)


def _finite_cloglog(risk: Floats) -> tuple[Floats, Bools]:
    """The cloglogs, with 0 for those that are infinite; and which are not."""
    used = is_uncertain(risk)
    if not used.any():
        raise UndefinedError("all its risks are 0 or 1")
    return np.where(used, cloglog(risk), 0.0), used


class Measure(NamedTuple):
    """What a message calls it, how many estimates it has, and the function that gives them."""

    title: str
    size: int
    fit: Callable[[Observed, Floats], Fitted]


MEASURES = {
    "observed_expected": Measure("ratio of observed to expected", 1, log_observed_expected),
    "intercept": Measure("calibration intercept", 1, calibration_intercept),
    "line": Measure("calibration slope", 2, calibration_line),
}
