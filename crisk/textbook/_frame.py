"""A case as a frame: crisk's numbers in the book's rows and columns."""

import math

import pandas as pd

from crisk.textbook._cells import PrintedNumber
from crisk.textbook._headings import heading
from crisk.textbook._page import row_order
from crisk.textbook._recipes import BookScript


def as_frame(recipe: BookScript, cells: list[PrintedNumber]) -> pd.DataFrame:
    """The cells that have a row; or if none has, all of them in one column."""
    columns: dict[str, dict[tuple[str, str], float]] = {}
    for cell in cells:
        if cell.row:
            columns.setdefault(cell.column, {})[cell.part, cell.row] = cell.computed
    name = recipe.rows if columns else ""
    if not columns:
        columns = {"value": {(cell.part, cell.column): cell.computed for cell in cells}}
    rows = [
        (part, row)
        for part in dict.fromkeys(cell.part for cell in cells)
        for row in row_order([row for own, row in each if own == part] for each in columns.values())
    ]
    values = {key: [each.get(row, math.nan) for row in rows] for key, each in columns.items()}
    return pd.DataFrame(values, _index(recipe, rows, name or None))


def _index(recipe: BookScript, rows: list[tuple[str, str]], name: str | None) -> pd.Index:
    """The rows as they are shown, or by their keys where two would look alike."""
    shown = [(heading(recipe, part), heading(recipe, row)) for part, row in rows]
    parts, names = zip(*(shown if len(set(shown)) == len(rows) else rows), strict=True)
    labels = pd.Index(names, name=name)
    if labels.astype(str).str.fullmatch(r"[\d.]+").all():
        labels = pd.to_numeric(labels)
    if any(parts):
        return pd.MultiIndex.from_arrays([parts, labels], names=["part", name])
    return labels
