"""The score process, and draws from its null distribution (Lin, Wei and Ying 1993).

A draw is sum xi_i (e_i(t) - I(t) I^-1 e_i(inf)). Both terms are sums over the risk sets: the
first with each row multiplied by xi, the second by x'b for b = I^-1 sum xi e(inf). Fine-Gray adds
the change in its weights (Li, Scheike and Zhang 2015).
"""

from collections.abc import Sequence

import numpy as np

from crisk.kernels.likelihoods.exposure import Exposure
from crisk.kernels.likelihoods.influence import escaped, excess, schoenfeld_residuals
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats, sum_by
from crisk.kernels.numerics.matrices import Matrix
from crisk.kernels.weights.censoring import Observation


class Process:
    """The steps of one likelihood's score, slot by slot."""

    def __init__(
        self, state: Evaluation, values: Matrix, observations: Sequence[Observation]
    ) -> None:
        self.state, self.values, sets = state, values, state.sets
        self._residuals, self._escaped = schoenfeld_residuals(state), escaped(state)
        self.observed = sum_by(sets.event_slot, sets.size, self._residuals, sets.event_weight)
        self._whole = self._expected(state.exposure, state.likelihood.weights)
        self._tails = []
        for band, observation in zip(sets.bands[1:], observations, strict=False):
            tail, weights = state.exposure.within(band), state.likelihood.weights[band.rows]
            self._tails.append((band.rows, observation, tail, self._expected(tail, weights)))

    def _expected(self, exposure: Exposure, weight: Floats) -> Floats:
        """(m, p) the sum over each risk set of weight * hazard * r * (x - mean)."""
        return self.state.hazard[:, None] * excess(exposure, weight, self.state.hazard_mean)

    def draw(self, multiplier: Floats, params: Floats) -> Floats:
        """(m, p) the steps, with each row's weight replaced by `multiplier` and b = `params`."""
        state, sets, weights = self.state, self.state.sets, self.state.likelihood.weights
        at_risk, tied = multiplier + weights * (self.values @ params), state.tied.events
        # The sums guard their digits only for positive weights.
        lift = np.max(-at_risk / weights, initial=0)
        steps = lift * self._whole - self._expected(state.exposure, at_risk + lift * weights)
        steps += sum_by(sets.event_slot, sets.size, self._residuals, multiplier[sets.events])
        steps += sum_by(sets.event_slot[tied], sets.size, self._escaped, at_risk[sets.events[tied]])
        for rows, observation, tail, whole in self._tails:
            change = observation.log_change(multiplier)
            steps += self._expected(tail, weights[rows] * change[sets.follow.exit[rows]])
            steps -= change[sets.place, None] * whole
        return steps
