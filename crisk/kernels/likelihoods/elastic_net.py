"""The maximum of a likelihood less an elastic-net penalty, for one penalty after another.

Each Newton step maximises a penalised quadratic in a working set of columns (Simon, Friedman,
Hastie and Tibshirani 2011), and the search ends when the Karush-Kuhn-Tucker conditions hold in
all of them. The curvature is kept, also between penalties, for as long as it gives good steps.

The objective is llf(b) - sum(lasso |b| + ridge b^2 / 2).
"""

from typing import Any, Protocol

import numpy as np
from scipy import linalg

from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.newton import Solution

# Added to the diagonal, in proportion, so that more columns than rows leave a step to take.
_DAMPING = 1e-9


class Likelihood(Protocol):
    """What the search asks of a model."""

    def slope(self, params: Floats) -> tuple[float, Floats]:
        """The log likelihood and its gradient."""

    def curvature(self, params: Floats, columns: Ints) -> Floats:
        """The information of some coefficients, among which are all that are not 0."""


def _violation(slope: Floats, params: Floats, lasso: Floats) -> Floats:
    """How far each slope is from the lasso's, which at 0 may be any between its two."""
    return np.abs(slope - np.where(params, lasso * np.sign(params), slope.clip(-lasso, lasso)))


class _Quadratic:
    """A curvature, and the Cholesky factor of the columns that were last active."""

    def __init__(self, information: Floats, ridge: Floats, floor: Floats) -> None:
        self.matrix, self.ridge = information + np.diag(ridge + _DAMPING * floor), ridge
        self._active, self._root = np.empty(0, dtype=np.intp), np.empty((0, 0))

    def _solve(self, active: Ints, right: Floats) -> Floats:
        if not np.array_equal(active, self._active):
            own = self.matrix.take(active, axis=0).take(active, axis=1)
            try:
                # SciPy's own threads would contend with those of NumPy's products.
                root = np.linalg.cholesky(own).T
            except np.linalg.LinAlgError:
                return np.linalg.lstsq(self.matrix[np.ix_(active, active)], right, rcond=1e-12)[0]
            self._active, self._root = active, root
        if not len(active):
            return right
        return linalg.blas.dtrsv(self._root, linalg.blas.dtrsv(self._root, right, trans=1))

    def maximize(self, slope: Floats, lasso: Floats, start: Floats, slack: Floats) -> Floats:
        """The maximum of the penalised quadratic that has this slope at `start`.

        It is solved for given signs. At first all the signs that come out wrong are changed at
        once; if that does not settle, one at a time, which always leads uphill.
        """
        params, signs = start.copy(), np.sign(start)
        for turn in range(20 + 10 * len(start)):
            excess = np.where(signs, 0.0, np.abs(slope) - lasso - slack)
            settled = (np.abs(slope - lasso * signs) <= slack)[signs != 0].all()
            if settled and excess.max(initial=0) <= 0:
                break
            entering = excess > 0 if turn < 8 else settled & (excess == excess.max())
            signs[entering] = np.sign(slope[entering])
            active = np.flatnonzero(signs)
            step = self._solve(active, (slope - lasso * signs)[active])
            wrong = ((params[active] + step) * signs[active] < 0) & (lasso[active] > 0)
            moved = params.copy()
            if wrong.any() and turn >= 8:
                shares = np.where(wrong, -params[active] / np.where(wrong, step, 1.0), 1.0)
                step, wrong = step * shares.min(), shares == shares.min()
            moved[active] += step
            moved[active[wrong]] = 0.0
            slope, params, signs = slope - self.matrix @ (moved - params), moved, np.sign(moved)
        return params + 0.0


class Search:
    """A climb from zero, which each new penalty takes up where the last one ended.

    `spread` (p,) is the size of each column, and `events` the events' total weight.
    """

    def __init__(self, likelihood: Likelihood, spread: Floats, events: float) -> None:
        self.likelihood, self.spread, self.events = likelihood, spread, events
        self.params = np.zeros(len(spread))
        self.loglike, self.score = likelihood.slope(self.params)
        self._columns = np.empty(0, dtype=np.intp)
        self._information: Any = None
        self._quadratic: _Quadratic | None = None

    def _measure(self, lasso: Floats) -> None:
        """Take the curvature afresh, in the columns that are active or near it."""
        self._columns = np.flatnonzero((self.params != 0) | (np.abs(self.score) >= 0.5 * lasso))
        self._information = self.likelihood.curvature(self.params, self._columns)
        self._quadratic = None

    def _step(self, lasso: Floats, ridge: Floats, slack: Floats) -> Floats:
        at, step = self._columns, np.zeros(len(lasso))
        if self._quadratic is None or not np.array_equal(self._quadratic.ridge, ridge[at]):
            floor = np.diag(self._information) + 1e-9 * self.events * self.spread[at] ** 2
            self._quadratic = _Quadratic(self._information, ridge[at], floor)
        slope, start = (self.score - ridge * self.params)[at], self.params[at]
        step[at] = self._quadratic.maximize(slope, lasso[at], start, slack[at]) - start
        return step

    def _climb(self, step: Floats, lasso: Floats, ridge: Floats) -> bool:
        """Take as much of a step as leads uphill, if any does."""

        def penalty(params: Floats) -> float:
            return float(lasso @ np.abs(params) + ridge @ params**2 / 2)

        floor = self.loglike - penalty(self.params) - 1e-12 * (abs(self.loglike) + self.events)
        for halvings in range(30):
            with np.errstate(all="ignore"):
                loglike, score = self.likelihood.slope(trial := self.params + step / 2**halvings)
            if np.isfinite(score).all() and floor <= loglike - penalty(trial) < np.inf:
                self.params, self.loglike, self.score = trial, loglike, score
                return True
        return False

    def solve(self, lasso: Floats, ridge: Floats, tolerance: float = 1e-9) -> Solution:
        """Go on to this penalty's maximum. Its log likelihood has no penalty, and no inverse."""
        unit, previous, iteration = self.spread * self.events, np.inf, 0
        for iteration in range(201):  # noqa: B007
            faults = _violation(self.score - ridge * self.params, self.params, lasso) / unit
            if (worst := faults.max(initial=0)) <= tolerance:
                break
            outside = np.delete(faults, self._columns).max(initial=0) > tolerance
            if fresh := outside or worst > 0.25 * previous:
                self._measure(lasso)
            step = self._step(lasso, ridge, unit * tolerance / 10)
            if not self._climb(step, lasso, ridge) and fresh:
                break
            previous = worst
        infinite = np.zeros(len(lasso), dtype=bool)
        # Only a coefficient with no penalty can be on its way to infinity.
        if (far := (lasso + ridge == 0) & (np.abs(self.params) * self.spread > 1)).any():
            self._measure(lasso)
            infinite = far & (np.abs(self._step(lasso, ridge, 1e-15 * unit)) * self.spread > 1e-2)
        unknown = np.broadcast_to(np.nan, (len(lasso),) * 2)
        converged = worst <= tolerance and not infinite.any()
        return Solution(self.params, self.loglike, unknown, iteration, converged, infinite)
