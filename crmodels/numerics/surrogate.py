"""A polynomial that stands in for a smooth function on the cube [−1, 1]ᴰ."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg

from crmodels.kernels import chebyshev
from crmodels.numerics.arrays import Floats, Ints, chunks
from crmodels.numerics.threads import each

FEW = 12  # polynomials


class Surrogate:
    """Least squares on all products of Chebyshev polynomials up to a total `degree`. Points are held as columns.

    Attributes
    ----------
    nodes : (D, M) ndarray
        Where the function must be known. They are a few more than the terms, so that a poor fit shows.
    """

    def __init__(self, n_variables: int, degree: int) -> None:
        self._recurrence = _recurrence(n_variables, degree)
        self.n_terms = 1 + len(self._recurrence)
        self._n_padded = self.n_terms + -self.n_terms % chebyshev.AT_ONCE
        self.nodes = self._choose_nodes(n_variables)
        self._design = self._terms(self.nodes).T
        self._solver = np.linalg.pinv(self._design)

    def misfit(self, values: Floats) -> float:
        """The largest residual of these values at the nodes."""
        return float(np.abs(values - self._design @ (self._solver @ values)).max())

    def at(self, points: Floats, values: Floats) -> Floats:
        """The polynomials that have these columns of `values` at the nodes, as points by polynomials."""
        coefficients = self._solver @ values
        if values.shape[1] > FEW:  # BLAS is then the faster
            blocks = chunks(points.shape[1], self.n_terms // 2)
            return np.vstack([self._terms(points[:, some]).T @ coefficients for some in blocks])

        padded = np.zeros((values.shape[1], self._n_padded))
        padded[:, : self.n_terms] = coefficients.T

        def evaluate(some: slice) -> Floats:
            return chebyshev.evaluate(points[:, some].copy(), self._recurrence, padded)

        return np.hstack(self._by_block(evaluate, points)).T

    def node_weights(self, points: Floats, weights: Floats) -> Floats:
        """The transpose of `at`: weights on the nodes with the sums of these lines of `weights` on the points."""

        def moments(some: slice) -> Floats:
            return chebyshev.moments(points[:, some].copy(), self._recurrence, weights[:, some].copy(), self._n_padded)

        totals = np.sum(self._by_block(moments, points), axis=0)
        return self._solver.T @ totals.T[: self.n_terms]

    def _by_block(self, function: Callable[[slice], Floats], points: Floats) -> list[Floats]:
        return each(function, chunks(points.shape[1], 8), points.shape[1] * self.n_terms // 16)

    def _terms(self, points: Floats) -> Floats:
        terms = np.empty((self.n_terms, points.shape[1]))
        chebyshev.fill_terms(terms, np.ascontiguousarray(points), self._recurrence)
        return terms

    def _choose_nodes(self, n_variables: int) -> Floats:
        """Approximate Fekete points: pivoting picks, from many, those that best tell the terms apart."""
        angles = np.random.default_rng(0).uniform(0, np.pi, (n_variables, 5 * self.n_terms))
        candidates = 0.999 * np.cos(angles)  # off the faces, where callers may divide by zero
        _, best_first = linalg.qr(self._terms(candidates), mode="r", pivoting=True)
        return candidates.take(best_first[: self.n_terms + 8], axis=1)


@functools.cache
def surrogate(n_variables: int, degree: int) -> Surrogate:
    """The one of that size."""
    return Surrogate(n_variables, degree)


def _recurrence(n_variables: int, degree: int) -> Ints:
    """See `kernels.chebyshev`. A term is named by the sorted list of its variables, each as often as its degree."""
    terms = [
        term
        for total in range(degree + 1)
        for term in itertools.combinations_with_replacement(range(n_variables), total)
    ]
    number = {term: k for k, term in enumerate(terms)}
    lines = []
    for term in terms[1:]:
        variable = term[-1]
        two_less = number[term[:-2]] if term.count(variable) > 1 else -1
        lines.append((variable, number[term[:-1]], two_less))
    return np.array(lines)
