"""Fine-Gray risk sets: competing failures stay at risk, weighted by the chance of being seen."""

from dataclasses import dataclass, replace

import numpy as np

from crisk.kernels.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    members,
    prefix_sums,
    prepend,
    ratio,
    sum_by,
    total_by,
)
from crisk.kernels.follow_up import FollowUp
from crisk.kernels.risk_sets import Band, RiskSets


def enters_late(follow: FollowUp, subject: Ints | None) -> bool:
    """Whether anyone comes under observation at or after the first failure.

    A row that starts where a censored row of the same subject ends is no entry.
    """
    if follow.entry is None:
        return False
    late = follow.entry >= follow.exit[follow.status > 0].min()
    if subject is None or not late.any():
        return bool(late.any())
    base, censored = subject * len(follow.grid), follow.status == 0
    keys = np.concatenate([(base + follow.entry)[late], (base + follow.exit)[censored]])
    flow = np.concatenate([follow.weights[late], -follow.weights[censored]])
    net = np.bincount(np.unique(keys, return_inverse=True)[1], flow)
    return bool((net > 1e-9 * follow.weights.max()).any())


@dataclass(frozen=True)
class Observation:
    """For one censoring group, the chance of being under observation at each grid time.

    Without late entry it is G(t-), the Kaplan-Meier curve of censoring as in cmprsk::crr.
    With it, it is n(t) / S(t-), which is proportional to Geskus's G(t-) H(t-).

    Attributes
    ----------
    rows : the group's rows in the whole sample; `follow` holds them.
    at_risk : (g,) the weight at risk.
    hazard : (g,) the hazard of censoring or, if `truncated`, of failure.
    chance : (g,) the curve.
    end : the last grid place at which it can change.
    """

    rows: Ints | slice
    follow: FollowUp
    truncated: bool
    at_risk: Floats
    hazard: Floats
    chance: Floats
    end: int

    def influence(self, by_row: Floats, by_slot: Floats, rows: Ints, place: Ints) -> Floats:
        """How each of the group's rows moves a sum through the estimated weights.

        The sum is of terms proportional to chance(t_j) / chance(T_i). `by_row` holds its
        totals for the competing failures, whose exits are at `rows`; `by_slot` holds its
        totals for the slots, which are at `place`. Returns one row per row of `follow`.
        """
        size = len(self.hazard)
        change = sum_by(np.minimum(place, self.end), size, by_slot)
        change -= sum_by(rows, size, by_row)
        # Pending at u: the terms with T_i < u <= t_j, as in Fine and Gray's q(u).
        pending = prefix_sums(change)
        if self.truncated:
            jump = -pending[1:] * ratio(1.0, self.at_risk * (1 - self.hazard))[:, None]
            drift = change * ratio(1.0, self.at_risk)[:, None] - jump * self.hazard[:, None]
            return self._sum_over_follow_up(jump, drift, self.follow.status > 0)
        jump = pending[:-1]
        jump *= ratio(1.0, self.at_risk)[:, None]
        np.multiply(jump, -self.hazard[:, None], out=change)
        out = self._sum_over_follow_up(jump, change, self.follow.status == 0)
        if self.follow.entry is not None:
            # The start of a later episode takes back the censoring that ended the one before.
            out -= jump.take(self.follow.entry, axis=0)
        return out

    def _sum_over_follow_up(self, jump: Floats, drift: Floats, jumps: Bools) -> Floats:
        follow = self.follow
        np.cumsum(drift, axis=0, out=drift)
        out = drift.take(follow.exit, axis=0)
        for rows in blocks(*out.shape):
            out[rows] += jump.take(follow.exit[rows], axis=0) * jumps[rows, None]
            if follow.entry is not None:
                out[rows] -= drift.take(follow.entry[rows], axis=0)
        return out


def _observe(rows: Ints | slice, follow: FollowUp, truncated: bool) -> Observation:
    at_risk = follow.at_risk()
    if truncated:
        hazard = follow.failing_share(at_risk)
        chance = ratio(at_risk, prepend(1.0, np.cumprod(1 - hazard[:-1])))
        # Once the whole group has failed, nothing more is learnt of its censoring.
        end = int(np.flatnonzero(hazard == 1).min(initial=len(hazard) - 1))
        chance[end:] = chance[end]
        return Observation(rows, follow, True, at_risk, hazard, chance, end)
    censored = follow.ending(follow.status == 0)
    if follow.entry is not None:
        censored -= total_by(follow.entry, len(at_risk), follow.weight)
        # Before the first failure the curve cancels from every weight.
        censored[: follow.exit[follow.status > 0].min(initial=len(at_risk))] = 0.0
    hazard = np.minimum(ratio(censored, at_risk), 1.0)
    chance = prepend(1.0, np.cumprod(1 - hazard[:-1]))
    return Observation(rows, follow, False, at_risk, hazard, chance, len(hazard) - 1)


def subdistribution(
    sets: RiskSets, group: Ints | None, truncated: bool
) -> tuple[RiskSets, tuple[Observation, ...]]:
    """Keep the rows of status 2 at risk: one more band for each censoring group."""
    follow = sets.follow
    if group is None:
        observations = [_observe(slice(None), follow, truncated)]
    else:
        groups = members(group, group.max() + 1)
        observations = [_observe(rows, follow.take(rows), truncated) for rows in groups]
    bands = list(sets.bands)
    for each in observations:
        rows = np.arange(len(follow))[each.rows][each.follow.status == 2]
        own = ratio(1.0, each.chance[follow.exit[rows]])
        bands.append(Band(rows, sets.afterwards(rows), own, each.chance[sets.place]))
    return replace(sets, bands=tuple(bands)), tuple(observations)
