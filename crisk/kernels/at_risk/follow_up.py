"""Follow-up as ranks on one grid of distinct times: the only sort that a fit needs.

A row is at risk at t if entry < t <= exit: the Y(t) of Andersen and Gill (1982).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crisk.kernels.numerics.arrays import Bools, Floats, Ints, pick, ratio, suffix_sums, total_by
from crisk.kernels.numerics.precision import as_typed


def _noise(times: Floats, grid: Floats) -> Floats:
    """The gap below which two times differ only by rounding, in any unit of time."""
    typical = abs(grid[len(grid) // 2])
    return np.minimum(np.abs(times), grid[-1] - grid[0]) * 1e-9 + typical * 1e-11


def _sort(times: Floats) -> tuple[Ints, Floats]:
    """Return the order of the times, and the times in that order.

    NumPy sorts values several times faster than it finds an order, so each time carries its row
    in its last bits. The few times that differ only in those bits are then put right.
    """
    mask = (1 << len(times).bit_length()) - 1
    keys = np.asarray(times, dtype=np.float64).view(np.int64) & ~mask
    keys |= np.arange(len(times))
    keys.sort()
    order = np.bitwise_and(keys, mask, out=keys)
    ordered = times.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        again = np.argsort(ordered, kind="stable")
        return order.take(again), ordered.take(again)
    return order, ordered


def rank_times(times: Floats) -> tuple[Floats, Ints]:
    """Return the distinct times, with float noise merged, and each time's place in them."""
    low, high = times.min(), times.max()
    if high - low < min(len(times), 1e8) and max(-low, high) < 1e10 and (times[:64] % 1 == 0).all():
        # Whole days can be counted, with no sort.
        whole = times.astype(np.intp)
        if (whole == times).all():
            whole -= int(low)
            used = np.bincount(whole) > 0
            return np.flatnonzero(used) + low, (np.cumsum(used) - 1).take(whole)
    order, ordered = _sort(times)
    new = np.ones(len(times), dtype=bool)
    gaps = np.diff(ordered)
    close = np.flatnonzero(gaps <= _noise(np.array(max(-low, high)), ordered))
    new[close + 1] = gaps[close] > _noise(ordered[close + 1], ordered)
    ranks = np.empty(len(times), dtype=np.intp)
    if new.all():
        ranks[order] = np.arange(len(times))
        return ordered, ranks
    ranks[order] = np.cumsum(new) - 1
    # The median of a merged run is the value that most of its rows hold.
    first = np.flatnonzero(new)
    return ordered.take((first + np.append(first[1:], len(times)) - 1) >> 1), ranks


def snap(times: Floats, grid: Floats) -> Floats:
    """Move each time onto a grid time within float noise, or that is its float32 twin."""

    def following(values: Floats) -> Floats:
        return grid[np.minimum(np.searchsorted(grid, values), len(grid) - 1)]

    noise = _noise(times, grid)
    nearest = following(times - noise)
    missed = ~(np.abs(nearest - times) <= noise)
    snapped = np.where(missed, times, nearest)
    if len(left := np.flatnonzero(missed & (times != np.rint(times)))):
        typed, stored = as_typed(times[left]), times[left].astype(np.float32).astype(float)
        twin = np.where(as_typed(stored) == times[left], stored, typed)
        snapped[left] = np.where(following(twin) == twin, twin, times[left])
    return snapped


def just_before_zero(last: float) -> float:
    """Where start-stop rows begin if some end at 0, for follow-up that ends at `last`.

    It is far enough from 0 for other programs to tell them apart, and too near to add up.
    """
    return -(10.0 ** (np.floor(np.log10(last if last > 0 else 1.0)) - 6))


def without_lead(entry: Floats, last: float) -> Floats:
    """Entry times for measuring lengths of time: those just before zero are 0."""
    return np.where((entry < 0) & (entry >= 100 * just_before_zero(last)), 0.0, entry)


@dataclass(frozen=True)
class FollowUp:
    """Rows at risk on (entry, exit], and how each ends.

    Attributes
    ----------
    grid : (g,) distinct entry and exit times, ascending.
    exit : (n,) places in `grid`.
    entry : (n,) places in `grid`, or None if every row is at risk from the start.
    status : (n,) 0 for censoring, else the number of the cause, from 1.
    weight : (n,) case weights, or None: the sampling weight times `count`.
    count : (n,) how many identical rows each stands for, or None.
    """

    grid: Floats
    exit: Ints
    entry: Ints | None
    status: Ints
    weight: Floats | None = None
    count: Floats | None = None

    @classmethod
    def from_times(cls, time: Floats, entry: Floats | None, status: Ints) -> Self:
        """Rank exit and entry times on a shared grid."""
        grid, ranks = rank_times(time if entry is None else np.concatenate([time, entry]))
        return cls(grid, ranks[: len(time)], None if entry is None else ranks[len(time) :], status)

    def __len__(self) -> int:
        return len(self.exit)

    @property
    def weights(self) -> Floats:
        """Case weights, ones if there are none."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def first(self) -> Ints:
        """The first place in `grid` at which each row is at risk."""
        return np.zeros_like(self.exit) if self.entry is None else self.entry + 1

    @property
    def began(self) -> Floats:
        """The time from which each row's length of follow-up counts."""
        if self.entry is None:
            return np.zeros(len(self))
        return without_lead(self.grid, self.grid[-1])[self.entry]

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Select rows, on the same grid."""
        entry, weight, count = (pick(each, rows) for each in (self.entry, self.weight, self.count))
        return type(self)(self.grid, self.exit[rows], entry, self.status[rows], weight, count)

    def after(self, start: float) -> tuple[Bools, Self]:
        """Which rows go on after `start`, and their follow-up from then."""
        start = snap(np.array([start], dtype=float), self.grid)[0]
        place = int(self.grid.searchsorted(start, side="right"))
        later = self.exit >= place
        kept = self.take(later)
        entry = (
            np.zeros_like(kept.exit)
            if kept.entry is None
            else np.maximum(kept.entry - place + 1, 0)
        )
        return later, replace(
            kept, grid=np.append(start, self.grid[place:]), exit=kept.exit - place + 1, entry=entry
        )

    def compact(self) -> Self:
        """Keep only the grid times at which a row ends; entries keep their place among them."""
        used = np.zeros(len(self.grid), dtype=bool)
        used[self.exit] = True
        if used.all():
            return self
        place = np.cumsum(used) - 1
        entry = None if self.entry is None else place[self.entry]
        return replace(self, grid=self.grid[used], exit=place[self.exit], entry=entry)

    def thinned(self) -> Self:
        """Keep only the grid times at which a row begins or ends."""
        ends = self.exit if self.entry is None else np.concatenate([self.exit, self.entry])
        used, place = rank_times(ends.astype(float))
        entry = None if self.entry is None else place[len(self) :]
        grid = self.grid[used.astype(np.intp)]
        return replace(self, grid=grid, exit=place[: len(self)], entry=entry)

    def focus(self, causes: list[int]) -> Self:
        """Recode the status: 1 for any of `causes`, 2 for any other failure."""
        code = np.full(max(self.status.max(initial=0), *causes) + 1, 2)
        code[0], code[causes] = 0, 1
        return replace(self, status=code.take(self.status))

    def unweighted(self) -> Self:
        """Drop the sampling weights and keep the counts."""
        return replace(self, weight=self.count)

    def ending(self, rows: Bools) -> Floats:
        """Total weight of the chosen rows that end at each grid time."""
        weight = None if self.weight is None else self.weight.compress(rows)
        return total_by(self.exit.compress(rows), len(self.grid), weight)

    def at_risk(self) -> Floats:
        """Total weight at risk at each grid time."""
        size = len(self.grid)
        # Without weights these are integers, whose running sum is several times as fast.
        net = np.bincount(self.exit, self.weight, size)
        if self.entry is not None:
            net -= np.bincount(self.entry + 1, self.weight, size + 1)[1:]
        total = suffix_sums(net).astype(float, copy=False)
        if self.weight is not None and self.entry is not None:
            # Fractional weights leave rounding where an empty risk set must be 0.
            total[replace(self, weight=None).at_risk() == 0] = 0.0
        return total

    def failing_share(self, at_risk: Floats) -> Floats:
        """The share of each risk set that fails there from any cause; exactly 1 if all do."""
        share = ratio(self.ending(self.status > 0), at_risk)
        if self.weight is not None:
            plain = replace(self, weight=None)
            share[plain.failing_share(plain.at_risk()) == 1] = 1.0
        return share

    def gaps(self) -> Floats:
        """(k, 2) the intervals in which no one is at risk, between two in which someone is."""
        if self.entry is None or not len(self):
            return np.empty((0, 2))
        if self.exit.compress(self.entry == self.entry.min()).max() >= self.entry.max():
            return np.empty((0, 2))  # One of the first to enter saw everyone else enter.
        occupied = np.flatnonzero(replace(self, weight=None).at_risk())
        jumps = np.flatnonzero(np.diff(occupied) > 1)
        return self.grid[np.column_stack([occupied[jumps], occupied[jumps + 1] - 1])]
