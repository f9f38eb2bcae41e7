"""Excel workbooks, old and new: which sheet to read, and its cells."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from crisk.errors import DataError, show
from crisk.files import grid
from crisk.files.habits import Habits
from crisk.files.parts import choose
from crisk.files.table import Raw

MAX_UNPACKED = 1e9
MAX_CELLS = 5e7
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]+>)'
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_RECALCULATE = "Open the workbook in Excel or LibreOffice, calculate it, and save it."


@dataclass
class _Sheet:
    """The cells of a sheet.

    Attributes
    ----------
    merged : the first row, the row after the last, and the column of cells merged downwards.
    fault : why the cells cannot be trusted.
    """

    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]
    fault: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def has_table(self) -> bool:
        """Whether several rows have several cells."""
        filled = (sum(x not in (None, "") for x in row) for row in self.rows[: grid.TOP])
        return sum(count > 1 for count in filled) > 1


# For each sheet: whether it is visible, and how to read it.
_Book = dict[str, tuple[bool, Callable[[], _Sheet]]]


@cache
def _is_length_of_time(number_format: str) -> bool:
    """Whether a format for dates and times shows hours or minutes alone."""
    codes = re.sub(r'"[^"]*"|\\.|\[(?![hms]+\])[^]]*\]', "", number_format.lower())
    return bool(re.search("[hs]", codes)) and not re.search("[dy]", codes)


def _modern(content: bytes) -> _Book:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED:
        raise DataError(
            f"It unpacks to {size / 1e9:.1f} GB, over the limit of 1 GB. Save it as CSV."
        )
    if "xl/workbook.bin" in archive.namelist():
        raise DataError("It is a binary workbook (.xlsb). Save it as .xlsx.")
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError("It is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx.")
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    parts = _sheet_parts(archive)
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))

    def read(sheet: Any) -> _Sheet:
        xml = archive.read(parts[sheet.title])
        return _Sheet(_modern_rows(sheet, book.epoch), _merged(xml), _uncalculated(xml, stale))

    return {x.title: (x.sheet_state == "visible", partial(read, x)) for x in book.worksheets}


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where in the archive each sheet is."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for link in (value for key, value in sheet.attrib.items() if key.endswith("}id")):
            path = posixpath.normpath(posixpath.join("/xl", targets.get(link, "")))
            parts[sheet.attrib["name"]] = path.lstrip("/")
    return parts


def _uncalculated(xml: bytes, stale: bool) -> str | None:
    """Find a formula that has no value.

    Some programs that write workbooks store 0 for every formula, and mark the file as `stale`,
    for Excel to calculate when it opens it.
    """
    columns: dict[bytes, dict[bytes, bytes]] = {}
    for column, row, attributes, value in _FORMULA.findall(xml):
        if not value and b't="str"' not in attributes:
            return f"The formula in {(column + row).decode()} has no value. {_RECALCULATE}"
        columns.setdefault(column, {})[row] = value
    for column, values in columns.items() if stale else ():
        if set(values.values()) == {b"0"}:
            cell = (column + next(iter(values))).decode()
            return f"The formula in {cell} was never calculated, and is stored as 0. {_RECALCULATE}"
    return None


def _merged(xml: bytes) -> list[tuple[int, int, int]]:
    from openpyxl.utils import range_boundaries

    areas = re.findall(rb'mergeCell ref="(\w+:\w+)"', xml)
    bounds = (range_boundaries(area.decode()) for area in areas)
    return [(top - 1, bottom, left - 1) for left, top, right, bottom in bounds if left == right]


def _modern_rows(sheet: Any, epoch: datetime) -> list[list[Any]]:
    from openpyxl.utils.datetime import to_excel

    sheet.reset_dimensions()
    rows, width = [], 0
    for cells in sheet.iter_rows():
        row = [cell.value for cell in cells]
        for k, value in enumerate(row):
            # openpyxl makes 30 hours a date in 1900, unless their format has brackets.
            early = type(value) is datetime and value.year < epoch.year + 20
            if early and _is_length_of_time(cells[k].number_format):
                row[k] = timedelta(seconds=round(86400 * to_excel(value, epoch), 3))
        while row and row[-1] is None:
            row.pop()
        rows.append(row)
        if row and len(rows) * (width := max(width, len(row))) > MAX_CELLS:
            raise DataError(
                "A sheet spans over 50 million cells. Clear stray ones, or save it as CSV."
            )
    return rows


def _old(content: bytes) -> _Book:
    import xlrd

    locked = DataError("It is locked by a password. Save a copy without one.")
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise locked
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
    except (IndexError, xlrd.compdoc.CompDocError):
        raise EOFError("it lacks parts that it lists") from None
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise locked from None
        if "find workbook" in str(error):
            raise DataError(
                "It is an Office file, but no workbook. Save its table as CSV."
            ) from None
        raise
    return {x.name: (x.visibility == 0, partial(_old_sheet, x)) for x in book.sheets()}


def _old_cell(cell: Any, book: Any) -> Any:
    """A cell of xlrd's, as openpyxl gives one."""
    import xlrd

    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return None
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype != xlrd.XL_CELL_DATE:
        return cell.value
    number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    if _is_length_of_time(number_format) and ("[h" in number_format.lower() or cell.value >= 1):
        return timedelta(seconds=round(86400 * cell.value, 3))
    try:
        stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
    except OverflowError:
        return cell.value
    return stamp.time() if 0 <= cell.value < 1 else stamp


def _old_sheet(sheet: Any) -> _Sheet:
    import xlrd

    rows = [[_old_cell(cell, sheet.book) for cell in row] for row in sheet.get_rows()]
    merged = [(top, end, left) for top, end, left, right in sheet.merged_cells if right == left + 1]
    # Only a formula gives empty text. One that was never calculated does so in every row.
    empty = [
        xlrd.colname(k)
        for k in range(sheet.ncols)
        if sum(row[k] == "" for row in rows) > sum(row[k] not in ("", None) for row in rows) <= 1
    ]
    notes = [f"found no values for the formulas in column {show(empty)}"] if empty else []
    return _Sheet(rows, merged, notes=notes)


def _only_table(book: _Book, notes: list[str]) -> _Sheet:
    """The one visible sheet that holds a table."""
    shown = {name: read() for name, (visible, read) in book.items() if visible}
    tables = [name for name, sheet in shown.items() if sheet.has_table]
    hidden = [name for name, (visible, _) in book.items() if not visible]
    if not tables and (buried := [name for name in hidden if book[name][1]().has_table]):
        raise DataError(f"Only hidden sheets hold a table: {show(buried)}. Choose one with sheet=.")
    tables = tables or [name for name, x in shown.items() if any(x.rows)] or list(shown)[:1]
    if len(tables) > 1:
        raise DataError(f"Several sheets hold data: {show(tables, 20)}. Choose one with sheet=.")
    if len(shown) > 1:
        notes.append(f"read the sheet {tables[0]!r}, the only one with a table")
    if hidden:
        notes.append(f"passed over the hidden sheet(s) {show(hidden)}")
    return shown[tables[0]]


def _filled_down(sheet: _Sheet, notes: list[str]) -> list[list[Any]]:
    """The rows up to the last that holds something, with merged cells filled in."""
    rows = sheet.rows
    while rows and all(cell is None for cell in rows[-1]):
        rows.pop()
    merged = [
        (top, end, k) for top, end, k in sheet.merged if top < len(rows) and k < len(rows[top])
    ]
    for top, end, k in merged:
        for row in rows[top:end]:
            row += [None] * (k + 1 - len(row))
            row[k] = rows[top][k]
    if merged:
        notes.append("filled merged cells down")
    return rows


def read_workbook(
    content: bytes, habits: Habits, sheet: str | int | None, header: int | None
) -> Raw:
    """Read the sheet asked for, or the only one that holds a table."""
    with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles.
        book = _modern(content) if content.startswith(b"PK") else _old(content)
        if sheet is None:
            found = _only_table(book, habits.notes)
        else:
            found = book[choose(list(book), sheet, "sheets")][1]()
    if found.fault:
        raise DataError(found.fault)
    habits.notes += found.notes
    rows = _filled_down(found, habits.notes)
    place = grid.find_header(rows[: grid.TOP], header)
    if above := sum(any(x not in (None, "") for x in row) for row in rows[:place]):
        habits.notes.append(f"skipped {above} row(s) above the header")
    width = max(map(len, rows[place + 1 :]), default=0)
    body = pd.DataFrame([x + [None] * (width - len(x)) for x in rows[place + 1 :]], dtype=object)
    body = grid.cut(rows[place], body, habits.notes)
    return grid.named(rows[place], [column for _, column in body.items()], habits.notes)
