"""Groups set against each other: their risks at a time, or the areas under their curves."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crisk.arguments.types import Labels, Times
from crisk.base.model import has_rows
from crisk.errors import check_size
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.numerics.arrays import Floats
from crisk.nonparametric.curve_results import CurveResults
from crisk.nonparametric.curves import estimator, recoding
from crisk.output.contrasts import against_reference

if TYPE_CHECKING:
    from crisk.nonparametric.time_lost import TimeLost


def by_group(
    fit: CurveResults,
    times: Floats,
    codes: list[int],
    start: float | None,
    area: bool,
    censor_others: bool = False,
) -> tuple[Floats, Floats]:
    """The incidence or its area (groups, t), and the covariance of groups (t, groups, groups)."""
    size, robust = len(fit.groups), fit._variance == "robust"
    values, cov = np.full((size, len(times)), np.nan), np.zeros((len(times), size, size))
    rows = len(fit.sample) if robust and has_rows(fit.model) else 0
    check_size(len(times) * (rows + size) * size, "These errors", "Ask for a few times.")
    influence = np.zeros((len(times), rows, size))
    for _, table, g in fit._each(start):
        status = recoding(table, codes, censor_others)
        curve = estimator(table, status)
        last, linear = table.known_until(0 in curve.survival[-1:]), curve.linearize()
        for t, time in enumerate(snap(times, table.time) if len(table.time) else []):
            if time > last:
                continue
            if area:
                weights = np.diff(np.minimum(table.time, time), append=time)
            else:
                weights = -np.diff(1.0 * (table.time <= time), append=0.0)
            values[g, t], summed = weights @ curve.incidence, linear.area(weights)
            if rows:
                follow, used = fit._rows_on_table(g, status, len(weights))
                influence[t, used, g] = curve.influence(summed, follow)
            elif not robust:
                cov[t, g, g] = curve.area_variance(summed, aalen=fit._variance == "aalen")
    if robust and not rows:
        fit._warn_no_errors()
        cov *= np.nan
    elif robust:
        cov = np.array([fit.sample.units.covariance(each) for each in influence]) * fit._correction
    return values, np.where(np.isnan(values).T[:, None], np.nan, cov)


def compared(
    fit: CurveResults,
    times: Floats,
    causes: list[list[int]],
    reference: Hashable | None,
    start: float | None,
    alpha: float,
    area: bool = False,
    log: bool = False,
) -> pd.DataFrame:
    """Each group against the reference, cause after cause."""
    frames = []
    for codes in causes:
        found = by_group(fit, times, codes, start, area)
        frames.append(against_reference("group", fit.groups, reference, times, *found, alpha, log))
        frames[-1].insert(1, "cause", [fit.outline.label(codes)] * len(frames[-1]))
    return pd.concat(frames, ignore_index=True)


def difference(
    self: "TimeLost",
    times: Times,
    cause: Labels | None = None,
    *,
    reference: Hashable | None = None,
    start: float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Return each group's crude risk less that of the first group.

    Parameters
    ----------
    times : array_like
    cause : label or list, optional
        By default every cause in turn.
    reference : label, optional
        Another group to compare with.
    start : float, optional
        Condition on being event-free at this time.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    DataFrame
        ``group, cause, time, estimate, se, lower, upper, pvalue``. With ``cluster()``, the error
        allows for clusters that span the groups.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
    >>> fit.difference(120, cause="death")[["group", "estimate", "pvalue"]].round(3)
      group  estimate  pvalue
    0     M     0.095   0.001
    """
    asked = self._required(times, start, "times")
    return compared(self, asked, self._codes(cause), reference, start, alpha)


def ratio(
    self: "TimeLost",
    times: Times,
    cause: Labels | None = None,
    *,
    reference: Hashable | None = None,
    start: float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Return each group's crude risk over that of the first group; see `difference`.

    The interval and the test are on the log scale, so they are NaN where a risk is 0.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
    >>> fit.ratio(120, cause="death")["estimate"].round(2).item()
    1.2
    """
    asked = self._required(times, start, "times")
    return compared(self, asked, self._codes(cause), reference, start, alpha, log=True)
