"""Newton's method with step halving.

Each step is information^-1 score, halved until it leads uphill (Nocedal and Wright 2006,
chapter 3).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from crisk.kernels.numerics.arrays import Bools, Floats, ratio
from crisk.progress import reached

_TOLERANCE = 1e-9
_SINGULAR = 1e-12
# After `approach`, a last step this small is not worth a pass over the rows to see.
_NEAR = 5e-9


@dataclass(frozen=True)
class Derivatives:
    """A log likelihood and its derivatives at one point.

    `magnitude` (p,) is the size of the terms that were subtracted to get the diagonal of
    the information, which tells a small information from rounding.
    """

    loglike: float
    score: Floats
    information: Floats
    magnitude: Floats

    @property
    def finite(self) -> bool:
        """Whether nothing overflowed."""
        return math.isfinite(self.loglike) and bool(
            np.isfinite(self.score).all() and np.isfinite(self.information).all()
        )


def combine(parts: Iterable[tuple[Derivatives, Floats]], size: int) -> Derivatives:
    """Add likelihoods whose coefficients are mapping @ params, for `size` shared params."""
    loglike, score = 0.0, np.zeros(size)
    information, magnitude = np.zeros((size, size)), np.zeros(size)
    for part, mapping in parts:
        loglike += part.loglike
        score += part.score @ mapping
        information += mapping.T @ part.information @ mapping
        magnitude += part.magnitude @ mapping**2
    return Derivatives(loglike, score, information, magnitude)


def invert(matrix: Floats) -> Floats:
    """Invert a positive definite matrix whatever the units of its columns; NaN if it is not."""
    if not len(matrix):
        return matrix.copy()
    scale = np.sqrt(ratio(1.0, matrix.diagonal()))
    scale = scale[:, None] * scale
    root, failed = linalg.lapack.dpotrf(matrix * scale, lower=True)
    if not failed:
        root, failed = linalg.lapack.dtrtri(root, lower=True)
    if failed:
        return np.full_like(matrix, np.nan)
    return root.T @ root * scale


def _invert_uphill(matrix: Floats) -> Floats:
    """Invert a symmetric matrix as if all its eigenvalues were positive."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.maximum(np.abs(values), 1e-15 * np.abs(values).max() + 1e-300) @ vectors.T


def first_dependency(matrix: Floats, magnitude: Floats) -> tuple[int, list[int]] | None:
    """Find the first column that adds nothing to earlier ones, and those that make it up."""
    scale = np.sqrt(ratio(1.0, magnitude))
    scaled = matrix * np.outer(scale, scale)
    root, failed_at = linalg.lapack.dpotrf(scaled, lower=True) if len(scale) else (scaled, 0)
    pivots = np.diag(root)[: failed_at - 1 if failed_at else None] ** 2
    small = np.flatnonzero(pivots < _SINGULAR)
    if not (len(small) or failed_at):
        return None
    column = int(small[0]) if len(small) else failed_at - 1
    parts = np.linalg.solve(scaled[:column, :column], scaled[:column, column])
    return column, np.flatnonzero(np.abs(parts) > 1e-5).tolist()


@dataclass(frozen=True)
class Solution:
    """Where Newton's method stopped.

    Attributes
    ----------
    inverse : (p, p) the inverse of the information.
    infinite : (p,) the coefficients that still move although the likelihood no longer does.
    """

    params: Floats
    loglike: float
    inverse: Floats
    iterations: int
    converged: bool
    infinite: Bools


def maximize(
    function: Callable[[Floats], Derivatives],
    params: Floats,
    current: Derivatives,
    spread: Floats,
    unit: float = 1.0,
    maxiter: int = 100,
    concave: bool = True,
    approached: bool = False,
) -> Solution:
    """Climb from `params`, where the derivatives are `current`, to within 1e-9 standard errors.

    `spread` (p,) is the standard deviation of each column, and `unit` the weight of a
    typical event: with them no decision depends on the user's units. If the function need not
    be `concave`, steps go uphill all the same, and only a true maximum counts as converged.
    """
    solve = invert if concave else _invert_uphill
    unseen = _NEAR if approached else _TOLERANCE
    inverse, previous = solve(current.information), np.inf
    converged, infinite = False, np.zeros(len(params), dtype=bool)
    for iteration in range(maxiter + 1):
        step = inverse @ current.score
        decrement = float(step @ current.score) / unit
        if 0 < np.abs(step * spread).max(initial=0) < unseen and decrement < _TOLERANCE:
            # This last step changes the information by less than its own size: take it unseen.
            params, converged = params + step, True
            break
        # Near a true maximum the decrement falls quadratically. If it falls slowly, it is
        # either rounding or a coefficient on its way to infinity.
        if decrement < _TOLERANCE**2 or (0.05 * previous < decrement < _TOLERANCE):
            infinite = np.abs(step) * spread > 1e-4
            converged = not infinite.any()
            break
        if iteration == maxiter:
            break
        reached(f"step {iteration + 1}")
        found = _search(function, params, step, current.loglike, unit, solve)
        if found is None:
            infinite = np.diag(inverse) * spread**2 * unit > 1e3
            break
        (params, current, inverse), previous = found, decrement
    if not (concave or np.isfinite(invert(current.information)).all()):
        converged = False
    return Solution(params, current.loglike, inverse, iteration, converged, infinite)


def approach(
    slope: Callable[[Floats], Floats], params: Floats, inverse: Floats, spread: Floats
) -> tuple[Floats, int, bool]:
    """Climb by the score alone, for as long as each step is a fifth of the last or less.

    `inverse` is near the inverse information, and BFGS updates bring it nearer (Nocedal and Wright
    2006, equation 6.17). Returns a start for `maximize`, the number of steps, and whether it is
    as near as is worth getting.
    """
    score, rate = slope(params), 1.0
    for steps in range(12):
        step = inverse @ score
        if not rate * (size := np.abs(step * spread).max(initial=0)) >= _NEAR / 2:
            return (params + step, steps + 1, True) if np.isfinite(size) else (params, steps, False)
        reached("nearing the maximum")
        found = slope(params + step)
        left = np.abs(inverse @ found * spread).max()
        if not (left < size and (bend := step @ (score - found)) > 0):
            break
        params, rate = params + step, left / size
        if rate > 1 / 5:
            return params, steps + 1, False
        turn = np.eye(len(step)) - np.outer(step, score - found) / bend
        inverse, score = turn @ inverse @ turn.T + np.outer(step, step) / bend, found
    return params, steps, False


def _search(
    function: Callable[[Floats], Derivatives],
    params: Floats,
    step: Floats,
    loglike: float,
    unit: float,
    solve: Callable[[Floats], Floats],
) -> tuple[Floats, Derivatives, Floats] | None:
    """Halve `step` until it leads uphill, up to rounding, to a point that can be evaluated."""
    floor = loglike - 1e-11 * (abs(loglike) + unit)
    for halvings in range(30):
        trial = params + step / 2**halvings
        with np.errstate(all="ignore"):
            found = function(trial)
        if found.finite and found.loglike >= floor:
            inverse = solve(found.information)
            if np.isfinite(inverse).all():
                return trial, found, inverse
    return None
