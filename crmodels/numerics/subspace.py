"""Finding the few dimensions in which many long vectors lie."""

from collections.abc import Iterator

import numpy as np

from crmodels.numerics.arrays import Floats


def far_apart(points: Floats) -> Iterator[int]:
    """The numbers of some columns of `points`, each as far as can be from those before it, until all are met."""
    spread = np.ptp(points, axis=1, keepdims=True)
    points = points / np.where(spread > 0, spread, 1.0)
    distance = np.full(points.shape[1], np.inf)
    while distance[chosen := int(distance.argmax())] > 0:
        yield chosen
        offsets = points - points[:, [chosen]]
        np.fmin(distance, np.einsum("di,di->i", offsets, offsets), out=distance)
        distance[chosen] = 0.0


def orthonormal_basis(vectors: Floats, known: Floats, tolerance: float) -> Floats:
    """Orthonormal rows that, with the `known` ones, span each row of `vectors` to within this share of its length.

    `vectors` is overwritten. Their Gram matrix would lose half of the digits, and their singular value decomposition
    takes long. So that is taken of a short random sketch, which keeps every length to within a small factor.
    """
    lengths = np.sqrt(np.einsum("aj,aj->a", vectors, vectors))[:, None]
    vectors /= np.where(lengths > 0, lengths, 1.0)
    vectors -= (vectors @ known.T) @ known

    rng = np.random.default_rng(0)
    width = 32 * len(vectors)
    bins = rng.permutation(vectors.shape[1]) % max(width, 1)
    signs = rng.choice([-1.0, 1.0], vectors.shape[1])
    sketch = np.array([np.bincount(bins, signs * vector, width) for vector in vectors]).reshape(len(vectors), width)
    mixtures, sizes, _ = np.linalg.svd(sketch, full_matrices=False)
    nearly_orthonormal = (mixtures / np.maximum(sizes, tolerance))[:, sizes > tolerance].T @ vectors

    nearly_orthonormal -= (nearly_orthonormal @ known.T) @ known  # the division has magnified the first round-off
    root = np.linalg.cholesky(nearly_orthonormal @ nearly_orthonormal.T)
    return np.linalg.inv(root) @ nearly_orthonormal
