"""Predictions for a frame of new rows, with or without their standard errors."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.base.prediction import Request
from crisk.cox.predicting.forecast import FittedHazards, Forecast, forecasts
from crisk.errors import check_size
from crisk.formula.scope import Rows
from crisk.kernels.likelihoods.frailty import population_steps
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums, ratio
from crisk.sample.new_rows import NewRows

StepQuantity: TypeAlias = Literal["risk", "survival", "cumhaz", "linear"]
CurveKind: TypeAlias = Literal["risk", "survival", "cumhaz"]
RiskMethod: TypeAlias = Literal["exponential", "product-limit"]


def evaluate(
    fitted: FittedHazards, request: Request, new: NewRows, errors: bool
) -> list[pd.DataFrame]:
    """The predictions and, if `errors`, their standard errors."""
    layers = 2 if errors else 1
    check_size(
        len(new.index) * len(request.columns) * 2 * layers,
        f"Predicting {len(new.index):,} rows at {len(request.columns):,} times",
        "Pass a few times=, or fewer rows.",
    )
    if not len(new.rows):
        out = np.empty((0, len(request.columns), layers))
    elif request.which == "linear":
        out = np.moveaxis(_linear(fitted, request, new.rows), 0, 2)
    elif new.starts is None:
        out = _curves(fitted, request, new.rows, errors)
    else:
        out = _from_own_starts(fitted, request, new, errors)
    return [new.frame(out[:, :, k], request.columns) for k in range(layers)]


def _from_own_starts(fitted: FittedHazards, request: Request, new: NewRows, errors: bool) -> Floats:
    """As `_curves`, for rows that each have a start of their own."""
    assert request.times is not None

    def from_start(rows: Rows, times: Floats, start: float) -> Floats:
        return _curves(fitted, replace(request, times=times, start=start), rows, errors)

    out = np.empty((len(new.rows), len(request.times), 2 if errors else 1))
    steps = np.unique(np.concatenate([baseline.time for baseline in fitted.baselines]))
    new.from_each_start(from_start, request.times, out, steps)
    return out


def _curves(fitted: FittedHazards, request: Request, rows: Rows, errors: bool) -> Floats:
    """(r, t, 1 or 2) the estimates, and perhaps their errors."""
    assert request.times is not None
    if request.theta:
        return _over_frailty(fitted, request, rows)
    out, target = np.empty((len(rows), len(request.times), 1 + errors)), request.target
    if request.which == "cumhaz":
        # One cause's cumulative hazard does not depend on the others.
        fitted, target = replace(fitted, hazards=[fitted.hazards[target]]), 0
    for own, each in forecasts(fitted, rows, request.times, request.start, request.product_limit):
        out[own, :, 0] = each.estimate(target, request.which)
        if errors:
            out[own, :, 1] = np.sqrt(each.variance(target, request.which))
    return out


def _over_frailty(fitted: FittedHazards, request: Request, rows: Rows) -> Floats:
    """The population's curve. Its frailties at `start` depend on the hazards before then."""
    assert request.times is not None
    times = np.append(request.times, [] if request.start is None else request.start)
    out = np.empty((len(rows), len(request.times), 1))
    for own, each in forecasts(fitted, rows, times, None, False):
        first = 0 if request.start is None else each.reach[-1]
        reach = each.reach[: out.shape[1]]
        if request.which == "survival" or len(each.steps) == 1:
            found = _from_all_causes(each, request, first, reach)
        else:
            found = _from_one_cause(each, request, first, reach)
        out[own, :, 0] = np.where(each.followed[: out.shape[1]], found, np.nan)
    return out


def _from_all_causes(forecast: Forecast, request: Request, first: int, reach: Ints) -> Floats:
    """(r, t) the population's curve of any failure, from the slot `first` to each of `reach`."""
    own = sum(steps.cumulative(np.append(first, reach))[:, :, 0] for steps in forecast.steps)
    # Over a gamma frailty, a cumulative hazard H averages to log(1 + theta H) / theta.
    total = np.log1p(request.theta * own) / request.theta
    total = total[:, 1:] - total[:, :1]
    return {"risk": -np.expm1(-total), "survival": np.exp(-total), "cumhaz": total}[request.which]


def _from_one_cause(forecast: Forecast, request: Request, first: int, reach: Ints) -> Floats:
    """The same for one of several causes. Its share of each step is the same at any frailty."""
    out, place = np.empty((forecast.size, len(reach))), forecast.steps[request.target].place
    for rows, paths in forecast.paths(np.arange(forecast.size)):
        steps = population_steps(paths.total, request.theta)
        steps[:, :first] = 0.0
        gained = steps[:, place]
        if request.which == "risk":
            gained = np.exp(-prefix_sums(steps.T)[place].T) * -np.expm1(-gained)
        gained *= ratio(paths.steps[request.target], paths.total[:, place])
        out[rows] = prefix_sums(gained.T)[place.searchsorted(reach)].T
    return np.minimum(out, 1.0) if request.which == "risk" else out


def _linear(fitted: FittedHazards, request: Request, rows: Rows) -> Floats:
    """(2, r, t) the linear predictor, with no centring, and its standard error."""
    hazard = fitted.hazards[request.target]
    design, offset = hazard.recipe.design, hazard.recipe.offset(rows)
    values = design.matrix(rows)
    course = None if request.times is None else design.course(request.times)
    out = np.empty((2, len(rows), len(request.columns)))
    # Without _t there is one predictor for all the times.
    for k, factors in enumerate(np.ones((1, values.shape[1])) if course is None else course):
        contrast = (values * factors) @ hazard.mapping + hazard.intercept
        times = slice(None) if course is None else slice(k, k + 1)
        se = np.sqrt(np.sum(contrast @ fitted.cov * contrast, axis=1))
        out[:, :, times] = np.stack([contrast @ fitted.params + offset, se])[:, :, None]
    return out
