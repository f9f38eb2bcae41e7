"""A frame of results as a table for a paper, with each estimate and its limits in one cell."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from crisk.output import grid
from crisk.output.grid import Cell, Column, Grid, Line
from crisk.output.table import Table

_LIMITS = ["lower", "upper"]
_HEADINGS = {
    "pvalue": "p",
    "df": "df",
    "n": "N",
    "n_risk": "At risk",
    "n_event": "Events",
    "n_ill": "Ill",
    "n_dead": "Dead",
    "se": "SE",
}
_COUNTS = {"df", "n", "n_risk", "n_event", "n_ill", "n_dead", "nonzero", "subjects"}


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _cell(name: str, value: Any, digits: int) -> Cell:
    if isinstance(value, bool) or not isinstance(value, Real):
        return Cell("" if value is None else str(value))
    number = float(value)
    if name == "pvalue":
        return grid.pvalue(number)
    return grid.number(number, 0 if name in _COUNTS and number.is_integer() else digits)


def frame_table(
    frame: pd.DataFrame,
    title: str,
    keys: Sequence[str],
    notes: Sequence[str],
    digits: int,
    alpha: float = 0.05,
    estimate: str = "estimate",
    headings: Mapping[str, str] | None = None,
) -> Table:
    """Lay out a frame whose columns `keys` say which row is which; without any, its index does.

    The column `estimate` takes in ``lower`` and ``upper``, and then stands for ``se`` too.
    """
    words = _HEADINGS | dict(headings or {})

    def heading(name: Any) -> str:
        return words.get(name) or grid.capital(str(name).replace("_", " "))

    shown = frame
    if not keys:
        keys = [name or " " * (k + 1) for k, name in enumerate(frame.index.names)]
        shown = frame.rename_axis(keys).reset_index()
    merged = {estimate, *_LIMITS} <= set(shown.columns)
    hidden = [*keys, *_LIMITS, "se"] if merged else keys
    values = [name for name in shown.columns if name not in hidden]
    heads = {name: heading(name) for name in (*keys[1:], *values)}
    if merged:
        heads[estimate] += f" ({grid.level(alpha)})"
        notes = ["CI, confidence interval.", *notes]
    lines = []
    for row in shown.to_dict("records"):
        cells = [Cell(_text(row[name])) for name in keys[1:]]
        for name in values:
            if merged and name == estimate:
                cells.append(
                    grid.interval(heading(name), [row[x] for x in (name, *_LIMITS)], digits)
                )
            else:
                cells.append(_cell(name, row[name], digits))
        lines.append(Line(_text(row[keys[0]]), cells))
    columns = [Column(head.strip()) for head in heads.values()]
    return Table(frame, Grid(title, heading(keys[0]).strip(), columns, lines, notes))


def summary_notes(facts: Mapping[str, str], notes: Sequence[str]) -> list[str]:
    """A summary's facts and notes as footnotes. A fact that counts nothing is left out."""
    return [*(f"{name}: {value}." for name, value in facts.items() if value != "0"), *notes]
