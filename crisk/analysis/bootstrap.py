"""The bootstrap of any statistic of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crisk.analysis.repeat import Sampler, check_refit, converged, repeat
from crisk.arguments import checked, checked_by
from crisk.arguments.rules import ANY
from crisk.arguments.types import Seed
from crisk.base.protocols import Refittable
from crisk.base.question import Question
from crisk.errors import DataError
from crisk.kernels.numerics.arrays import Floats
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.saving import saved

# The columns of a long frame that say which estimate a row holds.
_KEYS = ("row", "group", "level", "origin", "cause", "state", "tau", "q", "time")


@checked
@saved("BootstrapResults", "replicates failed", estimate="_estimate", question="_question")
@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResults(Result):
    """The results of `bootstrap`.

    Attributes
    ----------
    replicates : DataFrame
        A row for each resample that could be fitted, and a column for each value.
    failed : int
        The number that could not.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ logwbc", data).fit()
    >>> crisk.bootstrap(fit, repeats=20, rng=1, progress=False).replicates.shape
    (20, 1)
    """

    replicates: pd.DataFrame
    failed: int
    _estimate: Floats
    _question: Question | None

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the fit's own ``estimate``, the bootstrap ``se``, and percentile limits."""
        values = self.replicates.to_numpy()
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        columns = {
            "estimate": self._estimate,
            "se": values.std(axis=0, ddof=1),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, self.replicates.columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the estimates with their percentile intervals."""
        facts = {} if self._question is None else self._question.facts()
        facts |= {"Resamples": f"{len(self.replicates):,}", "Failed": f"{self.failed:,}"}
        note = f"The limits are {100 * (1 - alpha):g}% percentiles."
        return Summary("Bootstrap", facts, [self.summary_frame(alpha)], [note])

    def to_table(self, *, digits: int = 3, alpha: float = 0.05) -> Table:
        """Return the estimates with their percentile intervals, as a `crisk.Table`."""
        own = self.summary(alpha)
        notes = summary_notes(own.facts, own.notes)
        return frame_table(self.summary_frame(alpha), own.title, [], notes, digits, alpha)

    def _without_data(self) -> "BootstrapResults":
        heads = self.replicates.columns
        if heads.names[0] != "row" and list(heads.names[1:]) not in (["time"], ["landmark"]):
            return self
        if heads.names[0] not in (None, "row") and heads.names[0] in _KEYS:
            return self
        # The statistic was a prediction, and carries the labels of its rows.
        levels = [heads.get_level_values(k) for k in range(heads.nlevels)]
        numbered = pd.MultiIndex.from_arrays([pd.factorize(levels[0])[0], *levels[1:]])
        return replace(self, replicates=self.replicates.set_axis(numbered, axis=1))


def _labelled(value: Any) -> "pd.Series[float]":
    """A statistic's values as one labelled vector."""
    if isinstance(value, pd.DataFrame) and "estimate" in value:
        keys = [name for name in _KEYS if name in value]
        return (value.set_index(keys) if keys else value)["estimate"].astype(float)
    if isinstance(value, pd.DataFrame):
        return value.stack(future_stack=True).astype(float)
    if isinstance(value, pd.Series):
        return value if value.dtype == float else value.astype(float)
    return pd.Series(np.ravel(value), dtype=float)


def _resample(
    results: Any,
    statistic: Any,
    sampler: Sampler,
    expected: "pd.Series[float]",
    _: int,
    rng: np.random.Generator,
) -> Floats:
    fit = converged(results.refit(*sampler.resample(rng)))
    found = _labelled(statistic(fit))
    if not found.index.equals(expected.index):
        raise DataError("The statistic has other labels in a resample. Fix its times with times=.")
    if (np.isnan(found.to_numpy()) & ~np.isnan(expected.to_numpy())).any():
        raise DataError("The statistic is undefined in a resample. Choose earlier times.")
    return found.to_numpy(copy=True)


def _params(fit: Any) -> Any:
    return fit.params


@checked_by(results=ANY)
def bootstrap(
    results: Refittable,
    statistic: Callable[[Any], Any] | None = None,
    *,
    repeats: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BootstrapResults:
    """Refit on resamples of the clusters, or else the subjects, and collect a statistic.

    Spline knots and factor levels stay those of the original fit.

    Parameters
    ----------
    results : fitted results
        Of a regression, a curve or `net_survival`.
    statistic : callable, optional
        Takes such results and returns numbers: a scalar, an array, a Series, or a frame, of
        which the column ``estimate`` is used if there is one. By default the coefficients.
    repeats : int
    rng : int or Generator, optional
        The results depend on it alone, not on `n_jobs`.
    n_jobs : int, optional
        The number of joblib workers; -1 for all cores. ``joblib.parallel_config`` can choose
        another backend, such as Dask.
    progress : bool
        Show a progress bar.

    Returns
    -------
    BootstrapResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
    >>> def risk(fit):
    ...     return fit.predict({"age": 70}, times=120)
    >>> found = crisk.bootstrap(fit, risk, repeats=100, rng=1, progress=False)
    >>> found.summary_frame()["se"].round(2).item() < 0.03
    True
    """
    check_refit(results)
    if statistic is None and not hasattr(results, "params"):
        raise TypeError("These results have no coefficients. Pass a statistic.")
    statistic = statistic or _params
    value = statistic(results)
    try:
        estimate = _labelled(value)
    except (TypeError, ValueError):
        estimate = pd.Series(dtype=float)
    if value is None or not len(estimate):
        raise TypeError(f"The statistic must return numbers, not {type(value).__name__}.")
    task = partial(_resample, results, statistic, Sampler.of(results.sample), estimate)
    values, failed = repeat(task, repeats, rng, n_jobs, progress, "Bootstrap")
    replicates = pd.DataFrame(values, columns=estimate.index)
    question = getattr(results, "_question", None)  # Results of a user's own class have none.
    return BootstrapResults(replicates, failed, estimate.to_numpy(), question)
