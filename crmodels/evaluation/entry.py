"""The entry to evaluation: `evaluate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow, Seed, Times
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.cross_validation import cross_validate, draw_folds
from crmodels.evaluation.predictions import Predictor, read_risks, warn_if_survival
from crmodels.evaluation.results import METRICS, NULL, Evaluation
from crmodels.evaluation.score_grid import score_models
from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import check_size
from crmodels.progress import track
from crmodels.report.arguments import critical_value, named, read_times


@user_facing
def evaluate(
    models: Predictor | Sequence[Predictor] | Mapping[Label, Predictor],
    formula: str,
    data: Data,
    times: Times,
    failcode: Label = 1,
    *,
    cv: int | None = None,
    rng: Seed = 0,
    alpha: float = 0.05,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> Evaluation:
    """Score predicted risks against what happened, with weights for censoring, as R's ``riskRegression::Score`` does.

    See "Scores of predictions" in docs/methods.md.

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
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.finegray("Surv(time, cause) ~ age + sex", data, failcode=2)
    >>> ev = crm.evaluate({"Fine-Gray": res}, "Surv(time, cause)", data, times=[60, 120], failcode=2, cv=5)
    """
    if isinstance(models, list) and models and isinstance(models[0], Real):  # one model's risks
        models = np.array(models)
    predictors: dict[str, Predictor] = named(models, "Model {}")
    source = Source(data, eval_env)
    horizons = read_times(times)
    if not predictors or NULL in predictors or not horizons.size:
        raise InputError(f"evaluate needs at least one time and one model, which cannot be named {NULL!r}.")
    critical_value(alpha)  # refuses a bad alpha before any work is done
    check_size(len(source), len(predictors) * (horizons.size + 2), "The risks", "Pass fewer times=.")

    risks = {name: read_risks(name, predictor, source, horizons, failcode) for name, predictor in predictors.items()}
    # A row's sum is NaN if it has no risks, and the row then counts as missing.
    required = {f"the risk from {name!r}": risk.sum(axis=1) for name, risk in risks.items()}
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, subset=subset, missing=missing, required=required
    )
    cohort = _read_cohort(formula, source, rows, failcode)
    sample = cohort.sample
    risks = {name: risk[sample.kept] for name, risk in risks.items()}

    regressions = {name: res for name, res in predictors.items() if isinstance(res, RegressionResults)}
    if failcode is None:
        _check_first_cause(regressions, cohort)
    if cv is None:
        folds = None
        notes = _in_sample_notes(regressions, cohort)
    else:
        if not regressions:
            raise InputError("cv refits crmodels' own regressions. For other risks, pass out-of-fold predictions.")
        folds = draw_folds(sample, cv, rng)
        notes = [_cross_validation_note(cv, [name for name in predictors if name not in regressions])]
        for name in track(list(predictors), "model"):
            if name in regressions:
                risks[name] = cross_validate(name, regressions[name], risks[name], sample, folds, horizons, failcode)

    order = np.argsort(horizons, kind="stable")
    horizons = horizons[order]
    all_risks = np.array(list(risks.values()))[..., order]
    estimate, cov = score_models(cohort, all_risks, horizons, folds)
    auc = list(METRICS).index("auc")
    for k, name in enumerate(predictors):
        if name not in regressions:
            warn_if_survival(name, all_risks[k], estimate[auc, :, k + 1], np.sqrt(cov[auc, :, k + 1, k + 1]))
    return Evaluation(list(predictors), horizons, alpha, estimate, cov, _with_notes(cohort, notes), all_risks)


def _read_cohort(formula: str, source: Source, rows: RowOptions, failcode: Label) -> Cohort:
    """The rows to be scored. The formula may lack a right side."""
    if isinstance(formula, str) and "~" not in formula:
        formula = f"{formula} ~ 1"
    cohort = Cohort.read(formula, source, rows, failcode)
    if cohort.strata.variables:
        raise InputError("evaluate takes no strata(). For a curve of censoring in each group write ~ group.")
    if cohort.sample.follow_up().entry.max() >= 0:
        raise InputError("evaluate takes one row for each subject, followed from time 0.")
    return cohort


def _check_first_cause(regressions: dict[str, RegressionResults], cohort: Cohort) -> None:
    """With no `failcode` the first cause is scored, while each model predicts its own."""
    first = cohort.targets[0].label
    for name, res in regressions.items():
        if res.model.spec.equations[0].failcodes != [first]:
            raise InputError(f"{name!r} does not predict the first cause, {first!r}. Pass failcode=.")


def _in_sample_notes(regressions: dict[str, RegressionResults], cohort: Cohort) -> list[str]:
    """What the summary must say if models are scored on rows that they were fitted to."""
    flattered = []
    for name, res in regressions.items():
        fitted_rows = res.model.spec.sample
        if fitted_rows is not None and fitted_rows.includes(cohort.sample):
            flattered.append(name)
    if not flattered:
        return []
    return [f"{listing(flattered)}: scored on the rows of the fit, which flatters. Pass cv= or new data."]


def _cross_validation_note(n_folds: int, not_refitted: list[str]) -> str:
    exceptions = f", but for {listing(not_refitted)}" if not_refitted else ""
    return f"Cross-validated in {n_folds} folds{exceptions}."


def _with_notes(cohort: Cohort, notes: list[str]) -> Cohort:
    """The cohort with these notes for the summary, before its own."""
    counts = cohort.sample.counts
    counts = replace(counts, notes=[*notes, *counts.notes])
    return replace(cohort, sample=replace(cohort.sample, counts=counts))
