"""lifelines' `ParametricRegressionFitter`, for any distribution of linear predictors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.backends.guard import guarded
from crisk.kernels.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Observed:
    """Rows seen from `entry`, whose event falls in (lower, upper], or at lower if `exact`.

    Minus infinity in `entry` or `lower` is the start of time. `upper` is infinite for
    right censoring.
    """

    entry: Floats
    lower: Floats
    upper: Floats
    exact: Bools
    weight: Floats

    @property
    def between(self) -> Bools:
        """The rows whose event is known only to lie in an interval."""
        return np.isfinite(self.upper) & ~self.exact

    def take(self, rows: Ints | slice) -> "Observed":
        """Select rows."""
        return Observed(*(values[rows] for values in vars(self).values()))


def fit_parametric(
    distribution: Any,
    designs: Sequence[pd.DataFrame],
    units: Sequence[float],
    rows: Observed,
    start: Sequence[Floats],
    maxiter: int | None = None,
) -> tuple[Any, list[Floats]]:
    """Fit predictors unit * design @ params. Returns the fitter and each predictor's params."""
    import autograd.numpy as anp
    from lifelines.fitters import ParametricRegressionFitter

    # lifelines attaches standard errors rightly only if the keys are in alphabetical order.
    keys = [f"p{k}_{name}" for k, name in enumerate(("linear", *distribution.parameters))]
    frame = pd.concat(designs, axis=1)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    regressors = {key: list(design.columns) for key, design in zip(keys, designs, strict=True)}
    initial = {
        key: values * _scales(d) for key, values, d in zip(keys, start, designs, strict=True)
    }

    def predictors(params: dict[str, Any], columns: Any) -> list[Any]:
        return [
            unit * anp.dot(columns[key], params[key]) for key, unit in zip(keys, units, strict=True)
        ]

    class CriskFitter(ParametricRegressionFitter):
        _fitted_parameter_names = keys

        def _cumulative_hazard(self, params: Any, time: Any, columns: Any) -> Any:
            started = time > distribution.origin
            return started * distribution.cumulative_hazard(
                anp.where(started, time, 1.0), *predictors(params, columns)
            )

        def _log_hazard(self, params: Any, time: Any, columns: Any) -> Any:
            return distribution.log_hazard(time, *predictors(params, columns))

    frame = frame.assign(_entry=np.maximum(rows.entry, 0), _weight=rows.weight / rows.weight.mean())
    frame["_lower"] = np.maximum(rows.lower, frame["_entry"])
    options = {
        "regressors": regressors,
        "entry_col": "_entry",
        "weights_col": "_weight",
        "initial_point": initial,
        "fit_options": {"maxiter": maxiter},
    }
    with guarded("Try another distribution."):
        if rows.between.any():
            fitter = CriskFitter().fit_interval_censoring(
                frame.assign(_upper=rows.upper), "_lower", "_upper", **options
            )
        else:
            fitter = CriskFitter().fit(
                frame.assign(_event=rows.exact), "_lower", "_event", **options
            )
    return fitter, [
        fitter.params_[key][design.columns].to_numpy()
        for key, design in zip(keys, designs, strict=True)
    ]


@dataclass(frozen=True)
class TranslatingRegressors:
    """A fitter's `regressors`, after a function that turns a user's frame into their columns."""

    regressors: Any
    translate: Callable[[pd.DataFrame], pd.DataFrame]

    def keys(self) -> Any:
        """As lifelines' own."""
        return self.regressors.keys()

    def transform_df(self, df: pd.DataFrame) -> Any:
        """As lifelines' own."""
        return self.regressors.transform_df(self.translate(df))


def hold_parametric(
    fitter: Any, designs: Sequence[pd.DataFrame], params: Floats, cov: Floats, loglike: float
) -> Any:
    """Make a fitter hold estimates made elsewhere, which are in the order of `designs`."""
    pairs = zip(fitter._fitted_parameter_names, designs, strict=True)
    given = pd.MultiIndex.from_tuples([(key, name) for key, design in pairs for name in design])
    index = fitter.params_.index
    at = given.get_indexer(index)
    fitter.params_, fitter.log_likelihood_ = pd.Series(params[at], index), loglike
    fitter.variance_matrix_ = pd.DataFrame(cov[np.ix_(at, at)], index, index)
    fitter.standard_errors_ = pd.Series(np.sqrt(np.diag(cov))[at], index, name="se")
    fitter.confidence_intervals_ = fitter._compute_confidence_intervals()
    return fitter


def _scales(design: pd.DataFrame) -> Floats:
    """What lifelines divides each column by. Its start values are on that scale."""
    spread = design.std().to_numpy()
    return np.where(spread < 1e-8, 1.0, spread)
