"""Firth's penalty, ½ log det I, and its gradient. See "Firth's correction" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from crmodels.kernels.turn_cubes import efron_cubes
from crmodels.numerics.arrays import Floats, dot, product, take, total_by, weighted
from crmodels.numerics.newton import Slope
from crmodels.risksets.efron import Ties
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.moments import CarriedScan, Moments

DIFFERENCE = 1e-4  # the step of a numerical derivative, in standard errors


@dataclass(frozen=True)
class FirthPenalty:
    """The penalty of a likelihood.

    `unit` is what one event weighs in the likelihood, for each coefficient: 1, unless there are sampling weights.
    It multiplies the penalty, and may differ only between blocks of coefficients that have no hazard in common.
    """

    likelihood: JointLikelihood
    unit: Floats

    def __call__(self, params: Floats, information: Floats) -> Slope:
        """Its value and gradient, given the information at `params`. They are NaN if that is singular."""
        lower = _cholesky(information)
        if not np.isfinite(lower).all():
            return Slope(np.nan, params * np.nan)
        root = lapack.dtrtri(lower, lower=True)[0].T  # I⁻¹ = root root'
        if any(part.moments.varying for part in self.likelihood.parts):
            return Slope(self._value(lower), self._by_differences(params, lower, root))

        gradient = np.zeros(params.size)
        for part, columns in zip(self.likelihood.parts, self.likelihood.columns, strict=True):
            if columns.size:
                gradient[columns] += trace_gradient(part, params[columns], root[columns] @ root[columns].T) / 2
        return Slope(self._value(lower), self.unit * gradient)

    def _value(self, lower: Floats) -> float:
        return float(self.unit @ np.log(lower.diagonal()))

    def _by_differences(self, params: Floats, lower: Floats, root: Floats) -> Floats:
        """The gradient where x'I⁻¹x changes with time, and so has no running sum."""

        def value_at(trial: Floats) -> float:
            return self._value(_cholesky(self.likelihood.derivatives(trial).information))

        lengths = DIFFERENCE * np.sqrt(self.unit)
        rises = np.array([value_at(params + step) - value_at(params - step) for step in (root * lengths).T])
        return lower @ (rises / (2 * lengths))


def _cholesky(information: Floats) -> Floats:
    """The lower triangular root, or NaN."""
    lower, failed = lapack.dpotrf(information, lower=True)
    return information * np.nan if failed else lower


def trace_gradient(likelihood: PartialLikelihood, params: Floats, matrix: Floats) -> Floats:
    """The gradient of tr(A I), for a symmetric `matrix` A that is held fixed.

    With q = x'Ax, its mean q̄ over the risk set, and the other letters as in `Moments`, that is

        Σ_rows Σ_times c w r x (q − 2 x'A x̄ + g) dΛ,    where g = 2 x̄'A x̄ − q̄.
    """
    sets, moments, tied = likelihood.sets, likelihood.moments, likelihood.tied
    table = likelihood.means(params)
    total, mean = table[:, 0], table[:, 1:]
    turned = product(moments.exog, matrix)
    square = _row_products(turned, moments.exog)
    mean_square = _risk_set_sum(moments, params, square) / total
    g = 2 * _row_products(product(mean, matrix), mean) - mean_square

    hazards = np.empty((total.size, params.size + 2), order="F")  # dΛ, x̄ dΛ and g dΛ
    hazards[:, 0] = sets.n_events / total
    hazards[:, 1:-1] = mean * hazards[:, :1]
    hazards[:, -1] = g * hazards[:, 0]
    if not tied.times.size:
        exposure = moments.exposure(params, hazards)
    else:
        ties, rows = Ties.of(tied, params, sets.n_events, table), sets.events[tied.events]
        g_hazard, g_relief = _over_turns(ties, matrix, square[rows], mean_square[tied.times], g[tied.times])
        hazards[tied.times] = np.column_stack([ties.hazards, g_hazard])
        exposure = moments.exposure(params, hazards)
        exposure[rows] -= ties.risk[:, None] * np.column_stack([ties.relief, g_relief])[tied.at]

    by_row = square * exposure[:, 0] - 2 * _row_products(turned, exposure[:, 1:-1]) + exposure[:, -1]
    return dot(weighted(by_row, sets.weights), moments.exog)


def _over_turns(ties: Ties, matrix: Floats, square: Floats, mean_square: Floats, g: Floats) -> tuple[Floats, Floats]:
    """g dΛ and φ g dΛ, summed over Efron's turns, given the tied events' q, and Breslow's q̄ and g at their times.

    A turn's x̄ and q̄ are Breslow's plus a drift times ψ = φ/u, so its g is a quadratic in ψ. And 1/u = 1 + ψ E₀/S₀.
    """
    tied, mean = ties.tied, ties.breslow_mean
    own_share = tied.weights * ties.risk / ties.total[tied.at]
    share = total_by(tied.at, own_share)
    drift = share[:, None] * mean - ties.events_part
    square_drift = share * mean_square - total_by(tied.at, own_share * square)
    turned = product(drift, matrix)
    linear = 4 * _row_products(turned, mean) - square_drift
    quadratic = 2 * _row_products(turned, drift)

    psi, psi2, psi3 = ties.means.phi_over_u, ties.means.phi2_over_u2, efron_cubes(share, tied.turns)
    mean_g = g + linear * psi + quadratic * psi2
    mean_psi_g = g * psi + linear * psi2 + quadratic * psi3
    hazard = ties.n_events / ties.total
    return hazard * (mean_g + share * mean_psi_g), hazard * mean_psi_g


def _risk_set_sum(moments: Moments, params: Floats, values: Floats) -> Floats:
    """Σ c w r × values at each event time."""
    sets = moments.sets
    risk = weighted(moments.risk(params), sets.weights)
    sums = np.empty((1, sets.rank.size))
    sets.sum_at_risk(sums, risk, values[None])
    for carried in sets.carried:
        CarriedScan(sets, carried, take(risk, carried.rows) * carried.inverse).add_by_time(sums, values[None])
    return sums[0]


def _row_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("ia,ia->i", left, right)
