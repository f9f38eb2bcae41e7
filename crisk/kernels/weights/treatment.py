"""Risks under each treatment, by inverse-probability weights, plain or augmented.

The risk under a is the mean of m_a + 1(A = a) (W Y - m_a) / pi_a (Blanche, Holt and Scheike
2023). m solves sum x (W Y - m(x'b)) = 0 (Scheike, Zhang and Gerds 2008), or is 0. Among the
treated, m_a is averaged over them, and 1 / pi_a is multiplied by the chance of treatment.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats, Ints, ratio
from crisk.kernels.numerics.matrices import cross
from crisk.kernels.numerics.newton import Derivatives, Solution
from crisk.kernels.weights.horizon import Horizon


def _climb(function: Callable[[Floats], Derivatives], size: int, weight: Floats) -> Solution:
    start = np.zeros(size)
    return newton.maximize(function, start, function(start), np.ones(size), weight.mean())


class Propensity:
    """The multinomial logit of `arm` on a design with an intercept and columns of unit size.

    Attributes
    ----------
    chances : (n, arms).
    target : (n,) 1 for those whom the risks are of: everyone, or else the `treated`, in arm 1.
    inverse : (n,) the weight that makes each row's own arm like them.
    """

    def __init__(self, design: Floats, arm: Ints, weight: Floats, treated: bool) -> None:
        self.design, self.weight, self.treated = design, weight, treated
        self.chosen = arm[:, None] == np.arange(arm.max() + 1)
        self.solution = _climb(self._derivatives, design.shape[1] * arm.max(), weight)
        self.chances = np.exp(self._logs(self.solution.params))
        self.target = 1.0 * arm if treated else np.ones(len(arm))
        self.inverse = ratio(self.chances[:, 1] if treated else 1.0, self.chances[self.chosen])

    def _linear(self, params: Floats) -> Floats:
        return self.design @ params.reshape(-1, self.design.shape[1]).T

    def _logs(self, params: Floats) -> Floats:
        return special.log_softmax(np.pad(self._linear(params), ((0, 0), (1, 0))), axis=1)

    def _derivatives(self, params: Floats) -> Derivatives:
        logs, others = self._logs(params), range(1, self.chosen.shape[1])
        p, w = np.exp(logs), self.weight
        score = (((self.chosen - p)[:, 1:] * w[:, None]).T @ self.design).ravel()
        information = np.block(
            [
                [cross(self.design, w * p[:, a] * ((a == b) - p[:, b])) for b in others]
                for a in others
            ]
        )
        return Derivatives(float(w @ logs[self.chosen]), score, information, np.diag(information))

    def influence(self, terms: Floats) -> Floats:
        """(n,) through the model, on the weighted sum of terms that go as `inverse`."""
        residuals = (self.chosen - self.chances)[:, 1:]
        # The slopes of log(inverse) in the linear predictors.
        slopes = self.chosen[:, :1] if self.treated else -residuals
        slope = ((slopes * (self.weight * terms)[:, None]).T @ self.design).ravel()
        return np.sum(residuals * self._linear(self.solution.inverse @ slope), axis=1)


def logit(design: Floats, outcome: Floats, weight: Floats) -> Solution:
    """The root of sum w x (outcome - expit(x'b)), for a design like that of `Propensity`."""

    def derivatives(params: Floats) -> Derivatives:
        linear = design @ params
        mean, height = special.expit(linear), weight @ (outcome * linear - np.logaddexp(0, linear))
        information = cross(design, weight * mean * (1 - mean))
        score = (weight * (outcome - mean)) @ design
        return Derivatives(float(height), score, information, np.diag(information))

    return _climb(derivatives, design.shape[1], weight)


def risks(
    horizon: Horizon,
    propensity: Propensity,
    model: tuple[Solution, Floats, list[Floats]] | None,
) -> Iterator[tuple[float, Floats]]:
    """Yield each arm's risk, and (n,) each row's influence on it.

    `model` is the outcome's `logit`, its design, and that design with everyone in each arm.
    """
    weight, target, seen = propensity.weight, propensity.target, horizon.inverse * horizon.case
    size = weight @ target
    for arm, chosen in enumerate(propensity.chosen.T):
        inverse, mean, along, own = chosen * propensity.inverse, 0.0, 0.0, 0.0
        if model is not None:
            fit, design, designs = model
            mean = special.expit(designs[arm] @ fit.params)
            along = design @ (
                fit.inverse @ ((weight * (target - inverse) * mean * (1 - mean)) @ designs[arm])
            )
            own = along * (seen - special.expit(design @ fit.params))
        correction = inverse * (seen - mean)
        estimate = weight @ (target * mean + correction) / size
        influence = target * (mean - estimate) + correction + own + propensity.influence(correction)
        influence += horizon.through_weights(horizon.case * (inverse + along))
        yield float(estimate), horizon.weighting.through_entry(influence / size)
