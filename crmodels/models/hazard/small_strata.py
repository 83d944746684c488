"""The independent units when strata are small."""

from dataclasses import replace

import numpy as np

from crmodels.exceptions import warn
from crmodels.formula.sample import Sample, changes_within
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Ints
from crmodels.numerics.units import Units

MIN_STRATUM = 10  # subjects, for a baseline


def allow_for_small_strata(sample: Sample, strata: Ints, n_events: int, may_cluster: bool) -> Sample:
    """Make small strata the independent units, or else warn.

    Residuals from a small stratum's own baseline are dependent, and a sandwich over subjects is then too small:
    standard errors by about 20% with one event in a stratum, 5% with seven and 2% with twenty.
    """
    n_strata = strata.max() + 1
    units = sample.units().index
    strata_within_units = units is not None and not changes_within(strata, units).any()
    if n_strata == 1 or n_events >= 20 * n_strata or strata_within_units:
        return sample
    units_within_strata = sample.clusters is None and (units is None or not changes_within(units, strata).any())
    if may_cluster and units_within_strata and n_strata >= 30:
        return replace(sample, clusters=strata, counts=replace(sample.counts, strata_as_clusters=True))
    if n_events < 5 * n_strata:
        warn(
            f"The {n_strata:,} strata average fewer than 5 events, which makes robust standard errors too small and "
            "bootstrap ones too large. If the strata are many, give one cluster() term whose clusters hold whole "
            "strata, such as the strata themselves."
        )
    return sample


def warn_of_small_baselines(spec: Specification) -> None:
    """Warn if strata are too small to predict from."""
    n_strata = max(len(design.strata) for design in spec.designs)
    if n_strata > 1 and spec.counts.n_subjects < MIN_STRATUM * n_strata:
        warn(
            f"The {n_strata:,} strata average fewer than {MIN_STRATUM} subjects, too few for their baselines. "
            "The coefficients are valid, but these risks and their intervals are not."
        )


def units_within_strata(spec: Specification) -> Units:
    """The independent units for a quantity that rests on single strata's baselines.

    A baseline's influence sums to zero over its stratum, so a stratum of one cluster shows nothing of its variance.
    """
    sample = spec.rows
    if sample.clusters is None:
        return sample.units()
    for design in spec.designs:
        strata = design.strata.codes(sample.table)
        has_several_clusters = np.bincount(strata, changes_within(strata, sample.clusters)) > 0
        if has_several_clusters.size > 1 and not has_several_clusters.all():
            if not sample.counts.strata_as_clusters:
                warn("A stratum lies within one cluster, so these intervals take the subjects as independent.")
            return sample.unclustered()
    return sample.units()
