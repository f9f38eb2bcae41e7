"""Firth's (1993) penalised partial likelihood, l + log det(I) / 2 (Heinze and Schemper 2001).

With A the inverse information, the penalty's gradient is half that of tr(A I) at fixed A: over
the risk sets, the mean of (x - m)' A (x - m) (x - m). Expanded, it needs only x' A x and two
running sums for each row.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from crisk.kernels.likelihoods.influence import expected_events, expected_slopes
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats, Ints

# The penalised log likelihood, its gradient, and the information.
FirthLikelihood = Callable[[Floats], tuple[float, Floats, Floats]]


def penalty_slope(state: Evaluation, values: Floats, inverse: Floats) -> Floats:
    """(q,) the gradient of log det(I) / 2, for one likelihood with the covariates `values`."""
    sets, tied, weights = state.sets, state.tied, state.likelihood.weights
    deviations, turned = expected_slopes(state), values @ inverse
    means = expected_events(state) * values - deviations
    slope = (weights * np.einsum("ij,ij->i", turned, values)) @ deviations
    slope -= 2 * (weights * np.einsum("ij,ij->i", turned, means)) @ values
    # Each of Efron's steps through a tie has a mean of its own.
    group, gone = state.likelihood.efron_steps
    slots, alone = tied.slots[group], np.delete(np.arange(sets.size), tied.slots)
    share = np.bincount(tied.group, sets.event_weight[tied.events] * state.tied_risk)
    left = 1 - gone * share[group] / state.total[slots]
    steps = (state.mean[slots] - gone[:, None] * state.tied_sums[group]) / left[:, None]
    centres = np.vstack([state.mean[alone], steps])
    mass = np.concatenate([sets.failed[alone], (sets.failed / sets.ties)[slots]])
    return slope / 2 + (mass * np.einsum("ij,ij->i", centres @ inverse, centres)) @ centres


def maximize(
    function: FirthLikelihood, params: Floats, free: Ints, maxiter: int
) -> tuple[Floats, float, int, bool]:
    """Climb in the `free` coefficients. Returns them all, the height, the steps and success.

    The curvature is the information, plus a secant estimate of the penalty's own.
    """
    height, slope, information = function(params)
    extra = np.zeros((len(free),) * 2)
    for iteration in range(maxiter + 1):
        own = information[np.ix_(free, free)]
        plain = np.linalg.solve(own, slope[free])
        if plain @ slope[free] < 1e-18:
            return params, height, iteration, True
        step = np.zeros(len(params))
        step[free] = np.linalg.lstsq(own + extra, slope[free], rcond=1e-30)[0]
        if not step @ slope > 0:
            step[free], extra = plain, 0 * extra
        for _ in range(30 * (iteration < maxiter)):
            with np.errstate(all="ignore"):
                found = function(params + step)
            if found[0] >= height - 1e-11 * (abs(height) + 1):
                break
            step /= 2
        else:
            break
        move, mean = step[free], (own + found[2][np.ix_(free, free)]) / 2
        missed, along = (slope - found[1])[free] - (mean + extra) @ move, own @ move
        extra = extra + np.outer(missed, along) / (along @ move)
        params, (height, slope, information) = params + step, found
    return params, height, iteration, bool(plain @ slope[free] < 1e-14)


class Profile:
    """The penalised likelihood along one coefficient, at its maximum in the others."""

    def __init__(self, function: FirthLikelihood, params: Floats, cov: Floats, column: int) -> None:
        self.function, self.params, self.top = function, params, function(params)[0]
        self.free, self.column = np.delete(np.arange(len(params)), column), column
        self.se, self.along = np.sqrt(cov[column, column]), cov[column] / cov[column, column]

    def fall(self, value: float) -> float:
        """Twice the drop from the maximum, with the coefficient at `value`."""
        start = self.params + self.along * (value - self.params[self.column])
        return max(2 * (self.top - maximize(self.function, start, self.free, 100)[1]), 0.0)

    def limits(self, z: float) -> list[float]:
        """Where the fall is z squared, on each side."""
        found, centre = [], self.params[self.column]
        for side in (-self.se, self.se):

            def gap(steps: float, side: float = side) -> float:
                return float(np.sqrt(self.fall(centre + side * steps)) - z) if steps else -z

            near, far = 0.0, z
            while gap(far) < 0 and far < 100 * z:
                near, far = far, 1.4 * far
            reached = optimize.brentq(gap, near, far, xtol=1e-9) if far < 100 * z else np.inf
            found.append(centre + side * reached)
        return found
