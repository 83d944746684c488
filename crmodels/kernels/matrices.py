"""Products of tall tables, held as (columns, rows), for the rows from `start` to `stop`.

For a few columns these beat BLAS, whose sums also change with its number of threads.
"""

import numpy as np

from crmodels.kernels.jit import Floats, kernel, vector_kernel

ROWS = 512  # worked on together, so that they stay in the fastest cache


@vector_kernel
def gram(total: Floats, table: Floats, weights: Floats, start: int, stop: int) -> None:
    """Put X' diag(weights) X in `total`, which holds zeros and has a spare row and column."""
    last = table.shape[0] - 1
    weighted0, weighted1 = np.empty(ROWS), np.empty(ROWS)
    for low in range(start, stop, ROWS):
        high = min(low + ROWS, stop)
        w = weights[low:high]
        # The lower triangle, two columns by two to a pass. What spills past the diagonal or the edge is not kept.
        for a in range(0, last + 1, 2):
            x0 = table[a, low:high]
            x1 = table[min(a + 1, last), low:high]
            for i in range(w.size):
                weighted0[i] = w[i] * x0[i]
                weighted1[i] = w[i] * x1[i]
            for b in range(0, a + 1, 2):
                y0 = table[b, low:high]
                y1 = table[min(b + 1, last), low:high]
                s00 = s01 = s10 = s11 = 0.0
                for i in range(w.size):
                    s00 += weighted0[i] * y0[i]
                    s01 += weighted0[i] * y1[i]
                    s10 += weighted1[i] * y0[i]
                    s11 += weighted1[i] * y1[i]
                total[a, b] += s00
                total[a, b + 1] += s01
                total[a + 1, b] += s10
                total[a + 1, b + 1] += s11
    _mirror(total)


@kernel
def sparse_gram(total: Floats, table: Floats, weights: Floats, start: int, stop: int) -> None:
    """`gram` for a table of mostly zeros: each entry is multiplied by the earlier ones that its row holds."""
    columns = np.empty((ROWS, table.shape[0]), dtype=np.intp)
    values = np.empty((ROWS, table.shape[0]))
    for low in range(start, stop, ROWS):
        high = min(low + ROWS, stop)
        n_held = np.zeros(ROWS, dtype=np.intp)
        for a in range(table.shape[0]):
            x = table[a, low:high]
            for i in range(x.size):
                if x[i] == 0:
                    continue
                columns[i, n_held[i]] = a
                values[i, n_held[i]] = x[i]
                n_held[i] += 1
                weighted = weights[low + i] * x[i]
                for k in range(n_held[i]):
                    total[a, columns[i, k]] += weighted * values[i, k]
    _mirror(total)


@kernel
def _mirror(total: Floats) -> None:
    """Copy the lower triangle to the upper."""
    for a in range(total.shape[0]):
        for b in range(a):
            total[b, a] = total[a, b]


@vector_kernel
def multiply(out: Floats, table: Floats, matrix: Floats, start: int, stop: int) -> None:
    """``out = matrix @ table``, where `out` may be `table` itself."""
    sums = np.empty((matrix.shape[0], ROWS))
    for low in range(start, stop, ROWS):
        high = min(low + ROWS, stop)
        for a in range(matrix.shape[0]):
            total = sums[a]
            for i in range(ROWS):
                total[i] = 0.0
            for b in range(table.shape[0]):
                x = table[b, low:high]
                factor = matrix[a, b]
                for i in range(x.size):
                    total[i] += factor * x[i]
        # Only now that these rows of `table` have all been read may they be overwritten.
        for a in range(matrix.shape[0]):
            total = sums[a]
            target = out[a, low:high]
            for i in range(target.size):
                target[i] = total[i]
