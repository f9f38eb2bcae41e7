"""The marginal partial likelihood: tied events summed over every order they could have had.

A tie contributes the integral over t > 0 of exp(-t) prod_i (1 - exp(-t r_i / R)), where R
is the risk of the rows that survive it (DeLong, Guirguis and So 1994). The integrand is
log-concave in log t, so the trapezoid rule around its mode converges geometrically.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisk.kernels.likelihoods.exposure import StackedCovariates
from crisk.kernels.likelihoods.partial import PartialLikelihood
from crisk.kernels.numerics.arrays import Floats, Ints, sum_by, total_by
from crisk.kernels.numerics.matrices import cross, whole
from crisk.kernels.numerics.newton import Derivatives

# Nodes in standard deviations from the mode: even near it, and spreading along the left
# tail, which falls only exponentially.
_STEP = 0.2
_EVEN = np.arange(-20.0, 12.0, _STEP)
_NODES = _EVEN - 2 * np.exp(-(_EVEN + 12) / 2)
_WIDTHS = _STEP * (1 + np.exp(-(_EVEN + 12) / 2))


def _terms(log_rate: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 - exp(-a)) and its first two derivatives in log a."""
    rate = np.exp(np.clip(log_rate, -700, 6.5))
    grown = np.expm1(rate)
    slope = rate / grown
    return np.log(grown) - rate, slope, slope * (1 - rate - slope)


def _mode(log_share: Floats, count: Floats, group: Ints, size: int) -> tuple[Floats, Floats]:
    """The mode of each integrand in log t, by bisection, and its width there."""
    low, high = np.zeros(size), np.log1p(total_by(group, size, count))
    for _ in range(24):
        middle = (low + high) / 2
        _, slope, bend = _terms(log_share + middle[group])
        rising = 1 + total_by(group, size, count * slope) > np.exp(middle)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return middle, (np.exp(middle) - total_by(group, size, count * bend)) ** -0.5


@dataclass(frozen=True)
class ExactLikelihood:
    """The marginal likelihood on the rows of `efron`, which also serves the untied slots."""

    efron: PartialLikelihood

    @cached_property
    def _open(self) -> Floats:
        """(t,) 1 for a tie that someone survives, else 0: such a tie has likelihood 1."""
        sets, covariates = self.efron.sets, self.efron.covariates
        copies = len(covariates.maps) if isinstance(covariates, StackedCovariates) else 1
        return (sets.headcount() * copies > sets.ties)[self.efron.tied.slots].astype(float)

    def derivatives(self, params: Floats) -> Derivatives:
        """The log likelihood, score and information at `params`."""
        base, sets = self.efron, self.efron.sets
        exposure = base.covariates.exposure(sets.bands, params)
        total, of_columns = exposure.sums(base.weights)
        sums = of_columns()
        kept = self._open[base.tied.group] > 0
        slots, events = base.tied.slots[self._open > 0], base.tied.events[kept]
        group = np.cumsum(self._open).astype(np.intp)[base.tied.group[kept]] - 1
        covariates = whole(base.event_covariates, "The events' design for ties='exact'", 4)
        linear = covariates @ params + base.event_offset
        x, count = covariates[events], sets.event_weight[events]
        risk = count * np.exp(linear[events])
        total[slots] -= total_by(group, len(slots), risk)
        sums[slots] -= sum_by(group, len(slots), x, risk)
        mean = sums / total[:, None]

        alone = sets.ties[sets.event_slot] == 1
        single = sets.event_slot[alone]
        log_share = linear[events] - np.log(total[slots])[group]
        z = x - mean[slots][group]
        log_integral, slope, curvature = _integrate(log_share, count, z, group, len(slots))
        failed = (sets.ties == 1).astype(float)
        failed[slots] = total_by(group, len(slots), slope)
        hazard = failed / total
        second = exposure.second_moment(base.weights, hazard)
        return Derivatives(
            float(np.sum(linear[alone] - np.log(total[single])) + log_integral),
            (covariates[alone] - mean[single]).sum(axis=0) + slope @ z,
            second - cross(x, risk * hazard[slots][group]) - cross(mean, failed) - curvature,
            np.diag(second),
        )


def _integrate(
    log_share: Floats, count: Floats, z: Floats, group: Ints, size: int
) -> tuple[float, Floats, Floats]:
    """The ties' log likelihood, its gradient in `log_share`, and its Hessian along `z`."""
    mode, width = _mode(log_share, count, group, size)

    def log_integrand(node: float) -> tuple[Floats, Floats, Floats]:
        log_t = mode + width * node
        value, slope, bend = _terms(log_share + log_t[group])
        return log_t - np.exp(log_t) + total_by(group, size, count * value), slope, bend

    peak, central, _ = log_integrand(0.0)
    masses = [w * np.exp(log_integrand(u)[0] - peak) for u, w in zip(_NODES, _WIDTHS, strict=True)]
    integral = np.sum(masses, axis=0)
    shift, bends = np.zeros(len(z)), np.zeros(len(z))
    spread = np.zeros((z.shape[1], z.shape[1]))
    for node, mass in zip(_NODES, masses / integral, strict=True):
        if mass.max(initial=0) > 1e-20:
            _, slope, bend = log_integrand(node)
            shift += mass[group] * (slope - central)
            bends += mass[group] * bend
            spread += cross(sum_by(group, size, z, count * (slope - central)), mass)
    drift = sum_by(group, size, z, count * shift)
    return (
        float(np.sum(peak + np.log(integral * width))),
        count * (central + shift),
        cross(z, count * bends) + spread - drift.T @ drift,
    )
