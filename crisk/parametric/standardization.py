"""Covariate-adjusted risks and times lost, from parametric hazards."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from crisk.arguments.types import Labels, Times
from crisk.base.frailty import Frailty
from crisk.base.standardized import StandardizedResults, population, titles
from crisk.errors import check_rows_by_times
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import CHUNK_CELLS, Floats, blocks
from crisk.sample.new_rows import levels_of, set_to
from crisk.sample.times import read_times

if TYPE_CHECKING:
    from crisk.parametric.smooth_results import SmoothResults


def standardize(
    self: "SmoothResults",
    column: str,
    values: Labels | None = None,
    *,
    times: Times | None = None,
    cause: Labels | None = None,
    start: float | None = None,
    which: Literal["risk", "time_lost", "restricted_mean"] = "risk",
    frailty: Frailty | None = None,
) -> StandardizedResults:
    """Average every subject's predicted risk, with one variable set to each of its values.

    The errors add the sampling of the covariates to the delta method's.

    Parameters
    ----------
    column : str
        A covariate of the model.
    values : list, optional
        By default all, if there are few.
    times, cause, start, frailty
        See `predict`; by default 40 times over the follow-up.
    which : {"risk", "time_lost", "restricted_mean"}
        What to average; see `predict`.

    Returns
    -------
    StandardizedResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> model = crisk.CauseSpecificParametric.from_formula("Surv(time, cause) ~ age + sex", data)
    >>> model.fit().standardize("sex", times=120, cause="death").difference().round(2)
      level   time  estimate    se  lower  upper  pvalue
    0     M  120.0      0.11  0.02   0.07   0.15     0.0
    """
    self._warn_if_net(which)
    data, target = self.sample, self._target_of(which, cause)
    if times is None:
        times = self._even_times(start, 40)[1:]
    asked = np.unique(read_times(times, start, self.outline))
    if start is None:
        self._warn_of_origin(self._span[1])
    chosen = population(data, set(self._variables) - {column})
    levels = levels_of(data.rows, column, values, self._variables)
    check_rows_by_times(len(chosen), len(asked), 3 * len(levels), "Standardising")
    share = data.follow.weights[chosen] / data.follow.weights[chosen].sum()

    def averaged(rows: Rows) -> tuple[Floats, Floats]:
        risks, slope = np.empty((len(rows), len(asked))), np.zeros((len(asked), self.df_model))
        for some in blocks(len(rows), slope.size, CHUNK_CELLS):
            curves = self._curves(rows.take(np.arange(some.start, some.stop)), frailty)
            grid, begin = np.tile(asked, (some.stop - some.start, 1)), self.outline.start
            risks[some], slopes = curves.evaluate(
                which, target, grid, begin if start is None else start
            )
            slope += np.einsum("i,itp->tp", share[some], slopes)
        return risks, slope

    found = [averaged(set_to(data.rows.take(chosen), column, level)) for level in levels]
    means, slopes = np.array([share @ x for x, _ in found]), np.array([x for _, x in found])
    units = getattr(self.model, "_units", data.units).take(chosen)
    total = data.follow.weights[chosen].sum()
    spread = np.array([units.collapse((x - share @ x) / total) for x, _ in found])
    cov = np.einsum("lut,kut->tlk", spread, spread) * self._correction
    cov += np.einsum("ltp,ktp->tlk", slopes @ self._cov, slopes)
    words = titles(self.outline, self._curve_title(which, target), column)
    question = replace(self._question_of(which, target, start), groups=column)
    how = self._method_of_risks(frailty)
    return StandardizedResults(column, levels, asked, means, cov, words, question, how)
