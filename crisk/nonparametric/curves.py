"""Reading step curves at chosen times, into the one long layout that all curves share."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.kernels.at_risk.follow_up import FollowUp, snap, without_lead
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    pick,
    prefix_sums,
    prepend,
    ratio,
    suffix_sums,
    total_by,
)
from crisk.kernels.numerics.intervals import step_limits
from crisk.saving import saved


@saved("Counts", "time at_risk hazard ending entry entering continuing")
@dataclass(frozen=True)
class Counts:
    """One group's life table: weights by time, with no individual rows.

    Attributes
    ----------
    time : (m,) the distinct exit times.
    at_risk, hazard : (m,) the weight at risk, and the share of it failing from any cause.
    ending : (1 + causes, m) the weight censored, then failing from each cause.
    entry, entering : the distinct entry times and the weight entering; empty without them.
    continuing : (m,) the part of the censored weight whose subjects go on in another row.
    """

    time: Floats
    at_risk: Floats
    hazard: Floats
    ending: Floats
    entry: Floats
    entering: Floats
    continuing: Floats | None = None

    @classmethod
    def of(cls, follow: FollowUp, causes: int, goes_on: Bools | None = None) -> Self:
        """Tabulate rows, of which those in `goes_on` are continued by others."""
        entry, entering = np.empty(0), np.empty(0)
        if follow.entry is not None:
            entering = total_by(follow.entry, len(follow.grid), follow.weight)
            entry, entering = follow.grid[entering > 0], entering[entering > 0]
        follow = follow.compact()
        size = len(follow.grid)
        ending = total_by(follow.status * size + follow.exit, (causes + 1) * size, follow.weight)
        if follow.entry is None and follow.weight is None:
            # Whole numbers add up exactly, and quickly, so the rows need not be read again.
            failing = ending[size:].reshape(causes, size).sum(axis=0)
            at_risk = suffix_sums((ending[:size] + failing).astype(np.intp)).astype(float)
            hazard = failing / at_risk
        else:
            at_risk = follow.at_risk()
            hazard = follow.failing_share(at_risk)
        continuing = None if goes_on is None else follow.ending(goes_on)
        return cls(
            follow.grid, at_risk, hazard, ending.reshape(-1, size), entry, entering, continuing
        )

    @property
    def began(self) -> Floats:
        """The entry times, for measuring lengths of time."""
        return without_lead(self.entry, self.time.max(initial=0.0))

    @property
    def censored(self) -> Floats:
        """The weight that leaves without an event, at each time."""
        return self.ending[0] if self.continuing is None else self.ending[0] - self.continuing

    @property
    def origin(self) -> float:
        """Where the curve begins: the first entry, or 0."""
        return float(self.began[0]) if len(self.entry) else 0.0

    def after(self, start: float | None) -> "Counts":
        """The table of those still event-free at `start`."""
        if start is None:
            return self
        later = self.time > snap(np.array([start]), self.time)[0]
        kept = self.time[later], self.at_risk[later], self.hazard[later], self.ending[:, later]
        return Counts(*kept, self.entry, self.entering, pick(self.continuing, later))

    def ending_from(self, codes: Ints) -> Floats:
        """The weight that ends with any of these status codes, at each time."""
        return self.ending[codes[0]] if len(codes) == 1 else self.ending[codes].sum(axis=0)

    def at_risk_at(self, times: Floats) -> Floats:
        """The weight at risk just before each time."""
        if not len(self.time):
            return np.zeros(len(times))
        times = snap(times, self.time)
        following = self.time.searchsorted(times)
        count = np.append(self.at_risk, 0.0)[following]
        if len(self.entry):
            # Those who enter between the time asked for and the next exit are not yet at risk.
            waiting = np.append(suffix_sums(self.entering), 0.0)
            upcoming = np.append(self.time, np.inf)[following]
            count -= waiting[self.entry.searchsorted(snap(times, self.entry))]
            count += waiting[self.entry.searchsorted(upcoming)]
        return np.where(count > 1e-9 * self.at_risk.max(), count, 0.0)

    def with_origin(
        self, group: Hashable, columns: dict[str, Floats], start: float | None, ones: list[str]
    ) -> pd.DataFrame:
        """A life table of `columns`, led by a row for the origin unless someone exits there.

        In that row the columns named in `ones` are 1, and the others 0.
        """
        origin = self.origin if start is None else start
        columns = {"time": self.time, "n_risk": self.at_risk, **columns}
        if len(self.time) and self.time[0] > origin:
            present = (
                self.at_risk[0]
                - self.entering[(self.entry > origin) & (self.entry < self.time[0])].sum()
            )
            first = {"time": origin, "n_risk": present, **dict.fromkeys(ones, 1.0)}
            columns = {
                name: prepend(first.get(name, 0.0), values) for name, values in columns.items()
            }
        return pd.DataFrame({"group": repeated(group, len(columns["time"])), **columns})

    def known_until(self, exhausted: bool) -> float:
        """The last follow-up, or for ever if no one is left to fail."""
        return np.inf if exhausted else float(self.time.max(initial=-np.inf))

    def reach(self, times: Floats) -> Ints:
        """How many of the table's times are at or before each time."""
        return self.time.searchsorted(snap(times, self.time) if len(self.time) else times, "right")


@dataclass(frozen=True)
class Curve:
    """An estimate and its variance at each time of a table, with the events behind it.

    It is known until `last`. With `steps`, it holds only the times at these places, between which
    it stands still; it can then be read only at chosen times.
    """

    counts: Counts
    events: Floats
    estimate: Floats
    variance: Floats
    last: float
    initial: float = 0.0
    initial_variance: float = 0.0
    steps: Ints | None = None

    def frame(
        self, group: Hashable, cause: Hashable, times: Floats | None, alpha: float, scale: str
    ) -> pd.DataFrame:
        """The long layout, at `times` (ascending) or at every time of the table."""
        counts = self.counts
        if times is None:
            times, at_risk, events = counts.time, counts.at_risk, self.events
            estimate, se = self.estimate, np.sqrt(self.variance)
        else:
            reach = counts.reach(times)
            reach = reach if self.steps is None else self.steps.searchsorted(reach)
            known = (snap(times, counts.time) if len(counts.time) else times) <= self.last
            at_risk = counts.at_risk_at(times)
            events = np.diff(prefix_sums(self.events)[reach], prepend=0.0)
            estimate = np.where(known, _read(self.estimate, self.initial, reach), np.nan)
            se = np.where(
                known, np.sqrt(_read(self.variance, self.initial_variance, reach)), np.nan
            )
        lower, upper = step_limits(estimate, se, alpha, scale)
        labels = {"group": repeated(group, len(times)), "cause": repeated(cause, len(times))}
        columns = {"time": times, "n_risk": at_risk, "n_event": events, "estimate": estimate}
        # It shares the table's arrays until `stack` copies it.
        return pd.DataFrame(
            labels | columns | {"se": se, "lower": lower, "upper": upper}, copy=False
        )


def _read(values: Floats, initial: float, reach: Ints) -> Floats:
    """A curve after so many of its steps."""
    return np.where(reach > 0, values[reach - 1] if len(values) else initial, initial)


def repeated(label: Hashable, size: int) -> "pd.Index[Hashable]":
    """A column that holds one label."""
    return pd.Index([label], tupleize_cols=False).repeat(size)


def _whole(pieces: list["pd.Series[float]"]) -> Ints:
    """Join counts as integers."""
    ends = np.cumsum([len(piece) for piece in pieces])
    out = np.empty(ends[-1], dtype=np.intp)
    for piece, place in zip(pieces, np.split(out, ends[:-1]), strict=True):
        np.rint(piece.to_numpy(), out=place, casting="unsafe")
    return out


def stack(frames: list[pd.DataFrame], weighted: bool) -> pd.DataFrame:
    """Join long frames. Counts are integers unless there are sampling weights."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    columns: dict[Hashable, Any] = {}
    for name in frames[0]:
        pieces = [frame[name] for frame in frames]
        if str(name).startswith("n_") and not weighted:
            columns[name] = _whole(pieces)
        elif all(piece.dtype == float for piece in pieces):
            columns[name] = np.concatenate([piece.to_numpy() for piece in pieces])
        else:
            columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns, copy=False)


def recoding(table: Counts, codes: list[int], censor_others: bool) -> Ints:
    """For each status code: 1 for the cause, 2 for a competing one, 0 for censoring."""
    status = np.full(len(table.ending), 0 if censor_others else 2)
    status[0], status[codes] = 0, 1
    return status


def estimator(table: Counts, status: Ints) -> Incidence:
    """The Aalen-Johansen estimator of one group, with the causes recoded by `status`."""
    own, other = (table.ending_from(np.flatnonzero(status == code)) for code in (1, 2))
    # Scaling the stored share keeps it at exactly 1 where everyone fails.
    hazard = table.hazard
    if not status[1:].all():
        hazard = hazard * ratio(own, table.ending[1:].sum(axis=0))
    return Incidence(table.at_risk, own, other, hazard)
