"""Rubin's rules for fits to multiply imputed data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crisk.errors import DataError
from crisk.kernels.arrays import Floats
from crisk.kernels.intervals import critical_value


def pool(fits: Sequence[Any], alpha: float = 0.05) -> pd.DataFrame:
    """Pool the fits of one model to several imputed data sets, by Rubin's rules.

    statsmodels' ``MICE`` also takes crisk's models. This function serves imputations made
    elsewhere, and models with one coefficient, which ``MICE`` cannot pool.

    Parameters
    ----------
    fits : sequence of results
        Two or more, with the same coefficients.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    DataFrame
        ``coef, se, df, pvalue``; exp(coef) with its ``lower`` and ``upper``; and
        ``missing_information``, the share of the variance that is between imputations.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> filled = [data.fillna({"hgb": value}) for value in (11, 13, 15)]
    >>> fits = [crisk.CoxPH.from_formula("Surv(futime, death) ~ hgb", d).fit() for d in filled]
    >>> crisk.pool(fits)["hazard_ratio"].round(2).to_dict()
    {'hgb': 0.84}
    """
    if len(fits) < 2 or any(not fit.params.index.equals(fits[0].params.index) for fit in fits):
        raise DataError("Pooling needs two or more fits with the same coefficients.")
    params, errors = np.array([fit.params for fit in fits]), np.array([fit.bse for fit in fits])
    return rubin(params, errors, fits[0].params.index, fits[0]._ratio, alpha)


def rubin(
    params: Floats, errors: Floats, index: "pd.Index[Any]", ratio: str, alpha: float
) -> pd.DataFrame:
    """Pool coefficients and their standard errors, each (imputations, p)."""
    critical_value(alpha)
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
