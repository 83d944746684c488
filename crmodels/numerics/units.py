"""The independent units of a sample, over which influence functions are summed."""

from dataclasses import dataclass

import numpy as np

from crmodels.numerics.arrays import Floats, Ints, dot, gram, product, sum_by, take, weighted

MAX_CANCELLATION = 1e4  # how many times its own size the terms of a variance may be


@dataclass(frozen=True)
class Units:
    """Rows, subjects or clusters.

    Attributes
    ----------
    weights : (n,) ndarray
        What multiplies each row's influence.
    index : (n,) ndarray or None
        Each row's unit; None if it is its own.
    copies : ndarray
        How many independent units each stands for: its frequency weight.
    """

    weights: Floats
    index: Ints | None
    copies: Floats

    @property
    def size(self) -> int:
        """The number of independent units."""
        return round(self.copies.sum())

    def reorder(self, order: Ints) -> "Units":
        """The same units, for rows that come in this order."""
        weights = take(self.weights, order)
        if self.index is None:
            return Units(weights, None, take(self.copies, order))
        return Units(weights, self.index.take(order), self.copies)

    def draw(self, rng: np.random.Generator) -> Floats:
        """How many times each row counts in a bootstrap sample of the units."""
        drawn = rng.multinomial(self.size, self.copies / self.size) / self.copies
        return drawn if self.index is None else drawn[self.index]

    def totals(self, influence: Floats) -> Floats:
        """Each unit's influence, from that of each row per unit of case weight."""
        by_row = weighted(influence.T, self.weights).T
        if self.index is None:
            return by_row
        return sum_by(self.index, by_row, self.copies.size)

    def covariance(self, influence: Floats) -> Floats:
        """The sum over units of the outer product of their influence."""
        if self.index is None:
            # With copies × weights² as its weights, `gram` needs no weighted copy of the influence.
            row_weights = weighted(weighted(self.copies, self.weights), self.weights)
            return gram(influence, row_weights)
        return gram(self.totals(influence), self.copies)

    def sandwich(self, scores: Floats, inverse: Floats) -> Floats:
        """The `covariance` of ``scores @ inverse``. The scores may be overwritten.

        That product costs more than all the rest, so it is made only where the short way would lose digits.
        """
        meat = self.covariance(scores)
        cov = inverse.T @ meat @ inverse
        size_of_terms = np.diag(meat) @ inverse**2
        if (size_of_terms <= MAX_CANCELLATION * np.diag(cov)).all():
            return cov
        return self.covariance(product(scores, inverse, out=scores))

    def variance(self, influence: Floats) -> Floats:
        """The diagonal of `covariance`."""
        return dot(self.copies, np.square(self.totals(influence)))
