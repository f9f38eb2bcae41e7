"""Which Fine-Gray weights a sample needs, and whether it can support them."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from crisk.arguments.types import Labels
from crisk.errors import DataError, InterpretationWarning, show, warn
from crisk.formula import columns
from crisk.formula.columns import is_duration
from crisk.formula.factors import Grouping
from crisk.formula.vocabulary import bare
from crisk.kernels.at_risk.follow_up import FollowUp, snap
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.numerics.arrays import Floats, Ints, members, pick, ratio
from crisk.kernels.weights.censoring import enters_late, subdistribution
from crisk.kernels.weights.censoring_model import TooWideError, modelled_subdistribution
from crisk.sample.data import Predictors, Sample
from crisk.sample.reader import Reader, bind_option
from crisk.sample.subjects import check_constant, check_first_events, check_risk_sets, describe_gap
from crisk.saving import saved
from crisk.saving.fields import optional, removable, without_rows

Convention: TypeAlias = Literal["cmprsk", "survival"]

_MAX_GROUPS = 1000
# A correlation with the time of entry that matters, and how many standard errors put it past doubt.
_TELLING, _CERTAIN = 0.15, 4
_ROWS_TO_CHECK = 50_000
# The share of a risk set leaving at once from which simulations show a bias of 1% or more.
_COARSE = 0.15


def entry_predictor(data: Sample, codes: list[int]) -> str | None:
    """The covariate that most clearly goes with the time of entry, within the weights' groups.

    Geskus's weights give everyone in a group one distribution of entry. A competing failure's
    weight grows as others enter, so if the treated enter younger, theirs grow too much.
    """
    follow, design = data.follow.focus(codes), data.predictors.recipe.design
    people = data.cluster if data.subject is None else data.subject
    if not (follow.status == 2).any() or not enters_late(follow, people):
        return None
    rows = np.arange(len(data))
    if data.subject is not None:
        rows = pd.Series(follow.began).groupby(data.subject).idxmin().to_numpy()
    rows = rows[:: len(rows) // _ROWS_TO_CHECK + 1]
    values = [None if each is None else each[rows] for each in data.predictors.values]
    fixed = design.assemble(values, len(rows))
    fixed[:, np.array(design.varying, dtype=bool)] = 0.0
    column = column_with_entry(data, rows, fixed)
    return None if column is None else next(iter(design.variables(column)), None)


def column_with_entry(data: Sample, rows: Ints, values: Floats) -> int | None:
    """The column of some rows' `values` that clearly goes with their entry, within the groups."""
    both = np.column_stack([stats.rankdata(data.follow.began[rows]), values])
    counts = data.follow.unweighted().weights[rows]
    for part in members(data.group[rows], len(data.groups)):
        if len(part):
            both[part] -= np.average(both[part], axis=0, weights=counts[part])
    products = (counts[:, None] * both).T @ both[:, 0]
    squares = counts @ both**2
    size = np.abs(products[1:]) / np.sqrt(np.maximum(squares[0] * squares[1:], 1e-300))
    size[squares[1:] < 1e-20 * counts.sum()] = 0
    if not len(size) or size.max() < max(_TELLING, _CERTAIN / np.sqrt(counts.sum())):
        return None
    return int(size.argmax())


def check_few_groups(grouping: Grouping) -> None:
    """Refuse groups of censoring that look like the values of a measurement."""
    if len(grouping) > _MAX_GROUPS:
        raise DataError(
            f"censoring= makes {len(grouping):,} groups of {grouping.name!r}, each with its own "
            f"Kaplan-Meier curve (the limit is {_MAX_GROUPS:,}). Use a few large groups."
        )


@saved("Subdistribution", "groups truncated first_competing")
@dataclass(frozen=True)
class Subdistribution:
    """How competing failures stay at risk.

    Attributes
    ----------
    groups : the variables within which censoring is estimated; the data hold the groups.
    truncated : whether the weights are Geskus's, which allow entry after the first failure.
    first_competing : the time of the first competing failure; infinite if there is none.
    """

    groups: str
    truncated: bool
    first_competing: float

    @classmethod
    def of(cls, data: Sample, codes: list[int], convention: Convention | None) -> Self:
        """Choose the weights, and check the risk sets that they come from."""
        check_first_events(data)
        grouping, group = data.groups, data.group
        check_constant(data, group, grouping.name)
        check_few_groups(grouping)
        follow = data.follow.focus(codes)
        competing = follow.exit[follow.status == 2]
        if not len(competing):
            warn(
                f"{data.outline.names['status']!r} has no competing events, so this is "
                "a Cox model. "
                "Give the column of causes, and choose one with cause=.",
                InterpretationWarning,
            )
        truncated = enters_late(follow, data.cluster if data.subject is None else data.subject)
        if truncated and convention == "cmprsk":
            raise DataError(
                "convention='cmprsk' does not allow entry after the first failure. Omit it."
            )
        if truncated:
            for label, rows in zip(grouping.labels, members(group, len(grouping)), strict=True):
                part = follow.take(rows)
                where = f" in censoring group {label!r}" if grouping.factors else ""
                first = follow.grid[part.exit[part.status > 0]].min(initial=np.inf)
                if gap := describe_gap(part, where, after=first):
                    raise DataError(f"Fine-Gray weights cannot be estimated. {gap}")
                check_risk_sets(part, where)
        first_competing = float(follow.grid[competing].min(initial=np.inf))
        return cls(grouping.name, truncated or convention == "survival", first_competing)

    @property
    def how(self) -> str:
        """The weights, as a paragraph of methods names them."""
        if self.truncated:
            return "Geskus weights, taken as known"
        return "Kaplan-Meier censoring weights, whose estimation the variance includes"

    def take(self, rows: Ints) -> Self:
        """The same for some of the rows."""
        return self

    def prolonged(self, data: Sample, codes: list[int]) -> Sample:
        """The rows whose own follow-up makes the risk sets."""
        return data

    def extend(self, sets: RiskSets, data: Sample) -> tuple[RiskSets, tuple[Any, ...]]:
        """Add the competing failures to a Cox model's risk sets."""
        return subdistribution(sets, data.group if self.groups else None, self.truncated)

    def _without_data(self) -> Self:
        return without_rows(self)


@saved("KnownCensoring", until=removable("until"))
@dataclass(frozen=True)
class KnownCensoring(Subdistribution):
    """Each competing failure stays at risk `until` its own censoring time, with no weight."""

    until: Floats | None = None
    how = "each person's own censoring time"

    def take(self, rows: Ints) -> Self:
        """The same for some of the rows."""
        return replace(self, until=pick(self.until, rows))

    def prolonged(self, data: Sample, codes: list[int]) -> Sample:
        """The rows, with the competing failures censored at those times."""
        competing = data.follow.focus(codes).status == 2
        time = np.where(competing, self.until, data.time)  # type: ignore[arg-type]
        follow = FollowUp.from_times(time, data.entry, data.status * ~competing)
        return replace(
            data, follow=replace(follow, weight=data.follow.weight, count=data.follow.count)
        )

    def extend(self, sets: RiskSets, data: Sample) -> tuple[RiskSets, tuple[Any, ...]]:
        """The risk sets need nothing more."""
        return sets, ()


@saved("ModelledCensoring", predictors=removable("predictors"), efron=optional("efron"))
@dataclass(frozen=True)
class ModelledCensoring(Subdistribution):
    """The weights come from a Cox model of censoring on `predictors`, maybe with `efron`'s ties."""

    predictors: Predictors | None = None
    efron: bool | None = None
    how = "weights from a Cox model of censoring, whose estimation the variance includes"

    def take(self, rows: Ints) -> Self:
        """The same for some of the rows."""
        return replace(self, predictors=self.predictors and self.predictors.take(rows))

    def extend(self, sets: RiskSets, data: Sample) -> tuple[RiskSets, tuple[Any, ...]]:
        """Add the competing failures to a Cox model's risk sets."""
        assert self.predictors is not None
        design = self.predictors.recipe.design.assemble(self.predictors.values, len(data))
        varying = np.flatnonzero(np.ptp(design, axis=0) > 0)
        if not (sets.follow.status == 0).any():
            return subdistribution(sets, None, False)
        try:
            return modelled_subdistribution(sets, design[:, varying], bool(self.efron))
        except TooWideError as error:
            row = error.row
            names = self.predictors.recipe.design.variables(varying[error.column])
            values = " and ".join(f"{x!r} is {show(data.rows.columns[x][[row]])}" for x in names)
            raise DataError(
                "The Cox model of censoring gives hazards that differ too widely to weight by. The "
                f"most extreme is where {values} (index {show(data.index[[row]])}). If that is a "
                "code for a missing value, make it NaN; or else transform or group that column."
            ) from None


def _from_one_time(data: Sample, codes: list[int], argument: str) -> float:
    """Refuse late entry, and return the time of the first competing failure."""
    if (plain := Subdistribution.of(data, codes, None)).truncated:
        raise DataError(f"{argument} does not allow entry after the first failure. Omit it.")
    return plain.first_competing


def read_known(reader: Reader, column: Any, cause: Labels | None) -> tuple[Sample, KnownCensoring]:
    """The rows, and the time at which each competing failure would have been censored."""
    expression = bind_option("time", column, reader.scope)
    reader.reserve(*expression.columns)
    data = reader.read(cause=cause)
    codes, name = data.outline.choose(cause), f"censoring_time={expression.name!r}"
    values = pd.Series(bare(expression.fit(reader.scope.rows(expression.columns)))).iloc[
        data.position
    ]
    until, known = np.full(len(data), np.nan), values.notna().to_numpy()
    if is_duration(values[known].to_numpy()) and not data.outline.in_days:
        raise DataError(f"{name} holds timedeltas, but the times are numbers. Use their unit.")
    until[known] = snap(columns.numbers(name, values[known], data.index[known]), data.follow.grid)
    if (early := until < data.time).any():
        raise DataError(
            f"{name} is before the exit in {columns.rows(early, data.index)}. Correct it."
        )
    if (lacking := ~known & (data.follow.focus(codes).status == 2)).any():
        raise DataError(
            f"{name} is missing after a competing event in {columns.rows(lacking, data.index)}. "
            "Fill it in, or omit it to estimate the censoring."
        )
    return data, KnownCensoring(expression.name, False, _from_one_time(data, codes, name), until)


def read_censoring_side(
    reader: Reader, right: Any, cause: Labels | None
) -> tuple[Sample, Predictors]:
    """The rows, and the covariates of their censoring."""
    if not isinstance(right, str):
        raise DataError(
            "censoring_model='cox' needs censoring= as a right side, such as 'age + sex'."
        )
    reader.add_side(right)
    data = reader.read(cause=cause)
    own, main = reader.with_side(data, right, drop=False).predictors, data.predictors.recipe
    added = len(own.recipe.strata.factors + own.recipe.offsets) - len(
        main.strata.factors + main.offsets
    )
    if added or any(own.recipe.design.varying) or np.ptp(data.follow.began) > 0:
        raise DataError(
            "censoring_model='cox' needs plain covariates in censoring=, and one row per subject, "
            "all followed from the same time."
        )
    return data, own


def _warn_if_coarse(data: Sample) -> None:
    """Breslow's rule for the model of censoring flattens it when many leave at one time."""
    follow = data.follow.unweighted()
    censored, leaving = follow.ending(follow.status == 0), follow.ending(follow.status >= 0)
    # Nothing is weighted by the censorings at the last time.
    censored[follow.exit.max()] = 0.0
    if not censored.any():
        return
    share = np.average(ratio(leaving - 1, follow.at_risk()), weights=censored)
    if share > _COARSE:
        warn(
            f"The times are coarse: at a typical censoring, {share:.0%} of those at risk leave "
            "together. Breslow's ties then bias the Cox model of censoring, and with it the "
            "effects and risks. Use ties='efron'.",
            InterpretationWarning,
        )


def read_modelled(
    reader: Reader, right: Any, cause: Labels | None, ties: str
) -> tuple[Sample, ModelledCensoring]:
    """The rows, and the weights that a Cox model of censoring gives them."""
    data, own = read_censoring_side(reader, right, cause)
    first = _from_one_time(data, data.outline.choose(cause), "censoring_model='cox'")
    if ties == "efron":
        return data, ModelledCensoring(right, False, first, own, efron=True)
    _warn_if_coarse(data)
    return data, ModelledCensoring(right, False, first, own)
