"""Sums over ranges of slots, in both directions, without losing digits to late entry."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisk.kernels.arrays import Floats, Ints, Segments, blocks, prefix_sums, sum_by, total_by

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
    def _marks(self) -> tuple[Ints | None, Ints | None]:
        """One past each row's last slot and one past the slot before its first; 0 for none.

        The second is None if every span starts with its stratum. The first is None
        if every span ends with it, so that only one running sum is needed.
        """
        edge = np.zeros(self.size + 1, dtype=bool)
        edge[self.strata.bounds] = True
        covers = self.hi > self.lo
        late = covers & ~edge[self.lo]
        if not late.any():
            return self.hi * covers, None
        if (edge[self.hi] | ~covers).all():
            return None, (self.lo + 1) * covers
        return self.hi * covers, self.lo * late

    def to_slots(self, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sum weight (n,) >= 0, and weight * values (n, q), over the rows that cover each slot."""
        last, before = self._marks
        size = self.size + 1
        mark = before if last is None else last
        assert mark is not None
        total, sums = total_by(mark, size, weight)[1:], sum_by(mark, size, values, weight)[1:]
        if last is None or before is None:
            reverse = before is None
            return self.strata.scan(total, reverse), self.strata.scan(sums, reverse)
        sums -= sum_by(before, size, values, weight)[1:]
        net = self.strata.scan(total - total_by(before, size, weight)[1:], reverse=True)
        self.strata.scan(sums, reverse=True)
        peak = self.strata.scan(self.strata.shift(net, 0.0, True) + total, True, np.maximum)
        doubtful = peak > _MAX_CANCELLATION * net
        if doubtful.any():
            place = np.concatenate([[0], np.cumsum(doubtful)])
            rows = np.flatnonzero(place[self.hi] > place[self.lo])
            terms = np.column_stack([np.ones(len(rows)), values[rows]]) * weight[rows, None]
            exact = _spread(place[self.lo[rows]], place[self.hi[rows]], terms, place[-1])
            net[doubtful], sums[doubtful] = exact[:, 0], exact[:, 1:]
        return net, sums

    def to_rows(self, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sum weight (m,) >= 0, and weight * values (m, q), over the slots of each row."""
        last, before = self._marks
        totals, running = np.zeros(self.size + 1), np.zeros((self.size + 1, values.shape[1]))
        totals[1:] = weight
        np.multiply(values, weight[:, None], out=running[1:])
        self.strata.scan(totals[1:], reverse=last is None)
        self.strata.scan(running[1:], reverse=last is None)
        mark = before if last is None else last
        assert mark is not None
        total, sums = totals[mark], running.take(mark, axis=0)
        if last is None or before is None:
            return total, sums
        net = total - totals[before]
        for block in blocks(len(sums), sums.shape[1]):
            sums[block] -= running.take(before[block], axis=0)
        rows = np.flatnonzero(total > _MAX_CANCELLATION * net)
        if len(rows):
            positive = prefix_sums(np.sign(weight))
            rows = rows[positive[self.hi[rows]] > positive[self.lo[rows]]]
            terms = np.column_stack([np.ones(self.size), values]) * weight[:, None]
            exact = _gather(self.lo[rows], self.hi[rows], terms)
            net[rows], sums[rows] = exact[:, 0], exact[:, 1:]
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
