"""What a prediction asks for, and its result with standard errors."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.kernels.arrays import Floats
from crisk.kernels.intervals import limits
from crisk.output.result import Result
from crisk.saving import saved


@checked
@saved("PredictionResults", "predicted se", scale="_scale")
@dataclass(frozen=True, repr=False, eq=False)
class PredictionResults(Result):
    """Predictions with standard errors, from ``get_prediction``.

    Attributes
    ----------
    predicted, se : DataFrame
        The new rows by the times.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
    >>> fit.get_prediction({"age": [60]}, times=[120]).summary_frame().round(3)
       row   time  estimate     se  lower  upper
    0    0  120.0     0.362  0.018  0.328  0.398
    """

    predicted: pd.DataFrame
    se: pd.DataFrame
    _scale: str

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``row, time, estimate, se, lower, upper``, by row and then time.

        Limits for a risk or for survival are symmetric in the log of the cumulative hazard.
        """
        estimate, se = self.predicted.to_numpy().ravel(), self.se.to_numpy().ravel()
        lower, upper = limits(estimate, se, alpha, self._scale)
        rows, times = self.predicted.index.to_flat_index(), self.predicted.columns
        frame = {"row": rows.repeat(len(times))}
        if times.name is not None:
            frame[times.name] = np.tile(times, len(rows))
        return pd.DataFrame(
            {**frame, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        )

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> None:
        return None

    def _without_data(self) -> "PredictionResults":
        predicted, se = (each.reset_index(drop=True) for each in (self.predicted, self.se))
        return PredictionResults(predicted, se, self._scale)


@dataclass(frozen=True)
class Request:
    """What to predict: `which` of hazard number `target`, from `start` to each of `times`.

    The curve is averaged over a gamma frailty of variance `theta`.
    """

    target: int
    which: str
    times: Floats | None
    start: float | None
    product_limit: bool
    theta: float = 0.0

    @property
    def scale(self) -> str:
        """The scale on which its intervals are symmetric."""
        return {"risk": "cloglog", "survival": "log-log", "linear": "plain"}.get(self.which, "log")

    @property
    def columns(self) -> "pd.Index[Hashable]":
        """The columns of the prediction frame."""
        return pd.Index(["linear"]) if self.times is None else pd.Index(self.times, name="time")


def scale_of(prediction: PredictionResults) -> str:
    """The scale on which its intervals are symmetric."""
    return prediction._scale
