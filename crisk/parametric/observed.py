"""Checked survival data as a parametric likelihood needs them."""

import numpy as np

from crisk.backends.parametric import Observed
from crisk.errors import DataError
from crisk.formula import columns
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.numerics.arrays import Bools
from crisk.parametric.distributions import Distribution
from crisk.parametric.likelihood import Sharing
from crisk.sample.data import Sample
from crisk.sample.subjects import check_constant, successive


def observe(data: Sample, codes: list[int], dist: Distribution) -> Observed:
    """Each row's entry and the bounds of its event, checked against the distribution's range."""
    time, failed, names = data.time, np.isin(data.status, codes), data.outline.names
    entry = np.full(len(data), -np.inf) if data.entry is None else data.entry
    if data.entry is not None:
        # A row that starts just before 0 is followed from the beginning.
        entry = np.where(data.follow.began == entry, entry, -np.inf)
    lower = time

    def require(good: Bools, fault: str) -> None:
        if not good.all():
            raise DataError(fault.format(columns.rows(~good, data.index)))

    if "lower" in names:
        lower = np.asarray(data.rows.columns[names["lower"]])
        lower = np.where(np.isinf(lower), entry, snap(lower, data.follow.grid))
        require(lower >= entry, "The lower bound is before the entry in {}. Raise it to the entry.")
        require(
            np.isinf(lower) | (lower >= dist.origin),
            "The lower bound is negative in {}. Correct it.",
        )
    exact = failed & (lower == time)
    if data.entry is not None:
        fault = "The entry time is negative in {}, but time begins at 0."
        require(data.follow.began >= dist.origin, fault)
    if not dist.allows_zero:
        name = repr(names["time"]).replace("{", "{{").replace("}", "}}")
        require(
            ~failed | (time > 0),
            f"{name} has an event at time 0 in {{}}, which a {dist.name} distribution cannot give. "
            "Write it as Interval(0, resolution), or move it to half the resolution of the times.",
        )
    return Observed(entry, lower, np.where(failed, time, np.inf), exact, data.follow.weights)


def share(data: Sample) -> Sharing | None:
    """Who shares a frailty: the groups of shared=, else each subject's rows, else no one."""
    several = data.subject is not None and data.subject.max() + 1 < len(data)
    cluster = data.group if data.groups.factors else data.subject if several else None
    if cluster is None:
        return None
    unweighted = "a weight belongs to a row, and the likelihood to a whole cluster."
    data.refuse(
        "A shared frailty",
        weights=unweighted,
        freq_weights=unweighted,
        lower="it needs exact times.",
    )
    check_constant(data, cluster, data.groups.name)
    truncating = np.ones(len(data), dtype=bool)
    if data.subject is not None:
        truncating[successive(data.subject, data.follow)[1]] = False
    elif data.follow.entry is not None:
        base = cluster * len(data.follow.grid)
        truncating = ~np.isin(base + data.follow.entry, base + data.follow.exit)
        if (truncating & (data.follow.grid[data.follow.entry] > 0)).any():
            raise DataError(
                "With a shared frailty, a late start may be a new subject or the same one "
                "returning, and their likelihoods differ. Name the subjects with id=."
            )
    return Sharing(cluster, truncating)
