"""Each row's risks from a fit that has not seen it."""

import numpy as np

from crmodels.aliases import Label, Seed
from crmodels.exceptions import InputError, SmallSampleWarning, TiesWarning, holding, listing, quiet, warn_of_repeats
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.surv import select_causes
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.progress import track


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


def cross_validate(
    name: str, res: RegressionResults, whole_fit: Floats, scored: Sample, folds: Ints, times: Floats, failcode: Label
) -> Floats:
    """Each `scored` row's risks from the model fitted without its fold. `whole_fit` has those of `res` itself."""
    fitted = res.model.spec.rows
    positions = fitted.positions_of(scored, f"To be cross-validated, {name!r}")
    same_cases = np.array_equal(_cases(scored, failcode), _cases(fitted, failcode)[positions])
    if not same_cases or not np.allclose(res._incidence(fitted.table.take(positions), times, failcode), whole_fit):
        raise InputError(
            f"To be cross-validated, {name!r} must be fitted to these data, but covariates or causes differ."
        )
    _check_clusters_whole(name, res.model.spec, positions, folds)

    risks = np.empty((folds.size, times.size))
    cautions = []
    for fold in track(range(folds.max() + 1), "fold"):
        inside = folds == fold
        left_out = np.zeros(len(fitted.table), dtype=bool)
        left_out[positions[inside]] = True
        try:
            with holding() as held, quiet(TiesWarning, SmallSampleWarning):  # the whole fit has said these
                refitted = res.model.without(left_out).fit()
                risks[inside] = refitted._incidence(fitted.table.take(positions[inside]), times, failcode)
        except InputError as error:
            raise InputError(f"{name!r} cannot be fitted without fold {fold + 1}. {error}") from None
        cautions.append(held)
    warn_of_repeats(cautions, lambda numbers: f"In cross-validation, {name!r} without {_folds(numbers, len(cautions))}")
    return risks


def _folds(numbers: list[int], n_folds: int) -> str:
    return f"fold{'s' * (len(numbers) > 1)} {listing(numbers)} of {n_folds:,}"


def _cases(sample: Sample, failcode: Label) -> Bools:
    """Which rows have the event of interest."""
    return sample.outcome.failed(select_causes(failcode, sample.outcome.causes))


def _check_clusters_whole(name: str, spec: Specification, positions: Ints, folds: Ints) -> None:
    """Refuse folds that split a cluster that the user gave the model."""
    clusters = spec.rows.clusters
    if clusters is None or spec.counts.strata_as_clusters:
        return
    if changes_within(clusters[positions], folds).any():
        raise InputError(
            f"{name!r} has clusters, which the folds must not split. Name them here too: "
            "'Surv(time, cause) ~ cluster(id)'."
        )
