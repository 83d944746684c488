"""Array types, and operations on tall tables in bounded memory.

A tall table is held by columns (Fortran's order), which threads can share. An array with one value throughout, such as
absent weights, may be a `constant`, which takes no memory.

A band is a run of a table's columns, held as (columns, rows): many short ones, so that they share the cost of a call,
or a single long one. Its columns are worked on independently, so no result depends on how a table is cut into bands.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import Any, TypeVar

import numpy as np

from crmodels.exceptions import InputError
from crmodels.kernels import matrices, ranks
from crmodels.kernels.indexing import add_band_at
from crmodels.kernels.jit import Bools, Floats, Ints
from crmodels.numerics.threads import each, run

__all__ = ["Bools", "Floats", "Ints"]

Result = TypeVar("Result")

BLOCK = 2**16  # numbers in a working block, which then stays in the processor's cache
BAND = 2**14  # numbers in a band of short columns
STRETCH = 2**16  # rows that a thread takes at a time
MAX_NARROW = 100  # columns, beyond which BLAS multiplies faster than our kernels
MAX_SPARSE = 0.1  # the share of entries other than zero up to which skipping the zeros beats BLAS
MAX_CELLS = 500_000_000  # numbers in a design matrix or a table of results: 4 GB


@lru_cache(maxsize=64, typed=True)  # a fit asks for the same few again and again
def constant(value: float | np.generic, length: int) -> np.ndarray:
    """A read-only array of one value."""
    single = np.array(value)
    return np.ndarray(length, single.dtype, buffer=single.tobytes(), strides=(0,))


def is_constant(values: np.ndarray) -> bool:
    """Whether this was made by `constant`."""
    return values.strides == (0,) and values.size > 0


def take(values: np.ndarray, rows: Ints) -> np.ndarray:
    """``values[rows]``, which is a constant if either is."""
    if rows.size and (is_constant(values) or is_constant(rows)):
        return constant(values[rows[0]], rows.size)
    return values.take(rows)


def place(values: np.ndarray, rows: Ints) -> np.ndarray:
    """The array that has these `values` at its `rows`, which name each row once. It undoes `take`."""
    out = np.empty_like(values)

    def place_stretch(stretch: slice) -> None:
        out[rows[stretch]] = values[stretch]

    by_stretch(place_stretch, rows.size)
    return out


def weighted(values: Floats, weights: Floats) -> Floats:
    """The product; `values` itself if the weights are the constant 1."""
    return values if is_constant(weights) and weights[0] == 1 else values * weights


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split `length` rows of `width` numbers into working blocks."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def by_stretch(function: Callable[[slice], Result], length: int) -> list[Result]:
    """`function` of each stretch of rows, in threads."""
    if length <= STRETCH:
        return [function(slice(0, length))]
    stretches = [slice(start, min(start + STRETCH, length)) for start in range(0, length, STRETCH)]
    return each(function, stretches, length // 2)


def by_column(fill: Callable[[int, Floats], object], length: int, width: int, work: int = 0) -> Floats:
    """A table whose columns ``fill(number, column)`` writes, in threads. A call handles `work` numbers."""
    columns = np.empty((width, length))
    each(lambda number: fill(number, columns[number]), range(width), work or length)
    return columns.T


def bands(width: int, length: int) -> list[slice]:
    """Split `width` columns of `length` numbers into bands."""
    step = BAND // (length + 1) or 1
    if 0 < width <= step:
        return [slice(0, width)]
    return [slice(start, min(start + step, width)) for start in range(0, width, step)]


def by_band(fill: Callable[[slice, Floats], object], length: int, width: int, work: int = 0) -> Floats:
    """`by_column`, where ``fill(columns, band)`` writes a band at a time."""
    columns = np.empty((width, length))
    work = work or length
    run(fill, [(band, columns[band]) for band in bands(width, work)], work)
    return columns.T


def dot(weights: Floats, table: np.ndarray) -> Any:
    """``weights @ table`` without BLAS, whose long sums change with its number of threads.

    It is a number if `table` is a vector, and otherwise an array.
    """
    if table.ndim == 1 or len(table) <= STRETCH:
        return np.einsum("i,i...->...", weights, table)
    return np.add.reduce(by_stretch(lambda rows: dot(weights[rows], table[rows]), len(table)))


def cross(left: Floats, right: Floats) -> Floats:
    """``left.T @ right``, likewise."""
    return np.einsum("ia,ib->ab", left, right)


def gram(matrix: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X."""
    n_rows, width = matrix.shape
    if not matrix.flags.f_contiguous:
        return _gram_by_blas(matrix, weights)
    if width > MAX_NARROW and not _is_sparse(matrix):
        return _gram_by_blas(matrix, weights)
    kernel = matrices.sparse_gram if width > MAX_NARROW else matrices.gram
    weights = np.ascontiguousarray(weights)

    def stretch_gram(rows: slice) -> Floats:
        padded = np.zeros((width + 1, width + 1))  # the dense kernel writes two columns by two
        kernel(padded, matrix.T, weights, rows.start, rows.stop)
        return padded

    return reduce(np.add, by_stretch(stretch_gram, n_rows))[:width, :width].copy()


def _is_sparse(matrix: Floats) -> bool:
    """Whether nearly all entries are zero, as in the columns of a factor. A few hundred rows decide."""
    some_rows = matrix[:: 1 + len(matrix) // 256]
    return bool(np.count_nonzero(some_rows) < MAX_SPARSE * some_rows.size)


def _gram_by_blas(matrix: Floats, weights: Floats) -> Floats:
    """`gram` in blocks of rows, so that no weighted copy of the whole matrix is made."""
    n_rows, width = matrix.shape
    total = np.zeros((width, width))
    has_roots = (weights >= 0).all()
    is_unweighted = (weights == 1).all()
    for rows in chunks(n_rows, 32):
        if has_roots:  # BLAS takes half the time over a matrix times its own transpose
            scaled = matrix[rows].T if is_unweighted else matrix[rows].T * np.sqrt(weights[rows])
            total += scaled @ scaled.T
        else:
            total += (matrix[rows].T * weights[rows]) @ matrix[rows]
    return total


def product(table: Floats, matrix: Floats, out: Floats | None = None) -> Floats:
    """``table @ matrix``, for a matrix or a vector. `out` may be the table itself."""
    if matrix.ndim == 1:
        return product(table, matrix[:, None])[:, 0]
    if out is None:
        out = np.empty((len(table), matrix.shape[1]), order="F")
    if matrix.shape[1] > MAX_NARROW or not table.flags.f_contiguous:
        for rows in chunks(len(table), 32):
            out[rows] = table[rows] @ matrix
    else:
        factors = np.ascontiguousarray(matrix.T)
        by_stretch(lambda rows: matrices.multiply(out.T, table.T, factors, rows.start, rows.stop), len(table))
    return out


def add_rows(total: Floats, index: Ints, values: Floats) -> None:
    """``total[index[i]] += values[i]`` for every i."""
    each(lambda band: add_band_at(total.T[band], index, values.T[band]), bands(values.shape[1], index.size), index.size)


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of `values` that share an index."""
    total = np.zeros((size, values.shape[1]), order="F")
    add_rows(total, index, values)
    return total


def total_by(index: Ints, values: Floats, size: int = 0) -> Floats:
    """`sum_by` for a single column."""
    if is_constant(values):
        return np.bincount(index, minlength=size) * float(values[0])
    return np.asarray(np.bincount(index, values, size), dtype=float)


def sort(values: Floats) -> tuple[Floats, Ints]:
    """Numbers from zero up in ascending order, and their positions.

    Such numbers order as their bits do. With its position in place of each one's last bits, a plain sort leaves little
    to do, and is several times faster than ``argsort``.
    """
    position_bits = (1 << values.size.bit_length()) - 1
    value_bits = (1 << 63) - 1 - position_bits
    order = np.empty(values.size, dtype=np.int64)
    ordered: Floats = np.empty(values.size)

    def pack(rows: slice) -> None:
        order[rows] = values[rows].view(np.int64) & value_bits | np.arange(rows.start, rows.stop)

    def unpack(rows: slice) -> None:
        order[rows] &= position_bits
        ordered[rows] = values.take(order[rows])

    by_stretch(pack, values.size)
    order.sort()
    by_stretch(unpack, values.size)
    settled = ranks.settle(ordered, order)
    if not settled:  # too many values differ in their last bits alone
        order = np.argsort(values)
        ordered = values.take(order)
    return ordered, order


def dense_ranks(values: Floats, tolerance: float = 0.0) -> Ints:
    """Ranks 0, 1, ..., in which neighbours that differ by at most `tolerance` share one."""
    ordered, order = sort(values - values.min())
    return place(ranks.ranks_of_sorted(ordered, float(tolerance)), order)


def stable_order(codes: Ints) -> Ints:
    """``argsort`` of numbers from 0 up, with ties in the given order."""
    if is_constant(codes):
        return np.arange(codes.size)
    size = int(codes.max(initial=0)) + 1
    if size > 4 * codes.size:  # a count for every possible code would cost more than sorting
        return np.argsort(codes, kind="stable")
    return ranks.counting_order(codes.astype(np.intp, copy=False), size)


def count_until(steps: Ints, places: Ints) -> Ints:
    """The number of ascending `steps` at or before each place."""
    if is_constant(steps):
        return steps.size * (places >= steps[0])
    if is_constant(places):
        return constant(steps.searchsorted(places[0], side="right"), places.size)
    if _suits_table(steps, places):
        return ranks.count_until_by_table(steps, places)
    return ranks.count_until(steps, places)


def _suits_table(steps: Ints, places: Ints) -> bool:
    """Whether the places are out of order, which makes searches slow, and many for the range of the steps."""
    if not steps.size or steps[-1] - steps[0] > 8 * places.size:
        return False
    return bool(np.count_nonzero(places[1:] < places[:-1]))


def n_codes(codes: Ints) -> int:
    """One more than the largest code."""
    return 1 + int(codes[0] if is_constant(codes) else codes.max())


def members(codes: Ints) -> list[Ints]:
    """For each code 0, 1, ..., the positions that hold it, in order."""
    if is_constant(codes) and codes[0] == 0:
        return [np.arange(codes.size)]
    ends = np.cumsum(np.bincount(codes))
    return np.split(stable_order(codes), ends[:-1])


def check_size(n_rows: int, n_columns: int, what: str, remedy: str) -> None:
    """Refuse a table that is too large, before its memory is taken."""
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{what} would hold {n_rows:,} × {n_columns:,} numbers ({n_rows * n_columns * 8e-9:,.0f} GB), "
            f"above the limit of {MAX_CELLS * 8e-9:.0f} GB. {remedy}"
        )


def check_square(n_coefficients: int) -> None:
    """Refuse more coefficients than a fit can have, which holds several matrices of their covariances."""
    remedy = "For so many covariates use fit_regularized() of FineGray, CoxPH or CauseSpecific."
    check_size(8 * n_coefficients, n_coefficients, "The coefficients' covariances", remedy)
