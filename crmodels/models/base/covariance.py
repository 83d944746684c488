"""The covariance of the coefficients: the user's choice of it, and the sandwich."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from crmodels.aliases import PerRow
from crmodels.exceptions import InputError, SmallSampleWarning, check_choice, counted, listing, warn
from crmodels.followup.counts import divide
from crmodels.formula.cautions import MIN_CLUSTERS, warn_if_few
from crmodels.formula.frame import offenders, plain
from crmodels.formula.labels import encode
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.source import Source
from crmodels.numerics.arrays import Bools, Floats, Ints, weighted
from crmodels.numerics.replicates import check_jobs

CovKeywords = Mapping[str, Any]
BOOTSTRAP_OPTIONS = {"n_boot", "seed", "n_jobs", "progress"}


@dataclass(frozen=True)
class Covariance:
    """The uncertainty of a fit's coefficients.

    Attributes
    ----------
    matrix, inverse : (p, p) ndarray
        Their covariance, which is NaN where it is unknown; and the inverse of the information.
    kind : {"robust", "nonrobust", "cluster", "bootstrap"}
        How it was found.
    n_units : int
        The number of independent subjects or clusters.
    clustered : bool
        Whether they are clusters.
    corrected : bool
        Whether `matrix` has the factor n / (n − 1).
    replicates : ndarray or None
        The coefficients of the bootstrap samples; NaN where there was no estimate.
    """

    matrix: Floats
    inverse: Floats
    kind: str
    n_units: int
    clustered: bool
    corrected: bool
    replicates: Floats | None

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.diag(self.matrix))

    @property
    def influence_factor(self) -> float:
        """What multiplies a variance from influence functions. NaN if they shrank as a coefficient ran off."""
        if np.isnan(self.matrix).any():
            return np.nan
        return self.n_units / (self.n_units - 1) if self.corrected else 1.0

    def part(self, columns: Ints) -> Self:
        """That of some of the coefficients."""
        block = np.ix_(columns, columns)
        replicates = None if self.replicates is None else self.replicates[:, columns]
        return replace(self, matrix=self.matrix[block], inverse=self.inverse[block], replicates=replicates)


@dataclass(frozen=True)
class CovarianceOptions:
    """``cov_type``, and the contents of ``cov_kwds``."""

    cov_type: str | None
    groups: PerRow | None = None
    use_correction: bool = False
    n_boot: int = 1000
    seed: int = 0
    n_jobs: int | None = None
    progress: bool = True

    @classmethod
    def read(cls, cov_type: str | None, cov_kwds: CovKeywords | None) -> Self:
        """Check that each option has a meaning for `cov_type`."""
        if not isinstance(cov_kwds, Mapping | None):
            raise InputError("cov_kwds must be a dict, such as {'groups': 'centre'} or {'use_correction': True}.")
        given = dict(cov_kwds or {})
        allowed = {"groups"} | (BOOTSTRAP_OPTIONS if cov_type == "bootstrap" else {"use_correction"})
        if unknown := given.keys() - allowed:
            raise InputError(f"With this cov_type, cov_kwds takes {listing(sorted(allowed))}, not {listing(unknown)}.")
        options = cls(cov_type, **given)
        whole = isinstance(options.n_boot, Integral) and isinstance(options.seed, Integral)
        if not whole or options.n_boot < 2 or options.seed < 0:
            raise InputError("n_boot must be a whole number, at least 2, and seed a whole number, at least 0.")
        check_jobs(options.n_jobs)
        return options

    def kind(self, sample: Sample, default: str) -> str:
        """The kind of covariance to use."""
        clustered = sample.clusters is not None
        needs_sandwich = clustered or self.use_correction
        kind = self.cov_type or ("robust" if needs_sandwich else default)
        check_choice("cov_type", kind, ["robust", "nonrobust", "cluster", "bootstrap"])
        if kind == "nonrobust" and needs_sandwich:
            raise InputError("Clusters and use_correction need the sandwich; remove cov_type='nonrobust'.")
        if kind == "cluster" and not clustered:
            raise InputError("cov_type='cluster' needs cov_kwds={'groups': ...}, or a cluster() term.")
        if kind != "nonrobust" and sample.units().size < 2:
            raise InputError("A robust covariance needs at least two subjects or clusters.")
        return "cluster" if clustered and kind == "robust" else kind

    def with_clusters(self, sample: Sample, source: Source | None) -> Sample:
        """The sample with `groups` as its clusters. They have a value for each row of `source`, or each in use."""
        if self.groups is None:
            return sample
        index = sample.table.index
        if source is not None and np.shape(self.groups) != (len(index),):
            values = source.per_row(self.groups, "groups")[sample.kept]
        else:
            values = Source(pd.DataFrame(index=index)).per_row(self.groups, "groups")
        clusters, _ = encode(plain(values))
        if (bad := clusters < 0).any():
            raise InputError(f"groups is missing in {offenders(bad, index)}. A cluster() term drops such rows.")
        if sample.clusters is not None and not np.array_equal(clusters, sample.clusters):
            raise InputError("Give the clusters once: one variable, in cluster() or in cov_kwds['groups'].")
        if sample.subjects is not None and (bad := changes_within(sample.subjects, clusters)).any():
            raise InputError(f"groups must be the same in all rows of an id, but differs in {offenders(bad, index)}.")
        return replace(sample, clusters=clusters)

    def finish(
        self,
        kind: str,
        sample: Sample,
        matrix: Floats,
        inverse: Floats,
        unknown: Bools,
        replicates: Floats | None = None,
    ) -> Covariance:
        """Make `matrix` symmetric, apply any correction, and put NaN where a coefficient's variance is `unknown`."""
        n_units = sample.units().size
        matrix = (matrix + matrix.T) / 2
        if self.use_correction:
            matrix *= n_units / (n_units - 1)
        matrix[unknown] = matrix[:, unknown] = np.nan
        clustered = sample.clusters is not None
        return Covariance(matrix, inverse, kind, n_units, clustered, bool(self.use_correction), replicates)


def take_groups(cov_type: str | None, cov_kwds: CovKeywords | None) -> tuple[PerRow | None, CovKeywords]:
    """The clusters, to be read with the rest of the table; and the other keywords, for the fit."""
    groups = CovarianceOptions.read(cov_type, cov_kwds).groups
    return groups, {name: value for name, value in (cov_kwds or {}).items() if name != "groups"}


def check_sandwich(
    names: list[str], sample: Sample, cov: Floats, influence: Floats | None, events: dict[str, Ints]
) -> None:
    """Warn if the sandwich `cov` rests on too few clusters, or on too few of one kind of `events`.

    The rows' `influence` is needed only if there are clusters.
    """
    if not names:
        return
    clustered = sample.clusters is not None
    if clustered and influence is not None and (problem := _collapse(names, sample, cov, influence)):
        warn(problem)
    else:
        rarest = min(events, key=lambda name: events[name].size)
        warn_if_few(sample, events[rarest], rarest)


def _collapse(names: list[str], sample: Sample, clustered: Floats, influence: Floats) -> str | None:
    """Why the clusters cannot give some coefficient's variance, if they cannot."""
    clusters, subjects = sample.units(), sample.unclustered()
    if clusters.size <= len(names):
        return (
            f"{clusters.size} clusters are too few for {counted(len(names), 'coefficient')}: the covariance is "
            "singular, and no standard error can be trusted. Do not take so few groups as clusters: enter them as a "
            "factor, or as strata() in a Cox or Fine-Gray model."
        )
    # A fit makes each score sum to zero, so the clusters that have a coefficient to themselves hide their variance.
    squares = weighted(np.square(influence).T, subjects.weights).T  # per unit of case weight, as influences are
    n_carriers = _effective_number(clusters.totals(squares))
    is_spread = _effective_number(weighted(squares.T, clusters.weights).T) > 3 * n_carriers
    has_shrunk = np.diag(clustered) < 0.05 * subjects.variance(influence)
    too_few = (has_shrunk & (n_carriers < MIN_CLUSTERS)) | (is_spread & (n_carriers < 3) & (clusters.size > 5))
    if not too_few.any():
        return None
    chosen, most = chosen_names(names, too_few), max(1, round(n_carriers[too_few].max()))
    if most > clusters.size / 2:
        return (
            f"There are only {clusters.size} clusters, and the variance of {chosen} has all but vanished among them. "
            "Do not trust these standard errors."
        )
    return (
        f"The variance of {chosen} rests on about {most} of the {clusters.size:,} clusters, as when a level is found "
        "in only one or two. Those standard errors are too small: pool such levels, or put them in the "
        "strata() of a Cox or Fine-Gray model."
    )


def _effective_number(shares: Floats) -> Floats:
    """For each column, the number of equal shares that would be as spread out (Kish)."""
    return divide(shares.sum(axis=0) ** 2, np.square(shares).sum(axis=0))


def degenerate_variances(names: list[str], cov: Floats, inverse: Floats, sample: Sample) -> Bools:
    """Which variances are zero but for round-off, as a sandwich is when every residual vanishes."""
    least_weight = 1.0 if sample.weights is None else sample.weights.min()
    zero = np.diag(cov) <= 1e-12 * least_weight * np.diag(inverse)
    if zero.any():
        units = "subjects" if sample.clusters is None else "clusters"
        warn(f"There is no robust variance of {chosen_names(names, zero)}: too few {units} bear on it.")
    # A level with one subject fits that subject perfectly, which leaves no residual to show its variance.
    shrunk = ~zero & (np.diag(cov) < 0.05 * least_weight * np.diag(inverse))
    if sample.clusters is None and shrunk.any():
        warn(
            f"The robust variance of {chosen_names(names, shrunk)} is under a twentieth of the model's, as when a "
            "level has only one or two subjects. Do not trust that standard error: merge such a level with another.",
            SmallSampleWarning,
        )
    return zero


def chosen_names(names: list[str], chosen: Bools) -> str:
    """Some coefficients' names, for a message."""
    return listing(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)
