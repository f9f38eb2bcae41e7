"""Sums over ranges of slots, in both directions, without losing digits to late entry.

Running sums give every risk set's total in linear time, as in Kawaguchi et al. (2021): the sum
at slot j is that of the ranges begun by j, less that of the ranges ended.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from crisk.kernels.numerics.arrays import (
    Floats,
    Groups,
    Ints,
    Segments,
    prefix_sums,
    sum_by,
    total_by,
)
from crisk.kernels.numerics.matrices import ALL, Chosen, Matrix, Reader, overlap, rows_of

# The sums of a weight, and a function that gives those of the weight times any columns.
SlotSums: TypeAlias = tuple[Floats, Callable[[Matrix], Floats]]
# The same by row. The sums of the columns are read some rows at a time.
RowSums: TypeAlias = tuple[Floats, Callable[[Floats], Reader]]

# A difference of two running sums is recomputed once it is this much smaller than they are.
_MAX_CANCELLATION = 1e6
_ZERO = np.zeros(1)


@dataclass(frozen=True)
class Spans:
    """For each row, a range of slots that lies within one stratum.

    Attributes
    ----------
    strata : the runs of slots that make up each stratum.
    lo, hi : (n,) row i covers the slots lo[i] <= j < hi[i].
    """

    strata: Segments
    lo: Ints
    hi: Ints

    @cached_property
    def size(self) -> int:
        """The number of slots."""
        return int(self.strata.bounds[-1])

    def take(self, rows: Chosen) -> "Spans":
        """Select rows."""
        return Spans(self.strata, self.lo[rows], self.hi[rows])

    @cached_property
    def _marks(self) -> tuple[Ints, Ints | None, bool]:
        """Where each row joins a running sum, where it leaves, and whether the sum runs backwards.

        They count the slots from 1, and 0 is nowhere. If the spans all start with their stratum,
        or all end with it, no row leaves.
        """
        edge = np.zeros(self.size + 1, dtype=bool)
        edge[self.strata.bounds] = True
        covers = self.hi > self.lo
        late = covers & ~edge[self.lo]
        if late.any() and (edge[self.hi] | ~covers).all():
            return np.multiply(self.lo + 1, covers, dtype=np.intp), None, False
        joins = self.hi * covers if self.hi[~covers].any() else self.hi
        return joins, np.multiply(self.lo, late, dtype=np.intp) if late.any() else None, True

    @cached_property
    def _joining(self) -> Groups:
        return Groups(self._marks[0], self.size + 1)

    def by_slot(self, weight: Floats) -> SlotSums:
        """Sum weight (n,) >= 0, and weight * values (n, q), over the rows that cover each slot."""
        (joins, leaves, reverse), size, scan = self._marks, self.size + 1, self.strata.scan
        joining, joined = total_by(joins, size, weight)[1:], self._joining.summing(weight)
        if leaves is None:
            return scan(joining, reverse), lambda values: scan(joined(values)[1:], reverse)
        leaving, left = total_by(leaves, size, weight)[1:], Groups(leaves, size).summing(weight)
        net = scan(joining - leaving, True)
        # No running sum before a slot was larger than the most at risk, plus one slot's entrants.
        doubtful = scan(net + leaving, True, np.maximum) > _MAX_CANCELLATION / 2 * net
        exact = None
        if doubtful.any():
            place = np.concatenate([[0], np.cumsum(doubtful)])
            rows = np.flatnonzero(place[self.hi] > place[self.lo])
            exact = partial(_spread, place[self.lo[rows]], place[self.hi[rows]], size=place[-1])
            net[doubtful] = exact(weight[rows, None])[:, 0]

        def sums(values: Matrix) -> Floats:
            out = joined(values)[1:]
            out -= left(values)[1:]
            scan(out, True)
            if exact is not None:
                out[doubtful] = exact(rows_of(values, rows) * weight[rows, None])
            return out

        return net, sums

    def by_row(self, weight: Floats) -> RowSums:
        """Sum weight (m,) >= 0, and weight * values (m, q), over the slots of each row."""
        joins, leaves, reverse = self._marks

        def look_up(running: Floats, rows: Chosen) -> Floats:
            out = running.take(joins[rows], axis=0)
            if leaves is not None:
                out -= running.take(leaves[rows], axis=0)
            return out

        totals = np.concatenate([_ZERO, weight])
        self.strata.scan(totals[1:], not reverse)
        net, doubtful = look_up(totals, ALL), joins[:0]
        if leaves is not None:
            doubtful = np.flatnonzero(net < totals.max() / _MAX_CANCELLATION)
            doubtful = doubtful[totals[joins[doubtful]] > _MAX_CANCELLATION * net[doubtful]]
        if len(doubtful):
            positive = prefix_sums(np.sign(weight))
            doubtful = doubtful[positive[self.hi[doubtful]] > positive[self.lo[doubtful]]]
            net[doubtful] = _gather(self.lo[doubtful], self.hi[doubtful], weight[:, None])[:, 0]

        def sums(values: Floats) -> Reader:
            running = np.zeros((self.size + 1, values.shape[1]))
            np.multiply(values, weight[:, None], out=running[1:])
            self.strata.scan(running[1:], not reverse)
            if not len(doubtful):
                return partial(look_up, running)
            exact = _gather(self.lo[doubtful], self.hi[doubtful], values * weight[:, None])

            def read(rows: Chosen) -> Floats:
                out, (here, there) = look_up(running, rows), overlap(doubtful, rows)
                out[here] = exact[there]
                return out

            return read

        return net, sums


def _dyadic(lo: Ints, hi: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Tile each range with aligned blocks of 1, 2, 4, ... slots; yield (rows, blocks) per size."""
    while (lo < hi).any():
        left = np.flatnonzero((lo < hi) & (lo % 2 == 1))
        right = np.flatnonzero((lo < hi) & (hi % 2 == 1))
        yield np.concatenate([left, right]), np.concatenate([lo[left], hi[right] - 1])
        lo, hi = (lo + 1) // 2, hi // 2


def _spread(lo: Ints, hi: Ints, terms: Floats, size: int) -> Floats:
    """Add each row of `terms` to the slots of its range, with no subtraction."""
    out = np.zeros((size, terms.shape[1]))
    for level, (rows, tiles) in enumerate(_dyadic(lo, hi)):
        out += sum_by(tiles, (size >> level) + 1, terms[rows])[np.arange(size) >> level]
    return out


def _gather(lo: Ints, hi: Ints, terms: Floats) -> Floats:
    """Sum the rows of `terms` in each range, with no subtraction."""
    out = np.zeros((len(lo), terms.shape[1]))
    for rows, tiles in _dyadic(lo, hi):
        np.add.at(out, rows, terms[tiles])
        terms = terms[:-1:2] + terms[1::2]
    return out
