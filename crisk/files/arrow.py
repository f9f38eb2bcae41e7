"""Parquet and Arrow files, and folders of Parquet. Only the columns asked for are decoded."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from crisk.errors import DataError, show
from crisk.files.habits import Habits
from crisk.files.marks import long_identifiers
from crisk.files.parts import library
from crisk.files.table import Raw


def _stream(source: bytes | Path) -> Any:
    arrow = library("pyarrow", "Parquet or Arrow")
    return arrow.BufferReader(source) if isinstance(source, bytes) else arrow.OSFile(str(source))


def _data_columns(schema: Any) -> list[str]:
    """All but those in which pandas saved its index."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name not in index]


def _wanted(schema: Any, habits: Habits) -> list[str]:
    """The columns to decode: those asked for, and any in which pandas saved its index."""
    data = _data_columns(schema)
    index = set(schema.names) - set(data)
    return [*map(str, habits.choose(data)), *(x for x in schema.names if x in index)]


def _raw(table: Any, habits: Habits) -> Raw:
    frame = table.to_pandas()
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and "date" in str(dtype):
            frame[name] = frame[name].astype(object)  # As dates come where pandas did not write.
    for name, column in frame.select_dtypes("float64").items():
        # pandas makes floats of whole numbers that have a blank among them.
        large = column.hasnans and column.abs().max() >= 2**53
        if large and "int" in str(table.column(name).type):
            frame[name] = table.column(name).cast("string").to_numpy()
            habits.notes.append(long_identifiers(name))
    attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return Raw(dict(frame.items()), True, attrs=attrs)


def read_parquet(source: bytes | Path, habits: Habits) -> Raw:
    """Read a Parquet file."""
    parquet = library("pyarrow.parquet", "Parquet")
    with _stream(source) as stream:
        if stream.read_at(4, stream.size() - 4) != b"PAR1":
            raise EOFError("it lacks its last bytes")
        file = parquet.ParquetFile(stream)
        return _raw(file.read(_wanted(file.schema_arrow, habits)), habits)


def read_arrow(source: bytes | Path, habits: Habits) -> Raw:
    """Read an Arrow file, which is also called Feather."""
    ipc, feather = library("pyarrow.ipc", "Arrow"), library("pyarrow.feather", "Arrow")
    with _stream(source) as stream:
        if stream.read_at(6, stream.size() - 6) != b"ARROW1":
            raise EOFError("it lacks its last bytes")
        return _raw(
            feather.read_table(stream, _wanted(ipc.open_file(stream).schema, habits)), habits
        )


def stored_names(path: Path, kind: str) -> list[str]:
    """The columns of a "Parquet" or "Arrow" file or a "folder", with none of its rows read."""
    dataset = library("pyarrow.dataset", "Parquet or Arrow")
    form = "ipc" if kind == "Arrow" else "parquet"
    partitioning = "hive" if path.is_dir() else None
    return _data_columns(dataset.dataset(path, format=form, partitioning=partitioning).schema)


def _check_alike(parts: list[Any], folder: Path) -> None:
    """Arrow would take the first file's columns for all, and make blanks of what another lacks."""
    first = set(parts[0].physical_schema.names)
    for part in parts:
        if odd := first ^ set(part.physical_schema.names):
            one, other = (Path(x.path).relative_to(folder) for x in (parts[0], part))
            raise DataError(
                f"{show(sorted(odd))} is in only one of {one} and {other}. Keep one table in it."
            )


def read_folder(folder: Path, habits: Habits) -> Raw:
    """Read the Parquet files of a folder, in the order of their names.

    A subfolder such as ``year=2020`` gives a column. Arrow would read 0420 there as 420.
    """
    arrow, dataset = library("pyarrow", "Parquet"), library("pyarrow.dataset", "Parquet")
    found = dataset.dataset(folder, format="parquet", partitioning="hive")
    parts = list(found.get_fragments())
    _check_alike(parts, folder)
    keys = [x for x in found.schema.names if x not in parts[0].physical_schema.names]
    if keys:
        as_text = dataset.partitioning(arrow.schema(dict.fromkeys(keys, "string")), flavor="hive")
        found = dataset.dataset(folder, format="parquet", partitioning=as_text)
    raw = _raw(found.to_table(_wanted(found.schema, habits)), habits)
    for name in set(keys) & set(raw.columns):
        column = raw.columns[name]
        if pd.Series(column.dropna().unique()).str.fullmatch(r"0|-?[1-9]\d{0,14}").all():
            raw.columns[name] = pd.to_numeric(column)
    return raw
