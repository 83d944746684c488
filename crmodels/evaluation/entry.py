"""The entry to evaluation: `evaluate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow, Seed, Times
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.censoring import Censoring, read_cohort
from crmodels.evaluation.cross_validation import cross_validate
from crmodels.evaluation.dependence import warn_if_censoring_depends
from crmodels.evaluation.optimism import MAX_SAMPLES, MIN_SAMPLES, estimate_optimism
from crmodels.evaluation.predictions import Predictor, Regression, build, read_risks, warn_if_survival
from crmodels.evaluation.recipes import Recipe, find_leaders, find_recipe
from crmodels.evaluation.results import METRICS, NULL, Evaluation
from crmodels.evaluation.score_grid import score_models
from crmodels.exceptions import InputError, listing, user_facing, warn
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.folds import draw_folds
from crmodels.models.pooled.results import PooledResults
from crmodels.numerics.arrays import Floats, check_size
from crmodels.numerics.replicates import check_jobs, read_rng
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
    cenmodel: str | None = None,
    cv: int | None = None,
    bootstrap: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> Evaluation:
    """Validate predicted risks against what happened: calibration, discrimination, overall error and net benefit.

    See "Scores of predictions", "Calibration", "Decisions" and "Internal validation" in docs/methods.md.

    Parameters
    ----------
    models : dict or list
        Fitted regressions, or anyone's predicted risks: a table with a row for each of the data's and a column for
        each time. A dict's keys name them. A model may also be a function that makes one from training rows, and
        returns a fitted regression or a function that gives the risks of new rows; resampling then repeats its steps.
    formula : str
        ``"Surv(time, cause)"``. Groups on a right side each have their own curve of censoring, and ``cluster()`` makes
        the standard errors robust.
    data : DataFrame or dict
        The outcome, and the covariates of the fitted models. They are never changed.
    times : float or array_like
        The horizons.
    failcode : label or list
        The cause of interest, or causes to pool.
    cenmodel : str, optional
        The right side of a Cox model for censoring, such as ``"age + strata(site)"``.
    cv : int, optional
        Score each row by fits that leave out its fold, of so many. The models must have been fitted to `data`.
    bootstrap : int, optional
        In place of `cv`, take off the optimism that so many bootstrap samples show; 200 is usual.
    rng : int or Generator
        The seed of the folds or the samples.
    n_jobs : int, optional
        The processes that fit them, as in joblib.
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
    >>> slope, benefit = ev.calibration_slope, ev.net_benefit([0.3, 0.5])
    """
    if isinstance(models, list) and models and isinstance(models[0], Real):  # one model's risks
        models = np.array(models)
    predictors: dict[str, Predictor] = named(models, "Model {}")
    source = Source(data, eval_env)
    horizons = read_times(times)
    if not predictors or NULL in predictors or not horizons.size:
        raise InputError(f"evaluate needs at least one time and one model, which cannot be named {NULL!r}.")
    critical_value(alpha)  # refuses a bad alpha before any work is done
    _check_resampling(cv, bootstrap, n_jobs, predictors, freq_weights)
    generator = read_rng(rng)
    check_size(len(source), len(predictors) * (horizons.size + 2), "The risks", "Pass fewer times=.")

    built = {name: build(name, given, source.frame) if callable(given) else given for name, given in predictors.items()}
    risks = {name: read_risks(name, model, source, horizons, failcode) for name, model in built.items()}
    # A row's sum is NaN if it has no risks, and the row then counts as missing.
    required = {f"the risk from {name!r}": risk.sum(axis=1) for name, risk in risks.items()}
    rows = RowOptions(
        cencode=cencode, weights=weights, freq_weights=freq_weights, subset=subset, missing=missing, required=required
    )
    cohort, censoring_design = read_cohort(formula, cenmodel, source, rows, failcode)
    sample = cohort.sample
    risks = {name: risk[sample.kept] for name, risk in risks.items()}
    regressions = {name: res for name, res in built.items() if isinstance(res, Regression)}
    if failcode is None:
        _check_first_cause(regressions, cohort)

    recipes = {}
    if cv is not None or bootstrap is not None:
        leaders = find_leaders(read_formula(cohort.formula, source), source, sample)
        for name, given in predictors.items():
            recipes[name] = find_recipe(name, given, risks[name], source, sample, leaders, horizons, failcode)
    folds = None if cv is None else draw_folds(sample, cv, generator)
    for name in track(list(recipes), "model"):
        if folds is not None and (recipe := recipes[name]):
            risks[name] = cross_validate(recipe, folds, n_jobs)

    order = np.argsort(horizons, kind="stable")
    all_risks = np.array(list(risks.values()))[..., order]
    censoring = Censoring(cohort, censoring_design)
    estimate, cov = score_models(censoring, all_risks, horizons[order], folds)
    auc = list(METRICS).index("auc")
    for k, name in enumerate(predictors):
        if name not in regressions:
            warn_if_survival(name, all_risks[k], estimate[auc, :, k + 1], np.sqrt(cov[auc, :, k + 1, k + 1]))
    if cenmodel is None:
        warn_if_censoring_depends(cohort, dict(zip(predictors, all_risks[..., -1], strict=True)), horizons.max())

    optimism = None
    if bootstrap is not None:
        _warn_of_constant_risks({name: risks[name] for name, recipe in recipes.items() if recipe})
        optimism = estimate_optimism(censoring, horizons, list(recipes.values()), bootstrap, generator, n_jobs)
    notes = _resampling_notes(cv, bootstrap, recipes) if recipes else _in_sample_notes(predictors, cohort)
    cohort = _with_notes(cohort, notes)
    return Evaluation(
        list(predictors), horizons[order], alpha, estimate, cov, cohort, all_risks, censoring_design, optimism
    )


def _check_resampling(
    cv: object, bootstrap: object, n_jobs: object, predictors: dict[str, Predictor], freq_weights: object
) -> None:
    check_jobs(n_jobs)
    if cv is None and bootstrap is None:
        return
    if cv is not None and bootstrap is not None:
        raise InputError("cv and bootstrap are two ways to allow for the fit: give one.")
    if not any(isinstance(given, Regression) or callable(given) for given in predictors.values()):
        raise InputError(
            f"{'bootstrap' if cv is None else 'cv'} fits each model again, which risks alone do not allow. Pass a "
            "function that makes the model from training rows, or score out-of-fold predictions."
        )
    if bootstrap is None:
        return
    if not isinstance(bootstrap, Integral) or not MIN_SAMPLES <= int(bootstrap) <= MAX_SAMPLES:
        raise InputError(
            f"bootstrap must be a number of samples from {MIN_SAMPLES} to {MAX_SAMPLES:,}, not {bootstrap!r}. "
            "200 is usual."
        )
    if freq_weights is not None and any(map(callable, predictors.values())):
        raise InputError("A function gets a row for each subject drawn. Repeat the rows, in place of freq_weights.")


def _warn_of_constant_risks(risks: dict[str, Floats]) -> None:
    """The optimism moves a score and its limits alike, and those of constant risks have no width."""
    for name, own in risks.items():
        if not np.ptp(own, axis=0).any():
            warn(
                f"{name!r} gives everyone the same risk, so its corrected AUC, concordance and contrasts have no valid "
                "intervals or p-values. It predicts no better than the null model."
            )


def _check_first_cause(regressions: dict[str, Regression], cohort: Cohort) -> None:
    """With no `failcode` the first cause is scored, while each model predicts its own."""
    first = cohort.targets[0].label
    for name, res in regressions.items():
        if res.model.spec.equations[0].failcodes != [first]:
            raise InputError(f"{name!r} does not predict the first cause, {first!r}. Pass failcode=.")


def _in_sample_notes(predictors: dict[str, Predictor], cohort: Cohort) -> list[str]:
    """What the summary must say if models are scored on rows that they were fitted to."""
    flattered = []
    for name, given in predictors.items():
        fit = given.fits[0] if isinstance(given, PooledResults) else given
        fitted_rows = fit.model.spec.sample if isinstance(fit, Regression) else None
        if callable(given) or (fitted_rows is not None and fitted_rows.includes(cohort.sample)):
            flattered.append(name)
    if not flattered:
        return []
    is_pooled = any(isinstance(predictors[name], PooledResults) for name in flattered)
    remedy = "new data" if is_pooled else "bootstrap=, cv= or new data"
    return [f"{listing(flattered)}: scored on the rows of the fit, which flatters. Pass {remedy}."]


def _resampling_notes(cv: int | None, bootstrap: int | None, recipes: dict[str, Recipe | None]) -> list[str]:
    not_refitted = [name for name, recipe in recipes.items() if recipe is None]
    exceptions = f", but for {listing(not_refitted)}" if not_refitted else ""
    if cv is not None:
        return [f"Cross-validated in {cv} folds{exceptions}."]
    return [f"Corrected for optimism by {bootstrap:,} bootstrap samples{exceptions}."]


def _with_notes(cohort: Cohort, notes: list[str]) -> Cohort:
    """The cohort with these notes for the summary, before its own."""
    counts = cohort.sample.counts
    counts = replace(counts, notes=[*notes, *counts.notes])
    return replace(cohort, sample=replace(cohort.sample, counts=counts))
