"""Every score of every model at every horizon, with the covariances between models."""

from functools import partial

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.evaluation.censoring import Censoring
from crmodels.evaluation.scoring import Horizon, Score
from crmodels.exceptions import InputError, warn
from crmodels.formula.cautions import warn_if_few
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.threads import run
from crmodels.progress import track

MIN_CASES = 20  # below which the interval of an AUC covers less than about 90% of the time
SCORES = {"brier": Horizon.brier, "auc": Horizon.auc, "concordance": Horizon.concordance}


def score_models(censoring: Censoring, risks: Floats, times: Floats, folds: Ints | None) -> tuple[Floats, Floats]:
    """The estimates by metric, time and model, with the null model first; and their covariance between models.

    `risks` are by model, row and ascending time. The covariance is n / (n − 1) × Σ influence × influence' over units.
    See "Scores of predictions" in docs/methods.md.
    """
    cohort = censoring.cohort
    units = cohort.sample.units()
    if units.size < 2:
        raise InputError("Standard errors need at least two subjects or clusters.")
    censoring.check_followed(times)
    cohort.warn_of_open_ends(times)
    _warn_of_few_cases(cohort, times[0])

    rows = censoring.rows
    n_models = 1 + len(risks)
    estimate = np.empty((len(SCORES), times.size, n_models))
    cov = np.empty((len(SCORES), times.size, n_models, n_models))
    influence = np.empty((rows.rows.size, n_models), order="F")
    for t, time in enumerate(track(times, "time")):
        horizon = censoring.horizon(time)
        # A horizon has its rows in order of exit, and the units have them in the sample's order.
        risks_by_exit = [_null_risks(horizon, folds), *(risk[rows.rows, t] for risk in risks)]
        tasks = [(m, model) for m in reversed(range(len(SCORES))) for model in range(n_models)]  # the slowest first
        scores = dict(zip(tasks, run(partial(_score, horizon, risks_by_exit), tasks, rows.rows.size), strict=True))
        for m in range(len(SCORES)):
            for model in range(n_models):
                estimate[m, t, model], influence[rows.rows, model] = scores[m, model]
            cov[m, t] = units.covariance(influence) * units.size / (units.size - 1)

    undefined = np.isnan(estimate).any(axis=(0, 2))
    if undefined.any():
        first = times[undefined][0]
        warn(f"By time {first:g} no one, or everyone, has had the event, so there are no pairs to compare.")
    return estimate, cov


def _score(horizon: Horizon, risks: list[Floats], metric: int, model: int) -> Score:
    return list(SCORES.values())[metric](horizon, risks[model])


def _null_risks(horizon: Horizon, folds: Ints | None) -> Floats:
    """The null model gives each row the overall incidence; under cross-validation, that of the other folds."""
    rows = horizon.rows.rows
    risks = np.full(rows.size, horizon.incidence().estimate)
    if folds is not None:
        for fold in range(folds.max() + 1):
            inside = folds[rows] == fold
            risks[inside] = horizon.incidence(among=~inside).estimate
    return risks


def _warn_of_few_cases(cohort: Cohort, time: float) -> None:
    outcome = cohort.sample.outcome
    cases = np.isin(outcome.status, cohort.targets[0].statuses) & (outcome.exit <= outcome.reached(np.array([time])))
    warn_if_few(cohort.sample, np.flatnonzero(cases), f" by time {time:g}", MIN_CASES)
