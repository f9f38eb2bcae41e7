"""The files of Stata, SAS and SPSS, which carry labels, and Parquet."""

import importlib
import io
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from crisk.errors import DataError, show
from crisk.files.cells import clean


def _extra(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{kind} files need {module}: pip install 'crisk-survival[formats]'."
        ) from None


def _labelled(
    frame: pd.DataFrame, values: dict[str, dict[Any, str]], labels: dict[str, Any], notes: list[str]
) -> pd.DataFrame:
    """Value labels become categories in the order of their codes, unless most codes have none."""
    for name in frame.select_dtypes(exclude=["number", "datetime", "timedelta", "bool"]):
        kind = pd.api.types.infer_dtype(frame[name])
        if kind == "string":
            frame[name] = frame[name].map(clean).mask(lambda text: text == "")
        elif kind in ("date", "datetime"):
            frame[name] = pd.to_datetime(frame[name])
    for name, known in values.items():
        codes = sorted(frame[name].dropna().unique())
        if 2 * sum(code in known for code in codes) >= len(codes):
            words = {
                x: clean(known[x]) if x in known else x if isinstance(x, str) else f"{x:g}"
                for x in codes
            }
            frame[name] = pd.Categorical(
                frame[name].map(words), list(dict.fromkeys(words.values()))
            )
        elif coded := {code: known[code] for code in codes if code in known}:
            listed = show(f"{code:g} = {word}" for code, word in coded.items())
            notes.append(f"kept {name!r} as numbers, although it labels {listed}")
    frame.attrs["labels"] = {name: clean(text) for name, text in labels.items() if text}
    return frame


def read_stata(content: bytes, notes: list[str]) -> pd.DataFrame:
    """Read a .dta file."""
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as file,
    ):
        frame, tables = file.read(), file.value_labels()
        # pandas has no public way to say which table of labels belongs to which column.
        pairs = zip(frame.columns, file._lbllist, strict=True)
        values = {name: tables[table] for name, table in pairs if table in tables}
        return _labelled(frame, values, file.variable_labels(), notes)


def read_sas_or_spss(path: Path, kind: str, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """Read a "sas7bdat", "xport" or "sav" file."""
    reader = getattr(_extra("pyreadstat", "SAS and SPSS"), f"read_{kind}")
    frame, about = reader(str(path), encoding=encoding)
    return _labelled(frame, about.variable_value_labels, about.column_names_to_labels, notes)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file."""
    _extra("pyarrow", "Parquet")
    return pd.read_parquet(path)
