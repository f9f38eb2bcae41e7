"""Codes that look like numbers, and that would run together if they were read as numbers."""

import re
from collections.abc import Hashable, Iterable

from crisk.files.habits import Habits
from crisk.remedies import column_option

_CODE = re.compile(r"\d+(\.\d+)?|\d+[eE]\d+")
_NAME_OF_CODES = re.compile(r"icd|code|diag|cpt|zip|(\b|_)(dx|id)(\b|_|\d)", re.IGNORECASE)


def _alike(digits: Iterable[str]) -> list[list[str]]:
    """The groups of spellings that are one number."""
    groups: dict[float, dict[str, None]] = {}
    for text in filter(_CODE.fullmatch, digits):
        groups.setdefault(float(text), {})[text] = None
    return [sorted(group, key=len) for group in groups.values() if len(group) > 1]


def _is_whole_with_and_without_a_point(group: list[str]) -> bool:
    return len(group) == 2 and bool(re.fullmatch(rf"{group[0]}\.0+", group[1]))


def are_codes(name: Hashable, digits: list[str], habits: Habits) -> bool:
    """Whether a column of numbers must stay text. Notes what either choice does.

    People type a measurement as 12 or as 12.0, so that pair alone does not make a code, unless
    the name says so.
    """
    groups = _alike(digits)
    doubtful = [x for x in groups if not _is_whole_with_and_without_a_point(x)]
    if groups and _NAME_OF_CODES.search(str(name)) and any(float(x) % 1 > 0 for x in digits):
        doubtful = groups
    if doubtful:
        first, second = doubtful[0][:2]
        habits.notes.append(
            f"kept {name!r} as text, since {first!r} and {second!r} may be different codes "
            f"(if they are one number, pass {column_option('dtype', name, ['number'])})"
        )
        return True
    if habits.kind(name) == "category" and any(map(_is_padded, digits)):
        return True
    if groups:
        habits.notes.append(
            f"read {groups[0][0]!r} and {groups[0][1]!r} in {name!r} as one number "
            f"(if they are codes, pass {column_option('dtype', name, ['text'])})"
        )
    note_leading_zeros(name, digits, habits)
    return False


def _is_padded(text: str) -> bool:
    return bool(re.fullmatch(r"0\d+(\.\d+)?", text))


def note_leading_zeros(name: Hashable, digits: Iterable[str], habits: Habits) -> None:
    """Say that a column loses the zeros in front of its numbers, if it has any."""
    if padded := next(filter(_is_padded, digits), None):
        habits.notes.append(
            f"read {name!r} as numbers, without the zeros that lead {padded!r} "
            f"(to keep them, pass {column_option('dtype', name, ['text'])})"
        )
