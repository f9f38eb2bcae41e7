"""Confidence limits from an estimate and its standard error.

They are g^-1(g(p) +- z se g'(p)); for log(-log p), see Kalbfleisch and Prentice (2002, chapter 1).
"""

import numpy as np
from scipy import special

from crisk.kernels.numerics.arrays import Floats, blocks


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided 100(1 - alpha)% interval."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")
    return float(-special.ndtri(alpha / 2))


def limits(estimate: Floats, se: Floats, alpha: float, scale: str) -> tuple[Floats, Floats]:
    """Limits that are symmetric on the 'plain', 'log', 'logit', 'log-log' or 'cloglog' scale.

    'log-log' is log(-log p) and 'cloglog' is log(-log(1 - p)). An estimate on the edge of
    its range is its own interval.
    """
    margin = critical_value(alpha) * se
    if scale == "plain":
        return estimate - margin, estimate + margin
    with np.errstate(all="ignore"):
        if scale == "logit":
            centre, margin = special.logit(estimate), margin / (estimate * (1 - estimate))
            lower, upper = special.expit(centre - margin), special.expit(centre + margin)
            edge = (estimate <= 0) | (estimate >= 1)
        elif scale == "log":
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


def step_limits(estimate: Floats, se: Floats, alpha: float, scale: str) -> tuple[Floats, Floats]:
    """`limits` along a step curve, computed once for each flat stretch."""
    lower, upper = np.empty((2, len(estimate)))
    # An empty curve gets one pass too, so that a bad alpha is still refused.
    for some in blocks(max(len(estimate), 1), 1):
        value, error = estimate[some], se[some]
        moves = np.ones(len(value), dtype=bool)
        moves[1:] = (value[1:] != value[:-1]) | (error[1:] != error[:-1])
        found = limits(value.compress(moves), error.compress(moves), alpha, scale)
        stretch = np.cumsum(moves) - 1
        lower[some], upper[some] = (each.take(stretch) for each in found)
    return lower, upper
