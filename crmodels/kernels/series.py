"""Running sums of risk scores that are smooth in a clock u.

A row's score is interpolated between a few nodes, as Σ_k r(u_k) L_k(u) with Lagrange's polynomials L. That is a short
sum of products of a row's factor and a time's, so each term has a running sum. See "Effects that change with time" in
docs/methods.md.

The loops are written out, with the innermost over contiguous numbers, so that they compile to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from crmodels.kernels.jit import Bools, Floats, Ints, inline_vector_kernel, kernel, vector_kernel

ROWS = 144  # in a batch that is expanded together; at a power of two, a row's terms would clash in the cache
ALONE = -1  # in place of the second column of a product
MAX_MOVE = 2.0  # up to which `_small_exp` is exact to round-off
# Taylor's coefficients of exp(x / 4), the highest first.
EVEN = tuple(0.25**k / math.factorial(k) for k in range(14, -1, -2))
ODD = tuple(0.25**k / math.factorial(k) for k in range(13, 0, -2))


class SeriesScan(NamedTuple):
    """The arguments that `series_by_time` and `series_by_row` start with.

    Attributes
    ----------
    rows, slots, weights : ndarray
        The k-th of `rows` counts, times ``weights[k]``, from the time ``slots[k]`` on. Rows are sorted by slot.
    first : (times,) ndarray
        The times at which the sums start afresh, without any of the earlier rows.
    clock : (times,) ndarray
        u.
    nodes : (size,) ndarray
        The u_k.
    parts, level, moves : (parts, n), (parts,) and (size, parts) ndarray
        At node k, row i's score is exp((level + moves[k]) @ parts[:, i]). No move may add more than `MAX_MOVE`.
    """

    rows: Ints
    slots: Ints
    weights: Floats
    first: Bools
    clock: Floats
    nodes: Floats
    parts: Floats
    level: Floats
    moves: Floats


@vector_kernel
def _gather(out: Floats, values: Floats, rows: Ints) -> None:
    """``out[i] = values[rows[i]]``. An unsigned index spares the test for a negative one."""
    for i in range(rows.size):
        out[i] = values[np.uintp(rows[i])]


@vector_kernel
def _gather_product(out: Floats, table: Floats, left: int, right: int, rows: Ints) -> None:
    """``out[i] = table[left, rows[i]] * table[right, rows[i]]``, without the second factor if it is `ALONE`."""
    _gather(out, table[left], rows)
    if right != ALONE:
        for i in range(rows.size):
            out[i] *= table[right, np.uintp(rows[i])]


@vector_kernel
def _small_exp(x: float) -> float:
    """exp(x) as exp(x / 4)⁴ by Taylor's series. Unlike the library's, it compiles to vector instructions."""
    even = odd = 0.0  # two sums, which the processor can work on at once
    for coefficient in EVEN:
        even = even * (x * x) + coefficient
    for coefficient in ODD:
        odd = odd * (x * x) + coefficient
    root = even + x * odd
    square = root * root
    return square * square


@vector_kernel
def expand(terms: Floats, rows: Ints, weights: Floats, parts: Floats, level: Floats, moves: Floats) -> None:
    """Write each row's scores at the nodes, times its weight, down a column of `terms`. See `SeriesScan`."""
    n = rows.size
    own = np.empty((level.size, n))
    score = np.zeros(n)  # at the level
    for a in range(level.size):
        _gather(own[a], parts[a], rows)
        factor = level[a]
        for i in range(n):
            score[i] += factor * own[a, i]
    for i in range(n):
        score[i] = weights[i] * np.exp(score[i])

    move = np.empty(n)
    for k in range(terms.shape[0]):
        for i in range(n):
            move[i] = 0.0
        for a in range(level.size):
            factor = moves[k, a]
            if factor:
                for i in range(n):
                    move[i] += factor * own[a, i]
        for i in range(n):
            terms[k, i] = score[i] * _small_exp(move[i])


@kernel
def _node_weights(nodes: Floats) -> Floats:
    """Those of the barycentric formula: 1 over the product of a node's distances from the others."""
    weights = np.ones(nodes.size)
    for k in range(nodes.size):
        for other in range(nodes.size):
            if other != k:
                weights[k] /= nodes[k] - nodes[other]
    return weights


@inline_vector_kernel
def _lagrange(basis: Floats, u: float, nodes: Floats, node_weights: Floats) -> None:
    """Write each L_k(u), by the barycentric formula."""
    total = 0.0
    for k in range(nodes.size):
        distance = u - nodes[k]
        basis[k] = node_weights[k] / (distance if abs(distance) > 1e-100 else 1e-100)  # a node hit gets all the weight
        total += basis[k]
    for k in range(nodes.size):
        basis[k] /= total


@kernel
def lagrange_table(clock: Floats, nodes: Floats) -> Floats:
    """Each L_k(u), as (times, nodes)."""
    node_weights = _node_weights(nodes)
    table = np.empty((clock.size, nodes.size))
    for j in range(clock.size):
        _lagrange(table[j], clock[j], nodes, node_weights)
    return table


@kernel
def exp_series(b: Floats, size: int) -> Floats:
    """The first coefficients f of exp(Σ_(m > 0) b_m zᵐ). Its derivative gives k f_k = Σ_m m b_m f_(k − m)."""
    f = np.zeros(size)
    f[0] = 1.0
    for k in range(1, size):
        for m in range(1, min(k + 1, b.size)):
            f[k] += m * b[m] * f[k - m] / k
    return f


@inline_vector_kernel
def _multiply(out: Floats, column: int, matrix: Floats, vector: Floats) -> None:
    """``out[:, column] = matrix @ vector``, four lines to a pass over the vector."""
    height = matrix.shape[0]
    in_fours = height - height % 4
    for a in range(0, in_fours, 4):
        s0 = s1 = s2 = s3 = 0.0
        for i in range(vector.size):
            s0 += matrix[a, i] * vector[i]
            s1 += matrix[a + 1, i] * vector[i]
            s2 += matrix[a + 2, i] * vector[i]
            s3 += matrix[a + 3, i] * vector[i]
        out[a, column] = s0
        out[a + 1, column] = s1
        out[a + 2, column] = s2
        out[a + 3, column] = s3
    for a in range(in_fours, height):
        total = 0.0
        for i in range(vector.size):
            total += matrix[a, i] * vector[i]
        out[a, column] = total


@vector_kernel
def _combine_terms(out: Floats, factors: Floats, terms: Floats) -> None:
    """``out = factors @ terms``, four terms to a pass over `out`."""
    size = terms.shape[0]
    in_fours = size - size % 4
    for i in range(out.size):
        out[i] = 0.0
    for m in range(0, in_fours, 4):
        f0, f1, f2, f3 = factors[m], factors[m + 1], factors[m + 2], factors[m + 3]
        for i in range(out.size):
            out[i] += f0 * terms[m, i] + f1 * terms[m + 1, i] + f2 * terms[m + 2, i] + f3 * terms[m + 3, i]
    for m in range(in_fours, size):
        factor = factors[m]
        for i in range(out.size):
            out[i] += factor * terms[m, i]


@vector_kernel
def series_by_time(
    rows: Ints,
    slots: Ints,
    weights: Floats,
    first: Bools,
    clock: Floats,
    nodes: Floats,
    parts: Floats,
    level: Floats,
    moves: Floats,
    table: Floats,
    products: Ints,
    sums: Floats,
) -> None:
    """Write each time's sum of the scores, then their sums times each of the `products`. See `SeriesScan`.

    A line of `products` names two lines of `table`, or one and `ALONE`.
    """
    width, size = 1 + len(products), nodes.size
    running = np.zeros((width, size))  # Σ r(u_m) x over the rows that have joined
    terms = np.empty((size, ROWS))  # the batch's scores at the nodes
    x = np.ones((width, ROWS))  # a one and the products, for each row of the batch
    batch_sums = np.empty((size, width))
    row_terms = np.empty(size)
    node_weights = _node_weights(nodes)
    basis = np.empty(size)
    k = 0  # the next row to join
    low = high = 0  # the batch is rows[low:high]
    for j in range(clock.size):
        if first[j]:
            running.fill(0.0)

        while k < rows.size and slots[k] == j:
            if k == high:  # the batch is used up
                low = k
                high = min(k + ROWS, rows.size)
                expand(terms, rows[low:high], weights[low:high], parts, level, moves)
                for a in range(1, width):
                    _gather_product(x[a], table, products[a - 1, 0], products[a - 1, 1], rows[low:high])
                if high - low == ROWS and slots[high - 1] == j:  # a full batch joins now: faster than row by row
                    for a in range(width):
                        _multiply(batch_sums, a, terms, x[a])
                        for m in range(size):
                            running[a, m] += batch_sums[m, a]
                    k = high
                    continue
            for m in range(size):
                row_terms[m] = terms[m, k - low]
            for a in range(width):
                value = x[a, k - low]
                for m in range(size):
                    running[a, m] += row_terms[m] * value
            k += 1

        # Interpolate the sums at this time's clock.
        _lagrange(basis, clock[j], nodes, node_weights)
        _multiply(sums, j, running, basis)


@vector_kernel
def series_by_row(
    rows: Ints,
    slots: Ints,
    weights: Floats,
    first: Bools,
    clock: Floats,
    nodes: Floats,
    parts: Floats,
    level: Floats,
    moves: Floats,
    values: Floats,
    sums: Floats,
) -> None:
    """Write each row's sums over its times of its score times each row of `values`. See `SeriesScan`."""
    width, size = values.shape[0], nodes.size
    running = np.zeros((width, size))  # Σ L_m(u) × values over the times from j on
    terms = np.empty((size, ROWS))  # the batch's scores at the nodes
    row_terms = np.empty(size)
    node_weights = _node_weights(nodes)
    basis = np.empty(size)
    k = rows.size  # the rows from here on are done
    low = rows.size  # what is left of the batch is rows[low:k]
    for j in range(clock.size - 1, -1, -1):
        _lagrange(basis, clock[j], nodes, node_weights)
        for a in range(width):
            value = values[a, j]
            for m in range(size):
                running[a, m] += basis[m] * value

        # The rows that count from this time on now have all their times in the running sums.
        while k > 0 and slots[k - 1] == j:
            if k == low:  # the batch is used up
                low = max(k - ROWS, 0)
                expand(terms, rows[low:k], weights[low:k], parts, level, moves)
                if slots[low] == j:  # the whole batch has the same times, which is faster than row by row
                    for a in range(width):
                        _combine_terms(sums[a, low:k], running[a], terms)
                    k = low
                    continue
            k -= 1
            for m in range(size):
                row_terms[m] = terms[m, k - low]
            _multiply(sums, k, running, row_terms)
        if first[j]:
            running.fill(0.0)
