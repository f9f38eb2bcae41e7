"""Checked survival data: what every model and test starts from."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments.types import Labels
from crisk.errors import DataError
from crisk.formula import columns
from crisk.formula.design import Design, Piece
from crisk.formula.expressions import Expression, columns_of
from crisk.formula.factors import Factor, Grouping
from crisk.formula.labels import in_words
from crisk.formula.scope import Rows
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.numerics.arrays import Array, Floats, Ints, pick
from crisk.kernels.numerics.sandwich import Units
from crisk.sample import causes
from crisk.sample.digest import Digest, digest_of
from crisk.sample.sources import Source
from crisk.saving import saved
from crisk.saving.fields import optional

_ONE_GROUP = Grouping((), np.zeros((1, 0), np.intp))


@saved("Recipe", "design strata offsets")
@dataclass(frozen=True)
class Recipe:
    """How a right side turns any rows into columns, strata and an offset. It holds no rows."""

    design: Design
    strata: Grouping
    offsets: tuple[Expression, ...]

    @property
    def expressions(self) -> list[Expression]:
        """What it computes from the data."""
        strata = [factor.expression for factor in self.strata.factors]
        return [*self.design.expressions(), *strata, *self.offsets]

    @property
    def variables(self) -> list[str]:
        """The data columns that it needs."""
        return columns_of(self.expressions)

    def offset(self, rows: Rows) -> Floats:
        """(n,) the sum of the offsets in new rows."""
        each = (columns.numbers(part.name, part(rows), rows.index) for part in self.offsets)
        return sum(each, start=np.zeros(len(rows)))


@saved("Predictors", "recipe values stratum offset")
@dataclass(frozen=True)
class Predictors:
    """A right side on the rows of the fit: its factors' values, strata and offset."""

    recipe: Recipe
    values: list[Array | None]
    stratum: Ints | None
    offset: Floats | None

    def with_column(self, name: str, values: Floats) -> "Predictors":
        """The same with one more term, a column of numbers."""
        design = self.recipe.design
        factor, piece = Factor(Expression.of_column(name), None), Piece(len(design.factors), name)
        terms = {**design.terms, name: [len(design.columns)]}
        design = Design((*design.factors, factor), (*design.columns, (piece,)), terms)
        return replace(
            self, recipe=replace(self.recipe, design=design), values=[*self.values, values]
        )

    def without(self, names: list[str]) -> "Predictors":
        """The same less some columns of the design."""
        design = self.recipe.design.without(names) if names else self.recipe.design
        return replace(self, recipe=replace(self.recipe, design=design))

    def risk_sets(self, follow: FollowUp) -> RiskSets:
        """The risk sets of the events of status 1, within the strata."""
        return RiskSets.observed(follow, self.stratum, len(self.recipe.strata))

    def take(self, rows: Ints) -> "Predictors":
        """Select rows; the columns and the strata keep their meaning."""
        values = [pick(each, rows) for each in self.values]
        return Predictors(self.recipe, values, pick(self.stratum, rows), pick(self.offset, rows))


@saved(
    "Outline",
    "formula names causes events nobs censored subjects clusters dropped in_days start "
    "censoring first_entry people sources digest",
    imputed_causes=optional("imputed_causes"),
)
@dataclass(frozen=True)
class Outline:
    """What was read and what was left out. It holds no rows, and outlives them.

    Attributes
    ----------
    names : the code behind each role in use: time, status, entry, weights, cluster, ...
    causes, events : each cause's label, and its number of events.
    dropped : the number of rows left out, by reason.
    censoring : the labels given as censored=, if any were; None among them is a blank.
    first_entry : when anyone is first observed, if that is after 0 and after `start`.
    people : the number of people; None if a person may have several rows, and id= was not given.
    sources : by role, and for all the "terms", what was read; None in a file of an earlier format.
    digest : that of the rows, once they are removed.
    imputed_causes : True if `impute` drew some of the causes, which then differ between frames.
    """

    formula: str
    names: dict[str, str]
    causes: list[Hashable]
    events: list[int]
    nobs: int
    censored: int
    subjects: int | None
    clusters: int | None
    dropped: dict[str, int]
    in_days: bool
    start: float | None
    censoring: list[Hashable] | None
    first_entry: float | None = None
    people: int | None = None
    sources: dict[str, Source] | None = None
    digest: Digest | None = None
    imputed_causes: bool | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The frame's own labels for its columns."""
        return {}

    @property
    def robust_reason(self) -> str | None:
        """What rules out a model-based variance, if anything does."""
        return "weights= or cluster()" if {"weights", "cluster"} & set(self.names) else None

    def source(self, role: str) -> Source:
        """What a role was read from.

        An earlier format did not record that. There, a role that bears the name that an array
        would have been given, and is not written inside Surv(), counts as an array.
        """
        if self.sources is not None or role not in self.names:
            return (self.sources or {}).get(role, Source([], [], {}))
        name, left = self.names[role], self.formula.partition("~")[0]
        written = "Surv(" in left and name in re.findall(r"\w+", left)
        if name.rstrip("_") == role and not written:
            return Source([], [name], {})
        return Source([name] if name.isidentifier() else [], [], {})

    @property
    def array_names(self) -> set[str]:
        """The names that were made up for arrays."""
        return {name for role in self.sources or self.names for name in self.source(role).arrays}

    def describe_robust(self, corrected: bool) -> str:
        """Name a robust variance for a summary."""
        parts = ["robust"]
        if self.clusters:
            parts.append(f"{self.clusters:,} clusters ({self.names['cluster']})")
        if corrected:
            parts.append("times G/(G-1)")
        return ", ".join(parts)

    @property
    def time_label(self) -> str:
        """The title of a time axis."""
        name = self.names["time"]
        if (words := in_words(name, self.labels)) in self.labels.values():
            return words
        words = "time" if name == "stop" else words
        return f"{words} (days)" if self.in_days else words

    def choose(self, cause: Labels | None, argument: str = "cause") -> list[int]:
        """The status codes that `cause`, the value of an `argument`, names."""
        return causes.choose(self.names["status"], self.causes, cause, argument)

    def label(self, codes: list[int]) -> Hashable:
        """The label of a cause, or of pooled causes."""
        return causes.cause_label(self.causes, codes)

    def title(self, codes: list[int]) -> str:
        """That label as it reads after "of", where a bare number needs a word."""
        return causes.cause_in_words(self.label(codes))

    def facts(self, codes: list[int] | None = None) -> dict[str, str]:
        """The counts for a summary, seen from the cause `codes` if there is one."""
        facts = {"Formula": self.formula}
        if codes is not None:
            facts["Cause"] = str(self.label(codes))
        facts["Observations"] = f"{self.nobs:,}"
        if self.subjects is not None:
            facts["Subjects"] = f"{self.subjects:,}"
        if codes is None:
            pairs = zip(self.causes, self.events, strict=True)
            facts["Events"] = ", ".join(f"{count:,} ({label})" for label, count in pairs)
        else:
            own = sum(self.events[code - 1] for code in codes)
            facts |= {"Events": f"{own:,}", "Competing events": f"{sum(self.events) - own:,}"}
        facts["Censored"] = f"{self.censored:,}"
        reasons = ", ".join(f"{count:,} ({why})" for why, count in self.dropped.items())
        facts["Rows dropped"] = reasons or "0"
        for role, title in (("weights", "Sampling weights"), ("freq_weights", "Counts")):
            if role in self.names:
                facts[title] = self.names[role]
        if self.in_days:
            facts["Time unit"] = "days"
        if self.start is not None:
            facts["Event-free at"] = f"{self.start:g}"
        if self.first_entry is not None:
            facts["First entry"] = f"{self.first_entry:g}"
        return facts


@saved("LabelledOutline", "column_labels")
@dataclass(frozen=True)
class LabelledOutline(Outline):
    """The outline of a frame that has ``attrs["labels"]``."""

    column_labels: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        """The frame's own labels for its columns."""
        return self.column_labels


def labelled(outline: Outline, labels: dict[str, str]) -> Outline:
    """An outline with these labels for its columns."""
    parts: dict[str, Any] = vars(outline) | {"column_labels": labels}
    return LabelledOutline(**parts) if labels else outline


@saved(
    "Sample",
    "outline rows position follow predictors groups group cluster subject",
    censoring=optional("censoring"),
)
@dataclass(frozen=True)
class Sample:
    """The rows of an analysis, checked, in the order of the user's frame.

    `source` is that frame, in which `subgroups` finds other columns. It is never saved.
    `censoring` is the right side of a Cox model of censoring, for weights at a time.
    """

    _unsaved = ("source",)

    outline: Outline
    rows: Rows
    position: Ints
    follow: FollowUp
    predictors: Predictors
    groups: Grouping
    group: Ints
    cluster: Ints | None
    subject: Ints | None
    source: pd.DataFrame | None = None
    censoring: Predictors | None = None

    def __len__(self) -> int:
        return len(self.follow)

    @property
    def index(self) -> "pd.Index[Any]":
        """The labels of the rows used."""
        return self.rows.index

    @property
    def time(self) -> Floats:
        """(n,) exit times."""
        return self.follow.grid[self.follow.exit]

    @property
    def entry(self) -> Floats | None:
        """(n,) entry times, or None."""
        return None if self.follow.entry is None else self.follow.grid[self.follow.entry]

    @property
    def status(self) -> Ints:
        """(n,) 0 for censoring, else the cause's place in `outline.causes`, from 1."""
        return self.follow.status

    @property
    def exog(self) -> Floats:
        """(n, p) the design matrix, without any functions of time."""
        return self.predictors.recipe.design.assemble(self.predictors.values, len(self))

    @property
    def units(self) -> Units:
        """The independent units: clusters, else subjects, else rows."""
        outline, weight, count = self.outline, self.follow.weight, self.follow.count
        if self.cluster is not None:
            return Units(weight, self.cluster, outline.clusters or 0)
        scale = weight if count is None else self.follow.weights / np.sqrt(count)
        return Units(scale, self.subject, outline.subjects or outline.nobs)

    @cached_property
    def digest(self) -> Digest:
        """Totals that tell these rows from others."""
        return digest_of(self.follow, self.rows.stored)

    @property
    def weighted_people(self) -> float:
        """The number of people, each at their weight: its mean over time, if their rows differ."""
        return float(self.follow.weights @ person_shares(self.follow, self.subject))

    def with_follow_up(self, follow: FollowUp, labels: list[Hashable]) -> "Sample":
        """The same rows with other times or outcomes."""
        people = self.outline.people is not None
        counts = tally(follow, len(labels), self.subject, self.cluster, people)
        first = first_entry(follow, self.outline.start)
        outline = replace(self.outline, causes=labels, first_entry=first, **counts)
        return replace(self, outline=outline, follow=follow)

    def positions(self, rows: Ints, draw: Ints | None) -> tuple[Ints, Ints | None]:
        """Check a user's arguments for `take`."""
        if rows.max() >= len(self) or (draw is not None and len(draw) != len(rows)):
            raise DataError(f"rows= must be below {len(self):,}, and draw= as long as rows=.")
        return rows, draw

    def take(self, rows: Ints, draw: Ints | None = None) -> "Sample":
        """Select rows by position. The design, groups and causes keep their meaning.

        In a resample, `draw` numbers the draws, so that a unit drawn twice becomes two.
        Outside clusters, a draw is then one copy of a counted row.
        """
        apart = 0 if draw is None else draw * len(self)
        cluster, subject = (
            None if each is None else pd.factorize(each[rows] + apart)[0]
            for each in (self.cluster, self.subject)
        )
        follow = self.follow.take(rows)
        if draw is not None and cluster is None and follow.count is not None:
            weight = follow.weights / follow.count if "weights" in self.outline.names else None
            follow = replace(follow, weight=weight, count=None)
        data = Sample(
            self.outline,
            self.rows.take(rows),
            self.position[rows],
            follow,
            self.predictors.take(rows),
            self.groups,
            self.group[rows],
            cluster,
            subject,
            self.source,
            self.censoring and self.censoring.take(rows),
        )
        if "shared" in self.outline.names and len(self.groups) > 1:
            group, found = pd.factorize(data.group + apart)
            data = data.grouped(self.groups.name, group, list(range(len(found))))
        return data.with_follow_up(follow, self.outline.causes)

    def grouped(self, name: str, group: Ints, labels: list[Hashable]) -> "Sample":
        """The same rows in other groups."""
        factor = Factor(Expression.of_column(name), labels)
        return replace(
            self, groups=Grouping((factor,), np.arange(len(labels))[:, None]), group=group
        )

    def ungrouped(self) -> "Sample":
        """The same rows in one group."""
        return replace(self, groups=_ONE_GROUP, group=0 * self.group)

    def without_predictors(self) -> "Sample":
        """The same rows with no covariates, strata or offset."""
        names = {k: v for k, v in self.outline.names.items() if k not in ("strata", "offset")}
        none = Predictors(Recipe(Design((), (), {}), _ONE_GROUP, ()), [], None, None)
        return replace(self, predictors=none, outline=replace(self.outline, names=names))

    def after(self, start: float | None) -> "Sample":
        """The follow-up after `start`, of those who are event-free then."""
        if start is None:
            return self
        later, follow = self.follow.after(start)
        return self.take(np.flatnonzero(later)).with_follow_up(follow, self.outline.causes)

    def without_strata(self) -> "Sample":
        """The same rows in one stratum."""
        recipe = replace(self.predictors.recipe, strata=_ONE_GROUP)
        names = {role: name for role, name in self.outline.names.items() if role != "strata"}
        predictors = replace(self.predictors, recipe=recipe, stratum=None)
        return replace(self, predictors=predictors, outline=replace(self.outline, names=names))

    def from_zero(self) -> "Sample":
        """The same rows with no entry times, if they are all 0, as Stata's _t0 often is."""
        if "entry" not in self.outline.names or self.follow.began.any():
            return self
        names = {role: name for role, name in self.outline.names.items() if role != "entry"}
        follow = replace(self.follow, entry=None).compact()
        return replace(self, follow=follow, outline=replace(self.outline, names=names))

    def refuse(self, who: str, **reasons: str) -> None:
        """Refuse the options named in `reasons`, if they are in use."""
        for role, reason in reasons.items():
            if role in self.outline.names:
                raise DataError(f"{who} cannot use {role} ({self.outline.names[role]}): {reason}")


def first_entry(follow: FollowUp, start: float | None) -> float | None:
    """The `Outline.first_entry` of some rows."""
    if follow.entry is None or not len(follow):
        return None
    first = float(follow.grid[follow.entry.min()])
    return first if first > (start or 0.0) else None


def person_shares(follow: FollowUp, subject: Ints | None) -> Floats:
    """(n,) each row's share of its person's time at risk, which no splitting of rows changes."""
    if subject is None or follow.entry is None:
        return np.ones(len(follow))
    length = follow.grid[follow.exit] - follow.grid[follow.entry]
    return length / np.bincount(subject, length)[subject]


def tally(
    follow: FollowUp,
    n_causes: int,
    subject: Ints | None,
    cluster: Ints | None,
    one_row_each: bool = False,
) -> dict[str, Any]:
    """The counts of an `Outline`. With `one_row_each`, the rows are known to be people."""
    count = follow.count
    totals = np.bincount(follow.status, count, n_causes + 1).astype(int)
    censored, subjects = int(totals[0]), None
    # Rows that are all at risk at one moment must be different people.
    at_once = follow.entry is None or not len(follow) or follow.entry.max() < follow.exit.min()
    if subject is not None:
        # A subject counts as censored if the row that ends last is.
        last = np.zeros(subject.max() + 1, dtype=np.intp)
        np.maximum.at(last, subject, follow.exit * len(follow) + np.arange(len(follow)))
        final = follow.unweighted().take(last % len(follow))
        censored, subjects = int(final.weights @ (final.status == 0)), int(final.weights.sum())
    return {
        "people": int(totals.sum()) if subject is None and (at_once or one_row_each) else subjects,
        "events": totals[1:].tolist(),
        "nobs": int(totals.sum()),
        "censored": censored,
        "subjects": subjects,
        "clusters": None if cluster is None else int(cluster.max()) + 1,
    }
