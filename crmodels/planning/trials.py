"""Power by simulation."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.curves.group_tests import gray_test, logrank_test
from crmodels.exceptions import ConvergenceWarning, DataWarning, InputError, check_choice, check_number, user_facing
from crmodels.models.cox.entry import coxph
from crmodels.models.finegray.entry import finegray
from crmodels.numerics.replicates import replicate
from crmodels.planning.study import Study
from crmodels.progress import calling

TESTS = {"gray": gray_test, "logrank": logrank_test}
MODELS: dict[str, Callable[..., Any]] = {"finegray": finegray, "coxph": coxph}


@user_facing
def simulate_power(
    hazard_ratio: float,
    nobs: int,
    alpha: float = 0.05,
    *,
    control: Any,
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
    rng: Any = 0,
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
    study = Study(control, accrual, followup, allocation, sd, r2, None, competing_ratio, dropout, target)
    check_number("hazard_ratio", hazard_ratio, above=0)
    check_number("alpha", alpha, above=0, below=1)
    nobs = int(np.ceil(check_number("nobs", nobs, least=2)))
    if not isinstance(n_sim, Integral) or n_sim < 1:
        raise InputError(f"n_sim must be a whole number, at least 1, not {n_sim!r}.")
    allowed = [*TESTS, *MODELS] if sd is None else [*MODELS]
    names = allowed if tests is None else [tests] if isinstance(tests, str) else list(tests)
    for name in names:
        check_choice("tests", name, allowed)

    seed, run = int(np.random.default_rng(rng).integers(2**63)), partial(_pvalues, study, hazard_ratio, nobs, names)
    with contextlib.nullcontext() if progress else calling(None):
        pvalues = replicate(run, n_sim, seed, n_jobs, "study")
    k = (pvalues < alpha).sum(axis=0)
    table = {"power": k / n_sim, "se": np.sqrt(k * (n_sim - k) / n_sim**3)}
    table["lower"] = np.where(k > 0, special.betaincinv(np.maximum(k, 1), n_sim - k + 1, 0.025), 0.0)
    table["upper"] = np.where(k < n_sim, special.betaincinv(k + 1, np.maximum(n_sim - k, 1), 0.975), 1.0)
    return pd.DataFrame(table | {"n_failed": np.isnan(pvalues).sum(axis=0)}, pd.Index(names, name="test"))


def _pvalues(study: Study, ratio: float, nobs: int, names: list[str], rng: np.random.Generator) -> list[float]:
    data, formula, found = study.draw(ratio, nobs, rng), "Surv(time, cause) ~ x", []
    with warnings.catch_warnings():
        for category in (DataWarning, ConvergenceWarning):  # such a study has no p-value, and is counted
            warnings.simplefilter("ignore", category)
        for name in names:
            try:
                if name in TESTS:
                    found.append(TESTS[name](formula, data, failcode=1).pvalue.iloc[0])
                else:
                    found.append(MODELS[name](formula + " + other" * bool(study.r2), data).pvalues["x"])
            except InputError:  # no event
                found.append(np.nan)
    return found
