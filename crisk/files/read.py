"""The reader, which knows a file by its first bytes."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import ANY, TEXT, instance, some, where, whole
from crisk.arguments.table import COLUMN
from crisk.errors import DataError, warn
from crisk.files import dtypes, marks
from crisk.files.arrow import read_arrow, read_folder, read_parquet, stored_names
from crisk.files.habits import Habits, UnknownColumnError
from crisk.files.r import read_r
from crisk.files.sas_spss import read_sas_or_spss
from crisk.files.stata import read_stata
from crisk.files.table import Raw, as_frame
from crisk.files.text import read_text
from crisk.files.workbooks import read_workbook
from crisk.sample.causes import as_list

MAX_BYTES = 2e9
_Mark: TypeAlias = str | float | datetime.date
_MarksByColumn: TypeAlias = Mapping[str, _Mark | Sequence[_Mark]]

_OLD_EXCEL = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
_FIRST_BYTES = {
    "Excel": (b"PK\x03\x04", *_OLD_EXCEL),
    "Stata": (b"<stata_dta>",),
    "xport": (b"HEADER RECORD*",),
    "sav": (b"$FL2", b"$FL3"),
    "Parquet": (b"PAR1",),
    "Arrow": (b"ARROW1\0",),
    "R": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n1", b"A\n3\n2"),
}
# What stands near the start of files that are sound, but are not read.
_NOT_READ = {
    b"**COMPRESSED**": "It was made by SAS's PROC CPORT. Export it with the XPORT engine.",
    b"ENCRYPTEDSAV": "It is locked by a password. Save a copy without one.",
    b"SPSS PORT FILE": "It is an SPSS portable file. Save it as .sav.",
    b"SQLite format 3\0": "It is an SQLite database. Export a table as CSV.",
    b"%PDF-": "It is a PDF. Save its table as CSV.",
    bytes.fromhex("c2ea8163b31411cf"): "It is a SAS catalogue of formats. Give the .sas7bdat file.",
}
# The options that say how a format lays out its cells. All the others hold for every format.
_LAYOUT = {
    "text": ("A text file", {"sep", "encoding", "header"}),
    "Excel": ("A workbook", {"sheet", "header"}),
    "Stata": ("A Stata file", set()),
    "sas7bdat": ("A SAS file", {"encoding"}),
    "xport": ("A SAS transport file", {"encoding", "sheet"}),
    "sav": ("An SPSS file", {"encoding"}),
    "Parquet": ("A Parquet file", set()),
    "Arrow": ("An Arrow file", set()),
    "folder": ("A folder of Parquet", set()),
    "R": ("An R file", {"encoding", "sheet"}),
}
_BY_COLUMN: dict[str, Any] = {"Parquet": read_parquet, "Arrow": read_arrow, "folder": read_folder}
# What parsers raise when bytes are missing, or fail their check.
_DAMAGE = (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, struct.error)


def _kind(content: bytes) -> str:
    for kind, starts in _FIRST_BYTES.items():
        if content.startswith(starts):
            return kind
    if content[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= content[0] <= 115:
        return "Stata"
    if content[12:20] == bytes.fromhex("c2ea8160b31411cf"):
        return "sas7bdat"
    for mark, refusal in _NOT_READ.items():
        if mark in content[:64]:
            raise DataError(refusal)
    return "text"


def _content(path: Path) -> bytes:
    """The bytes of a file, unzipped."""
    too_large = DataError(
        "It is over the limit of 2 GB. Save only the columns that you need, or save it "
        "as Parquet and pass columns=."
    )
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    content = path.read_bytes()
    unzip: Any = None
    if content.startswith(b"\x1f\x8b"):
        unzip = gzip.open
    elif content.startswith(b"\xfd7zXZ\0"):
        unzip = lzma.open
    elif content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
        unzip = bz2.open
    if unzip is None:
        return content
    size = 0
    with unzip(io.BytesIO(content)) as file:
        # It is measured first, so that a file that is too large is never held.
        while chunk := file.read(1 << 24):
            if (size := size + len(chunk)) > MAX_BYTES:
                raise too_large
        file.seek(0)
        return bytes(file.read())


def _kind_by_column(path: Path) -> str | None:
    """The format, if some columns can be read without holding the whole file."""
    if path.is_dir() and any(path.rglob("*.parquet")):
        return "folder"
    if not path.is_file():
        return None
    with path.open("rb") as file:
        kind = _kind(file.read(64))
    return kind if kind in _BY_COLUMN else None


def separable_columns(path: str) -> list[str] | None:
    """The columns of a file from which some can be read alone; None for any other."""
    file = Path(path).expanduser()
    try:
        kind = _kind_by_column(file)
        return None if kind is None else stored_names(file, kind)
    except Exception:  # `read` will meet the same fault, and say what it is.
        return None


def _raw(path: Path, habits: Habits, **layout: Any) -> Raw:
    """What the file holds, by the reader of its format."""
    kind = _kind_by_column(path) if habits.columns is not None or path.is_dir() else None
    content: Any = path if kind else _content(path)
    kind = kind or _kind(content)
    called, takes = _LAYOUT[kind]
    if unused := [
        name for name, value in layout.items() if value is not None and name not in takes
    ]:
        raise DataError(f"{called} has no use for {unused[0]}=. Omit it.")
    if kind == "text":
        return read_text(content, habits, layout["encoding"], layout["sep"], layout["header"])
    if kind == "Excel":
        return read_workbook(content, habits, layout["sheet"], layout["header"])
    if kind == "Stata":
        return read_stata(content, habits)
    if kind in _BY_COLUMN:
        return _BY_COLUMN[kind](content, habits)
    if kind == "R":
        return read_r(content, habits, layout["encoding"], layout["sheet"])
    return read_sas_or_spss(content, kind, habits, layout["encoding"], layout["sheet"])


@checked_by(
    sheet=instance("the name of a sheet, or its number from 0", str, int),
    sep=where("one character", lambda x: isinstance(x, str) and len(x) == 1 and x not in '"\r\n'),
    encoding=TEXT,
    header=whole(1, 200),
    na_values=where("text, numbers or dates, or a dict of them by column", marks.are_marks),
    dtype=ANY,
    columns=some(COLUMN),
)
def read(
    path: str | PathLike[str],
    sheet: str | int | None = None,
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    na_values: _Mark | _MarksByColumn | Sequence[_Mark | _MarksByColumn] | None = None,
    dtype: str | type | Mapping[str, Any] | None = None,
    columns: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, SAS, SPSS, R, Parquet or Arrow, as people save them.

    Titles, empty rows, repeated headers and padding are skipped. Numbers, dates and marks for a
    missing value are recognised. One `DataWarning` says what was done. Where the file is
    ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str or Path
        SAS and SPSS need pyreadstat, R needs rdata, and Parquet and Arrow need pyarrow. It may be
        a folder of ``.parquet`` files.
    sheet : str or int, optional
        Needed if the file holds several tables: sheets, SAS data sets or R data frames.
    sep, decimal, encoding : str, optional
        By default they are found from the file.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. Needed if no date shows it.
    header : int, optional
        The row that holds the names, counted from 1.
    na_values : list or dict, optional
        More values that mean missing: ``[999]`` in every column, ``{"grade": 9}`` in one, or
        ``[999, {"grade": 9}]``. A value may be a number, text, a date or a value label.
    dtype : dict, optional
        For some columns, "text", "number", "date" or "category", or a dtype such as `str`.
        As dates, 20100131 and Excel's 40209 are both 31 January 2010.
    columns : list of str, optional
        Only these, in this order. From Parquet and Arrow the others are never loaded.

    Returns
    -------
    DataFrame
        Value labels are categories in the order of their codes. Variable labels are in
        ``attrs["labels"]``, where tables and plots find them. ``attrs["faults"]`` says why a
        column, such as one with an impossible date, cannot be analysed yet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "registry.csv")
    ...     size = path.write_text("months;cause\\n1,5;relapse\\n12;None\\n")
    ...     crisk.read(path)
       months    cause
    0     1.5  relapse
    1    12.0     None
    """
    file = Path(path).expanduser()
    wanted = None if columns is None else as_list(columns)
    habits = Habits(
        decimal, dayfirst, marks.read_marks(na_values), dtypes.read_types(dtype), wanted
    )
    try:
        layout = {"sheet": sheet, "sep": sep, "encoding": encoding, "header": header}
        with np.errstate(all="ignore"):  # The bits that Stata and R use for a blank alarm NumPy.
            frame = as_frame(_raw(file, habits, **layout), habits)
    except UnknownColumnError as error:
        raise UnknownColumnError(f"{file.name}: {error}", error.option, error.column) from None
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError, MemoryError):
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{file.name} is damaged or cut short ({error}). Get a new copy."
        ) from error
    except Exception as error:  # Each parser has errors of its own.
        raise DataError(
            f"{file.name} cannot be read ({error}). Check that the program that made it opens it, "
            "and save it from there as CSV."
        ) from error
    if habits.notes:
        warn(" ".join([f"{file.name}: {'; '.join(habits.notes)}.", *habits.faults.values()]))
    return frame
