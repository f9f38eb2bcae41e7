"""What the results of parametric models share: predictions at any time."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.table import START
from crisk.arguments.types import Data, Labels, Start, Times
from crisk.base.frailty import Frailty, choose_frailty
from crisk.base.joint import submodels
from crisk.base.method import Method, Ratio
from crisk.base.model import has_rows
from crisk.base.nesting import Linear
from crisk.base.prediction import PredictionResults, Request
from crisk.base.results import RegressionResults
from crisk.base.terms import Block
from crisk.errors import DataError, check_rows_by_times
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Floats
from crisk.parametric import standardization
from crisk.parametric.families import is_special_case
from crisk.parametric.frailty import Population
from crisk.parametric.smooth import SmoothCurves, SmoothHazard
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.new_rows import NewRows
from crisk.sample.times import read_times
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.parametric.cause_specific import CauseSpecificParametric
    from crisk.parametric.model import ParametricSurvival

RATIOS = {"aft": "time_ratio", "ph": "hazard_ratio", "po": "odds_ratio", "additive": "difference"}
SmoothQuantity: TypeAlias = Literal[
    "risk", "survival", "cumhaz", "hazard", "linear", "time_lost", "restricted_mean"
]


@checked_by(start=START)
@saved("SmoothResults", hazards="_hazards", ratio="_ratio", signature="_signature", span="_span")
class SmoothResults(RegressionResults):
    """Predictions from one parametric hazard per cause.

    Attributes
    ----------
    _span : the first entry and the last exit.
    _signature : sums that tell samples apart.
    """

    model: "ParametricSurvival | CauseSpecificParametric"
    _of_every_cause = "CauseSpecificParametric"
    _hazards: list[SmoothHazard]
    _span: tuple[float, float]
    _signature: Floats

    standardize = checked(standardization.standardize)

    def _fit_notes(self) -> list[str]:
        """What is wrong with the fitted curves, if anything is."""
        return []

    def _convergence_notes(self) -> list[str]:
        return super()._convergence_notes() + self._fit_notes()

    def _same_rows(self, other: Any) -> bool:
        return isinstance(other, SmoothResults) and np.allclose(
            self._signature, other._signature, rtol=1e-11, atol=0
        )

    def _blocks(self) -> list[Block]:
        found, eye = [], np.eye(len(self._cov))
        for (model, _), hazard in zip(submodels(self.model), self._hazards, strict=True):
            mapping = eye[hazard.first + 1 :][: len(hazard.recipe.design.columns)]
            own = (
                mapping,
                Ratio(RATIOS[hazard.dist.metric]),
                model.sample if has_rows(model) else None,
            )
            shape = hazard.shape.variables() if hazard.shape else []
            found.append(Block(hazard.label, hazard.recipe, *own, model._codes, shape))
        return found

    def _linear_predictors(self) -> list[Linear]:
        found: list[Linear] = []
        eye = np.eye(len(self._cov))
        for (model, _), hazard in zip(submodels(self.model), self._hazards, strict=True):
            data, first = model.sample, hazard.first + 1
            shape = model._shape or data.without_predictors().predictors
            shape = replace(shape, offset=None, recipe=replace(shape.recipe, offsets=()))
            for predictors in (data.predictors, shape):
                last = first + len(predictors.recipe.design.columns)
                found.append(Linear(data, predictors, eye[first:last], 0 * eye[0], len(found)))
                first = last + 1
        return found

    @property
    def bic(self) -> float:
        """-2 llf + k log(rows), as in statsmodels."""
        return self.aic + (self.aic / 2 + self.llf) * float(np.log(self.nobs) - 2)

    @property
    def _method(self) -> Method:
        dists = [hazard.dist for hazard in self._hazards]
        title = f"Parametric model ({', '.join(dict.fromkeys(dist.name for dist in dists))})"
        named = ", ".join(f"{dist.name} ({dist.metric})" for dist in dists)
        return replace(super()._method, title=title).adding(distribution=named)

    @property
    def _origin(self) -> None:
        """A distribution reaches back to time 0, whenever people entered."""

    def _summary_notes(self, alpha: float) -> list[str]:
        notes = [self._ratio_note(alpha)]
        if frailty := self._frailty_estimate:
            notes.append(frailty.note())
        return notes + self._origin_notes() + self._convergence_notes()

    def _contains(self, other: Any) -> bool | None:
        pairs = zip(other._hazards, self._hazards, strict=False)
        frailties = {each.model._frailty for each in (self, other)}
        if len(frailties) > 1 or not all(is_special_case(a.dist, b.dist) for a, b in pairs):
            return False
        return super()._contains(other)

    def _origin_notes(self) -> list[str]:
        if (first := self.outline.first_entry) is None:
            return []
        return [
            f"Predicted risks run from {self.outline.start or 0:g}, although no one is "
            f"observed before {first:g}. A Cox model's run from there: for those, pass "
            f"start={first:.10g}."
        ]

    def _even_times(self, start: float | None, steps: int) -> Floats:
        """Times in equal steps from `start`, or the origin, to the last follow-up."""
        return np.linspace(self._span[0] if start is None else start, self._span[1], steps + 1)

    def _begin(self, rows: NewRows, start: Any) -> Floats | float | None:
        """The time from which the rows' hazards add up."""
        if rows.starts is not None or start is not None:
            return start if rows.starts is None else rows.starts
        self._warn_of_origin(self._span[1])
        return self.outline.start

    def _refit(self, model: Any) -> Any:
        near = self.converged and {*model.exog_names} ^ {*self.model.exog_names} <= {"log_theta"}
        start = self.params.reindex(model.exog_names, fill_value=0.0) if near else None
        return model._fit(self.cov_type, self._correction != 1, start, 200)

    def _curves(self, rows: Rows, frailty: Frailty | None) -> SmoothCurves:
        hazards = self._hazards
        if choose_frailty(frailty, self.model._frailty) == "conditional":
            hazards = [
                replace(h, dist=h.dist.conditional) if isinstance(h.dist, Population) else h
                for h in hazards
            ]
        return SmoothCurves(hazards, rows, self._solution.params, self._cov)

    def _predict(
        self,
        rows: NewRows,
        times: Any,
        cause: Labels | None,
        start: Any,
        which: str,
        frailty: Frailty | None,
    ) -> tuple[list[pd.DataFrame], Request]:
        """The predictions and their errors, and what they answer."""
        if start is not None and which in ("linear", "hazard"):
            raise DataError(f"which={which!r} does not accumulate over time. Omit start=.")
        target = self._target_of(which, cause)
        begin = None if which in ("linear", "hazard") else self._begin(rows, start)
        start = rows.earliest(start)
        if times is None and which != "linear":
            times = self._even_times(start, 200)[1:]
        asked = None if times is None else read_times(times, start, self.outline)
        request = Request(target, which, asked, start, False)
        check_rows_by_times(len(rows.index), len(request.columns), 2 * len(self._cov) + 6)
        curves, grid = self._curves(rows.rows, frailty), np.ones(1) if asked is None else asked
        grid = np.tile(grid, (len(rows.rows), 1))
        early = grid < (-np.inf if rows.starts is None else rows.starts[:, None])
        values, gradients = curves.evaluate(
            which, target, np.where(early, grid.max(initial=0), grid), begin
        )
        values[early], gradients[early] = np.nan, np.nan
        found = [rows.frame(each, request.columns) for each in (values, curves.errors(gradients))]
        return found, request

    def get_prediction(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: SmoothQuantity = "risk",
        frailty: Frailty | None = None,
    ) -> PredictionResults:
        """Predict with delta-method standard errors; the arguments are those of `predict`.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.ParametricSurvival.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.get_prediction({"rx": 0}, times=20).summary_frame().round(3)
           row  time  estimate   se  lower  upper
        0    0  20.0     0.388  0.1  0.225  0.612
        """
        self._warn_if_net(which)
        rows = self._new_rows(new, start)
        found, request = self._predict(rows, times, cause, start, which, frailty)
        return self._prediction(found, request, rows, frailty)

    def predict(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: SmoothQuantity = "risk",
        frailty: Frailty | None = None,
    ) -> pd.DataFrame:
        """Predict the risk of a cause by each time, also beyond the last follow-up.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates; by default the rows of the fit.
        times : array_like, optional
            By default 200, evenly over the follow-up.
        cause : label, optional
            Needed if the model has several.
        start : float, column name or array_like, optional
            Condition on being event-free at this time, or each row at its own. By default
            risks run from time 0, also under delayed entry.
        which : {"risk", "survival", "cumhaz", "hazard", "linear", "time_lost", "restricted_mean"}
            "survival" is freedom from every cause modelled. "time_lost" and "restricted_mean"
            are the areas under the risk and under survival, from `start` to each time.
        frailty : {"population", "conditional"}, optional
            For a frailty model: averaged over the frailty (the default), or at a frailty of 1.

        Returns
        -------
        DataFrame
            The index of `new` by `times`; NaN in a row with a missing value.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.ParametricSurvival.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.predict({"rx": [0, 1]}, times=[10, 50], which="survival").round(3)
        time   10.0   50.0
        0     0.826  0.179
        1     0.341  0.000
        >>> fit.predict({"rx": [0, 1]}, times=20, which="restricted_mean").round(1)
        time  20.0
        0     16.4
        1      8.4
        """
        self._warn_if_net(which)
        (predicted, _), _ = self._predict(
            self._new_rows(new, start), times, cause, start, which, frailty
        )
        return predicted

    def plot_prediction(
        self,
        new: Data,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: Literal[
            "risk", "survival", "cumhaz", "hazard", "time_lost", "restricted_mean"
        ] = "risk",
        frailty: Frailty | None = None,
        bands: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a predicted curve for each row of `new`; the arguments are those of `predict`.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.ParametricSurvival.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> ax = fit.plot_prediction({"rx": [0, 1]}, which="hazard")
        """
        self._warn_if_net(which)
        rows = self._new_rows(new, start)
        times = None if times is None else np.unique(read_times(times, None, self.outline))
        (predicted, se), request = self._predict(rows, times, cause, start, which, frailty)
        long = PredictionResults(predicted, se, request.scale).summary_frame(alpha)
        long["group"] = np.repeat(rows.labels(self.outline.labels), len(request.columns))
        title = self._curve_title(which, self._target_of(which, cause))
        time, percent = self.outline.time_label, which in ("risk", "survival")
        return plots.curves(long, ["group"], time, title, bands, ax, smooth=True, percent=percent)
