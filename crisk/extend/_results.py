"""The results of a user's own model."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import ANY, FUNCTION
from crisk.arguments.types import Data, Labels, Time, Times
from crisk.base.estimates import Fits, estimate
from crisk.base.method import Method, Ratio
from crisk.base.model import has_rows
from crisk.base.nesting import Linear
from crisk.base.prediction import PredictionResults
from crisk.base.question import Question
from crisk.base.results import RegressionResults
from crisk.base.standardized import StandardizedResults, population, titles
from crisk.base.terms import Block, ColumnEffects, references
from crisk.errors import DataError, check_rows_by_times
from crisk.extend._risks import Directions, warn_if_no_risks
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Floats
from crisk.output.grid import capital
from crisk.output.summary import Summary
from crisk.plots import curves
from crisk.plots.style import Axes
from crisk.sample.new_rows import NewRows, levels_of, set_to
from crisk.sample.times import read_times
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.extend._model import Model


@checked_by(function=FUNCTION)
@saved("Results", risk_baseline="_risk_baseline")
class Results(RegressionResults):
    """The results of a `Model`: estimates, tests, predictions, a summary and saving.

    To add methods, subclass it and set the model's ``results_class``.

    Examples
    --------
    >>> class DoublingResults(crisk.extend.Results):
    ...     def per_doubling(self):
    ...         return 2**self.params
    >>> issubclass(DoublingResults, crisk.RegressionResults)
    True
    """

    model: "Model"

    @cached_property
    def _cov(self) -> Floats:
        bread, params = self._solution.inverse, self._solution.params.copy()
        if self.cov_type == "robust":
            meat = self.sample.units.covariance(self.model.score_residuals(params))
            return bread @ meat @ bread.T * self._correction
        if self.model._not_a_likelihood:
            return bread @ self.model.score_covariance(params) @ bread.T
        return bread

    @property
    def _dfbeta(self) -> Floats:
        return self.model.score_residuals(self._solution.params) @ self._solution.inverse.T

    @cached_property
    def _risk_baseline(self) -> Any:
        wanted = "baseline" in self._risk_takes and has_rows(self.model)
        return self.model.baseline(self._solution.params.copy()) if wanted else None

    @property
    def _risk_takes(self) -> list[str]:
        return (
            list(inspect.signature(type(self.model).risk).parameters)
            if callable(type(self.model).risk)
            else []
        )

    @property
    def _ratio(self) -> str:  # type: ignore[override]
        name = type(self.model).ratio
        name = self.model.ratio if isinstance(name, property) else name
        return name if isinstance(name, str) else "hazard_ratio"

    @property
    def _effects(self) -> list[int]:
        first, recipe = self.model._has_intercept, self.model._made_of
        last = self.df_model if recipe is None else first + len(recipe.design.columns)
        return list(range(first, last))

    @property
    def _codes(self) -> list[int] | None:
        cause = self.model._given.get("cause")
        return None if cause is None else self.outline.choose(cause)

    @property
    def _expressions(self) -> list[Expression]:
        return self.model._made_of.expressions

    @property
    def _not_a_likelihood(self) -> str | None:
        return self.model._not_a_likelihood or super()._not_a_likelihood

    def _same_kind(self, other: Any) -> bool:
        return type(other.model) is type(self.model)

    def _same_rows(self, other: Any) -> bool:
        if not self._same_kind(other) or self.outline.events != other.outline.events:
            return False
        return set(self._question.differences(other._question)) <= {"covariates", "offset"}

    @property
    def _method(self) -> Method:
        options = self.model._given.items()
        return super()._method.adding(
            **{k: x for k, x in options if np.isscalar(x) and k != "cause"}
        )

    def _linear_predictors(self) -> list[Linear]:
        data, eye = self.sample, np.eye(self.df_model)
        columns = eye[self.model._has_intercept :][: len(data.predictors.recipe.design.columns)]
        return [Linear(data, data.predictors, columns, 0 * eye[0], 0)]

    def _blocks(self) -> list[Block]:
        model, outline = self.model, self.outline
        if (recipe := model._made_of) is None:
            raise DataError("This fit was saved without its design. Refit it.")
        codes = self._codes or list(range(1, len(outline.causes) + 1))
        mapping = np.eye(self.df_model)[model._has_intercept :][: len(recipe.design.columns)]
        data = model.sample if has_rows(model) else None
        return [Block(outline.label(codes), recipe, mapping, Ratio(self._ratio), data, codes)]

    def _target(self, cause: Labels | None) -> int:
        self._check_cause(cause)
        return 0

    def _check_cause(self, cause: Labels | None) -> None:
        own = self.model._given.get("cause")
        if None not in (cause, own) and self.outline.choose(cause) != self._codes:
            raise DataError(f"This is a model of {own!r}. Refit it with cause={cause!r}.")

    def _effects_by_cause(
        self, cause: Labels | None, alpha: float, imputations: "Fits | None" = None
    ) -> list[ColumnEffects]:
        # The coefficients say what the effects are, since an old file may not hold the design.
        self._check_cause(cause)
        names = [self.model.exog_names[k] for k in self._effects]
        found = estimate(imputations or [self], np.eye(self.df_model)[self._effects], alpha)
        label = self.outline.label(self._codes or list(range(1, len(self.outline.causes) + 1)))
        levels = {} if self.model._made_of is None else references(self._blocks()[0])
        return [ColumnEffects(label, names, Ratio(self._ratio), found, levels)]

    def _refit(self, model: "Model") -> Any:
        near = self.converged and model.exog_names == self.model.exog_names
        start = self._solution.params if near else None
        return model._fit_again(self.cov_type, self._correction != 1, start)

    @checked_by(new=ANY, times=ANY)
    def predict(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *others: Any,
        cause: Labels | None = None,
        start: Time | None = None,
        **own: Any,
    ) -> pd.DataFrame:
        """Predict by the model's ``risk``, for given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            By default the rows of the fit.
        times : array_like
        cause, start : optional
            As in `crisk.HazardResults.predict`, if ``risk`` takes them.
        *others, **own
            Only for a model that has a ``predict(params, exog)`` of its own, as in statsmodels.

        Returns
        -------
        DataFrame
            The index of `new` by `times`; NaN in a row with a missing value.
        """
        by_position = isinstance(times, bool | np.bool_) or not self._has_risks
        if hasattr(self.model, "predict") and (times is None or by_position):
            # In statsmodels the second argument is `transform`.
            named = {k: x for k, x in (("cause", cause), ("start", start)) if x is not None} | own
            if times is None and not others:
                return super().predict(**{"exog": new} | named)
            return super().predict(new, times, *others, **named)
        if own or others or times is None:
            raise TypeError("predict takes new, times, cause and start; times= is required.")
        rows, asked = self._request(new, times, cause, start)
        risks = self._risk_function(rows.rows, asked, cause, start)(self._solution.params)
        warn_if_no_risks(risks)
        return rows.frame(risks, pd.Index(asked, name="time"))

    def predict_with(
        self,
        function: Callable[..., Any],
        new: Data | None,
        times: Times,
        *,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> pd.DataFrame:
        """Predict something other than a risk, by a `function` with the arguments of ``risk``."""
        rows, asked = self._request(new, times, cause, start)
        found = self._bound(function, rows.rows, asked, cause, start)(self._solution.params)
        return rows.frame(found, pd.Index(asked, name="time"))

    def get_prediction(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> PredictionResults:
        """Predict with delta-method standard errors; the arguments are those of `predict`."""
        rows, asked = self._request(new, self._times_or(times, start), cause, start)
        risk, directions = self._risk_function(rows.rows, asked, cause, start), self._directions()
        warn_if_no_risks(risks := risk(self._solution.params))
        errors = np.sqrt(sum(slope**2 for slope in directions.slopes(risk)))
        estimate, se = (rows.frame(x, pd.Index(asked, name="time")) for x in (risks, errors))
        question = self._risk_question(cause, start).about(rows.rows)
        return PredictionResults(estimate, se, "cloglog", question, self._method)

    def plot_prediction(
        self,
        new: Data,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Time | None = None,
        bands: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the risk of each row of `new`; by default over the whole follow-up."""
        asked = np.unique(read_times(self._times_or(times, start), start, self.outline))
        if bands:
            found = self.get_prediction(new, asked, cause=cause, start=start)
        else:
            risks = self.predict(new, asked, cause=cause, start=start)
            found = PredictionResults(risks, 0 * risks, "plain")
        long = found.summary_frame(alpha)
        long["group"] = np.repeat(self._new_rows(new).labels(self.outline.labels), len(asked))
        title, time = capital(self._risk_question(cause, start).subject), self.outline.time_label
        return curves.curves(long, ["group"], time, title, bands, ax, smooth=True)

    def standardize(
        self,
        column: str,
        values: Labels | None = None,
        *,
        times: Times | None = None,
        cause: Labels | None = None,
        start: Time | None = None,
    ) -> StandardizedResults:
        """Average everyone's predicted risk, with one column set to each of its `values`.

        The errors allow for the coefficients and for the sampling of the covariates. The other
        arguments are those of `predict`.
        """
        self._check_cause(cause)
        data, directions = self.sample, self._directions()
        asked = np.unique(read_times(self._times_or(times, start), start, self.outline))
        chosen = population(data, set(self._variables) - {column})
        levels = levels_of(data.rows, column, values, self._variables)
        check_rows_by_times(len(data), len(asked), 3 * len(levels), "Standardising")
        weights, robust = data.follow.weights[chosen], self.cov_type == "robust"
        moved = self._dfbeta @ directions.coordinates if robust else None
        means, slopes, totals = [], [], []
        for level in levels:
            rows = set_to(data.rows.take(chosen), column, level)
            risk = self._risk_function(rows, asked, cause, start)
            warn_if_no_risks(risks := risk(self._solution.params))
            means.append(weights @ risks / weights.sum())
            slopes.append([weights @ each / weights.sum() for each in directions.slopes(risk)])
            # Unless the model is true, a row's covariates and its pull on the fit are correlated.
            influence = np.zeros((len(data), len(asked))) if moved is None else moved @ slopes[-1]
            influence[chosen] += (risks - means[-1]) / weights.sum()
            totals.append(data.units.collapse(influence))
        cov = np.einsum("lut,kut->tlk", totals, totals) * self._correction
        if not robust:
            cov += np.einsum("lpt,kpt->tlk", slopes, slopes)
        question = replace(self._risk_question(cause, start), groups=column)
        words = titles(self.outline, capital(question.subject), column)
        return StandardizedResults(
            column, levels, asked, np.array(means), cov, words, question, self._method
        )

    @checked
    def _request(
        self, new: Data | None, times: Times, cause: Labels | None, start: Time | None
    ) -> tuple[NewRows, Floats]:
        self._check_cause(cause)
        rows, asked = self._new_rows(new), read_times(times, start, self.outline)
        check_rows_by_times(len(rows.index), len(asked), 3)
        return rows, asked

    def _times_or(self, times: Times | None, start: Any) -> Any:
        """The times that were given, or else even steps over the follow-up."""
        if times is not None:
            return times
        first = (self.outline.start or 0.0) if start is None else start
        return np.linspace(first, self.sample.time.max(), 51)[1:]

    def _risk_question(self, cause: Labels | None, start: Any) -> Question:
        question = replace(self._question, quantity="risk")
        if cause is not None:
            labels = [self.outline.causes[code - 1] for code in self.outline.choose(cause)]
            question = replace(question, causes=labels)
        return question if start is None else replace(question, start=start)

    def _directions(self) -> Directions:
        if "baseline" in self._risk_takes:
            raise DataError(
                "These risks rest on a baseline, whose error is not known. For intervals, give "
                "crisk.bootstrap a statistic that calls predict."
            )
        return Directions.of(self._solution.params, self._cov)

    @property
    def _has_risks(self) -> bool:
        return getattr(self.model.risk, "__qualname__", "") != "Model.risk"

    def _risk_function(
        self, rows: Rows, times: Floats, cause: Labels | None, start: Any
    ) -> Callable[[Floats], Floats]:
        """From the coefficients to the risks (r, t) of these rows."""
        return self._bound(self.model.risk, rows, times, cause, start)

    def _bound(
        self, function: Any, rows: Rows, times: Floats, cause: Labels | None, start: Any
    ) -> Callable[[Floats], Floats]:
        exog, _ = self._design(rows)
        given = self._arguments(function, rows, cause, start)

        def of(params: Floats) -> Floats:
            found = np.asarray(function(params.copy(), exog, times, **given), float)
            if found.shape != (len(exog), len(times)):
                raise DataError(
                    f"risk must return rows by times, {len(exog), len(times)}, not {found.shape}."
                )
            return found

        return of

    def _design(self, rows: Any) -> tuple[Floats, Floats]:
        """The design matrix and the offset of new rows."""
        if (recipe := self.model._made_of) is None:
            raise DataError("This fit was saved without its design. Refit it to predict.")
        return self.model._with_intercept(recipe.design.matrix(rows)), recipe.offset(rows)

    def _arguments(
        self, function: Any, rows: Rows, cause: Labels | None, start: Any
    ) -> dict[str, Any]:
        """What a function asks for by name. Whatever would change a risk, it must ask for."""
        recipe, options = self.model._made_of, self.model._given
        takes = list(inspect.signature(function).parameters)[3:]
        needed: dict[str, Any] = {} if start is None else {"start": start}
        needed |= {"offset": recipe.offset(rows)} if recipe.offsets else {}
        needed |= {"strata": recipe.strata(rows)} if recipe.strata.factors else {}
        if options.get("cause") is None and cause is not None and len(self.outline.causes) > 1:
            needed["cause"] = cause
        if ignored := sorted(set(needed) - set(takes)):
            raise DataError(
                f"{type(self.model).__name__}.risk has no argument for the {ignored[0]}."
            )
        unset = dict.fromkeys(("cause", "start", "offset", "strata"))
        offered = unset | options | needed | {"baseline": self._risk_baseline}
        return {name: offered[name] for name in takes if name in offered}

    def _fit_facts(self) -> dict[str, str]:
        return {}

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people."""
        facts = self.outline.facts(self._codes) | self._fit_facts()
        facts["Variance"] = self._variance_used()
        if not np.isnan(self.llf):
            title = "Log likelihood" if self.model.is_likelihood else "Log pseudo-likelihood"
            facts[title] = f"{self.llf:.3f}"
        facts |= self._overall_test()
        notes = [self._ratio_note(alpha), *self._convergence_notes()]
        title = self._title or type(self.model).__name__
        return Summary(title, facts, [self.summary_frame(alpha)], notes, self._headings)
