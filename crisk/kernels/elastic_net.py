"""The maximum of a likelihood less an elastic-net penalty.

Each Newton step maximises a penalised quadratic by coordinate descent (Simon, Friedman, Hastie
and Tibshirani 2011), and the search ends when the Karush-Kuhn-Tucker conditions hold.

The objective is llf(b) - sum(lasso |b| + ridge b^2 / 2).
"""

from collections.abc import Callable

import numpy as np

from crisk.kernels.arrays import Floats
from crisk.kernels.newton import Derivatives, Solution, invert

_TOLERANCE = 1e-9


def _violation(slope: Floats, params: Floats, lasso: Floats) -> Floats:
    """How far each slope is from the lasso's, which at 0 may be any between its two."""
    return np.abs(slope - np.where(params, lasso * np.sign(params), slope.clip(-lasso, lasso)))


def _jump(curvature: Floats, linear: Floats, lasso: Floats, params: Floats) -> None:
    """Move towards the exact maximum for the present signs, until a coefficient reaches 0."""
    active = np.flatnonzero(params)
    own, signs = params[active], np.sign(params[active])
    target = invert(curvature[np.ix_(active, active)]) @ (linear[active] - lasso[active] * signs)
    if not np.isfinite(target).all():
        return
    crossing = np.flatnonzero((target * signs < 0) & (lasso[active] > 0))
    shares = own[crossing] / (own - target)[crossing]
    params[active] = own + shares.min(initial=1.0) * (target - own)
    if len(crossing):
        params[active[crossing[shares.argmin()]]] = 0.0


def _quadratic(
    curvature: Floats, slope: Floats, lasso: Floats, start: Floats, slack: Floats
) -> Floats:
    """Maximise the penalised quadratic that has this slope and curvature at `start`."""
    params, linear = start.copy(), slope + curvature @ start
    for _ in range(1000):
        slope = linear - curvature @ params
        for k in np.flatnonzero(
            ((params != 0) | (np.abs(slope) > lasso)) & (curvature.diagonal() > 0)
        ):
            pull = slope[k] + curvature[k, k] * params[k]
            moved = np.sign(pull) * max(abs(pull) - lasso[k], 0.0) / curvature[k, k]
            slope -= curvature[k] * (moved - params[k])
            params[k] = moved
        if params.any():
            _jump(curvature, linear, lasso, params)
        if (_violation(linear - curvature @ params, params, lasso) <= slack).all():
            break
    return params + 0.0


def maximize(
    function: Callable[[Floats], Derivatives],
    null: Derivatives,
    lasso: Floats,
    ridge: Floats,
    spread: Floats,
    events: float,
    maxiter: int = 100,
) -> Solution:
    """Maximise loglike - lasso . |b| - ridge . b**2 / 2 from b = 0, where it is `null`.

    `spread` (p,) is the size of each column, and `events` the events' total weight. The solution's
    log likelihood has no penalty, and its inverse is NaN.
    """

    def penalised(at: Derivatives, params: Floats) -> float:
        return at.loglike - lasso @ np.abs(params) - ridge @ params**2 / 2

    params, current, slack = np.zeros(len(lasso)), null, _TOLERANCE * spread * events
    converged, infinite = False, np.zeros(len(params), dtype=bool)
    for iteration in range(maxiter + 1):
        slope, curvature = current.score - ridge * params, current.information + np.diag(ridge)
        step = _quadratic(curvature, slope, lasso, params, slack / 10) - params
        if (_violation(slope, params, lasso) <= slack).all():
            # Only a coefficient with no penalty can be on its way to infinity.
            infinite = (np.abs(step) * spread > 1e-2) & (lasso + ridge == 0)
            converged = not infinite.any()
            break
        floor = penalised(current, params) - 1e-12 * (abs(current.loglike) + events)
        for halvings in range(30 * (iteration < maxiter)):
            with np.errstate(all="ignore"):
                found = function(trial := params + step / 2**halvings)
            if found.finite and penalised(found, trial) >= floor:
                params, current = trial, found
                break
        else:
            break
    unknown = np.full((len(params),) * 2, np.nan)
    return Solution(params, current.loglike, unknown, iteration, converged, infinite)
