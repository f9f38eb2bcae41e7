"""Shared gamma frailty in Cox models, with no clusters x clusters matrix.

For a given variance theta, the log frailties u maximise the partial likelihood plus
sum(u - exp(u)) / theta (Therneau, Grambsch and Pankratz 2003). Newton's steps come from conjugate
gradients, which need only products with the information, and each of those is one linear pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from crisk.kernels.arrays import Floats, Ints, ranges, total_by
from crisk.kernels.exposure import Covariates
from crisk.kernels.influence import expected_events, expected_slopes
from crisk.kernels.likelihood import Evaluation, PartialLikelihood
from crisk.kernels.newton import Solution

_THETAS = (1e-4, 0.02, 0.15, 0.5, 1.5, 4.0, 16.0, 64.0)


@dataclass(frozen=True)
class SharedPart:
    """A likelihood, the matrix that gives its coefficients, and each row's cluster."""

    likelihood: PartialLikelihood
    mapping: Floats
    cluster: Ints

    def linear(self, point: Floats) -> Floats:
        """(n,) the linear predictor for the coefficients followed by the log frailties."""
        assert isinstance(self.likelihood.covariates, Covariates)
        p = self.mapping.shape[1]
        return (
            self.likelihood.covariates.values @ (self.mapping @ point[:p]) + point[p:][self.cluster]
        )

    def gather(self, by_row: Floats, size: int) -> Floats:
        """The transpose of `linear`."""
        assert isinstance(self.likelihood.covariates, Covariates)
        effects = by_row @ self.likelihood.covariates.values @ self.mapping
        return np.append(effects, total_by(self.cluster, size, by_row))

    def at(self, linear: Floats, direction: Floats) -> Evaluation:
        """The likelihood at a linear predictor, with `direction` (n, q) as its covariates."""
        offset = self.likelihood.covariates.offset
        covariates = Covariates(direction, None, linear if offset is None else linear + offset)
        return replace(self.likelihood, covariates=covariates).at(np.zeros(direction.shape[1]))


@dataclass(frozen=True)
class FrailtyFit:
    """The estimate, with the integrated log likelihood; the variance; and the log frailties."""

    solution: Solution
    theta: float
    log_frailty: Floats


class _Penalised:
    """The penalised likelihood, which remembers its last maximum as the start of the next."""

    def __init__(self, parts: Sequence[SharedPart], plain: Solution, size: int) -> None:
        self.parts, self.plain, self.size, self.p = parts, plain, size, len(plain.params)
        self.point, self.converged = np.append(plain.params, np.zeros(size)), True
        self.observed = sum(
            part.gather(part.likelihood.sets.follow.status % 2.0, size) for part in parts
        )
        self.events = np.rint(np.asarray(self.observed)[self.p :]).astype(np.intp)
        self.earlier = ranges(np.zeros_like(self.events), self.events)[1]

    def evaluate(self, point: Floats, theta: float) -> tuple[float, Floats, Floats]:
        """The value and the gradient, and each cluster's expected events."""
        u, value, expected = point[self.p :], 0.0, np.zeros(len(point))
        for part in self.parts:
            state = part.at(part.linear(point), np.empty((len(part.cluster), 0)))
            value += state.loglike
            expected += part.gather(expected_events(state)[:, 0], self.size)
        gradient = self.observed - expected - np.append(np.zeros(self.p), np.expm1(u) / theta)
        return value + np.sum(u - np.expm1(u)) / theta, gradient, expected[self.p :]

    def solve(self, right: Floats, expected: Floats, theta: float, rtol: float) -> Floats:
        """Divide by the penalised information at the current point."""
        linear = [part.linear(self.point) for part in self.parts]
        penalty = np.append(np.zeros(self.p), np.exp(self.point[self.p :]) / theta)
        root = np.linalg.cholesky(self.plain.inverse)
        scale = (expected + penalty[self.p :]) ** -0.5

        def whiten(vector: Floats, matrix: Floats) -> Floats:
            return np.append(matrix @ vector[: self.p], scale * vector[self.p :])

        def multiply(vector: Floats) -> Floats:
            vector = whiten(vector, root)
            out = penalty * vector
            for part, at in zip(self.parts, linear, strict=True):
                out += part.gather(
                    expected_slopes(part.at(at, part.linear(vector)[:, None]))[:, 0], self.size
                )
            return whiten(out, root.T)

        found, failed = cg(
            LinearOperator((len(right),) * 2, multiply, dtype=float),
            whiten(right, root.T),
            rtol=rtol,
            maxiter=2000,
        )
        self.converged &= not failed
        return whiten(found, root)

    def maximize(self, theta: float) -> float:
        """Move to the maximum for `theta`, and return the integrated log likelihood there."""
        value, gradient, expected = self.evaluate(self.point, theta)
        self.converged = False
        for _ in range(100):
            step = self.solve(gradient, expected, theta, 1e-3)
            if step @ gradient < 1e-16:
                self.converged = True
                break
            step /= max(1.0, np.abs(step[self.p :]).max() / 4)
            for _ in range(30):
                with np.errstate(all="ignore"):
                    trial = self.evaluate(self.point + step, theta)
                if trial[0] >= value - 1e-11 * (abs(value) + 1):
                    break
                step /= 2
            self.point, (value, gradient, expected) = self.point + step, trial
        counts = self.events - (1 / theta + self.events) * np.log1p(theta * self.events)
        return float(value + counts.sum() + np.log1p(theta * self.earlier).sum())

    def profile(self, log_theta: float) -> tuple[float, float]:
        """The integrated log likelihood, once maximised, and its derivative in theta."""
        theta = np.exp(log_theta)
        value, u = self.maximize(theta), self.point[self.p :]
        terms = np.sum(u - np.expm1(u) - np.log1p(theta * self.events))
        return value, float(-(terms + np.sum(theta / (1 + theta * self.earlier))) / theta**2)

    def climb(self, best: int) -> tuple[float, bool]:
        """The log theta of the maximum beside the best of `_THETAS`, and whether there is one."""
        near = np.log(_THETAS[best])
        value, slope = self.profile(near)
        other = best + (1 if slope > 0 else -1)
        if not 0 <= other < len(_THETAS):
            return near, other < 0
        far = probe = np.log(_THETAS[other])
        # The profile can have a second mode, so the slope need not have turned at the neighbour.
        for _ in range(30):
            found, there = self.profile(probe)
            if there * slope <= 0:
                return optimize.brentq(lambda x: self.profile(x)[1], near, probe, xtol=1e-8), True
            near, far, value = (probe, far, found) if found > value else (near, probe, value)
            probe = (near + far) / 2
        return near, False


def fit_frailty(parts: Sequence[SharedPart], plain: Solution, size: int) -> FrailtyFit:
    """Maximise over theta, from the `plain` fit. Its standard errors take theta as known."""
    problem, values = _Penalised(parts, plain, size), [plain.loglike]
    for theta in _THETAS:
        values.append(problem.maximize(theta))
        if values[-1] < max(values) - 4:
            break
    best = int(np.argmax(values)) - 1
    if best < 0:
        return FrailtyFit(plain, 0.0, np.zeros(size))
    log_theta, found = problem.climb(best)
    theta, p = float(np.exp(log_theta)), problem.p
    loglike = problem.maximize(theta)
    expected = problem.evaluate(problem.point, theta)[2]
    inverse = np.array(
        [problem.solve(np.eye(1, p + size, k)[0], expected, theta, 1e-11)[:p] for k in range(p)]
    ).reshape(p, p)
    converged = problem.converged and found
    solution = replace(
        plain,
        params=problem.point[:p],
        loglike=loglike,
        inverse=(inverse + inverse.T) / 2,
        converged=converged,
    )
    return FrailtyFit(solution, theta, problem.point[p:])


def profile_interval(
    parts: Sequence[SharedPart], plain: Solution, size: int, theta: float, floor: float
) -> tuple[float, float]:
    """The least and the greatest theta whose integrated log likelihood is above `floor`."""
    problem, grid, gaps = _Penalised(parts, plain, size), sorted({*_THETAS, theta} - {0.0}), []
    for value in grid:
        gaps.append(problem.maximize(value) - floor)
        if value > theta and gaps[-1] < -10:
            break
    inside = np.flatnonzero(np.array(gaps) > 0)

    def crossing(first: int) -> float:
        ends = np.log(grid[first : first + 2])
        return float(
            np.exp(optimize.brentq(lambda x: problem.maximize(np.exp(x)) - floor, *ends, xtol=1e-7))
        )

    if not len(inside):
        return 0.0, grid[0]
    return crossing(inside[0] - 1) if inside[0] else 0.0, crossing(inside[-1]) if inside[
        -1
    ] + 1 < len(grid) else np.inf
