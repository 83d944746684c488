"""Products with a tall table that skip the zeros of its sparse columns, such as a factor's."""

import numpy as np
from scipy import sparse

from crmodels.numerics.arrays import MAX_SPARSE, Floats, Ints, dot, gram, product
from crmodels.numerics.threads import each

MIN_SPARSE_COLUMNS = 16  # with fewer, setting them apart costs more than it saves


class CompactTable:
    """A table held as its dense columns, and the entries other than zero of the rest. The table must not change."""

    def __init__(self, table: Floats) -> None:
        self.width = table.shape[1]
        self._sparse_columns = _sparse_columns(table)
        self._dense_columns = np.arange(self.width)
        self._dense = table
        self._sparse = None
        if self._sparse_columns.size:
            self._dense_columns = np.delete(self._dense_columns, self._sparse_columns)
            self._dense = np.asfortranarray(table[:, self._dense_columns])
            self._sparse = _compress([table[:, a] for a in self._sparse_columns])

    def product(self, vector: Floats) -> Floats:
        """``table @ vector``."""
        table, factors = self._dense, vector[self._dense_columns]
        if 0 < (used := np.flatnonzero(factors)).size < factors.size / 4:  # as with a lasso's coefficients
            table, factors = table.T[used].T, factors[used]
        total = product(table, factors)
        if self._sparse is not None:
            total += self._sparse @ vector[self._sparse_columns]
        return total

    def dot(self, weights: Floats) -> Floats:
        """``weights @ table``."""
        total = np.empty(self.width)
        total[self._dense_columns] = dot(weights, self._dense)
        if self._sparse is not None:
            total[self._sparse_columns] = self._sparse.T @ weights
        return total

    def gram(self, weights: Floats) -> Floats:
        """X' diag(weights) X."""
        dense_block = gram(self._dense, weights)
        if self._sparse is None:
            return dense_block
        weighted = self._sparse.multiply(weights[:, None]).T.tocsr()
        mixed_block = weighted @ self._dense
        sparse_block = (weighted @ self._sparse).toarray()
        blocks = np.block([[dense_block, mixed_block.T], [mixed_block, sparse_block]])
        position = np.argsort(np.append(self._dense_columns, self._sparse_columns))
        return blocks[np.ix_(position, position)]


def _sparse_columns(table: Floats) -> Ints:
    """The columns that are nearly all zero, if there are enough. A few hundred rows decide, which only speed feels."""
    if table.shape[1] < MIN_SPARSE_COLUMNS:
        return np.empty(0, dtype=np.intp)
    some_rows = table[:: 1 + len(table) // 256]
    columns = np.flatnonzero(np.count_nonzero(some_rows, axis=0) < MAX_SPARSE * len(some_rows))
    return columns if columns.size >= MIN_SPARSE_COLUMNS else columns[:0]


def _compress(columns: list[Floats]) -> sparse.csr_array:
    """The sparse matrix of these columns."""
    n_rows = columns[0].size
    rows = each(lambda x: np.flatnonzero(x != 0), columns, n_rows)
    values = [x.take(held) for x, held in zip(columns, rows, strict=True)]
    bounds = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), bounds), (n_rows, len(columns))).tocsr()
