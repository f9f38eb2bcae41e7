"""The chance G of being uncensored: by Kaplan-Meier within groups, or by a Cox model.

Failures leave before the censorings at the same time, as in riskRegression. In the Cox model,
G(u | z) = exp(-L(u) exp(z'g)), with Efron's (1977) ties in both g and L: Breslow's rule flattens
both when times are coarse.

A row's weight at a time t is 1 / G over the censoring times before its own exit and up to t.
"""

from collections.abc import Iterator

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.likelihoods.influence import hazard_influence
from crisk.kernels.numerics.arrays import (
    Floats,
    Ints,
    prefix_sums,
    prepend,
    ratio,
    suffix_sums,
    total_by,
)
from crisk.kernels.numerics.chebyshev import Nodes
from crisk.kernels.numerics.matrices import whole
from crisk.kernels.weights.censoring_model import CensoringModel

# Some rows, and their 1 / G at some times as a factor for each row and a factor for each time.
Factors = Iterator[tuple[Ints, Floats, Floats]]

# So many nodes hold exp(x) to 1e-8 of itself, while x spans no more than this.
_NODES, _SPAN = 12, 3.0


class _GroupCurve:
    """The Kaplan-Meier curve of one group's censoring."""

    def __init__(self, follow: FollowUp) -> None:
        self.follow = follow = follow.compact()
        censored = follow.ending(follow.status == 0)
        staying = np.append(follow.at_risk()[1:], 0.0)
        self.hazard, self.leverage = ratio(censored, censored + staying), ratio(1.0, staying)
        self.inverse = ratio(1.0, prepend(1.0, np.cumprod(1 - self.hazard)))

    def steps(self, time: float) -> Ints:
        return np.minimum(self.follow.exit, self.follow.grid.searchsorted(time, side="right"))

    def influence(self, time: float, terms: Floats) -> Floats:
        follow, size = self.follow, len(self.hazard) + 1
        pending = suffix_sums(total_by(self.steps(time), size, follow.weights * terms))[1:]
        jump = pending * self.leverage
        drift, censored = prefix_sums(jump * self.hazard), follow.status == 0
        return censored * jump[follow.exit] - drift[follow.exit + censored]


class CurvesOfCensoring:
    """A Kaplan-Meier curve for each of some `groups` of rows."""

    def __init__(self, follow: FollowUp, groups: list[Ints]) -> None:
        self._size, self._groups = len(follow), groups
        self._curves = [_GroupCurve(follow.take(rows)) for rows in groups]

    def inverse(self, time: float) -> Floats:
        """(n,) 1 / G."""
        out = np.empty(self._size)
        for rows, curve in zip(self._groups, self._curves, strict=True):
            out[rows] = curve.inverse[curve.steps(time)]
        return out

    def influence(self, time: float, terms: Floats) -> Floats:
        """(n,) the influence, through G, on the weighted sum of terms that go as `inverse`."""
        out = np.empty(self._size)
        for rows, curve in zip(self._groups, self._curves, strict=True):
            out[rows] = curve.influence(time, terms[rows])
        return out

    def factors(self, times: Floats) -> Factors:
        """Products that add up to each row's 1 / G, at any of `times` that it outlasts."""
        for rows, curve in zip(self._groups, self._curves, strict=True):
            follow = curve.follow
            last = follow.exit[follow.weights > 0].max()
            steps = np.minimum(follow.grid.searchsorted(times, side="right"), last)
            yield rows, np.ones(len(rows)), curve.inverse[steps]


class CoxOfCensoring:
    """As `CurvesOfCensoring`, from a Cox model in which each group has its own baseline."""

    def __init__(self, follow: FollowUp, groups: list[Ints], design: Floats) -> None:
        self._follow, self._groups = follow, groups
        self._stratum, centred = np.empty(len(follow), np.intp), np.empty(design.shape)
        varying = np.zeros(design.shape[1], dtype=bool)
        for number, rows in enumerate(groups):
            self._stratum[rows], centred[rows] = number, design[rows] - design[rows].mean(axis=0)
            varying |= np.ptp(design[rows], axis=0) > 0
        # The baselines absorb a column that is constant in each group, such as the treatment.
        design = centred[:, varying]
        model = CensoringModel(follow, design, efron=True, stratum=self._stratum)
        self._state, self._risk, self._dfbeta = model.state, np.exp(model.linear), model.dfbeta
        self._design, sets = model.design, model.state.sets
        self._bounds = sets.strata.bounds
        self._cumulative = sets.strata.scan(self._state.hazard[:, None].copy())[:, 0]
        self._own_steps = sets.bands[0].spans.hi - (follow.status == 0)

    def _slots_by(self, number: int, times: Floats | float) -> Ints:
        """The end of one group's slots up to some times."""
        low, high = self._bounds[number : number + 2]
        return low + self._state.sets.time[low:high].searchsorted(times, side="right")

    def _steps(self, time: float) -> Ints:
        reach = np.array([self._slots_by(number, time) for number in range(len(self._groups))])
        return np.minimum(self._own_steps, reach[self._stratum])

    def _baseline(self, steps: Ints, stratum: Ints | int) -> Floats:
        return np.where(steps > self._bounds[stratum], self._cumulative[steps - 1], 0.0)

    def inverse(self, time: float) -> Floats:
        """(n,) 1 / G."""
        return np.exp(self._baseline(self._steps(time), self._stratum) * self._risk)

    def influence(self, time: float, terms: Floats) -> Floats:
        """(n,) the influence, through G, on the weighted sum of terms that go as `inverse`."""
        state, steps = self._state, self._steps(time)
        slopes = self._follow.weights * terms * self._risk
        begun = steps > self._bounds[self._stratum]
        ending = total_by(steps[begun] - 1, state.sets.size, slopes[begun])[:, None]
        gradient = state.hazard[:, None] * state.sets.strata.scan(ending, reverse=True)
        direct = (slopes * self._baseline(steps, self._stratum)) @ self._design
        along = direct - gradient[:, 0] @ state.hazard_mean
        return whole(hazard_influence(state, (), gradient))[:, 0] + self._dfbeta @ along

    def factors(self, times: Floats) -> Factors:
        """Products that add up to each row's 1 / G, at any of `times` that it outlasts."""
        for number, rows in enumerate(self._groups):
            yield from self._interpolated(number, rows, self._slots_by(number, times))

    def _interpolated(self, number: int, rows: Ints, steps: Ints) -> Factors:
        """Interpolate exp(L r) in the risk score r, in halves if it spans too much for one go."""
        # Past the last of these rows L is not needed, and would only overflow.
        baseline = self._baseline(np.minimum(steps, self._own_steps[rows].max()), number)
        risk = self._risk[rows]
        low, high = risk.min(), risk.max()
        span = baseline.max() * (high - low)
        if span > _SPAN:
            lower = risk < (low + high) / 2
            yield from self._interpolated(number, rows[lower], steps)
            yield from self._interpolated(number, rows[~lower], steps)
        elif span < 1e-10:
            yield rows, np.ones(len(rows)), np.exp(baseline * low)
        else:
            nodes = Nodes(low, high, _NODES)
            for point, share in zip(nodes.points, nodes.basis(risk), strict=True):
                yield rows, share, np.exp(baseline * point)
