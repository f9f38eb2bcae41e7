"""One cell at a time: whether it is blank, a number or a date, and how it is spelt."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crisk.files import dates

# These mean missing in any column, and the others only among numbers or dates.
BLANKS = {"", "NA", ".", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT", "#N/A", "\\N"}
_ALSO_BLANK = {"na", "n.a.", "none", "missing", "-", "--", "–", "—", "?", ".."}
_ALSO_BLANK |= {"#value!", "#div/0!", "#null!", "#ref!", "#num!"}
NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))
_SIGNS = str.maketrans({"−": "-", "’": "'"})


def clean(cell: Any) -> Any:
    """Text without its padding and invisible characters; anything else as it is."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    return cell.strip(" \t\r\n\x1a\u3000\u202f\u200c\u200d")


def is_blank(cell: Any) -> bool:
    """Whether a cell among numbers or dates stands for a missing value."""
    return cell in BLANKS or cell.lower() in _ALSO_BLANK if isinstance(cell, str) else pd.isna(cell)


def bare_number(text: str) -> str:
    """A number without the dress that keeps a spreadsheet from changing it, in ASCII."""
    if not text.isascii() and not re.search("[²³¹⁰-₉]", text):
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return text.removeprefix("'").removeprefix('="').removesuffix('"')


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number or a date."""
    if isinstance(cell, str):
        return bool(NUMBER.fullmatch(bare_number(cell))) or dates.looks_like(cell)
    return isinstance(cell, Real | datetime.date) and not pd.isna(cell)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some of these numbers can only be using as their decimal mark."""
    found = set()
    for text in texts:
        if (
            not (marks := re.findall("[.,]", text))
            or not NUMBER.fullmatch(text)
            or dates.looks_like(text)
        ):
            continue
        last, other = marks[-1], "," if marks[-1] == "." else "."
        if not re.fullmatch(GROUPED.format(re.escape(last)), text):
            found |= {last} if marks.count(last) == 1 else set()
        elif len(marks) > 1:
            found.add(other)
    return found


def as_text(cell: Any) -> str:
    """A cell as a person would have typed it: 7 for 7.0, and a date without its midnight."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)
