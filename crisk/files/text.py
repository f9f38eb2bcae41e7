"""Delimited text: its separator and its decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Container
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.files import codes, dates, grid, spellings
from crisk.files.cells import ambiguous_number
from crisk.files.encodings import as_utf8
from crisk.files.habits import Habits
from crisk.files.table import Raw
from crisk.files.words import BLANKS, clean, decimal_marks, is_blank, is_value
from crisk.kernels.numerics.arrays import Array

_CELLS_AT_ONCE = 1 << 19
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
        marks[k] = ["", "NA", *seen]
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


class _Utf8(io.IOBase):
    """Bytes for pandas' parser, which would decode a `BytesIO` only to encode it again."""

    def __init__(self, content: bytes, start: int) -> None:
        self._file = io.BytesIO(content)
        self._file.seek(start)

    def read(self, size: int = -1) -> bytes:
        """The next bytes."""
        return self._file.read(size)


def _parse(
    content: bytes,
    start: int,
    sep: str,
    marks: dict[int, list[Any]],
    habits: Habits,
    kinds: dict[int, Any],
) -> pd.DataFrame:
    """The rows from a byte on, with the types in `kinds` and else those that pandas finds."""
    # pandas cuts the first row of a piece to size without a word. A spare column shows if it did.
    marks = marks | {len(marks): [""]}
    try:
        with pd.read_csv(
            _Utf8(content, start),
            sep=r"\s+" if sep == " " else sep,
            header=None,
            names=list(marks),
            decimal="," if habits.decimal == "," != sep else ".",
            keep_default_na=False,
            na_values=marks,
            skipinitialspace=sep != "\t",
            dtype=kinds,
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // len(marks), 2 * grid.TOP),
        ) as reader:
            pieces = list(reader)
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"Line {int(line[1]) + len(content[:start].splitlines())}" if line else "A line"
        raise DataError(
            f"{where} has too many fields, or a quote that is not closed. Correct it."
        ) from None
    # Left to itself pandas reads in such pieces too, but then copies the whole table twice more.
    return pd.DataFrame({k: _joined([piece[k] for piece in pieces]) for k in marks}, copy=False)


def _joined(pieces: list["pd.Series[Any]"]) -> "pd.Series[Any]":
    if len(pieces) > 1 and isinstance(pieces[0].dtype, pd.CategoricalDtype):
        alike = [x.cat.set_categories(x.cat.categories.astype(object)) for x in pieces]
        return pd.Series(pd.api.types.union_categoricals(alike))
    if len({piece.dtype.kind in "iuf" for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces, ignore_index=True) if len(pieces) > 1 else pieces[0]


def _refuse_extra_fields(body: pd.DataFrame, width: int, sep: str) -> None:
    beyond = body.iloc[:, width:].dropna(how="all")
    extra = beyond.map(lambda cell: pd.notna(cell) and clean(cell) != "").any(axis=1)
    if extra.any():
        raise DataError(
            f"Data row {extra.idxmax() + 1} has more fields than the {width} names above it. "
            f"Put quotes round any value that holds {sep!r}, or name the separator with sep=."
        )


def _as_parsed(
    column: "pd.Series[Any]", signature: Array, name: str, habits: Habits
) -> "pd.Series[Any] | None":
    """A column that pandas made numbers of; None if that may have lost what told cells apart."""
    values = column.to_numpy()
    if values.dtype == object and habits.decimal == ",":
        return None
    if values.dtype == object:
        # pandas types a long column piece by piece, and leaves as text a piece with a word in it.
        values = pd.to_numeric(values, errors="coerce")
        words = column[pd.isna(values)].dropna().unique()
        if values.dtype.kind != "f" or pd.api.types.infer_dtype(column) == "boolean":
            return None
        if not all(is_blank(clean(word)) or clean(word) in habits.marks.of(name) for word in words):
            return None
        column = pd.Series(np.where(np.isnan(values), column, values), dtype=object)
    if values.dtype.kind == "f":
        rounded = values[(values >= 2**53) | (values <= -(2**53))]
        if np.isfinite(rounded).any():
            return None
    return None if values.dtype.kind in "iuf" and spellings.differ(values, signature) else column


def _columns(
    content: bytes, start: int, sep: str, names: list[str], top: list[list[str]], habits: Habits
) -> list["pd.Series[Any]"]:
    """The data rows: as numbers where pandas can safely make them, and else as they are written."""
    labels = grid.column_names(names, max(map(len, [names, *top])), [])
    habits.match(labels)
    kinds = _text_columns(top, len(labels))
    # What the user gives a type is left to the steps that every format shares.
    kinds |= {k: object for k, x in enumerate(labels) if habits.kind(x) and k not in kinds}
    if habits.decimal == "," == sep:
        kinds = dict.fromkeys(range(len(labels)), object)
    parse = partial(_parse, content, start, sep, _marks(top, names, kinds, habits), habits)
    whole = parse(kinds)
    _refuse_extra_fields(whole, len(names), sep)
    del whole[len(labels)]
    body = grid.cut(names, whole, habits.notes)
    rows = body.index.to_numpy() if len(body) < len(whole) else slice(None)
    parsed = [k for k in body.columns if k not in kinds]
    signatures = spellings.signatures(content, start, sep, parsed, len(whole))
    if signatures is None:
        cells = parse(dict.fromkeys(body.columns, object))
        signatures = {k: spellings.signatures_of(cells[k]) for k in parsed}
    columns = dict(body.items())
    columns |= {k: _as_parsed(body[k], signatures[k][rows], labels[k], habits) for k in parsed}
    if unsafe := [k for k in parsed if columns[k] is None]:
        columns |= dict(parse(kinds | dict.fromkeys(unsafe, object))[unsafe].iloc[rows].items())
    for k in (k for k in parsed if k not in unsafe):
        codes.note_leading_zeros(labels[k], (x[k].strip() for x in top if k < len(x)), habits)
    return list(columns.values())


def read_text(
    content: bytes, habits: Habits, encoding: str | None, sep: str | None, header: int | None
) -> Raw:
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
    start = sum(map(len, raw[: ends[place]]))
    content = _without_repeats(content, raw[ends[place] - 1], habits.notes)
    return grid.named(names, _columns(content, start, sep, names, rest, habits), habits.notes)
