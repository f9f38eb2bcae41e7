"""Regression on the risk at one time, or on the time lost by then, built on `crisk.extend`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, Unpack

import numpy as np
import pandas as pd
from scipy import special

from crisk import extend
from crisk.arguments import checked, checked_by
from crisk.arguments.rules import ARRAY, instance
from crisk.arguments.types import ArrayLike, Data, Labels, Time, Times, Variable
from crisk.base.method import Method
from crisk.base.prediction import PredictionResults
from crisk.base.question import Question
from crisk.base.standardized import StandardizedResults, titles
from crisk.base.terms import Block
from crisk.errors import DataError, InterpretationWarning, warn
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.matrices import cross
from crisk.kernels.weights.horizon import Horizon
from crisk.output.grid import capital
from crisk.output.summary import Summary
from crisk.sample.horizon import (
    ENTRY_NOTE,
    CensoringKind,
    censoring_words,
    enters_later,
    horizon_of,
    read_weighted,
    warn_if_entry_depends,
    warn_of_weights,
    weighting_of,
)
from crisk.sample.new_rows import levels_of, set_to
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.times import read_times
from crisk.saving import saved
from crisk.saving.fields import optional

Link: TypeAlias = Literal["logit", "log", "identity", "cloglog"]
Outcome: TypeAlias = Literal["risk", "time_lost"]

# Of the linear predictor: the integral of the mean, the mean, and its slope.
_LINKS: dict[str, tuple[Callable[[Floats], Floats], ...]] = {
    "logit": (
        lambda x: np.logaddexp(0, x),
        special.expit,
        lambda x: special.expit(x) * special.expit(-x),
    ),
    "log": (np.exp, np.exp, np.exp),
    "identity": (lambda x: x**2 / 2, lambda x: x, np.ones_like),
    "cloglog": (
        lambda x: x + special.exp1(np.exp(x.clip(max=30))),
        lambda x: -np.expm1(-np.exp(x.clip(max=30))),
        lambda x: np.exp(x - np.exp(x.clip(max=30))),
    ),
}
_RATIOS = {
    ("risk", "logit"): "odds_ratio",
    ("risk", "log"): "risk_ratio",
    ("risk", "identity"): "difference",
    ("risk", "cloglog"): "subdistribution_hazard_ratio",
    ("time_lost", "identity"): "difference",
    ("time_lost", "log"): "ratio_of_time_lost",
}


@checked
@saved("RiskRegressionResults")
class RiskRegressionResults(extend.Results):
    """The results of `RiskRegression`.

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age"
    >>> fit = crisk.RiskRegression.from_formula(formula, data, cause="death", time=120).fit()
    >>> fit.predict({"age": [60, 80]}).round(3)
    time  120.0
    0     0.322
    1     0.713
    """

    model: "RiskRegression"

    @property
    def _title(self) -> str:  # type: ignore[override]
        what = "risk" if self.model.outcome == "risk" else "time lost"
        return f"Regression on the {what} by {self.model.time:g}, {self.model.link} link"

    def _blocks(self) -> list[Block]:
        """Only the events by the time are counted."""
        (block,) = super()._blocks()
        if (data := block.data) is None:
            return [block]
        follow = replace(data.follow, status=data.status * self.model._horizon.ended)
        return [replace(block, data=replace(data, follow=follow))]

    def get_prediction(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> PredictionResults:
        """Predict with delta-method standard errors; the arguments are those of `predict`."""
        model, outline, rows = self.model, self.outline, self._new_rows(new)
        self._check_cause(cause)
        self._check_start(start)
        asked = read_times(self._times_or(times, start), None, outline)
        own = self._own_times(asked)
        design, mean, slope = self._means(rows.rows)
        se, heads = (
            slope * np.sqrt(np.sum(design @ self._cov * design, axis=1)),
            pd.Index(asked, name="time"),
        )
        estimate, errors = (rows.frame(np.outer(x, own), heads) for x in (mean, se))
        question = replace(self._question, quantity=model.outcome.replace("_", " "))
        scale = "plain" if model.link == "identity" else model.link
        return PredictionResults(estimate, errors, scale, question.about(rows.rows), self._method)

    def predict(  # type: ignore[override]
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> pd.DataFrame:
        """Predict the risk, or the time lost, at the model's own time, for given covariates."""
        return self.get_prediction(new, times, cause=cause, start=start).predicted

    def predict_risk(
        self,
        new: Data,
        times: Times,
        cause: Labels | None = None,
        *,
        start: Time | None = None,
        among: Labels | None = None,
    ) -> Floats:
        """Return the risks of `predict` as an array, if the model is of risks."""
        if self.model.outcome != "risk":
            raise DataError("This model predicts time lost, not risks. Fit with outcome='risk'.")
        return super().predict_risk(new, times, cause, start=start, among=among)

    def standardize(
        self,
        column: str,
        values: Labels | None = None,
        *,
        times: Times | None = None,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> StandardizedResults:
        """Average everyone's risk, or time lost, with one column set to each of its `values`.

        It is for the model's own time. The errors allow for the coefficients, the weights and the
        sampling of the covariates. The other arguments are those of `predict`.

        Examples
        --------
        >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age + sex"
        >>> options = {"cause": "death", "time": 120, "outcome": "time_lost", "link": "log"}
        >>> fit = crisk.RiskRegression.from_formula(formula, data, **options).fit()
        >>> fit.standardize("sex").difference().round(2)
          level   time  estimate    se  lower  upper  pvalue
        0     M  120.0     11.41  2.21   7.09  15.73     0.0
        """
        self._check_cause(cause)
        self._check_start(start)
        model, data = self.model, self.sample
        asked = np.unique(read_times(self._times_or(times, start), None, self.outline))
        own, levels = self._own_times(asked), levels_of(data.rows, column, values, self._variables)
        moved = self._dfbeta
        each = [self._average(set_to(data.rows, column, level), moved) for level in levels]
        means, influence = zip(*each, strict=True)
        cov = data.units.covariance(np.column_stack(influence)) * self._correction
        question = replace(self._question, quantity=model.outcome.replace("_", " "), groups=column)
        words = titles(self.outline, capital(question.subject), column)
        estimate, cov = np.outer(means, own), np.multiply.outer(own, cov)
        return StandardizedResults(
            column, levels, asked, estimate, cov, words, question, self._method
        )

    def _average(self, rows: Rows, moved: Floats) -> tuple[float, Floats]:
        """The mean prediction for the fit's own rows, changed; and each row's influence on it."""
        horizon = self.model._horizon
        design, mean, slope = self._means(rows)
        shares = horizon.weights / horizon.weights.sum()
        estimate = float(shares @ mean)
        sampled = horizon.weighting.through_entry((mean - estimate) / horizon.weights.sum())
        return estimate, sampled + moved @ ((shares * slope) @ design)

    def _means(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Some rows' design, their predictions, and the slopes of those in the linear predictor."""
        model, (design, offset) = self.model, self._design(rows)
        linear = design @ self._solution.params + offset
        mean, slope = (each(linear) for each in _LINKS[model.link][1:])
        most = 1.0 if model.outcome == "risk" else model.time - (self.outline.start or 0)
        if (odd := (mean < 0) | (mean > most)).any():
            warn(f"{odd.sum():,} prediction(s) are outside 0 to {most:g}.", InterpretationWarning)
        return design, mean, slope

    def _times_or(self, times: Times | None, start: Any) -> Any:
        return self.model.time if times is None else times

    def _risk_question(self, cause: Labels | None, start: Any) -> Question:
        if self.model.outcome != "risk":
            raise DataError("This model predicts time lost, not risks. Fit with outcome='risk'.")
        return super()._risk_question(cause, start)

    def _check_start(self, start: Any) -> None:
        if start is not None and start != (own := self.outline.start or 0):
            raise DataError(f"Its risks run from {own:g}. Refit with start={start:g}.")

    def _own_times(self, times: Floats) -> Floats:
        """(t,) 1 at the model's time, and NaN at the others."""
        if not (own := np.isclose(times, self.model.time, rtol=1e-7, atol=0)).all():
            warn(f"This is a model of the time {self.model.time:g} alone, so the others are NaN.")
        return np.where(own, 1.0, np.nan)

    @property
    def _question(self) -> Question:
        what = self.model.outcome.replace("_", " ")
        return replace(super()._question, quantity=f"{what} by {self.model.time:.10g}")

    @property
    def _method(self) -> Method:
        own = {name: getattr(self.model, name) for name in ("time", "link", "outcome")}
        method = super()._method.adding(**own, censoring=self.outline.names.get("censoring"))
        if "censoring_model" in self.outline.names:
            remark = f"censoring weighted by {censoring_words(self.outline)}"
            method = method.adding(remark, censoring_model="cox")
        if self.model._delayed:
            method = method.adding("delayed entry undone by weights")
        return method

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people."""
        facts, groups = self.outline.facts(self._codes), self.outline.names.get("censoring")
        if "censoring_model" in self.outline.names:
            groups = censoring_words(self.outline)
        facts |= {"Censoring by": groups} if groups else {}
        facts["Variance"] = f"{self._variance_used()}, with the censoring-weight term"
        notes = [self._ratio_note(alpha), *self._convergence_notes()]
        if self.model._delayed:
            notes.append(ENTRY_NOTE)
        facts |= self._overall_test()
        return Summary(self._title, facts, [self.summary_frame(alpha)], notes, self._headings)


@checked_by(params=ARRAY)
@saved("RiskRegression", "cause time link outcome", delayed=optional("_delayed"))
class RiskRegression(extend.Model):
    """Odds ratios, risk ratios or risk differences at a time; usually made with `from_formula`.

    It needs no proportional hazards. Each outcome is weighted for censoring, which must be
    independent of the covariates, except those in ``censoring=`` (Scheike, Zhang and Gerds 2008).
    Delayed entry needs ``start=``, by which the covariates must be fixed. Within any groups of
    censoring, entrants must be like everyone who is event-free at that time.

    Parameters
    ----------
    data : SurvivalData
    cause : label or list
    time : float
    link : {"logit", "log", "identity", "cloglog"}, optional
        By default logit for the risk, and identity for the time lost, which can also have log.
    outcome : {"risk", "time_lost"}
        Having failed from the cause by `time`, or the time from that failure until then.

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ sex"
    >>> options = {"cause": "death", "time": 120, "link": "identity"}
    >>> crisk.RiskRegression.from_formula(formula, data, **options).fit().params.round(3).to_dict()
    {'Intercept': 0.484, 'sex[T.M]': 0.089}
    """

    intercept, is_likelihood, results_class = True, False, RiskRegressionResults
    honours = ("offset", "weights", "freq_weights", "censoring", "start", "entry")

    # True if some rows enter after the start.
    _delayed: bool | None = None

    @checked_by(data=instance("a SurvivalData", extend.SurvivalData))
    def __init__(
        self,
        data: extend.SurvivalData,
        *,
        cause: Labels | None = None,
        time: Time,
        link: Link | None = None,
        outcome: Outcome = "risk",
    ) -> None:
        super().__init__(data)
        self.cause, self.outcome = cause, outcome
        self.time = float(read_times(time, None, self.outline, "time")[0])
        self.link = link or ("logit" if outcome == "risk" else "identity")
        if (outcome, self.link) not in _RATIOS:
            raise DataError(f"Time lost has no link={link!r}. Use 'identity' or 'log'.")
        if not self._observed.any():
            raise DataError(
                f"No one has had the event before time={self.time:g}. Choose a later one."
            )
        self._delayed = enters_later(self._sample) or None
        warn_of_weights(self._sample, self.time, self._horizon.inverse.max())
        warn_if_entry_depends(self._sample, self.exog, [*map(repr, self.exog_names)])

    @classmethod
    @documents_options
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Data,
        *,
        cause: Labels | None = None,
        time: Time,
        link: Link | None = None,
        outcome: Outcome = "risk",
        censoring: Variable | None = None,
        censoring_model: CensoringKind = "km",
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
        data : DataFrame
        cause, time, link, outcome
            See `RiskRegression`.
        censoring : column name or array_like, optional
            Estimate censoring, and entry, within these groups.
        censoring_model : {"km", "cox"}
            With "cox", `censoring` is the right side of a Cox model of censoring.
        **options
        """
        own: dict[str, Any] = {"cause": cause, "time": time, "link": link, "outcome": outcome}
        if censoring_model == "km":
            return super().from_formula(formula, data, censoring=censoring, **own, **options)
        cls._data_options(formula, {})  # It refuses a formula without the intercept.
        read = read_weighted(Reader(formula, data, **options), censoring, censoring_model)
        return cls._made(extend.SurvivalData(read), data, own)

    @property
    def ratio(self) -> str:  # type: ignore[override]
        """What exp(coef) is."""
        return _RATIOS[self.outcome, self.link]

    @cached_property
    def censoring(self) -> extend.CensoringWeights:
        """The weights for censoring, if everyone is followed from one time."""
        return extend.CensoringWeights(self.data, self.time)

    @cached_property
    def _horizon(self) -> Horizon:
        data = self._sample
        return horizon_of(data, weighting_of(data, [1]), self.time, "time")

    @cached_property
    def _observed(self) -> Floats:
        """(n,) the outcome, where it is seen."""
        case = self.data.failed(self.cause) & self._horizon.ended
        return case * (1.0 if self.outcome == "risk" else np.maximum(self.time - self.data.time, 0))

    @cached_property
    def _weighted(self) -> Floats:
        return self._horizon.inverse * self._observed

    def _linear(self, params: ArrayLike) -> Floats:
        return self.exog @ self._vector(params) + (0 if (own := self.data.offset) is None else own)

    def loglike(self, params: ArrayLike) -> float:
        """Return the function whose gradient is the estimating equation. It is no likelihood."""
        linear = self._linear(params)
        each = self._weighted * linear - _LINKS[self.link][0](linear)
        return float(self._horizon.weights @ each)

    def score(self, params: ArrayLike) -> Floats:
        """Return the estimating equation at `params`."""
        residuals = self._weighted - _LINKS[self.link][1](self._linear(params))
        return (self._horizon.weights * residuals) @ self.exog

    def hessian(self, params: ArrayLike) -> Floats:
        """Return the derivative of `score`."""
        slope = _LINKS[self.link][2](self._linear(params))
        return -cross(self.exog, self._horizon.weights * slope)

    def score_residuals(self, params: ArrayLike) -> Floats:
        """Return each row's part of `score`, with its effect through the weights."""
        out = self._horizon.through_weights(self.exog * self._observed[:, None])
        out += self.exog * (self._weighted - _LINKS[self.link][1](self._linear(params)))[:, None]
        return self._horizon.weighting.through_entry(out)
