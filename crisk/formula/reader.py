"""Read a formula and a frame, or arrays, into checked survival data."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, TypedDict, TypeVar, Unpack

import numpy as np
import pandas as pd

from crisk.errors import DataError, check_choice, warn
from crisk.formula import columns, syntax
from crisk.formula.causes import Labels, as_list, read_causes
from crisk.formula.data import Outline, Predictors, Recipe, Sample, tally
from crisk.formula.design import fit_design
from crisk.formula.expressions import Expression, bind
from crisk.formula.factors import fit_grouping
from crisk.formula.interval import read_interval
from crisk.formula.scope import Rows, Scope, caller_variables
from crisk.formula.subjects import read_units
from crisk.kernels.arrays import Array, Bools, Floats
from crisk.kernels.follow_up import FollowUp

_OPTIONS_DOC = """\
**options
    How to read the data. Each variable may be a column name, code, or one value per row.

    - ``censored``: the event column's label(s) for censoring; by default 0, False or "censored".
    - ``status``, ``entry``, ``strata``, ``offset``, ``cluster``: in place of the formula's own.
    - ``id``: the subject, where one has several rows.
    - ``weights``: sampling weights. ``freq_weights``: counts of identical rows.
    - ``start``: use only follow-up after this time, among those still event-free then.
    - ``missing``: "drop" incomplete rows and count them (default), or "raise".
    - ``eval_env``: a dict of the variables that the formula may use; by default the caller's."""
_Documented = TypeVar("_Documented")


def documents_options(item: _Documented) -> _Documented:
    """Expand the line '**options' of a docstring into the description of `DataOptions`."""
    if item.__doc__:
        item.__doc__ = inspect.cleandoc(item.__doc__).replace("**options", _OPTIONS_DOC)
    return item


class DataOptions(TypedDict, total=False):
    """The keywords that every model, test and layout takes; docs/formulas.md describes them."""

    status: Any
    entry: Any
    strata: Any
    offset: Any
    cluster: Any
    id: Any
    weights: Any
    freq_weights: Any
    censored: Labels | None
    start: float | None
    missing: Literal["drop", "raise"]
    eval_env: Mapping[str, Any] | None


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
        return bind(value, scope)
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
        check_choice("missing", options.get("missing", "drop"), ("drop", "raise"))
        self.formula, self.options = " ".join(str(formula).split()), options
        variables = options.get("eval_env")
        self.scope = Scope(data, caller_variables() if variables is None else variables)
        left, right = syntax.split(formula)
        self.right = syntax.parse_right(right)
        self.roles = self._bind_roles(left)
        self.side = _Side(self.right, self.scope)
        if options.get("strata") is not None:
            self.side.strata += bind_options("strata", options["strata"], self.scope)
        if options.get("offset") is not None:
            self.side.offsets.append(bind_option("offset", options["offset"], self.scope))
        self.grouping: list[Expression] = []
        self.others: dict[str, _Side] = {}
        self.extras: list[Expression] = []
        self.grouping_role = ""
        self.in_days = False
        self.instants: Rows | None = None
        self.dropped: dict[str, int] = {}

    @classmethod
    def from_arrays(cls, endog: Any, exog: Any, **options: Unpack[DataOptions]) -> "Reader":
        """Put times and covariates in a frame, and write its formula."""
        if isinstance(endog, str):
            raise TypeError("The class takes arrays. For a formula, call .from_formula(...).")
        if exog is None:
            frame = pd.DataFrame(index=getattr(pd.Series(endog), "index", None))
        elif isinstance(exog, pd.DataFrame | pd.Series):
            frame = pd.DataFrame(exog).rename(columns=str)
        else:
            frame = pd.DataFrame(exog).rename(
                columns=lambda k: k if isinstance(k, str) else f"x{k + 1}"
            )
            if isinstance(endog, pd.Series) and len(endog) == len(frame):
                frame.index = endog.index
        names = list(frame.columns)
        scope = Scope(frame)
        time = scope.add("time", endog)
        frame = frame.assign(**{time: scope.added[time].array})
        reader = cls(f"{time} ~ 1", frame, **{"eval_env": {}, **options})  # type: ignore[arg-type]
        codes = [Expression.of_column(name).code for name in names]
        reader.formula = f"{time} ~ {' + '.join(codes) or 1}"
        reader.right = syntax.RightSide(tuple((code,) for code in codes))
        reader.side.terms = tuple((name,) for name in names)
        reader.side.factors = {name: Expression.of_column(name) for name in names}
        return reader

    def _bind_roles(self, left: str) -> dict[str, Expression]:
        given: list[tuple[str, Any]] = list(syntax.parse_left(left).items())
        if given[0][0] == "lower":
            given = list(read_interval(self.scope, *(code for _, code in given)).items())
        given += [("cluster", code) for code in self.right.cluster]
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

    def add_side(self, right: str) -> None:
        """Read another right side on the same rows, with the strata and offset of the first."""
        parsed = syntax.parse_right(right.strip().removeprefix("~").strip())
        if set(parsed.cluster) - set(self.right.cluster):
            raise DataError(f"cluster() belongs in the main formula, not in {right!r}.")
        side = self.others[right] = _Side(parsed, self.scope)
        side.strata = list({e.name: e for e in self.side.strata + side.strata}.values())
        side.offsets = list({e.name: e for e in self.side.offsets + side.offsets}.values())

    def add_columns(self, role: str, value: Any) -> list[Expression]:
        """Require more variables in every row used."""
        added = bind_options(role, value, self.scope)
        self.extras += added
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
        self._keep_complete(grouped)
        follow = self._read_follow_up()
        event, censored = self.roles["status"], self.options.get("censored")
        status, labels = read_causes(event.name, event.fit(self.rows), censored)
        if not labels:
            raise DataError(f"There are no events: every row of {event.name!r} is censored.")
        follow = replace(follow, status=status)
        subject, cluster = read_units(self.roles, self.rows, follow)
        outline = Outline(
            formula=self.formula,
            names=self._names(self.side),
            causes=labels,
            dropped=self.dropped,
            in_days=self.in_days,
            start=self.options.get("start"),
            censoring=None if censored is None else as_list(censored),
            **tally(follow, len(labels), subject, cluster),
        )
        self.event_times = np.empty(0)
        if syntax.TIME in syntax.names_in(" ".join([self.formula, *self.others])):
            modelled = status if cause is None else follow.focus(outline.choose(cause)).status == 1
            self.event_times = follow.grid[follow.exit[modelled > 0]]
        factors = list(self.side.factors.values()) if grouped else self.grouping
        groups, group = fit_grouping(factors, self.rows)
        predictors = self.side.fit(self.rows, self.event_times, design=not grouped)
        return Sample(
            outline, self.rows, self.position, follow, predictors, groups, group, cluster, subject
        )

    def with_side(self, data: Sample, right: str) -> Sample:
        """The rows that `read` gave, with another right side.

        If that needs columns of its own, it must have been given to `add_side` before `read`.
        """
        self.add_side(right)
        side = self.others[right]
        formula = f"{syntax.split(self.formula)[0]} ~ {right.strip('~ ')}"
        outline = replace(data.outline, formula=formula, names=self._names(side))
        predictors = side.fit(self.rows, self.event_times, design=True)
        return replace(data, outline=outline, predictors=predictors)

    def adopt(self, data: Sample, name: str, values: Array) -> Rows:
        """Take the rows of `data`, which were laid out from those read, and add a column."""
        self.scope.added[name] = pd.Series(values)
        self.rows = Rows({**data.rows.columns, name: values}, data.index)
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

    def _keep_complete(self, grouped: bool) -> None:
        sides = [self.side, *self.others.values()]
        terms = [each for side in sides for each in side.factors.values()]
        fixed = [
            *self.roles.values(),
            *self.extras,
            *(e for s in sides for e in s.strata + s.offsets),
        ]
        for each in fixed + terms * grouped:
            if syntax.TIME in each.columns:
                raise DataError(f"{each.name!r} cannot use _t, which only a regression term can.")
        names = [name for each in fixed + terms for name in each.columns if name != syntax.TIME]
        self.rows, keep, lacking = self.scope.complete(names)
        self.position = np.flatnonzero(keep)
        index = self.scope.frame.index
        faults = "; ".join(f"{k!r} in {columns.rows(mask, index)}" for k, mask in lacking.items())
        if lacking and self.options.get("missing") == "raise":
            raise DataError(f"Values are missing: {faults}. Fill them in, or pass missing='drop'.")
        if not keep.any():
            raise DataError(
                f"No row is complete. Values are missing: {faults}."
                if lacking
                else "The data have no rows."
            )
        if lacking:
            self.dropped[f"missing {', '.join(lacking)}"] = int((~keep).sum())

    def _numbers(self, role: str) -> Floats | None:
        if role not in self.roles:
            return None
        name, value = self.roles[role].name, self.roles[role].fit(self.rows)
        if role in ("time", "entry"):
            in_days = np.asarray(value).dtype.kind == "m"
            if role == "entry" and in_days != self.in_days:
                raise DataError(
                    f"{name!r} and the exit time must both be timedeltas, or both numbers."
                )
            self.in_days = in_days
        numbers = columns.numbers(name, value, self.rows.index)
        if numbers.ndim != 1:
            raise DataError(f"{name!r} must give one number per row.")
        return numbers

    def _require(self, good: Bools, role: str, fault: str, remedy: str) -> None:
        if not good.all():
            where = columns.rows(~good, self.rows.index)
            raise DataError(f"{self.roles[role].name!r} is {fault} in {where}. {remedy}")

    def _drop(self, follow: FollowUp, chosen: Bools, reason: str) -> FollowUp:
        if not chosen.any():
            return follow
        if chosen.all():
            raise DataError(f"No rows are left: all have {reason}.")
        self.dropped[reason] = int(chosen.sum())
        self.rows, self.position = self.rows.take(~chosen), self.position[~chosen]
        return follow.take(~chosen)

    def _read_follow_up(self) -> FollowUp:
        time, entry = self._numbers("time"), self._numbers("entry")
        assert time is not None
        follow = FollowUp.from_times(time, entry, np.zeros(len(time), dtype=np.intp))
        follow = self._weigh(follow)
        if follow.entry is None:
            good = time >= -1e-11 * np.abs(follow.grid[[0, -1]]).max()
            self._require(good, "time", "negative", "Correct or drop those rows.")
        else:
            fault = f"after the exit time {self.roles['time'].name!r}"
            remedy = "The order is Surv(entry, time, event), with both on one time scale."
            self._require(follow.entry <= follow.exit, "entry", fault, remedy)
        if follow.weight is not None:
            follow = self._drop(follow, follow.weight == 0, "zero weight")
        if follow.entry is not None and (empty := follow.entry == follow.exit).any():
            warn(
                f"Dropped {columns.rows(empty, self.rows.index)} where "
                f"{self.roles['entry'].name!r} "
                f"equals {self.roles['time'].name!r}: such a row is never at risk. "
                "To keep them, move their entry slightly earlier."
            )
            self.instants = self.rows.take(empty)
            follow = self._drop(follow, empty, "zero length")
        start = self.options.get("start")
        return follow if start is None else self._begin_at(follow, float(start))

    def _weigh(self, follow: FollowUp) -> FollowUp:
        weight, count = self._numbers("weights"), self._numbers("freq_weights")
        if weight is not None:
            self._require(weight >= 0, "weights", "negative", "Weights must be 0 or more.")
        if count is not None:
            whole = (count >= 0) & (count == np.round(count))
            self._require(
                whole, "freq_weights", "not a count", "For sampling weights use weights=."
            )
            weight = count if weight is None else weight * count
        return replace(follow, weight=weight, count=count)

    def _begin_at(self, follow: FollowUp, start: float) -> FollowUp:
        later, shortened = follow.after(start)
        self._drop(follow, ~later, f"ended by {start:g}")
        return shortened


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
