"""The maximum of a likelihood of rows, of which nothing is known: not its units, nor a start.

A compass search (Hooke and Jeeves 1961) places the intercepts and constants roughly. Newton's
method then works on orthonormal columns, in steps of a few natural units at most.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from crisk.kernels.likelihoods.by_row import RowLikelihood
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.matrices import cross

# A longer step can gain in one predictor while it strands another where the likelihood is flat.
_LONGEST = 4
# Below this share of the greatest curvature, what is left is the error of the differences.
_FLAT = 1e-7


def without_effects(whole: RowLikelihood) -> RowLikelihood:
    """The likelihood of the intercepts and constants alone."""
    return replace(whole, designs=[design[:, :1] for design in whole.designs])


def _merit(likelihood: RowLikelihood, params: Floats) -> tuple[int, float]:
    """First how many rows have a finite likelihood, and then how high it is."""
    rows = likelihood.rows(params)
    finite = np.isfinite(rows)
    with np.errstate(all="ignore"):
        return int(finite.sum()), float(likelihood.weights[finite] @ rows[finite])


def _in_other_units(params: Floats, intercepts: int, time: float) -> Iterator[Floats]:
    """The start, as it might be if its author had another unit of time than the data's."""
    constants = params[intercepts:]
    # A rate of 0 often makes 0 / 0.
    rates = np.where(constants == 0, -0.1, constants) / time
    for own in [constants, rates, constants * time] if len(constants) else [constants]:
        for intercept in (0, -np.log(time) - 2, np.log(time), time, 1 / time):
            yield np.append(np.full(intercepts, intercept), own)


def _leaps(params: Floats, intercepts: int, time: float) -> Iterator[Floats]:
    """Far moves of one parameter, or of all the intercepts."""
    eye, together = np.eye(len(params)), 1.0 * (np.arange(len(params)) < intercepts)
    for sign in (-1, 1):
        for size in (1, 2, 4, 8, 16, 32):
            yield from (params + sign * size * move for move in (together, *eye))
        # A parameter may be a rate or a time, rather than a logarithm.
        for value in (0.1 / time, 1 / time, time):
            yield from (np.where(move, sign * value, params) for move in eye)


def first_guess(null: RowLikelihood, params: Floats, time: float, thorough: bool) -> Floats | None:
    """Intercepts and constants near their maximum; None if the likelihood is nowhere finite.

    `time` is a typical one. Unless it is `thorough`, it leaps only until every row is possible.
    """
    intercepts, size = len(null.designs), len(null.weights)
    params = max(_in_other_units(params, intercepts, time), key=lambda x: _merit(null, x))
    merit = _merit(null, params)
    for _ in range(20):
        if merit[0] == size and not thorough:
            break
        best = max(_leaps(params, intercepts, time), key=lambda x: _merit(null, x))
        if (found := _merit(null, best)) <= merit:
            break
        params, merit = best, found
    if merit[0] < size:
        return None
    for move in np.eye(len(params))[:intercepts]:
        for step in (-move, move):
            for _ in range(8):
                if (found := _merit(null, params + step)) <= merit:
                    break
                params, merit, step = params + step, found, 2 * step
    return params


def null_maximum(
    null: RowLikelihood, params: Floats, time: float
) -> tuple[Floats | None, newton.Solution | None]:
    """A start for the intercepts and constants, and their maximum if that is reached."""
    first = None
    for thorough in (False, True):
        if (guess := first_guess(null, params, time, thorough)) is None:
            continue
        first, found = guess, maximize(null, guess, 50)
        if found is not None and found.converged:
            return found.params, found
    return first, found if first is not None and found and found.infinite.any() else None


def _orthonormal(design: Floats) -> Floats:
    """(q, q) the map to a design's coefficients from those of its orthonormal version."""
    basis, mean = np.eye(design.shape[1]), design[:, 1:].mean(axis=0)
    if len(mean):
        root = linalg.cholesky(cross(design[:, 1:] - mean, None) / len(design))
        basis[1:, 1:] = linalg.solve_triangular(root, np.eye(len(mean)))
        basis[0, 1:] = -mean @ basis[1:, 1:]
    return basis


class _Climb:
    """The derivatives at each point that is worth them: near the last such, and no lower."""

    def __init__(self, likelihood: RowLikelihood, params: Floats) -> None:
        self.likelihood, self.sizes = likelihood, [x.shape[1] for x in likelihood.columns]
        self._take(params, likelihood.rows(params))
        self.unit = self.reach

    def _take(self, params: Floats, rows: Floats) -> newton.Derivatives:
        slopes = self.likelihood.slopes(params, rows)
        found = self.likelihood.derivatives(params, rows, slopes)
        if found.finite or not hasattr(self, "best"):
            self.params, self.best, self.reach = params, found, np.repeat(slopes.reach, self.sizes)
        return found

    def scaled(self, found: newton.Derivatives) -> newton.Derivatives:
        """In the natural units of the start."""
        return newton.combine([(found, np.diag(self.unit))], len(self.unit))

    def __call__(self, working: Floats) -> newton.Derivatives:
        params, height = working * self.unit, self.best.loglike
        if (np.abs(params - self.params) <= _LONGEST * self.reach).all():
            rows = self.likelihood.rows(params)
            if np.inf > self.likelihood.weights @ rows >= height - 1e-10 * (abs(height) + 1):
                return self.scaled(self._take(params, rows))
        return replace(self.best, loglike=np.nan)


def _is_flat(information: Floats) -> bool:
    scale = np.sqrt(np.abs(information.diagonal()))
    return not scale.all() or np.linalg.eigvalsh(information / np.outer(scale, scale))[0] < _FLAT


def maximize(likelihood: RowLikelihood, start: Floats, maxiter: int) -> newton.Solution | None:
    """Climb from `start`; None if the likelihood has no derivatives there."""
    bases = [_orthonormal(design) for design in likelihood.designs]
    basis = linalg.block_diag(*bases, np.eye(likelihood.constants))
    designs = [design @ own for design, own in zip(likelihood.designs, bases, strict=True)]
    with np.errstate(all="ignore"):
        first = linalg.solve_triangular(basis, start)
        climb = _Climb(replace(likelihood, designs=designs), first)
        if not climb.best.finite:
            return None
        at, ones, weight = climb.scaled(climb.best), np.ones(len(start)), likelihood.weights.mean()
        found = newton.maximize(climb, first / climb.unit, at, ones, weight, maxiter, concave=False)
    basis, last = basis * climb.unit, climb.scaled(climb.best)
    inverse, infinite = found.inverse, found.infinite
    if infinite.any():
        # An orthonormal column mixes several of the user's. Name those that still move.
        spread = np.concatenate([[1, *x[:, 1:].std(axis=0)] for x in likelihood.columns])
        moving = np.abs(basis @ inverse @ last.score) * spread / climb.unit
        infinite = moving > 1e-3 * moving.max()
    elif _is_flat(last.information):
        found, inverse = replace(found, converged=False), np.full_like(inverse, np.nan)
    params, inverse = basis @ found.params, basis @ inverse @ basis.T
    return replace(found, params=params, inverse=inverse, infinite=infinite)
