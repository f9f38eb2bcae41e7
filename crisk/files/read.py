"""The reader, which knows a file by its first bytes."""

import gzip
import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT, instance, some, where, whole
from crisk.errors import DataError, warn
from crisk.files import labelled
from crisk.files.cells import Habits
from crisk.files.text import read_text
from crisk.files.workbooks import read_workbook
from crisk.sample.causes import as_list

MAX_BYTES = 2e9
_OLD_EXCEL = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
_TAKES = {
    "text": {"sep", "decimal", "encoding", "dayfirst", "header", "na_values"},
    "Excel": {"sheet", "decimal", "dayfirst", "header", "na_values"},
    **{kind: {"encoding"} for kind in ("sas7bdat", "xport", "sav")},
}


def _kind(start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", *_OLD_EXCEL)):
        return "Excel"
    if start.startswith(b"<stata_dta>") or (
        start[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= start[0] <= 115
    ):
        return "Stata"
    if start[12:20] == bytes.fromhex("c2ea8160b31411cf"):
        return "sas7bdat"
    marks = {b"HEADER RECORD*": "xport", b"$FL2": "sav", b"$FL3": "sav", b"PAR1": "Parquet"}
    return next((kind for mark, kind in marks.items() if start.startswith(mark)), "text")


def _content(path: Path) -> bytes:
    too_large = DataError(
        "It is over the limit of 2 GB. Read the columns that you need with pandas."
    )
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    if not (content := path.read_bytes()).startswith(b"\x1f\x8b"):
        return content
    size = 0
    with gzip.open(io.BytesIO(content)) as file:
        while chunk := file.read(1 << 24):
            if (size := size + len(chunk)) > MAX_BYTES:
                raise too_large
    return gzip.decompress(content)


@checked_by(
    sheet=instance("the name of a sheet, or its number from 0", str, int),
    sep=where("one character", lambda x: isinstance(x, str) and len(x) == 1 and x not in '"\r\n'),
    encoding=TEXT,
    header=whole(1, 200),
    na_values=some(instance("text or a number", str, int, float), least=0),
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
    na_values: str | float | Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, SAS, SPSS or Parquet, as people save them.

    Titles, empty rows, repeated headers and padding are skipped. Numbers, dates and marks for a
    missing value are recognised. One `DataWarning` says what was done. Where the file is
    ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str or Path
        SAS, SPSS and Parquet need the extra ``formats``.
    sheet : str or int, optional
        Needed if several sheets hold data.
    sep, decimal, encoding : str, optional
        By default they are found from the file.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. Needed if no date shows it.
    header : int, optional
        The row that holds the names, counted from 1.
    na_values : list, optional
        More values that mean missing, such as 999.

    Returns
    -------
    DataFrame
        Value labels are categories in the order of their codes. Variable labels are in
        ``attrs["labels"]``, where tables and plots find them.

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
    file, blanks = Path(path).expanduser(), as_list([] if na_values is None else na_values)
    habits = Habits(decimal, dayfirst, {*blanks, *map(str, blanks)})
    given = {"sheet": sheet, "sep": sep, "decimal": decimal, "encoding": encoding}
    options = given | {"dayfirst": dayfirst, "header": header, "na_values": na_values}
    try:
        content = _content(file)
        kind = _kind(content[:32])
        if unused := sorted(
            {k for k, v in options.items() if v is not None} - _TAKES.get(kind, set())
        ):
            raise DataError(f"A {kind} file has no use for {unused[0]}=. Omit it.")
        if kind == "text":
            frame = read_text(content, habits, encoding, sep, header)
        elif kind == "Excel":
            frame = read_workbook(content, habits, sheet, header)
        elif kind == "Stata":
            frame = labelled.read_stata(content, habits.notes)
        elif kind == "Parquet":
            frame = labelled.read_parquet(file)
        else:
            frame = labelled.read_sas_or_spss(file, kind, encoding, habits.notes)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError):
        raise
    except Exception as error:  # Each parser has errors of its own.
        raise DataError(
            f"{file.name} cannot be read: it may be damaged, or locked by a password ({error})."
        ) from error
    if habits.notes:
        warn(f"{file.name}: {'; '.join(habits.notes)}.")
    return frame
