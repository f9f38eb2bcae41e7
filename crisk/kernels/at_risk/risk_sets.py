"""Who is at risk at each event time, and with what weight.

R(t) holds the rows with entry < t <= exit (Cox 1972), and in Fine and Gray (1999) also those who
failed from another cause before t.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.spans import RowSums, SlotSums, Spans
from crisk.kernels.numerics.arrays import Floats, Ints, Segments, index_type, pick, total_by
from crisk.kernels.numerics.matrices import Chosen, Matrix, Reader


@dataclass(frozen=True)
class Band:
    """Rows that are at risk over their spans with weight row_factor[i] * slot_factor[j].

    Ordinary follow-up is one band of weight 1. Fine-Gray adds a band of the competing
    failures, which stay at risk with weight G(t) / G(T).
    """

    rows: Ints | slice
    spans: Spans
    row_factor: Floats | None = None
    slot_factor: Floats | None = None

    @property
    def cells(self) -> float:
        """The number of pairs of a row and a slot at which it is at risk."""
        return float((self.spans.hi - self.spans.lo).sum())

    def alone(self) -> "Band":
        """The same, for data that hold its rows and no others."""
        return replace(self, rows=slice(None))

    def take(self, own: Chosen) -> "Band":
        """Some of its own rows, alone."""
        return Band(slice(None), self.spans.take(own), pick(self.row_factor, own), self.slot_factor)

    def by_slot(self, weight: Floats) -> SlotSums:
        """As `Spans.by_slot`, for the band's own rows, with the band's weights."""
        if self.row_factor is not None:
            weight = weight * self.row_factor
        return scaled_slots(self.slot_factor, self.spans.by_slot(weight))

    def by_row(self, weight: Floats) -> RowSums:
        """As `Spans.by_row`, for the band's own rows, with the band's weights."""
        if self.slot_factor is not None:
            weight = weight * self.slot_factor
        return scaled_rows(self.row_factor, self.spans.by_row(weight))


def scaled_slots(factor: Floats | None, sums: SlotSums) -> SlotSums:
    """Multiply each slot's sums by its factor."""
    if factor is None:
        return sums
    total, plain = sums

    def times_factor(values: Matrix) -> Floats:
        out = plain(values)
        out *= factor[:, None]
        return out

    total *= factor
    return total, times_factor


def scaled_rows(factor: Floats | None, sums: RowSums) -> RowSums:
    """Multiply each row's sums by its factor."""
    if factor is None:
        return sums
    total, plain = sums

    def times_factor(values: Floats) -> Reader:
        read = plain(values)

        def read_scaled(rows: Chosen) -> Floats:
            out = read(rows)
            out *= factor[rows, None]
            return out

        return read_scaled

    total *= factor
    return total, times_factor


def _places(keys: Ints, values: Ints) -> Ints:
    """How many `keys` lie below each value. Searching in order is several times as fast."""
    order, out = np.argsort(values), np.empty_like(values)
    out[order] = keys.searchsorted(values.take(order))
    return out


@dataclass(frozen=True)
class RiskSets:
    """The risk sets of one hazard. A slot is a distinct event time within a stratum.

    Attributes
    ----------
    follow : the rows; those of status 1 are the events.
    stratum : (n,) the stratum of each row, or None.
    strata : the runs of slots that make up each stratum.
    place : (m,) each slot's place in the time grid, ascending within a stratum.
    bands : the first is the rows under observation; any others keep rows at risk after it.
    """

    follow: FollowUp
    stratum: Ints | None
    strata: Segments
    place: Ints
    bands: tuple[Band, ...]

    @classmethod
    def observed(cls, follow: FollowUp, stratum: Ints | None = None, count: int = 1) -> Self:
        """Build the risk sets of a Cox model: the rows with entry < t <= exit.

        There are `count` strata, or as many as `stratum` shows.
        """
        size = len(follow.grid)
        base = 0 if stratum is None else stratum * size
        cells = size * (1 if stratum is None else max(int(stratum.max()) + 1, count))
        ends = follow.exit if stratum is None else follow.exit + base
        if cells <= 8 * len(follow):
            used = np.zeros(cells + 1, dtype=bool)
            used[ends.compress(follow.status == 1) + 1] = True
            keys, before = np.flatnonzero(used) - 1, np.cumsum(used)
            whole = follow.entry is None and stratum is None
            lo = np.broadcast_to(0, ends.shape)
            if not whole:
                first = base if follow.entry is None else follow.first + base
                lo = before.astype(index_type(cells)).take(first)
            hi = before[1:][ends]
        else:
            # np.unique would hash the integers, which takes several times as long.
            keys = np.sort(ends[follow.status == 1])
            keys = keys[np.diff(keys, prepend=-1) > 0]
            if follow.entry is None and stratum is not None:
                lo = keys.searchsorted(np.arange(0, cells, size)).take(stratum)
            else:
                lo = _places(keys, follow.first + base)
            hi = _places(keys, ends + 1)
        strata = Segments.of(keys // size, cells // size)
        return cls(
            follow, stratum, strata, keys % size, (Band(slice(None), Spans(strata, lo, hi)),)
        )

    @property
    def size(self) -> int:
        """The number of slots."""
        return len(self.place)

    @property
    def time(self) -> Floats:
        """(m,) the time of each slot."""
        return self.follow.grid[self.place]

    @cached_property
    def events(self) -> Ints:
        """(d,) the rows that end in an event."""
        return np.flatnonzero(self.follow.status == 1)

    @cached_property
    def event_slot(self) -> Ints:
        """(d,) the slot of each event."""
        return self.bands[0].spans.hi[self.events] - 1

    @cached_property
    def event_weight(self) -> Floats:
        """(d,) the case weight of each event."""
        weight = self.follow.weight
        return np.ones(len(self.events)) if weight is None else weight[self.events]

    @cached_property
    def failed(self) -> Floats:
        """(m,) the total weight of the events in each slot."""
        return total_by(self.event_slot, self.size, self.event_weight)

    @cached_property
    def ties(self) -> Floats:
        """(m,) the number of events in each slot."""
        count = self.follow.count
        return total_by(self.event_slot, self.size, None if count is None else count[self.events])

    def headcount(self) -> Floats:
        """(m,) the number of rows under observation in each slot."""
        return self.bands[0].by_slot(self.follow.unweighted().weights)[0]

    def afterwards(self, rows: Ints) -> Spans:
        """The slots of their own stratum that come after each of `rows` has ended."""
        stratum = np.zeros_like(rows) if self.stratum is None else self.stratum[rows]
        return Spans(self.strata, self.bands[0].spans.hi[rows], self.strata.bounds[stratum + 1])
