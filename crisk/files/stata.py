"""Stata's files."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from crisk.files.habits import Habits
from crisk.files.marks import note_declared
from crisk.files.table import Raw

# In a table of labels, the missing codes .a to .z are the 26 numbers after this one.
_PLAIN_MISSING = 2_147_483_621


def _table_names(content: bytes, count: int) -> list[bytes]:
    """The name of each column's table of value labels, which pandas does not make public."""
    if tagged := re.search(rb"<value_label_names>(.*?)</value_label_names>", content, re.DOTALL):
        start, width = tagged.start(1), len(tagged[1]) // count
    else:
        # Before Stata 13 they follow the header and the types, names, sort order and formats.
        version = content[0]
        width = 33 if version > 108 else 9
        header = 10 + (81 if version > 105 else 32) + (18 if version > 104 else 0)
        formats = 49 if version > 113 else 12 if version > 104 else 7
        start = header + count * (1 + width + 2 + formats) + 2
    places = range(start, start + count * width, width)
    return [content[place : place + width].partition(b"\0")[0] for place in places]


def _note_missing_codes(content: bytes, values: dict[str, dict[Any, str]], habits: Habits) -> None:
    """Name the missing codes that have a label, such as .a for "refused"."""
    names = [name for name, labels in values.items() if max(labels, default=0) > _PLAIN_MISSING]
    if not names:
        return
    options: Any = {"convert_categoricals": False, "convert_missing": True, "columns": names}
    for name, column in pd.read_stata(io.BytesIO(content), **options).items():
        labels = {
            f".{chr(ord('a') + code - _PLAIN_MISSING - 1)}": label
            for code, label in values[name].items()
            if code > _PLAIN_MISSING
        }
        texts = column.map(str)
        note_declared(name, texts[texts.isin(labels)], labels, habits)


def read_stata(content: bytes, habits: Habits) -> Raw:
    """Read a .dta file."""
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as file,
    ):
        try:
            frame, tables = file.read(), file.value_labels()
        except ValueError as error:
            if "buffer is smaller" in str(error):
                raise EOFError("it ends within its rows") from None
            raise
        values = {
            name: tables[table]
            for name, stored in zip(frame, _table_names(content, frame.shape[1]), strict=True)
            for table in (stored.decode("latin-1"), stored.decode(errors="replace"))
            if table in tables
        }
        _note_missing_codes(content, values, habits)
        return Raw(dict(frame.items()), True, values=values, labels=file.variable_labels())
