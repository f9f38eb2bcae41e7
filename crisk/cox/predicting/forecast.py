"""Fitted hazards applied to new rows, in blocks of bounded size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from crisk.cox.fitting.parts import Hazard
from crisk.cox.predicting.lost_variance import lost_variance
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.likelihoods.baseline import Baseline
from crisk.kernels.numerics.arrays import (
    CHUNK_CELLS,
    Floats,
    Ints,
    blocks,
    prefix_sums,
)
from crisk.kernels.risks.absolute_risk import Paths, SlotTimes, Steps
from crisk.kernels.risks.series import AllLostSeries, LostSeries, RiskSeries
from crisk.kernels.risks.stretches import Chain, Noise, by_stretches
from crisk.sample.subjects import warn_if_thin, warn_if_unobserved

# By part: a window of its slots, and (slots, c) derivatives in the logs of its steps there.
StepGradients: TypeAlias = dict[int, tuple[slice, Floats]]

# What `Paths` costs per row and slot, and for a variance per time, in step matrices.
_PLAIN_ESTIMATE, _PLAIN_VARIANCE = 0.04, 0.01


@dataclass(frozen=True)
class FittedHazards:
    """What prediction needs of a fit.

    Attributes
    ----------
    mappings : by part, the matrix that gives its coefficients from `params`.
    robust : gives the variance (c,) that the baselines add to c estimates, and their
        covariance (c, p) with the parameters. None for a model-based variance.
    size : the memory that `robust` takes for each estimate, in cells.
    competing : whether the hazards share their risk sets, rather than leave different states.
    """

    hazards: list[Hazard]
    baselines: list[Baseline]
    mappings: list[Floats]
    params: Floats
    cov: Floats
    robust: Callable[[StepGradients], tuple[Floats, Floats]] | None
    size: int
    competing: bool = True

    def alone(self, target: int) -> "FittedHazards":
        """The same with the other hazards at 0."""
        return replace(self, hazards=[self.hazards[target]])

    def baseline_variance(self, gradients: StepGradients) -> tuple[Floats, Floats | float]:
        """The two terms described under `robust`, for either kind of variance."""
        if self.robust is not None:
            return self.robust(gradients)
        terms = [self.baselines[k].variance[slots] @ g**2 for k, (slots, g) in gradients.items()]
        return np.sum(terms, axis=0), 0.0

    def through_baselines(self, gradients: StepGradients) -> Floats:
        """(c, p) how the parameters move the estimates by moving the baselines."""
        terms = [
            g.T @ self.baselines[k].mean[slots] @ self.mappings[k]
            for k, (slots, g) in gradients.items()
        ]
        return -np.sum(terms, axis=0)

    def variance(self, gradients: StepGradients, direct: Floats) -> Floats:
        """(c,) the variance of estimates whose slope at fixed baselines is `direct` (c, p)."""
        slope = direct + self.through_baselines(gradients)
        variance, covariance = self.baseline_variance(gradients)
        # The delta method: the baselines' own noise, the coefficients', and twice their covariance.
        return variance + np.sum(slope * (slope @ self.cov + 2 * covariance), axis=1)


class Forecast:
    """The hazards of some new rows that share a stratum, from `start` to each of `times`.

    A `target` is the number of a hazard. For the time lost it may be None: that lost to them all.
    """

    def __init__(
        self,
        fitted: FittedHazards,
        strata: Ints,
        designs: list[tuple[Floats, Floats]],
        times: Floats,
        start: float | None,
        product_limit: bool,
    ) -> None:
        self.fitted, self.strata, self.product_limit = fitted, strata, product_limit
        self.baselines = [fitted.baselines[hazard.part] for hazard in fitted.hazards]
        pairs = list(zip(self.baselines, strata, strict=True))
        origin = -np.inf if start is None else start
        self.windows = [each.window(stratum, origin, times.max()) for each, stratum in pairs]
        own = [each.time[window] for each, window in zip(self.baselines, self.windows, strict=True)]
        self.grid = np.unique(np.concatenate(own))
        # Competing hazards are known only as long as all of them are.
        # Hazards out of different states may end at different times.
        ends = [each.last[stratum] for each, stratum in pairs]
        last = min(ends) if fitted.competing else max(ends)
        if np.isfinite(last):
            # A time that differs from a step only by rounding is taken to be on it.
            times = snap(times, np.append(self.grid[self.grid < last], last))
        # For each time: how many steps lie at or before it, and whether anyone is followed so long.
        self.reach, self.followed = self.grid.searchsorted(times, side="right"), times <= last
        first = self.grid[0] if len(self.grid) else 0.0
        self.clock = SlotTimes(self.grid - first, np.where(self.followed, times - first, 0.0))
        self.steps = [self._steps(k, own[k], *design) for k, design in enumerate(designs)]
        self.size = len(designs[0][0])

    def _steps(self, number: int, time: Floats, values: Floats, offset: Floats) -> Steps:
        hazard = self.fitted.hazards[number]
        stratum = self.strata[number]
        params = self.fitted.params
        return Steps(
            self.grid.searchsorted(time),
            self.baselines[number].hazard[self.windows[number]],
            values - hazard.centre[stratum],
            offset - hazard.offset_centre[stratum] + hazard.shift @ params,
            hazard.recipe.design.course(time) if len(time) else None,
            hazard.mapping @ params,
        )

    def check_entry(self, start: float | None, hazards: list[int] | None = None) -> None:
        """Warn if the window rests on risk sets that delayed entry left tiny or empty."""
        pairs = [(self.baselines[k], self.strata[k]) for k in hazards or range(len(self.strata))]
        baseline, stratum = pairs[0]
        warn_if_unobserved(start, baseline.first[stratum])
        if baseline.headcount is None or not len(self.grid):
            return
        origin = -np.inf if start is None else start
        slots = [(each, each.window(stratum, origin, np.inf)) for each, stratum in pairs]
        time = np.concatenate([each.time[window] for each, window in slots])
        count = np.concatenate([each.headcount[window] for each, window in slots])  # type: ignore[index]
        order = np.argsort(time)
        warn_if_thin(time[order], count[order], time[order] <= self.grid[-1])

    @property
    def _plain(self) -> bool:
        """Whether survival is exp(-r . H), for risk scores r that are constant in time."""
        return not self.product_limit and all(steps.course is None for steps in self.steps)

    @property
    def _proportional(self) -> bool:
        """Whether each row's curve is one multiple of a single baseline."""
        return len(self.steps) == 1 and self._plain

    def paths(self, left: Ints, cells: int = CHUNK_CELLS // 8) -> Iterator[tuple[Ints, Paths]]:
        """The paths of the rows `left`, block by block."""
        for some in blocks(len(left), len(self.grid), cells):
            rows = left[some]
            size = len(self.grid)
            yield rows, Paths(self.steps, rows, size, self.reach, self.product_limit, self.clock)

    def _chain(self, target: int | None, which: str) -> Chain:
        """The causes as moves from the state 0: to 1 for the target, to 2 for the others."""
        moves = [(0, 1 if target in (k, None) else 2) for k in range(len(self.steps))]
        clock = self.clock if which == "time_lost" else None
        return Chain(self.steps, moves, 3, 0, len(self.grid), self.reach, self.product_limit, clock)

    def _series(
        self, target: int | None, which: str
    ) -> RiskSeries | LostSeries | AllLostSeries | None:
        if not self._plain or which not in ("risk", "time_lost"):
            return None
        if target is None:
            return AllLostSeries.of(self.steps, self.clock)
        risk = RiskSeries.of(self.steps, target, len(self.grid), self.reach)
        return LostSeries(risk, self.clock) if risk and which == "time_lost" else risk

    def estimate(self, target: int | None, which: str) -> Floats:
        """(r, t) the risk, survival, cumulative hazard or time lost; NaN past the follow-up."""
        # There are three routes, from the quickest. A sum of hazards needs no pass over the
        # steps. A series or stretches serve many rows at once. The rows that those leave as
        # NaN go step by step.
        summable = which == "survival" or (len(self.steps) == 1 and which != "time_lost")
        if summable and not self.product_limit:
            out = np.sum([steps.cumulative(self.reach)[:, :, 0] for steps in self.steps], axis=0)
            if which != "cumhaz":
                out = -np.expm1(-out) if which == "risk" else np.exp(-out)
            return np.where(self.followed, out, np.nan)
        out = np.full((self.size, len(self.reach)), np.nan)
        if (series := self._series(target, which)) is not None:
            out[series.rows] = series.estimate()
        else:
            most = np.inf if which == "time_lost" else 1.0
            for found in by_stretches(self._chain(target, which), _PLAIN_ESTIMATE):
                out[found.rows] = found.chances[:, :, int(which != "survival")].clip(0, most)
        for rows, paths in self.paths(np.flatnonzero(np.isnan(out[:, 0]))):
            out[rows] = paths.estimate(target, which)
        return np.where(self.followed, out, np.nan)

    def linearize(self, rows: Ints | None, gradients: list[Floats]) -> tuple[StepGradients, Floats]:
        """Turn derivatives (c, k) in each cause's log steps into those in baselines and params.

        `rows` (c,) says which row each estimate belongs to; None leaves out the rows' covariates.
        """
        by_part: StepGradients = {}
        direct = np.zeros((len(gradients[0]), len(self.fitted.params)))
        for hazard, steps, window, g in zip(
            self.fitted.hazards, self.steps, self.windows, gradients, strict=True
        ):
            # Causes that share a baseline add their slopes in it.
            earlier = by_part[hazard.part][1] if hazard.part in by_part else 0.0
            by_part[hazard.part] = window, earlier + g.T
            total = g.sum(axis=1, keepdims=True)
            direct += total * hazard.shift
            # A coefficient moves the log of every step by the row's value of its column.
            if rows is not None:
                exposure = total if steps.course is None else g @ steps.course
                direct += (steps.values[rows] * exposure) @ hazard.mapping
        return by_part, direct

    def summed(
        self, target: int | None, which: str, weights: Floats
    ) -> tuple[Floats, StepGradients, Floats]:
        """The risks or times lost (r, t), and as in `linearize` their weighted sum's slopes."""
        if self._proportional and which == "risk":
            steps, risks = self.steps[0], self.estimate(0, "risk")
            # The risk 1 - exp(-r H) has the slope (1 - risk) r in the baseline H.
            slope = (1 - risks) * steps.risk_score(slice(None)) * weights[:, None]
            reached = steps.hazard * (np.arange(len(steps.hazard)) < self.reach[:, None])
            direct = (slope * reached.sum(axis=1)).T @ steps.values @ self.fitted.hazards[0].mapping
            totals = [reached * slope.sum(axis=0)[:, None]]
        else:
            risks, totals, direct = self._summed_over_steps(target, which, weights)
        by_part, shared = self.linearize(None, totals)
        return risks, by_part, direct + shared

    def _summed_over_steps(
        self, target: int | None, which: str, weights: Floats
    ) -> tuple[Floats, list[Floats], Floats]:
        """The estimates, and their sum's slopes in each cause's log steps and in the params."""
        times, series = len(self.reach), self._series(target, which)
        risks = np.empty((self.size, times))
        if series is None:
            totals = [np.zeros((times, len(steps.place))) for steps in self.steps]
            along = [np.zeros((times, len(steps.params))) for steps in self.steps]
        else:
            rows = series.rows
            risks[rows] = series.estimate()
            totals = list(series.gradients(weights[rows], [steps.place for steps in self.steps]))
            along = series.along([steps.values[rows] * weights[rows, None] for steps in self.steps])
        left = np.delete(np.arange(self.size), [] if series is None else series.rows)
        # Each block adds to every total, so the blocks grow with the times.
        for rows, paths in self.paths(left, max(CHUNK_CELLS // 8, len(self.grid) * times // 16)):
            gradients = paths.gradients(target, which)
            risks[rows] = gradients[0].level
            for k, (steps, each) in enumerate(zip(self.steps, gradients, strict=True)):
                totals[k] += each.summed(weights[rows])
                along[k] += each.along(steps.values[rows] * weights[rows, None], steps.course)
        direct = [own @ h.mapping for own, h in zip(along, self.fitted.hazards, strict=True)]
        risks[:, ~self.followed] = np.nan
        return risks, totals, np.sum(direct, axis=0)

    def variance(self, target: int | None, which: str) -> Floats:
        """(r, t) the variance of `estimate`, from the coefficients and the baselines."""
        times = len(self.reach)
        # Only so many estimates at once: each needs a vector over the steps, and its tables.
        columns = max(4 * CHUNK_CELLS // max(len(self.grid), self.fitted.size, 1), 1)
        if self._proportional and which == "time_lost":
            out = lost_variance(self, columns)
        elif self._proportional:
            out = self._proportional_variance(columns)
            if which != "cumhaz":
                out *= self.estimate(0, "survival") ** 2
        else:
            out = self._quick_variance(target, which)
            left = np.flatnonzero(np.isnan(out[:, 0]))
            for rows, paths in self.paths(left, len(self.grid) * (columns // times)):
                gradients = paths.gradients(target, which)
                for some in blocks(times, 1, columns):
                    shape = out[rows, some].shape
                    dense = [g.dense(some).reshape(shape[0] * shape[1], -1) for g in gradients]
                    owner = np.repeat(rows, shape[1])
                    out[rows, some] = self.fitted.variance(*self.linearize(owner, dense)).reshape(
                        shape
                    )
        return np.where(self.followed, np.maximum(out, 0.0), np.nan)

    def _noise(self) -> list[Noise]:
        """Each hazard's columns are 1, the baseline's slopes, and any functions of time."""
        found = []
        for hazard, steps, baseline, window in zip(
            self.fitted.hazards, self.steps, self.baselines, self.windows, strict=True
        ):
            columns = [np.ones((len(steps.place), 1)), baseline.mean[window]]
            columns += [] if steps.course is None else [steps.course]
            found.append(Noise(hazard.part, baseline.variance[window], np.hstack(columns)))
        return found

    def _through_params(self, rows: Ints | slice, sums: Floats) -> Floats:
        """(r, t) the coefficients' part of a variance, from the sums (r, t, c) of `_noise`."""
        fitted, slope = self.fitted, np.zeros(())
        for hazard, steps in zip(fitted.hazards, self.steps, strict=True):
            mapping, varies = fitted.mappings[hazard.part], steps.course is not None
            # The sums come hazard after hazard, in the columns of `_noise`: take this hazard's off.
            widths = np.cumsum([1, len(mapping), len(steps.params) * varies])
            total, moved, exposure, sums = np.split(sums, widths, axis=2)
            values = steps.values[rows, None] * (exposure if varies else total)
            slope = slope + total * hazard.shift - moved @ mapping + values @ hazard.mapping
        return np.sum(slope @ fitted.cov * slope, axis=2)

    def variance_by_stretches(self, chain: Chain, state: int, plain: float) -> Floats:
        """(r, t) the variance of a state's chance; NaN in the rows left for a plain pass."""
        out = np.full((self.size, len(self.reach)), np.nan)
        for found in () if self.fitted.robust else by_stretches(chain, plain, self._noise()):
            through = self._through_params(found.rows, found.sums[..., state])
            out[found.rows] = found.variance[..., state] + through
        return out

    def _quick_variance(self, target: int | None, which: str) -> Floats:
        """(r, t) a model-based variance without a plain pass; NaN in the rows that need one."""
        if len(self.steps) > 1 or self.product_limit or self.fitted.robust or which == "time_lost":
            plain, chain = _PLAIN_VARIANCE * (1 + len(self.reach)), self._chain(target, which)
            return self.variance_by_stretches(chain, int(which != "survival"), plain)
        (steps,), (noise,) = self.steps, self._noise()
        out = steps.cumulative(self.reach, noise.variance[:, None], 2)[:, :, 0]
        for rows in blocks(self.size, len(self.reach) * noise.columns.shape[1], 4 * CHUNK_CELLS):
            some = replace(steps, values=steps.values[rows], offset=steps.offset[rows])
            out[rows] += self._through_params(rows, some.cumulative(self.reach, noise.columns))
        return out if which == "cumhaz" else out * np.nan_to_num(self.estimate(0, "survival")) ** 2

    def _proportional_variance(self, columns: int) -> Floats:
        """The variance of the cumulative hazard, with the baseline's terms shared by all rows."""
        fitted = self.fitted
        steps = self.steps[0]
        window = self.windows[0]
        baseline = self.baselines[0]
        part, reach = fitted.hazards[0].part, self.reach
        variance = prefix_sums(steps.hazard**2 * baseline.variance[window])[reach]
        covariance = np.zeros((len(reach), len(fitted.params)))
        for some in blocks(len(reach) if fitted.robust else 0, 1, columns):
            gradient = steps.hazard[:, None] * (np.arange(len(steps.hazard))[:, None] < reach[some])
            variance[some], covariance[some] = fitted.baseline_variance({part: (window, gradient)})
        total = prefix_sums(steps.hazard)[reach]
        moved = (
            prefix_sums(steps.hazard[:, None] * baseline.mean[window])[reach]
            @ fitted.mappings[part]
        )
        # The slope in the parameters is x * total - moved; expand its quadratic form.
        x = steps.values @ fitted.hazards[0].mapping + fitted.hazards[0].shift
        out = np.outer(np.sum(x @ fitted.cov * x, axis=1), total**2)
        out += 2 * x @ (covariance - moved @ fitted.cov).T * total
        out += variance + np.sum(moved * (moved @ fitted.cov - 2 * covariance), axis=1)
        return out * steps.risk_score(slice(None)) ** 2
