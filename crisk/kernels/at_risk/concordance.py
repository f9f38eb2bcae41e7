"""Counts of concordant pairs in O(n log n), with each row's part in them.

C = (concordant + tied / 2) / comparable pairs (Harrell et al. 1982).
"""

from dataclasses import dataclass

import numpy as np

from crisk.kernels.at_risk.follow_up import rank_times
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums


def _earlier_and_lower(rank: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """For each item, the weight of earlier items: those ranked lower plus half the ties; and all.

    Stable splits on each bit of the rank, from the top, keep together the items that agree
    on the bits so far, in their order. Each split settles the pairs that differ in its bit.
    """
    index, lower, every = np.arange(len(rank)), np.zeros(len(rank)), prefix_sums(weight)[:-1]
    place = index

    def earlier_in_run(key: Ints, values: Floats) -> Floats:
        running = prefix_sums(values)[:-1]
        return running - running[np.maximum.accumulate(place * (np.diff(key, prepend=-1) != 0))]

    for bit in reversed(range(int(rank.max()).bit_length())):
        high = (rank >> bit) & 1 == 1
        lower += earlier_in_run(rank >> (bit + 1), weight * ~high) * high
        order = np.argsort(high, kind="stable")
        rank, weight, lower, index = rank[order], weight[order], lower[order], index[order]
    out = np.empty(len(rank))
    out[index] = lower + earlier_in_run(rank, weight) / 2
    return out, every


@dataclass(frozen=True)
class Pairs:
    """The concordant and the comparable weight of the pairs that each case and control is in."""

    case: Floats
    control: Floats


def count_pairs(
    slot: Ints,
    case_rank: Ints,
    case_weight: Floats,
    lo: Ints,
    hi: Ints,
    control_rank: Ints,
    control_weight: Floats,
) -> Pairs:
    """Pair each case with the controls whose span lo <= slot < hi holds it.

    A pair is concordant if the case ranks higher, and half so if they tie. Each result is
    (2, rows) and leaves out the row's own weight.
    """
    cases, controls = len(slot), len(lo)
    order = np.argsort(np.concatenate([2 * slot + 1, 2 * lo, 2 * hi]), kind="stable")
    rank = np.concatenate([case_rank, control_rank, control_rank])[order]
    found = np.empty((2, 2, len(order)))
    entering = np.concatenate([np.zeros(cases), control_weight, -control_weight])
    found[0][:, order] = _earlier_and_lower(rank, entering[order])
    failing = np.concatenate([case_weight, np.zeros(2 * controls)])
    found[1][:, order] = _earlier_and_lower(rank.max() - rank, failing[order])
    ends = found[1][:, cases:]
    return Pairs(found[0][:, :cases], ends[:, controls:] - ends[:, :controls])


def concordance(
    sets: RiskSets, score: Floats, emphasis: Floats | None = None
) -> tuple[float, Floats]:
    """The share of pairs, of an event and a survivor of its risk set, that `score` orders.

    `emphasis` (m,) weights the slots. Also returns each row's influence, per unit of weight.
    """
    rank, weights, events = rank_times(score)[1], sets.follow.weights, sets.events
    parts, totals = np.zeros((2, len(score))), np.zeros(2)
    for band in sets.bands:
        rows = np.arange(len(score))[band.rows]
        at_slot = np.ones(sets.size) if emphasis is None else emphasis
        own = np.ones(len(rows))
        if band.row_factor is not None and band.slot_factor is not None:
            at_slot, own = at_slot * band.slot_factor, band.row_factor
        at_event, hi = at_slot[sets.event_slot], band.spans.hi - (sets.follow.status[rows] == 1)
        pairs = count_pairs(
            sets.event_slot,
            rank[events],
            sets.event_weight * at_event,
            band.spans.lo,
            hi,
            rank[rows],
            weights[rows] * own,
        )
        parts[:, events] += pairs.case * at_event
        parts[:, rows] += pairs.control * own
        totals += pairs.case @ (sets.event_weight * at_event)
    if totals[1] <= 0:
        return np.nan, np.full(len(score), np.nan)
    estimate = totals[0] / totals[1]
    return float(estimate), (parts[0] - estimate * parts[1]) / totals[1]
