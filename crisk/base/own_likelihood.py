"""The derivatives of a subclass's own `loglike`, where it does not supply them itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crisk.base.regression import RegressionModel
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats, ratio
from crisk.kernels.numerics.newton import Derivatives, Solution


def overridden(model: RegressionModel) -> set[str]:
    """Which of loglike, score and hessian a subclass of a built-in model replaces."""
    names = ("loglike", "score", "hessian")
    found = {n for n in names if getattr(type(model), n) is not getattr(RegressionModel, n)}
    if "score" in found and "loglike" not in found:
        raise TypeError(
            f"{type(model).__name__} overrides score but not loglike, which the fit climbs. "
            "Override both."
        )
    return found


def refuse_own(model: RegressionModel, what: str) -> None:
    """Refuse what would use the built-in likelihood in place of the subclass's."""
    if overridden(model):
        raise TypeError(f"{what} cannot use the loglike of {type(model).__name__}.")


def _slopes(function: Callable[[Floats], Any], at: Floats, steps: Floats) -> Floats:
    """Central differences of the fourth order, with a row for each parameter."""

    def change(step: Floats) -> Any:
        return np.subtract(function(at + step), function(at - step))

    pairs = zip(np.diag(steps), steps, strict=True)
    return np.array([(8 * change(step) - change(2 * step)) / (12 * size) for step, size in pairs])


def _bends(function: Callable[[Floats], float], at: Floats, steps: Floats) -> Floats:
    """Second derivatives, from the second differences along each step and each sum of two."""
    moves, centre, found = np.diag(steps), function(at), np.zeros((len(at), len(at)))
    for i, j in zip(*np.triu_indices(len(at)), strict=True):
        move = moves[i] + moves[j]
        found[i, j] = found[j, i] = function(at + move) + function(at - move) - 2 * centre
    # Along a + b the second difference is aa + 2 ab + bb. On the diagonal it is 4 aa.
    alone = np.diag(found) / 4
    return (found - alone - alone[:, None]) / (2 * np.outer(steps, steps))


def maximize(
    model: RegressionModel, basis: Floats, start: Floats, unit: float, maxiter: int
) -> Solution:
    """Climb the model's public `loglike`, in coefficients of unit size that `basis` maps."""

    def function(working: Floats) -> Derivatives:
        return newton.combine([(derivatives(model, basis @ working), basis)], len(working))

    ones = np.ones(len(start))
    return newton.maximize(function, start, function(start), ones, unit, maxiter, concave=False)


def derivatives(model: RegressionModel, params: Floats) -> Derivatives:
    """The derivatives of the model's public `loglike`.

    Only its difference from the built-in one is differentiated numerically, in steps of a small
    share of a standard error.
    """
    own, base = overridden(model), model._derivatives(params)
    if not (own and base.finite and len(params)):
        return base
    steps = 0.02 * np.sqrt(ratio(1.0, np.abs(np.diag(base.information)))) + 1e-300

    def added(at: Floats) -> float:
        return float(model.loglike(at)) - model._loglike(at)

    def added_score(at: Floats) -> Floats:
        if "score" in own:
            return np.asarray(model.score(at), dtype=float) - model._derivatives(at).score
        return _slopes(added, at, steps)

    if "hessian" in own:
        information = -np.asarray(model.hessian(params), dtype=float)
    elif "score" in own:
        curvature = _slopes(added_score, params, steps)
        information = base.information - (curvature + curvature.T) / 2
    else:
        information = base.information - _bends(added, params, steps)
    loglike, score = base.loglike + added(params), base.score + added_score(params)
    return Derivatives(loglike, score, information, base.magnitude)
