"""Cox fits with Firth's correction, which are finite even where a level has no events."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.base.model import has_rows
from crisk.base.own_likelihood import refuse_own
from crisk.cox.model import Solver
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels import firth, newton
from crisk.kernels.arrays import Floats
from crisk.kernels.intervals import critical_value
from crisk.output.hypothesis import chi2_pvalue
from crisk.output.summary import Summary
from crisk.saving import saved


def _penalised(model: Any, params: Floats) -> tuple[float, Floats, Floats]:
    at = model._derivatives(params)
    inverse = newton.invert(at.information)
    if not (at.finite and np.isfinite(inverse).all()):
        return -np.inf, at.score, at.information
    slope = at.score.copy()
    for part in model._structure.parts:
        state, own = part.likelihood.at(part.mapping @ params), part.mapping
        values = part.likelihood.covariates.values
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
        start, llnull = model._solve(solver.start, 0)
        every, function = np.arange(len(start.params)), partial(_penalised, model)
        params, _, steps, converged = firth.maximize(function, start.params, every, solver.maxiter)
        at = model._derivatives(params)
        inverse, finite = newton.invert(at.information), np.zeros(len(params), dtype=bool)
        solution = newton.Solution(params, at.loglike, inverse, steps, converged, finite)
        return cls(model, solution, llnull, cov_type, False)

    def _refit(self, model: Any) -> Any:
        near = self.converged and model.exog_names == self.model.exog_names
        solver = Solver(self._solution.params if near else None, firth=True)
        return model._fit(self.cov_type, False, solver)

    def _profile(self, column: int) -> firth.Profile:
        function = partial(_penalised, self.model)
        return firth.Profile(function, self._solution.params, self._cov, column)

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
        rows = [self._own_limits(column, alpha) for column in range(self.df_model)]
        return pd.DataFrame(rows, self.model.exog_names, ["lower", "upper", "pvalue"])

    def _own_limits(self, column: int, alpha: float) -> list[float]:
        profile = self._profile(column)
        return [*profile.limits(critical_value(alpha)), chi2_pvalue(profile.fall(0.0), 1)]

    @property
    def _has_own_limits(self) -> bool:
        return has_rows(self.model)

    @property
    def _not_a_likelihood(self) -> str:
        return "a fit with Firth's correction, which is not at the maximum of llf"

    def _description(self) -> dict[str, Any]:
        return super()._description() | {"firth": True}

    def _require_maximum(self, what: str) -> None:
        raise DataError(f"{what} needs the plain maximum. Use fit() without firth=True for it.")

    def _facts(self) -> dict[str, str]:
        facts = {k.replace("pseudo-", ""): x for k, x in super()._facts().items()}
        return facts | {"Correction": "Firth"}

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people, with profile limits if the rows are there."""
        found = super().summary(alpha)
        if self._has_own_limits and found.tables:
            own, table = self.profile_interval(alpha), found.tables[0].drop(columns="z")
            table[["lower", "upper"]], table["pvalue"] = (
                np.exp(own[["lower", "upper"]]),
                own["pvalue"],
            )
            found.tables[0] = table
            found.notes.append("Limits and p are from the penalised profile likelihood.")
        return found
