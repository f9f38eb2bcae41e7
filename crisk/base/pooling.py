"""Rubin's rules for fits to multiply imputed data."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.base.results import RegressionResults
from crisk.errors import DataError, show, warn
from crisk.kernels.arrays import Floats

# The fits behind each frame that `pool` returned, while it lives. In its attrs they would be
# copied with it, and written to its files.
_POOLED: dict[int, list[RegressionResults]] = {}


def pool_fits(fits: Sequence[RegressionResults], alpha: float = 0.05) -> pd.DataFrame:
    """The frame of `crisk.pool`."""
    if len(fits) < 2 or any(not fit.params.index.equals(fits[0].params.index) for fit in fits):
        raise DataError("Pooling needs two or more fits with the same coefficients.")
    first = fits[0]._description()
    for number, fit in enumerate(fits):
        fit._require_variance()
        if differing := [
            key for key, value in fit._description().items() if value != first.get(key)
        ]:
            raise DataError(
                f"Pooling needs fits of one model, but fits 0 and {number} differ in their "
                f"{' and '.join(differing)}. To set models side by side, use crisk.compare."
            )
    if failed := [number for number, fit in enumerate(fits) if not fit.converged]:
        warn(f"Fits {show(failed)} did not converge, so do not use the pool.", ConvergenceWarning)
    params, errors = np.array([fit.params for fit in fits]), np.array([fit.bse for fit in fits])
    pooled = rubin(params, errors, fits[0].params.index, fits[0]._ratio, alpha)
    # As in each fit's own table, only an effect has a ratio.
    pooled.iloc[np.setdiff1d(range(len(pooled)), fits[0]._effects), 4:7] = np.nan
    _POOLED[id(pooled)] = list(fits)
    weakref.finalize(pooled, _POOLED.pop, id(pooled))
    return pooled


def fits_behind(pooled: object) -> list[RegressionResults] | None:
    """The fits that were pooled, by `pool` or by statsmodels' MICE, to give this."""
    return _POOLED.get(id(pooled)) or getattr(getattr(pooled, "model", None), "results_list", None)


def joint_pvalue(estimates: Floats, covs: Floats) -> float:
    """The test that k pooled coefficients are 0: D1 of Li, Raghunathan and Rubin (1991)."""
    (m, k), within, mean = estimates.shape, covs.mean(axis=0), estimates.mean(axis=0)
    between = np.cov(estimates, rowvar=False).reshape(k, k)
    r = max((1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k, 1e-9)
    t, statistic = k * (m - 1), mean @ np.linalg.solve(within, mean) / (k * (1 + r))
    df = (
        4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    )
    return float(special.fdtrc(k, min(df, 1e9), statistic))


def rubin(
    params: Floats, errors: Floats, index: "pd.Index[Any]", ratio: str, alpha: float
) -> pd.DataFrame:
    """Pool coefficients and their standard errors, each (imputations, p)."""
    between = params.var(axis=0, ddof=1) * (1 + 1 / len(params))
    total = np.mean(errors**2, axis=0) + between
    coef, se, share = params.mean(axis=0), np.sqrt(total), between / total
    df = (len(params) - 1) / np.maximum(share, 1e-6) ** 2
    margin = special.stdtrit(df, 1 - alpha / 2) * se
    columns = {
        "coef": coef,
        "se": se,
        "df": df,
        "pvalue": 2 * special.stdtr(df, -np.abs(coef / se)),
    }
    ratios = {ratio: coef, "lower": coef - margin, "upper": coef + margin}
    columns |= {
        name: value if ratio == "difference" else np.exp(value) for name, value in ratios.items()
    }
    return pd.DataFrame({**columns, "missing_information": share}, index=index)
