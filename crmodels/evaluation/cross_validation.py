"""Each row's risks from a fit that has not seen it."""

from functools import partial

import numpy as np

from crmodels.evaluation.recipes import Recipe
from crmodels.exceptions import InputError, listing, warn_of_repeats
from crmodels.numerics.arrays import Floats, Ints, members
from crmodels.numerics.replicates import repeat


def cross_validate(recipe: Recipe, folds: Ints, n_jobs: int | None) -> Floats:
    """Each row's risks from the model that is made without its fold."""
    n_folds = folds.max() + 1
    by_fold, cautions = repeat(partial(_left_out_risks, recipe, folds), range(n_folds), n_jobs, "fold")
    risks = np.empty((folds.size, recipe.times.size))
    for rows, own in zip(members(folds), by_fold, strict=True):
        risks[rows] = own
    warn_of_repeats(
        cautions, lambda numbers: f"In cross-validation, {recipe.name!r} without {_folds(numbers, n_folds)}"
    )
    return risks


def _left_out_risks(recipe: Recipe, folds: Ints, fold: int) -> Floats:
    try:
        return recipe.risks(1.0 * (folds != fold), np.flatnonzero(folds == fold))
    except InputError as error:
        raise InputError(f"{recipe.name!r} cannot be fitted without fold {fold + 1}. {error}") from None


def _folds(numbers: list[int], n_folds: int) -> str:
    return f"fold{'s' * (len(numbers) > 1)} {listing(numbers)} of {n_folds:,}"
