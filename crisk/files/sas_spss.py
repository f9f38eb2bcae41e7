"""The files of SAS and SPSS."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from crisk.errors import DataError
from crisk.files.habits import Habits
from crisk.files.marks import note_declared
from crisk.files.parts import choose, library
from crisk.files.table import Columns, Raw

_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_RECORD = 80
_DAY = 86400


def _one_member(content: bytes, sheet: str | int | None) -> bytes:
    """A transport file with one data set. pyreadstat would read the next as rows of the first."""
    heads = [head for head in _MEMBER.finditer(content) if head.start() % _RECORD == 0]
    if not heads:
        return content
    members: dict[str, slice] = {}
    for head, end in zip(heads, [*(x.start() for x in heads[1:]), len(content)], strict=True):
        place, width = head.start() + 2 * _RECORD + 8, 32 if head[1] == b"V8" else 8
        name = content[place : place + width].decode("latin-1").strip()
        members[f"{name} ({len(members)})" if name in members else name] = slice(head.start(), end)
    chosen = members[choose(list(members), sheet, "data sets")]
    return content[: heads[0].start()] + content[chosen]


def _durations(read: Callable[..., Any], frame: pd.DataFrame, about: Any) -> Columns:
    """The lengths of time, of which pyreadstat keeps only the time of day."""
    clocks = [name for name, x in frame.items() if pd.api.types.infer_dtype(x) == "time"]
    if not clocks:
        return {}
    seconds = read(usecols=clocks, disable_datetime_conversion=True)[0]
    return {
        name: pd.to_timedelta(column, unit="s").dt.as_unit("ns")
        for name, column in seconds.items()
        if column.max() >= _DAY
        or column.min() < 0
        or str(about.original_variable_types.get(name)).startswith("DTIME")
    }


def _note_missing_codes(read: Callable[..., Any], frame: pd.DataFrame, habits: Habits) -> None:
    """Name the values that an SPSS file itself declares to be missing."""
    about = read(metadataonly=True, user_missing=True)[1]
    if not about.missing_ranges:
        return
    options = {"user_missing": True, "disable_datetime_conversion": True}
    for name, column in read(usecols=list(about.missing_ranges), **options)[0].items():
        labels = about.variable_value_labels.get(name, {})
        note_declared(name, column[frame[name].isna()].dropna(), labels, habits)


def read_sas_or_spss(
    content: bytes, kind: str, habits: Habits, encoding: str | None, sheet: str | int | None
) -> Raw:
    """Read a "sas7bdat", "xport" or "sav" file."""
    pyreadstat = library("pyreadstat", "SAS and SPSS")
    if kind == "xport" and len(content.rstrip(b"\r\n\x1a")) % _RECORD and len(content) % _RECORD:
        # The format does not say how many rows it has, so nothing else shows that some are lost.
        habits.notes.append("found that it ends within a record, and so may be cut short")
    with tempfile.TemporaryDirectory() as folder:
        # pyreadstat wants a path, and what is read may have been unzipped or cut out.
        path = Path(folder, "data")
        path.write_bytes(_one_member(content, sheet) if kind == "xport" else content)
        read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), encoding=encoding)
        try:
            frame, about = read()
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise DataError(
                    f"Its text is not in {encoding or 'the encoding that it declares'}. "
                    "Name the right one, as in encoding='latin1'."
                ) from None
            if re.search("Unable to (read|seek)|expected (number|length)", str(error)):
                raise EOFError(error) from None
            raise
        columns = dict(frame.items()) | _durations(read, frame, about)
        if kind == "sav":
            _note_missing_codes(read, frame, habits)
    values, labels = about.variable_value_labels, about.column_names_to_labels
    return Raw(columns, True, values=values, labels=labels)
