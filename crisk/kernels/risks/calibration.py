"""Calibration against pseudo-values (van Geloven et al. 2022), and net benefit (Vickers 2008).

A calibration model minimises sum w (P - m(offset + x'b))^2, with m(x) = 1 - exp(-exp(x)). At a
threshold p, the net benefit is q (F - (1 - F) p / (1 - p)), where a share q have a risk above p
and F is their incidence.
"""

from dataclasses import replace

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import Bools, Floats
from crisk.kernels.numerics.matrices import cross
from crisk.kernels.numerics.newton import invert
from crisk.kernels.numerics.sandwich import Units


def inverse_link(linear: Floats) -> Floats:
    """A risk from its complementary log-log."""
    return -np.expm1(-np.exp(np.minimum(linear, 30.0)))


def regress(
    values: Floats, design: Floats, offset: Floats, weight: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The coefficients by Gauss-Newton, and each row's influence (n, p); NaN if not reached."""

    def squares(params: Floats) -> float:
        return float(weight @ (values - inverse_link(offset + design @ params)) ** 2)

    params, least = start, squares(start)
    for _ in range(200):
        linear = np.minimum(offset + design @ params, 30.0)
        slopes = design * np.exp(linear - np.exp(linear))[:, None]
        residuals, bread = values - inverse_link(linear), invert(cross(slopes, weight))
        step = bread @ ((weight * residuals) @ slopes)
        if not np.isfinite(step).all():
            break
        if np.abs(design @ step).max() < 1e-9:
            return params + step, (slopes * residuals[:, None]) @ bread
        step /= max(np.abs(design @ step).max() / 4, 1.0)
        while (found := squares(params + step)) > least * (1 + 1e-12):
            step /= 2
        params, least = params + step, found
    return start * np.nan, design * np.nan


def equation(
    values: Floats, design: Floats, offset: Floats, weight: Floats, params: Floats
) -> tuple[Floats, Floats]:
    """Each row's term (n, p) in the equation of `regress`, and the inverse of its exact Hessian."""
    linear = np.minimum(offset + design @ params, 30.0)
    slope, residuals = np.exp(linear - np.exp(linear)), values - inverse_link(linear)
    curvature = weight * slope * (slope + residuals * np.expm1(linear))
    return design * (slope * residuals)[:, None], invert((design.T * curvature) @ design)


def incidence_among(
    follow: FollowUp, chosen: Bools, time: float, robust: bool
) -> tuple[float, float, Floats | None]:
    """Some rows' incidence at a time, its variance, and if `robust` every row's influence."""
    own = follow.take(chosen).compact()
    curve = Incidence.of(own)
    if time > own.grid[-1] and curve.survival[-1] > 0:
        return np.nan, np.nan, np.full(len(follow), np.nan)
    at = -np.diff(1.0 * (own.grid <= time), append=0.0)
    linear, influence = curve.linearize().area(at), None
    if robust:
        influence = np.zeros(len(follow))
        influence[chosen] = curve.influence(linear, own)
    return float(at @ curve.incidence), curve.area_variance(linear, aalen=False), influence


def net_benefit(
    follow: FollowUp, treated: Bools, time: float, threshold: float, units: Units | None
) -> tuple[float, float]:
    """The net benefit of treating some rows, and its standard error, robust by any `units`."""
    if not treated.any():
        return 0.0, 0.0
    follow, total = replace(follow, entry=None), follow.weights.sum()
    share = follow.weights @ treated / total
    risk, variance, influence = incidence_among(follow, treated, time, units is not None)
    each, slope = (risk - threshold) / (1 - threshold), share / (1 - threshold)
    if units is None or influence is None:
        variance = slope**2 * variance + each**2 * share * (1 - share) / total
    else:
        variance = units.variance((slope * influence + each * (treated - share) / total)[:, None])[
            0
        ]
    return share * each, float(np.sqrt(max(variance, 0.0)))
