"""Dates as people write them."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from crisk.errors import DataError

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


def _parts(text: str) -> dict[str, Any] | None:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def looks_like(text: str) -> bool:
    """Whether some text has the form of a date."""
    return len(text) > 5 and _parts(text) is not None


def orders(texts: Iterable[str]) -> set[bool]:
    """Whether the day comes first, as far as any of these dates shows: by a 13, or by points."""
    each = [parts for parts in map(_parts, texts) if parts and "first" in parts]
    shown = {int(x["first"]) > 12 for x in each if max(int(x["first"]), int(x["second"])) > 12}
    return shown or {True for x in each if x["mark"] == "."}


def parse(name: str, cells: list[Any], dayfirst: bool | None) -> tuple["pd.Series[Any]", str]:
    """The dates, and a note of anything that had to be assumed."""
    stamps, note = [], ""
    for cell in cells:
        if not isinstance(cell, str):
            stamps.append(pd.Timestamp(cell))
            continue
        parts = _parts(cell) or {}
        if "first" in parts:
            if dayfirst is None and int(parts["first"]) != int(parts["second"]):
                raise DataError(
                    f"In {name!r}, {cell!r} may have the day or the month first. "
                    "Pass dayfirst=True or dayfirst=False."
                )
            pair = parts["first"], parts["second"]
            parts["day"], parts["month"] = pair if dayfirst else pair[::-1]
        year, month = int(parts["year"]), parts["month"].lower()
        if len(parts["year"]) == 2:
            latest = datetime.date.today().year
            year = latest - (latest - year) % 100
            note = f"read the two-digit years of {name!r} as {latest - 99} to {latest}"
        try:
            stamp = pd.Timestamp(
                year,
                _MONTHS.index(month) + 1 if month in _MONTHS else int(month),
                int(parts["day"]),
            )
            if parts["clock"]:
                stamp = pd.Timestamp(f"{stamp.date()} {parts['clock']}{parts['zone'] or ''}")
            stamps.append((stamp.tz_convert(None) if stamp.tz else stamp).as_unit("ns"))
        except ValueError:
            order = f" with dayfirst={dayfirst}" if "first" in parts else ""
            raise DataError(f"In {name!r}, {cell!r} is not a date{order}. Correct it.") from None
        note = f"gave the times of {name!r} in UTC" if parts["zone"] else note
    return pd.Series(stamps, dtype="datetime64[ns]"), note
