"""The base of the models that maximise a partial likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import NUMBERS
from crisk.base import own_likelihood
from crisk.base.regression import Optimizer, RegressionModel
from crisk.base.results import announced
from crisk.cox.engine import fit_with_lifelines
from crisk.cox.parts import Part, Structure
from crisk.cox.penalty import Penalised, penalised_columns
from crisk.cox.start import head_start
from crisk.errors import DataError, show, warn
from crisk.kernels import newton
from crisk.kernels.arrays import Floats
from crisk.kernels.exact_ties import ExactLikelihood
from crisk.kernels.likelihood import Evaluation
from crisk.kernels.newton import Derivatives, Solution
from crisk.sample.data import Sample
from crisk.sample.subjects import describe_gap
from crisk.sample.variance import CovType, choose_variance
from crisk.saving import saved
from crisk.saving.fields import shallow_copy

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults

Ties: TypeAlias = Literal["breslow", "efron", "exact"]
Results = TypeVar("Results", bound="HazardResults")

_EXACT_IS_UNWEIGHTED = "it has no weighted form and no score residuals. Use ties='efron'."


@dataclass(frozen=True)
class Solver:
    """How to find the coefficients.

    `penalty` is each one's alpha, and L1_wt. A list in `last` may be given the last evaluation.
    """

    start: Any = None
    maxiter: int = 100
    engine: str = "crisk"
    penalty: tuple[Floats, float] | None = None
    firth: bool = False
    refit: bool = False
    last: list[Evaluation] | None = None


@checked
@saved("HazardModel", "ties")
class HazardModel(RegressionModel, Generic[Results]):
    """A proportional-hazards model. A subclass names its coefficients and gives `_structure`.

    Attributes
    ----------
    ties : "breslow", "efron" or "exact".
    """

    _results_class: type[Results]
    # Whether it has Firth's correction, and whether its hazards are fitted one by one.
    _takes_firth = _fitted_apart = False

    def __init__(self, data: Sample, ties: Ties) -> None:

        if ties == "exact":
            data.refuse("ties='exact'", weights=_EXACT_IS_UNWEIGHTED, cluster=_EXACT_IS_UNWEIGHTED)
        super().__init__(data)
        self.ties = ties

    @cached_property
    def _structure(self) -> Structure:
        raise NotImplementedError

    @property
    def endog(self) -> Floats:
        """The exit times of the rows used."""
        return self._sample.time

    @property
    def exog(self) -> Floats:
        """The design matrix of the formula's right side, without its functions of time."""
        return self._sample.exog

    def _derivatives(self, params: Floats, basis: Floats | None = None) -> Derivatives:
        def each(part: Part) -> tuple[Derivatives, Floats]:
            exact = self.ties == "exact"
            likelihood = ExactLikelihood(part.likelihood) if exact else part.likelihood
            mapping = part.mapping if basis is None else part.mapping @ basis
            return likelihood.derivatives(mapping @ params), mapping

        parts = self._structure.parts
        if basis is None and len(parts) == 1 and parts[0].unmapped and self.ties != "exact":
            return parts[0].likelihood.derivatives(params)
        return newton.combine(map(each, parts), len(params))

    def _loglike(self, params: Floats) -> float:
        if self.ties == "exact":
            return super()._loglike(params)
        return sum(p.likelihood.at(p.mapping @ params).loglike for p in self._structure.parts)

    def score_residuals(self, params: ArrayLike) -> Floats:
        """Return each row's part of `score` at `params`, before its weight, as an (n, p) array.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> model = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data)
        >>> model.score_residuals([0.5]).sum(axis=0).round(4), model.score([0.5]).round(4)
        (array([6.7996]), array([6.7996]))
        """
        if self.ties == "exact":
            raise DataError(f"ties='exact' cannot be used here: {_EXACT_IS_UNWEIGHTED}")
        vector, out = self._vector(params), np.zeros((len(self._sample), len(self.exog_names)))
        for part in self._structure.parts:
            out[part.rows] += part.scores(part.likelihood.at(part.mapping @ vector)) @ part.mapping
        return out

    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        use_correction: bool = False,
        start_params: ArrayLike | None = None,
        maxiter: int = 100,
        method: Optimizer = "newton",
        disp: bool = False,
        engine: Literal["crisk", "lifelines"] = "crisk",
        firth: bool = False,
    ) -> Results:
        """Estimate the coefficients and their covariance.

        Parameters
        ----------
        cov_type : {"nonrobust", "robust"}, optional
            The inverse information, or the sandwich. Fine-Gray, ``cluster()`` and ``weights=``
            need the sandwich, and have it by default.
        use_correction : bool
            Multiply a robust variance by G / (G - 1) for G clusters or subjects, as Stata does.
        start_params : array_like, optional
            Where to start; zeros by default.
        maxiter : int
            The most steps to take.
        method : str
            One of statsmodels' optimisers, such as "bfgs". Newton's method then finishes from
            where it stops, so the estimate is the same.
        disp : bool
            Print whether the fit converged, and its log likelihood.
        engine : {"crisk", "lifelines"}
            Who finds the coefficients. lifelines needs ``ties="efron"``, no offset and no ``_t``.
            Variances, residuals and baselines are crisk's either way.
        firth : bool
            For `CoxPH` and `CauseSpecificCox`: add Firth's correction, which keeps every estimate
            finite. The results then have ``profile_interval``.

        Returns
        -------
        New results; the model is not changed.

        Warns
        -----
        ConvergenceWarning
            If an estimate is infinite or was not reached.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> model = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data)
        >>> model.fit(cov_type="robust").bse.round(4).to_dict()
        {'age': 0.0033}
        """
        variance = self._choose_variance(cov_type, use_correction)

        if engine == "lifelines" and (
            start_params is not None or (maxiter, method) != (100, "newton")
        ):
            raise DataError(
                "start_params=, maxiter= and method= steer crisk's own solver. Omit them."
            )
        if firth and (method != "newton" or not self._takes_firth):
            raise DataError("firth=True is for CoxPH and CauseSpecificCox, and without method=.")
        self._check_risk_sets()
        solver = Solver(self._search(method, start_params, maxiter), maxiter, engine, None, firth)
        return announced(self._fit(variance, use_correction, solver), disp)

    def _fit(self, cov_type: str, use_correction: bool, solver: Solver) -> Results:
        last: list[Evaluation] = []
        solution, llnull = self._find(
            replace(solver, last=last) if cov_type == "robust" else solver
        )
        results = self._results_class(self, solution, llnull, cov_type, use_correction)
        if last and solution.converged:
            # The sandwich would sum the same risk sets again.
            results._states = [(self._structure.parts[0], last[0])]
        results._penalty = solver.penalty
        return results

    def _refit(self, cov_type: str, use_correction: bool, start: Any, penalty: Any) -> Results:
        return self._fit(cov_type, use_correction, Solver(start, penalty=penalty, refit=True))

    def _find(self, solver: Solver) -> tuple[Solution, float]:
        """Return the estimate, and the log likelihood at zero."""
        if solver.penalty is not None:
            search = Penalised(self, solver.penalty[0] > 0)
            return search.solve(*solver.penalty), search.llnull
        if solver.engine == "crisk":
            return self._solve(solver.start, solver.maxiter, solver.refit, solver.last)
        own_likelihood.refuse_own(self, "engine='lifelines'")
        if self.ties != "efron":
            raise DataError(
                f"lifelines has only Efron's rule for ties, not {self.ties!r}. Pass ties='efron'."
            )

        self._solve(None, 0)  # This names a column that lifelines would only fail on.
        params = fit_with_lifelines(self).params_.to_numpy()
        # lifelines can stop short, or stop on its way to infinity: see where Newton's method goes
        # next.
        (there, llnull), (onward, _) = self._solve(params, 0), self._solve(params, 100)
        near = (np.abs(onward.params - params) < 1e-4 * np.sqrt(np.diag(there.inverse))).all()
        return replace(
            there, converged=onward.converged and bool(near), infinite=onward.infinite
        ), llnull

    @checked_by(alpha=NUMBERS)
    def fit_regularized(
        self, *, alpha: ArrayLike, L1_wt: float = 1.0, unpenalized: str | Sequence[str] = ()
    ) -> Results:
        """Estimate the coefficients with an elastic-net penalty.

        It maximises ``llf / n - alpha * sum(L1_wt * |b| + (1 - L1_wt) * b**2 / 2)``, for n
        subjects, with b the coefficients of columns scaled to unit variance over the rows of the
        model's layout. A coefficient that the lasso removes is exactly 0.

        Parameters
        ----------
        alpha : float or array_like
            The strength of the penalty, for all coefficients or for each.
        L1_wt : float
            From 0, ridge, to 1, lasso.
        unpenalized : list of str
            Terms that stay in the model at their full size.

        Returns
        -------
        Results that predict, but have no standard errors or tests.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> model = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + sex", data, ties="efron")
        >>> model.fit_regularized(alpha=0.1).params.round(2).to_dict()
        {'rx': 1.23, 'sex': 0.0}
        """
        each = alpha if np.ndim(alpha) else np.full(len(self.exog_names), alpha)
        if ((strength := self._vector(each, "alpha")) < 0).any():
            raise DataError("alpha must be 0 or more.")
        if not self.exog_names:
            raise DataError("The formula has no covariate for alpha to penalise.")
        strength *= penalised_columns(self, unpenalized)
        return announced(self._fit("none", False, Solver(penalty=(strength, L1_wt))))

    def _objective(self, params: Floats, basis: Floats | None = None) -> Derivatives:
        """As `_derivatives`, but of a subclass's own likelihood if it has one."""
        if not own_likelihood.overridden(self):
            return self._derivatives(params, basis)
        basis = np.eye(len(params)) if basis is None else basis
        return newton.combine(
            [(own_likelihood.derivatives(self, basis @ params), basis)], len(params)
        )

    def _with_common(self, terms: list[str]) -> Self:
        """The same model with one effect of these terms on all its hazards."""
        raise NotImplementedError

    def _why_robust(self) -> str | None:
        return self._outline.robust_reason

    def _choose_variance(self, asked: CovType | None, use_correction: bool) -> str:
        cov_type = choose_variance(self._why_robust(), asked, use_correction)
        if cov_type == "robust" and self.ties == "exact":
            raise DataError(f"ties='exact' cannot give a robust variance: {_EXACT_IS_UNWEIGHTED}")
        clusters = self._outline.clusters
        if clusters and clusters <= len(self.exog_names):
            warn(
                f"{clusters} clusters cannot give the robust variance of {len(self.exog_names)} "
                "coefficients: it is singular and too small. Use strata() for so few groups."
            )
        return cov_type

    def _check_risk_sets(self) -> None:
        if gap := describe_gap(self._sample.follow):
            warn(f"{gap} Hazard ratios are not affected.")

    def _solve(
        self, start: Any, maxiter: int, fitted: bool = False, last: list[Evaluation] | None = None
    ) -> tuple[Solution, float]:
        """Return the maximum, and the log likelihood at zero. A `fitted` start is a maximum too."""
        parts, basis = self._structure.parts, self._structure.basis
        with np.errstate(all="ignore"):
            guess, steps = head_start(self, maxiter) if start is None else (None, 0)

        def function(params: Floats) -> Derivatives:
            if last is not None:
                last.clear()
                if params is guess and len(parts) == 1 and parts[0].unmapped:
                    last.append(parts[0].likelihood.at(params))
                    return last[0].derivatives()
            return self._objective(params, basis)

        zero, params = np.zeros((2, len(self.exog_names)))
        with np.errstate(all="ignore"):
            given = guess if start is None else self._vector(start, "start_params")
            if given is not None:
                params = given if basis is None else np.linalg.solve(basis, given)
            current = null = function(params)
            sound = given is not None and (fitted or start is None) and self._is_sound(current)
            if not sound:
                null = current if given is None else function(zero)
                self._check_identified(null)
                if start is None:
                    params, current, steps = zero, null, 0
                if not (current.finite and np.isfinite(newton.invert(current.information)).all()):
                    raise DataError(
                        "The likelihood overflows at start_params. Start nearer to zero."
                    )
        weight = self._structure.failed
        events = sum(part.likelihood.sets.ties.sum() for part in parts)
        spread = np.sqrt(np.diag(null.information) / weight)
        solution = newton.maximize(
            function, params, current, spread, weight / events, maxiter, approached=steps > 0
        )
        solution = replace(solution, iterations=solution.iterations + steps)
        if basis is not None:
            params, inverse = basis @ solution.params, basis @ solution.inverse @ basis.T
            solution = replace(solution, params=params, inverse=inverse)
        return solution, self._llnull if sound else null.loglike

    def _thinned(self, step: int) -> Self:
        """The same model on every so many rows, or whole small strata, and on their times alone."""
        rows, stratum = np.arange(0, len(self._sample), step), self._sample.predictors.stratum
        if stratum is not None and (sizes := np.bincount(stratum)).max() < len(rows) / step:
            rows = np.flatnonzero((np.cumsum(sizes > 0) % step == 0).take(stratum))
            # Sizes that follow a cycle could leave most of the rows.
            rows = rows[: 2 * len(stratum) // step]
        few = self._take(rows)
        return shallow_copy(few, _data=replace(few.sample, follow=few.sample.follow.thinned()))

    def _is_sound(self, start: Derivatives) -> bool:
        """Whether a start beats zero with information to spare, so that nothing is collinear."""
        if self.ties == "exact" or own_likelihood.overridden(self) or not start.finite:
            return False
        ample = newton.first_dependency(start.information, 1e6 * self._magnitude(start)) is None
        return ample and start.loglike > self._llnull

    @cached_property
    def _llnull(self) -> float:
        """The log likelihood at zero, which needs none of the columns."""
        return sum(
            part.likelihood.without_columns().at(np.empty(0)).loglike
            for part in self._structure.parts
        )

    def _magnitude(self, at: Derivatives) -> Floats:
        """What each column's information is small beside, if the column is constant."""
        magnitude = at.magnitude.copy()
        for hazard in self._structure.hazards:
            # A column that varies only in its last digits is constant.
            events = self._structure.parts[hazard.part].likelihood.sets.failed.sum()
            magnitude += (
                (1e-7 * np.abs(hazard.centre).max(axis=0)) ** 2 @ hazard.mapping**2 * events
            )
        return magnitude

    def _check_identified(self, null: Derivatives) -> None:
        if not null.finite:
            raise DataError(
                "The likelihood overflows before any covariate has an effect. An offset must be "
                "on the log scale, and covariates below 1e150."
            )
        magnitude = self._magnitude(null)
        found = newton.first_dependency(null.information, magnitude)
        if found is None:
            return
        name, others = self.exog_names[found[0]], [self.exog_names[k] for k in found[1]]
        within = " within strata" if "strata" in self._outline.names else ""
        if not others:
            raise DataError(
                f"{name!r} is constant{within} among those at risk at each event time, "
                "so it has no effect to estimate. Remove it."
            )
        hint = "Remove one of them"
        if "cr(" in name or "cc(" in name:
            hint = "A natural spline spans the constant: add constraints='center'"
        elif "_t" in name:
            hint += "; x:I(_t >= c) alone gives the effect both before and after c"
        raise DataError(
            f"{name!r} is collinear with {show(others, 8)}{within} among those at risk "
            f"({sum(self._outline.events):,} events, {len(magnitude)} columns). {hint}."
        )
