"""Predictions for a frame of new rows, with or without their standard errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.base.prediction import Request
from crisk.cox.predicting.forecast import FittedHazards, Forecast
from crisk.cox.predicting.scenario import Scenario
from crisk.errors import check_rows_by_times
from crisk.formula.packing import packed_rows
from crisk.formula.scope import Rows
from crisk.kernels.likelihoods.frailty import population_steps
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums, ratio
from crisk.kernels.numerics.matrices import row_blocks
from crisk.sample.new_rows import NewRows

StepQuantity: TypeAlias = Literal[
    "risk", "survival", "cumhaz", "linear", "time_lost", "restricted_mean"
]
CurveKind: TypeAlias = Literal["risk", "survival", "cumhaz", "time_lost", "restricted_mean"]
RiskMethod: TypeAlias = Literal["exponential", "product-limit"]


def evaluate(
    fitted: FittedHazards, request: Request, new: NewRows, errors: bool
) -> list[pd.DataFrame]:
    """The predictions and, if `errors`, their standard errors."""
    layers = 2 if errors else 1
    check_rows_by_times(len(new.index), len(request.columns), 2 * layers)
    if not len(new.rows):
        out = np.empty((0, len(request.columns), layers))
    elif request.which == "linear":
        out = np.moveaxis(_linear(fitted, request, new.rows), 0, 2)
    elif new.starts is None:
        out = _curves(fitted, request, new.rows, errors)
    else:
        out = _from_own_starts(fitted, request, new, errors)
    if request.which == "restricted_mean" and len(new.rows):
        starts = None if new.starts is None else new.starts[:, None]
        out[:, :, 0] = request.time_left(out[:, :, 0], starts)
    return [new.frame(out[:, :, k], request.columns) for k in range(layers)]


def curve_of(request: Request) -> tuple[int | None, str]:
    """What to ask of a forecast. A restricted mean is what the time lost to any cause leaves."""
    if request.which == "restricted_mean":
        return None, "time_lost"
    return request.target, request.which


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
    """(r, t, 1 or 2) the estimates that `curve_of` names, and perhaps their errors."""
    assert request.times is not None
    if request.theta:
        return _over_frailty(fitted, request, rows)
    out, (target, which) = np.empty((len(rows), len(request.times), 1 + errors)), curve_of(request)
    if request.which == "cumhaz":
        # One cause's cumulative hazard does not depend on the others.
        fitted, target = fitted.alone(request.target), 0
    scenario = Scenario(fitted, rows, errors)
    for own, each in scenario.checked(request.times, request.start, request.product_limit):
        out[own, :, 0] = each.estimate(target, which)
        if errors:
            out[own, :, 1] = np.sqrt(each.variance(target, which))
    return out


def _over_frailty(fitted: FittedHazards, request: Request, rows: Rows) -> Floats:
    """The population's curve. Its frailties at `start` depend on the hazards before then."""
    assert request.times is not None
    times = np.append(request.times, [] if request.start is None else request.start)
    out = np.empty((len(rows), len(request.times), 1))
    for own, each in Scenario(fitted, rows).checked(times, None, False):
        first = 0 if request.start is None else each.reach[-1]
        reach = each.reach[: out.shape[1]]
        if request.is_area:
            found = _lost_over_frailty(each, request, first, reach)
        elif request.which == "survival" or len(each.steps) == 1:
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
    out = np.empty((forecast.size, len(reach)))
    for rows, place, gained in _gains(forecast, request, first):
        out[rows] = prefix_sums(gained.T)[place.searchsorted(reach)].T
    return np.minimum(out, 1.0) if request.which == "risk" else out


def _lost_over_frailty(forecast: Forecast, request: Request, first: int, reach: Ints) -> Floats:
    """The area under the population's risk, of one cause or of all."""
    out, clock = np.empty((forecast.size, len(reach))), forecast.clock
    for rows, place, gained in _gains(forecast, request, first):
        risk, moment = (
            prefix_sums(each.T)[place.searchsorted(reach)].T
            for each in (gained, gained * clock.slots[place])
        )
        out[rows] = clock.times[: len(reach)] * risk - moment
    return np.maximum(out, 0.0)


def _gains(forecast: Forecast, request: Request, first: int) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield rows, the target's slots, and what the population's risk or hazard gains in each."""
    for rows, paths in forecast.paths(np.arange(forecast.size)):
        own, place = paths.own(curve_of(request)[0])
        steps = population_steps(paths.total, request.theta)
        steps[:, :first] = 0.0
        gained = steps[:, place]
        if request.which != "cumhaz":
            gained = np.exp(-prefix_sums(steps.T)[place].T) * -np.expm1(-gained)
        yield rows, place, gained * ratio(own, paths.total[:, place])


def _linear(fitted: FittedHazards, request: Request, rows: Rows) -> Floats:
    """(2, r, t) the linear predictor, with no centring, and its standard error."""
    hazard = fitted.hazards[request.target]
    design, offset = hazard.recipe.design, hazard.recipe.offset(rows)
    values = packed_rows(design, rows)
    course = None if request.times is None else design.course(request.times)
    out = np.empty((2, len(rows), len(request.columns)))
    # Without _t there is one predictor for all the times.
    for k, factors in enumerate(np.ones((1, values.shape[1])) if course is None else course):
        times = slice(None) if course is None else slice(k, k + 1)
        for some in row_blocks(values):
            contrast = (values[some] * factors) @ hazard.mapping + hazard.intercept
            se = np.sqrt(np.sum(contrast @ fitted.cov * contrast, axis=1))
            out[:, some, times] = np.stack([contrast @ fitted.params + offset[some], se])[
                :, :, None
            ]
    return out
