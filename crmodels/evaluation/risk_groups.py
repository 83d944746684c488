"""The predicted risk against the observed incidence, in bins of rising risk."""

import numpy as np
import pandas as pd

from crmodels.curves.cohort import Cohort
from crmodels.curves.entry import cuminc
from crmodels.evaluation.observed import Observed
from crmodels.exceptions import SmallSampleWarning, quiet
from crmodels.numerics.arrays import Floats, Ints, total_by
from crmodels.prediction.results import limits
from crmodels.report.arguments import critical_value


def calibration_columns(
    observed: Observed, risk: Floats, n_bins: int, alpha: float, conf_type: str | None
) -> dict[str, np.ndarray]:
    """The columns of `Evaluation.calibration`, for one model at one time."""
    sample = observed.sample
    weights = sample.case_weights
    bins = _bins_of(risk, weights, n_bins)
    if observed.censoring_varies:
        incidence, se = _weighted_incidence(observed, bins)
    else:
        incidence, se = _aalen_johansen_incidence(observed.cohort, bins, observed.time)
    lower, upper = limits("cif", incidence, se, critical_value(alpha), conf_type)
    return {
        "bin": 1 + np.arange(bins.max() + 1),
        "n": total_by(bins, sample.copies).astype(int),
        "predicted": total_by(bins, weights * risk) / total_by(bins, weights),
        "observed": incidence,
        "se": se,
        "lower": lower,
        "upper": upper,
    }


def _bins_of(risk: Floats, weights: Floats, n_bins: int) -> Ints:
    """Each row's bin, from 0. Bins have about equal weight, equal risks stay together, and none is empty."""
    values, rank = np.unique(risk, return_inverse=True)
    if values.size <= n_bins:
        return rank
    shares = total_by(rank, weights) / weights.sum()
    mid_quantiles = np.cumsum(shares) - shares / 2
    _, bin_of_rank = np.unique((n_bins * mid_quantiles).astype(int), return_inverse=True)
    return bin_of_rank[rank]


def _aalen_johansen_incidence(cohort: Cohort, bins: Ints, time: float) -> tuple[Floats, Floats]:
    """Aalen and Johansen's incidence in each bin, and its standard error."""
    sample = cohort.sample
    outcome = sample.outcome
    status = np.where(outcome.status > 0, 2, 0)
    status[np.isin(outcome.status, cohort.targets[0].statuses)] = 1
    data = {"time": outcome.time, "cause": pd.Categorical(status, [0, 1, 2]), "unit": sample.clusters, "bin": bins}
    formula = "Surv(time, cause) ~ C(bin)"
    if sample.clusters is not None:
        formula += " + cluster(unit)"
    with quiet(SmallSampleWarning):  # bins are small by design
        fit = cuminc(formula, data, failcode=1, weights=sample.weights, freq_weights=sample.freq_weights)
        table = fit.incidence(time)
    return table.estimate.to_numpy(), table.se.to_numpy()


def _weighted_incidence(observed: Observed, bins: Ints) -> tuple[Floats, Floats]:
    """The same by weights 1 / G, for when censoring differs between the subjects of a bin."""
    units = observed.sample.units()
    incidence, variance = np.empty((2, bins.max() + 1))
    for number in range(incidence.size):
        incidence[number], influence = observed.incidence(bins == number)
        variance[number] = units.variance(influence[:, None])[0]
    return incidence, np.sqrt(variance)
