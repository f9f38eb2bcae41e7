"""The two classical tables of one kind of event: by failure time, and by interval."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.numerics.arrays import Floats, ratio, suffix_sums, total_by
from crisk.kernels.numerics.intervals import limits
from crisk.nonparametric.curves import Counts, Curve, repeated


def greenwood(failed: Floats, at_risk: Floats) -> Floats:
    """The running sum of d / (n (n - d)); a step in which all fail adds nothing."""
    return np.cumsum(ratio(failed, at_risk * (at_risk - failed)))


def ordered_failures(group: Hashable, curve: Curve, start: float | None) -> pd.DataFrame:
    """The origin and each failure time, with the censorings until the next."""
    table = curve.counts
    columns = {
        "n_event": curve.events,
        "n_censored": table.censored + table.ending[1:].sum(axis=0) - curve.events,
        "survival": curve.estimate,
        "se": np.sqrt(curve.variance),
        "greenwood": np.where(curve.estimate > 0, greenwood(curve.events, table.at_risk), np.nan),
    }
    frame = table.with_origin(group, columns, start, ones=["survival"])
    kept = np.flatnonzero((frame["n_event"] > 0) | (frame.index == 0))
    censored = np.add.reduceat(frame["n_censored"].to_numpy(), kept) if len(kept) else 0.0
    return frame.iloc[kept].assign(n_censored=censored).reset_index(drop=True)


def actuarial(
    group: Hashable, table: Counts, codes: list[int], breaks: Floats, alpha: float, scale: str
) -> pd.DataFrame:
    """The intervals [a, b) that someone reaches."""
    edges = np.unique([min(0.0, breaks[0]), *breaks, np.inf])
    interval = snap(edges[:-1], table.time).searchsorted(table.time, side="right") - 1
    size = interval[-1] + 1
    failed = total_by(interval, size, table.ending[codes].sum(axis=0))
    leaving = total_by(interval, size, table.censored + table.ending[1:].sum(axis=0))
    entering = suffix_sums(leaving)
    exposed = entering - (leaving - failed) / 2
    estimate = np.cumprod(1 - failed / exposed)
    se = estimate * np.sqrt(greenwood(failed, exposed))
    lower, upper = np.clip(limits(estimate, se, alpha, scale), 0, 1)
    counts = {
        "n_risk": entering,
        "n_event": failed,
        "n_censored": leaving - failed,
        "exposed": exposed,
    }
    where = {"group": repeated(group, size), "start": edges[:size], "stop": edges[1 : size + 1]}
    return pd.DataFrame(
        {**where, **counts, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
    )
