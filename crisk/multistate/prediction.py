"""State occupation for given covariates: by matrix exponentials, or by simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crisk.cox.predicting.forecast import Forecast
from crisk.kernels.curves.markov import exponential, prefix_products, with_diagonal
from crisk.kernels.numerics.arrays import CHUNK_CELLS, Floats, Ints, blocks
from crisk.kernels.risks.semi_markov import Exits, simulate_occupation
from crisk.kernels.risks.stretches import Chain, by_stretches
from crisk.sample.states import States

_COMPLEX_STEP = 1e-20
_DRAWS = 200


@dataclass(frozen=True)
class Markov:
    """Each step of the clock multiplies by the exponential of its matrix of hazards.

    No one leaves the states in `final`.
    """

    states: States
    origin: int
    final: Sequence[int]

    def _chain(self, forecast: Forecast, frailty: float) -> Chain:
        moves, size = self.states.transitions, len(self.states.labels)
        hazards = [
            replace(steps, hazard=steps.hazard * (0.0 if a in self.final else frailty))
            for (a, _), steps in zip(moves, forecast.steps, strict=True)
        ]
        return Chain(hazards, moves, size, self.origin, len(forecast.grid), forecast.reach)

    def _rates(self, forecast: Forecast, rows: Ints, frailty: float) -> Floats:
        """(m, r, k, k) the steps between states."""
        size = len(self.states.labels)
        rates = np.zeros((len(forecast.grid), len(rows), size, size))
        for (a, b), steps in zip(self.states.transitions, forecast.steps, strict=True):
            if a not in self.final:
                rates[steps.place, :, a, b] = steps.of(rows).T * frailty
        return rates

    def _path(self, matrices: Floats) -> Floats:
        """(m + 1, r, k) the probabilities before the first step and after each."""
        begin = np.zeros((1, *matrices.shape[1:-1]))
        begin[..., self.origin] = 1.0
        return np.concatenate([begin, prefix_products(matrices)[..., self.origin, :]])

    def estimate(self, forecast: Forecast, frailty: float) -> Floats:
        """(r, t, k) the occupation."""
        size = len(self.states.labels)
        out = np.full((forecast.size, len(forecast.reach), size), np.nan)
        for found in by_stretches(self._chain(forecast, frailty), 1.0):
            out[found.rows] = found.chances
        left = np.flatnonzero(np.isnan(out[:, 0, 0]))
        for some in blocks(len(left), len(forecast.grid) * size**2, CHUNK_CELLS // 4):
            matrices = exponential(with_diagonal(self._rates(forecast, left[some], frailty)))
            out[left[some]] = self._path(matrices)[forecast.reach].swapaxes(0, 1)
        return np.clip(out, 0, 1)

    def variance(self, forecast: Forecast, state: int) -> Floats:
        """(r, t) by the delta method, with the slope of each exponential from a complex step."""
        out = forecast.variance_by_stretches(self._chain(forecast, 1.0), state, 1.0)
        size = len(self.states.labels)
        for row in np.flatnonzero(np.isnan(out[:, 0])):
            rates = self._rates(forecast, np.array([row]), 1.0)[:, 0]
            matrices = exponential(with_diagonal(rates))
            path, pushes = self._path(matrices), []
            for (a, b), steps in zip(self.states.transitions, forecast.steps, strict=True):
                nudged = rates[steps.place].astype(complex)
                nudged[:, a, b] *= 1 + 1j * _COMPLEX_STEP
                slope = exponential(with_diagonal(nudged)).imag / _COMPLEX_STEP
                pushes.append(np.einsum("ja,jab->jb", path[steps.place], slope))
            for some in blocks(
                len(forecast.reach), max(len(matrices) * size, forecast.fitted.size), CHUNK_CELLS
            ):
                onward = np.array(
                    [_onward(matrices, reach, state) for reach in forecast.reach[some]]
                )
                pairs = zip(pushes, forecast.steps, strict=True)
                gradients = [np.sum(push * onward[:, steps.place], axis=2) for push, steps in pairs]
                out[row, some] = forecast.fitted.variance(
                    *forecast.linearize(np.full(len(onward), row), gradients)
                )
        return out


def _onward(matrices: Floats, reach: int, state: int) -> Floats:
    """(m, k) from each state after each step, the chance of `state` after `reach` steps."""
    out = np.zeros(matrices.shape[:2])
    if reach:
        out[reach - 1, state] = 1.0
        out[: reach - 1] = prefix_products(matrices[1:reach][::-1].swapaxes(1, 2))[::-1, state]
    return out


@dataclass(frozen=True)
class SemiMarkov:
    """The clock restarts in each state; `times` count from entering `origin`.

    No one leaves the states in `final`, nor `origin` until `spent` has passed.
    """

    states: States
    origin: int
    final: Sequence[int]
    spent: float
    times: Floats
    paths: int
    seed: int

    def _simulate(self, forecast: Forecast, steps: list[Floats], paths: int) -> Floats:
        exits: list[Exits | None] = [None] * len(self.states.labels)
        sources, targets = np.transpose(self.states.transitions)
        for state in np.setdiff1d(sources, self.final):
            ways = np.flatnonzero(sources == state)
            table = np.zeros((len(forecast.grid), len(ways)))
            for column, way in enumerate(ways):
                table[forecast.steps[way].place, column] = steps[way]
            if state == self.origin:
                table[forecast.grid <= self.spent] = 0.0
            exits[state] = Exits(forecast.grid, table, targets[ways])
        return simulate_occupation(exits, self.origin, self.times, paths, self.seed)

    def estimate(self, forecast: Forecast, frailty: float) -> Floats:
        """(r, t, k) the occupation."""
        each = (
            [s.of(slice(r, r + 1))[0] * frailty for s in forecast.steps]
            for r in range(forecast.size)
        )
        return np.array([self._simulate(forecast, steps, self.paths) for steps in each])

    def variance(self, forecast: Forecast, state: int) -> Floats:
        """(r, t) over draws of the coefficients and the baselines' steps, on shared paths."""
        fitted, rng = forecast.fitted, np.random.default_rng([self.seed, 1])
        shifts = rng.standard_normal((_DRAWS, len(fitted.cov))) @ np.linalg.cholesky(fitted.cov).T
        found = np.empty((_DRAWS, forecast.size, len(self.times)))
        for draw, shift in enumerate(shifts):
            factors = []
            for hazard, steps, baseline, window in zip(
                fitted.hazards, forecast.steps, forecast.baselines, forecast.windows, strict=True
            ):
                change, variance = hazard.mapping @ shift, baseline.variance[window]
                own = steps.values @ (
                    change[:, None] if steps.course is None else (steps.course * change).T
                )
                factors.append(
                    np.exp(own - baseline.mean[window] @ change) * rng.gamma(1 / variance, variance)
                )
            for row in range(forecast.size):
                moved = [
                    s.of(slice(row, row + 1))[0] * f[row]
                    for s, f in zip(forecast.steps, factors, strict=True)
                ]
                found[draw, row] = self._simulate(forecast, moved, max(self.paths // 10, 100))[
                    :, state
                ]
        return found.var(axis=0, ddof=1)
