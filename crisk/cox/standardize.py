"""Covariate-adjusted risks: everyone's predicted risk, averaged, with one variable set."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.base.prediction import Request
from crisk.cox.forecast import Fitted, forecasts
from crisk.errors import DataError, check_size, show, warn
from crisk.formula.scope import Rows
from crisk.kernels.arrays import Bools, Floats, Ints
from crisk.kernels.intervals import limits
from crisk.output.contrasts import against_reference
from crisk.output.summary import Summarized, Summary
from crisk.plots import curves as plots
from crisk.sample.new_rows import levels_of, set_to
from crisk.sample.subjects import check_constant
from crisk.saving import SavedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checked
@dataclass(frozen=True, repr=False, eq=False)
class StandardizedResults(Summarized, SavedResults):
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
    _labels: tuple[str, str]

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

    def plot(self, *, bands: bool = True, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Plot the adjusted curves, with pointwise bands."""
        return plots.curves(
            self.summary_frame(alpha), ["level"], *self._labels, bands, ax, self._column
        )

    def _without_data(self) -> "StandardizedResults":
        return self


def _population(fit: Any, column: str) -> Ints:
    """One row per subject."""
    data = fit.model._sample
    if data.subject is None:
        return np.arange(len(data))
    for name in set(fit._variables) - {column}:
        check_constant(data, np.asarray(data.rows.columns[name]), name)
    return np.unique(data.subject, return_index=True)[1]


def _stratum_name(fitted: Fitted, strata: Ints) -> Hashable:
    pairs = zip(fitted.hazards, strata, strict=True)
    return next((h.recipe.strata.labels[k] for h, k in pairs if h.recipe.strata.factors), "all")


def _mean_risk(fit: Any, rows: Rows, chosen: Ints, request: Request) -> tuple[Floats, Floats]:
    """(t,) the weighted mean risk of the rows, and (n, t) each row's influence on it."""
    assert request.times is not None
    fitted, weights = fit._fitted, fit.model._sample.follow.weights[chosen]
    risks, total = np.empty((len(rows), len(request.times))), weights.sum()
    influence, slope = np.zeros((len(fit.model._sample), len(request.times))), 0.0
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
    influence += fit._scores @ (fit._solution.inverse @ np.transpose(slope))
    influence[chosen] += (risks - mean) / total
    return mean, influence


def standardize(fit: Any, column: str, values: Any, request: Request) -> StandardizedResults:
    """Average the risks that `request` asks for, at each value of `column`."""
    assert request.times is not None
    data, chosen = fit.model._sample, _population(fit, column)
    if fit.model.ties == "exact":
        raise DataError("ties='exact' has no influence function. Use ties='efron'.")
    rows, levels = data.rows.take(chosen), levels_of(data.rows, column, values, fit._variables)
    what = f"Standardising {len(data):,} rows at {len(request.times):,} times to {show(levels)}"
    check_size(3.0 * len(data) * len(request.times) * len(levels), what, "Pass a few times=.")
    found = [_mean_risk(fit, set_to(rows, column, level), chosen, request) for level in levels]
    totals = np.array([data.units.collapse(influence) for _, influence in found])
    cov = np.einsum("lut,kut->tlk", totals, totals) * fit._correction
    labels = fit.model._outline.time_label, fit._curve_title("risk", request.target)
    return StandardizedResults(
        column, levels, request.times, np.array([mean for mean, _ in found]), cov, labels
    )
