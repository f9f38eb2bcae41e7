"""Delimited text: its separator and its decimal mark."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Container
from itertools import islice
from typing import Any

import pandas as pd

from crisk.errors import DataError, show
from crisk.files import dates, grid
from crisk.files.cells import (
    BLANKS,
    Habits,
    ambiguous_number,
    clean,
    decimal_marks,
    is_blank,
    is_raw,
    is_value,
)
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


def _text_columns(rows: list[list[str]], width: int) -> dict[int, Any]:
    """Types for the columns whose first cells are words or dates; categories are the quicker."""
    kinds: dict[int, Any] = {}
    for k in range(width):
        known = [x for row in rows if k < len(row) and not is_blank(x := clean(row[k]))]
        dated = any(map(dates.looks_like, known[:5]))
        if dated or 2 * sum(map(is_value, known)) < len(known):
            kinds[k] = "category" if dated or 2 * len(set(known)) < len(known) else object
    return kinds


def _marks(
    rows: list[list[str]], names: list[str], kinds: Container[int], habits: Habits
) -> dict[int, list[Any]]:
    """What is missing in each column. Told of a mark among numbers, pandas keeps them numbers."""
    marks = {}
    for k in range(max(map(len, [names, *rows]))):
        cells = {row[k] for row in rows[1:-20] if k < min(len(row), len(names)) and k not in kinds}
        seen = sorted(cells & BLANKS - {"", "NA"})
        habits.notes += [f"read {show(seen)} in {clean(names[k])!r} as missing"] if seen else []
        marks[k] = ["", "NA", *seen, *habits.blanks]
    return marks


def _without_repeats(content: bytes, line: bytes, notes: list[str]) -> bytes:
    """Blank the exact repeats of the header's line, which would make every column text."""
    start = content.find(line) + len(line)
    if not line.endswith(b"\n") or content.find(b"\n" + line, start) < 0:
        return content
    places = [x.start() for x in re.compile(re.escape(b"\n" + line)).finditer(content, start)]
    notes.append(f"skipped {len(places):,} repeated header row(s)")
    firsts, view = [0, *(place + len(line) for place in places)], memoryview(content)
    return b"\n".join(view[a:b] for a, b in zip(firsts, [*places, len(content)], strict=True))


def _parse(
    content: bytes,
    start: int,
    sep: str,
    kinds: dict[int, Any],
    marks: dict[int, list[Any]],
    habits: Habits,
) -> pd.DataFrame:
    """The rows from a byte on. pandas types a long column piece by piece, so it may be mixed."""
    (file := io.BytesIO(content)).seek(start)
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            body = pd.read_csv(
                file,
                sep=r"\s+" if sep == " " else sep,
                header=None,
                names=list(marks),
                decimal="," if habits.decimal == "," != sep else ".",
                keep_default_na=False,
                na_values=marks,
                skipinitialspace=sep != "\t",
                dtype=object if habits.decimal == "," == sep else kinds,
            )
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"Line {int(line[1]) + len(content[:start].splitlines())}" if line else "A line"
        raise DataError(
            f"{where} has too many fields, or a quote that is not closed. Correct it."
        ) from None
    return body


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
    start, width = sum(map(len, raw[: ends[place]])), max(map(len, [names, *rest]))
    content = _without_repeats(content, raw[ends[place] - 1], habits.notes)
    kinds = _text_columns(rest, width)
    marks, notes = _marks(rest, names, kinds, habits), list(habits.notes)
    while True:
        body = _parse(content, start, sep, kinds, marks, habits)
        _refuse_extra_fields(body, len(names), sep)
        mixed = [k for k in body if k not in kinds and is_raw(body[k])]
        frame = grid.table(names, body, habits)
        # A column that is text after all may have had '007' made 7 in some pieces.
        labels = grid.column_names(names, width, [])
        if not any(labels[k] in frame and is_raw(frame[labels[k]]) for k in mixed):
            return frame
        kinds, habits.notes = kinds | dict.fromkeys(mixed, object), list(notes)
