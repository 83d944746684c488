"""Aalen's least-squares estimator of an additive hazard."""

from dataclasses import dataclass

import numpy as np

from crmodels.numerics.arrays import Bools, Floats, by_column, chunks, dot, gram, sum_by, take
from crmodels.progress import track
from crmodels.risksets.sets import RiskSets

SINGULAR = 1e-10  # the least eigenvalue of the design among those at risk, scaled to a unit diagonal
ABSENT = 1e-9  # a column's length among those at risk, relative to its largest value, that is only round-off


@dataclass(frozen=True)
class Increments:
    """What each event time adds to the estimates.

    Attributes
    ----------
    coefficients, variances : (times, 1 + p) ndarray
        The increments of the cumulative coefficients, the intercept's first, and of their variances.
    score, score_cov : (p,) and (p, p) ndarray
        The sum of the effects' increments, each weighted by the inverse of its variance under a common hazard.
    singular : (times,) ndarray
        Where the design has lost rank. Those times add nothing.
    """

    coefficients: Floats
    variances: Floats
    score: Floats
    score_cov: Floats
    singular: Bools


@dataclass(frozen=True)
class _Regressions:
    """The least squares of dN on X at every event time.

    Attributes
    ----------
    shares : (events, 1 + p) ndarray
        Each event's share of its time's increment, (X'X)⁻¹ x.
    precision : (times, 1 + p) ndarray
        1 over the diagonal of (X'X)⁻¹.
    singular : (times,) ndarray
        Where X'X has no inverse. Both of the others are zero there.
    """

    shares: Floats
    precision: Floats
    singular: Bools


def additive_increments(sets: RiskSets, exog: Floats) -> Increments:
    """(X'X)⁻¹ X'dN over those at risk at each event time, with its variance and test. Weights are frequencies.

    See "Parametric, additive and multi-state models" in docs/methods.md.
    """
    center = np.median(exog, axis=0)  # a value that occurs, so that a level's absence gives exact zeros
    columns = np.vstack([np.ones(len(exog)), (exog - center)[sets.order].T])
    regressions = _regress(sets, columns)
    shares = regressions.shares
    shares[:, 0] -= shares[:, 1:] @ center  # the intercept is reported at covariates zero

    n_times = sets.rank.size
    copies = take(sets.weights, sets.events)
    score_shares = (shares * regressions.precision[sets.event_at])[:, 1:]
    return Increments(
        coefficients=sum_by(sets.event_at, shares * copies[:, None], n_times),
        variances=sum_by(sets.event_at, shares**2 * copies[:, None], n_times),
        score=dot(copies, score_shares),
        score_cov=gram(score_shares, copies),
        singular=regressions.singular,
    )


def _regress(sets: RiskSets, columns: Floats) -> _Regressions:
    """Solve at every event time. `columns` is X', for the rows in the order of `sets`."""
    n_times, n_columns = sets.rank.size, len(columns)
    triangles = _sums_of_products(sets, columns)
    least_lengths = ABSENT * np.abs(columns).max(axis=1)

    shares = np.zeros((sets.events.size, n_columns), order="F")
    precision = np.zeros((n_times, n_columns))
    singular = np.zeros(n_times, dtype=bool)
    for times in track(list(chunks(n_times, n_columns * n_columns // 4)), "block of times"):
        inverses, singular[times] = _invert(_symmetric(triangles[times], n_columns), least_lengths)
        diagonals = np.diagonal(inverses, axis1=1, axis2=2)
        precision[times] = 1 / np.where(singular[times, None], np.inf, diagonals)

        events = slice(*sets.event_at.searchsorted([times.start, times.stop]))
        inverse_by_event = inverses[sets.event_at[events] - times.start]
        shares[events] = np.einsum("eab,be->ea", inverse_by_event, columns[:, sets.events[events]])
    return _Regressions(shares, precision, singular)


def _sums_of_products(sets: RiskSets, columns: Floats) -> Floats:
    """The upper triangle of X'X, with a row for each event time. Each element is a running sum over the risk sets."""
    left, right = np.triu_indices(len(columns))
    weights = np.ascontiguousarray(sets.weights)

    def sum_pair(pair: int, out: Floats) -> None:
        products = columns[left[pair]] * columns[right[pair]]
        sets.sum_at_risk(out[None], weights, products[None])

    return by_column(sum_pair, sets.rank.size, left.size)


def _symmetric(triangles: Floats, size: int) -> Floats:
    """Whole matrices from their upper triangles."""
    left, right = np.triu_indices(size)
    matrices = np.zeros((len(triangles), size, size))
    matrices[:, left, right] = triangles
    matrices[:, right, left] = triangles
    return matrices


def _invert(matrices: Floats, least_lengths: Floats) -> tuple[Floats, Bools]:
    """The inverse of each X'X, or zeros; and which are singular.

    Each is scaled to a unit diagonal, so that its rank does not depend on the covariates' units.
    """
    lengths = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0))
    scale = np.where(lengths > least_lengths, lengths, np.inf)  # which scales an absent column to zero
    eigenvalues, scaled_axes = np.linalg.eigh(matrices / scale[:, None, :] / scale[:, :, None])
    singular = eigenvalues[:, 0] < SINGULAR
    eigenvalues[singular] = np.inf
    axes = scaled_axes / scale[:, :, None]
    return (axes / eigenvalues[:, None, :]) @ axes.swapaxes(1, 2), singular
