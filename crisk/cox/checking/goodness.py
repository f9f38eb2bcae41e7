"""The test of proportional hazards by cumulative residuals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Seed
from crisk.base.own_likelihood import refuse_own
from crisk.base.terms import coefficient_labels
from crisk.errors import DataError, show
from crisk.kernels.curves.cumulative_residuals import Process
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.numerics.arrays import Floats, sum_by
from crisk.kernels.numerics.matrices import whole
from crisk.kernels.weights.censoring import Observation
from crisk.output.frame_table import frame_table
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import regression as plots
from crisk.plots.curves import thin
from crisk.plots.style import Axes
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults

_KEPT = 50


@checked
@saved("CumulativeResiduals", "table repeats", times="_times", paths="_paths", words="_words")
@dataclass(frozen=True, repr=False, eq=False)
class CumulativeResiduals(Result):
    """The results of ``test_fit``.

    Attributes
    ----------
    table : DataFrame
        ``statistic, pvalue`` for each coefficient, and then "global".

    Examples
    --------
    >>> data = crisk.datasets.load_vets()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ perf", data).fit()
    >>> ax = fit.test_fit(repeats=200, rng=0).plot()
    """

    table: pd.DataFrame
    repeats: int
    _times: Floats
    # (1 + draws, times, p) the observed process and some draws; the time's title and the columns'.
    _paths: Floats
    _words: list[str]

    @property
    def pvalue(self) -> float:
        """That of the global test."""
        return float(self.table["pvalue"].iloc[-1])

    def _shown(self, pvalue: float) -> str:
        return f"{pvalue:.3f}" if pvalue else f"<{1 / self.repeats:.2g}"

    def summary(self) -> Summary:
        """Return the tests as a table for people."""
        table = self.table.assign(pvalue=self.table["pvalue"].map(self._shown))
        return Summary("Cumulative residuals", {"Draws": f"{self.repeats:,}"}, [table])

    def summary_frame(self) -> pd.DataFrame:
        """Return a copy of `table`."""
        return self.table.copy()

    def to_table(self, *, digits: int = 2) -> Table:
        """Return the tests as a `crisk.Table`."""
        words = dict(zip(self.table.index, [*self._words[1:], "All together"], strict=True))
        shown = self.table.assign(pvalue=self.table["pvalue"].map(self._shown)).rename(words)
        title = "Tests of proportional hazards by cumulative residuals"
        table = frame_table(shown, title, [], [f"p is from {self.repeats:,} draws."], digits)
        table.frame = self.summary_frame()
        return table

    def plot(self, column: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw one coefficient's observed process among 50 that the model would give."""
        names = list(self.table.index[:-1])
        column = names[0] if column is None and len(names) == 1 else column
        if column not in names:
            raise DataError(f"Name the coefficient to plot: one of {show(names, 30)}.")
        k = names.index(column)
        p = f"p = {self._shown(self.table['pvalue'].iloc[k])}".replace("= <", "< ")
        return plots.processes(
            self._times, self._paths[..., k], self._words[0], self._words[k + 1], p, ax
        )


def _processes(fit: "HazardResults") -> list[tuple[Any, Process]]:
    fit._require_rows_independent("test_fit")
    fit._require_maximum("test_fit")
    refuse_own(fit.model, "test_fit")
    found = []
    for part, state in fit._states:
        own = part.likelihood.covariates
        plain = isinstance(own, Covariates) and own.course is None and fit.model.ties != "exact"
        weights = [x for x in part.observations if isinstance(x, Observation)]
        if not (plain and fit.df_model and fit.converged) or len(weights) < len(part.observations):
            raise DataError(
                "test_fit needs a finite fit with covariates, and without _t, exact ties, a shared "
                "baseline or a model of censoring. Use test_ph."
            )
        estimated = [each for each in weights if not each.truncated]
        found.append((part, Process(state, own.values, estimated)))  # type: ignore[union-attr]
    return found


def test_fit(
    self: "HazardResults", *, repeats: int = 1000, rng: Seed = None
) -> CumulativeResiduals:
    """Test proportional hazards against any departure, by the running sums of the residuals.

    Unlike `test_ph`, it assumes no shape for the departure. Each draw costs a pass over the rows.

    Parameters
    ----------
    repeats : int
        The number of draws from the null distribution.
    rng : int or Generator, optional

    Returns
    -------
    CumulativeResiduals

    Examples
    --------
    >>> data = crisk.datasets.load_vets()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ tx + perf", data).fit()
    >>> fit.test_fit(rng=0).table.round(2)
            statistic  pvalue
    tx           5.21    0.23
    perf       396.71    0.00
    global       2.63    0.01
    """
    each, units, inverse = _processes(self), self.sample.units, self._solution.inverse
    times, place = np.unique(
        np.concatenate([x.state.sets.time for _, x in each]), return_inverse=True
    )
    scale, kept = np.sqrt(np.diag(inverse)), times.searchsorted(thin(times))

    def summed(steps: list[Floats]) -> tuple[Floats, Floats]:
        """The statistics of a process, each column's and the global one; and its path to draw."""
        own = np.vstack([x @ part.mapping for x, (part, _) in zip(steps, each, strict=True)])
        path = np.cumsum(sum_by(place, len(times), own), axis=0)
        return np.append(np.abs(path).max(axis=0), (np.abs(path) @ scale).max()), path[kept]

    (observed, first), generator = summed([x.observed for _, x in each]), np.random.default_rng(rng)
    paths, exceeded = [first], np.zeros(len(observed))
    scores = whole(self._scores, "The score residuals")
    for _ in range(repeats):
        multiplier = units.multipliers(len(self.sample), generator)
        # Each draw also moves the estimate, as new data would, so the process ends at 0.
        params = inverse @ (multiplier @ scores)
        drawn, path = summed([x.draw(multiplier[p.rows], p.mapping @ params) for p, x in each])
        exceeded += drawn >= observed
        if len(paths) <= _KEPT:
            paths.append(path)
    names, words = self.model.exog_names, coefficient_labels(self)
    table = pd.DataFrame({"statistic": observed, "pvalue": exceeded / repeats}, [*names, "global"])
    titles = [self.outline.time_label, *(words.get(name, name) for name in names)]
    return CumulativeResiduals(table, repeats, times[kept], np.array(paths), titles)
