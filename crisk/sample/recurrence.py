"""From a subject's start-stop rows to the rows of each recurrent-event analysis."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from crisk.arguments.types import Labels
from crisk.errors import DataError
from crisk.formula.expressions import Expression
from crisk.formula.factors import fit_grouping
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import Floats, Ints, Segments, ranges
from crisk.sample.data import Sample
from crisk.sample.reader import Reader
from crisk.sample.subjects import check_constant, refuse_subjects, successive, why_dropped

RecurrentForm: TypeAlias = Literal["counting-process", "stratified", "gap-time", "marginal"]
NUMBER = "event_number"


def _require_episodes(data: Sample) -> None:
    if data.subject is None or data.entry is None:
        raise DataError(
            "Recurrent events need Surv(start, stop, event) rows, and id= for the subject."
        )


def read_recurrent(
    reader: Reader,
    form: RecurrentForm,
    max_events: int | None,
    cause: Labels | None,
    drop_empty: bool = False,
    grouped: bool = False,
) -> Sample:
    """Read the rows and lay them out for `form`, with the column `event_number`.

    With `drop_empty`, follow-up after the highest-numbered event that anyone had is left out.
    """
    data = reader.read(cause=cause, grouped=grouped)
    _require_episodes(data)
    assert data.subject is not None and data.entry is not None
    if data.outline.start is not None:
        raise DataError("start= would renumber each subject's events. Select the rows first.")
    if NUMBER in data.rows.columns:
        raise DataError(f"{NUMBER!r} is computed from the rows. Rename the column of that name.")
    if form in ("gap-time", "marginal"):
        this, following = successive(data.subject, data.follow)
        fault = f"have a gap between rows, which form={form!r} cannot bridge. Fill it or drop them."
        refuse_subjects(
            data,
            this[data.time[this] != data.entry[following]],
            fault + why_dropped(data),
        )

    order = np.lexsort((data.follow.exit, data.subject))
    runs = Segments.of(data.subject[order], data.subject.max() + 1)
    failed = data.follow.focus(data.outline.choose(cause)).status[order] == 1
    number = (runs.scan(failed.astype(float)) - failed + 1).astype(np.intp)
    highest = number[failed].max() if drop_empty or form == "marginal" else number.max()
    limit = int(min(highest, max_events or highest))
    start, stop, status = data.entry[order], data.time[order], data.status[order]
    if form == "gap-time":
        firsts = np.where(runs.shift(number, 0) != number, data.follow.began[order], -np.inf)
        began = runs.scan(firsts, op=np.maximum)
        start, stop = start - began, stop - began
    source = np.flatnonzero(number <= limit)
    dropped = (
        {f"after event {limit}": len(number) - len(source)} if len(source) < len(number) else {}
    )
    if form == "marginal":
        source, number, start, status = _marginal(data, order, runs, number, limit, start)
    else:
        number, start, status = number[source], start[source], status[source]

    taken = data.take(order[source])
    follow = FollowUp.from_times(
        stop[source],
        start if start.any() or form in ("counting-process", "stratified") else None,
        status,
    )
    taken = taken.with_follow_up(
        replace(follow, weight=taken.follow.weight, count=taken.follow.count), data.outline.causes
    )
    rows = reader.adopt(taken, NUMBER, number)
    taken = replace(
        taken, rows=rows, outline=replace(taken.outline, dropped=data.outline.dropped | dropped)
    )
    if grouped:
        variables = [Expression.of_column(NUMBER), *(f.expression for f in data.groups.factors)]
        groups, group = fit_grouping(variables, rows)
        taken = replace(taken, groups=groups, group=group)
    return taken


def _marginal(
    data: Sample, order: Ints, runs: Segments, number: Ints, limit: int, start: Floats
) -> tuple[Ints, Ints, Floats, Ints]:
    """Repeat each row for its own event number and every later one.

    Returns each copy's row, event number, start and status. A subject's rows for one event
    are merged into one, unless some variable changes within subjects.
    """
    assert data.subject is not None
    source, copy = ranges(np.minimum(number, limit + 1), np.full(len(number), limit + 1))
    status = data.status[order][source] * (number[source] == copy)
    this, following = successive(data.subject, data.follow)
    values = [
        *data.predictors.values,
        data.predictors.stratum,
        data.predictors.offset,
        data.group,
        data.follow.weight,
    ]
    if any(v is not None and (v[this] != v[following]).any() for v in values):
        return source, copy, start[source], status
    last = runs.shift(number, limit + 1, reverse=True)[source] > copy
    entry = runs.scan(start.copy(), op=np.minimum)
    return source[last], copy[last], entry[source[last]], status[last]


def read_terminal(
    data: Sample, cause: Labels | None, terminal: Labels
) -> tuple[list[int], list[int]]:
    """The status codes of the recurrent events, and of those after which no row may come."""
    _require_episodes(data)
    assert data.subject is not None
    ending, causes = data.outline.choose(terminal, "terminal"), data.outline.causes
    others = [code for code in range(1, len(causes) + 1) if code not in ending]
    codes = others if cause is None and len(others) == 1 else data.outline.choose(cause)
    if set(codes) & set(ending):
        raise DataError("cause= and terminal= share a label. An event either recurs or ends them.")
    this, _ = successive(data.subject, data.follow)
    fault = "have rows after a terminal event. Drop those rows."
    refuse_subjects(data, this[np.isin(data.status[this], ending)], fault)
    return codes, ending


def check_unbroken(data: Sample) -> None:
    """For weights by subject: all are followed from one time, without gaps, at one weight."""
    assert data.subject is not None and data.follow.entry is not None
    this, following = successive(data.subject, data.follow)
    first = np.delete(np.arange(len(data)), following)
    broken = [
        *this[data.follow.exit[this] != data.follow.entry[following]],
        *first[data.follow.began[first] > data.follow.began.min()],
    ]
    fault = "enter late or have a gap, which the weights of terminal= cannot bridge."
    refuse_subjects(data, np.array(broken, dtype=np.intp), fault)
    check_constant(data, data.follow.weights, "weights")
