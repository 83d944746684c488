"""How alike the arms are, before and after weighting."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.followup.counts import divide
from crmodels.formula.sample import Sample
from crmodels.models.effects.propensity import Propensity
from crmodels.numerics.arrays import Bools, Floats, Ints, take, total_by
from crmodels.report.long_tables import long_table

BEFORE, AFTER = 0, 1
BALANCED = 0.1  # the usual bound on a standardised difference


@dataclass(frozen=True)
class Weighting:
    """The scores and weights of the rows in use, and what they do to the confounders.

    Attributes
    ----------
    rows : Index
        The user's labels.
    arms, scores : (n,) and (n, arms) ndarray
        Each row's arm, and its chance of each.
    case_weights, weights : (n,) ndarray
        Before weighting; and after it for one subject of the row, with zero for the trimmed.
    sizes : (arms, 5) ndarray
        The subjects, their events, those trimmed, the effective size, and the largest weight over the mean.
    names : list of str
        The confounders.
    means, variances : (2, confounders, arms) ndarray
        Before and after.
    """

    rows: pd.Index
    arms: Ints
    scores: Floats
    case_weights: Floats
    weights: Floats
    sizes: Floats
    names: list[str]
    means: Floats
    variances: Floats

    @classmethod
    def of(
        cls, sample: Sample, propensity: Propensity, kept: Bools, cases: Bools, confounders: dict[str, Floats]
    ) -> Self:
        """That of a sample, of which some rows are `kept`."""
        arms, copies = propensity.arms.codes, sample.copies
        weights = np.where(kept, propensity.weights, 0.0) * sample.case_weights / copies
        moments = [
            [_moments(x, arms, own) for x in confounders.values()] for own in (sample.case_weights, weights * copies)
        ]
        shape = 2, len(confounders), 2, propensity.scores.shape[1]
        means, variances = np.reshape(moments, shape).transpose(2, 0, 1, 3)

        n_subjects, n_events, n_trimmed, total, squares = (
            total_by(arms, copies * each) for each in (np.ones(arms.size), cases, ~kept, weights, weights**2)
        )
        largest = pd.Series(weights).groupby(arms).max().to_numpy() * (n_subjects - n_trimmed) / total
        sizes = np.column_stack([n_subjects, n_events, n_trimmed, total**2 / squares, largest])
        case_weights, names = np.array(sample.case_weights), list(confounders)
        return cls(sample.table.index, arms, propensity.scores, case_weights, weights, sizes, names, means, variances)

    def table(self, levels: list[Label], base: int) -> pd.DataFrame:
        """Each arm against the `base`, in standard deviations that stay those before weighting."""
        blocks = []
        for arm, level in enumerate(levels):
            if arm == base:
                continue
            spread = np.sqrt(self.variances[BEFORE][:, [arm, base]].mean(axis=1))
            differences = self.means[..., arm] - self.means[..., base]
            with np.errstate(divide="ignore", invalid="ignore"):  # a confounder may be constant within the arms
                before, after = np.where(differences == 0, 0.0, differences / spread)
                variance_ratio = self.variances[AFTER, :, arm] / self.variances[AFTER, :, base]
            blocks.append(
                {"level": level, "reference": levels[base], "variable": np.array(self.names, dtype=object)}
                | {"mean": self.means[BEFORE, :, arm], "reference_mean": self.means[BEFORE, :, base], "smd": before}
                | {"weighted_mean": self.means[AFTER, :, arm], "weighted_reference_mean": self.means[AFTER, :, base]}
                | {"weighted_smd": after, "weighted_variance_ratio": variance_ratio}
            )
        return long_table(blocks)


def _moments(x: Floats, arms: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance in each arm."""
    total = total_by(arms, weights)
    mean = x[0] + divide(total_by(arms, weights * (x - x[0])), total)
    return mean, divide(total_by(arms, weights * (x - take(mean, arms)) ** 2), total)
