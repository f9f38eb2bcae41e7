"""Sums over ranges of slots, in both directions, without losing digits to late entry.

Running sums give every risk set's total in linear time, as in Kawaguchi et al. (2021): the sum
at slot j is that of the ranges begun by j, less that of the ranges ended.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from crisk.kernels.arrays import (
    Array,
    Floats,
    Ints,
    Segments,
    index_type,
    prefix_sums,
    sum_by,
    total_by,
)

# A difference of two running sums is recomputed once it is this much smaller than they are.
_MAX_CANCELLATION = 1e6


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

    @property
    def size(self) -> int:
        """The number of slots."""
        return int(self.strata.bounds[-1])

    @cached_property
    def _marks(self) -> "_Marks":
        edge = np.zeros(self.size + 1, dtype=bool)
        edge[self.strata.bounds] = True
        covers = self.hi > self.lo
        late = covers & ~edge[self.lo]
        index = index_type(max(2 * len(covers), self.size))
        counts = np.zeros(len(covers) + 1, dtype=index)
        if (from_start := not late.any()) or (edge[self.hi] | ~covers).all():
            np.cumsum(covers, out=counts[1:])
            slot = (self.hi - 1 if from_start else self.lo)[covers].astype(index)
            return _Marks(slot, counts, np.flatnonzero(covers).astype(index), None, from_start)
        np.cumsum(covers.astype(index) + late, out=counts[1:])
        row, second = np.divmod(np.flatnonzero(np.column_stack([covers, late])), 2)
        slot = np.where(second, self.lo[row], self.hi[row]) - 1
        return _Marks(slot.astype(index), counts, row.astype(index), 1.0 - 2 * second, True)

    @cached_property
    def _reader(self) -> sparse.csr_array:
        """The rows x slots matrix that reads each row's sum off running sums."""
        marks = self._marks
        signs = np.ones(len(marks.slot)) if marks.sign is None else marks.sign
        return marks.matrix(signs, self.size).T

    def to_slots(self, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sum weight (n,) >= 0, and weight * values (n, q), over the rows that cover each slot."""
        marks = self._marks
        signed = (
            weight.take(marks.row) if marks.sign is None else weight.take(marks.row) * marks.sign
        )
        matrix = marks.matrix(signed, self.size)
        net = self.strata.scan(matrix @ np.ones(len(weight)), marks.reverse)
        sums = self.strata.scan(matrix @ values, marks.reverse)
        if marks.sign is None:
            return net, sums
        # No running sum before a slot was larger than the most at risk, plus one slot's entrants.
        bound = self.strata.scan(net.copy(), True, np.maximum) + self.strata.scan(
            total_by(marks.slot, self.size, np.abs(signed)), True, np.maximum
        )
        if (doubtful := bound > _MAX_CANCELLATION * net).any():
            place = np.concatenate([[0], np.cumsum(doubtful)])
            rows = np.flatnonzero(place[self.hi] > place[self.lo])
            terms = np.column_stack([np.ones(len(rows)), values[rows]]) * weight[rows, None]
            exact = _spread(place[self.lo[rows]], place[self.hi[rows]], terms, place[-1])
            net[doubtful], sums[doubtful] = exact[:, 0], exact[:, 1:]
        return net, sums

    def to_rows(self, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sum weight (m,) >= 0, and weight * values (m, q), over the slots of each row."""
        marks = self._marks
        totals = self.strata.scan(weight.copy(), not marks.reverse)
        running = self.strata.scan(
            np.multiply(values, weight[:, None], order="C"), not marks.reverse
        )
        net, sums = self._reader @ totals, self._reader @ running
        if marks.sign is None:
            return net, sums
        rows = np.flatnonzero(totals.max(initial=0) > _MAX_CANCELLATION * net)
        positive = prefix_sums(np.sign(weight))
        rows = rows[positive[self.hi[rows]] > positive[self.lo[rows]]]
        if len(rows := rows[totals[self.hi[rows] - 1] > _MAX_CANCELLATION * net[rows]]):
            terms = np.column_stack([np.ones(self.size), values]) * weight[:, None]
            exact = _gather(self.lo[rows], self.hi[rows], terms)
            net[rows], sums[rows] = exact[:, 0], exact[:, 1:]
        return net, sums


@dataclass(frozen=True)
class _Marks:
    """Where each row enters a running sum over the slots, and where it is taken out again.

    The sum runs from the last slot if `reverse`. If the spans all start with their stratum, or
    all end with it, nothing is taken out and there is no `sign`. Row i owns the marks
    bounds[i]:bounds[i + 1].
    """

    slot: Array
    bounds: Array
    row: Array
    sign: Floats | None
    reverse: bool

    def matrix(self, values: Floats, size: int) -> sparse.csc_array:
        """The slots x rows matrix with `values` at the marks."""
        return sparse.csc_array(
            (values, self.slot, self.bounds), shape=(size, len(self.bounds) - 1)
        )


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
