"""Every score of every model at every horizon, with the covariances between models."""

from functools import partial

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.evaluation.results import METRICS
from crmodels.evaluation.scoring import CensoringCurve, Horizon, censoring_curves
from crmodels.exceptions import InputError, warn
from crmodels.formula.cautions import warn_if_few
from crmodels.numerics.arrays import Floats, Ints, take
from crmodels.numerics.threads import each
from crmodels.progress import track

MIN_CASES = 20  # below which the interval of an AUC covers less than about 90% of the time
SCORES = {"brier": Horizon.brier, "auc": Horizon.auc, "concordance": Horizon.concordance}


def score_models(cohort: Cohort, risks: Floats, times: Floats, folds: Ints | None) -> tuple[Floats, Floats]:
    """The estimates by metric, time and model, with the null model first; and their covariance between models.

    `risks` are by model, row and ascending time. The covariance is n / (n − 1) × Σ influence × influence' over units.
    See "Scores of predictions" in docs/methods.md.
    """
    rows = cohort.follow_up
    units = cohort.sample.units()
    if units.size < 2:
        raise InputError("Standard errors need at least two subjects or clusters.")
    curves = censoring_curves(rows, take(cohort.group_codes, rows.rows))
    places = cohort.sample.outcome.reached(times)
    _check_followed(cohort, curves, times, places)
    cohort.warn_of_open_ends(times)
    _warn_of_few_cases(cohort, times[0], places[0])

    n_models = 1 + len(risks)
    estimate = np.empty((len(METRICS), times.size, n_models))
    cov = np.empty((len(METRICS), times.size, n_models, n_models))
    influence = np.empty((rows.rows.size, n_models), order="F")
    for t, place in enumerate(track(places, "time")):
        horizon = Horizon.at(rows, curves, cohort.targets[0].statuses, place)
        # A horizon has its rows in order of exit, and the units have them in the sample's order.
        risks_by_exit = [_null_risks(horizon, folds), *(risk[rows.rows, t] for risk in risks)]
        for m, metric in enumerate(METRICS):
            scores = each(partial(SCORES[metric], horizon), risks_by_exit, rows.rows.size)
            for model, score in enumerate(scores):
                estimate[m, t, model], influence[rows.rows, model] = score
            cov[m, t] = units.covariance(influence) * units.size / (units.size - 1)

    undefined = np.isnan(estimate).any(axis=(0, 2))
    if undefined.any():
        first = times[undefined][0]
        warn(f"By time {first:g} no one, or everyone, has had the event, so there are no pairs to compare.")
    return estimate, cov


def _null_risks(horizon: Horizon, folds: Ints | None) -> Floats:
    """The null model gives each row the overall incidence; under cross-validation, that of the other folds."""
    rows = horizon.rows.rows
    risks = np.full(rows.size, horizon.incidence().estimate)
    if folds is not None:
        for fold in range(folds.max() + 1):
            inside = folds[rows] == fold
            risks[inside] = horizon.incidence(among=~inside).estimate
    return risks


def _check_followed(cohort: Cohort, curves: list[CensoringCurve], times: Floats, places: Ints) -> None:
    """Refuse a horizon at which some group's G is zero."""
    for group, curve in enumerate(curves):
        last_step = curve.steps[-1]
        too_late = places >= last_step
        if curve.levels[-1] <= 1e-12 and too_late.any():
            end = cohort.sample.outcome.grid[last_step]
            raise InputError(
                f"The censoring curve{cohort.where(group)} reaches zero at time {end:g}, so no one is "
                f"followed to time {times[too_late][0]:g}. Choose an earlier one."
            )


def _warn_of_few_cases(cohort: Cohort, time: float, place: int) -> None:
    outcome = cohort.sample.outcome
    cases = np.isin(outcome.status, cohort.targets[0].statuses) & (outcome.exit <= place)
    warn_if_few(cohort.sample, np.flatnonzero(cases), f" by time {time:g}", MIN_CASES)
