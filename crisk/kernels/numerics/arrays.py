"""Array types, and the grouped sums and scans that the other kernels are built from.

It computes no estimator, so it has no paper.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    from crisk.kernels.numerics.matrices import Matrix

# Always float64, but NumPy's stubs lose the width in arithmetic.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

_FEW_CELLS, _CACHE_CELLS = 2**13, 2**15
CHUNK_CELLS = 2**20
# So few runs are scanned where they lie, with no table to fill.
_FEW_RUNS = 16


def blocks(rows: int, width: int, cells: int = _CACHE_CELLS) -> Iterator[slice]:
    """Cut `rows` rows of `width` cells into slices of about `cells` cells."""
    step = max(cells // max(width, 1), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def pick(values: Array | None, rows: Ints | Bools | slice) -> Array | None:
    """Select rows of an array that may be absent."""
    return None if values is None else values[rows]


def add_up(terms: Iterator[Floats]) -> Floats:
    """The sum of one or more new arrays, in the memory of the first."""
    total = next(terms)
    for more in terms:
        total += more
    return total


def narrowed(whole: Array) -> Array:
    """A copy of some whole numbers in the smallest signed type. Arithmetic on it may overflow."""
    low, high = int(whole.min(initial=0)), int(whole.max(initial=0))
    return whole.astype(np.min_scalar_type(min(low, -high - 1)))


def total_by(group: Ints, size: int, weight: Floats | None = None) -> Floats:
    """Sum `weight` (n,) within each of `size` groups; count rows if there is none."""
    return np.bincount(group, weight, size).astype(np.float64, copy=False)


def _membership(group: Ints, size: int, weight: Array) -> sparse.csc_array:
    """The groups x rows matrix with each row's weight in its group."""
    index = index_type(max(len(group), size))
    parts = weight, group.astype(index), np.arange(len(group) + 1, dtype=index)
    return sparse.csc_array(parts, shape=(size, len(group)))


class Groups:
    """Rows in `size` groups, ready for many sums."""

    def __init__(self, group: Ints, size: int) -> None:
        self.group, self.size = group, size
        self._cells: dict[int, Ints] = {}

    def summing(self, weight: Floats | None = None) -> "Callable[[Matrix], Floats]":
        """Prepare `sum_by` for any values."""
        matrix: list[sparse.csc_array] = []

        def summed(values: "Matrix") -> Floats:
            if not isinstance(values, np.ndarray):
                return values.sum_by(self.group, self.size, weight)
            if values.size <= _FEW_CELLS and values.ndim == 2:
                return self._few(values if weight is None else values * weight[:, None])
            if not matrix:
                own = np.ones(len(self.group)) if weight is None else weight
                matrix.append(_membership(self.group, self.size, own))
            return matrix[0] @ values

        return summed

    def _few(self, terms: Floats) -> Floats:
        """Making a sparse matrix would take longer than these sums."""
        width = terms.shape[1]
        if width not in self._cells:
            self._cells[width] = (self.group[:, None] * width + np.arange(width)).ravel()
        sums = total_by(self._cells[width], self.size * width, terms.ravel())
        return sums.reshape(self.size, width)


def sum_by(group: Ints, size: int, values: "Matrix", weight: Floats | None = None) -> Floats:
    """Sum the weighted rows of `values` (n, q) within groups, with no n x q temporary."""
    if not len(group):
        return np.zeros((size, *values.shape[1:]))
    return Groups(group, size).summing(weight)(values)


def index_type(largest: int) -> type[np.integer[Any]]:
    """The integers in which SciPy keeps a sparse matrix's indices without a copy."""
    return np.int32 if largest < 2**31 - 1 else np.int64


def take_rows(values: Array, rows: Ints | slice) -> Array:
    """Select rows of a matrix, which keeps its order in memory."""
    if isinstance(rows, slice):
        return values[rows]
    # `take` is the faster, but would first copy an array that does not lie row by row.
    if values.flags.c_contiguous:
        return values.take(rows, axis=0)
    return values.T.take(rows, axis=1).T if values.flags.f_contiguous else values[rows]


def row_by_row(values: Floats) -> Floats:
    """A matrix with its rows contiguous. NumPy's own copy of a wide one misses the cache."""
    if values.flags.c_contiguous:
        return values
    out = np.empty(values.shape)
    for rows in blocks(*values.shape):
        out[rows] = values[rows]
    return out


def add_rows(target: Floats, rows: Ints | slice, values: Floats) -> None:
    """Add `values` to distinct rows of `target`, with no temporary of their size."""
    if isinstance(rows, slice):
        target[rows] += values
    elif values.shape[1] == 1:
        np.add.at(target[:, 0], rows, values[:, 0])
    elif values.size:
        for some in blocks(*values.shape):
            target[rows[some]] = take_rows(target, rows[some]) + values[some]


def ratio(numerator: Array | float, denominator: Array) -> Floats:
    """Divide, with 0 where the denominator is not positive."""
    if denominator.size and denominator.min() > 0:
        return numerator / denominator
    out = np.zeros(np.broadcast_shapes(np.shape(numerator), denominator.shape))
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def prepend(first: float, values: Floats) -> Floats:
    """Put a row of `first` before the rows of `values`."""
    out = np.empty((len(values) + 1, *values.shape[1:]), np.result_type(type(first), values))
    out[0], out[1:] = first, values
    return out


def prefix_sums(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, ..., len(values) rows."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=out[1:])
    return out


def suffix_sums(values: Floats) -> Floats:
    """Return the sum of each row and all later rows."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def zero_from(values: Floats, stops: Ints) -> Floats:
    """Clear each row of `values` from its own column in `stops`, in place, and return it."""
    for row, stop in zip(values, stops, strict=True):
        row[stop:] = 0.0
    return values


def order_by(group: Ints, size: int) -> Ints:
    """Return the rows in order of their group, and within it as they came."""
    # Transposing a sparse matrix is a counting sort.
    return _membership(group, size, np.ones(len(group), dtype=bool)).tocsr().indices.astype(np.intp)


def members(group: Ints, size: int) -> list[Ints]:
    """Return the rows of each group."""
    return np.split(order_by(group, size), np.cumsum(np.bincount(group, minlength=size))[:-1])


def ranges(lo: Ints, hi: Ints) -> tuple[Ints, Ints]:
    """Write out every pair (i, j) with lo[i] <= j < hi[i]."""
    lengths = hi - lo
    owner = np.repeat(np.arange(len(lo)), lengths)
    return owner, np.arange(len(owner)) + (hi - np.cumsum(lengths))[owner]


def distinct_rows(rows: Array) -> tuple[Array, Ints]:
    """Return the distinct rows of a matrix, in order, and which of them each row is."""
    code = np.zeros(len(rows), dtype=np.intp)
    first = code[:1]
    for column in rows.T:
        key = code * len(rows) + np.unique(column, return_inverse=True)[1]
        _, first, code = np.unique(key, return_index=True, return_inverse=True)
    return rows[first], code


def _scan_run(values: Floats, reverse: bool, op: np.ufunc) -> None:
    if (
        values.ndim == 2
        and op is np.add
        and values.flags.c_contiguous
        and values.dtype == np.float64
        and values.shape[1] % 2 == 0
    ):
        # A running sum waits on each addition; as complex numbers, two columns share the wait.
        values = values.view(np.complex128)
    view = values[::-1] if reverse else values
    if values.size <= _FEW_CELLS or values.size == len(values):
        op.accumulate(view, axis=0, out=view)
        return
    for rows in blocks(len(view), 2 * values[:1].size):
        block = view[max(rows.start - 1, 0) : rows.stop]
        op.accumulate(block, axis=0, out=block)


@dataclass(frozen=True)
class Segments:
    """Consecutive runs of an array, such as the event times of each stratum.

    Scans restart in each run, so that one run's rounding never reaches another.
    """

    bounds: Ints

    @classmethod
    def of(cls, sorted_group: Ints, size: int) -> Self:
        """Find the runs of `size` groups in a sorted array of group numbers."""
        return cls(np.searchsorted(sorted_group, np.arange(size + 1)))

    @cached_property
    def _tables(self) -> list[tuple[list[tuple[Ints, Ints]], Ints]]:
        # Runs within a factor of two in length share one padded table, a run to a column: a scan
        # then costs one call per power of two, however many runs there are.
        starts, lengths = self.bounds[:-1], np.diff(self.bounds)
        power, tables = np.frexp(lengths)[1], []
        for each in np.unique(power[lengths > 1]):
            start, length = starts[power == each], lengths[power == each]
            step = np.arange(length.max())[:, None]
            place = np.minimum(step, length - 1)
            inside = np.flatnonzero(step < length)
            ways = start + place, start + length - 1 - place
            tables.append(([(way, way.take(inside)) for way in ways], inside))
        return tables

    def scan(self, values: Floats, reverse: bool = False, op: np.ufunc = np.add) -> Floats:
        """Accumulate along axis 0 within each run, in place, and return `values`."""
        if not values.size:
            return values
        if len(self.bounds) == 2:
            _scan_run(values, reverse, op)
            return values
        if len(self.bounds) <= _FEW_RUNS:
            for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
                _scan_run(values[start:stop], reverse, op)
            return values
        for ways, inside in self._tables:
            place, target = ways[reverse]
            table = values.take(place, axis=0)
            if op is np.add and len(table) < table[0].size // 64:
                # Short runs: `accumulate` would go down each in turn.
                for before, row in zip(table[:-1], table[1:], strict=True):
                    row += before
            else:
                op.accumulate(table, axis=0, out=table)
            values[target] = table.reshape(place.size, *values.shape[1:]).take(inside, axis=0)
        return values

    def shift(self, values: Floats, fill: float, reverse: bool = False) -> Floats:
        """Return each row's predecessor in its run (successor if `reverse`), else `fill`."""
        out = np.roll(values, -1 if reverse else 1, axis=0)
        filled = np.diff(self.bounds) > 0
        out[(self.bounds[1:] - 1 if reverse else self.bounds[:-1])[filled]] = fill
        return out
