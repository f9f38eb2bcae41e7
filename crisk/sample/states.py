"""Rows that are stays in states: Surv(start, stop, to), with state= and id=."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show, warn
from crisk.formula import columns
from crisk.formula.factors import fit_grouping
from crisk.kernels.numerics.arrays import Bools, Floats, Ints, Segments, total_by
from crisk.sample.causes import is_censoring, match_label
from crisk.sample.data import Sample
from crisk.sample.reader import Reader
from crisk.sample.subjects import refuse_subjects, successive, why_dropped
from crisk.saving import saved


@saved("States", "labels counts initial origin")
@dataclass(frozen=True)
class States:
    """The states, and the transitions seen between them. It holds no rows.

    Attributes
    ----------
    counts : (k, k + 1) stays from each state that end in each, then those censored.
    initial : the states that someone is in at the earliest entry, if the one in which most
        subjects are first seen is among them; else that one.
    origin : when follow-up begins.
    """

    labels: list[Hashable]
    counts: Ints
    initial: list[int]
    origin: float

    @property
    def transitions(self) -> list[tuple[int, int]]:
        """The pairs of states between which someone moves."""
        return [(int(a), int(b)) for a, b in np.argwhere(self.counts[:, :-1])]

    @property
    def enterable(self) -> Bools:
        """(k,) whether anyone moves into each state."""
        return np.asarray(self.counts[:, :-1].any(axis=0))

    def clock_begins(self, state: int) -> float:
        """When those who begin in `state` count as having entered it."""
        return self.origin if self.initial == [state] and self.enterable[state] else 0.0

    def find(self, label: Any, name: str = "state") -> int:
        """The number of a state."""
        if (found := match_label(label, self.labels)) is None:
            raise DataError(
                f"{name}={label!r} is not a state. Choose one of {show(self.labels, 20)}."
            )
        return self.labels.index(found)

    def find_transition(self, pair: Any) -> int:
        """The number of a transition, given as (from, to)."""
        known = [(self.labels[a], self.labels[b]) for a, b in self.transitions]
        # Given as cause=, a pair has been read as a list of labels.
        pair = tuple(pair) if isinstance(pair, list) else pair
        if not isinstance(pair, tuple) or pair not in known:
            raise DataError(
                f"No one makes the transition {pair!r}, so it has no hazard. "
                f"Use one of {show(known, 20)}."
            )
        return known.index(pair)

    def name(self, number: int) -> str:
        """The name of a transition."""
        return " -> ".join(str(self.labels[state]) for state in self.transitions[number])

    def table(self) -> pd.DataFrame:
        """The counts, from states in rows to states in columns."""
        index = pd.Index(self.labels, name="from")
        heads = pd.Index([*self.labels, "censored"], name="to")
        return pd.DataFrame(self.counts, index, heads)[self.counts.any(axis=1)]


@saved("Histories", "origin target")
@dataclass(frozen=True)
class Histories:
    """For each row, the state it is in and the state it moves to, or -1."""

    origin: Ints
    target: Ints

    def take(self, rows: Ints | Bools) -> "Histories":
        """Select rows."""
        return Histories(self.origin[rows], self.target[rows])

    def entered_at(self, data: Sample, states: States, who: str) -> Floats:
        """(n,) when each row's subject entered its state; see `clock_begins` for its first."""
        if data.subject is None or data.entry is None:
            return np.zeros(len(data))
        order = np.lexsort((data.follow.exit, data.subject))
        runs = Segments.of(data.subject[order], data.subject.max() + 1)
        moves = np.where(self.target[order] >= 0, data.time[order], -np.inf)
        entered = np.empty(len(data))
        entered[order] = runs.shift(runs.scan(moves, op=np.maximum), -np.inf)
        first_seen = np.empty(len(data))
        first_seen[order] = runs.scan(data.follow.began[order], op=np.minimum)
        begins = np.array([states.clock_begins(k) for k in range(len(states.labels))])[self.origin]
        unseen = np.isinf(entered) & states.enterable[self.origin]
        refuse_subjects(
            data,
            np.flatnonzero(unseen & (first_seen > begins)),
            f"are first seen in a later state, and {who} needs the time they entered it. "
            "Drop them, or use clock='forward'.",
        )
        if unseen.any() and len(states.initial) > 1:
            warn(
                f"{len(np.unique(data.subject[unseen])):,} subject(s) begin in a state that others "
                f"move into, and {who} takes them to enter it at 0. If they were in it before, "
                "drop them, or use clock='forward'."
            )
        return np.where(np.isinf(entered), begins, entered)


def read_states(reader: Reader, state: Any, grouped: bool) -> tuple[Sample, States, Histories]:
    """Read the stays, and check that each subject's rows are a possible history."""
    given = [] if state is None else reader.add_columns("state", state)
    data = reader.read(grouped=grouped)
    _check_instants(reader, data)
    this, following = (
        successive(data.subject, data.follow)
        if data.subject is not None
        else (np.zeros(0, np.intp),) * 2
    )
    labels, target = list(data.outline.causes), data.status - 1
    if given:
        grouping, codes = fit_grouping(given, data.rows)
        own = [
            label if (known := match_label(label, labels)) is None else known
            for label in grouping.labels
        ]
        labels += [label for label in own if label not in labels]
        if variants := columns.spelling_variants(labels):
            raise DataError(f"Some states read the same: {show(variants, 12)}. Make them one.")
        origin = np.array([labels.index(label) for label in own])[codes]
    else:
        if data.subject is not None and set(data.outline.dropped) - {
            "zero length",
            "outside subset",
        }:
            raise DataError(
                "Rows were left out, so the states cannot be traced from the start. Pass state=."
            )
        labels.append("initial")
        origin = np.full(len(data), len(labels) - 1)
        while len(
            stale := np.flatnonzero(
                origin[following] != (then := np.where(target < 0, origin, target)[this])
            )
        ):
            origin[following[stale]] = then[stale]
    if data.subject is None and len(np.unique(origin)) > 1:
        raise DataError(
            "Rows in several states must be linked into histories. Name the subject with id=."
        )
    if (origin == target).any():
        raise DataError(
            "The stay ends in its own state in "
            f"{columns.rows(origin == target, data.index)}. Mark it as censored."
        )
    if data.subject is not None and data.entry is not None:
        refuse_subjects(
            data,
            this[data.time[this] != data.entry[following]],
            f"have a gap between stays. Fill it, or drop them.{why_dropped(data)}",
        )
        jumps = np.where(target < 0, origin, target)[this] != origin[following]
        refuse_subjects(
            data,
            this[jumps],
            "start a row in another state than the last one ended in. "
            "Correct state=, or censored=.",
        )
    categories = [list(getattr(data.rows.columns[e.columns[0]], "categories", [])) for e in given]
    return data, *_in_order(data, labels, origin, target, categories[0] if categories else [])


def _check_instants(reader: Reader, data: Sample) -> None:
    """A row of zero length may be dropped only if no history loses a transition by it."""
    if reader.instants is None or data.subject is None:
        return
    ends, censored = reader.roles["status"](reader.instants), reader.options.get("censored")
    quiet = [is_censoring(end, censored) for end in ends]
    who = pd.Index(reader.roles["id"](reader.instants))[~np.array(quiet)]
    if len(who := who[who.isin(reader.roles["id"](data.rows))]):
        raise DataError(
            f"Subjects {show(who)} make two transitions at one instant. Move the first slightly "
            "earlier, as same_time= does in crisk.layouts.multistate."
        )


def _in_order(
    data: Sample, labels: list[Hashable], origin: Ints, target: Ints, declared: list[Hashable]
) -> tuple[States, Histories]:
    """Put the states in category order, else in the order in which they can be reached."""
    size, first = len(labels), data.follow.first
    initial = np.unique(origin[first == first.min()])
    linked = np.zeros((size, size + 1), dtype=bool)
    linked[origin, target] = True
    depth = np.where(np.isin(range(size), initial), 0, size)
    for _ in range(size):
        depth = np.minimum(depth, np.where(linked[:, :-1], depth[:, None] + 1, size).min(axis=0))
    rank = [declared.index(label) if label in declared else len(declared) for label in labels]
    order = np.lexsort(np.array([depth, ~linked.any(axis=1), rank]))
    place = np.append(np.argsort(order), -1)
    histories = Histories(place[origin], place[target])
    began = float(data.follow.began.min())
    begins = 0.0 if began < 0 <= data.time.min() else began
    entrants = np.ones(len(data), dtype=bool)
    if data.subject is not None:
        entrants[successive(data.subject, data.follow)[1]] = False
    seen = total_by(origin, size, data.follow.unweighted().weights * entrants)
    if seen[initial].max() < seen.max():
        initial = np.flatnonzero(seen == seen.max())
    states = States(
        [labels[k] for k in order],
        np.zeros((size, size + 1), np.intp),
        sorted(place[initial].tolist()),
        begins,
    )
    return recount(states, histories, data), histories


def recount(states: States, histories: Histories, data: Sample) -> States:
    """Count the transitions of these rows. A row that another continues is not censored."""
    size, weight = len(states.labels), data.follow.unweighted().weights.copy()
    if data.subject is not None:
        this, _ = successive(data.subject, data.follow)
        weight[this[histories.target[this] < 0]] = 0.0
    counts = total_by(
        histories.origin * (size + 1) + histories.target % (size + 1), size * (size + 1), weight
    )
    return replace(states, counts=counts.reshape(size, -1).astype(np.intp))
