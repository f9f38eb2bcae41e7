"""Risks under each level of a variable, and their contrasts."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.formula.labels import level_text
from crisk.kernels.arrays import Floats, Ints
from crisk.kernels.intervals import limits
from crisk.output import grid
from crisk.output.contrasts import against_reference
from crisk.output.grid import Cell, Column, Grid, Line
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.data import Outline, Sample
from crisk.sample.subjects import check_constant
from crisk.saving import saved


@checked
@saved(
    "StandardizedResults",
    column="_column",
    levels="_levels",
    times="_times",
    estimate="_estimate",
    cov="_cov",
    labels="_labels",
)
@dataclass(frozen=True, repr=False, eq=False)
class StandardizedResults(Result):
    """The results of ``standardize``: the adjusted risk at each level, and contrasts of them.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age + sex", data).fit()
    >>> fit.standardize("sex", times=120, cause="death").difference().round(3)
      level   time  estimate     se  lower  upper  pvalue
    0     M  120.0     0.114  0.019  0.077  0.151     0.0
    """

    _column: str
    _levels: list[Hashable]
    _times: Floats
    _estimate: Floats
    _cov: Floats
    # The titles of the two axes, and the label of the column if it has one.
    _labels: tuple[str, ...]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``level, time, estimate, se, lower, upper``, by level and then time."""
        estimate, se = self._estimate.ravel(), np.sqrt(np.einsum("tll->lt", self._cov)).ravel()
        # A weighted estimate can pass 0 or 1, where only plain limits exist.
        inside, both = (estimate >= 0) & (estimate <= 1), ("cloglog", "plain")
        lower, upper = np.where(inside, *(limits(estimate, se, alpha, scale) for scale in both))
        where = {
            "level": pd.Index(self._levels).repeat(len(self._times)),
            "time": np.tile(self._times, len(self._levels)),
        }
        return pd.DataFrame(
            {**where, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        )

    def difference(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's risk less that of `reference`, by default the first, with a test."""
        return against_reference(
            "level", self._levels, reference, self._times, self._estimate, self._cov, alpha
        )

    def ratio(self, reference: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's risk over that of `reference`, with limits on the log scale."""
        return against_reference(
            "level",
            self._levels,
            reference,
            self._times,
            self._estimate,
            self._cov,
            alpha,
            log=True,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the risks and their differences from the first level."""
        tables = [
            self.summary_frame(alpha),
            *([self.difference(alpha=alpha)] if len(self._levels) > 1 else []),
        ]
        note = (
            f"Differences are from {self._column} = {self._levels[0]}. "
            f"Intervals are {100 * (1 - alpha):g}%."
        )
        return Summary(f"{self._labels[1]}, standardised, by {self._column}", {}, tables, [note])

    def _method_notes(self) -> list[str]:
        return ["Risks are standardised over the covariates of everyone in the model."]

    def to_table(
        self, reference: Hashable | None = None, *, digits: int = 1, alpha: float = 0.05
    ) -> Table:
        """Return a `crisk.Table` of the risks in per cent, with their differences and ratios."""
        frame, names = self.summary_frame(alpha), ["estimate", "lower", "upper"]
        for method in (self.difference, self.ratio):
            own = method(reference, alpha=alpha)[["level", "time", *names, "pvalue"]]
            own = own.set_index(["level", "time"]).add_prefix(f"{method.__name__}_")
            frame = frame.join(own, on=["level", "time"])
        lines, first = [], self._levels[0] if reference is None else reference
        for time, rows in frame.groupby("time"):
            lines.append(Line(f"{self._labels[0]}: {time:.10g}"))
            for row in rows.to_dict("records"):
                risk, gap, ratio = (
                    np.array([row[f"{x}{k}"] for k in names]) for x in ("", "difference_", "ratio_")
                )
                cells = [
                    grid.interval("Difference", 100 * gap, digits),
                    grid.interval("Ratio", ratio, 2),
                ]
                cells = [Cell("Reference")] * 2 if row["level"] == first else cells
                cells = [
                    grid.interval("Risk", 100 * risk, digits),
                    *cells,
                    grid.pvalue(row["difference_pvalue"]),
                ]
                lines.append(Line(level_text(row["level"]), cells, indent=True))
        heads = [f"{x} ({grid.level(alpha)})" for x in ("Risk, %", "Difference, points", "Ratio")]
        notes = ["CI, confidence interval. p is for the difference.", *self._method_notes()]
        corner, columns = (*self._labels, self._column)[2], [*map(Column, [*heads, "p"])]
        return Table(frame, Grid(f"{self._labels[1]}, adjusted", corner, columns, lines, notes))

    def plot(self, *, bands: bool = True, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot the adjusted curves, with pointwise bands."""
        time, risk, legend = (*self._labels, self._column)[:3]
        return plots.curves(self.summary_frame(alpha), ["level"], time, risk, bands, ax, legend)


def population(data: Sample, fixed: set[str]) -> Ints:
    """One row per subject."""
    if data.subject is None:
        return np.arange(len(data))
    for name in fixed:
        check_constant(data, np.asarray(data.rows.columns[name]), name)
    return np.unique(data.subject, return_index=True)[1]


def titles(outline: Outline, risk: str, column: str) -> tuple[str, ...]:
    """The titles of the two axes, and the label of the column."""
    return outline.time_label, risk, outline.labels.get(column, column)


def parts_of(risks: StandardizedResults) -> tuple[Any, ...]:
    """What the results were made from."""
    return risks._column, risks._levels, risks._times, risks._estimate, risks._cov, risks._labels
