"""Cut follow-up into episodes: at fixed times, or where a covariate changes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT, choice, mapping, some
from crisk.arguments.table import COLUMN, times
from crisk.arguments.types import Data, Times
from crisk.errors import DataError, check_choice, show
from crisk.formula import columns
from crisk.formula.scope import Scope
from crisk.kernels.at_risk.episodes import starts
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.numerics.arrays import Floats, Ints, ranges
from crisk.layouts._carry import in_force
from crisk.layouts._rows import check_rows, lay_out, outcome_labels, subjects
from crisk.sample.calendar import CLOCKS, DAYS_IN, Clock, as_days, clock_of, holds_dates
from crisk.sample.causes import as_list
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.timeline import IN_DAYS, SUBJECTS
from crisk.sample.times import check_unit, read_times


def _cut(
    reader: Reader, data: Sample, cuts: Floats, lo: Ints, hi: Ints
) -> tuple[Ints, Ints, dict[str, Any]]:
    """Cut row i at cuts[lo[i]:hi[i]]. Returns each piece's row, its next cut, and its columns."""
    check_rows(reader, float((hi - lo + 1).sum()), "Use fewer cuts, or _t in the model's formula.")
    source, place = ranges(lo, hi + 1)
    padded, last = np.append(cuts, np.inf), place == hi[source]
    new = {
        "subject": subjects(data)[source],
        "start": np.where(place == lo[source], starts(data.follow)[source], padded[place - 1]),
        "stop": np.where(last, data.time[source], padded[place]),
        "status": outcome_labels(data, data.status[source] * last),
    }
    return source, place, new


def _split(reader: Reader, data: Sample, cuts: Floats) -> tuple[Ints, Ints, dict[str, Any]]:
    return _cut(
        reader,
        data,
        cuts,
        cuts.searchsorted(starts(data.follow), "right"),
        cuts.searchsorted(data.time),
    )


def _episodes(reader: Reader, data: Sample, source: Ints, new: dict[str, Any]) -> pd.DataFrame:
    """The layout, marked so that an analysis finds its subjects without id=."""
    frame = lay_out(reader, data, source, new)
    frame.attrs[SUBJECTS] = "subject"
    if clock := reader.scope.frame.attrs.get(CLOCKS, {}).get(data.outline.names["time"]):
        frame.attrs[CLOCKS] = {"start": clock, "stop": clock}
        frame.attrs["labels"] = data.outline.labels | {"stop": data.outline.time_label}
    return frame


def _read_cuts(data: Sample, cuts: Any) -> Floats:
    if isinstance(cuts, str):
        check_choice("cuts", cuts, ["events"])
        return np.unique(data.time[data.status > 0])
    return np.unique(snap(read_times(cuts, None, data.outline, "cuts"), data.follow.grid))


@checked_by(cuts=choice("events") | times())
@documents_options
def split(formula: str, data: Data, cuts: Times, **options: Unpack[DataOptions]) -> pd.DataFrame:
    """Cut each row's follow-up at given times, as R's ``survSplit`` does.

    An event on a cut stays in the earlier piece, since a row is at risk on (start, stop].

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, event) ~ 1"``. Rows that lack one of its variables are left out,
        and counted in the result's ``attrs["dropped"]``.
    data : DataFrame
    cuts : array_like or "events"
        The times, or every event time.
    **options

    Returns
    -------
    DataFrame
        ``subject, start, stop``; ``status``, the cause's label or else 0 or "censored";
        ``period``, from 1; then the frame's other columns. First rows start at 0, or just before
        if any row ends at 0.
        An analysis of these rows takes ``subject`` as its ``id=``, unless it is given one.

    Examples
    --------
    >>> crisk.layouts.split("Surv(t, e) ~ 1", {"t": [3, 8], "e": [0, 1]}, cuts=[5])
       subject  start  stop  status  period
    0        0    0.0   3.0       0       1
    1        1    0.0   5.0       0       1
    2        1    5.0   8.0       1       2
    """
    reader = Reader(formula, data, **options)
    read = reader.read()
    source, place, new = _split(reader, read, _read_cuts(read, cuts))
    return _episodes(reader, read, source, {**new, "period": place + 1})


@checked_by(cuts=choice("events") | times())
@documents_options
def person_period(
    formula: str,
    data: Data,
    cuts: Times,
    *,
    partial: Literal["survived", "drop"] = "survived",
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Give each subject one row per period at risk, for logit or cloglog fits in statsmodels.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, event) ~ x"``, with one row per subject.
    data : DataFrame
    cuts : array_like
        The ends of the periods (a, b], which may be uneven. The last period is open.
    partial : {"survived", "drop"}
        What to do with a period that censoring cuts short, or that a subject enters midway:
        count it as a whole one, or leave it out and count it in ``attrs["dropped"]``.
    **options

    Returns
    -------
    DataFrame
        As `split`, with ``exposure``, the time at risk in the period.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = crisk.datasets.load_anderson()
    >>> rows = crisk.layouts.person_period("Surv(survt, status) ~ rx", data, cuts=[5, 10, 20])
    >>> family = sm.families.Binomial(sm.families.links.CLogLog())
    >>> fit = sm.GLM.from_formula("status ~ 0 + C(period) + rx", rows, family=family).fit()
    >>> fit.params["rx"].round(2).item()
    1.74
    """
    reader = Reader(formula, data, **options)
    read = reader.read()
    if read.subject is not None and read.subject.max() + 1 < len(read):
        raise DataError("person_period needs one row per subject. For several rows, use split.")
    edges = _read_cuts(read, cuts)
    origin = read.follow.began.min()
    edges = edges[edges > origin]
    source, place, new = _split(reader, read, edges)
    new |= {"period": place + 1, "exposure": new["stop"] - np.maximum(new["start"], origin)}
    frame = _episodes(reader, read, source, new)
    if partial == "drop":
        failed = (read.status[source] > 0) & (new["stop"] == read.time[source])
        finished = failed | (new["stop"] == np.append(edges, np.inf)[place])
        whole = finished & (new["start"] <= np.append(origin, edges)[place])
        frame = frame[whole].reset_index(drop=True)
        frame.attrs["dropped"]["partial period"] = int((~whole).sum())
    return frame


@checked_by(time=COLUMN)
@documents_options
def merge_covariate(
    formula: str,
    data: Data,
    changes: Data,
    *,
    switch: Literal["at", "after"],
    time: str = "time",
    lag: float = 0.0,
    initial: Mapping[str, Any] | None = None,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Add covariates that change at each subject's own times; ``id=`` is required.

    Parameters
    ----------
    formula : str
        The outcome in `data`, such as ``"Surv(time, event) ~ 1"``.
    data : DataFrame
        One row per subject, or start-stop rows from an earlier merge.
    changes : DataFrame
        The id column, the time, and the new values. A missing value leaves the last one in
        force. A row with no time is a change that never happened.
    switch : {"at", "after"}
        Whether an event at the very time of a change sees the new value or the old. With "at",
        the row is cut halfway back to the previous time in the data, which gives those risk sets.
    time : str
        The column of `changes` that holds the time. For a `crisk.Cohort`, or rows made from one,
        it may hold calendar dates, and the changes of people outside the cohort are counted in
        the result's ``attrs["dropped"]``.
    lag : float
        Let each change take effect this much later.
    initial : dict, optional
        The values before a subject's first change. By default they are those in `data`, if it
        has the column, and else missing.
    **options

    Returns
    -------
    DataFrame
        ``subject, start, stop, status``, as in `split`; the new covariates; then the frame's
        other columns.

    Examples
    --------
    >>> data = crisk.datasets.load_stanford()
    >>> changes = data[["id", "wait"]].assign(transplanted=1)
    >>> rows = crisk.layouts.merge_covariate(
    ...     "Surv(survt, status) ~ 1", data, changes,
    ...     id="id", time="wait", switch="at", initial={"transplanted": 0},
    ... )
    >>> fit = crisk.CoxPH.from_formula("Surv(start, stop, status) ~ transplanted", rows).fit()
    >>> fit.params.round(3).item()
    0.066
    """
    reader = Reader(formula, data, **options)
    read, scope = reader.read(), Scope(changes)
    name = read.outline.names.get("id")
    if read.subject is None or name is None or name not in read.rows.columns:
        raise DataError("Name the column that links the data to the changes, with id=.")
    ids, when = scope.series(name), scope.series(time)
    clock = clock_of(reader.scope.frame, read.outline.names["time"])
    strangers = ~ids.isin(reader.scope.series(name)).to_numpy()
    # A registry's table of changes also has those whom the cohort left out.
    of_cohort = CLOCKS in reader.scope.frame.attrs
    if strangers.any() and (not of_cohort or strangers.all()):
        raise DataError(
            f"The changes have a {name!r} that the data lack: {show(ids[strangers].unique())}. "
            "Correct or drop them."
        )
    known = pd.Series(read.subject, np.asarray(read.rows.columns[name])).drop_duplicates()
    subject = known.reindex(ids.to_numpy()).to_numpy()
    used = when.notna().to_numpy() & ~np.isnan(subject)
    values = scope.frame.drop(columns=[name, time])[used]
    if not len(values.columns):
        raise DataError(f"The changes hold only {name!r} and {time!r}. Add the new values.")
    owner, when = subject[used].astype(np.intp), when[used]
    if holds_dates(when):
        when = _on_clock(reader, read, owner, when, clock)
    baselines = _baselines(reader, values, initial, set())
    frame = _merge(reader, read, read.subject, owner, when, values, switch, lag, baselines)
    if strangers.any():
        frame.attrs["dropped"]["changes of people outside the cohort"] = int(strangers.sum())
    return frame


def _on_clock(
    reader: Reader, data: Sample, subject: Ints, dates: "pd.Series[Any]", clock: Clock | None
) -> "pd.Series[Any]":
    """The dates of some subjects' changes, as times on the scale of the outcome."""
    if clock is None or clock.since not in reader.scope:
        raise DataError(
            f"{dates.name!r} holds dates, but it is not known from which date "
            f"{data.outline.names['time']!r} counts. Pass a crisk.cohort and use its own columns "
            "of time, or subtract each subject's origin from the dates."
        )
    assert data.subject is not None
    since = np.empty(data.subject.max() + 1)
    since[data.subject] = as_days(clock.since, reader.scope.series(clock.since))[data.position]
    days = as_days(str(dates.name), dates) - since[subject]
    return pd.Series(days / DAYS_IN[clock.unit], dates.index, name=dates.name)


@checked_by(
    times=some(COLUMN), values=mapping(TEXT, some(COLUMN), "covariates and their columns", 1)
)
@documents_options
def wide_to_start_stop(
    formula: str,
    data: Data,
    *,
    times: Sequence[str],
    values: Mapping[str, Sequence[str]],
    switch: Literal["at", "after"],
    lag: float = 0.0,
    initial: Mapping[str, Any] | None = None,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Turn pairs of columns, a time and the value from then on, into start-stop rows.

    Parameters
    ----------
    formula : str
        The outcome, such as ``"Surv(time, event) ~ 1"``.
    data : DataFrame
        One row per subject.
    times : list of str
        The columns that hold the times of the measurements.
    values : dict
        For each new covariate, its column for each of `times`.
    switch, lag, initial
        See `merge_covariate`.
    **options

    Returns
    -------
    DataFrame
        As `merge_covariate`, without the wide columns.

    Examples
    --------
    >>> jane = {
    ...     "months": 49,
    ...     "event": 1,
    ...     "t1": 0,
    ...     "d1": 60,
    ...     "t2": 12,
    ...     "d2": 120,
    ...     "t3": 30,
    ...     "d3": 150,
    ... }
    >>> crisk.layouts.wide_to_start_stop(
    ...     "Surv(months, event) ~ 1", jane, censored=[],
    ...     times=["t1", "t2", "t3"], values={"dose": ["d1", "d2", "d3"]}, switch="after",
    ... )
       subject  start  stop  status  dose
    0        0    0.0  12.0       0    60
    1        0   12.0  30.0       0   120
    2        0   30.0  49.0       1   150
    """
    reader = Reader(formula, data, **options)
    read, times = reader.read(), as_list(times)
    if any(len(as_list(names)) != len(times) for names in values.values()):
        raise DataError(
            f"Each entry of values= needs {len(times)} columns, one for each of times=."
        )

    def stacked(names: Sequence[str]) -> "pd.Series[Any]":
        parts = [reader.scope.series(name).take(read.position) for name in names]
        # A column that is all blank has no type to impose on the others.
        typed = next((part for part in parts if part.notna().any()), parts[0])
        parts = [part if part.notna().any() else typed.where(part.notna()) for part in parts]
        if any(part.dtype.kind in "iu" for part in parts) and all(
            part.dtype.kind in "iuf" and (part.dropna() % 1 == 0).all() for part in parts
        ):
            parts = [part.astype("Int64").astype(object) for part in parts]
        return pd.concat(parts)

    when, owner = stacked(times), np.arange(len(read))
    long = pd.DataFrame({name: stacked(as_list(names)).array for name, names in values.items()})
    used = when.notna().to_numpy()
    if (orphan := long.notna().any(axis=1).to_numpy() & ~used).any():
        raise DataError(
            f"A value has no time in {columns.rows(orphan, when.index)}. Fill in {show(times)}."
        )
    wide = {*times, *(name for names in values.values() for name in as_list(names))}
    frame = _merge(
        reader,
        read,
        owner,
        np.tile(owner, len(times))[used],
        when[used],
        long[used],
        switch,
        lag,
        _baselines(reader, long, initial, wide),
    )
    return frame.drop(columns=list(wide & set(frame.columns) - set(values)))


def _baselines(
    reader: Reader, values: pd.DataFrame, initial: Mapping[str, Any] | None, later: set[str]
) -> dict[str, Any]:
    """Each covariate's value before any change: as given, or the frame's column unless `later`."""
    if unknown := set(initial or {}) - set(values.columns):
        raise DataError(
            f"initial= names {show(unknown)}, but the covariates are {show(values.columns)}."
        )
    own = [name for name in values if name in reader.scope.frame.columns and name not in later]
    return {name: reader.scope.series(name) for name in own} | dict(initial or {})


def _merge(
    reader: Reader,
    data: Sample,
    owner: Ints,
    subject: Ints,
    when: "pd.Series[Any]",
    values: pd.DataFrame,
    switch: str,
    lag: float,
    baselines: Mapping[str, Any],
) -> pd.DataFrame:
    """Cut the rows of each `owner` at the changes of the same `subject`."""
    check_unit("lag", lag, data.outline.in_days)
    timedeltas = columns.is_duration(when)
    if len(when) and timedeltas != data.outline.in_days and IN_DAYS not in reader.scope.frame.attrs:
        raise DataError(
            "The times of the changes and of the outcome must both be timedeltas, or both numbers."
        )
    # With "at", a change at 0 holds from the beginning, also for a row that starts just before.
    begin = data.follow.began if switch == "at" else starts(data.follow)
    cuts = snap(
        columns.numbers(str(when.name or "times"), columns.plain(when), when.index) + lag,
        data.follow.grid,
    )
    grid = np.unique(np.concatenate([cuts, begin, data.time]))
    order = np.lexsort((cuts, subject))
    subject, cuts, values = subject[order], cuts[order], values.iloc[order]
    keys, base = subject * len(grid) + grid.searchsorted(cuts), owner * len(grid)
    if (twice := np.flatnonzero(np.diff(keys) == 0)).size:
        first = np.argmax(owner == subject[twice[0]])
        who = (
            data.rows.columns[data.outline.names["id"]][first]
            if data.subject is not None
            else data.index[first]
        )
        raise DataError(
            f"Subject {show([who])} has two changes at {cuts[twice[0]] - lag:g}. Keep one."
        )
    lo = keys.searchsorted(base + grid.searchsorted(begin), "right")
    if switch == "at":
        hi = keys.searchsorted(base + grid.searchsorted(data.time), "right")
        cuts = (cuts + grid[grid.searchsorted(cuts) - 1]) / 2
    else:
        hi = keys.searchsorted(base + grid.searchsorted(data.time))
    source, place, new = _cut(reader, data, cuts, lo, hi)
    # The change in force is the one before the piece's next cut, if it is the subject's own.
    latest = np.where(np.append(subject, -1)[place - 1] == owner[source], place - 1, -1)
    for name, column in values.items():
        if name in new:
            raise DataError(f"The layout writes its own {name!r}. Rename that covariate.")
        before = baselines.get(str(name), np.nan)
        before = before.take(data.position[source]) if isinstance(before, pd.Series) else before
        new[str(name)] = in_force(column, subject, latest, before)
    return _episodes(reader, data, source, new)
