"""lifelines' Cox fitters, made to take the frame from which a crisk model was fitted."""

from collections.abc import Callable
from typing import Any

import lifelines
import numpy as np
import pandas as pd
from lifelines.fitters import coxph_fitter

Translate = Callable[[pd.DataFrame], pd.DataFrame]


class _Predicts:
    """`_translate` turns a user's frame into lifelines' columns, and passes those as they are."""

    _translate: Translate
    baseline_cumulative_hazard_: pd.DataFrame

    def _own(self, X: Any) -> Any:
        X = X.to_frame().T.infer_objects() if isinstance(X, pd.Series) else X
        return self._translate(X) if isinstance(X, pd.DataFrame) else X

    def predict_log_partial_hazard(self, X: Any) -> "pd.Series[float]":
        """As in lifelines."""
        X = self._own(X)
        found = super().predict_log_partial_hazard(X)  # type: ignore[misc]
        return found.set_axis(X.index) if isinstance(X, pd.DataFrame) else found

    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """As in lifelines, but on the baseline's steps, which lifelines would join by lines."""
        X, steps = self._own(X), self.baseline_cumulative_hazard_
        relative = np.exp(self.predict_log_partial_hazard(X))
        times = np.array(steps.index if times is None else times, dtype=float, ndmin=1)
        column = steps.columns.get_indexer(X["stratum"]) if self.strata else 0  # type: ignore[attr-defined]
        if np.min(column) < 0:
            raise ValueError(f"The strata are {list(steps.columns)}.")
        padded = np.vstack([0 * steps.iloc[0], steps])

        def at(when: Any) -> Any:
            return padded[steps.index.searchsorted(when, "right"), column]

        after = 0.0 if conditional_after is None else np.ravel(conditional_after)
        total = at(times[:, None] + after) - (0.0 if conditional_after is None else at(after))
        return pd.DataFrame(total * relative.to_numpy(), times, relative.index)

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """As in lifelines."""
        return np.exp(-self.predict_cumulative_hazard(X, times, conditional_after))


class SemiParametricPHFitter(_Predicts, coxph_fitter.SemiParametricPHFitter):
    """The model inside a `CoxPHFitter`."""


class CoxTimeVaryingFitter(_Predicts, lifelines.CoxTimeVaryingFitter):
    """It also predicts curves, for covariates held fixed."""


class CoxPHFitter(lifelines.CoxPHFitter):
    """`_rows` are lifelines' own, and `_centre` is the central value of each user's column."""

    _rows: pd.DataFrame
    _centre: pd.DataFrame

    def _training(self, frame: pd.DataFrame) -> pd.DataFrame:
        own = set(self._rows.columns) <= set(frame.columns)
        return frame if own else self._rows

    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """As in lifelines."""
        return super().compute_residuals(self._training(training_dataframe), kind)

    def check_assumptions(self, training_df: pd.DataFrame, *args: Any, **kwargs: Any) -> Any:
        """As in lifelines."""
        return super().check_assumptions(self._training(training_df), *args, **kwargs)

    def plot_partial_effects_on_outcome(self, covariates: Any, *args: Any, **kwargs: Any) -> Any:
        """As in lifelines, for the user's columns or for the coefficients'."""
        names = {covariates} if isinstance(covariates, str) else set(covariates)
        if not names <= set(self._centre.columns):
            return super().plot_partial_effects_on_outcome(covariates, *args, **kwargs)
        if self.strata:
            if names <= set(self.params_.index):
                return super().plot_partial_effects_on_outcome(covariates, *args, **kwargs)
            raise ValueError("With strata, name a coefficient, or use crisk's plot_prediction.")
        own = self._model._central_values
        try:
            self._central_values = self._centre
            return super().plot_partial_effects_on_outcome(covariates, *args, **kwargs)
        finally:
            self._central_values = own


def take_frames(fitter: Any, translate: Translate, rows: pd.DataFrame, centre: pd.DataFrame) -> Any:
    """Make a fitted object one of these."""
    if isinstance(fitter, lifelines.CoxTimeVaryingFitter):
        fitter.__class__, fitter._translate = CoxTimeVaryingFitter, translate
    else:
        fitter._model.__class__, fitter._model._translate = SemiParametricPHFitter, translate
        fitter.__class__, fitter._rows, fitter._centre = CoxPHFitter, rows, centre
    return fitter
