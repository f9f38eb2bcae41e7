"""A table for a spreadsheet, with each number unrounded in a cell of its own."""

import io
from typing import Any

from crisk.output.grid import Grid
from crisk.output.markup import flat_heads
from crisk.output.summary import csv_text
from crisk.output.word import printable


def as_csv(grid: Grid) -> str:
    """The headings and the lines, without the title and the notes."""
    grid = grid.spread()
    rows: list[list[Any]] = [flat_heads(grid)]
    for line in grid.lines:
        values = [next((x for x, _ in c.numbers.values()), c.text) for c in line.cells]
        values = [x if isinstance(x, str) or not float(x).is_integer() else int(x) for x in values]
        rows.append([line.label, *(values or [""] * len(grid.columns))])
    return csv_text(rows)


def as_workbook(grid: Grid) -> bytes:
    """One sheet, in which no text is a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    grid, book = grid.spread(), Workbook()
    sheet, width, top = book.active, len(grid.heads), 3 + bool(grid.spans)
    sheet.title, sheet.sheet_view.showGridLines, book.properties.creator = "Table", False, None

    def put(row: int, column: int, text: str, bold: bool = False, **place: Any) -> Any:
        cell = sheet.cell(row, column, printable(text) or None)
        cell.data_type, cell.quotePrefix = "s", text.startswith(tuple("=+-@"))
        cell.font, cell.alignment = Font(name="Calibri", size=11, bold=bold), Alignment(**place)
        return cell

    put(1, 1, grid.title, True)
    first = 2
    for name, count in grid.spans:
        put(3, first, name, True, horizontal="center")
        sheet.merge_cells(start_row=3, end_row=3, start_column=first, end_column=first + count - 1)
        first += count
    for k, head in enumerate(grid.heads, 1):
        put(top, k, head, True, horizontal="right" if k > 1 else "left")
        longest = max(len(head), 9) if k > 1 else grid.widths()[0] + 2
        sheet.column_dimensions[get_column_letter(k)].width = min(longest + 2, 60)
    for row, line in enumerate(grid.lines, top + 1):
        put(row, 1, line.label, not line.cells, horizontal="left", indent=int(line.indent))
        for k, cell in enumerate(line.cells, 2):
            written = put(row, k, cell.text, horizontal="right")
            for value, digits in cell.numbers.values():
                written.value = float(value)
                written.number_format = "#,##0." + "0" * digits if digits else "#,##0"
                if grid.heads[k - 1].split(",")[0] == "p":
                    written.number_format = '[<0.001]"<0.001";0.000'
    last = top + len(grid.lines)
    for row in (2, top, last):
        for k in range(1, width + 1):
            sheet.cell(row, k).border = Border(bottom=Side("thin"))
    for row, note in enumerate(grid.notes, last + 1):
        put(row, 1, note)
    book.save(file := io.BytesIO())
    return file.getvalue()
