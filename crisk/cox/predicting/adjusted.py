"""A Cox model's curves by the levels of one variable, with the others at their means."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.arguments.rules import each, number, where, whole
from crisk.arguments.types import Labels, Times
from crisk.base.prediction import Request
from crisk.cox.predicting.forecast import Forecast
from crisk.errors import DataError
from crisk.formula.factors import Grouping
from crisk.formula.labels import title_of
from crisk.kernels.numerics.arrays import Floats, Ints, members
from crisk.kernels.numerics.intervals import limits
from crisk.nonparametric.kaplan_meier import observed_survival
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.new_rows import grouped_by, levels_of, set_to
from crisk.sample.times import read_times

if TYPE_CHECKING:
    from crisk.cox.coxph import CoxPHResults


_CUT = where("a cut point", lambda value: isinstance(value, float) and np.isfinite(value))
BINS = (_CUT | whole(2, 100) | each(number(), "", most=100)).saying(
    "a number of groups from 2 to 100, or a list of cut points"
)


def _curve_at_means(
    self: "CoxPHResults",
    label: Hashable,
    design: tuple[Floats, Floats],
    rows: Ints | slice,
    stratum: int,
    times: Any,
    start: float | None,
    alpha: float,
) -> pd.DataFrame:
    """Survival in a stratum at the means of a design and of an offset."""
    self._require_rows_independent("An adjusted curve")
    baseline, given = self._baselines[0], times is not None
    if times is None:
        origin = max(baseline.first[stratum], -np.inf if start is None else start)
        steps = baseline.time[baseline.window(stratum, origin, np.inf)]
        times = np.unique([0.0 if np.isinf(origin) else origin, *steps, baseline.last[stratum]])
    times = np.unique(read_times(times, start, self.outline))
    if start is None and given:
        self._warn_of_origin(baseline.last.max())
    weights = self.model.sample.follow.weights[rows]
    values, offset = (np.average(x[rows], axis=0, weights=weights, keepdims=True) for x in design)
    forecast = Forecast(self._fitted, np.array([stratum]), [(values, offset)], times, start, False)
    forecast.check_entry(start)
    estimate = forecast.estimate(0, "survival")[0]
    se = np.sqrt(forecast.variance(0, "survival")[0])
    lower, upper = limits(estimate, se, alpha, "log-log")
    frame = {"time": times, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame({"group": [label] * len(times), **frame})


def adjusted_survival(
    self: "CoxPHResults",
    column: str | None = None,
    values: Labels | None = None,
    *,
    times: Times | None = None,
    start: float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Return survival curves adjusted by holding the other columns at their overall means.

    This is the curve of one average subject. For the average of everyone's curves, use
    `standardize`.

    Parameters
    ----------
    column : str, optional
        A covariate or a stratifying variable, with a curve for each of its values.
        A stratified model has such curves in each stratum.
    values : list, optional
        The values; by default all, if there are few.
    times : array_like, optional
        By default the origin, each event time and the last follow-up.
    start : float, optional
        Condition on being event-free at this time.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    DataFrame
        ``group, time, estimate, se, lower, upper``.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + logwbc", data).fit()
    >>> fit.adjusted_survival("rx", times=8).round(3)
       group  time  estimate     se  lower  upper
    0      0   8.0     0.836  0.067  0.649  0.928
    1      1   8.0     0.519  0.111  0.288  0.708
    """
    self._check_request(Request(0, "survival", None, start, False))
    recipe, rows = self._hazards[0].recipe, self.model.sample.rows
    stratifying = {name for f in recipe.strata.factors for name in f.expression.columns}
    if column is None and values is not None:
        raise TypeError("values= needs a column.")
    levels = [None] if column is None else levels_of(rows, column, values, self._variables)
    strata = self.model.sample.predictors.stratum
    strata = np.zeros(len(rows), dtype=np.intp) if strata is None else strata
    frames = []
    for level in levels:
        moved = rows if column is None else set_to(rows, column, level)
        chosen = (
            strata[np.asarray(rows.columns[column]) == level] if column in stratifying else strata
        )
        if not len(chosen):
            raise DataError(f"No stratum has {column} = {level!r}.")
        for stratum in np.unique(chosen):
            own = moved
            # A stratifying variable may also be in a product, where it has this stratum's value.
            for name in stratifying - {column}:
                own = set_to(own, name, rows.columns[name][np.argmax(strata == stratum)])
            label = _label(column, level, recipe.strata, stratum, stratifying)
            design = recipe.design.matrix(own), recipe.offset(own)
            frames.append(
                _curve_at_means(self, label, design, slice(None), stratum, times, start, alpha)
            )
    return pd.concat(frames, ignore_index=True)


def plot_adjusted(
    self: "CoxPHResults",
    column: str | None = None,
    values: Labels | None = None,
    *,
    curve: plots.SurvivalScale = "survival",
    log_time: bool = False,
    start: float | None = None,
    bands: bool = False,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot `adjusted_survival`; `curve` and `log_time` are as for `KaplanMeier`'s plot.

    To check a variable's proportionality, put it in ``strata()`` and look for parallel
    lines with ``curve="log-log"``.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ logwbc + strata(rx)", data).fit()
    >>> ax = fit.plot_adjusted("rx", curve="log-log")
    """
    frame = self.adjusted_survival(column, values, start=start, alpha=alpha)
    by = ["group"] if frame["group"].nunique() > 1 else []
    known, strata = self.outline.labels, self._hazards[0].recipe.strata
    if frame["group"].astype(str).str.contains("=").any():
        title = None  # Each curve's label names its own variables.
    elif column:
        title = known.get(column, column)
    else:
        title = title_of(strata, known)
    return plots.survival(frame, by, curve, log_time, self.outline.time_label, bands, ax, title)


def observed_expected(
    self: "CoxPHResults",
    column: str,
    bins: int | Sequence[float] | None = None,
    *,
    start: float | None = None,
) -> pd.DataFrame:
    """Return Kaplan-Meier curves by a variable beside those that the model expects.

    The expected curve of a group is that of its mean covariates. If hazards are
    proportional, the two are close.

    Parameters
    ----------
    column : str
        A covariate of the model.
    bins : int or list of float, optional
        For a continuous one, a number of groups of about equal size; or the cut points
        between groups, where a value on a cut goes below it.
    start : float, optional
        Condition on being event-free at this time.

    Returns
    -------
    DataFrame
        ``curve`` ("observed" or "expected"), ``group``, ``time``, ``estimate``.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ logwbc", data).fit()
    >>> found = fit.observed_expected("logwbc", bins=[2.3, 3])
    >>> found.groupby("curve")["group"].nunique().tolist()
    [3, 3]
    """
    data = self.model.sample
    data.refuse("observed_expected", strata="a group would span several baselines. Refit without.")
    data = grouped_by(data, column, bins, self._variables)
    group, levels = data.group, data.groups.labels
    frames = [observed_survival(data, self.cause, start).assign(curve="observed")]
    design = data.exog, self._hazards[0].recipe.offset(data.rows)
    for level, rows in zip(levels, members(group, len(levels)), strict=True):
        frames.append(
            _curve_at_means(self, level, design, rows, 0, None, start, 0.05).assign(
                curve="expected"
            )
        )
    return pd.concat(frames, ignore_index=True)[["curve", "group", "time", "estimate"]]


def plot_observed_expected(
    self: "CoxPHResults",
    column: str,
    bins: int | Sequence[float] | None = None,
    *,
    start: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot `observed_expected`.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
    >>> ax = fit.plot_observed_expected("rx")
    """
    frame = self.observed_expected(column, bins, start=start)
    time, legend = self.outline.time_label, self.outline.labels.get(column, column)
    return plots.curves(frame, ["curve", "group"], time, "Survival", False, ax, legend)


def _label(
    column: str | None, level: Hashable, strata: Grouping, stratum: int, stratifying: set[str]
) -> Hashable:
    """Name a curve by its level, its stratum, or both."""
    if column is None or (column in stratifying and len(stratifying) > 1):
        return strata.labels[stratum]
    if not stratifying - {column}:
        return level
    where = (
        strata.labels[stratum]
        if len(strata.factors) > 1
        else f"{strata.name}={strata.labels[stratum]}"
    )
    return f"{column}={level}, {where}"
