"""Several fits side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import LABEL, instance, mapping
from crisk.arguments.types import Labels
from crisk.base.protocols import HasEffects
from crisk.base.results import RegressionResults
from crisk.base.terms import coefficient_labels
from crisk.errors import DataError
from crisk.formula.labels import Names
from crisk.output.hypothesis import chi2_table
from crisk.output.result import Result
from crisk.output.summary import Summary, format_ratio
from crisk.plots import forest
from crisk.plots.style import Axes
from crisk.saving import saved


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


@checked
@saved("Comparison", fits="_fits", cause="_cause")
@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Fits side by side, from `compare`. ``summary()`` gives text, HTML or LaTeX.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fits = {
    ...     r: crisk.CoxPH.from_formula(f"Surv(survt, status) ~ {r}", data).fit()
    ...     for r in ("rx", "rx + logwbc")
    ... }
    >>> crisk.compare(fits).test_nested().round(3)
                 statistic  df  pvalue
    rx + logwbc     28.201   1     0.0
    """

    _fits: dict[str, Any]
    _cause: Labels | None

    def _tables(self, alpha: float, labels: Names | None = None) -> dict[str, pd.DataFrame]:
        """Each fit's ratios, in words if there are `labels`; a table for each of its causes."""
        tables = {}
        for name, fit in self._fits.items():
            effects = fit.effects(self._cause, alpha)
            table = effects.table.rename(columns={effects.ratio: "ratio"})
            if labels is not None and isinstance(fit, RegressionResults):
                table = table.rename(coefficient_labels(fit, labels), level=-1)
            if table.index.nlevels == 1:
                tables[name] = table
            else:
                parts = table.groupby(level=0, sort=False)
                tables |= {f"{name}, {label}": part.droplevel(0) for label, part in parts}
        return tables

    @property
    def _kinds(self) -> list[str]:
        names = (fit.effects(self._cause).ratio for fit in self._fits.values())
        return list(dict.fromkeys(name.replace("_", " ") for name in names))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ratios by term and then fit, to judge confounding and precision.

        Returns
        -------
        DataFrame
            ``ratio, lower, upper, pvalue, coef, se``; ``width`` of the interval; and ``change``,
            the relative change of the ratio from the first fit that has the term.
        """
        frame = by_term(self._tables(alpha), "fit")
        first = frame["ratio"].groupby(level=0, sort=False).transform("first")
        return frame.assign(
            width=frame["upper"] - frame["lower"], change=frame["ratio"] / first - 1
        )

    def fit_statistics(self) -> pd.DataFrame:
        """Return each fit's ``nobs``, ``df`` (its parameters), ``llf``, ``aic`` and ``delta_aic``.

        ``delta_aic`` is from the lowest AIC, and is NaN unless all the likelihoods are of the
        same kind on the same rows.
        """
        fits = list(self._fits.values())
        rows = [(fit.nobs, len(fit.params), fit.llf, fit.aic) for fit in fits]
        frame = pd.DataFrame(rows, list(self._fits), ["nobs", "df", "llf", "aic"])
        alike = all(fits[0].comparable(fit) for fit in fits)
        return frame.assign(delta_aic=frame["aic"] - frame["aic"].min() if alike else np.nan)

    def test_nested(self) -> pd.DataFrame:
        """Return the likelihood-ratio test of each fit against the one before it."""
        tests = {}
        for small, (name, large) in zip(
            self._fits.values(), list(self._fits.items())[1:], strict=False
        ):
            statistic, _, df = large.compare_lr_test(small)
            tests[name] = statistic, df
        return chi2_table(tests)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a column of ratios with their intervals for each fit, then the fits' sizes."""
        statistics = self.fit_statistics()
        if statistics["delta_aic"].isna().any():
            statistics = statistics[["nobs", "df"]]
        notes = [
            f"Each cell is a {' or '.join(self._kinds)} with its {100 * (1 - alpha):g}% interval."
        ]
        notes += [
            f"{name}: {note}"
            for name, fit in self._fits.items()
            for note in fit.effects(self._cause).notes
        ]
        return Summary("Fits compared", {}, [side_by_side(self._tables(alpha)), statistics], notes)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a forest plot: the fits' ratios together, term by term."""
        tables = self._tables(alpha, labels or {})
        return forest.side_by_side(tables, " or ".join(self._kinds), alpha, ax)


@checked_by(fits=mapping(LABEL, instance("", HasEffects), "names and regression fits", 1))
def compare(fits: Mapping[str, HasEffects], *, cause: Labels | None = None) -> Comparison:
    """Set fits side by side: crude and adjusted, nested, or cause-specific and Fine-Gray.

    Parameters
    ----------
    fits : dict
        The name to show, and the results of a regression.
    cause : label, optional
        The cause to show from fits of several; by default all.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age + sex"
    >>> specific = crisk.CauseSpecificCox.from_formula(formula, data).fit()
    >>> subdistribution = crisk.FineGray.from_formula(formula, data, cause="death").fit()
    >>> fits = {"Cause-specific": specific, "Subdistribution": subdistribution}
    >>> ax = crisk.compare(fits, cause="death").plot()
    """
    comparison = Comparison({str(name): fit for name, fit in fits.items()}, cause)
    if not any(map(len, comparison._tables(0.05).values())):
        raise DataError("The fits have no covariates, so there are no ratios to compare.")
    return comparison
