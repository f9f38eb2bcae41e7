"""The outcome's side of an imputation: each person's likelihood under Cox models.

For hazards k it is the product of r_k^d_k exp(-H_k r_k), where r_k is the risk score and H_k the
baseline over the person's time at risk (Bartlett and Taylor 2016). For Fine-Gray, competing
failures first get a censoring time (Ruan and Gray 2008; Bonneville et al. 2025).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.imputation import posterior
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.partial import PartialLikelihood
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums, ratio

# What the prior is worth, in events.
_PRIOR = 0.25


@dataclass(frozen=True)
class DrawnHazard:
    """One cause's drawn coefficients, and by row the baseline's total and whether it failed."""

    draw: posterior.Draw
    baseline: Floats
    failed: Floats

    def loglike(self, rows: Ints, linear: Floats) -> Floats:
        """(k, rows) the log likelihood of some rows, if these were their linear predictors."""
        return self.failed[rows] * linear - self.baseline[rows] * np.exp(np.minimum(linear, 200))


def draw_hazard(
    sets: RiskSets, design: Floats, offset: Floats, start: Floats, rng: np.random.Generator
) -> DrawnHazard:
    """Draw the coefficients of a standardised design, and take Breslow's baseline at them."""
    likelihood = PartialLikelihood(sets, Covariates(design, None, offset), efron=False)

    prior = posterior.prior_precision(design, _PRIOR)
    found = posterior.draw(
        likelihood.derivatives, lambda params: likelihood.at(params).loglike, start, prior, rng
    )
    baseline = sets.bands[0].by_row(likelihood.at(found.params).hazard)[0]
    return DrawnHazard(found, baseline, 1.0 * (sets.follow.status == 1))


def draw_censoring(follow: FollowUp, rng: np.random.Generator) -> Ints:
    """(n,) for each row, a place in the grid at which it might have been censored after its exit.

    The Kaplan-Meier curve of censoring is itself drawn, by the Bayesian bootstrap.
    """
    drawn = replace(follow, weight=follow.weights * rng.standard_exponential(len(follow)))
    # At one time, failures come before censorings.
    exposed = drawn.at_risk() - drawn.ending(drawn.status > 0)
    hazard = np.clip(ratio(drawn.ending(drawn.status == 0), exposed), 0, 1 - 1e-12)
    total = prefix_sums(-np.log1p(-hazard))
    reached = total.searchsorted(total[follow.exit] + rng.standard_exponential(len(follow))) - 1
    return np.clip(reached, follow.exit, follow.exit.max())


def subdistribution(follow: FollowUp, codes: Sequence[int], censoring: Ints) -> FollowUp:
    """The follow-up in which those who fail from other causes go on to their `censoring`."""
    focused = follow.focus(list(codes))
    return replace(focused, exit=np.where(focused.status == 2, censoring, follow.exit))
