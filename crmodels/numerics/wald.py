"""Linear combinations of estimates, and Wald's statistic."""

import numpy as np

from crmodels.exceptions import warn
from crmodels.numerics.arrays import Floats


def transform_covariance(cov: Floats, left: Floats, right: Floats) -> Floats:
    """L V R'. An estimate with no variance (NaN) spoils only the combinations that involve it."""
    unknown = np.isnan(np.diag(cov))
    product = left @ np.nan_to_num(cov) @ right.T
    product[(left[:, unknown] != 0).any(axis=1)] = np.nan
    product[:, (right[:, unknown] != 0).any(axis=1)] = np.nan
    return product


def delta_variance(slopes: Floats, cov: Floats) -> Floats:
    """g' V g for the gradients g along the last axis; NaN where one involves an estimate that has no variance."""
    unknown = np.isnan(np.diag(cov))
    known_cov = np.nan_to_num(cov)
    with np.errstate(invalid="ignore", over="ignore"):
        variance = np.sum(slopes @ known_cov * slopes, axis=-1)
        variance_if_independent = slopes**2 @ np.diag(known_cov)
        lost = variance < 1e-12 * variance_if_independent
    if lost.any():
        warn("A covariate lies so far from zero that standard errors are lost in round-off. Centre it, and fit again.")
    involves_unknown = (slopes[..., unknown] != 0).any(axis=-1)
    return np.where(lost | involves_unknown, np.nan, variance)


def quadratic_form(vector: Floats, cov: Floats) -> float:
    """z' V⁻¹ z, or NaN if V is singular or unknown. The units of z do not affect what counts as singular."""
    variance = np.diag(cov)
    if not vector.size or not np.isfinite(cov).all() or (variance <= 0).any():
        return np.nan
    scale = np.sqrt(variance)
    eigenvalues, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    if eigenvalues[0] <= 1e-13:
        return np.nan
    components = axes.T @ (vector / scale)
    return float(np.sum(components**2 / eigenvalues))


def independent_rows(matrix: Floats) -> list[int]:
    """The rows that are not combinations of those before them."""
    basis = np.zeros((0, matrix.shape[1]))
    independent = []
    for position, row in enumerate(matrix):  # Gram-Schmidt
        residual = row - basis.T @ (basis @ row)
        length = np.linalg.norm(residual)
        if length > 1e-10 * np.linalg.norm(row):
            basis = np.vstack([basis, residual / length])
            independent.append(position)
    return independent
