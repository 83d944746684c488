"""A polynomial that stands in for a smooth function on the cube [−1, 1]ᴰ."""

import functools
import itertools

import numpy as np
from scipy import linalg

from crmodels.kernels.chebyshev import chebyshev_terms
from crmodels.numerics.arrays import Floats, Ints, chunks, product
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
        self.nodes = self._choose_nodes(n_variables)
        self._design = self._terms(self.nodes).T
        self._solver = np.linalg.pinv(self._design)

    def misfit(self, values: Floats) -> float:
        """The largest residual of these values at the nodes."""
        return float(np.abs(values - self._design @ (self._solver @ values)).max())

    def at(self, points: Floats, values: Floats) -> Floats:
        """The polynomials that have these columns of `values` at the nodes, as points by polynomials."""
        coefficients = self._solver @ values
        found = np.empty((points.shape[1], values.shape[1]))
        # BLAS is the faster for many polynomials, but its threads and ours must not run together.
        few = values.shape[1] <= FEW
        multiply = product if few else np.matmul

        def fill(some: slice) -> None:
            found[some] = multiply(self._terms(points[:, some]).T, coefficients)

        each(fill, chunks(len(found), self.n_terms // 2), few * len(found) * self.n_terms // 16)
        return found

    def node_weights(self, points: Floats, weights: Floats) -> Floats:
        """The transpose of `at`: weights on the nodes whose sums are those of these `weights` on the points."""
        moments = np.zeros((self.n_terms, weights.shape[1]))
        for some in chunks(points.shape[1], self.n_terms):
            moments += np.einsum("ai,bi->ab", self._terms(points[:, some]), weights[some].T.copy())
        return self._solver.T @ moments

    def _terms(self, points: Floats) -> Floats:
        return chebyshev_terms(np.ascontiguousarray(points), self._recurrence)

    def _choose_nodes(self, n_variables: int) -> Floats:
        """Approximate Fekete points: pivoting picks, from many, those that best tell the terms apart."""
        angles = np.random.default_rng(0).uniform(0, np.pi, (n_variables, 5 * self.n_terms))
        candidates = 0.999 * np.cos(angles)  # off the faces, where callers may divide by zero
        _, best_first = linalg.qr(self._terms(candidates), mode="r", pivoting=True)
        return candidates[:, best_first[: self.n_terms + 8]]


@functools.cache
def surrogate(n_variables: int, degree: int) -> Surrogate:
    """The one of that size."""
    return Surrogate(n_variables, degree)


def _recurrence(n_variables: int, degree: int) -> Ints:
    """See `chebyshev_terms`. A term is named by the sorted list of its variables, each as often as its degree."""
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
