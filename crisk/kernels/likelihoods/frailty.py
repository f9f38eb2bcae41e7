"""Shared gamma frailty in Cox models, with no clusters x clusters matrix.

For a given variance theta, the log frailties u maximise the partial likelihood plus
sum(u - exp(u)) / theta (Therneau, Grambsch and Pankratz 2003). Newton's steps come from conjugate
gradients, which need only products with the information, and each of those is one linear pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.influence import expected_events, expected_slopes
from crisk.kernels.likelihoods.partial import Evaluation, PartialLikelihood
from crisk.kernels.numerics.arrays import Floats, Ints, pick, ranges, total_by
from crisk.kernels.numerics.matrices import whole
from crisk.kernels.numerics.newton import Solution

_THETAS = (1e-4, 0.02, 0.08, 0.2, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_FEW_ROWS = 5_000


@dataclass(frozen=True)
class SharedPart:
    """A likelihood, the matrix that gives its coefficients, and each row's cluster."""

    likelihood: PartialLikelihood
    mapping: Floats
    cluster: Ints

    @classmethod
    def of(cls, likelihood: PartialLikelihood, mapping: Floats, cluster: Ints) -> Self:
        """The part, with a row for each copy if several causes share its risk sets."""
        stacked, sets = likelihood.covariates, likelihood.sets
        if isinstance(stacked, Covariates):
            return cls(likelihood, mapping, cluster)
        copy, rows = np.divmod(np.arange(len(stacked.maps) * len(cluster)), len(cluster))
        follow = sets.follow.take(rows)
        follow = replace(follow, status=follow.status * (stacked.cause[rows] == copy))
        values = np.vstack([whole(stacked.base.values) @ each for each in stacked.maps])
        written = PartialLikelihood(
            RiskSets.observed(follow, pick(sets.stratum, rows)),
            Covariates(values, None, pick(stacked.offset, rows)),
            likelihood.efron,
        )
        return cls(written, mapping, cluster[rows])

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


def _merged(parts: Sequence[SharedPart]) -> Sequence[SharedPart]:
    """Short parts as the strata of one, since a pass then costs its calls and not its rows."""
    if len(parts) == 1 or sum(len(part.cluster) for part in parts) > _FEW_ROWS:
        return parts
    pieces, strata = [], 0
    for part in parts:
        sets, covariates = part.likelihood.sets, part.likelihood.covariates
        assert isinstance(covariates, Covariates)
        follow, zero = sets.follow, np.zeros_like(part.cluster)
        stratum = strata + (zero if sets.stratum is None else sets.stratum)
        offset = 0.0 * zero if covariates.offset is None else covariates.offset
        times = follow.exit, follow.first - 1, follow.status
        pieces.append((*times, stratum, covariates.values @ part.mapping, offset, part.cluster))
        strata = stratum.max() + 1
    exit, entry, status, stratum, values, offset, cluster = map(
        np.concatenate, zip(*pieces, strict=True)
    )
    # Only the order of the times within a stratum matters.
    grid = np.arange(exit.max() + 1.0)
    follow = FollowUp(grid, exit, entry if entry.max() >= 0 else None, status)
    covariates, efron = Covariates(values, None, offset), parts[0].likelihood.efron
    likelihood = PartialLikelihood(RiskSets.observed(follow, stratum), covariates, efron)
    return [SharedPart(likelihood, np.eye(values.shape[1]), cluster)]


def with_offset(likelihood: PartialLikelihood, offset: Floats) -> PartialLikelihood:
    """The same likelihood with (n,) added to its offset."""
    old = likelihood.covariates
    offset = offset if old.offset is None else old.offset + offset
    if isinstance(old, Covariates):
        return replace(likelihood, covariates=replace(old, offset=offset))
    return replace(likelihood, covariates=replace(old, base=replace(old.base, offset=offset)))


@dataclass(frozen=True)
class FrailtyFit:
    """The estimate, with the integrated log likelihood; the variance; and the log frailties."""

    solution: Solution
    theta: float
    log_frailty: Floats


class _FrailtySearch:
    """The penalised likelihood, which remembers its last maximum as the start of the next."""

    def __init__(self, parts: Sequence[SharedPart], plain: Solution, size: int) -> None:
        self.parts, self.plain, self.size, self.p = _merged(parts), plain, size, len(plain.params)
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

    def peak(self, low: float, high: float, ends: Floats) -> float | None:
        """The log theta of a maximum between two others, whose values and slopes are `ends`.

        There is one if the slope turns down, or if the values go against both slopes.
        """
        (first, rising), (last, falling) = ends
        if rising > 0 >= falling:
            return optimize.brentq(lambda x: self.profile(x)[1], low, high, xtol=1e-8)
        hidden = min(rising, falling) > 0 > last - first or max(rising, falling) <= 0 < last - first
        if not hidden or abs(last - first) < 1e-6 or high - low < 1e-3:
            return None
        middle = (low + high) / 2
        there = self.profile(middle)
        found = self.peak(low, middle, np.array([ends[0], there]))
        return self.peak(middle, high, np.array([there, ends[1]])) if found is None else found


def fit_frailty(parts: Sequence[SharedPart], plain: Solution, size: int) -> FrailtyFit:
    """Maximise over theta, from the `plain` fit. Its standard errors take theta as known.

    The profile can fall from 0 into a trough and then rise above its start, so every peak on
    the whole grid is climbed.
    """
    problem, grid = _FrailtySearch(parts, plain, size), np.log(_THETAS)
    ends, peaks = [problem.profile(grid[0])], [(plain.loglike, -np.inf, problem.point)]
    for low, high in pairwise(grid):
        ends.append(problem.profile(high))
        if (top := problem.peak(low, high, np.array(ends[-2:]))) is not None:
            peaks.append((problem.profile(top)[0], top, problem.point))
    if ends[-1][1] > 0:
        peaks.append((problem.profile(grid[-1])[0], grid[-1], problem.point))
    _, log_theta, problem.point = max(peaks, key=lambda peak: peak[0])
    if np.isinf(log_theta):
        return FrailtyFit(plain, 0.0, np.zeros(size))
    theta, p, found = float(np.exp(log_theta)), problem.p, log_theta < grid[-1]
    loglike = problem.maximize(theta)
    expected = problem.evaluate(problem.point, theta)[2]
    inverse = np.array(
        [problem.solve(np.eye(1, p + size, k)[0], expected, theta, 1e-11)[:p] for k in range(p)]
    ).reshape(p, p)
    converged = bool(problem.converged and found)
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
    problem, grid = _FrailtySearch(parts, plain, size), sorted({*_THETAS, theta} - {0.0})
    gaps = [problem.maximize(value) - floor for value in grid]
    inside = np.flatnonzero(np.array(gaps) > 0)

    def crossing(first: int) -> float:
        ends = np.log(grid[first : first + 2])
        return float(
            np.exp(optimize.brentq(lambda x: problem.maximize(np.exp(x)) - floor, *ends, xtol=1e-7))
        )

    if not len(inside):
        return 0.0, grid[0]
    lower = crossing(inside[0] - 1) if inside[0] else 0.0
    return lower, crossing(inside[-1]) if inside[-1] + 1 < len(grid) else np.inf


def population_steps(total: Floats, theta: float) -> Floats:
    """Average the steps (r, k) of the hazard of all causes over the survivors' frailties.

    The cumulative hazard H becomes log(1 + theta H) / theta (Vaupel, Manton and Stallard 1979).
    """
    before = np.zeros_like(total)
    np.cumsum(total[:, :-1], axis=1, out=before[:, 1:])
    return np.log1p(theta * total / (1 + theta * before)) / theta
