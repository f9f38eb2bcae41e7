"""Risk sets written out as weighted start-stop rows, for fitters that need them so.

A competing failure at T goes on over (a, b] with the weight G(b-) / G(T-) (Geskus 2011).
"""

from dataclasses import dataclass

import numpy as np

from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import FollowUp, just_before_zero
from crisk.kernels.at_risk.risk_sets import Band, RiskSets
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums, ranges


@dataclass(frozen=True)
class Episodes:
    """Rows at risk on (start, stop]; `source` is the row that each comes from."""

    source: Ints
    start: Floats
    stop: Floats
    status: Ints
    weight: Floats


def starts(follow: FollowUp) -> Floats:
    """Entry times. Without any, 0, or just before if a row ends at 0 and must be at risk then."""
    if follow.entry is not None:
        return follow.grid[follow.entry]
    at_zero = follow.grid[follow.exit.min()] <= 0
    return np.full(len(follow), just_before_zero(follow.grid[-1]) if at_zero else 0.0)


def _runs(band: Band) -> tuple[Ints, Ints, Ints]:
    """The last slot of each run of equal weight, and the range of runs that each row spans."""
    assert band.row_factor is not None and band.slot_factor is not None
    if (band.row_factor < 0).any():
        raise DataError(
            "A penalty and lifelines need weights that can be written out as rows, which those of "
            "censoring_model='cox' cannot. Use censoring_model='km'."
        )
    ends = np.append(np.diff(band.slot_factor) != 0, True)
    ends[band.spans.strata.bounds[1:] - 1] = True
    last = np.flatnonzero(ends)
    return last, last.searchsorted(band.spans.lo), last.searchsorted(band.spans.hi)


def episodes_per_row(sets: RiskSets) -> Floats:
    """(n,) how many rows `episodes` gives for each."""
    counts = np.ones(len(sets.follow))
    for band in sets.bands[1:]:
        assert band.row_factor is not None and band.slot_factor is not None
        last, lo, hi = _runs(band)
        weighted = prefix_sums(band.slot_factor[last] > 0)
        counts[band.rows] += (weighted[hi] - weighted[lo]) * (band.row_factor > 0)
    return counts


def count_episodes(sets: RiskSets) -> float:
    """How many rows `episodes` gives."""
    return float(episodes_per_row(sets).sum())


def episodes(sets: RiskSets) -> Episodes:
    """Each row as observed, then one more row per change of its weight."""
    follow = sets.follow
    time, index = follow.grid[follow.exit], np.arange(len(follow))
    pieces = [(index, starts(follow), time, (follow.status == 1).astype(np.intp), follow.weights)]
    for band in sets.bands[1:]:
        assert band.row_factor is not None and band.slot_factor is not None
        last, lo, hi = _runs(band)
        own, run = ranges(lo, hi)
        rows = index[band.rows][own]
        begins = np.where(run == lo[own], time[rows], sets.time[last[run - 1]])
        weight = follow.weights[rows] * band.row_factor[own] * band.slot_factor[last[run]]
        pieces.append((rows, begins, sets.time[last[run]], np.zeros_like(rows), weight))
    source, begins, stop, status, weight = (
        np.concatenate(each) for each in zip(*pieces, strict=True)
    )
    order = np.argsort(source, kind="stable")
    order = order[weight[order] > 0]
    return Episodes(source[order], begins[order], stop[order], status[order], weight[order])
