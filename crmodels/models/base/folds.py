"""Folds for cross-validation."""

import numpy as np

from crmodels.aliases import Seed
from crmodels.exceptions import InputError
from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Ints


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
