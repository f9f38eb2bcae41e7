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
    CHUNK_CELLS,
    Floats,
    Groups,
    Ints,
    Segments,
    blocks,
    prefix_sums,
    sum_by,
    total_by,
)

# The sums of a weight, and a function that gives those of the weight times any columns.
Sums: TypeAlias = tuple[Floats, Callable[[Floats], Floats]]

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
            return (self.lo + 1) * covers, None, False
        joins = self.hi * covers if self.hi[~covers].any() else self.hi
        return joins, self.lo * late if late.any() else None, True

    @cached_property
    def _joining(self) -> Groups:
        return Groups(self._marks[0], self.size + 1)

    def by_slot(self, weight: Floats) -> Sums:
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

        def sums(values: Floats) -> Floats:
            out = joined(values)[1:]
            out -= left(values)[1:]
            scan(out, True)
            if exact is not None:
                out[doubtful] = exact(values[rows] * weight[rows, None])
            return out

        return net, sums

    def by_row(self, weight: Floats) -> Sums:
        """Sum weight (m,) >= 0, and weight * values (m, q), over the slots of each row."""
        joins, leaves, reverse = self._marks

        def read(running: Floats) -> Floats:
            self.strata.scan(running[1:], not reverse)
            out = running.take(joins, axis=0)
            if leaves is not None:
                for rows in blocks(len(out), out[:1].size, CHUNK_CELLS // 8):
                    out[rows] -= running.take(leaves[rows], axis=0)
            return out

        net = read(totals := np.concatenate([_ZERO, weight]))
        rows = joins[:0]
        if leaves is not None:
            rows = np.flatnonzero(net < totals.max() / _MAX_CANCELLATION)
            rows = rows[totals[joins[rows]] > _MAX_CANCELLATION * net[rows]]
        if len(rows):
            positive = prefix_sums(np.sign(weight))
            rows = rows[positive[self.hi[rows]] > positive[self.lo[rows]]]
            net[rows] = _gather(self.lo[rows], self.hi[rows], weight[:, None])[:, 0]

        def sums(values: Floats) -> Floats:
            running = np.zeros((self.size + 1, values.shape[1]))
            np.multiply(values, weight[:, None], out=running[1:])
            out = read(running)
            if len(rows):
                out[rows] = _gather(self.lo[rows], self.hi[rows], values * weight[:, None])
            return out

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
