"""The Aalen-Johansen estimator for one cause against the rest, and its variances.

With hazard steps h1 (the cause) and h2 (the rest), a function phi of F1(t) and F2(t) moves by

    sum over t_j <= t of  S(t_j-) [ a_j dh1_j + b_j dh2_j ].

Both a_j and b_j are inner products of a short vector that depends on j with one that depends
on t, so a variance at every t is a handful of running sums.

F1(t) = sum over t_j <= t of S(t_j-) h1_j is from Aalen and Johansen (1978), and the conditional
probability F1 / (1 - F2) from Pepe and Mori (1993).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import (
    Floats,
    Ints,
    Segments,
    blocks,
    prefix_sums,
    prepend,
    ratio,
    suffix_sums,
    sum_by,
)
from crisk.kernels.numerics.sandwich import Units


@dataclass(frozen=True)
class Linearization:
    """a_j = sum_c own[c][j] * at[c][t], and b_j the same with `other`."""

    own: list[Floats]
    other: list[Floats]
    at: list[Floats]

    def area(self, weight: Floats) -> "Linearization":
        """The same for the weighted sum of the curve over time, to be read at the last time."""
        reach = [suffix_sums(weight * np.nan_to_num(each)) for each in self.at]
        own, other = (np.sum(np.multiply(each, reach), axis=0) for each in (self.own, self.other))
        return Linearization([own], [other], [np.ones(len(weight))])


@dataclass(frozen=True)
class Incidence:
    """Weights at risk, failing from the cause and failing otherwise, at m ascending times.

    `hazard` is the share failing from either, given apart so that it can be exactly 1.
    """

    at_risk: Floats
    own: Floats
    other: Floats
    hazard: Floats

    @classmethod
    def of(cls, follow: FollowUp) -> Self:
        """Count rows of status 1 and 2 on their grid."""
        at_risk = follow.at_risk()
        own, other = follow.ending(follow.status == 1), follow.ending(follow.status == 2)
        return cls(at_risk, own, other, follow.failing_share(at_risk))

    def of_cause(self, own: Floats, other: Floats) -> Self:
        """The same failures shared out anew. What rests on all of them is not computed again."""
        new, shared = replace(self, own=own, other=other), ("survival", "mass", "_greenwood")
        vars(new).update({name: vars(self)[name] for name in shared if name in vars(self)})
        return new

    @cached_property
    def survival(self) -> Floats:
        """Freedom from every cause."""
        return np.cumprod(1 - self.hazard)

    @cached_property
    def before(self) -> Floats:
        """Survival just before each time."""
        return prepend(1.0, self.survival)[:-1]

    @cached_property
    def mass(self) -> Floats:
        """The probability that one failure at each time carries."""
        return ratio(self.before, self.at_risk)

    @cached_property
    def incidence(self) -> Floats:
        """The cumulative incidence of the cause."""
        return self._accumulate(self.own)

    @cached_property
    def competing(self) -> Floats:
        """The cumulative incidence of the other causes."""
        return self._accumulate(self.other)

    def _accumulate(self, failed: Floats) -> Floats:
        if failed.sum() == self.own.sum() + self.other.sum():
            return 1 - self.survival
        return np.cumsum(self.mass * failed)

    @cached_property
    def spared(self) -> Floats:
        """1 / (1 - F2), or NaN once everyone has failed from other causes."""
        left = self.incidence + self.survival
        return 1 / np.where(left > 0, left, np.nan)

    @property
    def conditional(self) -> Floats:
        """F1 / (1 - F2): the chance of the cause, given no other cause so far."""
        return np.where(self.survival == 0, np.sign(self.spared), self.incidence * self.spared)

    def linearize(self, conditional: bool = False) -> Linearization:
        """The derivatives of the incidence, or of the conditional probability."""
        inverse = ratio(1.0, self.survival)
        first, one = self.incidence * inverse, np.ones(len(inverse))
        if not conditional:
            return Linearization([1 + first, inverse], [first, inverse], [one, -self.incidence])
        # CPC = F1 / (F1 + S), and F1(t) cancels from its derivatives, leaving one term.
        return Linearization([1 + first], [first], [self.survival * self.spared**2])

    def _step_covariance(self, j: Ints | slice, aalen: bool) -> tuple[Floats, Floats]:
        """At some times: the variance of the cause's step, and its covariance with all causes'."""
        n, own, mass = self.at_risk[j], self.own[j], self.mass[j]
        square = mass * mass * own
        if aalen:
            square *= 1 - ratio(own - 1, n - 1)
            return square, square
        return square * (1 - ratio(own, n)), square * (1 - self.hazard[j])

    def _total_variance(self, j: slice, aalen: bool) -> Floats:
        """At some times: the variance of all causes' step."""
        own, other, square = self.own[j], self.other[j], self.mass[j] ** 2
        if aalen:
            return square * sum(d * (1 - ratio(d - 1, self.at_risk[j] - 1)) for d in (own, other))
        return square * (1 - self.hazard[j]) * (own + other)

    def _curvature(self, aalen: bool) -> Floats:
        """(m + 1,) the running sum of the variances of all causes' steps, relative to survival."""
        terms = np.empty(len(self.mass))
        for j in blocks(len(terms), 4):
            terms[j] = ratio(self._total_variance(j, aalen), self.survival[j] ** 2)
        return prefix_sums(terms)

    @cached_property
    def _greenwood(self) -> Floats:
        return self._curvature(aalen=False)

    def _stepwise(self, aalen: bool) -> tuple[Ints, Floats, Floats]:
        """Where the cause occurs (k,), the incidence's jumps there, and (k + 1,) its variance.

        That is a quadratic in F1(t), so it moves only when the cause occurs: by the step's own
        variance, and by the slope and curvature that earlier times have built up.
        """
        steps = np.flatnonzero(self.own > 0)
        curvature = self._curvature(aalen) if aalen else self._greenwood
        jump, slope, rise = np.empty((3, len(steps)))
        for some in blocks(len(steps), 4):
            j = steps[some]
            own, both = self._step_covariance(j, aalen)
            jump[some] = self.mass[j] * self.own[j]
            bend = jump[some] * curvature[j]
            slope[some], rise[some] = bend - ratio(both, self.survival[j]), own + jump[some] * bend
        rise += 2 * jump * prefix_sums(slope)[:-1]
        return steps, jump, np.maximum(prefix_sums(rise), 0.0)

    def variance(self, aalen: bool) -> Floats:
        """The delta-method (Greenwood) variance, or Aalen's as in cmprsk::cuminc."""
        steps, _, variance = self._stepwise(aalen)
        return variance.repeat(np.diff(steps, prepend=0, append=len(self.own)))

    def at_steps(self, aalen: bool) -> tuple[Ints, Floats, Floats]:
        """Where the cause occurs, and the incidence and its variance there."""
        steps, jump, variance = self._stepwise(aalen)
        values = np.cumsum(jump) if self.other.any() else 1 - self.survival[steps]
        return steps, values, variance[1:]

    def conditional_variance(self, aalen: bool) -> Floats:
        """The variance of the conditional probability: by the delta method, or Pepe and Mori's."""
        if aalen:
            steps = self.pepe_mori_steps
        else:
            own, both = self._step_covariance(slice(None), aalen)
            odds = ratio(self.incidence, self.survival)
            steps = own + odds * (2 * both + odds * self._total_variance(slice(None), aalen))
        return self.survival**2 * self.spared**4 * np.cumsum(steps)

    def area_variance(self, area: Linearization, aalen: bool) -> float:
        """The variance of a weighted sum over time, from `Linearization.area`."""
        own, both = self._step_covariance(slice(None), aalen)
        total = self._total_variance(slice(None), aalen)
        direct, shared = area.own[0] - area.other[0], area.other[0]
        return max(float(direct**2 @ own + (2 * direct * shared) @ both + shared**2 @ total), 0.0)

    @property
    def pepe_mori_steps(self) -> Floats:
        """The terms of Pepe and Mori's variance of the conditional probability."""
        spread = (1 - self.competing) ** 2 * self.own + self.incidence**2 * self.other
        return ratio(spread, self.at_risk * (self.at_risk - 1))

    def martingale_steps(self, linear: Linearization) -> tuple[Floats, Floats]:
        """A row's influence, before `linear.at`: jumps by status (3, m, c), and drift (m, c)."""
        own, other = (
            np.column_stack(part) * self.mass[:, None] for part in (linear.own, linear.other)
        )
        drift = ratio(own * self.own[:, None] + other * self.other[:, None], self.at_risk[:, None])
        return np.stack([np.zeros_like(own), own, other]), drift

    def influence(self, linear: Linearization, follow: FollowUp) -> Floats:
        """(n,) each row's influence on the value at the last time."""
        jumps, drift = self.martingale_steps(linear)
        summed = prefix_sums(drift)
        total = jumps[follow.status, follow.exit] - summed[follow.exit + 1] + summed[follow.first]
        return total @ np.array([at[-1] for at in linear.at])

    def robust_variance(self, linear: Linearization, follow: FollowUp, units: Units) -> Floats:
        """The infinitesimal-jackknife variance, summed by unit, at every time."""
        jumps, drift = self.martingale_steps(linear)
        squares = unit_squares(follow, units, jumps[follow.status, follow.exit], drift)
        at = np.column_stack(linear.at)
        return np.maximum(np.einsum("tc,tck,tk->t", at, squares, at), 0.0)


def unit_squares(follow: FollowUp, units: Units, jump: Floats, drift: Floats) -> Floats:
    """(m, c, c) the sum over units of Z Z' at every time, with no units x times array.

    A row adds -drift (m, c) to its unit's Z while at risk, and `jump` (n, c) as it ends.
    Between a unit's entries and exits Z = K - y C, with C the summed drift and y its weight at
    risk. So it is enough to follow the sum of [K, y][K, y]' through those changes.
    """
    n, size = len(follow), len(drift)
    summed = prefix_sums(drift)
    scale = np.ones(n) if units.scale is None else units.scale
    unit = np.arange(n) if units.group is None else np.unique(units.group, return_inverse=True)[1]
    entering = np.column_stack([summed[follow.first], np.ones(n)])
    leaving = np.column_stack([jump - summed[follow.exit + 1], -np.ones(n)])
    when, unit = np.concatenate([follow.first, follow.exit]), np.tile(unit, 2)
    order = np.argsort(unit * size + when, kind="stable")
    runs = Segments.of(unit[order], unit.max() + 1)
    after = runs.scan((np.vstack([entering, leaving]) * np.tile(scale, 2)[:, None])[order])
    before = runs.shift(after, 0.0)
    changes = [
        sum_by(when[order], size, after * after[:, [c]] - before * before[:, [c]])
        for c in range(after.shape[1])
    ]
    state = np.cumsum(np.stack(changes, axis=1), axis=0)
    eye = np.broadcast_to(np.eye(drift.shape[1]), (size, drift.shape[1], drift.shape[1]))
    read = np.concatenate([eye, -summed[1:, :, None]], axis=2)
    return read @ state @ read.transpose(0, 2, 1)
