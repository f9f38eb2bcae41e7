"""Bases for a user's own likelihood, and for its results."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import ARRAY, instance
from crisk.base.nesting import Linear
from crisk.base.regression import RegressionModel
from crisk.base.results import RegressionResults
from crisk.errors import DataError
from crisk.kernels import newton
from crisk.kernels.arrays import Floats, Ints
from crisk.output.summary import Summary
from crisk.sample.survival_data import SurvivalData
from crisk.sample.variance import choose_variance
from crisk.saving import shallow_copy

_OPTIONS = ("entry", "strata", "offset", "weights", "freq_weights")


@checked
class Results(RegressionResults):
    """The results of a `Model`: estimates, tests, a summary and saving.

    To add methods such as ``predict``, subclass it and set the model's ``results_class``.

    Examples
    --------
    >>> class DoublingResults(crisk.extend.Results):
    ...     def per_doubling(self):
    ...         return 2**self.params
    >>> issubclass(DoublingResults, crisk.RegressionResults)
    True
    """

    @cached_property
    def _cov(self) -> Floats:
        bread = self._solution.inverse
        if self.cov_type == "nonrobust":
            return bread
        scores = self.model.score_residuals(self._solution.params)
        return bread @ self.model._sample.units.covariance(scores) @ bread * self._correction

    @property
    def _not_a_likelihood(self) -> str | None:
        return super()._not_a_likelihood if self.model.is_likelihood else "a pseudo-likelihood"

    def _comparable(self, other: Any) -> bool:
        mine, theirs = self.model._outline, other.model._outline
        same_rows = (mine.nobs, mine.events) == (theirs.nobs, theirs.events)
        same_strata = mine.names.get("strata") == theirs.names.get("strata")
        return type(other.model) is type(self.model) and same_rows and same_strata

    def _linear_predictors(self) -> list[Linear]:
        data, eye = self._sample, np.eye(self.df_model)
        return [Linear(data, data.predictors, eye, 0 * eye[0], 0)]

    def _ratio_table(self, cause: Any, alpha: float) -> pd.DataFrame:
        table = self.summary_frame(alpha).rename_axis("term")
        return table[[self._ratio, "lower", "upper", "pvalue", "coef", "se"]]

    def _refit(self, model: "Model") -> Any:
        start = self._solution.params if self.converged else None
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            options: Any = {"cov_type": self.cov_type, "use_correction": self._correction != 1}
            return model.fit(**options, start_params=start)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people."""
        facts = self.model._outline.facts() | {"Variance": self._variance_used()}
        title = "Log likelihood" if self.model.is_likelihood else "Log pseudo-likelihood"
        facts |= {title: f"{self.llf:.3f}"} | self._overall_test()
        tables = [self.summary_frame(alpha)]
        return Summary(type(self.model).__name__, facts, tables, self._convergence_notes())


@checked_by(params=ARRAY)
class Model(RegressionModel):
    """A regression of your own, with one log hazard ratio for each column of the design.

    Write `loglike` and `score_residuals`; `fit` then gives statsmodels results. The default
    `hessian` takes differences of `score`, so override it for speed.

    Parameters
    ----------
    data : SurvivalData

    Attributes
    ----------
    honours : tuple of str
        Which of "entry", "strata", "offset", "weights" and "freq_weights" the subclass uses.
        Data with any other are refused. Clusters need nothing of it.
    is_likelihood : bool
        False for a pseudo-likelihood, which has only the robust variance and Wald tests.
    results_class : type
        `Results`, or a subclass of it.

    Examples
    --------
    Constant hazards, with a known baseline of 0.05:

    >>> import numpy as np
    >>> class KnownBaseline(crisk.extend.Model):
    ...     def loglike(self, params):
    ...         linear = self.data.exog @ params
    ...         return linear @ self.data.failed() - 0.05 * self.data.time @ np.exp(linear)
    ...
    ...     def score_residuals(self, params):
    ...         expected = 0.05 * self.data.time * np.exp(self.data.exog @ params)
    ...         return self.data.exog * (self.data.failed() - expected)[:, None]
    >>> frame = crisk.datasets.load_anderson()
    >>> data = crisk.extend.SurvivalData.from_formula("Surv(survt, status) ~ rx", frame)
    >>> KnownBaseline(data).fit().summary_frame().round(3)
         coef     se      z  pvalue  hazard_ratio  lower  upper
    rx  0.836  0.218  3.832     0.0         2.308  1.505  3.539
    """

    honours: ClassVar[tuple[str, ...]] = ()
    is_likelihood: ClassVar[bool] = True
    results_class: ClassVar[type[Results]] = Results

    # What the constructor was called with, so that it can be called again on other rows.
    _arguments: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Remember the arguments."""
        model = super().__new__(cls)
        model._arguments = args, kwargs
        return model

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        (args, kwargs), data = self._arguments, SurvivalData(self._sample.take(rows, draw))
        if sum(isinstance(each, SurvivalData) for each in (*args, *kwargs.values())) != 1:
            raise TypeError(
                f"{type(self).__name__} cannot be refitted: it was not made from one SurvivalData, "
                "or was saved by an earlier release."
            )

        def swapped(value: Any) -> Any:
            return data if isinstance(value, SurvivalData) else value

        return type(self)(*map(swapped, args), **{k: swapped(v) for k, v in kwargs.items()})

    @checked_by(data=instance("a SurvivalData", SurvivalData))
    def __init__(self, data: SurvivalData) -> None:
        reason = "add it to the class's `honours` once its likelihood does."
        unused = {option: reason for option in _OPTIONS if option not in self.honours}
        data._sample.refuse(type(self).__name__, **unused)
        design = data._sample.predictors.recipe.design
        if any(design.varying) or not design.names:
            raise DataError("The formula needs at least one covariate, and no _t.")
        super().__init__(data._sample)
        self.exog_names, self._terms = data.exog_names, design.terms

    @cached_property
    def data(self) -> SurvivalData:
        """The checked rows."""
        return SurvivalData(self._sample)

    def loglike(self, params: Any) -> float:
        """Return the log likelihood at `params`, an array."""
        raise NotImplementedError

    def score_residuals(self, params: Any) -> Floats:
        """Return each row's part of the gradient, before its weight, as an (n, p) array."""
        raise NotImplementedError

    def score(self, params: Any) -> Floats:
        """Return the gradient of `loglike`: the weighted sum of `score_residuals`."""
        return self.data.weights @ self.score_residuals(self._vector(params))

    def hessian(self, params: Any) -> Floats:
        """Return the second derivatives of `loglike`."""
        at, steps = self._vector(params), 1e-5 / self._spread
        slopes = np.array([self.score(at + h) - self.score(at - h) for h in np.diag(steps)])
        slopes /= 2 * steps[:, None]
        return (slopes + slopes.T) / 2

    @cached_property
    def _spread(self) -> Floats:
        spread = self.data.exog.std(axis=0)
        return np.where(spread > 0, spread, 1.0)

    def _derivatives(self, params: Floats) -> newton.Derivatives:
        information = -self.hessian(params)
        loglike, score = float(self.loglike(params)), self.score(params)
        return newton.Derivatives(loglike, score, information, np.abs(np.diag(information)))

    def fit(
        self,
        *,
        cov_type: Literal["nonrobust", "robust"] | None = None,
        use_correction: bool = False,
        start_params: Any = None,
        maxiter: int = 100,
    ) -> Results:
        """Maximise `loglike` by Newton's method; the arguments are those of `crisk.CoxPH`'s."""
        reason = self._outline.robust_reason if self.is_likelihood else "a pseudo-likelihood"
        variance = choose_variance(reason, cov_type, use_correction)
        zeros = np.zeros(len(self.exog_names))
        start = zeros if start_params is None else self._vector(start_params, "start_params")
        current = self._derivatives(start)
        if not current.finite:
            raise DataError("The likelihood is not finite at the start. Give other start_params.")
        design = self.data.exog.T @ self.data.exog
        if found := newton.first_dependency(design, np.diag(design)):
            raise DataError(f"{self.exog_names[found[0]]!r} is collinear with others. Remove it.")
        solution = newton.maximize(
            self._derivatives, start, current, self._spread, maxiter=maxiter, concave=False
        )
        # Away from a maximum there is no covariance.
        solution = replace(solution, inverse=newton.invert(-self.hessian(solution.params)))
        llnull = float(self.loglike(zeros))
        return self.results_class(self, solution, llnull, variance, use_correction)._announce()

    def _without_data(self) -> Self:
        # A subclass's own attributes may hold rows.
        bare = shallow_copy(self, _data=None)
        kept = ("_data", "_outline", "exog_names", "_terms")
        bare.__dict__ = {k: v for k, v in vars(bare).items() if k in kept or np.isscalar(v)}
        return bare
