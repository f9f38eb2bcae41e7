"""The shared gamma frailty of Cox models."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data, Labels, Start, Times
from crisk.base.frailty import Frailty, FrailtyEstimate, test_frailty
from crisk.base.own_likelihood import refuse_own
from crisk.base.prediction import Request
from crisk.cox.fitting.parts import Part
from crisk.cox.fitting.solver import Solver
from crisk.cox.phreg import PredType, predict_as_phreg
from crisk.cox.predicting.prediction import CurveKind, RiskMethod, StepQuantity, evaluate
from crisk.cox.predicting.stacked import draw_stacked
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.likelihoods.frailty import SharedPart, fit_frailty, profile_interval, with_offset
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.intervals import critical_value
from crisk.kernels.numerics.newton import Solution
from crisk.plots.style import Axes
from crisk.sample.data import Sample
from crisk.sample.subjects import check_constant
from crisk.saving import saved
from crisk.saving.fields import removable


def check_shared_gamma(data: Sample, frailty: str | None, ties: str) -> None:
    """Refuse what a Cox model cannot combine with a frailty, whose clusters are `data.group`."""
    if frailty != "gamma":
        raise DataError("A Cox model's frailty is frailty='gamma'. ParametricSurvival has others.")
    why = "the frailty likelihood is of whole, unweighted, independent clusters."
    data.refuse("A frailty model", weights=why, freq_weights=why, cluster=why)
    if ties == "exact" or any(data.predictors.recipe.design.varying):
        raise DataError(
            "A frailty model needs ties='breslow' or 'efron', and rows split in place of _t."
        )
    if len(data.groups) < 2:
        raise DataError(
            "A Cox frailty needs two or more groups that share it. Name them with shared=."
        )
    check_constant(data, data.group, data.groups.name)


def check_shared_by_causes(data: Sample, frailty: str | None, ties: str) -> None:
    """As `check_shared_gamma`, where each subject has at most one event."""
    people = np.arange(len(data)) if data.subject is None else data.subject
    named = "shared" in data.outline.names
    if frailty is not None and (not named or len(data.groups) > people.max()):
        alone = f"Each group of {data.groups.name!r} holds one person. " if named else ""
        raise DataError(
            f"{alone}One row per person does not identify a frailty without clusters: with at "
            "most one event each, dependence between the causes cannot be told from the shapes "
            "of their hazards. Name groups of several people, such as centres or families, with "
            "shared=. To see what an assumed dependence would change, use crisk.net_survival."
        )
    if frailty is not None or named:
        check_shared_gamma(data, frailty, ties)


def _shared_parts(model: Any) -> list[SharedPart]:
    parts, group = model._structure.parts, model.sample.group
    return [SharedPart.of(part.likelihood, part.mapping, group[part.rows]) for part in parts]


@checked
@saved("SharedGamma", "theta", llf_plain="_llf_plain", log_frailty=removable("_log_frailty"))
class SharedGamma(HazardResults):
    """The results of Cox models with a shared gamma frailty.

    The baselines and residuals are those at the estimated frailties.
    """

    theta: float
    _llf_plain: float
    _log_frailty: Floats | None

    test_frailty = test_frailty

    @property
    def _frailty_estimate(self) -> FrailtyEstimate:
        shared = self.outline.names["shared"]
        return FrailtyEstimate("gamma", shared, self.theta, self.llf - self._llf_plain)

    @classmethod
    def _of(cls, model: Any, solver: Solver, cov_type: str) -> Self:
        """Fit the model without the frailty, and then add it."""
        if cov_type != "nonrobust" or solver.engine != "crisk":
            raise DataError(
                "A frailty model has only its model-based variance and crisk's engine, with no "
                "penalty. Call fit() without cov_type= or engine=."
            )
        if solver.firth:
            raise DataError("Firth's correction has no frailty form. Omit firth= or frailty=.")
        refuse_own(model, "A frailty")
        without = model._find(solver)
        plain = without.solution
        size = len(model.sample.groups)
        if not plain.converged:
            raise DataError(
                "The fit without the frailty does not converge. Fit that first, to see why."
            )
        parts = _shared_parts(model)
        found = fit_frailty(parts, plain, size)
        # The null model has no covariates, but keeps the frailty, with a variance of its own.
        empty = Solution(
            plain.params[:0], without.llnull, plain.inverse[:0, :0], 0, True, plain.infinite[:0]
        )
        null = fit_frailty(
            [replace(part, mapping=part.mapping[:, :0]) for part in parts], empty, size
        )
        results = cls(model, found.solution, null.solution.loglike, cov_type, False)
        results.theta = found.theta
        results._log_frailty = found.log_frailty
        results._llf_plain = plain.loglike
        return results

    @property
    def frailties(self) -> "pd.Series[float]":
        """Each group's expected frailty, given its data."""
        groups = self.model.sample.groups
        assert self._log_frailty is not None
        return pd.Series(
            np.exp(self._log_frailty), pd.Index(groups.labels, name=groups.name), name="frailty"
        )

    def theta_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the 100(1 - alpha)% profile-likelihood limits of the frailty variance.

        Examples
        --------
        >>> data = crisk.datasets.load_bladder().query("stop > 0")
        >>> formula = "Surv(start, stop, event) ~ tx + num + size"
        >>> fit = crisk.CoxPH.from_formula(formula, data, frailty="gamma", shared="id").fit()
        >>> [round(limit, 2) for limit in fit.theta_interval()]
        [0.11, 1.1]
        """
        model, floor = self.model, self.llf - critical_value(alpha) ** 2 / 2
        plain, size = model._find(Solver()).solution, len(model.sample.groups)
        return profile_interval(_shared_parts(model), plain, size, self.theta or 0.0, floor)

    @cached_property
    def _states(self) -> list[tuple[Part, Evaluation]]:
        states, offset = [], np.log(self.frailties.to_numpy())[self.model.sample.group]
        for part in self.model._structure.parts:
            likelihood = with_offset(part.likelihood, offset[part.rows])
            states.append((part, likelihood.at(part.mapping @ self._solution.params)))
        return states

    @property
    def _dfbeta(self) -> Floats:
        """Only its sums within clusters mean anything: they are near the clusters' own influence.

        The score of the integrated likelihood is the plain score at the estimated frailties.
        """
        return self.model._summed_scores(self._states) @ self._solution.inverse

    def _require_rows_independent(self, what: str) -> None:
        raise DataError(
            f"{what} would take the frailties as known. "
            "Use crisk.bootstrap, or cluster() in place of the frailty."
        )

    def _fit_facts(self) -> dict[str, str]:
        return super()._fit_facts() | self._frailty_estimate.facts()

    def _notes(self, alpha: float) -> list[str]:
        known = (
            "The likelihood is integrated over the frailty; "
            "the standard errors take its variance as known. "
            "That variance can be very uncertain: see theta_interval()."
        )
        return [*super()._notes(alpha), self._frailty_estimate.note(), known]


def predict(
    self: SharedGamma,
    new: Data | None = None,
    times: Times | None = None,
    *,
    cause: Labels | None = None,
    start: Start = None,
    which: StepQuantity = "risk",
    method: RiskMethod = "exponential",
    frailty: Frailty | None = None,
    pred_type: PredType | None = None,
    endog: ArrayLike | None = None,
) -> pd.DataFrame:
    """As `HazardResults.predict`: averaged over the frailty, or with "conditional" at 1."""
    if pred_type is not None or endog is not None:
        own = {"times": times, "start": start, "which": which, "method": method}
        return predict_as_phreg(self, new, pred_type, endog, cause, frailty=frailty, **own)
    rows = self._new_rows(new, start)
    request = _averaged(self, self._request(times, cause, start, which, method, rows), frailty)
    return evaluate(self._fitted, request, rows, errors=False)[0]


def plot_prediction(
    self: SharedGamma,
    new: Data,
    times: Times | None = None,
    *,
    cause: Labels | None = None,
    start: Start = None,
    which: CurveKind = "risk",
    method: RiskMethod = "exponential",
    frailty: Frailty | None = None,
    bands: bool = False,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot what `predict` gives. There are no `bands`: for errors use `crisk.bootstrap`."""
    rows = self._new_rows(new, start)
    request = self._drawing_request(times, cause, start, which, method, rows)
    return self._draw(rows, _averaged(self, request, frailty), bands, alpha, ax)


def _averaged(self: SharedGamma, request: Request, frailty: Frailty | None) -> Request:
    if frailty == "conditional" or request.which == "linear" or not self.theta:
        return request
    if request.product_limit:
        raise DataError("Population curves have no product-limit form. Omit method=.")
    return replace(request, theta=self.theta)


def plot_stacked(
    self: SharedGamma,
    new: Data,
    times: Times | None = None,
    *,
    start: float | None = None,
    method: RiskMethod = "exponential",
    frailty: Frailty | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one subject's risks of all causes on top of each other, as `predict` gives them.

    The arguments are those of `predict`, and `new` has one row.
    """
    return draw_stacked(self, new, times, start, method, ax, frailty=frailty)
