"""The values that the user says are missing, found however a file stores them."""

import datetime
import re
from collections.abc import Callable, Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import show
from crisk.files import dates
from crisk.files.habits import ByColumn, Habits
from crisk.files.words import as_text, clean
from crisk.kernels.numerics.arrays import Bools
from crisk.sample.causes import as_list

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ZERO_FRACTION = re.compile(r"(?<=\d)[.,]0{1,2}$")


def _entries(given: Any) -> list[Any]:
    """na_values= as a list, of marks and of dicts."""
    if given is None:
        return []
    return [given] if isinstance(given, Mapping) else as_list(given)


def are_marks(given: object) -> bool:
    """Whether something can be na_values=."""
    for each in _entries(given):
        lists = each.values() if isinstance(each, Mapping) else [[each]]
        if not all(isinstance(x, str | Real | datetime.date) for y in lists for x in as_list(y)):
            return False
    return True


def read_marks(given: Any) -> ByColumn:
    """Sort na_values= into the marks for every column and those for named ones."""
    marks = ByColumn("na_values")
    for each in _entries(given):
        if isinstance(each, Mapping):
            for name, values in each.items():
                marks.named.setdefault(name, []).extend(as_list(values))
        else:
            marks.everywhere.append(each)
    return marks


class Marks:
    """One column's marks, and how many of its rows each has been found in."""

    def __init__(self, name: Hashable, habits: Habits, labels: Mapping[Any, str]) -> None:
        self._name, self._habits = name, habits
        self._given = {as_text(clean(mark)): mark for mark in habits.marks.of(name)}
        # A mark may be the label of a code.
        self._codes = {code: clean(x) for code, x in labels.items() if clean(x) in self._given}
        self._counts: dict[str, int] = {}

    def _number(self, text: str) -> float | None:
        text = text.replace(",", ".") if self._habits.decimal == "," else text
        if not _PLAIN_NUMBER.fullmatch(text):
            return None
        # An integer stays one, since a float would round a long identifier.
        return int(text) if text.lstrip("+-").isdigit() else float(text)

    def _day(self, text: str) -> datetime.date | None:
        stamp = dates.one(text, self._habits.dayfirst)
        return None if stamp is None else stamp.date()

    def _test_for(self, text: str) -> Callable[[Any], bool]:
        """Whether a cell of any kind is this mark."""
        number, day = self._number(text), self._day(text)
        codes = {code for code, label in self._codes.items() if label == text}

        def is_mark(cell: Any) -> bool:
            if isinstance(cell, str):
                cell = clean(cell)
                return cell in codes or text in (cell, _ZERO_FRACTION.sub("", cell))
            if isinstance(cell, datetime.date):
                return datetime.date(cell.year, cell.month, cell.day) == day
            if isinstance(cell, bool):
                return str(cell) == text
            return bool((float(cell) if isinstance(cell, Decimal) else cell) == number)

        return is_mark

    def _rows(self, column: "pd.Series[Any]", text: str) -> Bools:
        nowhere = np.zeros(len(column), dtype=bool)
        if column.dtype.kind in "iuf":
            codes = [code for code, label in self._codes.items() if label == text]
            numbers: list[Any] = [x for x in (self._number(text), *codes) if isinstance(x, Real)]
            if column.dtype.kind == "f" and column.dtype.itemsize == 4:
                # 99.9 in single precision is not 99.9 in double.
                numbers = [np.float32(x) for x in numbers if abs(x) < 1e38]
            found = [(column == x).to_numpy(dtype=bool, na_value=False) for x in numbers]
            return np.asarray(np.any([nowhere, *found], axis=0))
        if column.dtype.kind == "M" and (day := self._day(text)):
            days = column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
            return np.asarray(days == np.datetime64(day))
        if column.dtype.kind not in "OU":
            return nowhere
        try:
            places, cells = pd.factorize(column)
        except TypeError:  # Parquet and R can hold a list in each cell.
            return nowhere
        return np.array([*map(self._test_for(text), cells), False])[places]

    def blank(self, column: "pd.Series[Any]") -> "pd.Series[Any]":
        """The column without the values that are marks."""
        for text in self._given:
            if not (rows := self._rows(column, text)).any():
                continue
            self._counts[text] = self._counts.get(text, 0) + int(rows.sum())
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_categories(list(column[rows].unique()))
            elif column.dtype.kind in "iu" and (column[~rows].abs() >= 2**53).any():
                self._habits.notes.append(long_identifiers(self._name))
                column = column.astype(object).map(str, na_action="ignore").mask(rows)
            elif column.dtype == object:
                cells = np.where(rows, np.nan, column.to_numpy())
                column = pd.Series(cells, column.index, dtype=object)
            else:
                column = column.mask(rows)
        return column

    def tell(self) -> None:
        """Note what was found, and what was asked of this very column and not found."""
        if self._counts:
            found, count = show(self._given[x] for x in self._counts), sum(self._counts.values())
            self._habits.notes.append(
                f"read {found} in {self._name!r} as missing ({count:,} row(s))"
            )
        own = self._habits.marks.named.get(self._name, [])
        if absent := [x for x in own if as_text(clean(x)) not in self._counts]:
            self._habits.notes.append(f"found no {show(absent)} in {self._name!r}")


def note_declared(
    name: Hashable, missing: "pd.Series[Any]", labels: Mapping[Any, str], habits: Habits
) -> None:
    """Name the values, given row by row, that the file itself declares to be missing."""
    codes = sorted(missing.unique())
    listed = [f"{as_text(x)} = {labels[x]}" if x in labels else as_text(x) for x in codes]
    if listed:
        habits.notes.append(
            f"read {show(listed, 26)} in {name!r} as missing, as the file declares "
            f"({len(missing):,} row(s))"
        )


def long_identifiers(name: Hashable) -> str:
    """The note for whole numbers that are kept as text."""
    return f"kept {name!r} as text, since its long numbers would be rounded"
