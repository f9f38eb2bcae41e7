"""Covariate-adjusted risks: everyone's predicted risk, averaged, with one variable set."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Labels, Times
from crisk.base.prediction import Request
from crisk.cox.forecast import Fitted, forecasts
from crisk.cox.prediction import Method
from crisk.errors import DataError, check_size, show, warn
from crisk.formula.scope import Rows
from crisk.kernels.arrays import Bools, Floats, Ints
from crisk.kernels.intervals import limits
from crisk.output.contrasts import against_reference
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.data import Sample
from crisk.sample.new_rows import levels_of, set_to
from crisk.sample.subjects import check_constant
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


@checked
@saved(
    "StandardizedResults",
    column="_column",
    levels="_levels",
    times="_times",
    estimate="_estimate",
    cov="_cov",
    labels="_labels",
)
@dataclass(frozen=True, repr=False, eq=False)
class StandardizedResults(Result):
    """The results of ``standardize``: the adjusted risk at each level, and contrasts of them.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age + sex", data).fit()
    >>> fit.standardize("sex", times=120, cause="death").difference().round(3)
      level   time  estimate     se  lower  upper  pvalue
    0     M  120.0     0.114  0.019  0.077  0.151     0.0
    """

    _column: str
    _levels: list[Hashable]
    _times: Floats
    _estimate: Floats
    _cov: Floats
    # The titles of the two axes, and the label of the column if it has one.
    _labels: tuple[str, ...]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``level, time, estimate, se, lower, upper``, by level and then time."""
        estimate, se = self._estimate.ravel(), np.sqrt(np.einsum("tll->lt", self._cov)).ravel()
        lower, upper = limits(estimate, se, alpha, "cloglog")
        where = {
            "level": pd.Index(self._levels).repeat(len(self._times)),
            "time": np.tile(self._times, len(self._levels)),
        }
        return pd.DataFrame(
            {**where, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        )

    def difference(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's risk less that of `reference`, by default the first, with a test."""
        return against_reference(
            "level", self._levels, reference, self._times, self._estimate, self._cov, alpha
        )

    def ratio(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's risk over that of `reference`, with limits on the log scale."""
        return against_reference(
            "level",
            self._levels,
            reference,
            self._times,
            self._estimate,
            self._cov,
            alpha,
            log=True,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the risks and their differences from the first level."""
        tables = [
            self.summary_frame(alpha),
            *([self.difference(alpha=alpha)] if len(self._levels) > 1 else []),
        ]
        note = (
            f"Differences are from {self._column} = {self._levels[0]}. "
            f"Intervals are {100 * (1 - alpha):g}%."
        )
        return Summary(f"{self._labels[1]}, standardised, by {self._column}", {}, tables, [note])

    def plot(self, *, bands: bool = True, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot the adjusted curves, with pointwise bands."""
        time, risk, legend = (*self._labels, self._column)[:3]
        return plots.curves(self.summary_frame(alpha), ["level"], time, risk, bands, ax, legend)


def _population(data: Sample, fixed: set[str]) -> Ints:
    """One row per subject."""
    if data.subject is None:
        return np.arange(len(data))
    for name in fixed:
        check_constant(data, np.asarray(data.rows.columns[name]), name)
    return np.unique(data.subject, return_index=True)[1]


def _stratum_name(fitted: Fitted, strata: Ints) -> Hashable:
    pairs = zip(fitted.hazards, strata, strict=True)
    return next((h.recipe.strata.labels[k] for h, k in pairs if h.recipe.strata.factors), "all")


def _mean_risk(
    fit: "HazardResults", rows: Rows, chosen: Ints, request: Request
) -> tuple[Floats, Floats]:
    """(t,) the weighted mean risk of the rows, and (n, t) each row's influence on it."""
    assert request.times is not None
    fitted, weights = fit._fitted, fit.model.sample.follow.weights[chosen]
    risks, total = np.empty((len(rows), len(request.times))), weights.sum()
    influence, slope = np.zeros((len(fit.model.sample), len(request.times))), np.zeros(())
    ended: dict[Hashable, Bools] = {}
    for own, forecast in forecasts(
        fitted, rows, request.times, request.start, request.product_limit
    ):
        risks[own], gradients, direct = forecast.summed(request.target, weights[own] / total)
        if not forecast.followed.all():
            ended[_stratum_name(fitted, forecast.strata)] = forecast.followed
        influence += fit._step_influence(gradients)
        slope = slope + direct + fitted.through_baselines(gradients)
    known = np.isfinite(risks).any(axis=0)
    if early := [name for name, followed in ended.items() if (known & ~followed).any()]:
        first = request.times[np.isnan(risks).any(axis=0)].min()
        warn(
            f"Follow-up ends early in the strata {show(early)}, so the standardised risk is NaN "
            f"from {first:g}. Merge those strata, or choose earlier times."
        )
    mean = weights @ risks / total
    influence += fit._dfbeta @ np.transpose(slope)
    influence[chosen] += (risks - mean) / total
    return mean, influence


def standardize(
    self: "HazardResults",
    column: str,
    values: Labels | None = None,
    *,
    times: Times | None = None,
    cause: Labels | None = None,
    start: float | None = None,
    method: Method = "exponential",
) -> StandardizedResults:
    """Average every subject's predicted risk, with one variable set to each of its values.

    This is the g-formula. Its errors come from the influence function, and cover the
    coefficients, the baselines and the sampling of the covariates.

    Parameters
    ----------
    column : str
        A covariate or stratifying variable of the model.
    values : list, optional
        By default all, if there are few.
    times, cause, start, method
        See `predict`; by default up to 400 event times. With `start`, the conditional risks
        are averaged over all the subjects of the fit.

    Returns
    -------
    StandardizedResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.FineGray.from_formula(
    ...     "Surv(time, cause) ~ age + sex", data, cause="death"
    ... ).fit()
    >>> fit.standardize("sex", times=120).summary_frame().round(3)
      level   time  estimate     se  lower  upper
    0     F  120.0     0.469  0.017  0.436  0.503
    1     M  120.0     0.582  0.017  0.549  0.615
    """
    self._require_rows_independent("A standardised risk")
    if not self._fitted.competing:
        raise DataError(
            "standardize is for competing risks. Average predict() in crisk.bootstrap instead."
        )
    request = self._drawing_request(times, cause, start, "risk", method)
    assert request.times is not None
    data = self.model.sample
    chosen = _population(self.model.sample, set(self._variables) - {column})
    if self.model.ties == "exact":
        raise DataError("ties='exact' has no influence function. Use ties='efron'.")
    rows, levels = data.rows.take(chosen), levels_of(data.rows, column, values, self._variables)
    what = f"Standardising {len(data):,} rows at {len(request.times):,} times to {show(levels)}"
    check_size(3.0 * len(data) * len(request.times) * len(levels), what, "Pass a few times=.")
    found = [_mean_risk(self, set_to(rows, column, level), chosen, request) for level in levels]
    totals = np.array([data.units.collapse(influence) for _, influence in found])
    cov = np.einsum("lut,kut->tlk", totals, totals) * self._correction
    legend = self.outline.labels.get(column, column)
    labels = self.outline.time_label, self._curve_title("risk", request.target), legend
    return StandardizedResults(
        column, levels, request.times, np.array([mean for mean, _ in found]), cov, labels
    )
