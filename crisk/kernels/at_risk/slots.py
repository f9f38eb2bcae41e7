"""Sums of any values over risk sets: at the event times, or throughout the time at risk.

Between one entry or exit and the next the risk set is constant, so an integral over time is a sum
(Lin and Ying 1994).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.numerics.arrays import Floats, Ints


def _size_and_direction(values: Floats) -> tuple[Floats, Floats]:
    """Each row as its size times its direction: the sums guard their digits by the size."""
    size = np.abs(values).max(axis=1, initial=0)
    return size, values / np.where(size == 0, 1.0, size)[:, None]


@dataclass(frozen=True)
class Slots:
    """Risk sets, of which those `kept` are shown.

    Attributes
    ----------
    sets : its first `rows` rows are real. Any others only mark a time.
    events, event_slot : the rows that fail, and the kept set of each.
    length : how long each kept set lasts, if they cover the whole time at risk.
    """

    sets: RiskSets
    rows: int
    kept: Ints
    events: Ints
    event_slot: Ints
    length: Floats | None = None

    @classmethod
    def at_events(cls, follow: FollowUp, stratum: Ints | None, count: int) -> Self:
        """One for each time of an event of status 1, within the strata."""
        sets = RiskSets.observed(follow, stratum, count)
        return cls(sets, len(follow), np.arange(sets.size), sets.events, sets.event_slot)

    @classmethod
    def throughout(cls, follow: FollowUp, stratum: Ints | None, count: int) -> Self:
        """One for each stretch of time in which the same rows, and some, are at risk."""
        size, exits, entries = len(follow), follow.exit, follow.entry
        if entries is not None:
            # An entry ends a stretch too, so each gets a row that stops there.
            late = np.flatnonzero(entries > 0)
            exits, entries = np.append(exits, entries[late]), np.append(entries, 0 * late)
            stratum = None if stratum is None else np.append(stratum, stratum[late])
        marks = FollowUp(follow.grid, exits, entries, np.ones(len(exits), np.intp), None, None)
        sets = RiskSets.observed(marks, stratum, count)
        began = np.append(0.0, sets.time[:-1])
        firsts = sets.strata.bounds[:-1]
        began[firsts[firsts < sets.size]] = 0.0 if entries is None else follow.grid[0]
        kept = np.flatnonzero(sets.bands[0].by_slot(1.0 * (np.arange(len(exits)) < size))[0] > 0.5)
        slot = np.empty(len(exits), np.intp)
        slot[sets.events] = sets.event_slot
        events = np.flatnonzero(follow.status == 1)
        length = (sets.time - began)[kept]
        return cls(sets, size, kept, events, kept.searchsorted(slot[events]), length)

    def sum(self, values: Floats) -> Floats:
        """(m, q) the totals of the rows' values (n, q) in each risk set."""
        padded = np.pad(values, ((0, len(self.sets.follow) - self.rows), (0, 0)))
        size, direction = _size_and_direction(padded)
        return self.sets.bands[0].by_slot(size)[1](direction)[self.kept]

    def accumulate(self, values: Floats) -> Floats:
        """(n, q) the totals of the risk sets' values (m, q) over those that each row is in."""
        padded = np.zeros((self.sets.size, values.shape[1]))
        padded[self.kept] = values
        size, direction = _size_and_direction(padded)
        return self.sets.bands[0].by_row(size)[1](direction)(slice(0, self.rows))
