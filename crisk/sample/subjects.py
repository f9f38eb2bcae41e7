"""Subjects with several rows, clusters, and the risk sets that delayed entry can thin out."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show, warn
from crisk.formula.columns import check_no_missing_marks
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows
from crisk.formula.vocabulary import bare
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import Array, Bools, Floats, Ints
from crisk.remedies import advice
from crisk.sample.data import Sample

_FEW_AT_RISK = 10


def _identify(expression: Expression | None, rows: Rows) -> Ints | None:
    if expression is None:
        return None
    codes, labels = pd.factorize(pd.Series(bare(expression.fit(rows))))
    if (codes < 0).any():
        raise DataError(f"{expression.name!r} is undefined in some rows. Give each row a value.")
    if labels.dtype == object:
        check_no_missing_marks(expression.name, labels.tolist())
    return codes


def successive(subject: Ints, follow: FollowUp) -> tuple[Ints, Ints]:
    """Each pair of a row and the same subject's next row."""
    order = np.argsort(subject * len(follow.grid) + follow.exit, kind="stable")
    same = subject[order[1:]] == subject[order[:-1]]
    return order[:-1][same], order[1:][same]


def continued(data: Sample) -> Bools | None:
    """The rows that end only because the subject's next row, in the same group, takes over."""
    if data.subject is None or data.follow.entry is None:
        return None
    (this, following), out = successive(data.subject, data.follow), np.zeros(len(data), dtype=bool)
    joined = data.follow.exit[this] == data.follow.entry[following]
    out[this] = joined & (data.group[this] == data.group[following]) & (data.status[this] == 0)
    return out


def warn_if_split(data: Sample, consequence: str) -> None:
    """Warn of rows without id= that look like pieces of follow-up, and not like late entry."""
    if looks_split(data):
        warn(
            f"Each row that starts late in {data.outline.names['entry']!r} starts where another "
            f"ends, as if people had several rows. {consequence} Name the person with id=."
        )


def looks_split(data: Sample) -> bool:
    """Whether there is no id=, and every row that starts late could continue another."""
    follow = data.follow
    if data.outline.people is not None or follow.entry is None:
        return False
    late = follow.entry[follow.entry >= follow.exit.min()]
    starting, ending = (np.bincount(x, minlength=len(follow.grid)) for x in (late, follow.exit))
    return bool(len(late)) and bool((starting <= ending).all())


def group_sizes(data: Sample) -> Ints:
    """The number of subjects who are ever in each group."""
    return head_counts(data, [], data.group, len(data.groups))[:, 0].astype(np.intp)


def head_counts(data: Sample | None, codes: list[int], level: Any = None, size: int = 1) -> Floats:
    """(size, 2) the subjects who are ever in each level, and their events; NaN without rows."""
    if data is None:
        return np.full((size, 2), np.nan)
    level = np.zeros(len(data), np.intp) if level is None else level
    count = np.ones(len(data)) if data.follow.count is None else data.follow.count
    rows: Ints | slice = slice(None)
    if data.subject is not None:
        rows = np.unique(data.subject * size + level, return_index=True)[1]
    events = np.bincount(level, count * np.isin(data.status, codes), size)
    return np.column_stack([np.bincount(level[rows], count[rows], size), events])


def _refuse(name: str, rows: Rows, bad: Ints, fault: str) -> None:
    if len(bad):
        labels = pd.unique(rows.columns[name][bad]) if name in rows.columns else rows.index[bad]
        where = name if name in rows.columns else "index"
        raise DataError(f"{len(labels):,} subject(s) ({where} {show(labels)}) {fault}")


def read_units(
    roles: dict[str, Expression], rows: Rows, follow: FollowUp
) -> tuple[Ints | None, Ints | None]:
    """Number the subjects and the clusters, and check that a subject's rows fit together."""
    subject, cluster = _identify(roles.get("id"), rows), _identify(roles.get("cluster"), rows)
    if cluster is not None and cluster.max() == 0:
        raise DataError(
            f"{roles['cluster'].name!r} is constant: a robust variance needs many clusters."
        )
    if subject is None:
        return None, cluster
    name, (this, following) = roles["id"].name, successive(subject, follow)
    _refuse(
        name,
        rows,
        this[follow.first[following] <= follow.exit[this]],
        "have rows that overlap in time. "
        + advice(
            "With id=, write Surv(start, stop, event) and let each row start no earlier than the "
            "last one stops; for related subjects use cluster().",
            "Give each row's start as --entry, no earlier than the last one stops, or omit --id.",
        ),
    )
    for role, values in (("freq_weights", follow.count), ("cluster", cluster)):
        if values is not None:
            fault = (
                f"change their {roles[role].name!r}. "
                "It must be the same in all of a subject's rows."
            )
            _refuse(name, rows, this[values[this] != values[following]], fault)
    return subject, cluster


def refuse_subjects(data: Sample, bad: Ints, fault: str) -> None:
    """Refuse the subjects that own the rows `bad`, by id."""
    _refuse(data.outline.names["id"], data.rows, bad, fault)


def why_dropped(data: Sample) -> str:
    """A sentence for a refusal of gaps, which rows that were dropped may have left."""
    reasons = ", ".join(data.outline.dropped)
    return f" Rows were dropped for: {reasons}." if reasons else ""


def check_first_events(data: Sample) -> None:
    """For analyses of the first event: no subject may have a row after failing."""
    if data.subject is not None:
        this, _ = successive(data.subject, data.follow)
        fault = "have rows after an event. This analysis is of the first event: drop those rows."
        refuse_subjects(data, this[data.status[this] > 0], fault)


def check_constant(data: Sample, values: Array, name: str) -> None:
    """Refuse a variable that changes within a subject."""
    if data.subject is not None:
        this, following = successive(data.subject, data.follow)
        fault = f"change their {name!r}. Here it must be fixed: use its value at entry."
        codes = pd.factorize(values)[0]
        refuse_subjects(data, this[codes[this] != codes[following]], fault)


def describe_gap(follow: FollowUp, where: str = "", after: float = -np.inf) -> str | None:
    """Name the last interval after `after` in which no one is at risk, if there is one."""
    gaps = follow.gaps()
    gaps = gaps[gaps[:, 1] > after]
    if not len(gaps):
        return None
    low, high = gaps[-1]
    return (
        f"No one is at risk{where} from {low:g} to {high:g}, and others enter later, so risk "
        f"across that gap cannot be estimated. Begin after it, with start={high:.10g} or later."
    )


def _describe_thin(time: Floats, at_risk: Floats, failing: Bools, where: str) -> str | None:
    later = np.maximum.accumulate(at_risk[::-1])[::-1]
    thin = np.flatnonzero(failing & (at_risk < _FEW_AT_RISK) & (later >= 4 * at_risk))
    if not len(thin):
        return None
    worst = thin[at_risk[thin].argmin()]
    return (
        f"Only {at_risk[worst]:g} at risk{where} at the failure at {time[worst]:g}, before most "
        f"have entered; that step carries into every later risk. Consider "
        f"start={time[thin[-1]]:.10g} or later."
    )


def warn_if_thin(time: Floats, at_risk: Floats, failing: Bools, where: str = "") -> None:
    """Warn of failures in tiny risk sets that later entrants enlarge: each is a large step."""
    if fault := _describe_thin(time, at_risk, failing, where):
        warn(fault)


def risk_set_fault(follow: FollowUp, where: str = "", after: float = -np.inf) -> str | None:
    """Say where delayed entry leaves the risk set empty or tiny, if it does."""
    if follow.entry is None:
        return None
    failing = (follow.ending(follow.status > 0) > 0) & (follow.grid > after)
    at_risk = follow.unweighted().at_risk()
    return describe_gap(follow, where, after) or _describe_thin(
        follow.grid, at_risk, failing, where
    )


def check_risk_sets(follow: FollowUp, where: str = "", after: float = -np.inf) -> None:
    """Warn of that."""
    if fault := risk_set_fault(follow, where, after):
        warn(fault)


def warn_if_unobserved(start: float | None, first_entry: float, where: str = "") -> None:
    """Warn of a `start` from which the data say nothing at first."""
    if start is not None and start < first_entry:
        warn(
            f"No one is observed{where} before {first_entry:g}, so the risk from start={start:g} "
            f"until then counts as 0. Use start={first_entry:.10g} or later."
        )
