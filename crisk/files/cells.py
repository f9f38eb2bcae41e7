"""From a column of cells to numbers, dates or text, without guessing where a file is ambiguous."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.files import dates
from crisk.formula.columns import factorize
from crisk.kernels.numerics.arrays import Bools

# These mean missing in any column, and the others only among numbers or dates.
BLANKS = {"", "NA", ".", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT", "#N/A", "\\N"}
_ALSO_BLANK = {"na", "n.a.", "none", "missing", "-", "--", "–", "—", "?", ".."}
_ALSO_BLANK |= {"#value!", "#div/0!", "#null!", "#ref!", "#num!"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"
_WITH_UNIT = re.compile(r"([$€£¥] ?)?(-?\d[\d.,' ]*?)( ?[%€£]| [^\W\d][^\d]{0,10})?")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))
_LONG, _TYPE = 5000, np.frompyfunc(type, 1, 1)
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


def _bare_number(text: str) -> str:
    if not text.isascii() and not re.search("[²³¹⁰-₉]", text):
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return text.removeprefix("'").removeprefix('="').removesuffix('"')


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number or a date."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_bare_number(cell))) or dates.looks_like(cell)
    return isinstance(cell, Real | datetime.date) and not pd.isna(cell)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some of these numbers can only be using as their decimal mark."""
    found = set()
    for text in texts:
        if (
            not (marks := re.findall("[.,]", text))
            or not _NUMBER.fullmatch(text)
            or dates.looks_like(text)
        ):
            continue
        last, other = marks[-1], "," if marks[-1] == "." else "."
        if not re.fullmatch(_GROUPED.format(re.escape(last)), text):
            found |= {last} if marks.count(last) == 1 else set()
        elif len(marks) > 1:
            found.add(other)
    return found


@dataclass
class Habits:
    """How a file writes its values, as far as that is known; and what was done about them."""

    decimal: str | None
    dayfirst: bool | None
    blanks: set[str]
    notes: list[str] = field(default_factory=list)


class Cells:
    """One column, as its distinct cleaned values."""

    def __init__(self, name: str, column: "pd.Series[Any]", habits: Habits) -> None:
        self.name, self.habits = name, habits
        if isinstance(column.dtype, pd.CategoricalDtype):
            self.codes, found = factorize(column)
        else:
            self.codes, found = pd.factorize(column.to_numpy())
        self.values = [clean(cell) for cell in found]
        self.padded = any(a != b for a, b in zip(found, self.values, strict=True))
        self._drop_unit()
        self.known = [x for x in self.values if not (is_blank(x) or x in habits.blanks)]
        self.texts = [x for x in self.known if isinstance(x, str)]
        self.dated = bool(self.known) and all(
            isinstance(x, datetime.date) or (isinstance(x, str) and dates.looks_like(x))
            for x in self.known
        )
        self.numeric = (
            bool(self.known)
            and not self.dated
            and all(
                _NUMBER.fullmatch(_bare_number(x))
                if isinstance(x, str)
                else isinstance(x, Real) and not isinstance(x, bool)
                for x in self.known
            )
        )
        self.marks = decimal_marks(map(_bare_number, self.texts)) if self.numeric else set()

    def _drop_unit(self) -> None:
        """Read '12 kg' as 12 if all have one unit. A few values, like doses, stay labels."""
        parts = {}
        for cell in (x for x in self.values if not (is_blank(x) or x in self.habits.blanks)):
            if not (isinstance(cell, str) and (found := _WITH_UNIT.fullmatch(cell))):
                return
            if not (found[1] or found[3]):
                return
            parts[cell] = found
        units = {f"{found[1] or ''}{found[3] or ''}".strip() for found in parts.values()}
        if len(parts) > 10 and len(units) == 1:
            self.values = [parts[x][2] if x in parts else x for x in self.values]
            self.habits.notes.append(f"took the unit {units.pop()!r} off {self.name!r}")

    def typed(self) -> "pd.Series[Any]":
        """The column as numbers, dates, flags or text."""
        found = self._numbers() if self.numeric else self._dates() if self.dated else None
        blank = [
            x in self.habits.blanks or (x in BLANKS if found is None else is_blank(x))
            for x in self.values
        ]
        if marks := {x for x, gone in zip(self.values, blank, strict=True) if gone} - {"", "NA"}:
            self.habits.notes.append(
                f"read {show(sorted(map(str, marks)))} in {self.name!r} as missing"
            )
        if found is None:
            found = self._labels(
                [x for x, gone in zip(self.values, blank, strict=True) if not gone]
            )
        places = np.append(np.where(blank, -1, np.cumsum(np.logical_not(blank)) - 1), -1)
        return pd.Series(
            pd.api.extensions.take(
                found.to_numpy(), places.astype(int)[self.codes], allow_fill=True
            )
        )

    def _labels(self, values: list[Any]) -> "pd.Series[Any]":
        words = [str(x).lower() for x in values]
        if words and set(words) <= {"true", "false"}:
            return pd.Series([word == "true" for word in words])
        if self.padded:
            self.habits.notes.append(f"trimmed the text of {self.name!r}")
        if len(values) > 10 and np.mean([is_value(x) for x in values[:200]]) > 0.8:
            odd = [x for x in values if not is_value(x)] or values
            self.habits.notes.append(f"left {self.name!r} as text, because of {show(odd, 3)}")
        whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in values)
        return pd.Series([str(x) for x in whole], dtype=object if values else float)

    def _numbers(self) -> "pd.Series[Any] | None":
        texts, given = [_bare_number(x) for x in self.texts], self.habits.decimal
        if len(self.marks) > 1:
            raise DataError(f"{self.name!r} has both decimal points and decimal commas. Use one.")
        mark = next(iter(self.marks), given)
        if mark is None and (unclear := [x for x in texts if "," in x]):
            raise ambiguous_number(self.name, unclear[0])
        mark, other = (",", ".") if mark == "," else (".", ",")
        whole_part = _GROUPED.format(f"[{other} ']")
        pattern = re.compile(rf"({whole_part}|[-+]?\d*)(\{mark}\d*)?([eE][-+]?\d+)?")
        if not all(map(pattern.fullmatch, texts)):
            return None
        plain = str.maketrans({mark: ".", other: None, " ": None, "'": None})
        cells = [_bare_number(x).translate(plain) if isinstance(x, str) else x for x in self.known]
        if any(re.fullmatch(r"\d{16,}", x) for x in cells if isinstance(x, str)):
            return None  # An identifier, which a float would round.
        return pd.Series([float(x) for x in cells], dtype=float)

    def _dates(self) -> "pd.Series[Any]":
        found, note = dates.parse(self.name, self.known, self.habits.dayfirst)
        if note:
            self.habits.notes.append(note)
        return found


class MostlyNumbers(Cells):
    """A long column that a parser has made numbers, apart from some cells of text."""

    def __init__(self, name: str, column: "pd.Series[Any]", text: Bools, habits: Habits) -> None:
        super().__init__(name, column[text], habits)
        self.column, self.text = column, text

    def typed(self) -> "pd.Series[Any]":
        """The column as numbers, unless the text does not allow that."""
        notes = len(self.habits.notes)
        self.numeric |= not self.known
        if (part := super().typed()).dtype.kind != "f":
            del self.habits.notes[notes:]
            return Cells(self.name, self.column, self.habits).typed()
        marks = [x for x in self.habits.blanks if isinstance(x, Real)]
        values = np.empty(len(self.text))
        values[self.text], values[~self.text] = part, self.column.to_numpy()[~self.text]
        return pd.Series(values).mask(np.isin(values, marks))


def cells_of(name: str, column: "pd.Series[Any]", habits: Habits) -> Cells | None:
    """The cells of a column, or None if it needs no work. Long ones are spared most of it."""
    if not is_raw(column):
        return None
    if len(column) < _LONG or isinstance(column.dtype, pd.CategoricalDtype):
        return Cells(name, column, habits)
    values = column.to_numpy()
    if pd.api.types.infer_dtype(values) == "string":
        plain = _are_plain_words(values[pd.notna(values)].tolist(), habits)
        return None if plain else Cells(name, column, habits)
    kinds, found = pd.factorize(_TYPE(values))
    if set(found) <= {float, int, str, type(None)} and str in set(found):
        text = kinds == found.tolist().index(str)
        if text.mean() < 0.5 and column[~text].notna().any():
            return MostlyNumbers(name, column, text, habits)
    return Cells(name, column, habits)


def _are_plain_words(words: Any, habits: Habits) -> bool:
    """Whether many cells, such as identifiers, are text with nothing to trim and no blanks."""
    if any(is_value(x) or _WITH_UNIT.fullmatch(x) for x in words[:200]) or len({*words[:200]}) < 3:
        return False
    joined = "\0".join(["", *words, ""])
    padded = any(f"{x}\0" in joined or f"\0{x}" in joined for x in " \t\r\n\x1a" if x in joined)
    return joined.isascii() and not padded and (BLANKS | habits.blanks).isdisjoint(words)


def is_raw(column: "pd.Series[Any]") -> bool:
    """Whether a parser left a column as cells, or as their categories."""
    return column.dtype.kind == "O"


def ambiguous_number(name: str, text: str) -> DataError:
    """The error for a number whose mark may be decimal or may group thousands."""
    return DataError(
        f"{text!r} in {name!r} may be a decimal or thousands. Say which mark is the decimal one, "
        "with decimal=',' or decimal='.'."
    )
