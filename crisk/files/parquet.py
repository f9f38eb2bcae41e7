"""Parquet files."""

import io

import pandas as pd

from crisk.files.habits import Habits
from crisk.files.marks import long_identifiers
from crisk.files.parts import library
from crisk.files.table import Raw


def read_parquet(content: bytes, habits: Habits) -> Raw:
    """Read a Parquet file."""
    parquet = library("pyarrow.parquet", "Parquet")
    if not content.endswith(b"PAR1"):
        raise EOFError("it lacks its last bytes")
    frame = pd.read_parquet(io.BytesIO(content))
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and "date" in str(dtype):
            frame[name] = frame[name].astype(object)  # As dates come where pandas did not write.
    for name, column in frame.select_dtypes("float64").items():
        # pandas makes floats of whole numbers that have a blank among them.
        if column.hasnans and column.abs().max() >= 2**53:
            stored = parquet.read_table(io.BytesIO(content), columns=[name]).column(0)
            if "int" in str(stored.type):
                frame[name] = stored.cast("string").to_numpy()
                habits.notes.append(long_identifiers(name))
    return Raw(dict(frame.items()), True, attrs=frame.attrs)
