"""Coordinate descent on a quadratic with an elastic net."""

import numpy as np

from crmodels.kernels.jit import Floats, kernel


@kernel
def descend(b: Floats, gradient: Floats, hessian: Floats, lasso: Floats, ridge: Floats, n_sweeps: int) -> None:
    """Minimise over each coefficient in turn, and keep the quadratic's `gradient` up to date. Both change in place."""
    for _ in range(n_sweeps):
        for j in range(b.size):
            curvature = hessian[j, j] + ridge[j]
            pull = hessian[j, j] * b[j] - gradient[j]
            excess = abs(pull) - lasso[j]
            best = np.sign(pull) * excess / curvature if excess > 0 and curvature > 0 else 0.0
            change = best - b[j]
            if change != 0:
                b[j] = best
                for k in range(b.size):
                    gradient[k] += change * hessian[j, k]
