"""From a grid of cells to a table: its header, and the rows and columns that are not data."""

import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.files.cells import is_raw
from crisk.files.table import Columns, Raw
from crisk.files.words import clean, is_blank, is_value

# How many rows are looked at to find the header.
TOP = 200
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)


def _filled(row: Sequence[Any]) -> list[int]:
    return [k for k, cell in enumerate(row) if not (cell == "" or pd.isna(cell))]


def find_header(top: list[list[Any]], given: int | None) -> int:
    """The place of the header among the first rows: the last full row of words above the data."""
    rows = [[clean(cell) for cell in row] for row in top]
    if not (used := [k for k, row in enumerate(rows) if _filled(row)]):
        raise DataError("It is empty.")
    if given is not None:
        if given - 1 not in used:
            raise DataError(f"Row {given} is empty. Give header= the row of the names, from 1.")
        return given - 1
    body = [rows[k] for k in used[len(used) // 2 :]]
    columns = {k for row in body for k in _filled(row)}
    full = [k for k in used if len(_filled(rows[k])) > 0.6 * len(columns)] or used

    def cells(row: list[Any], places: Any) -> list[Any]:
        return [row[k] for k in places if k < len(row) and not is_blank(row[k])]

    valued = [
        k
        for k in columns
        if 2 * sum(is_value(x) for row in body for x in cells(row, [k]))
        > sum(len(cells(row, [k])) for row in body)
    ]
    # Comments may hold anything, so they are passed over if there are names under them.
    uncommented = list(dropwhile(lambda k: str(rows[k][0]).startswith("#"), full))
    words = cells(rows[uncommented[0]], valued) if uncommented else []
    if words and len(words) == len(valued) and not any(map(is_value, words)):
        full = uncommented
    heads: list[int] = []
    for k in full if valued else []:
        if 2 * sum(not is_value(cell) for cell in cells(rows[k], valued)) <= len(valued):
            break
        heads.append(k)
    if (
        len(heads) > 1
        and heads[-2] == heads[-1] - 1
        and rows[heads[-2]] != rows[heads[-1]]
        and len(_filled(rows[heads[-2]])) >= len(_filled(rows[heads[-1]]))
        and not str(rows[heads[-2]][0]).startswith("#")
    ):
        raise DataError(
            f"Rows {heads[-1]} and {heads[-1] + 1} may each be the names of the columns. "
            "Say which with header=; a row of words under it is then skipped."
        )
    if not heads and valued and all(map(is_value, cells(rows[full[0]], valued))):
        raise DataError(
            f"Row {full[0] + 1} holds values, not the names of the columns. Add a row of names, "
            f"or if these are the names pass header={full[0] + 1}."
        )
    return heads[-1] if heads else full[0]


def column_names(header: Sequence[Any], width: int, notes: list[str]) -> list[str]:
    """A distinct name for each column."""
    names: list[str] = []
    for k, cell in enumerate([*header, *[""] * (width - len(header))]):
        cell = int(cell) if isinstance(cell, float) and cell.is_integer() else clean(cell)
        name = " ".join(str(cell).split()) if _filled([cell]) else f"column_{k + 1}"
        if name in names:
            notes.append(f"named the repeated column {name!r} '{name}_{k + 1}'")
            name = f"{name}_{k + 1}"
        names.append(name)
    return names


def _is_footer(row: list[Any]) -> bool:
    first = next((row[k] for k in _filled(row)), "")
    lone = len(_filled(row)) == 1 and len(row) > 2 and row[0] == first
    return (
        isinstance(first, str)
        and not is_value(first)
        and (bool(_TOTAL.fullmatch(first)) or (lone and not is_blank(first)))
    )


def _empty_rows(body: pd.DataFrame) -> list[int]:
    suspects = np.arange(len(body))
    for _, column in sorted(body.items(), key=lambda item: is_raw(item[1])):
        some = column.iloc[suspects] if len(suspects) < len(body) else column
        blank = some.isna() | (is_raw(column) and some.astype(object).map(clean) == "")
        suspects = suspects[blank.to_numpy()]
    return [*suspects.tolist()]


def _repeated_headers(body: pd.DataFrame, header: list[Any]) -> list[int]:
    places, suspects = _filled(header), np.arange(len(body))
    if not all(is_raw(body[k]) or is_value(header[k]) for k in places):
        return []
    for k in places:
        texts = body[k].iloc[suspects].astype(str).str.strip(" \ufeff")
        suspects = suspects[texts == str(clean(header[k]))]
    return [*suspects.tolist()] if places else []


def _has_units(body: pd.DataFrame) -> bool:
    """Whether the first row has no value, and only dashes or words where the next has values."""
    first, second = ([clean(x) for x in body.iloc[k]] for k in (0, min(1, len(body) - 1)))
    words = (is_value(b) and not is_blank(a) for a, b in zip(first, second, strict=True))
    dashes = {first[k] for k in _filled(first)} == {"-"}
    return dashes or (not any(map(is_value, first)) and any(words))


def _data_rows(body: pd.DataFrame, header: list[Any], notes: list[str]) -> pd.DataFrame:
    """Without empty rows, repeats of the header, a row of units and a footer."""
    suspects, repeats = _empty_rows(body), _repeated_headers(body, header)
    units = [0] if len(body) > 1 and 0 not in repeats and _has_units(body) else []
    skipped = {"empty": suspects, "repeated header": repeats, "units": units, "footer": []}
    for k in range(len(body) - 1, max(len(body) - 20, 0), -1):
        if k not in suspects:
            if not _is_footer([clean(x) for x in body.iloc[k]]):
                break
            skipped["footer"].append(k)
    notes += [f"skipped {len(rows):,} {kind} row(s)" for kind, rows in skipped.items() if rows]
    gone = [k for rows in skipped.values() for k in rows]
    if min(gone, default=len(body)) == len(body) - len(gone):
        return body.iloc[: len(body) - len(gone)]
    return body.drop(body.index[gone])


def cut(header: list[Any], body: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows under a header that are data. Each keeps its place in `body` as its label."""
    body = body.reindex(columns=range(len(header))) if body.shape[1] < len(header) else body
    body = _data_rows(body, header, notes)
    if body.empty:
        raise DataError("It has a row of names, and no rows under it.")
    return body


def named(header: list[Any], body: list["pd.Series[Any]"], notes: list[str]) -> Raw:
    """Give each column of the data rows its name."""
    names = column_names(header, len(body), notes)
    columns: Columns = {
        name: pd.Series(column.array, copy=False, dtype=column.dtype)
        for name, column in zip(names, body, strict=True)
    }
    headed = _filled([clean(cell) for cell in header])
    return Raw(columns, False, [name for k, name in enumerate(names) if k not in headed])
