"""Clayton's dependence between an illness and death (Fine, Jiang and Chappell 2001).

Where illness comes first, P(T1 > s, T2 > t) = (S1(s)^-a + S2(t)^-a - 1)^(-1/a), with a = theta - 1.
The cross-ratio theta is then the odds that, of two people, the first to fall ill dies first. At
s = t this is survival from both, which gives S1. Variances are the infinitesimal jackknife's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from crisk.kernels.at_risk.concordance import count_pairs
from crisk.kernels.numerics.arrays import Bools, Floats, Ints, ratio, suffix_sums, sum_by, total_by


@dataclass(frozen=True)
class IllnessAndDeath:
    """When each person falls ill, if they are seen to, and when they die or are censored.

    Attributes
    ----------
    grid : (g,) distinct times.
    first, last : (n,) places in `grid`, which are the same for someone who is not `ill`.
    """

    grid: Floats
    first: Ints
    ill: Bools
    last: Ints
    dead: Bools

    def take(self, rows: Ints) -> Self:
        """Select people, and keep only their times."""
        used, place = np.unique([self.first[rows], self.last[rows]], return_inverse=True)
        first, last = place.reshape(2, -1)
        return type(self)(self.grid[used], first, self.ill[rows], last, self.dead[rows])


def ordered_pairs(people: IllnessAndDeath) -> Floats:
    """(2, n) how many concordant and discordant pairs each person is in, in O(n log n).

    A pair counts if one is seen to fall ill first, and at a later time one is seen to die first.
    Tied events order no pair, and someone censored at a death outlives it. Each pair is then in a
    two-by-two table of the recorded times, whose odds ratio is 1 under independence.
    """
    size, out = len(people.first), np.zeros((2, len(people.first)))
    end = 4 * people.last + 2 * ~people.dead

    def count(kind: int, cases: Bools, controls: Bools, rank: Ints) -> None:
        # A case is paired with the controls who are well after it falls ill, and rank lower.
        ones = np.ones(size)
        pairs = count_pairs(
            people.first[cases],
            rank[cases],
            ones[cases],
            0 * people.first[controls],
            people.first[controls],
            rank[controls] + 1,
            ones[controls],
        )
        out[kind, cases] += pairs.case[0]
        out[kind, controls] += pairs.control[0]

    ill = people.ill & (people.first < people.last)
    count(0, ill & people.dead, np.ones(size, dtype=bool), end.max() - end)
    count(1, ill, people.dead, end)
    return out


def cross_ratio(pairs: Floats) -> tuple[float, Floats]:
    """The ratio of concordant to discordant pairs, and (n,) each person's influence on it."""
    concordant, discordant = pairs.sum(axis=1) / 2
    theta = concordant / discordant
    return float(theta), theta * (pairs[0] / concordant - pairs[1] / discordant)


def _kaplan_meier(place: Ints, event: Bools, size: int) -> tuple[Floats, Floats, Floats]:
    """Log survival (g,), and the influence on it of those at risk (g,) and those gone (n,)."""
    failed, at_risk = total_by(place[event], size), suffix_sums(total_by(place, size))
    each = ratio(1.0, at_risk - failed)
    staying = np.cumsum(ratio(failed, at_risk) * each)
    with np.errstate(divide="ignore"):
        log = np.cumsum(np.log1p(-ratio(failed, at_risk)))
    return log, staying, staying[place] - event * each[place]


def _generator(log: Floats, a: float) -> tuple[Floats, Floats]:
    """(S^-a - 1) / a from log S, and its derivative in a; both are smooth through a = 0."""
    x = -a * log
    # The slope of exprel is hyp1f1(2, 3, x) / 2, but SciPy's does not return once S is 0.
    slope = np.where(abs(x) < 1e-3, 1 / 2 + x / 3 + x**2 / 8, (np.exp(x) - special.exprel(x)) / x)
    return -log * special.exprel(x), log**2 * slope


def _variance(people: IllnessAndDeath, own: Floats, slopes: Floats) -> Floats:
    """(g,) the sum of squares of influences that are linear in (g, 5) `slopes`.

    A person's factors are `own` (n, 3) for the cross-ratio and for the two curves that they have
    left, and 1 for each curve in which they are still at risk. They change only twice.
    """
    size, (theta, either, death) = len(people.grid), own.T
    zero, one = np.zeros(len(own)), np.ones(len(own))
    well = np.column_stack([theta, zero, one, zero, one])
    ill = np.column_stack([theta, either, zero, zero, one])
    gone = np.column_stack([theta, either, zero, death, zero])
    out = np.zeros(size)
    for k in range(5):
        before, during, after = (each * each[:, [k]] for each in (well, ill, gone))
        changes = sum_by(people.first, size, during - before)
        changes += sum_by(people.last, size, after - during)
        products = before.sum(axis=0) + np.cumsum(changes, axis=0)
        out += slopes[:, k] * np.sum(products * slopes, axis=1)
    return out


def net_curve(people: IllnessAndDeath, theta: float, influence: Floats) -> Floats:
    """(3, k) the times from the grid, the illness's net survival, and its standard error.

    The closed form need not fall, so the estimate is its least value so far. It ends when no one
    is left well, or where the closed form has no solution.
    """
    a, size = theta - 1, len(people.grid)
    either, well, left = _kaplan_meier(people.first, people.ill | people.dead, size)
    alive, living, died = _kaplan_meier(people.last, people.dead, size)
    with np.errstate(all="ignore"):
        (whole, whole_slope), (part, part_slope) = _generator(either, a), _generator(alive, a)
        gap = whole - part
        raw = -gap if a == 0 else -np.log1p(a * gap) / a
        known = np.isfinite(raw) & (np.arange(size) <= people.first.max())
        log = np.minimum.accumulate(np.minimum(raw, 0.0))
        by_theta = (_generator(log, a)[1] + part_slope - whole_slope) * np.exp(a * log)
        by_either, by_death = np.exp(a * (log - either)), -np.exp(a * (log - alive))
        slopes = np.column_stack(
            [by_theta, by_either, by_either * well, by_death, by_death * living]
        )
        variance = _variance(people, np.column_stack([influence, left, died]), slopes)
        # Before the first illness the two curves are one, and their terms cancel to rounding.
        se = np.exp(log) * np.sqrt(np.maximum(variance, 0.0)) * (log < 0)
    return np.array([people.grid, np.exp(log), se])[:, np.logical_and.accumulate(known)]
