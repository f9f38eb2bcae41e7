"""Covariate-adjusted risks: everyone's predicted risk, averaged, with one variable set."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from crisk.arguments.types import Labels, Times
from crisk.base.prediction import Request
from crisk.base.standardized import StandardizedResults, population, titles
from crisk.cox.predicting.forecast import FittedHazards, forecasts
from crisk.cox.predicting.prediction import RiskMethod
from crisk.errors import DataError, check_size, show, warn
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Bools, Floats, Ints
from crisk.sample.new_rows import levels_of, set_to

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


def _stratum_name(fitted: FittedHazards, strata: Ints) -> Hashable:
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
    # A row moves the mean through the baselines (above), the coefficients, and its own risk.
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
    method: RiskMethod = "exponential",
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
    chosen = population(self.model.sample, set(self._variables) - {column})
    if self.model.ties == "exact":
        raise DataError("ties='exact' has no influence function. Use ties='efron'.")
    rows, levels = data.rows.take(chosen), levels_of(data.rows, column, values, self._variables)
    what = f"Standardising {len(data):,} rows at {len(request.times):,} times to {show(levels)}"
    check_size(3.0 * len(data) * len(request.times) * len(levels), what, "Pass a few times=.")
    found = [_mean_risk(self, set_to(rows, column, level), chosen, request) for level in levels]
    totals = np.array([data.units.collapse(influence) for _, influence in found])
    cov = np.einsum("lut,kut->tlk", totals, totals) * self._correction
    labels = titles(self.outline, self._curve_title("risk", request.target), column)
    question = replace(self._question_of("risk", request.target, request.start), groups=column)
    means = np.array([mean for mean, _ in found])
    how = self._method_of_risks(product_limit=request.product_limit)
    return StandardizedResults(column, levels, request.times, means, cov, labels, question, how)
