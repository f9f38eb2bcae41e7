"""From the flags that say how to read a file, to its frame."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from crisk.arguments.lazy import ALL_COLUMNS
from crisk.errors import DataError
from crisk.files.habits import UnknownColumnError
from crisk.files.read import read, separable_columns
from crisk.formula.columns import as_read
from crisk.formula.syntax import has_dot

READING = ("sheet", "sep", "decimal", "encoding", "dayfirst", "header", "na_values", "dtype")


def _types(words: list[str] | None) -> dict[str, str] | None:
    pairs = [word.rpartition("=") for word in words or []]
    if odd := [kind for name, _, kind in pairs if not name]:
        raise DataError(f"--dtype {odd[0]} must be a column and its type, as in icd=text.")
    return {name: kind for name, _, kind in pairs} or None


def _marks(words: list[str] | None, whole: list[str]) -> list[Any] | None:
    """Each word as a mark for every column, or as `column=mark` unless it is among `whole`."""
    marks: list[Any] = []
    for word in words or []:
        name, equals, mark = word.partition("=")
        marks.append({name: mark} if name and equals and word not in whole else word)
    return marks or None


def _named(chosen: Namespace, names: list[str]) -> list[str]:
    """The columns that any flag may mean. One too many does no harm."""
    given = [x for flag, x in vars(chosen).items() if flag not in ("file", "out", "command")]
    words = [x for each in given for x in (each if isinstance(each, list) else [each])]
    # An ADaM file's PARAMCD is looked at unasked, since its rows may be of several endpoints.
    text = as_read(" ".join(["paramcd", *(x for x in words if isinstance(x, str)), "|"]))
    return [x for x in names if as_read(x) in text or as_read(repr(x)) in text]


def read_what_is_named(chosen: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """As `read_with_options`. From Parquet and Arrow, only the columns that the flags name."""
    names = separable_columns(chosen.file)
    if names is None or has_dot(chosen.formula or ""):
        return read_with_options(chosen)
    frame, options = read_with_options(chosen, _named(chosen, names) or names[:1])
    frame.attrs[ALL_COLUMNS] = names  # A misspelt name is looked for among them all.
    return frame, options


def read_with_options(
    chosen: Namespace, columns: list[str] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read the file, and return also the arguments of `crisk.read` that the flags came to."""
    options: Any = {name: getattr(chosen, name) for name in READING} | {"columns": columns}
    options["sep"] = {"tab": "\t", r"\t": "\t"}.get(chosen.sep, chosen.sep)
    options |= {"dtype": _types(chosen.dtype), "na_values": _marks(chosen.na_values, [])}
    try:
        return read(chosen.file, **options), options
    except UnknownColumnError as error:
        if error.option != "na_values":
            raise
    # A cell may itself hold an equals sign, as "9=unknown" does.
    with warnings.catch_warnings(action="ignore"):
        cells = read(chosen.file, **options | {"na_values": None, "dtype": "text"})
    whole = [word for word in chosen.na_values if (cells == word).any(axis=None)]
    options["na_values"] = _marks(chosen.na_values, whole)
    return read(chosen.file, **options), options
