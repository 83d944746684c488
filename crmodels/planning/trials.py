"""Power by simulation."""

import contextlib
from collections.abc import Sequence
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Seed
from crmodels.curves.group_tests import gray_test, logrank_test
from crmodels.exceptions import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_choice,
    check_number,
    quiet,
    user_facing,
)
from crmodels.models.cox.entry import coxph
from crmodels.models.finegray.entry import finegray
from crmodels.numerics.arrays import Floats
from crmodels.numerics.replicates import replicate
from crmodels.planning.rates import HazardPair
from crmodels.planning.study import Exposure, Study
from crmodels.progress import calling

GROUP_TESTS = ["gray", "logrank"]
REGRESSIONS = ["finegray", "coxph"]


@user_facing
def simulate_power(
    hazard_ratio: float,
    nobs: int,
    alpha: float = 0.05,
    *,
    control: HazardPair,
    accrual: float,
    followup: float,
    allocation: float | None = None,
    sd: float | None = None,
    r2: float = 0.0,
    competing_ratio: float = 1.0,
    dropout: float = 0.0,
    target: str = "cause-specific",
    tests: Sequence[str] | None = None,
    n_sim: int = 1000,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the study many times, and count how often each two-sided test rejects.

    Parameters
    ----------
    hazard_ratio, nobs, alpha, control, accrual, followup, allocation, sd, r2, competing_ratio, dropout, target
        As in `solve_power`. A continuous covariate is normal. With `r2`, the regressions adjust for another covariate.
    tests : list of {"gray", "logrank", "finegray", "coxph"}, optional
        By default all; for a continuous covariate, the two regressions. Those are Wald tests.
    n_sim : int
        The number of studies.
    rng : int or Generator
        The seed. The result does not depend on `n_jobs`.
    n_jobs : int, optional
        The number of joblib's processes.
    progress : bool
        Show how far a long run has got.

    Returns
    -------
    DataFrame
        By test: `power`; its Monte Carlo `se` and exact 95% limits, `lower` and `upper`; and `n_failed`, the studies
        that had no p-value and count as not rejecting.

    Examples
    --------
    >>> table = crm.planning.simulate_power(0.5, 150, control=(0.23, 0.31), accrual=3, followup=2, n_sim=20)
    """
    exposure = Exposure(allocation, sd, r2, competing_ratio, target)
    study = Study.read(exposure, control, accrual, followup, dropout)
    check_number("hazard_ratio", hazard_ratio, above=0)
    check_number("alpha", alpha, above=0, below=1)
    nobs = int(np.ceil(check_number("nobs", nobs, least=2)))
    if not isinstance(n_sim, Integral) or n_sim < 1:
        raise InputError(f"n_sim must be a whole number, at least 1, not {n_sim!r}.")
    names = _read_tests(tests, allowed=REGRESSIONS if exposure.continuous else GROUP_TESTS + REGRESSIONS)

    seed = int(np.random.default_rng(rng).integers(2**63))
    run_study = partial(_run_study, study, hazard_ratio, nobs, names)
    with contextlib.nullcontext() if progress else calling(None):
        pvalues = replicate(run_study, n_sim, seed, n_jobs, "simulation")
    return _power_table(pvalues, alpha, names)


def _read_tests(tests: Sequence[str] | None, allowed: list[str]) -> list[str]:
    if tests is None:
        return allowed
    names = [tests] if isinstance(tests, str) else list(tests)
    for name in names:
        check_choice("tests", name, allowed)
    return names


def _run_study(study: Study, ratio: float, nobs: int, tests: list[str], rng: np.random.Generator) -> list[float]:
    """Draw one study, and give each test's p-value."""
    data = study.draw(ratio, nobs, rng)
    covariates = "x + other" if study.exposure.r2 else "x"
    pvalues = []
    with quiet(DataWarning, ConvergenceWarning):  # such a study has no p-value, and is counted
        for test in tests:
            try:
                pvalues.append(_pvalue(test, data, covariates))
            except InputError:  # no event
                pvalues.append(np.nan)
    return pvalues


def _pvalue(test: str, data: pd.DataFrame, covariates: str) -> float:
    """The p-value of x. Only a regression has the other `covariates`."""
    if test in GROUP_TESTS:
        group_test = gray_test if test == "gray" else logrank_test
        return group_test("Surv(time, cause) ~ x", data, failcode=1).pvalue.iloc[0]
    formula = f"Surv(time, cause) ~ {covariates}"
    fit = finegray(formula, data) if test == "finegray" else coxph(formula, data)
    return fit.pvalues["x"]


def _power_table(pvalues: Floats, alpha: float, tests: list[str]) -> pd.DataFrame:
    """The share of studies (rows) in which each test (column) rejects, with Clopper and Pearson's 95% limits."""
    n_sim = len(pvalues)
    rejected = (pvalues < alpha).sum(axis=0)
    retained = n_sim - rejected
    lower = special.betaincinv(np.maximum(rejected, 1), retained + 1, 0.025)
    upper = special.betaincinv(rejected + 1, np.maximum(retained, 1), 0.975)
    columns = {
        "power": rejected / n_sim,
        "se": np.sqrt(rejected * retained / n_sim**3),
        "lower": np.where(rejected > 0, lower, 0.0),
        "upper": np.where(retained > 0, upper, 1.0),
        "n_failed": np.isnan(pvalues).sum(axis=0),
    }
    return pd.DataFrame(columns, pd.Index(tests, name="test"))
