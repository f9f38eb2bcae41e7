"""A fitted baseline hazard: all that prediction needs once the rows are gone.

Its steps are dH_j = d_j / S0_j (Breslow 1972), with the variance of Tsiatis (1981).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from crisk.kernels.at_risk.follow_up import snap, without_lead
from crisk.kernels.likelihoods.influence import hazard_variance
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats, Segments


@dataclass(frozen=True)
class Baseline:
    """The steps of a cumulative hazard at the centre of each stratum.

    Attributes
    ----------
    time, hazard : (m,) where the steps are, and their size.
    variance : (m,) the model-based variance of their logs, at fixed coefficients.
    mean : (m, p) minus the derivative of their logs in the coefficients.
    headcount : (m,) the number under observation, or None without delayed entry.
    first, last : (strata,) the first entry and the last exit.
    """

    strata: Segments
    time: Floats
    hazard: Floats
    variance: Floats
    mean: Floats
    headcount: Floats | None
    first: Floats
    last: Floats

    @classmethod
    def of(cls, state: Evaluation) -> Self:
        """Take the baseline from a likelihood at its maximum."""
        sets, follow = state.sets, state.sets.follow
        stratum = np.zeros_like(follow.exit) if sets.stratum is None else sets.stratum
        size = len(sets.strata.bounds) - 1
        first, last = np.full(size, -np.inf), np.full(size, -np.inf)
        np.maximum.at(last, stratum, follow.grid[follow.exit])
        headcount = None
        if follow.entry is not None:
            first, headcount = last.copy(), sets.headcount()
            np.minimum.at(first, stratum, follow.grid[follow.entry])
            first[without_lead(first, follow.grid[-1]) != first] = -np.inf
        steps = state.hazard, hazard_variance(state), state.hazard_mean
        return cls(sets.strata, sets.time, *steps, headcount, first, last)

    def window(self, stratum: int, start: float, stop: float) -> slice:
        """The slots of a stratum with start < time <= stop."""
        first, end = self.strata.bounds[stratum : stratum + 2]
        if first == end:
            return slice(first, end)
        time = self.time[first:end]
        limits = snap(np.array([start, stop]), time)
        low, high = first + np.searchsorted(time, limits, side="right")
        return slice(low, max(low, high))
