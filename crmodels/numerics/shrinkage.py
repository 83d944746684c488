"""The elastic net, and its minimum when added to a quadratic."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from crmodels.kernels.descent import descend
from crmodels.numerics.arrays import Floats, Ints

N_SWEEPS = 5  # of coordinate descent, between exact steps
MAX_ROUNDS = 200
JITTER = 1e-10  # with which aliased columns can be solved for. The step then runs on until one of them is zero


class Net(NamedTuple):
    """The penalty Σ lasso |b| + ridge b² / 2, with a weight of each kind for each coefficient."""

    lasso: Floats
    ridge: Floats

    def of_columns(self, columns: Ints) -> "Net":
        """The penalty on some of the coefficients."""
        return Net(self.lasso[columns], self.ridge[columns])

    def value(self, b: Floats) -> float:
        """The penalty at `b`."""
        return float(np.sum(self.lasso * np.abs(b) + self.ridge * b**2 / 2))

    def violations(self, b: Floats, gradient: Floats) -> Floats:
        """How far each coefficient is from the condition for a minimum, given the `gradient` of the loss."""
        if_free = np.abs(gradient + self.ridge * b + self.lasso * np.sign(b))
        if_zero = np.maximum(np.abs(gradient) - self.lasso, 0.0)
        return np.where(b == 0, if_zero, if_free)

    def shrink(self, b: Floats, gradient: Floats, curvature: float) -> Floats:
        """The minimum with a quadratic about `b` that has one `curvature` in all directions."""
        pull = curvature * b - gradient
        return np.sign(pull) * np.maximum(np.abs(pull) - self.lasso, 0.0) / (curvature + self.ridge)

    def minimize(self, b: Floats, gradient: Floats, hessian: Floats, tolerance: float) -> Floats:
        """The minimum with any quadratic about `b`.

        Coordinate descent finds which coefficients are zero. It crawls among correlated columns, so the others are
        solved for exactly.
        """
        b, gradient = b.copy(), gradient.copy()
        for _ in range(MAX_ROUNDS):
            descend(b, gradient, hessian, self.lasso, self.ridge, N_SWEEPS)
            if self.violations(b, gradient).max() <= tolerance:
                break
            if (free := np.flatnonzero(b)).size:
                rows = hessian[free]
                moved = self.of_columns(free)._keeping_signs(b[free], gradient[free], rows.take(free, axis=1).T)
                gradient += (moved - b[free]) @ rows
                b[free] = moved
        return b

    def _keeping_signs(self, b: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """Newton's step from `b`, which has no zeros. A coefficient that reaches zero is held there, and it goes on."""
        hessian[np.diag_indices(b.size)] += self.ridge + JITTER * hessian.diagonal()
        root, failed = lapack.dpotrf(hessian, overwrite_a=True)
        if failed:
            return b
        step = -lapack.dpotrs(root, gradient + self.ridge * b + self.lasso * np.sign(b))[0]
        held = np.zeros(b.size, dtype=bool)
        removed = np.empty((0, b.size))  # the inverse Hessian of the others is the whole one less the square of this
        while (crossing := np.flatnonzero((b * (b + step) < 0) & (self.lasso > 0) & ~held)).size:
            first = crossing[np.argmin(-b[crossing] / step[crossing])]
            share = -b[first] / step[first]
            b, step = b + share * step, (1 - share) * step
            held[first] = True
            response = lapack.dpotrs(root, 1.0 * (np.arange(b.size) == first))[0] - removed[:, first] @ removed
            if not response[first] > 0:  # round-off
                return np.where(held, 0.0, b)
            step -= response * (step[first] / response[first])
            removed = np.vstack([removed, response / np.sqrt(response[first])])
        return np.where(held, 0.0, b + step)
