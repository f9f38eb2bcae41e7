"""Dates and durations as people write them."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from crisk.formula.columns import USUAL_YEARS

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:[ T:,]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?)(?P<zone>Z|[-+]\d\d:?\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_FORMS = [
    re.compile(_WEEKDAY + form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[- ]{_DAY}(?:, ?|[- ]){_YEAR}",
    )
]
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_EXCEL_ORIGIN = datetime.datetime(1899, 12, 30)


@lru_cache(maxsize=1 << 16)
def _parts(text: str) -> dict[str, Any] | None:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def looks_like(text: str) -> bool:
    """Whether some text has the form of a date."""
    return len(text) > 5 and _parts(text) is not None


def _pair(cell: Any) -> tuple[int, int] | None:
    """The first two numbers of a date such as 01/02/2020, which does not say which is the day."""
    parts = _parts(cell) if isinstance(cell, str) else None
    return (int(parts["first"]), int(parts["second"])) if parts and "first" in parts else None


def orders(texts: Iterable[str]) -> Counter[bool]:
    """How many of these dates show that the day comes first, or not: by a 13, or by points."""
    pairs = {text: pair for text in texts if (pair := _pair(text))}
    shown = Counter(a > 12 for a, b in pairs.values() if 1 <= min(a, b) <= 12 < max(a, b) <= 31)
    return shown or Counter(True for text in pairs if (_parts(text) or {})["mark"] == ".")


def is_ambiguous(cell: Any) -> bool:
    """Whether a cell is one date with the day first, and another with the month first."""
    pair = _pair(cell)
    return pair is not None and 1 <= min(pair) < max(pair) <= 12


def one(text: str, dayfirst: bool | None) -> datetime.datetime | None:
    """The date in some text, or None if there is no such day. A time with a zone becomes UTC."""
    parts = _parts(text)
    if parts is None or (dayfirst is None and is_ambiguous(text)):
        return None
    if pair := _pair(text):
        day, month = pair if (pair[0] > 12 if dayfirst is None else dayfirst) else pair[::-1]
    else:
        named = parts["month"].lower()
        day, month = int(parts["day"]), _MONTHS.index(named) + 1 if named in _MONTHS else int(named)
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        latest = datetime.date.today().year
        year = latest - (latest - year) % 100
    try:
        stamp = datetime.datetime(year, month, day)
        if not parts["clock"]:
            return stamp
        timed = pd.Timestamp(f"{stamp.date()} {parts['clock']}{parts['zone'] or ''}")
    except ValueError:
        return None
    return timed.tz_convert(None) if timed.tz else timed


def assumptions(name: object, texts: Iterable[str]) -> list[str]:
    """Notes of what `one` assumes about these dates."""
    each, notes = [parts for parts in map(_parts, texts) if parts], []
    if any(len(parts["year"]) == 2 for parts in each):
        latest = datetime.date.today().year
        notes.append(f"read the two-digit years of {name!r} as {latest - 99} to {latest}")
    if any(parts["zone"] for parts in each):
        notes.append(f"gave the times of {name!r} in UTC")
    return notes


def from_number(number: float) -> datetime.datetime | None:
    """The date that a number such as 20100131, or Excel's 40209, stands for."""
    if 1e7 <= number < 1e8 and number == int(number):
        digits = str(int(number))
        return one(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}", None)
    # Excel counts a 29 February 1900, so its days before that are off by one.
    if 61 <= number < 73051:
        return _EXCEL_ORIGIN + datetime.timedelta(seconds=round(86400 * number))
    return None


def as_series(stamps: list[Any]) -> "pd.Series[Any]":
    """Dates in nanoseconds, as pandas usually has them, unless some lie beyond their range."""
    usual = all(stamp.year in USUAL_YEARS for stamp in stamps)
    each = [pd.Timestamp(stamp).to_datetime64() for stamp in stamps]
    return pd.Series(np.array(each, dtype="datetime64[ns]" if usual else "datetime64[us]"))


def _stamps(cells: list[Any]) -> list[Any]:
    return [one(cell, None) if isinstance(cell, str) else cell for cell in cells]


def converted(cells: list[Any]) -> list[Any]:
    """The dates that do not depend on an order, if a spreadsheet could have swapped them all.

    One that expects the other order takes 03/02/2020 for a date, with its day and month
    exchanged, and leaves 25/02/2020 as text. So no date that it made has a day above 12.
    """
    fixed = [cell for cell in cells if not _pair(cell)]
    stamps = _stamps(fixed)
    if any(stamp is None or stamp.day > 12 for stamp in stamps) or any(map(is_ambiguous, cells)):
        return []
    return fixed if any(stamp.day != stamp.month for stamp in stamps) else []


def shows_swap(cells: list[Any]) -> bool:
    """Whether a column is half converted beyond doubt.

    By chance, ten dates all fall on days up to 12 once in 10,000 times. Dates that are all the
    first of a month do so by design.
    """
    fixed = _stamps(converted(cells))
    varied = len({stamp.day for stamp in fixed}) > 3
    return varied and len(fixed) >= 10 and len(cells) - len(fixed) >= len(cells) / 4


def duration(cell: Any) -> datetime.timedelta | None:
    """The length of time in a cell such as 30:15:00, or None if it holds something else."""
    if isinstance(cell, datetime.timedelta):
        return cell
    found = _DURATION.fullmatch(str(cell)) if isinstance(cell, str | datetime.time) else None
    if found is None:
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)


def are_durations(cells: list[Any]) -> bool:
    """Whether these are lengths of time, and not times of day, or minutes and seconds."""
    if not all(duration(cell) is not None for cell in cells):
        return False
    long_text = re.compile(r".* day.*|(2[4-9]|[3-9]\d|\d{3,}):\d\d:.*")
    return any(isinstance(x, datetime.timedelta) or long_text.fullmatch(str(x)) for x in cells)
