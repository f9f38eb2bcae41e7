"""Delimited text: its separator and its decimal mark."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from crisk.errors import DataError
from crisk.files import grid
from crisk.files.cells import Habits, ambiguous_number, clean, decimal_marks
from crisk.files.encodings import as_utf8

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


def _top(lines: list[str], sep: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines up to the end of each."""
    lines = [x.replace("\t", " ").strip() + "\n" for x in lines] if sep == " " else lines
    reader, rows, ends = csv.reader(lines, delimiter=sep, skipinitialspace=sep != "\t"), [], []
    for row in islice(reader, grid.TOP):
        rows.append(row)
        ends.append(reader.line_num)
    return rows, ends


def _separator(lines: list[str]) -> str:
    """The one that cuts most rows, the header among them, into the same number of fields."""

    def merit(sep: str) -> tuple[bool, bool, float]:
        widths = [len(row) for row in _top(lines, sep)[0] if row]
        width, count = Counter(widths or [1]).most_common(1)[0]
        return (
            width > 1 and count > len(widths) / 2,
            sep != " ",
            round(count / max(len(widths), 1), 3),
        )

    best = max("\t;|, ", key=merit)
    return (
        best if merit(best)[0] else max("\t;|,", key=lambda sep: (lines[0].count(sep), sep == ";"))
    )


def _decimal(rows: list[list[str]], header: list[str], sep: str, habits: Habits) -> None:
    marks = decimal_marks(clean(cell) for row in rows for cell in row)
    if habits.decimal is None and len(marks) == 1:
        habits.decimal = marks.pop()
    dotted = (
        (name, x)
        for row in rows
        for name, x in zip(header, row, strict=False)
        if _THOUSANDS.fullmatch(x)
    )
    if habits.decimal is None and sep == ";" and (unclear := next(dotted, None)):
        raise ambiguous_number(*unclear)


def _has_row_names(names: list[str], rest: list[list[str]]) -> bool:
    """Whether the rows are numbered in a column without a name, as R writes them."""
    rows = [row for row in rest if row]
    longer = all(len(row) == len(names) + 1 and row[-1].strip() for row in rows)
    return longer and [row[0] for row in rows[:2]] == ["1", "2"]


def _parse(file: io.BytesIO, sep: str, width: int, habits: Habits, above: int) -> pd.DataFrame:
    try:
        body = pd.read_csv(
            file,
            sep=r"\s+" if sep == " " else sep,
            header=None,
            names=range(width),
            decimal="," if habits.decimal == "," != sep else ".",
            keep_default_na=False,
            na_values=["", "NA", *habits.blanks],
            skipinitialspace=sep != "\t",
            dtype=object if habits.decimal == "," == sep else None,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"Line {int(line[1]) + above}" if line else "A line"
        raise DataError(
            f"{where} has too many fields, or a quote that is not closed. Correct it."
        ) from None
    # pandas 3 has a type of its own for text.
    texts = [k for k, kind in body.dtypes.items() if isinstance(kind, pd.StringDtype)]
    return body.astype(dict.fromkeys(texts, object)) if texts else body


def _refuse_extra_fields(body: pd.DataFrame, width: int, sep: str) -> None:
    beyond = body.iloc[:, width:].dropna(how="all")
    extra = beyond.map(lambda cell: pd.notna(cell) and clean(cell) != "").any(axis=1)
    if extra.any():
        raise DataError(
            f"Data row {extra.idxmax() + 1} has more fields than the {width} names above it. "
            f"Put quotes round any value that holds {sep!r}, or name the separator with sep=."
        )


def read_text(
    content: bytes, habits: Habits, encoding: str | None, sep: str | None, header: int | None
) -> pd.DataFrame:
    """Sniff the first rows, let pandas parse them all, and mend only the columns that need it."""
    content = as_utf8(content, encoding, habits.notes)
    if re.match(rb"\s*(<\?xml|<!doctype|<html|<table|[\[{]\s*[{\"])", content[:200], re.IGNORECASE):
        raise DataError("It holds HTML, XML or JSON. Save it as CSV or as an Excel workbook.")
    raw = content[: 1 << 21].splitlines(keepends=True)[: 5 * grid.TOP] or [b""]
    lines = [line.decode(errors="replace") for line in raw]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        sep, lines[0] = sep or declared[1], "\n"
    sep = sep or _separator(lines)
    rows, ends = _top(lines, sep)
    place = grid.find_header(rows, header)
    if above := sum(any(map(str.strip, row)) for row in rows[:place]):
        habits.notes.append(f"skipped {above} row(s) above the header")
    names, rest = rows[place], rows[place + 1 :]
    names = ["", *names] if _has_row_names(names, rest) else names
    _decimal(rest, names, sep, habits)
    file = io.BytesIO(content)
    file.seek(sum(map(len, raw[: ends[place]])))
    body = _parse(file, sep, max(map(len, [names, *rest])), habits, ends[place])
    _refuse_extra_fields(body, len(names), sep)
    return grid.table(names, body, habits)
