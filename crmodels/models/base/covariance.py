"""The user's choice of covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, check_choice, listing, warn
from crmodels.formula.cautions import warn_if_few
from crmodels.formula.frame import offenders, per_row, plain
from crmodels.formula.labels import encode
from crmodels.formula.sample import Sample, changes_within
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.numerics.replicates import check_jobs

BOOTSTRAP_OPTIONS = {"n_boot", "seed", "n_jobs", "progress"}


@dataclass(frozen=True)
class CovarianceOptions:
    """The contents of ``cov_kwds``."""

    groups: Any = None
    use_correction: bool = False
    n_boot: int = 1000
    seed: int = 0
    n_jobs: int | None = None
    progress: bool = True

    @classmethod
    def read(cls, cov_type: str | None, cov_kwds: Any) -> "CovarianceOptions":
        """Check that each option has a meaning for `cov_type`."""
        if not isinstance(cov_kwds, Mapping | None):
            raise InputError("cov_kwds must be a dict, such as {'groups': 'centre'} or {'use_correction': True}.")
        allowed = {"groups"} | (BOOTSTRAP_OPTIONS if cov_type == "bootstrap" else {"use_correction"})
        if unknown := set(cov_kwds or {}) - allowed:
            raise InputError(f"With this cov_type, cov_kwds takes {listing(sorted(allowed))}, not {listing(unknown)}.")
        options = cls(**(cov_kwds or {}))
        if (
            not all(isinstance(n, Integral) for n in (options.n_boot, options.seed))
            or options.n_boot < 2
            or options.seed < 0
        ):
            raise InputError("n_boot must be a whole number, at least 2, and seed a whole number, at least 0.")
        check_jobs(options.n_jobs)
        return options

    def choose(self, cov_type: str | None, default: str, clustered: bool) -> str:
        """The kind of covariance to use."""
        cov_type = cov_type or ("robust" if clustered or self.use_correction else default)
        check_choice("cov_type", cov_type, ["robust", "nonrobust", "cluster", "bootstrap"])
        if cov_type == "nonrobust" and (clustered or self.use_correction):
            raise InputError("Clusters and use_correction need the sandwich; remove cov_type='nonrobust'.")
        if cov_type == "cluster" and not clustered:
            raise InputError("cov_type='cluster' needs cov_kwds={'groups': ...}, or a cluster() term.")
        return "cluster" if clustered and cov_type == "robust" else cov_type

    def clusters(self, sample: Sample, source: pd.DataFrame | None) -> Ints | None:
        """Each row's cluster. `groups` may have a value for each row of the user's table, or for each row in use."""
        if self.groups is None:
            return sample.clusters
        index = sample.table.index
        if source is not None and np.shape(self.groups) != (len(index),):
            values = per_row(source, self.groups, "groups")[sample.kept]
        else:
            values = per_row(pd.DataFrame(index=index), self.groups, "groups")
        clusters = encode(plain(values))[0]
        if (bad := clusters < 0).any():
            raise InputError(f"groups is missing in {offenders(bad, index)}. A cluster() term drops such rows.")
        if sample.clusters is not None and not np.array_equal(clusters, sample.clusters):
            raise InputError("Give the clusters once: one variable, in cluster() or in cov_kwds['groups'].")
        if sample.subjects is not None and (bad := changes_within(sample.subjects, clusters)).any():
            raise InputError(f"groups must be the same in all rows of an id, but differs in {offenders(bad, index)}.")
        return clusters


def allow_for_small_strata(sample: Sample, strata: Ints, n_events: int, may_cluster: bool) -> Sample:
    """Make small strata the independent units, or else warn.

    Residuals from a small stratum's own baseline are dependent, and a sandwich over subjects is then too small:
    standard errors by about 20% with one event in a stratum, 5% with seven and 2% with twenty.
    """
    n_strata, units = strata.max() + 1, sample.units().index
    if n_strata == 1 or n_events >= 20 * n_strata or (units is not None and not changes_within(strata, units).any()):
        return sample
    whole = sample.clusters is None and (units is None or not changes_within(units, strata).any())
    if may_cluster and whole and n_strata >= 30:
        return replace(sample, clusters=strata, counts=replace(sample.counts, strata_as_clusters=True))
    if n_events < 5 * n_strata:
        warn(
            f"The {n_strata:,} strata average fewer than 5 events, which makes robust standard errors too small and "
            "bootstrap ones too large. If the strata are many, name them in cluster() too."
        )
    return sample


def degenerate_variances(names: list[str], cov: Floats, inverse: Floats, sample: Sample) -> Bools:
    """Which variances are zero but for round-off, as a sandwich is when every residual vanishes."""
    least = 1.0 if sample.weights is None else sample.weights.min()
    if (zero := np.diag(cov) <= 1e-12 * least * np.diag(inverse)).any():
        warn(f"Too few subjects or clusters for a robust variance of {listing(np.array(names)[zero].tolist())}.")
    return zero


def check_units(sample: Sample) -> None:
    """Refuse a sandwich of one."""
    if sample.units().size < 2:
        raise InputError("A robust covariance needs at least two subjects or clusters.")


def sandwich(names: list[str], sample: Sample, influence: Floats, events: dict[str, Bools] | None) -> Floats:
    """The covariance that the rows' influence gives.

    It warns of too few clusters or `events`, which names the rows that have each kind; with None it checks nothing.
    """
    units = sample.units()
    cov = units.covariance(influence)
    if events is None or not names:
        return cov
    if sample.clusters is not None and (problem := _collapse(names, sample, cov, influence)):
        warn(problem)
    else:
        rarest = min(events, key=lambda name: np.count_nonzero(events[name]))
        warn_if_few(sample, np.flatnonzero(events[rarest]), rarest)
    return cov


def finish_covariance(cov: Floats, sample: Sample, options: CovarianceOptions, unknown: Bools) -> Floats:
    """Make it symmetric, apply any correction, and put NaN for the coefficients whose variance is `unknown`."""
    cov = (cov + cov.T) / 2
    if options.use_correction:
        cov *= (n := sample.units().size) / (n - 1)
    cov[unknown] = cov[:, unknown] = np.nan
    return cov


def _collapse(names: list[str], sample: Sample, clustered: Floats, influence: Floats) -> str | None:
    """A cluster that has a coefficient to itself has a score of zero, so the variance all but vanishes."""
    n_clusters, unclustered = sample.units().size, sample.unclustered().covariance(influence)
    if n_clusters <= len(names):
        return f"{n_clusters} clusters are too few for {len(names)} coefficients: the covariance is singular."
    if collapsed := np.array(names)[np.diag(clustered) < 0.05 * np.diag(unclustered)].tolist():
        return (
            f"Clustering shrinks the variance of {listing(collapsed)} more than twentyfold. That is a sign of too "
            "few clusters, or of a level found in one cluster only; do not trust these standard errors."
        )
    return None
