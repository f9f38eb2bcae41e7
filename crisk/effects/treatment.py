"""The risks if everyone had each treatment, from observational data."""

from typing import Any, Literal, Unpack

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT
from crisk.arguments.table import MAX_FITS
from crisk.arguments.table import times as some_times
from crisk.arguments.types import Data, Labels, Times
from crisk.base.method import Method, Ratio
from crisk.base.question import Question
from crisk.base.standardized import titles
from crisk.base.terms import column_labels
from crisk.effects.treatment_results import TreatmentEffectResults, balance_of, overlap_of
from crisk.errors import DataError, InterpretationWarning, show, warn
from crisk.formula.scope import quoted
from crisk.formula.syntax import split
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats, members
from crisk.kernels.weights import treatment as kernel
from crisk.sample.data import Sample
from crisk.sample.horizon import horizon_of
from crisk.sample.new_rows import set_to
from crisk.sample.notes import data_notes
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.times import read_times

_MAX_ARMS, _FEW = 20, 10


class _Scaled:
    """A right side's design after an intercept, centred and of unit size."""

    def __init__(self, data: Sample, argument: str) -> None:
        self._design = data.predictors.recipe.design
        data.refuse("treatment_effect", strata="make it a term.", offset="make it a term.")
        if any(self._design.varying):
            raise DataError(f"{argument} cannot hold _t: its variables are those at the start.")
        values = data.exog
        self._mean, self._spread = values.mean(axis=0), values.std(axis=0)
        self.values = self._scale(values)
        squares, names = self.values.T @ self.values, ["Intercept", *self._design.names]
        if found := newton.first_dependency(squares, np.full(len(names), float(len(data)))):
            raise DataError(
                f"{names[found[0]]!r} in {argument} is constant or collinear. Remove it."
            )

    def _scale(self, values: Floats) -> Floats:
        values -= self._mean
        values /= np.where(self._spread > 1e-9 * np.abs(self._mean), self._spread, np.inf)
        return np.insert(values, 0, 1.0, axis=1)

    def with_everyone(self, data: Sample, column: str, level: Any) -> Floats:
        """The same with one variable set."""
        return self._scale(self._design.matrix(set_to(data.rows, column, level)))


def _read(
    formula: str, data: Data, treatment: str, propensity: str, options: DataOptions
) -> tuple[Sample, Sample]:
    """The rows, with the outcome's right side and with the propensity's."""
    reader = Reader(formula, data, **options)
    if treatment not in reader.scope:
        raise reader.scope.no_column(treatment)
    if not any(treatment in each.columns for each in reader.side.factors.values()):
        left, right = split(formula)
        reader = Reader(f"{left} ~ {right} + C({quoted(treatment)})", data, **options)
    reader.grouping, reader.grouping_role = reader.add_columns("by", treatment), "treatment"
    reader.add_side(propensity)
    read = reader.read()
    chances = reader.with_side(read, propensity, drop=False)
    if not 2 <= len(read.groups) <= _MAX_ARMS:
        raise DataError(
            f"treatment={treatment!r} has {len(read.groups):,} value(s). Give a few arms."
        )
    if treatment in chances.predictors.recipe.variables:
        raise DataError(f"propensity= predicts {treatment!r}, so it cannot use it. Remove it.")
    return read, chances


def _fit_propensity(data: Sample) -> kernel.Propensity:
    found = kernel.Propensity(_Scaled(data, "propensity=").values, data.group, data.follow.weights)
    if not found.solution.converged:
        raise DataError(
            "propensity= tells some people's arm for certain, so they have no counterpart in the "
            "others. Merge sparse levels, or leave those people out."
        )
    if (extreme := (found.chances < 0.01).any(axis=1)).any():
        warn(
            f"{extreme.sum():,} row(s) have a chance below 1% of some arm (the least is "
            f"{found.chances.min():.1g}). None is trimmed, so a few may carry the estimate: "
            "see plot_overlap().",
            InterpretationWarning,
        )
    return found


def _nth_least(values: Floats, count: Floats, n: int) -> float:
    """The nth least of values that are each repeated `count` times; or the greatest."""
    order = np.argsort(values)
    place = int(np.cumsum(count[order]).searchsorted(n))
    return float(values[order[min(place, len(values) - 1)]])


def _times(times: Times | None, data: Sample, codes: list[int]) -> Floats:
    """Those asked for; or 40, from when every arm has had a few events to when one runs short."""
    if times is not None:
        return np.unique(read_times(times, None, data.outline))
    count, failed = data.follow.unweighted().weights, np.isin(data.status, codes)
    firsts, lasts = [], []
    for rows in members(data.group, len(data.groups)):
        lasts.append(-_nth_least(-data.time[rows], count[rows], _FEW))
        if len(events := rows[failed[rows]]):
            firsts.append(_nth_least(data.time[events], count[events], _FEW))
    last = min(lasts)
    return np.unique(np.linspace(min(max(firsts), last), last, 40))


def _estimate(
    data: Sample, codes: list[int], times: Floats, chances: kernel.Propensity, column: str | None
) -> tuple[Floats, Floats]:
    """The risks (arms, t) and their covariances; augmented if the treatment's `column` is given."""
    estimates, covs, endless = [], [], list[float]()
    if column is not None:
        scaled = _Scaled(data, "the formula")
        designs = [scaled.with_everyone(data, column, level) for level in data.groups.labels]
    for time in times:
        horizon, model = horizon_of(data, codes, time, "times"), None
        if column is not None and horizon.case.any():
            fit = kernel.logit(scaled.values, horizon.inverse * horizon.case, data.follow.weights)
            model = fit, scaled.values, designs
            if not fit.converged:
                endless.append(time)
        risks, influence = zip(*kernel.risks(horizon, chances, model), strict=True)
        estimates.append(risks)
        covs.append(data.units.covariance(np.column_stack(influence)))
    if endless:
        warn(
            f"The outcome's model is infinite at the times {show(endless)}, as when a level has "
            "no events by then. Simplify the formula, or use method='iptw'.",
            ConvergenceWarning,
        )
    return np.transpose(estimates), np.array(covs)


@checked_by(treatment=TEXT, propensity=TEXT, times=some_times(MAX_FITS))
@documents_options
def treatment_effect(
    formula: str,
    data: Data,
    *,
    treatment: str,
    propensity: str,
    times: Times | None = None,
    cause: Labels | None = None,
    method: Literal["aiptw", "iptw"] = "aiptw",
    **options: Unpack[DataOptions],
) -> TreatmentEffectResults:
    """Estimate the risk if everyone had each treatment, allowing for measured confounding.

    Censoring must be independent of the covariates within each arm. The errors include the
    estimation of the propensities, the censoring and the outcome's model.

    Parameters
    ----------
    formula : str
        The outcome, and the right side of a logistic model of its risk at each time. The
        treatment is added if it is not there.
    data : DataFrame
    treatment : str
        The column of the arms: two or more.
    propensity : str
        The right side of a logistic, or multinomial, model of the treatment.
    times : array_like, optional
        By default 40, for curves.
    cause : label or list
    method : {"aiptw", "iptw"}
        Doubly robust, which needs only one of the two models to be right; or weighted by the
        propensities alone, when the formula only chooses the complete rows.
    **options

    Returns
    -------
    TreatmentEffectResults

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> models = {"formula": "Surv(time, cause) ~ age + clinstg", "propensity": "age + clinstg"}
    >>> found = crisk.treatment_effect(data=data, treatment="ch", times=10, cause=1, **models)
    >>> found.difference().round(3)
      level  time  estimate     se  lower  upper  pvalue
    0     Y  10.0     -0.06  0.067 -0.192  0.072   0.371
    """
    read, side = _read(formula, data, treatment, propensity, options)
    outline, codes = read.outline, read.outline.choose(cause)
    asked = _times(times, read, codes)
    horizon_of(read, codes, asked.max(), "times")
    chances = _fit_propensity(side)
    risks, cov = _estimate(read, codes, asked, chances, treatment if method == "aiptw" else None)
    if ((risks < -1e-9) | (risks > 1)).any():
        warn("Some risks lie outside 0 to 1, as extreme weights can cause.", InterpretationWarning)
    how = (
        "Doubly robust (augmented weighted)"
        if method == "aiptw"
        else "Inverse-probability-weighted"
    )
    title = f"{how} estimates, with censoring estimated within each arm"
    risk = f"Risk of {outline.title(codes)}" if len(outline.causes) > 1 else "Risk"
    balanced = column_labels(side.predictors.recipe.design, outline.labels)
    settings = {"kind": "treatment_effect", "method": method, "propensity": propensity}
    if method == "aiptw":
        settings["terms"] = ", ".join(read.predictors.recipe.design.terms)
    return TreatmentEffectResults(
        treatment,
        read.groups.labels,
        asked,
        risks,
        cov,
        titles(outline, risk, treatment),
        Question.of(read, codes, "risk", treatment),
        Method(title, Ratio("risk_ratio"), "robust", settings=settings),
        balance_of(chances, [*balanced.values()]),
        overlap_of(chances),
        outline.facts(codes) | {"Propensity": propensity},
        [f"{title}.", *data_notes(outline, outline.labels)],
    )
