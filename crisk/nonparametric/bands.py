"""Simultaneous bands for cumulative incidence (Lin 1997)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crisk.kernels.at_risk.follow_up import FollowUp, snap
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import Floats, ratio, total_by
from crisk.kernels.numerics.intervals import critical_value, limits
from crisk.kernels.numerics.sandwich import Units
from crisk.nonparametric.curve_results import CurveResults
from crisk.nonparametric.curves import Counts, estimator, recoding

_FEW = 10


def _critical_value(
    curve: Incidence,
    follow: FollowUp,
    units: Units,
    steps: Floats,
    repeats: int,
    rng: np.random.Generator,
    alpha: float,
) -> float:
    """The quantile of the largest standardised error over some steps, by normal multipliers."""
    linear, size = curve.linearize(), len(follow.grid)
    se = np.sqrt(curve.robust_variance(linear, follow, units))[steps]
    jumps, drift = curve.martingale_steps(linear)
    at, largest = ratio(np.column_stack(linear.at)[steps], se[:, None]), np.empty(repeats)
    cell = follow.status * size + follow.exit
    for k in range(repeats):
        multiplier = units.multipliers(len(follow), rng)
        ending = total_by(cell, 3 * size, multiplier).reshape(3, size, 1)
        net = total_by(follow.first, size + 1, multiplier)[:-1] - np.append(
            0, ending.sum(axis=(0, 2))[:-1]
        )
        moves = ending[1] * jumps[1] + ending[2] * jumps[2] - np.cumsum(net)[:, None] * drift
        largest[k] = np.abs(np.sum(np.cumsum(moves, axis=0)[steps] * at, axis=1)).max()
    return float(np.quantile(largest, 1 - alpha))


def with_band(
    fit: CurveResults,
    frame: pd.DataFrame,
    table: Counts,
    group: int,
    codes: list[int],
    alpha: float,
    draws: tuple[int, np.random.Generator],
) -> pd.DataFrame:
    """One curve's frame with its band, from the tenth event to the last time with ten at risk."""
    status = recoding(table, codes, censor_others=False)
    follow, used = fit._rows_on_table(group, status, len(table.time))
    if fit.sample.follow.count is not None:
        follow = replace(follow, weight=fit.sample.follow.count[used])
    events, enough = follow.ending(follow.status == 1), np.flatnonzero(follow.at_risk() >= _FEW)
    inside = (np.cumsum(events) >= _FEW) & (np.arange(len(events)) <= enough.max(initial=-1))
    if not inside.any():
        return frame.assign(band_lower=np.nan, band_upper=np.nan)
    steps, units = np.flatnonzero(inside & (events > 0)), fit.sample.units.take(used)
    wider = _critical_value(estimator(table, status), follow, units, steps, *draws, alpha)
    se = frame["se"].to_numpy() * wider / critical_value(alpha)
    lower, upper = limits(frame["estimate"].to_numpy(), se, alpha, "log-log")
    time, (first, last) = snap(frame["time"].to_numpy(), table.time), table.time[inside][[0, -1]]
    known = np.where((time >= first) & (time <= last), 1.0, np.nan)
    return frame.assign(band_lower=lower * known, band_upper=upper * known)
