"""One chain of the sampler that is compatible with the model of the outcome.

In each cycle the unknown causes are drawn, then the Cox models, and then each incomplete column:
its values are proposed from a regression on the other covariates, and accepted by the person's
likelihood (Bartlett et al. 2015).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import check_size
from crisk.formula import columns
from crisk.formula.factors import Factor
from crisk.formula.scope import Rows
from crisk.formula.syntax import names_in
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.imputation import hazards, posterior, regressions
from crisk.kernels.imputation.hazards import DrawnHazard
from crisk.kernels.numerics import natural_spline
from crisk.kernels.numerics.arrays import Array, Bools, Floats, Ints, blocks
from crisk.sample.data import Sample
from crisk.study.gaps import Gap, UnknownCause

# A number is chosen among so many proposals and its present value, in proportion to the likelihood.
# Rejection sampling has the same target, but needs thousands of proposals after an early failure.
_PROPOSALS = 15
_BLOCK_CELLS = 2**18


def _indicators(codes: Ints, size: int) -> Floats:
    check_size(3.0 * len(codes) * size, f"Imputing from {size:,} levels", "Merge some of them.")
    return 1.0 * (codes[:, None] == np.arange(1, size))


def _as_predictors(values: Array, levels: int | None) -> Floats:
    return values.reshape(len(values), -1) if levels is None else _indicators(values, levels)


def _fixed_predictors(data: Sample, imputed: set[str]) -> Floats:
    """What the regressions of the covariates know of each person, apart from the imputed."""
    predictors, parts = data.predictors, [np.empty((len(data), 0))]
    alone, mixed = set(), []
    for factor, values in zip(predictors.recipe.design.factors, predictors.values, strict=True):
        if imputed.intersection(factor.expression.columns):
            mixed += factor.expression.columns
        elif values is not None:
            alone.update(factor.expression.columns)
            parts.append(_as_predictors(values, factor.levels and len(factor.levels)))  # type: ignore[arg-type]
    # A complete column may appear only beside an incomplete one, as height does in weight / height.
    for name in (x for x in dict.fromkeys(mixed) if x not in imputed | alone):
        values = data.rows.columns[name]
        if pd.isna(values).any():
            continue
        if values.dtype.kind in "ifmM":
            parts.append(np.asarray(values).astype(float)[:, None])
        else:
            codes, levels = columns.factorize(values)
            parts.append(_indicators(codes, len(levels)))
    if predictors.stratum is not None:
        parts.append(_indicators(predictors.stratum, len(predictors.recipe.strata)))
    # Those who enter late have survived to do so, which says something of their covariates.
    parts += [each[:, None] for each in (data.entry, predictors.offset) if each is not None]
    return np.hstack(parts)


def _course(data: Sample) -> Floats:
    """(n, q) smooth functions of each exit's rank among the failures, and the strata."""
    failures = np.sort(data.follow.exit[data.status > 0])
    rank = failures.searchsorted(data.follow.exit) / len(failures)
    course = natural_spline.basis(rank, np.linspace(0, 1, int(np.clip(len(failures) // 50, 2, 5))))
    if (stratum := data.predictors.stratum) is None:
        return course
    strata = _indicators(stratum, len(data.predictors.recipe.strata))
    return np.hstack([course, strata, strata * rank[:, None]])


@dataclass(frozen=True)
class Range:
    """The numbers that a column can take."""

    whole: bool
    low: float
    high: float

    @classmethod
    def of(cls, column: "pd.Series[Any]", factors: Sequence[Factor]) -> "Range":
        """What its type can hold, or its observed range if a B-spline allows no more."""
        known = column.dropna().to_numpy(float)
        low, high = -np.inf, np.inf
        if column.dtype.kind in "iu":
            limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
            low, high = limits.min, limits.max
        if any("bs" in names_in(factor.name) for factor in factors):
            low, high = known.min(), known.max()
        return cls(not (known % 1).any(), low, high)


@dataclass(frozen=True)
class ChainResult:
    """One imputation, and the course of its chain.

    Attributes
    ----------
    drawn : for each gap, its numbers, or the places of its levels or causes.
    means : (cycles, gaps) their mean; for levels and causes, the share of the first.
    modes, spread : (cycles, q) the coefficients of the Cox models, and (q,) their errors.
    """

    drawn: list[Floats]
    means: Floats
    modes: Floats
    spread: Floats


class Imputer:
    """What all the chains share. Calling it runs one.

    `data` has known values in the blanks. `fine_gray` holds the status codes of the cause of
    interest, or is None for a Cox model of each cause.
    """

    def __init__(
        self,
        data: Sample,
        frame: pd.DataFrame,
        gaps: list[Gap],
        unknown: list[UnknownCause],
        fine_gray: list[int] | None,
        cycles: int,
    ) -> None:
        self.gaps, self.unknown, self.fine_gray, self.cycles = gaps, unknown, fine_gray, cycles
        self.data, self.design = replace(data, source=None), data.predictors.recipe.design
        # With weights that add up to the effective size, the draws vary about as the estimates do.
        weights = data.follow.weights
        self.weights = weights * weights.sum() / (weights @ weights)
        self.follow = data.follow
        if data.follow.weight is not None:
            self.follow = replace(data.follow, weight=self.weights)
        self.fixed = _fixed_predictors(data, {gap.column for gap in gaps})
        self.course = _course(data) if unknown else None
        self.centre, self.scale = posterior.scaling(data.exog)
        offset = data.predictors.offset
        self.offset = np.zeros(len(data)) if offset is None else offset - offset.mean()
        self.ranges = {}
        for gap in (each for each in gaps if each.donors is None):
            factors = [self.design.factors[k] for k in self.using(gap)]
            self.ranges[gap.column] = Range.of(frame[gap.column], factors)

    def using(self, gap: Gap) -> list[int]:
        """The numbers of the factors that depend on a column."""
        return [k for k, x in enumerate(self.design.factors) if gap.column in x.expression.columns]

    def __call__(self, _: int, rng: np.random.Generator) -> ChainResult:
        """Run one chain from a random start."""
        chain, means, modes = _ChainState(self, rng), [], []
        # With no covariate to impute, each draw of the causes is independent of the last.
        for _ in range(self.cycles if self.gaps else 1):
            chain.draw_causes()
            chain.draw_hazards()
            for number in range(len(self.gaps)):
                chain.draw_column(number)
            means.append(chain.means())
            modes.append(np.ravel([hazard.draw.mode for hazard in chain.hazards]))
        spread = np.ravel([hazard.draw.spread for hazard in chain.hazards])
        return ChainResult(chain.drawn(), np.array(means), np.array(modes), spread)


class _ChainState:
    """The present values of everything that is drawn.

    Attributes
    ----------
    values : for each gap, the whole column: as numbers, or as places among its levels.
    columns, factors, exog : the same rows as the formula sees them, at its three stages.
    causes : for each label of an unknown cause, the places of its failures' causes.
    """

    def __init__(self, sampler: Imputer, rng: np.random.Generator) -> None:
        data = sampler.data
        self.sampler, self.rng, self.follow = sampler, rng, sampler.follow
        self.columns = {name: values.copy() for name, values in data.rows.columns.items()}
        pairs = zip(sampler.design.factors, data.predictors.values, strict=True)
        self.factors = [np.array(each, np.intp if x.levels else float) for x, each in pairs]
        self.exog = (data.exog - sampler.centre) / sampler.scale
        self.values = [self._as_numbers(gap) for gap in sampler.gaps]
        self.causes: list[Ints] = []
        self.hazards: list[DrawnHazard] = []
        self.sets: list[RiskSets] = []
        gaps = [*sampler.gaps, *(each.gap for each in sampler.unknown)]
        self.models = [
            regressions.Multinomial(0 if gap.donors is None else len(gap.donors)) for gap in gaps
        ]
        if sampler.fine_gray:
            self.censoring = hazards.draw_censoring(sampler.follow, rng)
        for number, gap in enumerate(sampler.gaps):
            known = np.delete(self.values[number], gap.rows)
            starts = np.array([self.values[number][gap.rows], rng.choice(known, gap.count)])
            self._accept(number, starts, np.array([[-1e3], [0.0]]))

    def _as_numbers(self, gap: Gap) -> Array:
        values = self.columns[gap.column]
        if gap.donors is None:
            self.columns[gap.column] = np.asarray(values, dtype=float)
            return np.array(values, dtype=float)
        return columns.factorize(values)[0]

    def _predictors(self, but: int) -> Floats:
        """The design of the regression of one column on all the others."""
        parts = [self.sampler.fixed]
        for number, (gap, values) in enumerate(zip(self.sampler.gaps, self.values, strict=True)):
            if number != but:
                levels = None if gap.donors is None else len(gap.donors)
                scaled = np.log(values) if gap.kind == "logarithm" else values
                parts.append(_as_predictors(scaled, levels))
        return regressions.with_intercept(np.hstack(parts))

    def draw_causes(self) -> None:
        """Share out the unknown causes, in proportion to each person's hazards at their time.

        Under Cox models those shares follow a multinomial regression on the design and on the log
        ratios of the baselines (Lu and Tsiatis 2001), which are taken to be smooth. Breslow's
        steps would not do: a step belongs to whichever cause was last drawn there.
        """
        sampler, status = self.sampler, self.sampler.follow.status.copy()
        self.causes = []
        for number, unknown in enumerate(sampler.unknown, start=len(sampler.gaps)):
            assert sampler.course is not None
            known = np.flatnonzero(np.isin(sampler.follow.status, unknown.codes))
            rows = np.concatenate([unknown.gap.rows, known])
            parts = [self.exog[rows], sampler.course[rows]]
            if sampler.fine_gray:  # Then the cause-specific hazards are not proportional.
                parts.append(self.exog[rows] * sampler.course[rows, :1])
            level, weights = np.zeros(len(rows), dtype=np.intp), np.zeros(len(rows))
            level[-len(known) :] = np.searchsorted(unknown.codes, status[known])
            weights[-len(known) :] = sampler.weights[known]
            design = regressions.with_intercept(np.hstack(parts))
            wanted = np.arange(unknown.gap.count)
            chances = self.models[number].draw(design, level, weights, wanted, self.rng)
            self.causes.append(posterior.choose(chances, self.rng))
            status[unknown.gap.rows] = np.array(unknown.codes)[self.causes[-1]]
        self.follow = replace(self.follow, status=status)

    def _outcomes(self) -> list[FollowUp]:
        """For each hazard, the follow-up in which its events have status 1."""
        if codes := self.sampler.fine_gray:
            return [hazards.subdistribution(self.follow, codes, self.censoring)]
        present = np.flatnonzero(np.bincount(self.follow.status)[1:]) + 1
        return [self.follow.focus([code]) for code in present.tolist()]

    def draw_hazards(self) -> None:
        """Refit the Cox models to the present values, and draw their coefficients."""
        if not self.sampler.gaps:
            return
        predictors = self.sampler.data.predictors
        if self.sampler.unknown or not self.sets:
            self.sets = [predictors.risk_sets(follow) for follow in self._outcomes()]
        starts = [x.draw.mode for x in self.hazards] or [0 * self.sampler.centre] * len(self.sets)
        self.hazards = [
            hazards.draw_hazard(sets, self.exog, self.sampler.offset, start, self.rng)
            for sets, start in zip(self.sets, starts, strict=True)
        ]

    def draw_column(self, number: int) -> None:
        """Draw the blanks of one column, given the other columns and the outcome."""
        gap, values, weights = self.sampler.gaps[number], self.values[number], self.sampler.weights
        design = self._predictors(but=number)
        if gap.donors is not None:
            # Every level is a candidate, so this is the exact conditional distribution.
            chances = self.models[number].draw(design, values, weights, gap.rows, self.rng)
            self._accept(number, np.indices(chances.shape)[0], chances)
            return
        logged, allowed = gap.kind == "logarithm", self.sampler.ranges[gap.column]
        outcome = np.log(values) if logged else values
        mean, spread = regressions.linear(design, outcome, weights, self.rng)
        proposed = mean[gap.rows] + spread * self.rng.standard_normal((_PROPOSALS, gap.count))
        proposed = np.exp(proposed) if logged else proposed
        proposed = np.rint(proposed) + 0.0 if allowed.whole else proposed
        candidates = np.vstack([values[gap.rows], proposed])
        possible = (candidates >= allowed.low) & (candidates <= allowed.high)
        if logged:  # A small number may have been rounded to 0.
            possible &= candidates > 0
        candidates = np.where(possible, candidates, candidates[0])
        self._accept(number, candidates, np.where(possible, 0.0, -np.inf))

    def _evaluate(self, gap: Gap, rows: Ints, candidates: Array) -> tuple[Any, list[Any], Bools]:
        """The column and the factors under each candidate, and where all those have a value."""
        source, using = np.tile(rows, len(candidates)), self.sampler.using(gap)
        own = candidates.ravel()
        if gap.donors is not None:
            own = self.columns[gap.column][gap.donors[own]]
        factors, defined = [each[source] for each in self.factors], np.ones(len(source), dtype=bool)
        for k in using:
            factor = self.sampler.design.factors[k]
            given = {name: self.columns[name][source] for name in factor.expression.columns}
            given[gap.column] = own
            factors[k], known = factor.where_defined(Rows(given, pd.RangeIndex(len(source))))
            defined &= known
        return own, factors, defined

    def _accept(self, number: int, candidates: Array, chances: Floats) -> None:
        """Choose among the candidates (k, blanks), by their log chances and the likelihood."""
        sampler, gap = self.sampler, self.sampler.gaps[number]
        chances = np.broadcast_to(chances, candidates.shape)
        for some in blocks(gap.count, len(candidates) * self.exog.shape[1], _BLOCK_CELLS):
            rows, shape = gap.rows[some], candidates[:, some].shape
            own, factors, defined = self._evaluate(gap, rows, candidates[:, some])
            exog = (sampler.design.assemble(factors, len(own)) - sampler.centre) / sampler.scale
            weights = np.where(defined.reshape(shape), chances[:, some], -np.inf)
            for hazard in self.hazards:
                linear = (exog @ hazard.draw.params).reshape(shape) + sampler.offset[rows]
                weights += hazard.loglike(rows, linear)
            chosen = posterior.choose(weights, self.rng) * len(rows) + np.arange(len(rows))
            self.values[number][rows] = candidates[:, some].ravel()[chosen]
            self.columns[gap.column][rows], self.exog[rows] = own[chosen], exog[chosen]
            for k in sampler.using(gap):
                self.factors[k][rows] = factors[k][chosen]

    def drawn(self) -> list[Floats]:
        """The present value of every blank."""
        pairs = zip(self.values, self.sampler.gaps, strict=True)
        return [values[gap.rows] for values, gap in pairs] + self.causes

    def means(self) -> list[float]:
        """The mean of each gap's numbers, or the share of its first level."""
        numbers = [gap.donors is None for gap in self.sampler.gaps] + [False] * len(self.causes)
        pairs = zip(self.drawn(), numbers, strict=True)
        return [float(np.mean(drawn if number else drawn == 0)) for drawn, number in pairs]
