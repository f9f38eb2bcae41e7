"""The maximum of a parametric likelihood: lifelines' answer, then Newton's method to 1e-9."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import pandas as pd
from autograd import grad
from scipy.linalg import block_diag

from crisk.backends.derivatives import derivatives
from crisk.backends.parametric import Observed, fit_parametric
from crisk.errors import DataError, show
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats, ratio
from crisk.kernels.numerics.newton import Derivatives, Solution
from crisk.parametric.distributions import Distribution, Gompertz, LocationScale
from crisk.parametric.frailty import Population
from crisk.parametric.likelihood import Sharing, loglike
from crisk.parametric.spline import Spline

# lifelines' answer on this many rows is as good a start as any.
_START_ROWS = 20_000


@dataclass(frozen=True)
class Problem:
    """A likelihood in working coefficients, on which every column is centred and of unit size.

    Attributes
    ----------
    designs : for each predictor, its (n, q) columns without the intercept.
    """

    dist: Distribution
    rows: Observed
    sharing: Sharing | None
    designs: Sequence[Floats]
    offset: Floats | None

    @cached_property
    def mean_time(self) -> float:
        """The follow-up per event."""
        rows, failed = self.rows, np.isfinite(self.rows.upper)
        length = np.where(failed, rows.upper, rows.lower) - np.maximum(rows.entry, 0)
        return float(rows.weight @ length / (rows.weight @ failed)) or 1.0

    @cached_property
    def units(self) -> list[float]:
        """The size of each predictor."""
        if isinstance(self.dist, Population):
            return [*self.dist.conditional.units(self.mean_time), 1.0]
        return self.dist.units(self.mean_time)

    @cached_property
    def _scalings(self) -> list[tuple[Floats, Floats]]:
        return [(design.mean(axis=0), ratio(1.0, design.std(axis=0))) for design in self.designs]

    @cached_property
    def columns(self) -> list[Floats]:
        """For each predictor, its intercept and its standardised columns."""
        pairs = zip(self.designs, self._scalings, strict=True)
        return [
            np.column_stack([np.ones(len(x)), (x - mean) * scale]) for x, (mean, scale) in pairs
        ]

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each predictor's coefficients lie."""
        ends = np.cumsum([0, *(design.shape[1] + 1 for design in self.designs)])
        return [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]

    @cached_property
    def _mixing(self) -> Floats:
        """From the working coefficients to each predictor's own: a spline's are made orthogonal."""
        mixing, dist = np.eye(self.blocks[-1].stop), getattr(self.dist, "conditional", self.dist)
        if isinstance(dist, Spline):
            at = [block.start for block in self.blocks[: len(dist.knots)]]
            mixing[np.ix_(at, at)] = dist.mixing
        return mixing

    @cached_property
    def basis(self) -> Floats:
        """The user's coefficients are basis @ the working ones."""
        blocks = [np.diag(np.append(1.0, scale)) for _, scale in self._scalings]
        for block, (mean, scale) in zip(blocks, self._scalings, strict=True):
            block[0, 1:] = -mean * scale
        scaled = (unit * block for unit, block in zip(self.units, blocks, strict=True))
        return block_diag(*scaled) @ self._mixing

    def predictors(self, working: Any) -> list[Any]:
        """Each row's value of each predictor."""
        parts = zip(self.units, self.columns, self.blocks, strict=True)
        working = anp.dot(self._mixing, working)
        linear, *others = (unit * anp.dot(x, working[block]) for unit, x, block in parts)
        return [linear if self.offset is None else linear + self.offset, *others]

    def loglike(self, working: Any) -> Any:
        """The log likelihood."""
        return loglike(self.dist, self.rows, self.sharing, self.predictors(working))

    def derivatives(self, working: Floats) -> Derivatives:
        """The log likelihood, score and information."""
        with np.errstate(all="ignore"):
            return derivatives(self.loglike, working)

    def scores(self, working: Floats) -> Floats:
        """(n, p) each row's part of the score, per unit of its weight."""
        slopes = grad(lambda each: loglike(self.dist, self.rows, self.sharing, each))(
            self.predictors(working)
        )
        parts = zip(self.units, self.columns, slopes, strict=True)
        own = [x * (unit * slope / self.rows.weight)[:, None] for unit, x, slope in parts]
        return np.hstack(own) @ self._mixing

    def check_identified(self, names: Sequence[str]) -> None:
        """Refuse a constant or collinear column, by name."""
        for x, block, (mean, scale) in zip(self.columns, self.blocks, self._scalings, strict=True):
            magnitude = len(x) * np.append(1.0, 1 + (1e-7 * mean * scale) ** 2)
            if found := newton.first_dependency(x.T @ x, magnitude):
                own = names[block]
                others = [own[k] for k in found[1] if k]
                fault = f"collinear with {show(others, 8)}" if others else "constant"
                natural = "cr(" in own[found[0]]
                spline = " A natural spline needs constraints='center'." if natural else ""
                raise DataError(
                    f"{own[found[0]]!r} is {fault}, so it has no effect to estimate. "
                    f"Remove it.{spline}"
                )

    @property
    def unbounded(self) -> bool:
        """Whether all events fall at the last time, where a shape can pile up all the density."""
        rows = self.rows
        return (
            isinstance(self.dist, LocationScale | Gompertz)
            and self.offset is None
            and not rows.between.any()
            and bool((rows.lower[rows.exact] == rows.lower.max()).all())
        )

    def first_guess(self) -> Floats:
        """Working coefficients with no effects, from the distribution's own start values."""
        values = np.array(self.dist.start(self.mean_time), dtype=float)
        values[0] -= 0.0 if self.offset is None else self.offset.mean()
        working = np.zeros(self.blocks[-1].stop)
        working[[block.start for block in self.blocks]] = values / self.units
        return np.linalg.solve(self._mixing, working)

    def _from_weibull(self) -> Floats:
        """A spline's start: the Weibull fit, which is its first column."""
        weibull = LocationScale("weibull", "ph", "extreme")
        plain = replace(self, dist=weibull, designs=[self.designs[0], self.designs[0][:, :0]])
        *effects, log_shape = plain.polish(plain.lifelines_guess(), 30).params
        own = np.zeros(len(self._mixing))
        own[: len(effects) + 1] = *effects, np.exp(log_shape)
        return np.linalg.solve(self._mixing, own)

    def lifelines_guess(self) -> Floats:
        """The fit by lifelines, which has no offset; the first guess where it gives up."""
        if isinstance(self.dist, Spline):
            return self._from_weibull()
        guess = self.first_guess()
        some = slice(None, None, len(self.rows.weight) // _START_ROWS + 1)
        designs = [pd.DataFrame(x[some]).add_prefix(f"c{k}_") for k, x in enumerate(self.columns)]
        rows = self.rows.take(some)
        if (
            self.offset is None
            and (np.where(np.isfinite(rows.upper), rows.upper, rows.lower) > 0).all()
        ):
            with contextlib.suppress(DataError):
                start = [guess[block] for block in self.blocks]
                # Where no maximum exists, BFGS would take 200 steps for each coefficient.
                fit = fit_parametric(self.dist, designs, self.units, rows, start, 50 + len(guess))
                found = np.concatenate(fit[1])
                if self.derivatives(found).finite:
                    return found
        return guess

    def polish(self, working: Floats, maxiter: int) -> Solution:
        """Newton's method from `working`, which checks the gradient and the curvature."""
        current = self.derivatives(working)
        if not current.finite:
            raise DataError(
                "The likelihood overflows at the start values. An offset must be on the log "
                "scale, and start_params near the answer."
            )
        unit = float(self.rows.weight.mean())
        return newton.maximize(
            self.derivatives, working, current, np.ones(len(working)), unit, maxiter, concave=False
        )

    def with_frailty(self, frailty: str) -> "Problem":
        """The same with one more predictor, the log variance of a frailty."""
        return replace(
            self,
            dist=Population(self.dist, frailty),
            designs=[*self.designs, self.designs[0][:, :0]],
        )

    def add_frailty(
        self, frailty: str, plain: Solution, maxiter: int
    ) -> tuple["Problem", Solution]:
        """The fit with a frailty, or the `plain` one if its variance is estimated at 0."""
        problem, best = self.with_frailty(frailty), plain
        # The boundary can be a local maximum, so come down from a large variance as well.
        for log_theta in (-1.5, 1.0, 2.5):
            found = problem.polish(np.append(plain.params, log_theta), maxiter)
            if (
                found.params[-1] > -12
                and found.loglike > best.loglike + 1e-7 * self.rows.weight.mean()
            ):
                best = found
        return (self, plain) if best is plain else (problem, best)
