"""From a time and a status per state to one row per stay."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.table import COLUMN
from crisk.arguments.types import Data
from crisk.errors import DataError, show, warn
from crisk.formula import columns
from crisk.formula.labels import labels_of
from crisk.formula.scope import Scope
from crisk.kernels.at_risk.follow_up import just_before_zero, rank_times
from crisk.kernels.numerics.arrays import Bools, Floats, Ints
from crisk.sample.causes import means_censored
from crisk.sample.timeline import IN_DAYS
from crisk.sample.times import check_unit


@dataclass
class _Wide:
    """By subject and state, the time (infinite for none) and whether the state was entered then."""

    labels: list[Hashable]
    allowed: Bools
    time: Floats
    entered: Bools
    ids: "pd.Index[Any]"

    def refuse(self, bad: Any, fault: str) -> None:
        if bad.any():
            raise DataError(
                f"{bad.sum():,} subject(s) ({self.ids.name} {show(self.ids[bad][:6])}) {fault}"
            )

    def separate(self, same_time: str | float) -> None:
        """Apply the rule for two states that are entered at one time."""
        follows = np.linalg.matrix_power(
            self.allowed | np.eye(len(self.labels), dtype=bool), len(self.labels)
        )
        while True:
            tied = (
                (self.time[:, :, None] == self.time[:, None])
                & self.entered[:, :, None]
                & self.entered[:, None]
            )
            tied &= ~np.eye(len(self.labels), dtype=bool)
            unordered = (tied & (follows == follows.T)).any(axis=(1, 2))
            self.refuse(
                unordered,
                "enter two states at one time, and neither must come first. Correct the times.",
            )
            earlier = (tied & follows).any(axis=2)
            if not earlier.any():
                return
            if same_time == "skip":
                self.entered &= ~earlier
            elif isinstance(same_time, str):
                remedy = (
                    "Pass same_time=0.5, say, to move the first that much earlier, or "
                    "same_time='skip' to omit it."
                )
                self.refuse(earlier.any(axis=1), f"make two transitions at one time. {remedy}")
            else:
                self.time -= same_time * earlier

    def walk(self, start: Floats) -> tuple[list[tuple[Any, ...]], int]:
        """Each round of stays as (subject, start, stop, state, target or -1); and events unseen."""
        subject, state = np.arange(len(start)), np.zeros(len(start), dtype=np.intp)
        unused, stays, lost = self.entered.copy(), [], np.zeros(len(start), dtype=bool)
        end = start.copy()
        while len(subject):
            times = np.where(
                self.allowed[state] & (unused | ~self.entered)[subject], self.time[subject], np.inf
            )
            stop = times.min(axis=1)
            moving = (times == stop[:, None]) & unused[subject]
            target = np.where(moving.any(axis=1), moving.argmax(axis=1), -1)
            self._refuse_among(
                subject[np.isinf(stop)],
                "have no time at which follow-up ends. Give one with status 0.",
            )
            early = (stop < start) | ((stop == start) & (target >= 0))
            self._refuse_among(
                subject[early], "leave a state no later than they enter it. Correct the times."
            )
            stays.append(
                tuple(each[stop > start] for each in (subject, start, stop, state, target))
            )
            end[subject], lost[subject] = stop, target < 0
            unused[subject[target >= 0], target[target >= 0]] = False
            going = (target >= 0) & self.allowed[target].any(axis=1)
            subject, start, state = subject[going], stop[going], target[going]
        unseen = unused & lost[:, None] & (self.time > end[:, None])
        self.refuse(
            (unused & ~unseen).any(axis=1),
            "enter a state that the transitions do not allow at that point. "
            "Correct the times, or allow it.",
        )
        return stays, int(unseen.sum())

    def _refuse_among(self, subjects: Ints, fault: str) -> None:
        self.refuse(np.isin(np.arange(len(self.ids)), subjects), fault)


def _numbers(scope: Scope, name: str) -> Floats:
    known = scope.series(name).notna().to_numpy()
    rows, values = scope.rows([name], known), np.full(len(known), np.nan)
    values[known] = columns.numbers(name, rows.columns[name], rows.index)
    return values


def _in_days(scope: Scope, names: list[str]) -> bool:
    """Whether the times are timedeltas; all of them must be, or none."""
    known = [scope.series(name).dropna() for name in names]
    kinds = {columns.is_duration(each) for each in known if len(each)}
    if len(kinds) > 1:
        raise DataError(f"{show(names, 12)} must all be timedeltas, or all numbers.")
    return True in kinds


def _labels(states: Mapping[Any, Any], transitions: Sequence[tuple[Any, Any]]) -> list[Hashable]:
    """The initial state, which is the one without columns, and then the others."""
    initial = [
        label
        for label in dict.fromkeys(s for pair in transitions for s in pair)
        if label not in states
    ]
    if len(initial) != 1 or any(a == b or b == initial[0] for a, b in transitions):
        raise DataError(
            "The transitions need one initial state, which has no columns and is never "
            "re-entered; "
            f"the states without columns are {show(initial) or 'none'}. Check their spelling."
        )
    if any(map(means_censored, states)):
        raise DataError("A state that can be entered cannot be called 0 or 'censored'. Rename it.")
    return [initial[0], *states]


@checked_by(id=COLUMN, entry=COLUMN)
def multistate(
    data: Data,
    states: Mapping[Any, tuple[str, str]],
    transitions: Sequence[tuple[Any, Any]],
    *,
    id: str | None = None,
    entry: str | None = None,
    same_time: Literal["refuse", "skip"] | float = "refuse",
    form: Literal["stays", "transitions"] = "stays",
) -> pd.DataFrame:
    """Turn wide data, with a time and a status for each state, into one row per stay.

    A stay ends at the earliest time recorded for any state that can follow it. If that time has
    status 0, the subject is censored there, since what happened next is not fully known; a
    warning counts any later events that this leaves out. An impossible history is refused.

    Parameters
    ----------
    data : DataFrame
        One row per subject. Subjects with a missing status, or an event with no time, are left
        out with a warning. The time of a status 0 may be missing.
    states : dict
        For each state but the initial one, its columns (time, status), with status 0 or 1.
    transitions : list of (from, to)
        The moves that are allowed.
    id, entry : str, optional
        The columns that name the subject, and that hold the time of entry in the initial state.
    same_time : "refuse", "skip" or float
        If two states are entered at one time: refuse; omit the first; or move the first this
        much earlier.
    form : {"stays", "transitions"}
        The second has a row for each transition that a stay is at risk of, as in R's mstate.

    Returns
    -------
    DataFrame
        ``subject, start, stop, state, to``, then the frame's other columns. For stays, ``to`` is
        the next state or "censored". For transitions it is the one at risk, and ``transition``
        (from 1) and ``status`` follow. First rows start at 0, or just before if any ends at 0.

    Examples
    --------
    >>> data = {"t1": [2, 9], "ill": [1, 0], "t2": [5, 7], "dead": [0, 1]}
    >>> states = {"ill": ("t1", "ill"), "dead": ("t2", "dead")}
    >>> crisk.layouts.multistate(data, states, [("well", "ill"), ("well", "dead"), ("ill", "dead")])
       subject  start  stop state        to
    0        0    0.0   2.0  well       ill
    1        0    2.0   5.0   ill  censored
    2        1    0.0   7.0  well      dead
    """
    scope, labels = Scope(data), _labels(states, transitions)
    in_days = _in_days(scope, [*(when for when, _ in states.values()), *([entry] if entry else [])])
    check_unit("same_time", same_time, in_days)
    time, status = (
        np.column_stack([_numbers(scope, pair[k]) for pair in states.values()]) for k in (0, 1)
    )
    for (when, name), times, values in zip(states.values(), time.T, status.T, strict=True):
        if len(odd := np.unique(values[~np.isin(values, (0, 1)) & ~np.isnan(values)])):
            raise DataError(
                f"{name!r} must be 0 or 1, but has {show(odd)}. The order is (time, status)."
            )
        if entry is None and (times < 0).any():
            raise DataError(
                f"{when!r} is negative in {columns.rows(times < 0, scope.frame.index)}. Correct it."
            )
    lead = just_before_zero(np.nanmax(time, initial=0.0))
    start = (
        _numbers(scope, entry) if entry else np.full(len(time), lead if (time == 0).any() else 0.0)
    )
    kept = ~(np.isnan(status) | (np.isnan(time) & (status == 1))).any(axis=1) & ~np.isnan(start)
    if not kept.any():
        raise DataError("No subject has a complete history.")
    if not kept.all():
        warn(
            f"Dropped {columns.rows(~kept, scope.frame.index)} that lack a status, an "
            "event's time or the entry."
        )
    ids = pd.Index(
        scope.series(id) if id else scope.frame.index, name=id or "index", tupleize_cols=False
    )[kept]
    times = np.column_stack([start, time])[kept]
    grid, ranks = rank_times(times[~np.isnan(times)])
    times[~np.isnan(times)], times[np.isnan(times)] = grid[ranks], np.inf
    allowed = np.zeros((len(labels),) * 2, dtype=bool)
    pairs = np.array([[labels.index(state) for state in pair] for pair in transitions])
    allowed[pairs[:, 0], pairs[:, 1]] = True
    wide = _Wide(labels, allowed, times, np.column_stack([start * 0, status])[kept] == 1, ids)
    wide.refuse(ids.duplicated() & bool(id), "have several rows. Wide data have one per subject.")
    wide.separate(same_time)
    if not entry and (moved := times[:, 1:] < 0).any() and (time == 0).any():
        # Nothing moves to before follow-up begins: such moves keep their order, just before 0.
        times[:, 1:][moved] *= lead / (times[:, 1:].min() - float(same_time))
    stays, unseen = wide.walk(times[:, 0].copy())
    if unseen:
        warn(
            f"{unseen:,} event(s) come after follow-up for another state had ended, and "
            "are left out. If that state cannot have been missed, extend its time."
        )
    frame = _frame(
        labels,
        pairs if form == "transitions" else None,
        *map(np.concatenate, zip(*stays, strict=True)),
    )
    frame["subject"] = np.flatnonzero(kept)[frame["subject"]]
    used = {name for pair in states.values() for name in pair} | {entry, *frame.columns}
    others = scope.frame.loc[:, ~scope.frame.columns.isin(used)].take(frame["subject"])
    frame = pd.concat([frame, others.reset_index(drop=True)], axis=1)
    frame.attrs = {"dropped": {"incomplete history": int((~kept).sum())} if not kept.all() else {}}
    frame.attrs |= {"labels": named} if (named := labels_of(scope.frame)) else {}
    frame.attrs |= {IN_DAYS: ["start", "stop"]} if in_days else {}
    return frame


def _frame(
    labels: list[Hashable],
    pairs: Ints | None,
    subject: Ints,
    start: Floats,
    stop: Floats,
    state: Ints,
    target: Ints,
) -> pd.DataFrame:
    rows, more = np.argsort(subject, kind="stable"), {}
    to = target[rows] % (len(labels) + 1)
    if pairs is not None:
        stay, number = np.nonzero(state[rows, None] == pairs[:, 0])
        rows, to = rows[stay], pairs[number, 1]
        more = {"transition": number + 1, "status": (target[rows] == to).astype(int)}
    named = {
        "state": pd.Categorical.from_codes(state[rows], pd.Index(labels)),
        "to": pd.Categorical.from_codes(to, pd.Index([*labels, "censored"])),
    }
    return pd.DataFrame(
        {"subject": subject[rows], "start": start[rows], "stop": stop[rows], **named, **more}
    )
