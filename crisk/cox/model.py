"""The base of the models that maximise a partial likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import NUMBERS
from crisk.arguments.table import VARIABLE
from crisk.arguments.types import ArrayLike, Variable
from crisk.base import own_likelihood
from crisk.base.regression import Optimizer, RegressionModel
from crisk.base.results import announced
from crisk.cox.fitting.engine import fit_with_lifelines
from crisk.cox.fitting.parts import Part, Structure
from crisk.cox.fitting.penalty import PenalisedSearch, penalised_columns
from crisk.cox.fitting.solver import Maximum, Solver, solve
from crisk.cox.phreg import clustering
from crisk.errors import DataError, warn
from crisk.kernels.likelihoods.exact_ties import ExactLikelihood
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.matrices import Matrix, added, whole
from crisk.kernels.numerics.newton import Derivatives
from crisk.sample.data import Sample
from crisk.sample.subjects import describe_gap, warn_if_split
from crisk.sample.variance import CovType, choose_variance
from crisk.saving import saved
from crisk.saving.fields import shallow_copy

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults

Ties: TypeAlias = Literal["breslow", "efron", "exact"]
CoxResults = TypeVar("CoxResults", bound="HazardResults")

_EXACT_IS_UNWEIGHTED = "it has no weighted form and no score residuals. Use ties='efron'."


@checked
@saved("HazardModel", "ties")
class HazardModel(RegressionModel, Generic[CoxResults]):
    """A proportional-hazards model. A subclass names its coefficients and gives `_structure`.

    Attributes
    ----------
    ties : "breslow", "efron" or "exact".
    """

    _results_class: type[CoxResults]
    _takes_firth = False
    # Whether its hazards share nothing, so that each is fitted, and penalised, on its own.
    _fitted_apart = False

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
        # The commonest model needs no mapping, whose products would dominate a small refit.
        if basis is None and len(parts) == 1 and parts[0].unmapped and self.ties != "exact":
            return parts[0].likelihood.derivatives(params)
        return newton.combine(map(each, parts), len(params))

    def _loglike(self, params: Floats) -> float:
        if self.ties == "exact":
            return super()._loglike(params)
        return sum(state.loglike for _, state in self._states_at(params))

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
        return whole(self._summed_scores(self._states_at(self._vector(params))), "The residuals")

    def _scores_at(self, params: Floats) -> Matrix:
        """As `score_residuals`, without building them unless a subclass does."""
        if type(self).score_residuals is not HazardModel.score_residuals:
            return self.score_residuals(params)
        return self._summed_scores(self._states_at(params))

    def _states_at(self, params: Floats) -> list[tuple[Part, Evaluation]]:
        return [(part, part.likelihood.at(part.mapping @ params)) for part in self._structure.parts]

    def _summed_scores(
        self, states: list[tuple[Part, Evaluation]], onto: Floats | None = None
    ) -> Matrix:
        """Each row's `Part.scores`, added over the parts, per unit of weight."""
        terms = (x for part, state in states for x in part.terms(part.scores(state, onto=onto)))
        width = len(self.exog_names) if onto is None else onto.shape[1]
        return added(terms, (len(self._sample), width))

    @checked_by(groups=VARIABLE)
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
        groups: Variable | None = None,
    ) -> CoxResults:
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
        groups : column name or array_like, optional
            Clusters, as in statsmodels' ``PHReg``. It is ``cluster=`` of ``from_formula``.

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
        model = self if groups is None else self._with_rows(clustering(self._sample, groups))
        variance = model._choose_variance(cov_type, use_correction)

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
        return announced(model._fit(variance, use_correction, solver), disp)

    def _with_rows(self, change: Callable[[Sample], Sample]) -> Self:
        """The same model with a change to its rows, which keep their number and their order."""
        data = change(self._sample)
        return shallow_copy(self, _data=data, _outline=data.outline)

    def _fit(self, cov_type: str, use_correction: bool, solver: Solver) -> CoxResults:
        found = self._find(solver, keep_state=cov_type == "robust")
        results = self._results_class(self, found.solution, found.llnull, cov_type, use_correction)
        if found.state is not None:
            # The sandwich would sum the same risk sets again.
            results._states = [(self._structure.parts[0], found.state)]
        results._penalty = solver.penalty
        return results

    def _refit(self, cov_type: str, use_correction: bool, start: Any, penalty: Any) -> CoxResults:
        return self._fit(cov_type, use_correction, Solver(start, penalty=penalty, refit=True))

    def _find(self, solver: Solver, keep_state: bool = False) -> Maximum:
        """The estimate: penalised, or by the engine that was asked for."""
        if solver.penalty is not None:
            search = PenalisedSearch(self, solver.penalty[0] > 0)
            return Maximum(search.solve(*solver.penalty), search.llnull)
        if solver.engine == "lifelines":
            return self._find_by_lifelines()
        return solve(self, solver, keep_state)

    def _find_by_lifelines(self) -> Maximum:
        own_likelihood.refuse_own(self, "engine='lifelines'")
        if self.ties != "efron":
            raise DataError(
                f"lifelines has only Efron's rule for ties, not {self.ties!r}. Pass ties='efron'."
            )
        solve(self, Solver(maxiter=0))  # This names a column that lifelines would only fail on.
        params = fit_with_lifelines(self).params_.to_numpy()
        there = solve(self, Solver(params, maxiter=0))
        # lifelines can stop short, or on its way to infinity. See where Newton's method goes next.
        onward = solve(self, Solver(params)).solution
        errors = np.sqrt(np.diag(there.solution.inverse))
        converged = onward.converged and bool(
            (np.abs(onward.params - params) < 1e-4 * errors).all()
        )
        solution = replace(there.solution, converged=converged, infinite=onward.infinite)
        return Maximum(solution, there.llnull)

    @checked_by(alpha=NUMBERS)
    def fit_regularized(
        self, *, alpha: ArrayLike, L1_wt: float = 1.0, unpenalized: str | Sequence[str] = ()
    ) -> CoxResults:
        """Estimate the coefficients with an elastic-net penalty.

        It maximises ``llf / n - alpha * sum(L1_wt * |b| + (1 - L1_wt) * b**2 / 2)``, for n
        people, with b the coefficients of columns scaled to unit variance. With ``id=``, a person's
        rows count as one in both. A coefficient that the lasso removes is exactly 0.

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
        strength = self._strengths(alpha) * penalised_columns(self, unpenalized)
        warn_if_split(
            self._sample, "The penalty takes each row for a person, and so is too strong."
        )
        return self._fit_penalised(strength, L1_wt)

    def _strengths(self, alpha: Any) -> Floats:
        """A penalty's strength for each coefficient."""
        each = alpha if np.ndim(alpha) else np.full(len(self.exog_names), alpha)
        if ((strength := self._vector(each, "alpha")) < 0).any():
            raise DataError("alpha must be 0 or more.")
        if not self.exog_names:
            raise DataError("The formula has no covariate for alpha to penalise.")
        return strength

    def _fit_penalised(self, strength: Floats, l1_weight: Any) -> CoxResults:
        return announced(self._fit("none", False, Solver(penalty=(strength, l1_weight))))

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

    @cached_property
    def _llnull(self) -> float:
        """The log likelihood at zero, which needs none of the columns."""
        return sum(
            part.likelihood.without_columns().at(np.empty(0)).loglike
            for part in self._structure.parts
        )
