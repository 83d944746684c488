"""Ways to make a model again from other rows, for cross-validation and the bootstrap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.evaluation.predictions import Builder, Predictor, Regression, build, read_risks
from crmodels.exceptions import InputError, SmallSampleWarning, TiesWarning, quiet
from crmodels.formula.rows import clusters_of_all
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.source import Source
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import Formula
from crmodels.models.pooled.results import PooledResults
from crmodels.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Recipe(ABC):
    """How the model `name` is made, from rows of its own.

    `positions` says where the scored rows are among those. Each of those counts as often as its `leaders`' scored row.
    """

    name: str
    positions: Ints
    leaders: Ints
    times: Floats
    failcode: Label

    def risks(self, counts: Floats, wanted: Ints) -> Floats:
        """The risks of the `wanted` scored rows, from a fit that counts each scored row so many times.

        A row that is not scored counts as its cluster does, or else once.
        """
        with quiet(TiesWarning, SmallSampleWarning):  # the whole fit has said these
            risks = self._risks(counts, self.positions[wanted])
        if np.isnan(risks).any():
            raise InputError(
                f"It then has no risk at time {self.times[np.isnan(risks).any(axis=0)][0]:g} for some rows."
            )
        return risks

    @abstractmethod
    def _risks(self, counts: Floats, rows: Ints) -> Floats:
        """The same for some of its own `rows`."""

    def _spread(self, counts: Floats) -> Floats:
        return np.where(self.leaders >= 0, counts[self.leaders], 1.0)


@dataclass(frozen=True)
class _Refit(Recipe):
    """One of our regressions, fitted again."""

    res: Regression

    def _risks(self, counts: Floats, rows: Ints) -> Floats:
        table = self.res.model.spec.rows.table
        refitted = self.res._refitted(self._spread(counts))
        return refitted._incidence(table.take(rows), self.times, self.failcode)


@dataclass(frozen=True)
class _Rebuild(Recipe):
    """The user's function, called again."""

    builder: Builder
    frame: pd.DataFrame

    def _risks(self, counts: Floats, rows: Ints) -> Floats:
        repeats = self._spread(counts).astype(int)
        training = self.frame.take(np.arange(repeats.size).repeat(repeats))
        if repeats.max() > 1:  # a Series could not be matched to repeated labels
            training = training.reset_index(drop=True)
        built = build(self.name, self.builder, training)
        return read_risks(self.name, built, Source(self.frame.take(rows)), self.times, self.failcode)


def find_leaders(formula: Formula, source: Source, scored: Sample) -> Ints:
    """For each row of the table, a scored row that it goes with: itself, or one of its cluster; −1 if there is none."""
    leaders = np.where(scored.kept, np.cumsum(scored.kept) - 1, -1)
    if scored.clusters is None or scored.kept.all():
        return leaders
    clusters = clusters_of_all(formula, source)
    of_cluster = np.full(clusters.max() + 2, -1)  # the last is for the rows that have no cluster
    of_cluster[clusters[scored.kept]] = leaders[scored.kept]
    return np.where(scored.kept, leaders, of_cluster[clusters])


def find_recipe(
    name: str,
    given: Predictor,
    risks: Floats,
    source: Source,
    scored: Sample,
    leaders: Ints,
    times: Floats,
    failcode: Label,
) -> Recipe | None:
    """How to make again what was `given` as a model, and has these `risks`; None if it is only the risks."""
    if isinstance(given, PooledResults):
        raise InputError(
            f"{name!r} is pooled over imputations that saw every row's outcome, so refitting it would not validate it. "
            "Pass a function that imputes its training rows and returns the pooled fit, or score it on new data."
        )
    if isinstance(given, Regression):
        positions = _positions_in_fit(name, given, risks, scored, times, failcode)
        return _Refit(name, positions, leaders[given.model.spec.rows.kept], times, failcode, given)
    if callable(given):
        return _Rebuild(name, np.flatnonzero(scored.kept), leaders, times, failcode, given, source.frame)
    return None


def _positions_in_fit(
    name: str, res: Regression, risks: Floats, scored: Sample, times: Floats, failcode: Label
) -> Ints:
    """Where the scored rows are among the fitted ones, once it is clear that they are the same."""
    spec = res.model.spec
    fitted = spec.rows
    who = f"To be fitted again, {name!r}"
    if spec.selected:
        raise InputError(
            f"{who} must have its terms selected again. Pass the penalised fit itself, or a function of the training "
            "rows that ends in .fit_regularized().refit()."
        )
    positions = fitted.positions_of(scored, who)
    same_cases = np.array_equal(_cases(scored, failcode), _cases(fitted, failcode)[positions])
    if not same_cases or not np.allclose(res._incidence(fitted.table.take(positions), times, failcode), risks):
        raise InputError(f"{who} must be fitted to these data, but covariates or causes differ.")
    if not np.array_equal(fitted.copies[positions], scored.copies) and scored.freq_weights is not None:
        raise InputError(f"{who} must have the same freq_weights as are given here.")
    if fitted.clusters is not None and not spec.counts.strata_as_clusters:
        units = np.arange(positions.size) if scored.clusters is None else scored.clusters
        if changes_within(fitted.clusters[positions], units).any():
            raise InputError(
                f"{name!r} has clusters, which the folds must not split, nor the bootstrap. Name them here too: "
                "'Surv(time, cause) ~ cluster(id)'."
            )
    return positions


def _cases(sample: Sample, failcode: Label) -> Bools:
    """Which rows have the event of interest."""
    return sample.outcome.failed(select_causes(failcode, sample.outcome.causes))
