"""The cross-validated deviance along a path. See "Penalties" in docs/methods.md."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from crmodels.exceptions import InputError, quiet, warn
from crmodels.formula.sample import Sample
from crmodels.models.base.folds import draw_folds
from crmodels.models.hazard.penalized.loss import StandardLoss
from crmodels.models.hazard.penalized.path import Path, PathSolver
from crmodels.models.hazard.penalized.penalty import Penalty
from crmodels.numerics.arrays import Floats, dot
from crmodels.numerics.replicates import repeat

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel

CLEAR_GAIN = 10.0  # of the deviance
VETO = 3.0  # times the others' gain that one fold loses
OUTLIER = "Look for an extreme value of a covariate, and correct it or transform the column, as by log()."


def held_out(sample: Sample, penalty: Penalty) -> list[Floats]:
    """For each fold, the share of each row that is in it. The subjects of a frequency weight are dealt at random."""
    units, n_folds = sample.units(), penalty.n_folds
    if penalty.folds is None and units.copies.max() > 1:
        dealt = np.random.default_rng(penalty.seed).multinomial(units.copies.astype(int), np.ones(n_folds) / n_folds)
        shares = dealt / units.copies[:, None]
        return list((shares if units.index is None else shares[units.index]).T)
    folds = draw_folds(sample, n_folds, penalty.seed) if penalty.folds is None else penalty.folds
    return [folds == fold for fold in range(n_folds)]


def cross_validate(
    model: "HazardModel[Any, Any]", penalty: Penalty, path: Path, folds: list[Floats], n_jobs: int | None
) -> Path:
    """The path with its deviance, which is NaN from where the fit of some fold fails."""
    by_fold, _ = repeat(partial(_fold_deviance, model, penalty, path.alphas), folds, n_jobs, "fold")
    sample = model.spec.rows
    event_weights = sample.case_weights * sample.outcome.failed(model.failcodes)
    events = np.array([dot(event_weights, 1.0 * left_out) for left_out in folds])
    deviance = np.sum(by_fold, axis=0) / events.sum()
    if np.isnan(deviance).all():
        raise InputError(f"Cross-validation failed, since the likelihood overflows. {OUTLIER}")
    _check_one_fold(np.nan_to_num(by_fold, nan=np.inf), path.alphas)

    # The variance of a fold's deviance goes with its events, unless the folds are so small that some have none.
    sizes = events if events.all() else np.full(events.size, events.mean())
    squares = (by_fold - np.outer(events, deviance)) ** 2 / sizes[:, None]
    return replace(path, deviance=deviance, se=np.sqrt(squares.sum(axis=0) / events.sum() / (events.size - 1)))


def _check_one_fold(by_fold: Floats, alphas: Floats) -> None:
    """Warn if a single fold keeps the penalty far from where all the others would have it."""
    chosen = np.argmin(by_fold.sum(axis=0))
    rises = by_fold - by_fold[:, chosen, None]
    for fold, rise in enumerate(rises):
        others = np.delete(rises, fold, axis=0).sum(axis=0)
        preferred = np.argmin(others)
        if -others[preferred] > CLEAR_GAIN and rise[preferred] > -others[preferred] * VETO:
            warn(
                f"One fold decides the penalty: the others favour {alphas[preferred]:.3g}, and not "
                f"{alphas[chosen]:.3g}. {OUTLIER}"
            )
            return


def _fold_deviance(model: "HazardModel[Any, Any]", penalty: Penalty, alphas: Floats, left_out: Floats) -> Floats:
    """−2 times what a fold adds to the log-likelihood, at the coefficients that the others give."""
    with quiet(Warning):  # the whole fit has said it
        try:
            loss = StandardLoss.of(model, 1.0 - left_out)
        except InputError as error:
            raise InputError(
                f"Cross-validation needs events of each cause in two folds or more. Without one of them: {error} "
                "Pass a number as alpha, or pool the rare cause with another."
            ) from None
        path, without = PathSolver(loss, penalty).follow(alphas)
        del loss  # before the next table of rows by columns is made
        whole = model.likelihood()
    with np.errstate(all="ignore"):
        with_fold = np.array([whole.loglike(params) for params in path.params])
    deviance = np.full(alphas.size, np.nan)
    deviance[: without.size] = -2 * (with_fold - without)
    return deviance
