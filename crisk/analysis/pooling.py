"""Fits, curves, predictions and standardised risks, pooled over imputed data sets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import each, instance
from crisk.arguments.table import REGRESSION
from crisk.arguments.types import Labels, Times
from crisk.base.pooling import pool_fits
from crisk.base.prediction import PredictionResults, scale_of
from crisk.base.results import RegressionResults
from crisk.base.standardized import StandardizedResults, parts_of
from crisk.errors import DataError
from crisk.kernels.arrays import Floats, ratio
from crisk.kernels.intervals import critical_value, limits
from crisk.nonparametric.incidence_results import CumulativeIncidenceResults
from crisk.nonparametric.kaplan_meier import KaplanMeierResults
from crisk.nonparametric.mean_count import MeanCountResults
from crisk.saving import saved

Curves = CumulativeIncidenceResults | KaplanMeierResults | MeanCountResults
Poolable = RegressionResults | Curves | PredictionResults | StandardizedResults


def _with_t(
    frame: pd.DataFrame, between: Any, count: int, scale: str, alpha: float
) -> pd.DataFrame:
    """Limits, and any test, from Student's t on Rubin's degrees of freedom."""
    estimate, se = frame["estimate"].to_numpy(), frame["se"].to_numpy()
    share = ratio(np.asarray(between), se**2)
    df = (count - 1) / np.maximum(share, 1e-6) ** 2
    wider = special.stdtrit(df, 1 - alpha / 2) / critical_value(alpha)
    frame = frame.assign(
        **dict(zip(("lower", "upper"), limits(estimate, se * wider, alpha, scale), strict=True))
    )
    if "pvalue" in frame:
        with np.errstate(all="ignore"):
            z = np.log(estimate) * estimate / se if scale == "log" else estimate / se
        frame["pvalue"] = 2 * special.stdtr(df, -np.abs(z))
    return frame.assign(df=df, missing_information=share)


@checked
@saved("PooledRisks", between="_between", count="_count")
@dataclass(frozen=True, repr=False, eq=False)
class _PooledRisks(StandardizedResults):
    """Standardised risks whose covariance includes `_between`, that of so many imputations."""

    _between: Floats
    _count: int

    def _both(self, method: str, scale: str, *arguments: Any, alpha: float) -> pd.DataFrame:
        own = self._column, self._levels, self._times, self._estimate
        total, between = (
            getattr(StandardizedResults(*own, cov, self._labels), method)(*arguments, alpha=alpha)
            for cov in (self._cov, self._between)
        )
        return _with_t(total, between["se"] ** 2, self._count, scale, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """See `StandardizedResults`."""
        return self._both("summary_frame", "cloglog", alpha=alpha)

    def difference(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """See `StandardizedResults`."""
        return self._both("difference", "plain", reference, alpha=alpha)

    def ratio(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """See `StandardizedResults`."""
        return self._both("ratio", "log", reference, alpha=alpha)

    def _method_notes(self) -> list[str]:
        return [f"Pooled over {self._count} imputations by Rubin's rules."]


def _risks(found: Sequence[Any]) -> _PooledRisks:
    columns, levels, times, estimates, covs, words = zip(*map(parts_of, found), strict=True)
    if (
        len(
            {
                (a, tuple(b), tuple(c), d)
                for a, b, c, d in zip(columns, levels, times, words, strict=True)
            }
        )
        > 1
    ):
        raise DataError("Pooling needs risks of one cause, at the same levels and times=.")
    count, mean = len(found), np.mean(estimates, axis=0)
    gaps = np.array(estimates) - mean
    between = np.einsum("mlt,mkt->tlk", gaps, gaps) / (count - 1) * (1 + 1 / count)
    total = np.mean(covs, axis=0) + between
    return _PooledRisks(columns[0], levels[0], times[0], mean, total, words[0], between, count)


def _frames(frames: list[pd.DataFrame], scale: str, alpha: float) -> pd.DataFrame:
    keys = frames[0].filter(["row", "group", "cause", "time", "q"])
    if not all(frame.filter(keys.columns).equals(keys) for frame in frames):
        raise DataError("Pooling needs the same rows, groups, causes and times in each.")
    estimates, errors = (np.array([frame[name] for frame in frames]) for name in ("estimate", "se"))
    between = estimates.var(axis=0, ddof=1) * (1 + 1 / len(frames))
    se = np.sqrt(np.mean(errors**2, axis=0) + between)
    return _with_t(
        keys.assign(estimate=estimates.mean(axis=0), se=se), between, len(frames), scale, alpha
    )


def _curves(
    found: Sequence[Any], times: Times | None, cause: Labels | None, alpha: float
) -> pd.DataFrame:
    if times is None:
        raise DataError("fits holds curves, which are pooled at chosen times. Pass times=.")
    if isinstance(first := found[0], CumulativeIncidenceResults):
        return _frames([x.incidence(times, cause) for x in found], "log-log", alpha)
    if cause is not None:
        raise DataError("These curves are of one cause. Omit cause=.")
    if isinstance(first, MeanCountResults):
        return _frames([x.mean(times) for x in found], "log", alpha)
    return _frames([x.survival(times) for x in found], first.conf_type, alpha)


@checked_by(
    fits=each(
        REGRESSION | instance("curves, predictions or standardised risks", *Poolable.__args__),
        "results to pool",
        least=0,
    )
)
def pool(
    fits: Sequence[Poolable],
    alpha: float = 0.05,
    *,
    times: Times | None = None,
    cause: Labels | None = None,
) -> Any:
    """Pool the results of one analysis of several imputed data sets, by Rubin's rules.

    statsmodels' ``MICE`` also takes crisk's models. This function serves imputations made
    elsewhere, and models with one coefficient, which ``MICE`` cannot pool.

    Parameters
    ----------
    fits : sequence of results
        Two or more of one kind: regression fits, curves, the results of ``get_prediction``, or
        those of ``standardize`` or `treatment_effect`.
    alpha : float
        The intervals cover 100(1 - alpha)%.
    times, cause
        For curves: where to pool them.

    Returns
    -------
    DataFrame or StandardizedResults
        For fits, ``coef, se, df, pvalue``; exp(coef) with its ``lower`` and ``upper``; and
        ``missing_information``, the share of the variance that is between imputations.
        `crisk.tables.regression` lays that out for a paper. Curves and predictions give their own
        frames, and standardised risks their own results, with ``df`` and that share. Risks are
        averaged as they are, so that they still add up; their limits keep their usual scale.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> filled = [data.fillna({"hgb": value}) for value in (11, 13, 15)]
    >>> fits = [crisk.CoxPH.from_formula("Surv(futime, death) ~ hgb", d).fit() for d in filled]
    >>> crisk.pool(fits)["hazard_ratio"].round(2).to_dict()
    {'hgb': 0.84}
    """
    regressions = all(hasattr(each, "params") for each in fits)
    if not regressions and (len(fits) < 2 or len({type(each) for each in fits}) > 1):
        raise DataError("Pooling needs two or more results of one kind.")
    if not regressions and isinstance(fits[0], Curves):
        return _curves(fits, times, cause, alpha)
    if times is not None or cause is not None:
        raise DataError("times= and cause= are for curves. Omit them.")
    found: list[Any] = list(fits)
    if regressions:
        return pool_fits(found, alpha)
    if isinstance(found[0], PredictionResults):
        if len(scales := {*map(scale_of, found)}) > 1:
            raise DataError("Pooling needs predictions of one kind.")
        return _frames([x.summary_frame() for x in found], scales.pop(), alpha)
    if alpha != 0.05:
        raise DataError("Give alpha= to the methods of the pooled risks.")
    return _risks(found)
