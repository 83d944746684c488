"""Influence functions and variances of predicted risks."""

import numpy as np

from crmodels.followup.counts import divide
from crmodels.followup.outcome import Outcome
from crmodels.numerics.arrays import Bools, Floats, Ints, cross, dot, gram, members
from crmodels.numerics.units import Units
from crmodels.prediction.one_pass import RiskScan
from crmodels.prediction.risk import Block, Hazard, Risk
from crmodels.progress import track
from crmodels.risksets.influence import Gradient, ModelInfluence

WORKSPACE = 2**22  # numbers in a table of rows by quantities


def pointwise(risk: Risk, model: ModelInfluence, units: Units, outcome: Outcome) -> tuple[Floats, Floats]:
    """θ and its variance, as subjects by times."""
    if risk.proportional:
        return _proportional(risk, model, units)
    estimate, variance = np.zeros((2, risk.n_rows, risk.times.size))
    scan = RiskScan(risk, model, units, outcome) if RiskScan.applies(risk, model, units, outcome) else None
    for block in risk.blocks():
        estimate[block.rows] = block.estimate
        if scan:
            variance[block.rows] = scan.variance(block)
            continue
        for pairs in track(_batches(block.estimate.size, units), "batch"):
            subjects, times = np.divmod(pairs, risk.times.size)
            variance[block.rows[subjects], times] = units.variance(model.on(_gradients(risk, block, subjects, times)))
    return estimate, variance


def correlations(risk: Risk, model: ModelInfluence, units: Units, known: Bools) -> Floats:
    """Each subject's correlations of θ between the times; zero at those where it has no `known` variance."""
    times = np.arange(risk.times.size)
    found = np.zeros((risk.n_rows, times.size, times.size))
    for block in risk.blocks():
        for subject, row in enumerate(track(block.rows, "subject")):
            cov = units.covariance(model.on(_gradients(risk, block, np.full(times.size, subject), times)))
            scale = np.where(known[row], np.sqrt(np.diag(cov)) + 1e-300, np.inf)
            found[row] = cov / scale / scale[:, None]
    return found


def average(risk: Risk, model: ModelInfluence, shares: Floats) -> tuple[Floats, Floats]:
    """Each subject's θ, and the rows' influence, through the fit, on Σ shares × θ."""
    gradients = []
    if risk.proportional:
        (estimate, slope), hazard = risk.from_cumhaz(slope=True), risk.hazards[0]
        for stratum, rows in enumerate(track(members(hazard.covariates.strata), "stratum")):
            jumps, parts = _parts_of_cumhaz(hazard, stratum, risk.times)
            weighted = slope[rows] * shares[rows, None]
            direct = cross(hazard.covariates.exog[rows], weighted)
            gradients.append(Gradient(hazard.number, jumps, parts * weighted.sum(axis=0), direct))
        return estimate, model.on(gradients)

    estimate, totals = np.zeros((risk.n_rows, risk.times.size)), dict[tuple[int, int, int], Gradient]()
    for block in risk.blocks():
        estimate[block.rows] = block.estimate
        for k, hazard in enumerate(risk.hazards):
            new = _summed_gradient(hazard, block, k, shares[block.rows])
            key = k, new.jumps.start, new.jumps.stop
            totals[key] = new.plus(totals.get(key))
    return estimate, model.on(list(totals.values()))


def _batches(size: int, units: Units) -> list[Ints]:
    return np.array_split(np.arange(size), min(size, 1 + size * units.weights.size // WORKSPACE)) if size else []


def _parts_of_cumhaz(hazard: Hazard, stratum: int, times: Floats) -> tuple[slice, Floats]:
    """The share of each jump in Λ₀ at each time, which is the derivative of log Λ₀ in the jump's logarithm."""
    jumps, reached = hazard.baseline.reached(stratum, times)
    logs = hazard.baseline.log_hazard[jumps, None] - hazard.baseline.log_cumhaz(stratum, times)
    parts = np.exp(np.where(np.arange(len(logs))[:, None] < reached, logs, -np.inf))
    return jumps, divide(parts, parts.sum(axis=0))  # to sum to 1 exactly, as they multiply uncentred means


def _proportional(risk: Risk, model: ModelInfluence, units: Units) -> tuple[Floats, Floats]:
    """The influence on log Λ(t | x) is that at the mean covariates, which all subjects share, plus (x − mean)'δβ."""
    (estimate, slope), hazard = risk.from_cumhaz(slope=True), risk.hazards[0]
    part, variance = model.parts[hazard.number], np.zeros_like(estimate)
    on_params = units.totals(model.on_params[:, model.columns[hazard.number]])
    weighted, cov = on_params * units.copies[:, None], gram(on_params, units.copies)
    for stratum, rows in enumerate(track(members(hazard.covariates.strata), "stratum")):
        for times in track(_batches(risk.times.size if rows.size else 0, units), "batch"):
            jumps, parts = _parts_of_cumhaz(hazard, stratum, risk.times[times])
            means = cross(part.slope[jumps], parts)
            shared = units.totals(model.on([Gradient(hazard.number, jumps, parts, means)]))
            for t, mean, own, mixed in zip(
                times, means.T, dot(units.copies, shared**2), cross(shared, weighted), strict=True
            ):
                x = hazard.covariates.exog[rows] - mean
                variance[rows, t] = own + np.sum(x * (2 * mixed + x @ cov), axis=1)
    return estimate, np.maximum(variance, 0.0) * slope**2


def _gradients(risk: Risk, block: Block, subjects: Ints, times: Ints) -> list[Gradient]:
    """The gradients of θ for pairs of a block's subject and a time."""
    gradients, rows = [], block.rows[subjects]
    for hazard, jumps, reached, factors in zip(risk.hazards, block.jumps, block.reached, block.factors, strict=True):
        baseline = factors[subjects, :, 0] - block.estimate[subjects, times, None] * factors[subjects, :, 1]
        baseline *= np.arange(baseline.shape[1]) < reached[times, None]
        covariates = hazard.covariates
        direct = covariates.exog[rows].T * baseline.sum(axis=1)
        varying = covariates.varying_at(rows[:, None], hazard.baseline.time_number[None, jumps])
        direct[covariates.varying] = np.einsum("aqj,qj->aq", varying, baseline)
        gradients.append(Gradient(hazard.number, jumps, baseline.T, direct))
    return gradients


def _summed_gradient(hazard: Hazard, block: Block, k: int, shares: Floats) -> Gradient:
    """The gradient of Σ shares × θ over a block's subjects, with respect to its k-th hazard."""
    covariates, jumps = hazard.covariates, block.jumps[k]
    a, b = np.moveaxis(block.factors[k], -1, 0) * shares[:, None]
    passed = 1.0 * (np.arange(a.shape[1])[:, None] < block.reached[k])
    direct = covariates.exog[block.rows].T @ (a @ passed - block.estimate * (b @ passed))
    varying = covariates.varying_at(block.rows[:, None], hazard.baseline.time_number[None, jumps])
    for column, x in zip(covariates.varying, varying, strict=True):
        direct[column] = np.sum((a * x) @ passed - block.estimate * ((b * x) @ passed), axis=0)
    return Gradient(hazard.number, jumps, (a.sum(axis=0)[:, None] - b.T @ block.estimate) * passed, direct)
