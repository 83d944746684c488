"""How much better models look on the rows of their fit than on others, by the bootstrap.

See "Internal validation" in docs/methods.md.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from crmodels.aliases import Seed
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.censoring import Censoring
from crmodels.evaluation.decisions import Exceeding
from crmodels.evaluation.observed import Observed
from crmodels.evaluation.recalibration import MEASURES, UndefinedError
from crmodels.evaluation.recipes import Recipe
from crmodels.evaluation.score_grid import SCORES
from crmodels.exceptions import InputError, holding, warn
from crmodels.formula.design import Design
from crmodels.numerics.arrays import Floats, check_size
from crmodels.numerics.replicates import replicate

MIN_SAMPLES = 10
MAX_SAMPLES = 100_000
# Where the optimism of the net benefit is taken. Saved results rest on them.
THRESHOLDS = special.expit(np.linspace(-12, 6, 361))
SIZES = dict.fromkeys(SCORES, 1) | {name: measure.size for name, measure in MEASURES.items()}
SIZES["net_benefit"] = THRESHOLDS.size
TITLES = {"brier": "Brier score", "auc": "AUC", "concordance": "concordance", "net_benefit": "net benefit"}
TITLES |= {name: measure.title for name, measure in MEASURES.items()}


@dataclass(frozen=True)
class Optimism:
    """The mean of what a model scores on the bootstrap sample that made it, less what it scores on the data.

    `by_measure` has an array for each name in `SIZES`: by ascending time, model with the null model first, and element.
    """

    by_measure: dict[str, Floats]


@dataclass(frozen=True)
class _Bootstrap:
    """All that a worker needs. A model without a recipe has no optimism that could be measured."""

    cohort: Cohort
    cenmodel: Design | None
    times: Floats
    recipes: list[Recipe | None]

    def __call__(self, rng: np.random.Generator) -> Floats:
        """One sample's optimism, by time, model and element of a measure; NaN where it has none."""
        counts = self.cohort.sample.units().draw(rng)
        try:
            return self._optimism(counts)
        except InputError as error:
            warn(f"It cannot be scored, and is left out. {error}")
            return np.full(self.shape, np.nan)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of one sample's optimism."""
        return self.times.size, 1 + len(self.recipes), sum(SIZES.values())

    def _optimism(self, counts: Floats) -> Floats:
        optimism = np.zeros(self.shape)
        resampled = self._observe(replace(self.cohort, sample=self.cohort.sample.counting(counts)))
        for t, (own, data) in enumerate(zip(resampled, self._data, strict=True)):
            null_risks = np.full(counts.size, own.horizon.incidence().estimate)
            optimism[t, 0, 0] = own.horizon.brier(null_risks).estimate - data.horizon.brier(null_risks).estimate
        for model, recipe in enumerate(self.recipes, 1):
            if recipe is None:
                continue
            try:
                risks = recipe.risks(counts, np.arange(counts.size))
            except InputError as error:
                warn(f"{recipe.name!r} cannot be fitted, and the sample is left out. {error}")
                optimism[:, model] = np.nan
                continue
            for t, (own, data) in enumerate(zip(resampled, self._data, strict=True)):
                optimism[t, model] = _measure(own, risks[:, t]) - _measure(data, risks[:, t])
                if lacking := _lacking(optimism[t, model]):
                    warn(f"{recipe.name!r} has no {lacking} at time {data.time:g}, so that optimism leaves them out.")
        return optimism

    @cached_property
    def _data(self) -> list[Observed]:
        return self._observe(self.cohort)

    def _observe(self, cohort: Cohort) -> list[Observed]:
        with holding():  # what there is to say of censoring was said of the data
            censoring = Censoring(cohort, self.cenmodel)
            censoring.check_followed(self.times)
        return [Observed(censoring, time) for time in self.times]


def estimate_optimism(
    censoring: Censoring, times: Floats, recipes: list[Recipe | None], n_samples: int, rng: Seed, n_jobs: int | None
) -> Optimism:
    """The optimism over so many samples of subjects or clusters. The `times` are in the order of the recipes' own."""
    seed = int(np.random.default_rng(rng).integers(2**63))
    bootstrap = _Bootstrap(censoring.cohort, censoring.model, times, recipes)
    advice = "Pass fewer times=, or a smaller bootstrap=."
    check_size(n_samples, math.prod(bootstrap.shape), "The bootstrap's scores", advice)
    replicates = replicate(bootstrap, n_samples, seed, n_jobs, "bootstrap sample")

    # A mean over a few of the samples would be of the easy ones.
    n_known = np.isfinite(replicates).sum(axis=0)
    total = np.where(np.isfinite(replicates), replicates, 0.0).sum(axis=0)
    mean = np.where(2 * n_known > n_samples, total / np.maximum(n_known, 1), np.nan)
    order = np.argsort(times, kind="stable")
    _warn_of_unknown(mean[order], times[order], recipes)
    return Optimism(_by_measure(mean[order]))


def _warn_of_unknown(optimism: Floats, times: Floats, recipes: list[Recipe | None]) -> None:
    """Say why corrected scores will be NaN, at the first time for each model."""
    for model, recipe in enumerate(recipes, 1):
        unknown = np.flatnonzero(np.isnan(optimism[:, model]).any(axis=1))
        if recipe is not None and unknown.size:
            own = optimism[unknown[0], model]
            lacking = "scores" if np.isnan(own).all() else _lacking(own)
            warn(
                f"{recipe.name!r} has no corrected {lacking} at time {times[unknown[0]]:g}, since half of the "
                "bootstrap samples or more have none."
            )


def _by_measure(values: Floats) -> dict[str, Floats]:
    """Split the last axis by `SIZES`."""
    parts = np.split(values, np.cumsum(list(SIZES.values()))[:-1], axis=-1)
    return dict(zip(SIZES, parts, strict=True))


def _lacking(values: Floats) -> str:
    """In words, the measures that are NaN among those of one model at one time."""
    return " or ".join(TITLES[name] for name, own in _by_measure(values).items() if np.isnan(own).any())


def _measure(observed: Observed, risk: Floats) -> Floats:
    """Every measure of one model at one time, in the order of `SIZES`."""
    horizon = observed.horizon
    values = [np.array([score(horizon, risk[horizon.rows.rows]).estimate]) for score in SCORES.values()]
    for measure in MEASURES.values():
        try:
            values.append(measure.fit(observed, risk).estimate)
        except UndefinedError:
            values.append(np.full(measure.size, np.nan))
    return np.concatenate([*values, Exceeding.of(horizon, risk).net_benefit(THRESHOLDS)])
