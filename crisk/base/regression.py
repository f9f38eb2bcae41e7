"""What every regression model shares: named coefficients and a likelihood."""

import warnings
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.base.optimizer import Optimizer as StatsmodelsOptimizer

from crisk.arguments import checked_by
from crisk.arguments.rules import ARRAY
from crisk.arguments.types import ArrayLike
from crisk.base.model import HoldsData
from crisk.base.recast import Change
from crisk.errors import show
from crisk.kernels.numerics.arrays import Floats, ratio
from crisk.kernels.numerics.newton import Derivatives
from crisk.saving import saved

Optimizer: TypeAlias = Literal[
    "newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize"
]


@checked_by(params=ARRAY)
@saved("RegressionModel", "exog_names", terms="_terms")
class RegressionModel(HoldsData):
    """What a result needs of its model.

    Attributes
    ----------
    exog_names : list of str
        The names of the coefficients.
    """

    exog_names: list[str]
    _terms: dict[str, list[int]]

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._outline.names["time"]

    def _derivatives(self, params: Floats) -> Derivatives:
        raise NotImplementedError

    def _recast(self, change: Change) -> Self:
        """The same model on the same rows, with a change to each right side."""
        raise NotImplementedError

    def _first_guess(self) -> Floats:
        return np.zeros(len(self.exog_names))

    def _search(self, method: Optimizer, start: Any, maxiter: int) -> Any:
        """Where one of statsmodels' other optimisers stops, for Newton's method to go on from."""
        if method == "newton" or not self.exog_names or not maxiter:
            return start
        first = self._first_guess() if start is None else self._vector(start, "start_params")
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            # The optimisers take steps of about 1, so they work in standard errors from the start.
            scale = np.sqrt(ratio(1.0, np.abs(np.diag(self.hessian(first)))))
            found = StatsmodelsOptimizer()._fit(
                lambda step: np.nan_to_num(-self.loglike(first + step * scale), nan=np.inf),
                lambda step: -self.score(first + step * scale) * scale,
                0 * first,
                (),
                {},
                method=method,
                maxiter=maxiter,
                disp=False,
            )[0]
            reached = first + found * scale
            return reached if self.loglike(reached) > self.loglike(first) else start

    def _loglike(self, params: Floats) -> float:
        return self._derivatives(params).loglike

    def _vector(self, params: Any, name: str = "params") -> Floats:
        if isinstance(params, pd.Series) and set(params.index) == set(self.exog_names):
            params = params[self.exog_names]
        vector = np.array(params, dtype=float, ndmin=1)
        if vector.shape != (len(self.exog_names),):
            raise ValueError(f"{name}= needs one value for each of {show(self.exog_names, 30)}.")
        return vector

    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood at `params`."""
        return self._loglike(self._vector(params))

    def score(self, params: ArrayLike) -> Floats:
        """Return the gradient of `loglike` at `params`."""
        return self._derivatives(self._vector(params)).score

    def hessian(self, params: ArrayLike) -> Floats:
        """Return the matrix of second derivatives of `loglike` at `params`."""
        return -self._derivatives(self._vector(params)).information
