"""The data frames in R's .rds and .RData files."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.files.grid import column_names
from crisk.files.habits import Habits
from crisk.files.marks import long_identifiers, note_declared
from crisk.files.parts import choose, library
from crisk.files.table import Columns, Raw

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
# Seconds from 1970 that nanoseconds can still hold.
_NANOSECONDS_REACH = 9.2e9


def _referenced(node: Any) -> Any:
    return node.referenced_object or node


class _Parsed:
    """rdata's tree of an R file. Its own frames would lose the dates and the labels."""

    def __init__(self, content: bytes, encoding: str | None) -> None:
        rdata = library("rdata", "R")
        self._in_list = content.startswith(b"RD")
        parsed = rdata.parser.parse_data(content, extension=".rda" if self._in_list else ".rds")
        self._root, self._conversion = parsed.object, rdata.conversion
        self._encoding = encoding or parsed.extra.encoding or "utf-8"

    def _text(self, node: Any) -> str | None:
        found = self._conversion.convert_char(node, default_encoding=self._encoding)
        if isinstance(found, bytes):
            raise DataError(
                f"Its text is not in {self._encoding}. Name the right one, as in encoding='latin1'."
            )
        return None if found is None else str(found)

    def _pairs(self, node: Any) -> dict[Any, Any]:
        """A list of named things: attributes, or the objects of a workspace."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            found[self._text(_referenced(node.tag).value)], node = node.value
        return found

    def attributes(self, node: Any) -> dict[str, Any]:
        """An object's attributes, as nodes."""
        return self._pairs(node.attributes)

    def vector(self, node: Any) -> Any:
        """The plain values of an atomic vector, with NaN for NA; None for anything else."""
        if node is not None and node.info.type.name == "STR":
            return np.array([self._text(each) for each in node.value], dtype=object)
        if node is None or node.info.type.name not in ("INT", "REAL", "LGL"):
            return None
        values: Any = np.ma.asarray(node.value)
        if np.ma.is_masked(values):
            return values.astype(object if values.dtype == bool else float).filled(np.nan)
        return values.data.astype({"i": np.int64, "f": float, "b": bool}[values.dtype.kind])

    def words(self, node: Any, attribute: str) -> list[Any]:
        """An attribute that is a vector, such as the class."""
        found = self.vector(self.attributes(node).get(attribute))
        return [] if found is None else list(found)

    def frames(self) -> dict[str, Any]:
        """The data frames by name: those of a workspace, or of a list that was saved."""
        objects = self._pairs(self._root) if self._in_list else {"data": self._root}
        frames = {}
        for name, node in objects.items():
            if "data.frame" in self.words(node, "class"):
                frames[name] = node
            elif node.info.type.name == "VEC":
                for inner, part in zip(self.words(node, "names"), node.value, strict=False):
                    if "data.frame" in self.words(part, "class"):
                        frames[f"{name}${inner}" if self._in_list else inner] = part
        return frames


def _dates(seconds: Any) -> "pd.Series[Any]":
    seconds = np.where(np.isfinite(seconds), seconds, np.nan)
    stamps = pd.Series(np.round(1e6 * seconds).astype("datetime64[us]"))
    return stamps if (np.abs(seconds) > _NANOSECONDS_REACH).any() else stamps.dt.as_unit("ns")


def _column(file: _Parsed, name: str, node: Any, values: Any, habits: Habits) -> "pd.Series[Any]":
    """A vector as what its class says that it is."""
    classes = file.words(node, "class")
    if values.dtype.kind == "f" and "integer64" not in classes:
        values = np.where(np.isnan(values), np.nan, values)  # R's NA would trip NumPy's alarms.
    if "factor" in classes:
        codes = np.nan_to_num(values).astype(int) - 1
        names = file.words(node, "levels")
        levels = pd.Categorical(names, pd.Index(names).dropna())
        return pd.Series(levels.take(codes, allow_fill=True))
    if "Date" in classes:
        return _dates(86400.0 * values)
    if "POSIXct" in classes:
        stamps, zone = _dates(1.0 * values), [*file.words(node, "tzone"), ""][0]
        if zone:
            return stamps.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        habits.notes.append(f"gave the times of {name!r} in UTC")
        return stamps
    if "difftime" in classes:
        seconds = _SECONDS[file.words(node, "units")[0]] * values
        return pd.Series(pd.to_timedelta(seconds, unit="s").as_unit("ns"))
    if "integer64" in classes:
        # The package bit64 keeps its integers in the bits of doubles, and the least one as NA.
        whole = pd.Series(values.view(np.int64))
        blank = whole == np.iinfo(np.int64).min
        if blank.any() and whole[~blank].abs().max() >= 2**53:
            habits.notes.append(long_identifiers(name))
            return whole.astype(str).mask(blank)
        return whole.mask(blank) if blank.any() else whole
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
    return pd.Series(values, dtype=values.dtype)


def _declared_missing(file: _Parsed, node: Any, column: "pd.Series[Any]") -> "pd.Series[bool]":
    """The rows that a column declares to be missing, if it came from SPSS."""
    missing = column.isin(file.words(node, "na_values"))
    if ends := file.words(node, "na_range"):
        missing |= column.between(*ends)
    return missing


def read_r(content: bytes, habits: Habits, encoding: str | None, sheet: str | int | None) -> Raw:
    """Read the data frame that was asked for, or the only one."""
    with warnings.catch_warnings(action="ignore"):
        file = _Parsed(content, encoding)
        if not (frames := file.frames()):
            raise DataError("It holds no data frame. In R, save one with saveRDS().")
        frame = frames[choose(list(frames), sheet, "data frames")]
        names = column_names(file.words(frame, "names"), len(frame.value), habits.notes)
        columns: Columns = {}
        values, labels, skipped = {}, {}, []
        for name, node in zip(names, frame.value, strict=True):
            vector, shape = file.vector(node), file.words(node, "dim")
            if vector is None or np.prod(shape[1:]) > 1:
                skipped.append(name)
                continue
            labels[name] = [*file.words(node, "label"), None][0]
            if codes := file.words(node, "labels"):
                words = file.words(file.attributes(node)["labels"], "names")
                values[name] = dict(zip(codes, words, strict=False))
            columns[name] = column = _column(file, name, node, vector, habits)
            if (missing := _declared_missing(file, node, column)).any():
                note_declared(name, column[missing], values.get(name, {}), habits)
                columns[name] = column.mask(missing)
    if skipped:
        habits.notes.append(f"left out {show(skipped, 20)}, with a list or a matrix in each row")
    return Raw(columns, True, values=values, labels=labels)
