"""Read a formula and a frame, or arrays, into checked survival data."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal, TypedDict, TypeVar, Unpack

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from crisk.arguments.types import ArrayLike, Labels, Variable
from crisk.errors import DataError, show
from crisk.formula import columns, syntax
from crisk.formula.binding import bind
from crisk.formula.complete import Complete, complete
from crisk.formula.design import fit_design
from crisk.formula.expressions import Expression, columns_of
from crisk.formula.factors import fit_grouping
from crisk.formula.labels import labels_of
from crisk.formula.scope import Rows, Scope, quoted, variables_of
from crisk.formula.vocabulary import bare
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import Array, Floats
from crisk.sample import doubts
from crisk.sample.causes import IMPUTED_CAUSES, as_censoring, as_list, is_censoring, read_causes
from crisk.sample.data import (
    Outline,
    Predictors,
    Recipe,
    Sample,
    first_entry,
    labelled,
    tally,
)
from crisk.sample.interval import read_interval
from crisk.sample.sources import Source
from crisk.sample.subjects import read_units, successive
from crisk.sample.timeline import SUBJECTS, Timeline

_OPTIONS_DOC = """\
**options
    How to read the data. Each variable may be a column name, code, or one value per row.

    - ``censored``: the event column's label(s) for censoring; by default 0, False or "censored".
      ``np.nan`` adds the blanks.
    - ``status``, ``entry``, ``strata``, ``offset``, ``cluster``: in place of the formula's own.
    - ``id``: the subject, where one has several rows.
    - ``weights``: sampling weights. ``freq_weights``: counts of identical rows.
    - ``start``: use only follow-up after this time, among those still event-free then.
    - ``subset``: a mask or labels of the rows to use. ``drop_cols``: design columns to leave out.
    - ``missing``: "drop" incomplete rows and count them (default), or "raise".
    - ``eval_env``: a dict of the variables that the formula may use, or as in patsy; by
      default the caller's."""
_Documented = TypeVar("_Documented")


def documents_options(item: _Documented) -> _Documented:
    """Expand the line '**options' of a docstring into the description of `DataOptions`."""
    if item.__doc__:
        item.__doc__ = inspect.cleandoc(item.__doc__).replace("**options", _OPTIONS_DOC)
    return item


class DataOptions(TypedDict, total=False):
    """The keywords that every model, test and layout takes; docs/formulas.md describes them."""

    status: Variable | None
    entry: Variable | None
    strata: Variable | None
    offset: Variable | None
    cluster: Variable | None
    id: Variable | None
    weights: Variable | None
    freq_weights: Variable | None
    censored: Labels | None
    start: float | timedelta | None
    subset: ArrayLike | None
    drop_cols: str | Sequence[str] | None
    missing: Literal["drop", "raise"]
    eval_env: Mapping[str, Any] | int | None


class _Side:
    """A right side whose names are bound to columns."""

    def __init__(self, right: syntax.RightSide, scope: Scope) -> None:
        self.terms = right.terms
        self.factors = {code: bind(code, scope) for code in right.factors}
        self.strata = [bind(code, scope) for code in right.strata]
        self.offsets = [bind(code, scope) for code in right.offset]

    def fit(self, rows: Rows, event_times: Floats, design: bool) -> Predictors:
        layout, values = fit_design(self.terms if design else (), self.factors, rows, event_times)
        strata, stratum = fit_grouping(self.strata, rows)
        offsets = [columns.numbers(each.name, each.fit(rows), rows.index) for each in self.offsets]
        return Predictors(
            Recipe(layout, strata, tuple(self.offsets)),
            values,
            stratum if self.strata else None,
            np.sum(offsets, axis=0) if offsets else None,
        )


def bind_option(role: str, value: Any, scope: Scope) -> Expression:
    """An option given as a column name, as code, or as one value per row."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return bind(value, scope, outcome=role in ("entry", "time", "status"))
    return Expression.of_column(scope.add(role, value))


def bind_options(role: str, value: Any, scope: Scope) -> list[Expression]:
    """As `bind_option`, for an option that may also be a list of column names."""
    names = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    if names and (len(value) != len(scope.frame) or all(name in scope for name in value)):
        return [bind(name, scope) for name in value]
    return [bind_option(role, value, scope)]


class Reader:
    """Reads one formula on one frame. Models add their own columns before calling `read`."""

    def __init__(self, formula: str, data: Any, **options: Unpack[DataOptions]) -> None:
        if unknown := sorted(set(options) - set(DataOptions.__annotations__)):
            raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
        self.formula, self.options = " ".join(formula.split()), options
        self.scope = Scope(data, variables_of(options.get("eval_env")))
        self.grouping: list[Expression] = []
        self.others: dict[str, _Side] = {}
        self.extras: list[Expression] = []
        self.grouping_role, self.in_days = "", False
        self.instants: Rows | None = None
        self.dropped: dict[str, int] = {}
        if options.get("subset") is not None and (left_out := self.scope.select(options["subset"])):
            self.dropped["outside subset"] = left_out
        self._drop_cols = as_list(options.get("drop_cols") or [])
        left, self._right_text = syntax.split(formula)
        with doubts.unquoted_names(formula, self.scope):
            # The columns that '.' leaves out depend on the rest of the formula.
            written = syntax.parse_right(syntax.fill_dot(syntax.unquote(self._right_text), ["_"]))
            self._taken = {syntax.TIME}
            self.roles = self._bind_roles(left, written.cluster)
            self._given = [
                [] if value is None else bind_options(role, value, self.scope)
                for role, value in ((each, options.get(each)) for each in ("strata", "offset"))
            ]
            apart = [bind(code, self.scope) for code in written.strata + written.offset]
            self.reserve(
                *columns_of([*self.roles.values(), *apart, *self._given[0], *self._given[1]])
            )

    def reserve(self, *names: str) -> None:
        """Keep these columns out of '.', and bind the right side."""
        self._taken |= set(names)
        if not hasattr(self, "side") or syntax.has_dot(self._right_text):
            self.right = self._parse(self._right_text)
            self.side = _Side(self.right, self.scope)
            self.side.strata += self._given[0]
            self.side.offsets += self._given[1]

    def _parse(self, right: str) -> syntax.RightSide:
        right, dotted = syntax.unquote(right), syntax.has_dot(right)
        if dotted:
            others = [name for name in self.scope.frame.columns if name not in self._taken]
            if not others or not all(isinstance(name, str) for name in others):
                raise DataError("'.' needs other columns, with text as names. List the terms.")
            right = syntax.fill_dot(right, [quoted(name) for name in others])
        parsed = syntax.parse_right(right)
        doubts.check_removed(parsed.removed, self.scope, refuse=dotted)
        return parsed

    @classmethod
    def from_arrays(cls, endog: Any, exog: Any, **options: Unpack[DataOptions]) -> "Reader":
        """Put times and covariates in a frame, and write its formula."""
        if isinstance(endog, str):
            raise TypeError("The class takes arrays. For a formula, call .from_formula(...).")
        if not pd.api.types.is_list_like(endog):
            raise TypeError(f"endog must hold the times, not be a {type(endog).__name__}.")
        if exog is None:
            frame = pd.DataFrame(index=getattr(pd.Series(endog), "index", None))
        elif isinstance(exog, pd.DataFrame | pd.Series):
            frame = pd.DataFrame(exog).rename(columns=str)
        else:
            named = isinstance(exog, Mapping) or hasattr(exog, "to_pandas")
            table = columns.as_frame(exog) if named else pd.DataFrame(exog)
            frame = table.rename(columns=lambda k: k if isinstance(k, str) else f"x{k + 1}")
            if isinstance(endog, pd.Series) and len(endog) == len(frame):
                frame.index = endog.index
        if len(frame) != len(endog) or not len(frame):
            raise DataError(f"endog has {len(endog):,} rows and exog {len(frame):,}. Align them.")
        names = list(frame.columns)
        scope = Scope(frame)
        time = scope.add("time", endog)
        frame = frame.assign(**{time: scope.added[time].array})
        reader = cls(f"{time} ~ 1", frame, **{"eval_env": {}, **options})  # type: ignore[arg-type]
        reader.scope.added[time] = frame[
            time
        ]  # It is in the frame, but the user did not put it there.
        codes = [Expression.of_column(name).code for name in names]
        reader.formula = f"{time} ~ {' + '.join(codes) or 1}"
        reader.right = syntax.RightSide(tuple((code,) for code in codes))
        reader.side.terms = reader.right.terms
        reader.side.factors = dict(zip(codes, map(Expression.of_column, names), strict=True))
        return reader

    def _bind_roles(self, left: str, clusters: tuple[str, ...]) -> dict[str, Expression]:
        given: list[tuple[str, Any]] = list(syntax.parse_left(left).items())
        if given[0][0] == "lower":
            bounds = [code for _, code in given]
            self._taken |= set(columns_of(bind(code, self.scope, True) for code in bounds))
            interval, self.in_days = read_interval(self.scope, *bounds)
            given = list(interval.items())
        given += [("cluster", code) for code in clusters]
        for role in ("status", "entry", "cluster", "id", "weights", "freq_weights"):
            if self.options.get(role) is not None:
                given.append((role, self.options.get(role)))
        roles = {}
        for role, value in given:
            if role in roles:
                raise DataError(
                    f"The {role} is given twice, in the formula or as {role}=. Keep one."
                )
            roles[role] = bind_option(role, value, self.scope)
        if "status" not in roles:
            raise DataError(
                f"{left!r} does not say who had the event. "
                f"Write Surv({left}, event), or pass status=."
            )
        return roles

    def add_side(self, right: str, offset: bool = True) -> None:
        """Read another right side on the same rows, with the strata and `offset` of the first."""
        with doubts.unquoted_names(right if right not in self.formula else "", self.scope):
            parsed = self._parse(right.strip().removeprefix("~").strip())
            side = self.others[right] = _Side(parsed, self.scope)
        if set(parsed.cluster) - set(self.right.cluster):
            raise DataError(f"cluster() belongs in the main formula, not in {right!r}.")
        side.strata = list({e.name: e for e in self.side.strata + side.strata}.values())
        if offset:
            side.offsets = list({e.name: e for e in self.side.offsets + side.offsets}.values())

    def add_columns(self, role: str, value: Any) -> list[Expression]:
        """Require more variables in every row used."""
        added = bind_options(role, value, self.scope)
        self.extras += added
        if role not in ("censoring", "by"):
            self.reserve(*columns_of(added))
        return added

    def group_by(self, role: str, value: Any) -> None:
        """Give a regression's rows `groups`, if `value` names any."""
        if value is not None:
            self.grouping, self.grouping_role = self.add_columns(role, value), role

    def read(
        self, *, grouped: bool = False, cause: Labels | None = None, intervals: bool = False
    ) -> Sample:
        """Check and drop rows, then fit the right side: as groups, or as a design.

        Functions of `_t` are fitted on the event times of `cause`, or of all causes.
        """
        if "lower" in self.roles and not intervals:
            raise DataError(
                "Interval() needs a distribution: use ParametricSurvival, or write Surv()."
            )
        follow = self._read_outcome(self._keep_complete(grouped))
        labels, status, start = self._labels, follow.status, self.options.get("start")
        start = None if start is None else float(start)  # type: ignore[arg-type]
        self._recall_subjects(follow)
        subject, cluster = read_units(self.roles, self.rows, follow)
        drawn = self.scope.frame.attrs.get(IMPUTED_CAUSES)
        outline = Outline(
            formula=self.formula,
            names=self._names(self.side),
            causes=labels,
            dropped=self.dropped,
            in_days=self.in_days,
            start=start,
            censoring=as_censoring(self.options.get("censored")),
            first_entry=first_entry(follow, start),
            sources=self._sources(),
            imputed_causes=drawn in self.roles["status"].columns or None,
            **tally(follow, len(labels), subject, cluster, self.scope.one_row_each),
        )
        outline = labelled(outline, labels_of(self.scope.frame))
        self.event_times = np.empty(0)
        if syntax.TIME in syntax.names_in(" ".join([self.formula, *self.others])):
            modelled = status if cause is None else follow.focus(outline.choose(cause)).status == 1
            self.event_times = follow.grid[follow.exit[modelled > 0]]
        factors = list(self.side.factors.values()) if grouped else self.grouping
        groups, group = fit_grouping(factors, self.rows)
        predictors = self.side.fit(self.rows, self.event_times, design=not grouped)
        if unknown := set(self._drop_cols) - {"Intercept", *predictors.recipe.design.names}:
            names = show(predictors.recipe.design.names, 30) or "none"
            raise DataError(f"drop_cols= names {show(unknown)}. The design's columns are {names}.")
        self.right = replace(
            self.right, intercept=self.right.intercept and "Intercept" not in self._drop_cols
        )
        predictors = predictors.without(self._drop_cols)
        units = groups, group, cluster, subject, self.scope.frame.copy(deep=False)
        return Sample(outline, self.rows, self.position, follow, predictors, *units)

    def with_side(self, data: Sample, right: str, drop: bool = True, offset: bool = True) -> Sample:
        """The rows that `read` gave, with another right side.

        If that needs columns of its own, it must have been given to `add_side` before `read`.
        """
        self.add_side(right, offset)
        side = self.others[right]
        formula = f"{syntax.split(self.formula)[0]} ~ {right.strip('~ ')}"
        outline = replace(data.outline, formula=formula, names=self._names(side))
        predictors = side.fit(self.rows, self.event_times, design=True)
        if drop:
            predictors = predictors.without(self._drop_cols)
        return replace(data, outline=outline, predictors=predictors)

    def adopt(self, data: Sample, name: str, values: Array) -> Rows:
        """Take the rows of `data`, which were laid out from those read, and add a column."""
        self.scope.added[name] = pd.Series(values)
        self.rows = data.rows.with_column(name, values)
        self.event_times = data.time[data.status > 0]
        return self.rows

    def _names(self, side: _Side) -> dict[str, str]:
        names = {role: expression.name for role, expression in self.roles.items()}
        others = (
            ("strata", side.strata),
            ("offset", side.offsets),
            (self.grouping_role, self.grouping),
        )
        for role, parts in others:
            if parts:
                names[role] = ", ".join(part.name for part in parts)
        return names

    def _sources(self) -> dict[str, Source]:
        sides = [self.side, *self.others.values()]
        read = {role: [expression] for role, expression in self.roles.items()}
        read["strata"] = [each for side in sides for each in side.strata]
        read["offset"] = [each for side in sides for each in side.offsets]
        read["terms"] = [each for side in sides for each in side.factors.values()] + self.extras
        read[self.grouping_role] = self.grouping
        return {role: Source.of(each, self.scope) for role, each in read.items() if each}

    def _recall_subjects(self, follow: FollowUp) -> None:
        """Take the id from a layout's attrs, if its rows still are people's first follow-up.

        attrs outlive much that can be done to a frame, such as stacking two copies of it.
        """
        name = self.scope.frame.attrs.get(SUBJECTS)
        if "id" in self.roles or "entry" not in self.roles or name not in self.scope.frame:
            return
        values = columns.plain(self.scope.series(name).iloc[self.position])
        rows = self.rows.with_column(name, values)
        roles = self.roles | {"id": Expression.of_column(name)}
        try:
            subject, _ = read_units(roles, rows, follow)
        except DataError:
            return
        assert subject is not None
        if not follow.status[successive(subject, follow)[0]].any():
            self.roles, self.rows = roles, rows

    def _keep_complete(self, grouped: bool) -> Complete:
        sides, event = [self.side, *self.others.values()], self.roles["status"]
        terms = [each for side in sides for each in side.factors.values()]
        outcome = [each for role, each in self.roles.items() if role in ("entry", "time", "status")]
        fixed = [
            *self.roles.values(),
            *self.extras,
            *(e for s in sides for e in s.strata + s.offsets),
        ]
        for each in fixed + terms if grouped else fixed:
            stset = syntax.TIME in self.scope and any(each is role for role in outcome)
            if syntax.TIME in each.columns and not stset:
                raise DataError(f"{each.name!r} cannot use _t, which only a regression term can.")
        needed = fixed + [each for each in terms if syntax.TIME not in each.columns]
        for each in {each.name: each for each in needed if each.source}.values():
            doubts.check_literals(each, self.scope, outcome=each is event)
        if is_censoring(None, self.options.get("censored")):
            needed = [each for each in needed if each is not event]
        measures = [each for side in sides for each in side.offsets]
        if not grouped:
            measures += terms
        measures += [each for role, each in self.roles.items() if role == "weights"]
        found = complete(self.scope, needed, [event], learn=True, measures=measures)
        if found.lacking and self.options.get("missing") == "raise":
            raise DataError(
                f"Values are missing: {found.faults(self.scope)}. Fill them in, or drop those rows."
            )
        if not found.keep.any():
            raise DataError(
                f"No row is complete. Values are missing: {found.faults(self.scope)}."
                if found.lacking
                else "The data have no rows."
            )
        if found.lacking:
            self.dropped[f"missing {', '.join(found.lacking)}"] = int((~found.keep).sum())
        return found

    def _read_outcome(self, found: Complete) -> FollowUp:
        """The times, weights and causes of the rows that are ever at risk."""
        line = Timeline(self.scope, self.roles, found, self.dropped, self.in_days)
        follow = line.read(self.options.get("start"))
        self.rows, self.position = line.rows, line.position
        self.in_days, self.instants = line.in_days, line.instants
        event, censored = self.roles["status"], self.options.get("censored")
        blanks = sum(int(found.lacking[n].sum()) for n in event.columns[:1] if n in found.lacking)
        status, self._labels = read_causes(event.name, bare(event.fit(self.rows)), censored, blanks)
        if not self._labels:
            lost = f" Values are missing: {found.faults(self.scope)}." if found.lacking else ""
            raise DataError(f"There are no events: every row of {event.name!r} is censored.{lost}")
        if found.lacking:
            doubts.check_losses(event, self.scope, censored, found)
        doubts.check_event(event, self.scope, censored, self._labels, bool(status.all()))
        return replace(follow, status=status)


# A constructor takes the times; within crisk, also a reader or data already read.
Endog = TypeAliasType("Endog", ArrayLike | Reader | Sample)


def read_input(
    endog: Any,
    exog: Any,
    options: DataOptions,
    *,
    grouped: bool = False,
    cause: Labels | None = None,
    groups: tuple[str, Any] = ("", None),
) -> Sample:
    """The data for a model's constructor, which takes arrays, a `Reader` or data already read."""
    if isinstance(endog, Sample):
        if exog is not None or options or groups[1] is not None:
            raise TypeError("Data that are already read take no exog and no data options.")
        return endog
    reader = as_reader(endog, exog, options)
    reader.group_by(*groups)
    return reader.read(grouped=grouped, cause=cause)


def as_reader(endog: Any, exog: Any, options: DataOptions) -> Reader:
    """The reader that `from_formula` made, or one for arrays."""
    return endog if isinstance(endog, Reader) else Reader.from_arrays(endog, exog, **options)
