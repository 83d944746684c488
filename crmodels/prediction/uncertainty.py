"""Influence functions and variances of predicted risks. See "Risks" in docs/methods.md."""

from collections.abc import Callable, Iterator

import numpy as np

from crmodels.followup.outcome import Outcome
from crmodels.numerics.arrays import Bools, Floats, Ints, chunks, cross, gram, members
from crmodels.numerics.units import Units
from crmodels.prediction.baseline_variance import BaselineVariance, batches, shares_of_cumhaz
from crmodels.prediction.localization import Fitted
from crmodels.prediction.one_pass import OnePassVariance
from crmodels.prediction.risk import Block, Risk
from crmodels.prediction.sweep import plan_sweeps
from crmodels.prediction.sweep_gradients import average_over
from crmodels.prediction.sweep_variances import ROWS_PER_TIME, variances_over
from crmodels.prediction.timeline import Hazard
from crmodels.progress import track
from crmodels.risksets.influence import Gradient, ModelInfluence

MIN_ONE_PASS = 5000  # rows × times, below which many subjects at once are faster than one pass for each


def pointwise(risk: Risk, fitted: Fitted) -> tuple[Floats, Floats]:
    """θ and its variance, as subjects by times."""
    model, units, outcome = fitted
    if risk.proportional:
        cumhaz = risk.cumhaz()
        variance = _variance_of_log_cumhaz(risk, fitted) * risk.slope(cumhaz) ** 2
        return risk.of_cumhaz(cumhaz), variance

    estimate, variance = np.zeros((2, risk.n_rows, risk.times.size))
    own_variance = _own_variance(risk, model, units, outcome)
    for rows, timeline in risk.timelines():
        sweeps, others = plan_sweeps(rows, timeline)
        for sweep in sweeps:
            trusted = np.zeros(sweep.rows.size, dtype=bool)
            if sweep.rows.size >= ROWS_PER_TIME * risk.times.size:
                estimate[sweep.rows], variance[sweep.rows], trusted = variances_over(sweep, model, units)
            others = np.append(others, sweep.rows[~trusted])
        for chunk in risk.chunks(others, timeline):
            block = risk.block(chunk, timeline)
            estimate[chunk], variance[chunk] = block.estimate, own_variance(block)
    return estimate, variance


def _own_variance(risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> Callable[[Block], Floats]:
    """What gives a block's variances by time, each from a pass over the fitted rows."""
    is_small = units.weights.size * risk.times.size < MIN_ONE_PASS
    if not is_small and OnePassVariance.applies(risk, model, units, outcome):
        return OnePassVariance(risk, model, units, outcome).variance
    return lambda block: _block_variance(risk, block, model, units)


def correlations(risk: Risk, fitted: Fitted, known: Bools) -> Floats:
    """Each subject's correlations of θ between the times; zero at those where it has no `known` variance."""
    times = np.arange(risk.times.size)
    matrices = np.zeros((risk.n_rows, times.size, times.size))
    for block in risk.blocks():
        for subject, row in enumerate(track(block.rows, "subject")):
            gradients = _gradients(risk, block, np.full(times.size, subject), times)
            cov = fitted.units.covariance(fitted.model.on(gradients))
            scale = np.where(known[row], np.sqrt(np.diag(cov)) + 1e-300, np.inf)
            matrices[row] = cov / scale / scale[:, None]
    return matrices


def average(risk: Risk, model: ModelInfluence, shares: Floats) -> tuple[Floats, Floats]:
    """Each subject's θ, and the rows' influence, through the fit, on Σ shares × θ."""
    if risk.proportional:
        cumhaz = risk.cumhaz()
        gradients = _gradients_through_cumhaz(risk, risk.slope(cumhaz) * shares[:, None])
        return risk.of_cumhaz(cumhaz), model.on(gradients)

    estimate = np.zeros((risk.n_rows, risk.times.size))
    totals: dict[tuple[int, int, int], Gradient] = {}  # by hazard and stratum, so that memory does not grow with blocks
    for rows, own_estimate, gradients in _summed_gradients(risk, shares):
        estimate[rows] = own_estimate
        for gradient in gradients:
            key = gradient.hazard, gradient.jumps.start, gradient.jumps.stop
            totals[key] = gradient.plus(totals.get(key))
    return estimate, model.on(list(totals.values()))


# A function of exp(x'β) Λ₀(t)


def _gradients_through_cumhaz(risk: Risk, slopes: Floats) -> list[Gradient]:
    """The gradients of a sum over subjects, given its `slopes` in each one's log Λ at each time."""
    hazard, gradients = risk.hazards[0], []
    for stratum, rows in enumerate(track(members(hazard.covariates.strata), "stratum")):
        jumps, shares = shares_of_cumhaz(hazard, stratum, risk.times)
        in_params = cross(hazard.covariates.exog[rows], slopes[rows])
        gradients.append(Gradient(hazard.number, jumps, shares * slopes[rows].sum(axis=0), in_params))
    return gradients


def _variance_of_log_cumhaz(risk: Risk, fitted: Fitted) -> Floats:
    """The influence on log Λ(t | x) is that at the mean covariates, which all subjects share, plus (x − mean)'δβ."""
    hazard = risk.hazards[0]
    baseline = BaselineVariance(hazard, fitted)
    cov = gram(baseline.on_params, fitted.units.copies)
    variance = np.zeros((risk.n_rows, risk.times.size))
    for stratum, rows in enumerate(track(members(hazard.covariates.strata), "stratum")):
        if not rows.size or not risk.times.size:
            continue
        spread = baseline.at(stratum, risk.times)
        for some in chunks(rows.size, spread.means.size):
            x = hazard.covariates.exog[rows[some], None] - spread.means
            variance[rows[some]] = spread.variance + np.einsum("itp,itp->it", x, 2 * spread.covariance + x @ cov)
    return np.maximum(variance, 0.0)


# Any other risk, from a block's factors


def _block_variance(risk: Risk, block: Block, model: ModelInfluence, units: Units) -> Floats:
    """The variances of a block's subjects by time, each from its own influence function."""
    variance = np.empty(block.estimate.shape)
    for pairs in track(batches(variance.size, units.weights.size), "batch"):
        subjects, times = np.divmod(pairs, risk.times.size)
        variance[subjects, times] = units.variance(model.on(_gradients(risk, block, subjects, times)))
    return variance


def _gradients(risk: Risk, block: Block, subjects: Ints, times: Ints) -> list[Gradient]:
    """The gradients of θ for pairs of a block's subject and a time."""
    rows, estimate = block.rows[subjects], block.estimate[subjects, times]
    gradients = []
    for k, hazard in enumerate(risk.hazards):
        jumps, reached, covariates = block.timeline.jumps[k], block.timeline.reached[k], hazard.covariates
        a, b = block.factors[k][subjects, :, 0], block.factors[k][subjects, :, 1]
        in_jumps = a - estimate[:, None] * b
        in_jumps *= np.arange(in_jumps.shape[1]) < reached[times, None]

        # A coefficient moves the logarithm of each increment by its covariate at that time.
        in_params = covariates.exog[rows].T * in_jumps.sum(axis=1)
        varying = covariates.varying_at(rows[:, None], hazard.baseline.time_number[None, jumps])
        in_params[covariates.varying] = np.einsum("aqj,qj->aq", varying, in_jumps)
        gradients.append(Gradient(hazard.number, jumps, in_jumps.T, in_params))
    return gradients


def _summed_gradients(risk: Risk, shares: Floats) -> Iterator[tuple[Ints, Floats, list[Gradient]]]:
    """For one group of subjects after another: its rows, their θ, and each hazard's gradient of Σ shares × θ."""
    for rows, timeline in risk.timelines():
        sweeps, others = plan_sweeps(rows, timeline)
        for sweep in sweeps:
            yield sweep.rows, *average_over(sweep, shares[sweep.rows])
        for chunk in risk.chunks(others, timeline):
            block = risk.block(chunk, timeline)
            gradients = [_summed_gradient(hazard, block, k, shares[chunk]) for k, hazard in enumerate(risk.hazards)]
            yield chunk, block.estimate, gradients


def _summed_gradient(hazard: Hazard, block: Block, k: int, shares: Floats) -> Gradient:
    """The gradient of Σ shares × θ over a block's subjects, with respect to its k-th hazard."""
    covariates, jumps = hazard.covariates, block.timeline.jumps[k]
    a, b = np.moveaxis(block.factors[k], -1, 0) * shares[:, None]
    is_reached = 1.0 * (np.arange(a.shape[1])[:, None] < block.timeline.reached[k])

    def over_jumps(x: Floats | float) -> Floats:
        """Σ x (a − θ b) over the jumps that each time has reached, as subjects by times."""
        return (a * x) @ is_reached - block.estimate * ((b * x) @ is_reached)

    in_params = covariates.exog[block.rows].T @ over_jumps(1.0)
    varying = covariates.varying_at(block.rows[:, None], hazard.baseline.time_number[None, jumps])
    for column, x in zip(covariates.varying, varying, strict=True):
        in_params[column] = over_jumps(x).sum(axis=0)
    in_jumps = (a.sum(axis=0)[:, None] - b.T @ block.estimate) * is_reached
    return Gradient(hazard.number, jumps, in_jumps, in_params)
