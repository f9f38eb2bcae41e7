"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from crisk.errors import DataError, show
from crisk.files import grid
from crisk.files.cells import Habits

MAX_UNPACKED = 1e9
MAX_CELLS = 5e7

SheetRows = list[list[Any]]


def _modern(content: bytes, sheet: str | int | None, notes: list[str]) -> dict[str, SheetRows]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED:
        raise DataError(
            f"It unpacks to {size / 1e9:.1f} GB, over the limit of 1 GB. Save it as CSV."
        )
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError("It is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx.")
    with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles.
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        shown = [each.title for each in book.worksheets if each.sheet_state == "visible"]
        names = _chosen([each.title for each in book.worksheets], sheet) or shown
        return {
            name: _cells(book[name], archive.read(book[name]._worksheet_path), notes)
            for name in names
        }


def _cells(sheet: Any, xml: bytes, notes: list[str]) -> SheetRows:
    from openpyxl.utils import range_boundaries

    if unsaved := re.search(
        rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>', xml
    ):
        raise DataError(
            f"The formula in {unsaved[1].decode()} has no value. Open and save it in Excel."
        )
    sheet.reset_dimensions()
    rows, width = [], 0
    for cells in sheet.iter_rows(values_only=True):
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        rows.append(row)
        if row and len(rows) * (width := max(width, len(row))) > MAX_CELLS:
            raise DataError(
                "A sheet spans over 50 million cells. Clear stray ones, or save it as CSV."
            )
    while rows and not rows[-1]:
        rows.pop()
    for area in re.findall(rb'<mergeCell ref="(\w+:\w+)"', xml):
        left, top, right, bottom = range_boundaries(area.decode())
        if left == right and top <= len(rows) and left <= len(rows[top - 1]):
            if "filled merged cells down" not in notes:
                notes.append("filled merged cells down")
            for row in rows[top:bottom]:
                row += [None] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]
    return rows


def _old(content: bytes, sheet: str | int | None) -> dict[str, SheetRows]:
    book = pd.ExcelFile(io.BytesIO(content), engine="xlrd")
    options: Any = {"header": None, "dtype": object, "keep_default_na": False}
    names = _chosen(book.sheet_names, sheet) or book.sheet_names
    return {name: book.parse(name, **options).to_numpy().tolist() for name in names}


def _chosen(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None or sheet in names:
        return [] if sheet is None else [str(sheet)]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    raise DataError(f"sheet={sheet!r} is not among its sheets: {show(names, 20)}.")


def read_workbook(
    content: bytes, habits: Habits, sheet: str | int | None, header: int | None
) -> pd.DataFrame:
    """Read the sheet asked for, or the only one that holds a table."""
    sheets = (
        _modern(content, sheet, habits.notes) if content.startswith(b"PK") else _old(content, sheet)
    )

    def wide_rows(rows: SheetRows) -> int:
        return sum(sum(x not in (None, "") for x in row) > 1 for row in rows[: grid.TOP])

    tables = [name for name, rows in sheets.items() if wide_rows(rows) > 1]
    tables = tables or [name for name, rows in sheets.items() if rows] or list(sheets)[:1]
    if len(tables) > 1:
        raise DataError(f"Several sheets hold data: {show(tables, 20)}. Choose one with sheet=.")
    if len(sheets) > 1:
        habits.notes.append(f"read the sheet {tables[0]!r}, the only one with a table")
    rows = sheets[tables[0]]
    place = grid.find_header(rows[: grid.TOP], header)
    if above := sum(any(x not in (None, "") for x in row) for row in rows[:place]):
        habits.notes.append(f"skipped {above} row(s) above the header")
    body = pd.DataFrame(rows[place + 1 :], dtype=object)
    return grid.table(rows[place], body, habits)
