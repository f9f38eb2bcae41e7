"""A model as parts: one partial likelihood per baseline hazard, and one `Hazard` per cause."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from crisk.errors import check_size
from crisk.formula.expressions import Expression
from crisk.formula.packing import packed
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.baseline import Baseline
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.influence import Weights, score_residuals
from crisk.kernels.likelihoods.partial import Evaluation, PartialLikelihood
from crisk.kernels.numerics.arrays import Floats, Ints, ratio, sum_by, total_by
from crisk.kernels.numerics.factored import Factored
from crisk.kernels.numerics.matrices import ALL, Matrix, Term, some_columns, some_rows, turned
from crisk.sample.data import Predictors, Recipe, Sample
from crisk.saving import saved

# So many tables of event times by columns are held at once, up to a robust variance.
_SLOT_TABLES = 10


@dataclass(frozen=True)
class Part:
    """One baseline's likelihood, whose own coefficients are `mapping @ params`.

    `rows` are the places of its rows in the model's data.
    `observations` are the estimates behind a Fine-Gray model's weights.
    `runs` gives, by the number of the hazard, its stretch of the rows, if several were stacked.
    """

    likelihood: PartialLikelihood
    mapping: Floats
    rows: Ints | slice = field(default_factory=lambda: ALL)
    observations: tuple[Weights, ...] = ()
    runs: dict[int, slice] = field(default_factory=dict)

    @cached_property
    def unmapped(self) -> bool:
        """Whether its coefficients are the model's own."""
        return np.array_equal(self.mapping, np.eye(len(self.mapping)))

    def terms(self, values: Matrix) -> list[Term]:
        """Its rows' `values`, to add to the model's rows. A row may be in several of the runs."""
        if not self.runs:
            return [(self.rows, values)]
        return [(np.asarray(self.rows)[run], some_rows(values, run)) for run in self.runs.values()]

    def scores(
        self, state: Evaluation, emphasis: Floats | None = None, onto: Floats | None = None
    ) -> Matrix:
        """(n, p) score residuals, or their product with a matrix `onto` (p, c).

        Geskus's weights count as known, as in survival::finegray.
        """
        estimated = [each for each in self.observations if not each.truncated]
        own = score_residuals(state, estimated, emphasis)
        if onto is not None:
            return turned(own, self.mapping @ onto)
        return own if self.unmapped else turned(own, self.mapping)


@saved("Hazard", "label recipe part mapping centre offset_centre intercept shift")
@dataclass(frozen=True)
class Hazard:
    """How one cause's hazard follows from a row and the model's parameters. It holds no rows.

    Attributes
    ----------
    part : the part whose baseline it multiplies.
    mapping : (q, p) gives the coefficients of the recipe's columns.
    centre, offset_centre : (strata, q) and (strata,) the row that has the baseline hazard.
    intercept : (p,) gives the cause's own constant, where causes share a baseline.
    shift : (p,) gives that constant at the centre.
    """

    label: Hashable
    recipe: Recipe
    part: int
    mapping: Floats
    centre: Floats
    offset_centre: Floats
    intercept: Floats
    shift: Floats

    @property
    def expressions(self) -> list[Expression]:
        """What it computes from the data."""
        return self.recipe.expressions

    def recentred(self, baseline: Baseline, params: Floats) -> tuple[Self, Baseline]:
        """The same hazard about one centre for all strata: a small one's own is someone's values.

        A stratum keeps its centre if the move would overflow.
        """
        if len(self.centre) == 1 or not len(baseline.time):
            return self, baseline
        moves = np.column_stack([self.centre, self.offset_centre])
        # Columns that already have one centre stay exactly where they are.
        moves = np.where(np.ptp(moves, axis=0) > 0, moves.mean(axis=0) - moves, 0.0)
        stratum = np.repeat(np.arange(len(moves)), np.diff(baseline.strata.bounds))
        course = self.recipe.design.course(baseline.time)

        def by_step() -> tuple[Floats, Floats]:
            """At each step of the baseline: how the columns move, and so the linear predictor."""
            columns = moves[stratum, :-1] * (1.0 if course is None else course)
            return columns, columns @ self.mapping @ params + moves[stratum, -1]

        moves[stratum[np.abs(by_step()[1]) > 200]] = 0.0
        columns, linear = by_step()
        centre, offset = self.centre + moves[:, :-1], self.offset_centre + moves[:, -1]
        mean = baseline.mean - columns if columns.any() else baseline.mean
        moved = replace(baseline, hazard=baseline.hazard * np.exp(linear), mean=mean)
        return replace(self, centre=centre, offset_centre=offset), moved


def _measured(values: Matrix) -> Ints:
    """The columns to centre in each stratum. Those that are looked up have a narrow range."""
    return values.measures.columns if isinstance(values, Factored) else np.arange(values.shape[1])


def _less(values: Matrix, centre: Floats, stratum: Ints | None) -> Matrix:
    if isinstance(values, Factored):
        return values.less(centre, stratum)
    return values - (centre[0] if stratum is None else centre[stratum])


@dataclass(frozen=True)
class Centred:
    """A design less its means, which changes no estimate and keeps every digit."""

    recipe: Recipe
    values: Matrix
    offset: Floats | None
    centre: Floats
    offset_centre: Floats

    @classmethod
    def of(cls, predictors: Predictors, size: int, shared_baseline: bool = False) -> Self:
        """Centre within strata. Causes that share a baseline need one centre, constant in time."""
        recipe, offset = predictors.recipe, predictors.offset
        strata, design = len(recipe.strata), recipe.design
        stratum = np.broadcast_to(0, size) if predictors.stratum is None else predictors.stratum
        share = ratio(1.0, total_by(stratum, strata) if strata > 1 else np.array([size]))
        values = packed(design, predictors.values, size)
        # Any point near the middle will do.
        centre = np.tile(values[:: size // 4096 + 1].mean(axis=0), (strata, 1))
        within = stratum if strata > 1 and not shared_baseline else None
        if shared_baseline:
            # Centring a column with _t would add a function of time that a shared baseline lacks.
            centre[:, np.array(design.varying, dtype=bool)] = 0.0
        elif within is not None:
            own = _measured(values)
            centre[:, own] = sum_by(within, strata, some_columns(values, own)) * share[:, None]
        values = _less(values, centre, within)
        offset_centre = np.zeros(strata)
        if offset is not None:
            offset_centre = total_by(stratum, strata, offset) * share
            offset = offset - offset_centre[stratum]
        return cls(recipe, values, offset, centre, offset_centre)

    def on(self, sets: RiskSets) -> Covariates:
        """The covariates, with their functions of time taken at the slots of `sets`."""
        width = self.values.shape[1]
        what = f"The sums of {width:,} columns at {sets.size:,} event times"
        check_size(_SLOT_TABLES * sets.size * width, what, "Round the times, as to whole days.")
        return Covariates(self.values, self.recipe.design.course(sets.time), self.offset)

    def part(self, data: Sample, codes: list[int], mapping: Floats, efron: bool) -> Part:
        """The likelihood of the causes `codes`."""
        follow = data.follow.focus(codes)
        # A fit keeps its risk sets, which only ever compare the status.
        sets = data.predictors.risk_sets(replace(follow, status=follow.status.astype(np.int8)))
        return Part(PartialLikelihood(sets, self.on(sets), efron), mapping)

    def hazard(self, label: Hashable, part: int, mapping: Floats) -> Hazard:
        """The hazard of a cause that has a baseline of its own."""
        none = np.zeros(mapping.shape[1])
        return Hazard(
            label, self.recipe, part, mapping, self.centre, self.offset_centre, none, none
        )


@dataclass(frozen=True)
class Structure:
    """A model's parts and hazards.

    The solver works on coefficients phi, with params = basis @ phi, if there is a `basis`.
    If the rows of several hazards were stacked, `apart` has each on its own rows and risk sets.
    """

    parts: list[Part]
    hazards: list[Hazard]
    basis: Floats | None = None
    apart: "Structure | None" = None

    @property
    def unstacked(self) -> "Structure":
        """The structure in which a hazard's part has that hazard's rows and columns."""
        return self.apart or self

    @property
    def failed(self) -> float:
        """The total weight of the events."""
        return float(sum(part.likelihood.sets.failed.sum() for part in self.parts))
