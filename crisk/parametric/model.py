"""A parametric model of one cause."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, Unpack

import numpy as np

from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data, Labels, Variable
from crisk.base import own_likelihood
from crisk.base.recast import Change, changed
from crisk.base.regression import Optimizer, RegressionModel
from crisk.base.results import announced
from crisk.errors import DataError
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.newton import Derivatives, Solution
from crisk.kernels.numerics.sandwich import Units
from crisk.parametric.distributions import Distribution
from crisk.parametric.estimation import Problem
from crisk.parametric.families import find_distribution
from crisk.parametric.observed import observe, share
from crisk.parametric.results import ParametricResults
from crisk.parametric.spline import Spline
from crisk.sample.data import Predictors, Sample
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options
from crisk.sample.variance import CovType, choose_variance
from crisk.saving import saved
from crisk.saving.fields import removable, shallow_copy

Metric: TypeAlias = Literal["aft", "ph", "po", "additive"]


_MAX_PARAMETERS = 1000


def maximize_own(
    model: RegressionModel, basis: Floats, start: Floats, effects: list[int], maxiter: int
) -> tuple[Solution, float]:
    """The maximum of a subclass's own likelihood, and its maximum without the `effects`."""
    unit, others = model.sample.follow.weights.mean(), np.delete(np.arange(len(start)), effects)
    null = own_likelihood.maximize(model, basis[:, others], start[others], unit, 200)
    return own_likelihood.maximize(model, basis, start, unit, maxiter), null.loglike


def read_shape(reader: Reader, data: Sample, shape: str | None) -> Predictors | None:
    """The covariates of the shape, on rows that were read with them."""
    if not reader.right.intercept:
        raise DataError("A parametric model always has an intercept. Remove '0 +' or '- 1'.")
    if shape is None:
        return None
    predictors = reader.with_side(data, shape, drop=False).predictors
    if (
        len(predictors.recipe.offsets) > len(data.predictors.recipe.offsets)
        or predictors.stratum is not None
    ):
        raise DataError("shape= takes covariates alone, with no offset() or strata().")
    return predictors


@checked
@documents_options
@saved(
    "ParametricSurvival",
    codes="_codes",
    dist="_dist",
    frailty="_frailty",
    shared="_shared",
    shape=removable("_shape"),
    shape_design="_shape_design",
)
class ParametricSurvival(RegressionModel):
    """A distribution for the time to one kind of event; usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    dist : str or Distribution
        "weibull", "exponential", "loglogistic", "lognormal", "gengamma" (Prentice's
        generalised gamma), "gompertz" or "spline" (Royston and Parmar's); or "normal" or
        "logistic" for the time itself.
    df : int, optional
        The columns of the spline in log time: 3 by default, and 1 is the Weibull. With `shape`,
        covariates also act on the first of them, so that their hazard ratios change with time.
    metric : {"aft", "ph", "po"}, optional
        Accelerated failure time, the default where there is one; proportional hazards, for the
        exponential, Weibull and Gompertz; or proportional odds of failure, for the log-logistic.
    shape : str, optional
        A right side for the shape or scale parameter, such as ``"C(clinic)"``.
    frailty : {"gamma", "inverse-gaussian"}, optional
        An unobserved factor on the hazard, of mean 1: each subject's own, unless `shared`.
    shared : column name or array_like, optional
        The groups that share a frailty.
    cause : label or list, optional
        The cause to model, if there are several; the others are censored.
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> model = crisk.ParametricSurvival(
    ...     data["survt"], data[["rx"]], status=data["status"], metric="ph"
    ... )
    >>> model.fit().params.round(3).to_dict()
    {'Intercept': -4.802, 'rx': 1.731, 'log_shape': 0.312}
    """

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        dist: str | Distribution = "weibull",
        df: int | None = None,
        metric: Metric | None = None,
        shape: str | None = None,
        frailty: Literal["gamma", "inverse-gaussian"] | None = None,
        shared: Variable | None = None,
        cause: Labels | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        if shared is not None and frailty is None:
            raise DataError("shared= says who shares a frailty. Add frailty='gamma'.")
        reader = as_reader(endog, exog, options)
        reader.group_by("shared", shared)
        if shape is not None:
            reader.add_side(shape)
        data = reader.read(cause=cause, intervals=True)
        self._set_up(
            data,
            read_shape(reader, data, shape),
            find_distribution(dist, metric, df),
            frailty,
            cause,
        )

    def _set_up(
        self,
        data: Sample,
        shape: Predictors | None,
        dist: Distribution,
        frailty: str | None,
        cause: Labels | None,
    ) -> Self:
        super().__init__(data)
        data.refuse("A parametric model", strata="add the variable as a covariate, and to shape=.")
        self._frailty = frailty
        self._shape = shape
        self._codes = data.outline.choose(cause)
        if isinstance(dist, Spline) and np.isnan(dist.knots).any():
            dist = dist.on(data, self._codes)
        self._dist = dist
        self._shape_design = None if shape is None else shape.recipe.design
        self._shared = data.groups.name or (data.outline.names.get("id", "") if frailty else "")
        design = data.predictors.recipe.design
        if any(design.varying) or (
            self._shape_design is not None and any(self._shape_design.varying)
        ):
            raise DataError(
                "A parametric model cannot use _t. Put the covariate in shape= instead."
            )
        if shape is not None and not dist.parameters:
            raise DataError(f"The {dist.name} distribution has no shape for shape= to act on.")
        self.exog_names = ["Intercept", *design.names]
        self._terms = {term: [1 + k for k in columns] for term, columns in design.terms.items()}
        for number, name in enumerate(dist.parameters):
            self.exog_names.append(name)
            if number == 0 and (own := self._shape_design):
                self._terms |= {
                    f"{name}:{t}": [len(self.exog_names) + k for k in at]
                    for t, at in own.terms.items()
                }
                self.exog_names += [f"{name}:{column}" for column in own.names]
        if frailty is not None:
            self.exog_names.append("log_theta")
        if len(set(self.exog_names)) < len(self.exog_names):
            raise DataError(
                f"A covariate has the name of a parameter: {self.exog_names}. Rename it."
            )
        if len(self.exog_names) > _MAX_PARAMETERS:
            raise DataError(
                f"A parametric model takes up to {_MAX_PARAMETERS:,} coefficients, not "
                f"{len(self.exog_names):,}; the most are in "
                f"{max(self._terms, key=lambda term: len(self._terms[term]))!r}. Use CoxPH, with "
                "strata() or cluster() for a variable with many levels."
            )
        self._problem.check_identified(self.exog_names)
        return self

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        dist: str | Distribution = "weibull",
        df: int | None = None,
        metric: Metric | None = None,
        shape: str | None = None,
        frailty: Literal["gamma", "inverse-gaussian"] | None = None,
        shared: Variable | None = None,
        cause: Labels | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ x"``, or ``"Interval(lower, upper) ~ x"`` for events
            known only to lie in (lower, upper]. A missing or infinite bound is open, and equal
            bounds are an exact time.
        data : DataFrame
        dist, df, metric, shape, frailty, shared, cause
            See `ParametricSurvival`.
        **options

        Examples
        --------
        >>> data = {"lo": [2, 8, 6, None, 4], "hi": [2, None, 6, 2, 8], "smoke": [1, 0, 0, 0, 1]}
        >>> fit = crisk.ParametricSurvival.from_formula("Interval(lo, hi) ~ smoke", data).fit()
        >>> fit.params.round(3)
        Intercept    1.977
        smoke       -0.593
        log_shape    0.371
        dtype: float64
        """
        reader = Reader(formula, data, **options)
        return cls(
            reader,
            dist=dist,
            df=df,
            metric=metric,
            shape=shape,
            frailty=frailty,
            shared=shared,
            cause=cause,
        )

    @cached_property
    def _problem(self) -> Problem:
        """The likelihood without the frailty."""
        data = self._sample
        designs = [data.exog] + [np.empty((len(data), 0))] * len(self._dist.parameters)
        if self._shape is not None:
            designs[1] = self._shape.recipe.design.assemble(self._shape.values, len(data))
        rows = observe(data, self._codes, self._dist)
        sharing = share(data) if self._frailty else None
        return Problem(self._dist, rows, sharing, designs, data.predictors.offset)

    @property
    def _units(self) -> Units:
        data, sharing = self._sample, self._problem.sharing
        if sharing is None:
            return data.units
        if data.cluster is None:
            return Units(None, sharing.cluster, int(sharing.cluster.max()) + 1)
        if len(np.unique(sharing.cluster * len(data) + data.cluster)) > sharing.cluster.max() + 1:
            raise DataError("Those who share a frailty must all be in one cluster().")
        return data.units

    @property
    def _whole_problem(self) -> Problem:
        frail = self._frailty and "log_theta" in self.exog_names
        return self._problem.with_frailty(self._frailty or "") if frail else self._problem

    def _loglike(self, params: Floats) -> float:
        problem = self._whole_problem
        with np.errstate(all="ignore"):
            return float(problem.loglike(np.linalg.solve(problem.basis, params)))

    def _derivatives(self, params: Floats) -> Derivatives:
        problem = self._whole_problem
        inverse = np.linalg.inv(problem.basis)
        at = problem.derivatives(inverse @ params)
        return replace(
            at, score=at.score @ inverse, information=inverse.T @ at.information @ inverse
        )

    def _maximize(
        self, problem: Problem, start: Floats, maxiter: int
    ) -> tuple[Problem, Solution, float]:
        """The final likelihood, its maximum, and the log likelihood without a frailty."""
        plain = problem.polish(start, maxiter)
        if self._frailty is None:
            return problem, plain, plain.loglike
        return *problem.add_frailty(self._frailty, plain, maxiter), plain.loglike

    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        use_correction: bool = False,
        start_params: ArrayLike | None = None,
        maxiter: int = 200,
        method: Optimizer = "newton",
        disp: bool = False,
    ) -> ParametricResults:
        """Estimate the parameters and their covariance.

        lifelines fits the model on centred and scaled columns. Newton's method then adds any
        frailty and offset, and takes the estimate to where the gradient is zero.

        Parameters
        ----------
        cov_type, use_correction, start_params, maxiter, method, disp
            As for `CoxPH`. With `start_params`, Newton's method starts there.

        Returns
        -------
        ParametricResults

        Warns
        -----
        ConvergenceWarning
            If an estimate is infinite or was not reached.
        InterpretationWarning
            If the frailty variance is estimated at 0.
        """
        variance = choose_variance(self._outline.robust_reason, cov_type, use_correction)
        # The model of a fit at the boundary lacks log_theta, and gets it back here.
        model = (
            self._take(np.arange(len(self._sample)))
            if self._frailty and "log_theta" not in self.exog_names
            else self
        )
        start = model._search(method, start_params, maxiter)
        return announced(model._fit(variance, use_correction, start, maxiter), disp)

    def _first_guess(self) -> Floats:
        guess = self._problem.basis @ self._problem.first_guess()
        return np.append(guess, [0.0] * (len(self.exog_names) - len(guess)))

    def _fit(
        self, cov_type: str, use_correction: bool, start: Any, maxiter: int
    ) -> ParametricResults:
        whole = self._problem
        if not np.isfinite(whole.rows.upper).any():
            raise DataError(f"These rows have no event of {self._outline.title(self._codes)}.")
        if whole.unbounded:
            return self._without_maximum(cov_type, use_correction)
        if start is None:
            guess = whole.lifelines_guess()
        else:
            guess = np.linalg.solve(
                whole.basis, self._vector(start, "start_params")[: len(whole.basis)]
            )
        problem, solution, plain = self._maximize(whole, guess, maxiter)
        llnull = solution.loglike
        if self._frailty:
            own_likelihood.refuse_own(self, "A frailty")
        if own_likelihood.overridden(self):
            effects = list(range(1, 1 + whole.designs[0].shape[1]))
            solution, llnull = maximize_own(self, whole.basis, solution.params, effects, maxiter)
        elif whole.designs[0].shape[1]:
            null = replace(whole, designs=[whole.designs[0][:, :0], *whole.designs[1:]])
            llnull = self._maximize(null, null.first_guess(), 200)[1].loglike
        model = self
        if self._frailty and problem is whole:
            model = shallow_copy(self, exog_names=self.exog_names[:-1])
        results = ParametricResults(model, problem, solution, llnull, cov_type, use_correction)
        results._llf_plain = plain
        return results

    def _without_maximum(self, cov_type: str, use_correction: bool) -> ParametricResults:
        """The start values, with the shape marked as infinite: a search would only creep on."""
        whole = self._problem
        solution = whole.polish(whole.first_guess(), 0)
        shape = np.arange(len(solution.params)) == whole.blocks[1].start
        solution = replace(solution, converged=False, infinite=shape)
        model = shallow_copy(self, exog_names=self.exog_names[: len(shape)])
        results = ParametricResults(model, whole, solution, np.nan, cov_type, use_correction)
        results._llf_plain = solution.loglike
        return results

    def _recast(self, change: Change) -> Self:
        cause = [self._outline.causes[code - 1] for code in self._codes]
        data = changed(self._sample, change)
        return shallow_copy(self)._set_up(data, self._shape, self._dist, self._frailty, cause)

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        names = list(self.exog_names)
        if self._frailty and "log_theta" not in names:  # This fit was at the boundary.
            names.append("log_theta")
        return shallow_copy(
            super()._take(rows, draw),
            _shape=self._shape and self._shape.take(rows),
            exog_names=names,
        )
