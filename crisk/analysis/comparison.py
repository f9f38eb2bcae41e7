"""Several fits side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula.causes import Labels
from crisk.output.summary import format_ratio
from crisk.plots import regression as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_term(tables: Mapping[Any, pd.DataFrame], name: str) -> pd.DataFrame:
    """Stack tables of hazard ratios, with each term's rows together."""
    joined = pd.concat(tables, names=[name]).swaplevel()
    return joined.iloc[np.argsort(pd.factorize(joined.index.get_level_values(0))[0], kind="stable")]


def side_by_side(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A column of 'ratio (lower, upper)' for each table of hazard ratios."""
    columns = {
        name: pd.Series(
            [format_ratio(*row) for row in table.to_numpy()[:, :3]], table.index, dtype=object
        )
        for name, table in tables.items()
    }
    return pd.concat(columns, axis=1).fillna("").rename_axis(None)


def ratio_tables(
    fits: Mapping[str, Any], cause: Labels | None, alpha: float
) -> dict[str, pd.DataFrame]:
    """Each fit's hazard ratios; a fit of several causes gives a table for each."""
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("Give the fits as a dict of names and results.")
    tables = {}
    for name, fit in fits.items():
        table = fit.hazard_ratios(cause=cause, alpha=alpha)
        if table.index.nlevels == 1:
            tables[str(name)] = table
        else:
            tables |= {
                f"{name}, {label}": part.droplevel(0)
                for label, part in table.groupby(level=0, sort=False)
            }
    if not any(map(len, tables.values())):
        raise DataError("The fits have no covariates, so there are no hazard ratios to compare.")
    return tables


def plot_forest(
    fits: Mapping[str, Any],
    *,
    cause: Labels | None = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the hazard ratios of several fits together, term by term.

    Parameters
    ----------
    fits : dict
        The name to show, and the results.
    cause : label, optional
        The cause to show from fits of several; by default all.
    alpha : float
        The intervals cover 100(1 - alpha)%.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age + sex"
    >>> specific = crisk.CauseSpecificCox.from_formula(formula, data).fit()
    >>> subdistribution = crisk.FineGray.from_formula(formula, data, cause="death").fit()
    >>> fits = {"Cause-specific": specific, "Subdistribution": subdistribution}
    >>> ax = crisk.plot_forest(fits, cause="death")
    """
    return plots.forest(ratio_tables(fits, cause, alpha), "Hazard ratio", ax)
