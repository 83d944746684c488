"""The entry to evaluation: `evaluate`."""

from dataclasses import replace
from typing import Any

import numpy as np

from crmodels.curves.cohort import Cohort
from crmodels.evaluation.predictions import cross_validate, draw_folds, read_risks
from crmodels.evaluation.results import METRICS, NULL, Evaluation
from crmodels.evaluation.scoring import Horizon, censoring_curves
from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.formula.cautions import warn_if_few
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import Floats, Ints, check_size, take
from crmodels.progress import track
from crmodels.report.arguments import critical_value, named, read_times

MIN_CASES = 20  # below which the interval of an AUC covers less than about 90% of the time


@user_facing
def evaluate(
    models: Any,
    formula: str,
    data: Any,
    times: Any,
    failcode: Any = 1,
    *,
    cv: int | None = None,
    rng: Any = 0,
    alpha: float = 0.05,
    cencode: Any = CENCODE,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Evaluation:
    """Score predicted risks against what happened, with weights for censoring, as R's ``riskRegression::Score`` does.

    Parameters
    ----------
    models : dict or list
        Fitted regressions, or anyone's predicted risks: a table with a row for each of the data's and a column for
        each time. A dict's keys name them.
    formula : str
        ``"Surv(time, cause)"``. Groups on a right side each have their own curve of censoring, and ``cluster()`` makes
        the standard errors robust.
    data : DataFrame or dict
        The outcome, and the covariates of the fitted models. They are never changed.
    times : float or array_like
        The horizons.
    failcode : label or list
        The cause of interest, or causes to pool.
    cv : int, optional
        Score each row by fits that leave out its fold, of so many. The models must have been fitted to `data`.
    rng : int or Generator
        The seed of the folds.
    alpha : float
        One minus the confidence level.
    cencode, weights, freq_weights, subset, missing
        As in `cuminc`. A row that any model cannot predict counts as missing for all.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.finegray("Surv(time, cause) ~ age + sex", data, failcode=2)
    >>> ev = crm.evaluate({"Fine-Gray": res}, "Surv(time, cause)", data, times=[60, 120], failcode=2, cv=5)
    """
    models, data, times = named(models, "Model {}"), Source(data), read_times(times)
    if not models or NULL in models or not times.size:
        raise InputError(f"evaluate needs at least one time and one model, which cannot be named {NULL!r}.")
    critical_value(alpha)
    check_size(len(data), len(models) * (times.size + 2), "The risks", "Pass fewer times=.")
    formula = formula if not isinstance(formula, str) or "~" in formula else f"{formula} ~ 1"
    risks = {name: read_risks(name, each, data, times, failcode) for name, each in models.items()}
    known = {f"the risk from {name!r}": own.sum(axis=1) for name, own in risks.items()}
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, subset=subset, missing=missing, required=known
    )
    cohort = Cohort.read(formula, data, rows, failcode)
    sample, folds = cohort.sample, None
    if cohort.strata.variables or sample.follow_up().entry.max() >= 0:
        raise InputError("evaluate takes one row for each subject, followed from time 0, and groups but no strata().")
    risks = {name: own[sample.kept] for name, own in risks.items()}
    notes = _check_models(models, cohort, cv)
    if cv is not None:
        folds = draw_folds(sample, cv, rng)
        for name, each in track(models.items(), "model"):
            if isinstance(each, RegressionResults):
                risks[name] = cross_validate(name, each, risks[name], sample, folds, times, failcode)
    order = np.argsort(times, kind="stable")
    table = np.array(list(risks.values()))[..., order]
    estimate, cov = _scores(cohort, table, times[order], folds)
    sample = replace(sample, counts=replace(sample.counts, notes=[*notes, *sample.counts.notes]))
    return Evaluation(list(models), times[order], alpha, estimate, cov, replace(cohort, sample=sample), table)


def _check_models(models: dict[str, Any], cohort: Cohort, cv: int | None) -> list[str]:
    """What the summary must say of where the risks come from."""
    ours = {name: each.model.spec for name, each in models.items() if isinstance(each, RegressionResults)}
    if cv is not None:
        if not ours:
            raise InputError("cv refits crmodels' own regressions. For other risks, pass out-of-fold predictions.")
        given = [name for name in models if name not in ours]
        return [f"Cross-validated in {cv} folds" + f", but for {listing(given)}" * bool(given) + "."]
    seen = [name for name, model in ours.items() if model.sample is not None and model.sample.includes(cohort.sample)]
    return [f"{listing(seen)}: scored on the rows of the fit, which flatters. Pass cv= or new data."] * bool(seen)


def _scores(cohort: Cohort, risks: Floats, times: Floats, folds: Ints | None) -> tuple[Floats, Floats]:
    """The estimates by metric, time and model, with the null model first; and their covariance between models."""
    rows, outcome, units = cohort.follow_up, cohort.sample.outcome, cohort.sample.units()
    if units.size < 2:
        raise InputError("Standard errors need at least two subjects or clusters.")
    curves, places = censoring_curves(rows, take(cohort.group_codes, rows.rows)), outcome.reached(times)
    for label, curve in zip(cohort.groups.labels, curves, strict=True):
        if curve.levels[-1] <= 1e-12 and (late := places >= curve.steps[-1]).any():
            where = f" in group {label!r}" * bool(cohort.groups.variables)
            raise InputError(
                f"The censoring curve{where} reaches zero at time {outcome.grid[curve.steps[-1]]:g}, so no one is "
                f"followed to time {times[late][0]:g}. Choose an earlier one."
            )
    cases = outcome.failed(cohort.failcodes or []) & (outcome.exit <= places[0])
    warn_if_few(cohort.sample, np.flatnonzero(cases), f" by time {times[0]:g}", MIN_CASES)
    size = 1 + len(risks)
    estimate, cov = np.empty((len(METRICS), times.size, size)), np.empty((len(METRICS), times.size, size, size))
    for t, place in enumerate(track(places, "time")):
        horizon = Horizon.at(rows, curves, cohort.targets[0][1], place)
        null = np.full(rows.rows.size, horizon.incidence()[0])
        for inside in () if folds is None else (folds[rows.rows] == fold for fold in range(folds.max() + 1)):
            null[inside] = horizon.incidence(~inside)[0]
        for m, metric in enumerate(METRICS):
            influence = np.empty((rows.rows.size, size), order="F")
            for k, risk in enumerate([null, *(own[rows.rows, t] for own in risks)]):
                estimate[m, t, k], influence[rows.rows, k] = getattr(horizon, metric)(risk)
            cov[m, t] = units.covariance(influence) * units.size / (units.size - 1)
    if (undefined := np.isnan(estimate).any(axis=(0, 2))).any():
        warn(
            f"By time {times[undefined][0]:g} no one, or everyone, has had the event, so there are no pairs to compare."
        )
    return estimate, cov
