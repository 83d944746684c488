"""What follows from treating those whose risk is above a threshold. See "Decisions" in docs/methods.md."""

from typing import NamedTuple

import numpy as np

from crmodels.evaluation.observed import Observed
from crmodels.evaluation.scoring import Horizon
from crmodels.followup.counts import from_end
from crmodels.numerics.arrays import Bools, Floats, dot, total_by


class Exceeding(NamedTuple):
    """The shares of everyone who are `cases`, and `controls`, with a risk above each of the ascending `thresholds`."""

    thresholds: Floats
    cases: Floats
    controls: Floats

    @classmethod
    def of(cls, horizon: Horizon, risk: Floats) -> "Exceeding":
        """At −∞ and at every distinct risk, with the weights for censoring."""
        values, rank = np.unique(risk[horizon.rows.rows], return_inverse=True)
        weights = horizon.rows.weights * horizon.ipcw
        cases, controls = (from_end(total_by(rank, weights * own)) for own in (horizon.cases, ~horizon.cases))
        total = weights.sum()
        return cls(np.append(-np.inf, values), np.append(cases, 0.0) / total, np.append(controls, 0.0) / total)

    def net_benefit(self, thresholds: Floats) -> Floats:
        """The net benefit at any thresholds, by those weights."""
        position = self.thresholds.searchsorted(thresholds, side="right") - 1
        return self.cases[position] - self.controls[position] * _odds(thresholds)


def roc_columns(observed: Observed, risk: Floats) -> dict[str, Floats]:
    """The columns of `Evaluation.roc_curve`, for one model at one time."""
    thresholds, cases, controls = Exceeding.of(observed.horizon, risk)
    with np.errstate(invalid="ignore"):  # without cases or controls; `evaluate` has said so
        return {"threshold": thresholds, "sensitivity": cases / cases[0], "specificity": 1 - controls / controls[0]}


def default_thresholds(risks: Floats) -> Floats:
    """From 0 in round steps, 25 to 50 of them, up to where few of the `risks`, by model, row and time, are left."""
    top = min(np.quantile(risks[..., -1], 0.99, axis=1).max(), 0.98) or 0.5
    steps = 10 ** np.floor(np.log10(top / 50)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[top / steps <= 50][0]
    return np.round(step * np.arange(np.ceil(top / step) + 1), 15)


def net_benefit(observed: Observed, risk: Floats | None, thresholds: Floats) -> tuple[Floats, Floats]:
    """The net benefit of treating the rows whose risk is above each threshold, and its standard error.

    With no `risk`, all are treated.
    """
    everyone = np.ones(len(observed.sample.table), dtype=bool)
    estimate, variance = np.empty((2, thresholds.size))
    n_treated = -1
    for position, threshold in enumerate(thresholds):
        treated = everyone if risk is None else risk > threshold
        if np.count_nonzero(treated) != n_treated:  # or else they are the same rows
            n_treated = int(np.count_nonzero(treated))
            positives, cov = _true_and_false_positives(observed, treated)
        worth = np.array([1.0, -_odds(threshold)])
        estimate[position] = worth @ positives
        variance[position] = worth @ cov @ worth
    return estimate, np.sqrt(np.maximum(variance, 0))


def _true_and_false_positives(observed: Observed, treated: Bools) -> tuple[Floats, Floats]:
    """P F and P (1 − F), for the share P that is `treated` and their incidence F; and the covariance of the two."""
    if not treated.any():
        return np.zeros(2), np.zeros((2, 2))
    weights = observed.sample.case_weights
    total = weights.sum()
    share = dot(weights, treated.astype(float)) / total
    influence = np.empty((treated.size, 2), order="F")
    incidence, influence[:, 0] = observed.incidence(treated)
    influence[:, 1] = (treated - share) / total
    slopes = np.array([[share, incidence], [-share, 1 - incidence]])  # in F and in P
    return share * slopes[:, 1], slopes @ observed.sample.units().covariance(influence) @ slopes.T


def _odds(threshold: Floats) -> Floats:
    """How many true positives a false one costs, to someone who would treat above this threshold."""
    return threshold / (1 - threshold)
