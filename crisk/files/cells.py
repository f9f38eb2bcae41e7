"""From a column of cells to numbers, dates or text, without guessing where a file is ambiguous."""

import datetime
import re
from collections.abc import Hashable
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.files import codes, dates
from crisk.files.habits import Habits, data_rows
from crisk.files.marks import long_identifiers
from crisk.files.words import (
    BLANKS,
    GROUPED,
    NUMBER,
    as_text,
    bare_number,
    clean,
    decimal_marks,
    is_blank,
    is_value,
)
from crisk.formula.columns import factorize
from crisk.kernels.numerics.arrays import Bools
from crisk.remedies import column_option

_WITH_UNIT = re.compile(r"([$€£¥] ?)?(-?\d[\d.,' ]*?)( ?[%€£]| [^\W\d][^\d]{0,10})?")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_LONG, _TYPE = 5000, np.frompyfunc(type, 1, 1)


def _is_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date) or (isinstance(cell, str) and dates.looks_like(cell))


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(NUMBER.fullmatch(bare_number(cell)) or _INFINITE.fullmatch(cell))
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


class Cells:
    """One column, as its distinct cleaned values.

    Attributes
    ----------
    wanted : the kind that the user asked for, if any.
    known : the values that would not be missing among numbers or dates.
    """

    def __init__(self, name: Hashable, column: "pd.Series[Any]", habits: Habits) -> None:
        self.name, self.habits, self.wanted = name, habits, habits.kind(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            self.places, found = factorize(column)
        else:
            self.places, found = pd.factorize(column.to_numpy())
        self.values = [clean(cell) for cell in found]
        self.padded = any(a != b for a, b in zip(found, self.values, strict=True))
        self.known = [] if self.wanted == "text" else self._known()
        self.texts = [x for x in self.known if isinstance(x, str)]
        self.dated = bool(self.known) and all(map(_is_date, self.known))
        self.mostly_dated = sum(map(_is_date, self.known[:200])) > 0.8 * len(self.known[:200])
        # A column of nothing but "inf" or "Inf" is more likely one of infections.
        finite = any(not _INFINITE.fullmatch(str(x)) for x in self.known)
        self.numeric = finite and not self.dated and all(map(_is_number, self.known))

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that its numbers show."""
        return decimal_marks(map(bare_number, self.texts)) if self.numeric else set()

    def _known(self) -> list[Any]:
        """Read '12 kg' as 12 if all have one unit. A few values, like doses, stay labels."""
        known, parts = [x for x in self.values if not is_blank(x)], {}
        for cell in known:
            found = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
            if not (found and (found[1] or found[3])):
                return known
            parts[cell] = found
        units = {f"{found[1] or ''}{found[3] or ''}".strip() for found in parts.values()}
        if len(units) != 1 or (len(parts) <= 10 and self.wanted != "number"):
            return known
        self.values = [parts[x][2] if x in parts else x for x in self.values]
        self.habits.notes.append(f"took the unit {units.pop()!r} off {self.name!r}")
        return [parts[x][2] for x in known]

    def _rows_of(self, values: list[Any]) -> Bools:
        chosen = set(values)
        return np.array([*(x in chosen for x in self.values), False])[self.places]

    def typed(self) -> "pd.Series[Any]":
        """The column as numbers, dates, durations, flags or text."""
        found = self._values()
        blank = [x in BLANKS if found is None else is_blank(x) for x in self.values]
        gone = {x for x, missing in zip(self.values, blank, strict=True) if missing}
        if marks := gone - {"", "NA"}:
            self.habits.notes.append(
                f"read {show(sorted(map(str, marks)))} in {self.name!r} as missing"
            )
        if found is None:
            found = self._labels([x for x in self.values if x not in gone])
        places = np.append(np.where(blank, -1, np.cumsum(np.logical_not(blank)) - 1), -1)
        rows = places.astype(int)[self.places]
        values = found.array if found.dtype == "Int64" else found.to_numpy()
        return pd.Series(pd.api.extensions.take(values, rows, allow_fill=True))

    def _values(self) -> "pd.Series[Any] | None":
        """The known values in their own type, or None if they are text."""
        if self.wanted == "date":
            return self._dates()
        if self.wanted == "number":
            return self._forced_numbers()
        if self.numeric:
            return self._numbers()
        if self.known and dates.are_durations(self.known):
            return pd.Series(map(dates.duration, self.known), dtype="timedelta64[ns]")
        if self.dated:
            return self._dates()
        if self.mostly_dated:
            self._block(self._fault([x for x in self.known if not _is_date(x)], "date"))
            return None
        if len(self.known) > 10 and np.mean([is_value(x) for x in self.known[:200]]) > 0.8:
            self._left_as_text([x for x in self.known if not is_value(x)] or self.known)
        return None

    def _left_as_text(self, odd: list[Any]) -> None:
        self.habits.notes.append(f"left {self.name!r} as text, because of {show(odd, 3)}")

    def _labels(self, values: list[Any]) -> "pd.Series[Any]":
        words = [str(x).lower() for x in values]
        if words and set(words) <= {"true", "false"} and self.wanted != "text":
            return pd.Series([word == "true" for word in words])
        if self.padded:
            self.habits.notes.append(f"trimmed the text of {self.name!r}")
        return pd.Series([as_text(x) for x in values], dtype=object if values else float)

    def _digits(self) -> list[str] | None:
        """Each number as Python writes one, but with its own zeros; None if some are malformed."""
        texts = [bare_number(x) for x in self.texts if not _INFINITE.fullmatch(x)]
        if len(self.decimal_marks) > 1:
            raise DataError(f"{self.name!r} has both decimal points and decimal commas. Use one.")
        mark = next(iter(self.decimal_marks), self.habits.decimal)
        if mark is None and (unclear := [x for x in texts if "," in x]):
            raise ambiguous_number(self.name, unclear[0])
        mark, other = (",", ".") if mark == "," else (".", ",")
        whole_part = GROUPED.format(f"[{other} ']")
        pattern = re.compile(rf"({whole_part}|[-+]?\d*)(\{mark}\d*)?([eE][-+]?\d+)?")
        if not all(map(pattern.fullmatch, texts)):
            return None
        plain = str.maketrans({mark: ".", other: None, " ": None, "'": None})
        return [
            bare_number(x).translate(plain) if isinstance(x, str) else as_text(x)
            for x in self.known
        ]

    def _numbers(self) -> "pd.Series[Any] | None":
        if (digits := self._digits()) is None:
            if len(self.known) > 10:
                self._left_as_text(self.known)
            return None
        # A spreadsheet's float has lost already whatever a float would lose.
        written = any(re.fullmatch(r"[-+]?\d{16,}", bare_number(x)) for x in self.texts)
        if written or any(type(x) is int and abs(x) >= 2**53 for x in self.known):
            self.habits.notes.append(long_identifiers(self.name))
            return None
        if codes.are_codes(self.name, digits, self.habits):
            return None
        return pd.Series([float(x) for x in digits], dtype=float)

    def _forced_numbers(self) -> "pd.Series[Any]":
        if self.known and all(str(x).lower() in ("true", "false") for x in self.known):
            return pd.Series([str(x).lower() == "true" for x in self.known], dtype=float)
        if (digits := self._digits() if self.numeric or not self.known else None) is None:
            odd = [x for x in self.known if not _is_number(x)] or self.known
            raise DataError(f"{self._fault(odd, 'number')} Or omit it from dtype=.")
        if any(re.fullmatch(r"[-+]?\d+", x) and abs(int(x)) >= 2**53 for x in digits):
            if all(re.fullmatch(r"[-+]?\d+", x) and abs(int(x)) < 2**63 for x in digits):
                return pd.Series([int(x) for x in digits], dtype="Int64")
            raise DataError(
                f"{self.name!r} has long numbers, which would be rounded. "
                f"Pass {column_option('dtype', self.name, ['text'])}."
            )
        return pd.Series([float(x) for x in digits], dtype=float)

    def _fault(self, odd: list[Any], noun: str) -> str:
        """Name the values that are not what the others are, their rows, and the way out."""
        texts = [as_text(x) for x in odd]
        marks = column_option("na_values", self.name, texts[:5])
        which = f"which is not a {noun}" if len(odd) == 1 else f"which are not {noun}s"
        return (
            f"{self.name!r} has {show(texts)} in {data_rows(self._rows_of(odd))}, {which}. "
            f"Correct the file, or to read such a value as missing pass {marks}."
        )

    def _stamp(self, cell: Any) -> Any:
        if isinstance(cell, datetime.date):
            return cell
        if self.wanted == "date" and _is_number(cell) and not _is_date(cell):
            number = pd.to_numeric(cell, errors="coerce")
            return dates.from_number(float(number))
        if not isinstance(cell, str):
            return None
        if self.habits.dayfirst is None and dates.is_ambiguous(cell):
            raise DataError(
                f"In {self.name!r}, {cell!r} may have the day or the month first. "
                "Pass dayfirst=True or dayfirst=False."
            )
        return dates.one(cell, self.habits.dayfirst)

    def _dates(self) -> "pd.Series[Any] | None":
        stamps = {cell: self._stamp(cell) for cell in self.known}
        if odd := [cell for cell, stamp in stamps.items() if stamp is None]:
            if self.wanted == "date":
                raise DataError(self._fault(odd, "date"))
            self._block(self._fault(odd, "date"))
            return None
        if not self._mend_swap(stamps):
            return None
        self.habits.notes += dates.assumptions(self.name, self.texts)
        if serial := next((x for x in self.known if not _is_date(x)), None):
            example = f"{as_text(serial)} is {stamps[serial]:%Y-%m-%d}"
            self.habits.notes.append(f"read the numbers in {self.name!r} as dates ({example})")
        return dates.as_series([stamps[cell] for cell in self.known])

    def _block(self, fault: str) -> None:
        self.habits.faults[self.name] = fault
        self.habits.notes.append(f"left {self.name!r} as text")

    def _mend_swap(self, stamps: dict[Any, Any]) -> bool:
        """Undo a spreadsheet's exchange of days and months. False if it is only likely."""
        as_dates = {cell if _is_date(cell) else stamp: cell for cell, stamp in stamps.items()}
        made = [as_dates[x] for x in dates.converted(list(as_dates))]
        mixed = 0 < len(made) < len(as_dates)
        if mixed and (self.habits.swapped or dates.shows_swap(list(as_dates))):
            for cell in made:
                stamps[cell] = stamps[cell].replace(month=stamps[cell].day, day=stamps[cell].month)
            self.habits.notes.append(
                f"put back the day and the month of {self.name!r}, which a spreadsheet had "
                f"exchanged in {data_rows(self._rows_of(made))}"
            )
        elif made and (mixed or self.habits.swapped) and self.wanted != "date":
            remedy = column_option("dtype", self.name, ["date"])
            self._block(
                f"A spreadsheet may have exchanged the day and the month of {self.name!r} in "
                f"{data_rows(self._rows_of(made))}: it made dates only of days up to 12. Correct "
                f"the file, or if they are right pass {remedy}."
            )
            return False
        return True


class MostlyNumbers(Cells):
    """A long column that a parser has made numbers, apart from some marks for a missing value."""

    def __init__(
        self, name: Hashable, column: "pd.Series[Any]", text: Bools, habits: Habits
    ) -> None:
        super().__init__(name, column[text], habits)
        self.column, self.text = column, text

    def _values(self) -> "pd.Series[Any]":
        return pd.Series([], dtype=float)

    def typed(self) -> "pd.Series[Any]":
        """The column as numbers."""
        values = np.empty(len(self.text))
        values[self.text], values[~self.text] = super().typed(), self.column.to_numpy()[~self.text]
        return pd.Series(values)


def cells_of(name: Hashable, column: "pd.Series[Any]", habits: Habits) -> Cells | None:
    """The cells of a column, or None if it needs no work. Long ones are spared most of it."""
    if not is_raw(column):
        return Cells(name, column, habits) if _needs_cells(column, habits.kind(name)) else None
    if len(column) < _LONG or isinstance(column.dtype, pd.CategoricalDtype) or habits.kind(name):
        return Cells(name, column, habits)
    values = column.to_numpy()
    if pd.api.types.infer_dtype(values) == "string":
        words = values[pd.notna(values)].tolist()
        like_values = any(
            is_value(x) or _WITH_UNIT.fullmatch(x) or dates.duration(x) for x in words[:200]
        )
        plain = not like_values and len({*words[:200]}) > 2 and are_tidy(words)
        return None if plain else Cells(name, column, habits)
    kinds, found = pd.factorize(_TYPE(values))
    if set(found) <= {float, int, str, type(None)}:
        text = np.array([kind is str for kind in found])[kinds]
        only_marks = all(is_blank(clean(x)) for x in pd.unique(values[text]))
        if only_marks and np.nanmax(np.abs(values[~text].astype(float)), initial=0) < 1e15:
            return MostlyNumbers(name, column, text, habits)
    return Cells(name, column, habits)


def _needs_cells(column: "pd.Series[Any]", wanted: str | None) -> bool:
    """Whether a column that has a type must be given another, value by value."""
    if wanted == "date":
        return column.dtype.kind != "M"
    return wanted == "number" and column.dtype.kind in "mM"


def are_tidy(words: Any) -> bool:
    """Whether many cells, such as identifiers, have nothing to trim and no blanks."""
    joined = "\0".join(["", *words, ""])
    padded = any(f"{x}\0" in joined or f"\0{x}" in joined for x in " \t\r\n\x1a" if x in joined)
    return joined.isascii() and not padded and BLANKS.isdisjoint(words)


def is_raw(column: "pd.Series[Any]") -> bool:
    """Whether a parser left a column as cells, or as their categories."""
    return column.dtype.kind == "O"


def ambiguous_number(name: Hashable, text: str) -> DataError:
    """The error for a number whose mark may be decimal or may group thousands."""
    return DataError(
        f"{text!r} in {name!r} may be a decimal or thousands. Say which mark is the decimal one, "
        "with decimal=',' or decimal='.'."
    )
