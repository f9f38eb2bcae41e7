"""Covariate-adjusted risks: everyone's predicted risk, averaged, with one variable set."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments.types import Labels, Times
from crisk.base.method import Method
from crisk.base.prediction import Request
from crisk.base.question import Question
from crisk.base.standardized import StandardizedResults, population, titles
from crisk.cox.predicting.forecast import FittedHazards
from crisk.cox.predicting.prediction import RiskMethod, curve_of
from crisk.cox.predicting.scenario import Scenario
from crisk.errors import DataError, check_size, show, warn
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Bools, Floats, Ints, add_up, blocks, order_by
from crisk.kernels.numerics.matrices import (
    ALL,
    Chosen,
    Lazy,
    Matrix,
    added,
    count_of,
    lazily,
)
from crisk.progress import working
from crisk.sample.data import Sample
from crisk.sample.new_rows import levels_of, set_to

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults

Effect: TypeAlias = Literal["total", "direct", "separable"]

# The cells of the tables for one group of times, unless the rows are many more.
_TABLE_CELLS = 2**22


def _stratum_name(fitted: FittedHazards, strata: Ints) -> Hashable:
    pairs = zip(fitted.hazards, strata, strict=True)
    return next((h.recipe.strata.labels[k] for h, k in pairs if h.recipe.strata.factors), "all")


@dataclass(frozen=True)
class _Average:
    """A weighted mean of predictions at some times, and its slopes.

    Attributes
    ----------
    steps : by part, (m, t) the slopes in the logs of the baseline's steps.
    params : (t, p) those in the coefficients, through the baselines too.
    followed : (t,) by stratum, whether its follow-up lasts so long.
    """

    mean: Floats
    steps: dict[int, Floats]
    params: Floats
    followed: dict[Hashable, Bools]


def _average(
    fitted: FittedHazards, scenario: Scenario, shares: Floats, request: Request, out: Floats | None
) -> _Average:
    """The mean with weights `shares`. Each person's predictions go to `out`, if there is one."""
    times = request.times
    assert times is not None
    mean, slope = np.zeros(len(times)), np.zeros((len(times), len(fitted.params)))
    parts = {hazard.part for hazard in fitted.hazards}
    steps = {k: np.zeros((len(fitted.baselines[k].time), len(times))) for k in sorted(parts)}
    followed = {}
    for own, forecast in scenario.checked(times, request.start, request.product_limit):
        risks, gradients, direct = forecast.summed(*curve_of(request), shares[own])
        mean += shares[own] @ risks
        slope += direct
        if out is not None:
            out[own] = risks
        for part, (window, gradient) in gradients.items():
            steps[part][window] += gradient
        followed[_stratum_name(fitted, forecast.strata)] = forecast.followed
    slope += fitted.through_baselines({k: (ALL, each) for k, each in steps.items()})
    return _Average(mean, steps, slope, followed)


def _own_risks(scenarios: list[Scenario], size: int, request: Request, means: Floats) -> Matrix:
    """(size, estimates x t) each person's predictions, less their means."""
    times = request.times
    assert times is not None

    def read(rows: Chosen) -> Floats:
        out = np.empty((count_of(rows, size), len(scenarios), len(times)))
        for number, each in enumerate(scenarios):
            for own, forecast in each.forecasts(times, request.start, request.product_limit, rows):
                out[own, number] = forecast.estimate(*curve_of(request))
        out -= means
        return out.reshape(len(out), -1)

    return lazily(read, (size, means.size), scenarios[0].batch(means.size))


def _covariance(data: Sample, influence: Matrix, count: int) -> Floats:
    """(t, count, count) at each time, the covariance of the estimates, which lie side by side."""
    units, stratum = data.units, data.predictors.stratum
    if stratum is not None and isinstance(influence, Lazy):
        # A block of rows then needs the forecasts of few strata.
        order = order_by(stratum, len(data.predictors.recipe.strata))
        units, influence = units.take(order), influence.take(order)
        if units.group is not None:
            units = replace(units, group=pd.factorize(units.group)[0])
    each = (totals.reshape(len(totals), count, -1) for totals in units.totals(influence))
    return add_up(np.einsum("ult,ukt->tlk", totals, totals) for totals in each)


def _standardize(
    fit: "HazardResults",
    fitted: FittedHazards,
    scenarios: list[Scenario],
    chosen: Chosen,
    request: Request,
) -> tuple[list[_Average], Floats]:
    """The average under each scenario of the rows `chosen`, and their covariance at each time."""
    data = fit.model.sample
    shares = data.follow.weights[chosen]
    shares = shares / (total := shares.sum())
    # Each person's predictions are needed twice. If they are many, they are computed twice.
    shape = len(shares), len(scenarios), len(request.columns)
    kept = np.empty(shape) if math.prod(shape) <= 2 * _TABLE_CELLS else None
    found = [
        _average(fitted, each, shares, request, None if kept is None else kept[:, k])
        for k, each in enumerate(scenarios)
    ]
    means, count = np.array([each.mean for each in found]), len(found)
    if kept is None:
        own = _own_risks(scenarios, len(shares), request, means)
    else:
        own = np.subtract(kept, means, out=kept).reshape(len(shares), -1)
    # A row moves each mean through the baselines, the coefficients, and its own risk. The first two
    # are in units of the total weight here, so that the risks need no scaling.
    steps = {k: (ALL, total * np.hstack([x.steps[k] for x in found])) for k in found[0].steps}
    slopes = total * fit._solution.inverse @ np.vstack([each.params for each in found]).T
    terms = [
        (ALL, fit._step_influence(steps)),
        (ALL, fit.model._summed_scores(fit._states, slopes)),
        (chosen, own),
    ]
    cov = _covariance(data, added(terms, (len(data), means.size)), count)
    return [replace(each, steps={}) for each in found], cov * fit._correction / total**2


def _warn_of_early_ends(groups: Sequence[_Average], request: Request) -> None:
    """Say if one estimate, worked out in `groups` of times, is NaN for some strata's sake."""
    assert request.times is not None
    names = list(groups[0].followed)
    followed = np.array([np.concatenate([x.followed[name] for x in groups]) for name in names])
    ends = (followed.any(axis=0) & ~followed).any(axis=1)
    if ends.any():
        first, what = request.times[~followed.all(axis=0)].min(), request.which.replace("_", " ")
        warn(
            f"Follow-up ends early in the strata {show(compress(names, ends))}, so the "
            f"standardised {what} is NaN from {first:g}. "
            "Merge those strata, or choose earlier times."
        )


def _in_groups_of_times(
    fit: "HazardResults",
    fitted: FittedHazards,
    scenarios: list[Scenario],
    chosen: Chosen,
    request: Request,
) -> tuple[Floats, Floats]:
    """The means (estimates, t), and their covariance. Each time needs tables over the steps."""
    times = request.times
    assert times is not None
    cells = len(scenarios) * fit._table_rows
    what = f"Standardising {len(scenarios):,} estimates over these event times"
    check_size(4.0 * cells, what, "Choose fewer values=, or round the times.")
    found, covs = [], []
    for some in blocks(len(times), cells, max(_TABLE_CELLS, 2 * len(fit.model.sample))):
        with working(f"Standardising times {some.start + 1:,} to {some.stop:,} of {len(times):,}"):
            own, cov = _standardize(
                fit, fitted, scenarios, chosen, replace(request, times=times[some])
            )
        found.append(own)
        covs.append(cov)
    by_estimate = list(zip(*found, strict=True))
    for groups in by_estimate:
        _warn_of_early_ends(groups, request)
    means = np.array([np.concatenate([x.mean for x in groups]) for groups in by_estimate])
    if request.which == "restricted_mean":
        means = request.time_left(means)
    return means, np.concatenate(covs)


def _settings(
    fit: "HazardResults", versions: list[Rows], target: int, effect: Effect
) -> tuple[FittedHazards, list[list[Rows]]]:
    """The hazards that act; and for each estimate, the version of the rows that each is given."""
    fitted = fit._fitted.alone(target) if effect == "direct" else fit._fitted
    hazards = range(len(fitted.hazards))
    if effect != "separable":
        return fitted, [[rows for _ in hazards] for rows in versions]
    pairs = product(versions, repeat=2)
    return fitted, [[own if k == target else other for k in hazards] for own, other in pairs]


def _described(
    fit: "HazardResults", request: Request, effect: Effect
) -> tuple[str, Question, Method]:
    """The title of the estimates, what they are estimates of, and how they were made."""
    title = fit._curve_title(request.which, request.target)
    question = fit._question_of(request.which, request.target, request.start)
    method = fit._method_of_risks(product_limit=request.product_limit)
    if effect == "total":
        return title, question, method
    label = fit._hazards[request.target].label
    cause = label if isinstance(label, str) else f"cause {label}"
    if effect == "direct":
        question = replace(question, causes=[label], quantity=f"net {question.quantity}")
        free = f" free of {cause}" if request.which == "restricted_mean" else ""
        title = f"{title}{free} without competing events"
    words = f"{effect} effects on {cause}"
    return title, question, method.adding(words, effect=words)


def standardize(
    self: "HazardResults",
    column: str,
    values: Labels | None = None,
    *,
    times: Times | None = None,
    cause: Labels | None = None,
    start: float | None = None,
    method: RiskMethod = "exponential",
    which: Literal["risk", "time_lost", "restricted_mean"] = "risk",
    effect: Effect = "total",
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
    which : {"risk", "time_lost", "restricted_mean"}
        What to average; see `predict`.
    effect : {"total", "direct", "separable"}
        The last two are for `CauseSpecificCox`, and need `cause` whatever `which` is. "direct"
        sets the competing hazards to 0. "separable" sets the variable to one ``level`` in the
        cause's hazard and to a ``competing_level`` in the others. Each rests on an assumption
        that the data cannot check, which ``summary()`` states.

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
    >>> fit.standardize("sex", times=120, which="time_lost").difference().round(1)
      level   time  estimate   se  lower  upper  pvalue
    0     M  120.0       9.7  1.7    6.3   13.0     0.0
    """
    self._require_rows_independent("A standardised risk")
    if not self._fitted.competing:
        raise DataError(
            "standardize is for competing risks. Average predict() in crisk.bootstrap instead."
        )
    if effect == "total":
        request = self._drawing_request(times, cause, start, which, method)
    elif self._separates_causes:
        # These are effects on one cause's hazard, so even a restricted mean needs that cause.
        of_cause = "time_lost" if which == "restricted_mean" else which
        request = replace(self._drawing_request(times, cause, start, of_cause, method), which=which)
    else:
        raise DataError(
            f"effect={effect!r} needs a model of each cause's own hazard. Use CauseSpecificCox."
        )
    assert request.times is not None
    data = self.model.sample
    chosen = ALL if data.subject is None else population(data, set(self._variables) - {column})
    if self.model.ties == "exact":
        raise DataError("ties='exact' has no influence function. Use ties='efron'.")
    levels = levels_of(data.rows, column, values, self._variables)
    count = len(levels) ** 2 if effect == "separable" else len(levels)
    what = f"{count:,} standardised estimates at {len(request.times):,} times"
    cells = count * (3.0 * count * len(request.times) + 2 * len(data))
    check_size(cells, what, "Choose fewer values=.")
    rows = data.rows if isinstance(chosen, slice) else data.rows.take(chosen)
    versions = [set_to(rows, column, level) for level in levels]
    fitted, settings = _settings(self, versions, request.target, effect)
    asked = replace(request, target=0) if effect == "direct" else request
    scenarios = [Scenario(fitted, each) for each in settings]
    means, cov = _in_groups_of_times(self, fitted, scenarios, chosen, asked)
    title, question, how = _described(self, request, effect)
    labels, question = titles(self.outline, title, column), replace(question, groups=column)
    special = None if effect == "total" else effect
    return StandardizedResults(
        column, levels, request.times, means, cov, labels, question, how, _effect=special
    )
