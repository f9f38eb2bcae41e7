"""Products with a matrix of many rows, which is held and worked on a column at a time.

A column and its temporaries stay in cache where the whole matrix would not. With few rows, each
operation takes all the columns at once. It has no paper.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from crisk.kernels.numerics.arrays import Floats, blocks

# Gives a range of the columns of a matrix that need never be held whole.
Columns: TypeAlias = Callable[[slice], Floats]

ROWS = 50_000
# The cells of a block that stays in cache.
_BLOCK_CELLS = 2**16


def is_tall(values: Floats) -> bool:
    """Whether a matrix has many rows and lies column by column."""
    return len(values) >= ROWS and values.flags.f_contiguous


def gather(columns: Columns, rows: int, count: int, apart: bool) -> Floats:
    """(rows, count) all the columns; if `apart`, computed one by one."""
    if not count:
        return np.empty((rows, 0))
    if count == 1 or not apart:
        return columns(slice(None))
    out = np.empty((rows, count), order="F")
    for column in range(count):
        out[:, column : column + 1] = columns(slice(column, column + 1))
    return out


def _blocks(values: Floats) -> Iterator[slice]:
    return blocks(len(values), values.shape[1], _BLOCK_CELLS)


def _over_rows(function: Callable[[slice], Any], values: Floats) -> Floats:
    """The sum of `function` over small blocks of the rows."""
    return np.sum([function(rows) for rows in _blocks(values)], axis=0)


def _narrow(values: Floats) -> bool:
    """Whether it is tall, with too few columns for BLAS to use its threads well."""
    return is_tall(values) and 0 < values.shape[1] <= 32


def times(values: Floats, params: Floats) -> Floats:
    """Return values @ params."""
    if not _narrow(values):
        return values @ params
    out = np.empty(len(values))
    for rows in _blocks(values):
        np.matmul(values[rows], params, out=out[rows])
    return out


def weighted_sum(weight: Floats, values: Floats) -> Floats:
    """Return weight @ values."""
    if not _narrow(values):
        return weight @ values
    return _over_rows(lambda rows: weight[rows] @ values[rows], values)


def cross(left: Floats, weight: Floats | None, right: Floats | None = None) -> Floats:
    """Return left' diag(weight) right, in row blocks that stay in cache."""
    other = left if right is None else right

    def product(rows: slice) -> Floats:
        return (left[rows] if weight is None else left[rows] * weight[rows, None]).T @ other[rows]

    if _narrow(left):
        return _over_rows(product, left)
    if weight is None or left.size < _BLOCK_CELLS:
        return product(slice(None))
    out = np.zeros((left.shape[1], other.shape[1]))
    if right is None and left.shape[1] > 32 and weight.min(initial=0) >= 0:
        # A matrix times itself takes half the work.
        for rows in blocks(len(left), 1, 1024):
            scaled = left[rows] * np.sqrt(weight[rows, None])
            out += scaled.T @ scaled
        return out
    for rows in blocks(len(left), min(left.shape[1], 16)):
        out += product(rows)
    return out
