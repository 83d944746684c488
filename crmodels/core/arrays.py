"""Array types, and sums over tall tables in bounded memory."""

from collections.abc import Iterator

import numpy as np

from crmodels.exceptions import InputError
from crmodels.kernels.jit import Bools, Floats, Ints
from crmodels.kernels.tables import add_rows

__all__ = ["Bools", "Floats", "Ints", "check_size", "chunks", "gram", "members", "sum_by", "total_by"]

BLOCK = 2**16  # numbers in a working block, which then stays in the processor's cache
MAX_CELLS = 500_000_000  # numbers in a design matrix or a table of results: 4 GB


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split `length` rows of `width` numbers into working blocks."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def gram(matrix: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X."""
    n, p = matrix.shape
    total = np.zeros((p, p))
    for rows in chunks(n, min(p, 32)):
        total += (matrix[rows].T * weights[rows]) @ matrix[rows]
    return total


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of `values` that share an index."""
    total = np.zeros((size, values.shape[1]))
    add_rows(total, index, np.ascontiguousarray(values))
    return total


def total_by(index: Ints, values: Floats, size: int = 0) -> Floats:
    """`sum_by` for a single column."""
    return np.asarray(np.bincount(index, values, size), dtype=float)


def members(codes: Ints) -> list[Ints]:
    """For each code 0, 1, ..., the positions that hold it, in order."""
    narrow = codes.astype(np.min_scalar_type(codes.max(initial=0)))  # numpy sorts small types in linear time
    return np.split(np.argsort(narrow, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def check_size(n_rows: int, n_columns: int, what: str, remedy: str) -> None:
    """Refuse a table that is too large, before its memory is taken."""
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{what} would hold {n_rows:,} × {n_columns:,} numbers ({n_rows * n_columns * 8e-9:,.0f} GB), "
            f"above the limit of {MAX_CELLS * 8e-9:.0f} GB. {remedy}"
        )
