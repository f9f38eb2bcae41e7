"""Confidence limits from an estimate and its standard error."""

import numpy as np
from scipy import special

from crisk.kernels.arrays import Floats, blocks


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided 100(1 - alpha)% interval."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")
    return float(-special.ndtri(alpha / 2))


def limits(estimate: Floats, se: Floats, alpha: float, scale: str) -> tuple[Floats, Floats]:
    """Limits that are symmetric on the 'plain', 'log', 'log-log' or 'cloglog' scale.

    'log-log' is log(-log p) and 'cloglog' is log(-log(1 - p)). An estimate on the edge of
    its range is its own interval.
    """
    z = critical_value(alpha)
    if np.ndim(estimate) != 1 or np.shape(se) != np.shape(estimate) or len(estimate) < 50_000:
        return _limits(estimate, z * se, scale)
    lower, upper = np.empty((2, len(estimate)))
    for some in blocks(len(estimate), 4):
        lower[some], upper[some] = _limits(estimate[some], z * se[some], scale)
    return lower, upper


def _limits(estimate: Floats, margin: Floats, scale: str) -> tuple[Floats, Floats]:
    if scale == "plain":
        return estimate - margin, estimate + margin
    with np.errstate(all="ignore"):
        if scale == "log":
            factor = np.exp(margin / estimate)
            lower, upper, edge = estimate / factor, estimate * factor, estimate <= 0
        else:
            flipped = scale == "cloglog"
            log = np.log1p(-estimate) if flipped else np.log(estimate)
            power = np.exp(-margin / ((1 - estimate if flipped else estimate) * log))
            if flipped:
                lower, upper = -np.expm1(log / power), -np.expm1(log * power)
            else:
                lower, upper = np.exp(log * power), np.exp(log / power)
            edge = (estimate <= 0) | (estimate >= 1)
    return np.where(edge, estimate, lower), np.where(edge, estimate, upper)
