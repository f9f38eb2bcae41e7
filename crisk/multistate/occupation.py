"""One group's Aalen-Johansen curves for every state."""

from dataclasses import dataclass, replace

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp, snap
from crisk.kernels.curves.markov import Stays, aalen_johansen, prefix_products, with_diagonal
from crisk.kernels.numerics.arrays import Floats, Ints, ratio, total_by
from crisk.nonparametric.curves import Counts, Curve
from crisk.sample.data import Sample
from crisk.sample.states import Histories, States
from crisk.saving import saved


@saved("StateCurves", "time tables entering estimate variance last moves")
@dataclass(frozen=True)
class StateCurves:
    """Curves on the times `time` (m,). It holds no rows.

    Attributes
    ----------
    tables : for each state, those observed in it.
    entering : (m, k) the moves into each state.
    estimate, variance : (m + 1, k), beginning before the first time.
    last : the end of what is known; infinite if everyone is absorbed.
    moves : (m, transitions) the weight that makes each transition.
    """

    time: Floats
    tables: list[Counts]
    entering: Floats
    estimate: Floats
    variance: Floats
    last: float
    moves: Floats | None = None

    def restarted(
        self, states: States, start: float | None, origin: int | None, until: Floats | None
    ) -> "StateCurves":
        """As `estimate_curves`, from the counts alone, and so without variances."""
        assert self.moves is not None
        begin = states.origin if start is None else float(snap(np.array([start]), self.time)[0])
        later, size = self.time > (-np.inf if start is None else begin), len(states.labels)
        time = np.union1d(self.time[later], [] if until is None else snap(until, self.time))
        steps, (a, b) = time.searchsorted(self.time[later]), np.transpose(states.transitions)
        at_risk = np.column_stack([table.at_risk for table in self.tables])[later]
        rates, entering = np.zeros((len(time), size, size)), np.zeros((len(time), size))
        rates[steps[:, None], a, b] = ratio(self.moves[later], at_risk[:, a])
        entering[steps] = self.entering[later]
        initial = self.estimate[0] if origin is None else np.eye(size)[origin]
        path = np.vstack([initial, initial @ prefix_products(np.eye(size) + with_diagonal(rates))])
        absorbed = path[-1, states.counts.any(axis=1)].sum() < 1e-14
        if until is not None:
            widths = np.diff(np.maximum(time, begin), prepend=begin)
            path = np.vstack([0 * initial, np.cumsum(path[:-1] * widths[:, None], axis=0)])
        tables = [replace(each, time=time, at_risk=each.at_risk_at(time)) for each in self.tables]
        last = np.inf if absorbed else self.time[later].max(initial=-np.inf)
        return StateCurves(time, tables, entering, np.maximum(path, 0), path * np.nan, last)

    def of(self, state: int) -> Curve:
        """One state's curve."""
        first = (self.estimate[0, state], self.variance[0, state])
        rest = (self.estimate[1:, state], self.variance[1:, state])
        return Curve(self.tables[state], self.entering[:, state], *rest, self.last, *first)


def _table(follow: FollowUp, time: Floats) -> Counts:
    """Some rows' weight at risk on the given times, which include all their exits."""
    nothing = np.empty(0)
    if not len(follow):
        return Counts(time, 0 * time, nothing, nothing, nothing, nothing)
    own = Counts.of(replace(follow, status=0 * follow.status), 0)
    return Counts(time, own.at_risk_at(time), nothing, nothing, own.entry, own.entering)


def estimate_curves(
    data: Sample,
    histories: Histories,
    states: States,
    rows: Ints | slice,
    start: float | None,
    origin: int | None,
    landmark: bool,
    until: Floats | None,
    correction: float,
) -> StateCurves:
    """Estimate from `origin` at `start`, or from the observed initial states.

    With `until`, the curves are the time spent in each state, and are exact at those times.
    """
    size, index = len(states.labels), np.arange(len(data))[rows]
    begin = (
        states.origin
        if start is None
        else float(snap(np.array([start], float), data.follow.grid)[0])
    )
    entry = np.full(len(data), -np.inf) if data.entry is None else data.entry
    index = index if start is None else index[data.time[index] > begin]
    if landmark:
        subject = np.arange(len(data)) if data.subject is None else data.subject
        there = index[(entry[index] <= begin) & (histories.origin[index] == origin)]
        index = index[np.isin(subject[index], subject[there])]
    follow, stays, units = data.follow.take(index), histories.take(index), data.units.take(index)
    ends = follow.grid[follow.exit]
    time = np.union1d(ends, [] if until is None else snap(until, follow.grid))
    tables = [_table(follow.take(stays.origin == state), time) for state in range(size)]
    if not len(index):
        unknown = np.full((len(time) + 1, size), np.nan)
        return StateCurves(time, tables, np.zeros((len(time), size)), unknown, unknown, -np.inf)

    first = time.searchsorted(entry[index], "right")
    last = time.searchsorted(ends)
    moved = stays.target >= 0
    own, weight = np.eye(size)[stays.origin], follow.weights
    if origin is None:
        step = last[moved].min() if moved.any() else last.min()
        present = (first <= step) & (step <= last)
        initial = weight[present] @ own[present] / weight[present].sum()
        starting = (own - initial) * present[:, None] / weight[present].sum()
    else:
        initial, starting = np.eye(size)[origin], 0 * own
    unit = (
        np.arange(len(index))
        if units.group is None
        else np.unique(units.group, return_inverse=True)[1]
    )
    scale = np.ones(len(index)) if units.scale is None else units.scale
    at_risk = np.column_stack([table.at_risk for table in tables])
    widths = None if until is None else np.diff(np.maximum(time, begin), prepend=begin)
    found = aalen_johansen(
        Stays(stays.origin, stays.target, first, last, weight, scale, unit),
        at_risk,
        initial,
        starting,
        widths,
    )
    entering = total_by(last[moved] * size + stays.target[moved], len(time) * size, weight[moved])
    absorbed = found.final[states.counts.any(axis=1)].sum() < 1e-14
    known = np.inf if absorbed else float(ends.max())
    each = [(stays.origin == a) & (stays.target == b) for a, b in states.transitions]
    moves = np.reshape(
        [total_by(last[own], len(time), weight[own]) for own in each], (-1, len(time))
    )
    curves = found.estimate, found.variance * correction
    return StateCurves(time, tables, entering.reshape(-1, size), *curves, known, moves.T)
