"""Cox fits with Firth's correction, which are finite even where a level has no events."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.base.estimates import estimate
from crisk.base.method import Method
from crisk.base.model import has_rows
from crisk.base.own_likelihood import refuse_own
from crisk.cox.fitting.solver import Solver, solve
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.likelihoods import firth
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.intervals import critical_value
from crisk.kernels.numerics.matrices import whole
from crisk.output.hypothesis import chi2_pvalue
from crisk.saving import saved


def _penalised(model: Any, params: Floats) -> tuple[float, Floats, Floats]:
    """The log likelihood with Firth's penalty, its gradient, and the plain information."""
    at = model._derivatives(params)
    inverse = newton.invert(at.information)
    if not (at.finite and np.isfinite(inverse).all()):
        return -np.inf, at.score, at.information  # The search steps back from here.
    slope = at.score.copy()
    for part in model._structure.parts:
        state, own = part.likelihood.at(part.mapping @ params), part.mapping
        values = whole(part.likelihood.covariates.values, "The design for firth=True", 4)
        slope += firth.penalty_slope(state, values, own @ inverse @ own.T) @ own
    return at.loglike + np.linalg.slogdet(at.information)[1] / 2, slope, at.information


def _check(model: Any, solver: Solver, cov_type: str) -> None:
    refuse_own(model, "firth=True")
    why = "its intervals come from a true likelihood."
    model.sample.refuse("firth=True", weights=why, cluster=why, shared="it has no frailty form.")
    if cov_type != "nonrobust" or solver.engine != "crisk":
        raise DataError("firth=True has its own variance and solver. Omit cov_type= and engine=.")
    if model.ties == "exact" or any(model.sample.predictors.recipe.design.varying):
        raise DataError(
            "firth=True needs ties='breslow' or 'efron', and split rows in place of _t."
        )


@checked
@saved("Firth")
class Firth(HazardResults):
    """What the results of Firth's correction add."""

    @classmethod
    def _of(cls, model: Any, solver: Solver, cov_type: str) -> Self:
        _check(model, solver, cov_type)
        start = solve(model, Solver(solver.start, maxiter=0))  # This checks the columns.
        every, function = np.arange(len(model.exog_names)), partial(_penalised, model)
        params, _, steps, converged = firth.maximize(
            function, start.solution.params, every, solver.maxiter
        )
        at = model._derivatives(params)
        inverse, finite = newton.invert(at.information), np.zeros(len(params), dtype=bool)
        solution = newton.Solution(params, at.loglike, inverse, steps, converged, finite)
        return cls(model, solution, start.llnull, cov_type, False)

    def _refit(self, model: Any) -> Any:
        near = self.converged and model.exog_names == self.model.exog_names
        solver = Solver(self._solution.params if near else None, firth=True)
        return model._fit(self.cov_type, False, solver)

    def profile_interval(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' profile-likelihood limits, which are better than Wald's here.

        Returns
        -------
        DataFrame
            ``lower, upper``, and the ``pvalue`` of the penalised likelihood-ratio test.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit(firth=True)
        >>> fit.profile_interval().round(3)
            lower  upper  pvalue
        rx  0.721  2.312     0.0
        """
        rows = [self._profile_limits(column, alpha) for column in range(self.df_model)]
        return pd.DataFrame(rows, self.model.exog_names, ["lower", "upper", "pvalue"])

    @cached_property
    def _profiled(self) -> dict[tuple[int, float], list[float]]:
        """The limits found so far, by coefficient and alpha. Each takes some twenty fits."""
        return {}

    def _profile_limits(self, column: int, alpha: float) -> list[float]:
        if (column, alpha) not in self._profiled:
            function = partial(_penalised, self.model)
            profile = firth.Profile(function, self._solution.params, self._cov, column)
            pvalue = chi2_pvalue(profile.fall(0.0), 1)
            self._profiled[column, alpha] = [*profile.limits(critical_value(alpha)), pvalue]
        return list(self._profiled[column, alpha])

    @property
    def _has_profile(self) -> bool:
        # A profile falls from the maximum, so it needs one, and it needs the rows.
        return has_rows(self.model) and self.converged

    @property
    def _not_a_likelihood(self) -> str:
        return "a fit with Firth's correction, which is not at the maximum of llf"

    @property
    def _method(self) -> Method:
        return replace(super()._method, correction="Firth")

    def _require_maximum(self, what: str) -> None:
        raise DataError(f"{what} needs the plain maximum. Use fit() without firth=True for it.")

    def _fit_facts(self) -> dict[str, str]:
        return super()._fit_facts() | {"Correction": "Firth"}

    def _summary_table(self, alpha: float) -> pd.DataFrame:
        table = self.summary_frame(alpha)
        if not self._has_profile:
            return table
        found = estimate([self], np.eye(self.df_model), alpha)
        _, lower, upper = self._method.ratio.of(found.interval)
        return table.drop(columns="z").assign(lower=lower, upper=upper, pvalue=found.pvalue)
