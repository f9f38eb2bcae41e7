"""Gray's (1988) k-sample test, with the tie corrections of cmprsk::cuminc.

Group k's score is the sum over times of (1 - F)^rho (d_k - R_k d / R), where
R_k = Y_k (1 - F_k(t-)) / S_k(t-) is its subdistribution risk set (his section 2).
"""

from dataclasses import dataclass, replace

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.at_risk.spans import Spans
from crisk.kernels.numerics.arrays import Floats, Ints, members, ratio, total_by
from crisk.kernels.numerics.sandwich import Units


@dataclass(frozen=True)
class GroupScores:
    """Events observed and expected by group; the scores and covariance of all but the last."""

    observed: Floats
    expected: Floats
    score: Floats
    covariance: Floats


@dataclass(frozen=True)
class GroupCounts:
    """(k, m) the weight at risk, and failing with status 1 and 2, by group and slot.

    The slots are the failure times, of any cause, within each stratum.
    """

    sets: RiskSets
    status: Ints
    rows: list[Ints]
    spans: list[Spans]
    at_risk: Floats
    own: Floats
    other: Floats


def count_by_group(follow: FollowUp, group: Ints, stratum: Ints | None) -> GroupCounts:
    """Count each group's risk sets and failures on the slots of the pooled sample."""
    sets = RiskSets.observed(replace(follow, status=np.minimum(follow.status, 1)), stratum)
    whole, weights, size = sets.bands[0].spans, follow.weights, int(group.max()) + 1
    rows = members(group, size)
    spans = [Spans(sets.strata, whole.lo[each], whole.hi[each]) for each in rows]
    at_risk = [s.by_slot(weights[r])[0] for s, r in zip(spans, rows, strict=True)]
    cell = (
        (follow.status[sets.events] - 1) * size + group[sets.events]
    ) * sets.size + sets.event_slot
    own, other = total_by(cell, 2 * size * sets.size, sets.event_weight).reshape(2, size, -1)
    return GroupCounts(sets, follow.status, rows, spans, np.array(at_risk), own, other)


def gray_scores(counts: GroupCounts, rho: float, units: Units | None = None) -> GroupScores:
    """Gray's scores, with his variance or, given `units`, a robust one."""
    strata, n, own, other = counts.sets.strata, counts.at_risk, counts.own, counts.other
    keep = 1 - ratio(own + other, n)
    keep[keep < 1e-12] = 0.0
    survival = np.array([strata.scan(each, op=np.multiply) for each in keep])
    before = np.array([strata.shift(each, 1.0) for each in survival])
    # Entrants to a group in which everyone has already failed carry no probability.
    own, other = own * (before > 0), other * (before > 0)
    mass, size = ratio(before, n), ratio(n, before)
    incidence = np.array([strata.shift(strata.scan(each), 0.0) for each in mass * own])
    pooled, failed = size.sum(axis=0), own.sum(axis=0)
    null_step = ratio(failed, pooled)
    null_free = 1 - strata.scan(null_step.copy())
    free_before = strata.shift(null_free, 1.0)
    emphasis = np.where(free_before > 0, free_before, 1.0) ** rho

    exposed = size * (1 - incidence)
    expected = exposed * ratio(failed, exposed.sum(axis=0))
    share, null_hazard = ratio(size, pooled), ratio(null_step, free_before)
    # The scores sum to 0, so the last group's is left out.
    covariance = np.zeros((len(n) - 1, len(n) - 1))
    influence = np.zeros((len(counts.sets.follow) if units else 0, len(n) - 1))
    for r in range(len(n)):
        # How group r's hazards at each slot move the scores: now, and through later slots.
        now = ((np.arange(len(n) - 1) == r)[:, None] - share[:-1]) * (emphasis * size[r])
        later = np.array(
            [strata.shift(strata.scan(each, reverse=True), 0.0, True) for each in now * null_hazard]
        )
        by_other = later * ratio(null_free, survival[r])
        by_own = now + later - by_other
        if units is None:
            own_spread, other_spread = mass[r] * null_step, other[r] * mass[r] ** 2
            tied = np.flatnonzero(failed > 1)
            own_spread[tied] *= 1 - ratio(failed[tied] - 1, pooled[tied] * before[r, tied] - 1)
            tied = np.flatnonzero(other[r] > 1)
            other_spread[tied] *= 1 - ratio(other[r, tied] - 1, n[r, tied] - 1)
            covariance += (by_own * own_spread) @ by_own.T + (by_other * other_spread) @ by_other.T
        else:
            hazards = ratio(null_step, before[r]), ratio(other[r], n[r])
            influence[counts.rows[r]] = martingale_sums(
                counts, r, hazards, ((by_own * mass[r]).T, -(by_other * mass[r]).T)
            )
    if units is not None:
        covariance = units.covariance(influence)
    return GroupScores(
        own.sum(axis=1), expected.sum(axis=1), (own - expected)[:-1] @ emphasis, covariance
    )


def martingale_sums(
    counts: GroupCounts, r: int, hazards: tuple[Floats, ...], effects: tuple[Floats, ...]
) -> Floats:
    """For each row of group r, the sum over causes and slots of effect * (dN - Y hazard)."""
    spans, status = counts.spans[r], counts.status[counts.rows[r]]
    out = np.zeros((len(status), effects[0].shape[1]))
    for code, (hazard, effect) in enumerate(zip(hazards, effects, strict=True), start=1):
        out -= spans.by_row(hazard)[1](effect)(slice(None))
        out[status == code] += effect[spans.hi[status == code] - 1]
    return out
