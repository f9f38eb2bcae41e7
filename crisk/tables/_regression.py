"""Table 2: the effects in one regression, or in several side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import ANY
from crisk.arguments.types import Labels
from crisk.base.estimates import Fits
from crisk.base.pooling import PooledFits, check_poolable
from crisk.base.results import RegressionResults
from crisk.base.table import effects_table
from crisk.errors import DataError
from crisk.output.table import Table

FitOrImputations: TypeAlias = RegressionResults | Sequence[RegressionResults] | pd.DataFrame


def _as_fits(given: Any) -> Fits:
    """One fit, or those of several imputations."""
    if isinstance(given, RegressionResults):
        return [given]
    if isinstance(given, PooledFits):
        return given._fits
    # statsmodels' MICE keeps the fits that it pooled on its model.
    by_mice = getattr(getattr(given, "model", None), "results_list", None)
    fits = given if isinstance(given, list | tuple) else by_mice
    if not isinstance(fits, list | tuple) or not fits:
        fits = [None]
    if not all(isinstance(each, RegressionResults) for each in fits):
        raise DataError(
            "fit= must be the results of a regression, a dict of them by name, or for imputed "
            "data the list of fits or what pool() returned, unchanged."
        )
    if len(fits) > 1:
        try:
            check_poolable(fits)
        except DataError as error:
            raise DataError(f"A list is pooled; for columns, pass a dict. {error}") from None
    return fits


@checked_by(fit=ANY)
def regression(
    fit: FitOrImputations | Mapping[str, FitOrImputations],
    univariable: bool = False,
    *,
    cause: Labels | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    alpha: float = 0.05,
) -> Table:
    """Tabulate a regression's effects, with reference levels, counts and tests.

    Parameters
    ----------
    fit : results, or dict of them
        Any regression; a dict sets several side by side. For imputed data, give the list of fits
        or what `crisk.pool` returned.
    univariable : bool
        Also refit each term alone, with the fit's own rows, strata and options. A term keeps the
        others that use only its columns: a product its main effects, ``x`` its square.
    cause : label, optional
        In a fit of several causes or transitions, the one to show; by default all.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    digits : int, optional
        The decimals of the ratios: by default two, or more if an interval is narrow.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    Table
        Its ``frame`` has ``model, cause, variable, level, reference, n, events, estimate, lower,
        upper, pvalue``. A factor or a spline has a row without a level, for the test of all its
        terms. ``n`` counts people, or rows if they start at several times and have no ``id=``.
        An infinite estimate is NaN.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> formula = "Surv(time, cause) ~ age + sex"
    >>> fit = crisk.FineGray.from_formula(formula, data, cause="death").fit()
    >>> table = crisk.tables.regression(fit, univariable=True, labels={"age": "Age (years)"})
    >>> table.frame.query("level == 'M'")[["model", "events", "estimate"]].round(2)
               model  events  estimate
    3    univariable   490.0      1.26
    7  multivariable   490.0      1.45
    """
    given = {str(k): x for k, x in fit.items()} if isinstance(fit, Mapping) else {"": fit}
    models = {name: _as_fits(each) for name, each in (given or {"": None}).items()}
    return effects_table(models, univariable, cause, labels, digits, alpha)
