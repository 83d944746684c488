"""Each row's risks from a fit that has not seen it."""

from functools import partial

import numpy as np

from crmodels.aliases import Seed
from crmodels.evaluation.recipes import Recipe
from crmodels.exceptions import InputError, listing, warn_of_repeats
from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Floats, Ints, members
from crmodels.numerics.replicates import repeat


def draw_folds(sample: Sample, n_folds: int, rng: Seed) -> Ints:
    """Each row's fold. A cluster stays together, and otherwise every fold has its share of each cause."""
    units = sample.units()
    n_units = units.copies.size
    generator = np.random.default_rng(rng)
    if not isinstance(n_folds, int | np.integer) or not 2 <= n_folds <= n_units:
        raise InputError(f"cv must be a number of folds, from 2 to {n_units:,}; not {n_folds!r}.")

    # The units are shuffled, rows are then sorted by cause, and they are dealt out like cards.
    order = generator.permutation(n_units)
    if units.index is None:
        order = order[np.argsort(sample.outcome.status[order], kind="stable")]
    folds = np.empty(n_units, dtype=np.intp)
    folds[order] = np.arange(n_units) % n_folds
    return folds if units.index is None else folds[units.index]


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
