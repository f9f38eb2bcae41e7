"""The incidence, or survival, of each group at chosen times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import instance
from crisk.arguments.table import times as some_times
from crisk.arguments.types import Labels, Times
from crisk.base.model import has_rows
from crisk.errors import DataError
from crisk.formula.labels import known_labels
from crisk.nonparametric.curve_results import group_words, tallies
from crisk.nonparametric.incidence_results import CumulativeIncidenceResults, gray_pvalue
from crisk.nonparametric.kaplan_meier import KaplanMeierResults, codes_of, logrank_pvalue
from crisk.output import grid
from crisk.output.grid import Cell, Column, Grid, Line
from crisk.output.table import Table
from crisk.sample.notes import data_notes

Curves = CumulativeIncidenceResults | KaplanMeierResults


def _estimates(
    curves: Any, times: Times, cause: Labels | None, alpha: float
) -> tuple[pd.DataFrame, list[list[int]]]:
    """The curve frame, and the status codes of each cause in it."""
    outline = curves.outline
    if isinstance(curves, KaplanMeierResults):
        own = codes_of(curves)
        if cause is not None and outline.choose(cause) != own:
            raise DataError(
                f"These curves are of {outline.title(own)}. Refit with cause={cause!r}."
            )
        return curves.survival(times, alpha=alpha), [own]
    every = [[code] for code in range(1, len(outline.causes) + 1)]
    chosen = every if cause is None else [outline.choose(cause)]
    return curves.incidence(times, cause, alpha=alpha), chosen


def _pvalue(curves: Curves, codes: list[int]) -> float:
    if len(curves.groups) < 2 or not has_rows(curves.model):
        return np.nan
    if isinstance(curves, KaplanMeierResults):
        return logrank_pvalue(curves, None)
    return gray_pvalue(curves, codes, None)


@checked_by(
    curves=instance(
        "the results of CumulativeIncidence or KaplanMeier",
        CumulativeIncidenceResults,
        KaplanMeierResults,
    ),
    times=some_times(50),
)
def incidence(
    curves: Curves,
    times: Times,
    cause: Labels | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int = 1,
    alpha: float = 0.05,
) -> Table:
    """Tabulate each group's cumulative incidence at some times, in per cent, with Gray's test.

    Parameters
    ----------
    curves : results
        Of `CumulativeIncidence`; or of `KaplanMeier`, for survival and the log-rank test.
    times : array_like
    cause : label or list, optional
        By default every cause in turn.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    digits : int
        The decimals of the percentages.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    Table
        Its ``frame`` is that of ``curves.incidence(times)``.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
    >>> print(crisk.tables.incidence(curves, 120, "death").as_markdown().splitlines()[4])
    | F | 631 | 370 | 48.0 (43.9, 52.1) | <0.001 |
    """
    outline, known = curves.outline, known_labels(curves.outline.labels, labels)
    (frame, causes), lines = _estimates(curves, times, cause, alpha), []
    time, corner, groups = group_words(curves, known)
    at = frame["time"].unique()
    percents = 100 * frame[["estimate", "lower", "upper"]].to_numpy()
    percents = percents.reshape(len(groups), len(causes), len(at), 3)
    pvalues = [_pvalue(curves, codes) for codes in causes]
    tested = not np.isnan(pvalues).all()
    for k, codes in enumerate(causes):
        lines += [Line(grid.capital(outline.title(codes)))] * (len(causes) > 1)
        for g, (group, counts) in enumerate(zip(groups, tallies(curves, codes), strict=True)):
            cells = [*map(grid.number, counts)]
            cells += [grid.interval("%", values, digits) for values in percents[g, k]]
            cells += [Cell() if g else grid.pvalue(pvalues[k])] * tested
            lines.append(Line(group, cells, indent=len(causes) > 1))
    columns = [Column("N"), Column("Events"), *(Column(f"{x:.10g}", time) for x in at)]
    if isinstance(curves, KaplanMeierResults):
        title, method, test, scale = "Survival", "Kaplan-Meier", "the log-rank", curves.conf_type
    else:
        title, method, test, scale = "Cumulative incidence", "Aalen-Johansen", "Gray's", "log-log"
    notes = [f"{method} estimates, with {scale} confidence intervals (CI)."]
    notes += ["Events are those of the whole follow-up."] + [f"p is from {test} test."] * tested
    notes += ["NE, not estimable: beyond the follow-up."] * bool(frame["estimate"].isna().any())
    notes += ["Counts and tests need the rows, which were removed."] * (not has_rows(curves.model))
    if len(causes) == 1 and len(outline.causes) > len(causes[0]):
        title += f" {'free of' if title == 'Survival' else 'of'} {outline.title(causes[0])}"
        notes += ["Competing events are censored."] * (method == "Kaplan-Meier")
    notes += [x for x in data_notes(outline, known) if not x.startswith("Stratified")]
    title += f", % ({grid.level(alpha)})"
    return Table(frame, Grid(title, corner, columns + [Column("p")] * tested, lines, notes))
