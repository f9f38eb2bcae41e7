"""Fine-Gray risk sets: competing failures stay at risk, weighted by the chance of being seen.

Someone who failed from another cause at T has the weight G(t-) / G(T-) at t (Fine and Gray 1999,
section 4). With delayed entry, G is multiplied by the chance of having entered (Geskus 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import Band, RiskSets
from crisk.kernels.numerics.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    Segments,
    members,
    prepend,
    ratio,
    total_by,
)
from crisk.kernels.numerics.matrices import Chosen, Matrix, Term, lazily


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

    Only the grid times at which a row can change the curve are kept, as `marks`.

    Attributes
    ----------
    rows : the group's rows in the whole sample; `follow` holds them.
    marks : (c,) places in the grid.
    at_risk : (c,) the weight at risk there.
    hazard : (c,) the hazard of censoring or, if `truncated`, of failure.
    """

    rows: Ints | slice
    follow: FollowUp
    truncated: bool
    marks: Ints
    at_risk: Floats
    hazard: Floats

    @cached_property
    def _passed(self) -> Ints:
        """(g + 1,) how many marks lie before each grid time."""
        return np.cumsum(np.bincount(self.marks + 1, minlength=len(self.follow.grid) + 1))

    def gather(self, place: Ints, weight: Floats) -> Callable[[Matrix], Floats]:
        """Sums (c + 1, q) of weighted rows of values, at grid times `place`, between the marks."""
        return Groups(self._passed[1:].take(place), len(self.marks) + 1).summing(weight)

    at_failures = gather

    def log_change(self, multiplier: Floats) -> Floats:
        """(g,) how log G moves, as `influence` has it, if the rows' weights move by so much."""
        follow = replace(self.follow, weight=multiplier[self.rows])
        censored = follow.ending(follow.status == 0)
        if follow.entry is not None:
            censored -= total_by(follow.entry, len(censored), follow.weight)
        steps = ratio(
            censored[self.marks] - self.hazard * follow.at_risk()[self.marks], self.at_risk
        )
        return -prepend(0.0, np.cumsum(steps))[self._passed[1:]]

    @cached_property
    def _places(self) -> tuple[Ints, Ints | None]:
        """Where each row's exit and entry lie in the table of `influence`."""
        follow, size = self.follow, len(self.marks) + 1
        jumps = follow.status > 0 if self.truncated else follow.status == 0
        index = self._passed[1:].take(follow.exit) + size * jumps
        if follow.entry is None:
            return index, None
        # Without truncation, a later episode's start takes back the censoring that ended the last.
        return index, self._passed[1:].take(follow.entry) + size * (not self.truncated)

    def influence(self, change: Floats) -> Term:
        """How each of its rows moves a sum through the estimated weights.

        The sum is of terms proportional to chance(t_j) / chance(T_i). `change` is their `gather`
        at the slots t_j, less that at the competing failures T_i.
        """
        hazard = self.hazard[:, None]
        per_row = ratio(1.0, self.at_risk)[:, None]
        # The table holds a row's influence up to each mark: first without a jump there, then with.
        table = np.zeros((2, *change.shape))
        drift, jump = table[:, 1:]
        # Pending at u: the terms with T_i < u <= t_j, as in Fine and Gray's q(u).
        pending = Segments(np.array([0, len(change)])).scan(
            change.copy() if self.truncated else change
        )
        if self.truncated:
            jump[:] = -pending[1:] * ratio(per_row, 1 - hazard)
            drift[:] = change[1:] * per_row - jump * hazard
        else:
            np.multiply(pending[:-1], per_row, out=jump)
            np.multiply(jump, -hazard, out=drift)
        jump += Segments(np.array([0, len(drift)])).scan(drift)
        table, (index, back) = table.reshape(2 * len(change), -1), self._places

        def read(rows: Chosen) -> Floats:
            own = table.take(index[rows], axis=0)
            if back is not None:
                own -= table.take(back[rows], axis=0)
            return own

        return self.rows, lazily(read, (len(index), change.shape[1]))


def _observe(rows: Ints | slice, follow: FollowUp, truncated: bool) -> tuple[Observation, Floats]:
    """The estimate behind one group's weights, and its chance (g,) of being under observation."""
    at_risk = follow.at_risk()
    if truncated:
        hazard = follow.failing_share(at_risk)
        chance = ratio(at_risk, prepend(1.0, np.cumprod(1 - hazard[:-1])))
        # Once the whole group has failed, nothing more is learnt of its censoring.
        marks = np.arange(np.flatnonzero(hazard == 1).min(initial=len(hazard) - 1) + 1)
        chance[marks[-1] :] = chance[marks[-1]]
    else:
        censored = follow.ending(follow.status == 0)
        marks = np.flatnonzero(censored)
        if follow.entry is not None:
            censored -= total_by(follow.entry, len(at_risk), follow.weight)
            # Before the first failure the curve cancels from every weight.
            censored[: follow.exit[follow.status > 0].min(initial=len(at_risk))] = 0.0
        hazard = np.minimum(ratio(censored, at_risk), 1.0)
        chance = prepend(1.0, np.cumprod(1 - hazard[:-1]))
    return Observation(rows, follow, truncated, marks, at_risk[marks], hazard[marks]), chance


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
    for each, chance in observations:
        rows = np.arange(len(follow))[each.rows][each.follow.status == 2]
        own = ratio(1.0, chance[follow.exit[rows]])
        bands.append(Band(rows, sets.afterwards(rows), own, chance[sets.place]))
    return replace(sets, bands=tuple(bands)), tuple(each for each, _ in observations)


def after_death(
    sets: RiskSets, last: Ints, dead: Bools
) -> tuple[RiskSets, tuple[Observation, ...]]:
    """Keep the subjects whose `last` rows end `dead` at risk (Ghosh and Lin 2002)."""
    each, chance = _observe(
        last, replace(sets.follow.take(last), entry=None, status=2 * dead), False
    )
    rows = last[dead]
    own = ratio(1.0, chance[sets.follow.exit[rows]])
    band = Band(rows, sets.afterwards(rows), own, chance[sets.place])
    return replace(sets, bands=(*sets.bands, band)), (each,)
