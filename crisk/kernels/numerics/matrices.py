"""Matrices with a row for each person, which are computed a block of rows at a time.

A design, its residuals and their influences all have that shape. One that is small is a plain
array, and every function here takes either kind. It has no paper.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from crisk.errors import check_size
from crisk.kernels.numerics.arrays import (
    Floats,
    Ints,
    add_rows,
    add_up,
    blocks,
    pick,
    sum_by,
    take_rows,
)
from crisk.progress import counted

# Some rows of a matrix: a run of them, or any by position.
Chosen: TypeAlias = Ints | slice
# Gives those rows as a new array, which the caller may change.
Reader: TypeAlias = Callable[[Chosen], Floats]

ALL = slice(None)
# A matrix of up to so many cells is held. A larger one is worked in blocks that stay in cache.
_HELD_CELLS, _BLOCK_CELLS = 2**20, 2**17
# With fewer rows than this in a block, products of wide matrices are slow.
_FEWEST_ROWS = 1024


class Lazy:
    """An (n, p) matrix that is never held. ``matrix[rows]`` computes some of its rows.

    Attributes
    ----------
    batch : the fewest rows worth asking for at once, if each request has a cost of its own.
    """

    # This makes NumPy leave ``weight @ matrix`` to `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, read: Reader, shape: tuple[int, int], batch: int = 0) -> None:
        self._read, self.shape, self.batch = read, shape, batch

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *args: Any, **kwargs: Any) -> Floats:
        raise TypeError("This matrix is too large to be built by accident. Use whole().")

    def read(self, rows: Chosen) -> Floats:
        """Compute some rows all at once."""
        return self._read(rows)

    def __getitem__(self, rows: Chosen) -> Floats:
        count, step = count_of(rows, len(self)), _step(self)
        if count <= 2 * step:
            return self.read(rows)
        out = np.empty((count, self.shape[1]))
        for some in blocks(count, 1, step):
            out[some] = self.read(_part_of(rows, some, len(self)))
        return out

    def __matmul__(self, params: Floats) -> Floats:
        out = np.empty((len(self), *params.shape[1:]))
        for rows in row_blocks(self):
            np.matmul(self[rows], params, out=out[rows])
        return out

    def __rmatmul__(self, weight: Floats) -> Floats:
        return add_up(weight[..., rows] @ self[rows] for rows in row_blocks(self))

    def take(self, rows: Ints) -> "Lazy":
        """Select rows."""
        return Lazy(lambda chosen: self[rows[chosen]], (len(rows), self.shape[1]), self.batch)

    def select(self, columns: Ints) -> "Lazy":
        """Select columns."""
        return Lazy(lambda rows: self[rows][:, columns], (len(self), len(columns)), self.batch)

    def sum_by(self, group: Ints, size: int, weight: Floats | None) -> Floats:
        """(size, p) the sums of the weighted rows within groups."""
        # Each block adds to every sum, so it has more rows than there are groups.
        each = row_blocks(self, fewest=2 * size)
        return add_up(sum_by(group[rows], size, self[rows], pick(weight, rows)) for rows in each)

    def squares(self, weight: Floats) -> Floats:
        """(p, p) its weighted cross product with itself."""
        return add_up(_product(self[rows], weight[rows]) for rows in row_blocks(self))


Matrix: TypeAlias = Floats | Lazy


def is_small(rows: float, columns: float) -> bool:
    """Whether a matrix of this shape is held."""
    return rows * columns <= _HELD_CELLS


def count_of(rows: Chosen, size: int) -> int:
    """How many of `size` rows are chosen."""
    return len(range(size)[rows]) if isinstance(rows, slice) else len(rows)


def batch_of(*matrices: Matrix) -> int:
    """The `Lazy.batch` of a matrix that is computed from these."""
    return max((each.batch for each in matrices if isinstance(each, Lazy)), default=0)


def _part_of(rows: Chosen, some: slice, size: int) -> Chosen:
    if not isinstance(rows, slice):
        return rows[some]
    run = range(size)[rows][some]
    return slice(run.start, run.stop, run.step)


def _step(*matrices: Matrix) -> int:
    """The rows in a block."""
    width = max(each.shape[1] for each in matrices)
    return max(_BLOCK_CELLS // max(width, 1), _FEWEST_ROWS, batch_of(*matrices))


def row_blocks(*matrices: Matrix, fewest: int = 0) -> Iterator[slice]:
    """Cut the rows that some matrices share into blocks."""
    size, step = len(matrices[0]), max(_step(*matrices), fewest)
    return counted(blocks(size, 1, step), size / step)


def lazily(read: Reader, shape: tuple[int, int], batch: int = 0) -> Matrix:
    """The matrix whose rows `read` gives."""
    return read(ALL) if is_small(*shape) else Lazy(read, shape, batch)


def _check_whole(shape: tuple[int, int], what: str, copies: float) -> None:
    what = f"{what}, of {shape[0]:,} rows and {shape[1]:,} columns,"
    check_size(copies * shape[0] * shape[1], what, "Fit fewer rows, or fewer columns.")


def whole(matrix: Matrix, what: str = "A table", copies: float = 1) -> Floats:
    """A matrix as an array, for a step that needs it all at once, in so many `copies`."""
    if not isinstance(matrix, Lazy):
        return matrix
    _check_whole(matrix.shape, what, copies)
    return matrix[0 : len(matrix)]


def rows_of(matrix: Matrix, rows: Chosen) -> Floats:
    """Some rows as an array. It may be the matrix's own memory."""
    return matrix[rows] if isinstance(matrix, Lazy) else take_rows(matrix, rows)


def some_rows(matrix: Matrix, rows: Chosen) -> Matrix:
    """Some rows, which are held only if they are few."""
    if not isinstance(matrix, Lazy):
        return take_rows(matrix, rows)
    if isinstance(rows, slice):
        if rows == ALL:
            return matrix
        rows = np.arange(*rows.indices(len(matrix)))
    return matrix[rows] if is_small(len(rows), matrix.shape[1]) else matrix.take(rows)


def some_columns(matrix: Matrix, columns: Ints) -> Matrix:
    """Some columns in ascending order, which are held only if they are few."""
    if len(columns) == matrix.shape[1]:
        return matrix
    if not isinstance(matrix, Lazy):
        return matrix.take(columns, axis=1)
    chosen = matrix.select(columns)
    return chosen[ALL] if is_small(*chosen.shape) else chosen


def turned(matrix: Matrix, right: Floats) -> Matrix:
    """Return matrix @ right, for a small matrix on the right."""
    shape = len(matrix), right.shape[1]
    if is_small(*shape):
        return matrix @ right
    return Lazy(lambda rows: rows_of(matrix, rows) @ right, shape, batch_of(matrix))


def beside(*matrices: Matrix) -> Matrix:
    """Some matrices side by side."""
    shape = len(matrices[0]), sum(each.shape[1] for each in matrices)

    def read(rows: Chosen) -> Floats:
        return np.hstack([rows_of(each, rows) for each in matrices])

    return lazily(read, shape, batch_of(*matrices))


def overlap(own: Chosen, rows: Chosen) -> tuple[Chosen, Chosen]:
    """Where the rows that two sets share lie: in `rows`, and in `own`, which ascends or is ALL."""
    if isinstance(own, slice):
        return ALL, rows
    if isinstance(rows, slice):
        if rows == ALL:
            return own, ALL
        first, stop = own.searchsorted([rows.start, rows.stop])
        return own[first:stop] - rows.start, slice(first, stop)
    place = own.searchsorted(rows)
    inside = np.flatnonzero(place < len(own))
    inside = inside[own[place[inside]] == rows[inside]]
    return inside, place[inside]


# Some distinct rows of a matrix, and what to add to them.
Term: TypeAlias = tuple[Chosen, Matrix]


def added(terms: Iterable[Term], shape: tuple[int, int], hold: bool = False) -> Matrix:
    """The sum of some terms. With `hold` it is an array, and each term is let go in its turn."""
    if hold or is_small(*shape):
        _check_whole(shape, "The influences", 2)
        out = np.zeros(shape)
        for own, matrix in terms:
            add_rows(out, own, whole(matrix))
        return out
    parts = [_ascending(own, matrix) for own, matrix in terms if len(matrix)]
    if len(parts) == 1 and isinstance(parts[0][0], slice):
        return parts[0][1]

    def read(rows: Chosen) -> Floats:
        out = np.zeros((count_of(rows, shape[0]), shape[1]))
        for own, matrix in parts:
            here, there = overlap(own, rows)
            if isinstance(here, slice) or len(here):
                add_rows(out, here, rows_of(matrix, there))
        return out

    # Each term has a cost of its own in every block.
    return Lazy(read, shape, max(batch_of(*(matrix for _, matrix in parts)), 256 * len(parts)))


def _ascending(own: Chosen, matrix: Matrix) -> Term:
    if isinstance(own, slice) or (own[1:] > own[:-1]).all():
        return own, matrix
    order = np.argsort(own)
    return own[order], some_rows(matrix, order)


def _product(left: Floats, weight: Floats | None, right: Floats | None = None) -> Floats:
    if right is None and weight is not None and left.shape[1] > 32 and weight.min(initial=0) >= 0:
        # A matrix times itself takes half the work.
        left, weight = left * np.sqrt(weight[:, None]), None
    return (left.T if weight is None else left.T * weight) @ (left if right is None else right)


def cross(left: Matrix, weight: Floats | None, right: Matrix | None = None) -> Floats:
    """Return left' diag(weight) right; by default `right` is `left`."""
    if isinstance(left, Lazy) and right is None and weight is not None:
        return left.squares(weight)

    def product(rows: slice) -> Floats:
        own = None if weight is None else weight[rows]
        return _product(left[rows], own, None if right is None else right[rows])

    if len(left) <= _FEWEST_ROWS:
        return product(ALL)
    return add_up(map(product, row_blocks(left, left if right is None else right)))
