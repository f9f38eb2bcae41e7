"""The types that the user asks for with dtype=."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.files.habits import ByColumn, data_rows
from crisk.files.words import as_text

KINDS = ("text", "number", "date", "category")
_KIND_OF_DTYPE = {"O": "text", "U": "text", "i": "number", "u": "number", "f": "number"}
_KIND_OF_DTYPE |= {"b": "number", "M": "date"}


@dataclass(frozen=True)
class Wanted:
    """One of `KINDS`, and the very dtype if one was named."""

    kind: str
    dtype: Any = None


def _wanted(given: Any) -> Wanted:
    if isinstance(given, str) and given in KINDS:
        return Wanted(given)
    try:
        dtype = pd.api.types.pandas_dtype(given)
    except TypeError:
        dtype = None
    if isinstance(dtype, pd.CategoricalDtype):
        return Wanted("category", dtype)
    if given is None or dtype is None or dtype.kind not in _KIND_OF_DTYPE:
        raise DataError(f"dtype= has {given!r}, which is not one of {show(KINDS)}.")
    # `str` asks for plain text, and "datetime64" for dates in any unit.
    loose = isinstance(dtype, np.dtype) and (dtype.kind in "OU" or dtype == np.dtype("M8"))
    return Wanted(_KIND_OF_DTYPE[dtype.kind], None if loose else dtype)


def read_types(given: Any) -> ByColumn:
    """Sort dtype= into a type for every column, or types for named ones."""
    if isinstance(given, Mapping):
        return ByColumn("dtype", named={name: [_wanted(each)] for name, each in given.items()})
    return ByColumn("dtype", [] if given is None else [_wanted(given)])


def convert(name: Hashable, column: "pd.Series[Any]", wanted: Wanted) -> "pd.Series[Any]":
    """Give a column, whose cells are read, the type that was asked for."""
    if wanted.kind == "text" and pd.api.types.infer_dtype(column) != "string":
        places, values = pd.factorize(column)
        texts = np.array([*map(as_text, np.asarray(values, _own_type(values))), np.nan], object)
        column = pd.Series(texts[places], column.index, dtype=object)
    elif wanted.kind == "category":
        column = _whole_categories(column.astype("category"))
    elif wanted.kind == "number" and column.dtype.kind == "b" and wanted.dtype is None:
        column = column.astype("Int64" if column.hasnans else "int64")
    return column if wanted.dtype is None else _exactly(name, column, wanted.dtype)


def _own_type(values: Any) -> Any:
    """Single precision stays single, so that 410.1 is not written as 410.1000061."""
    return np.float32 if values.dtype == np.float32 else object


def _whole_categories(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A blank makes whole numbers floats, which their categories need not be."""
    levels = column.cat.categories
    if levels.dtype.kind == "f" and (levels == np.rint(levels)).all() and max(abs(levels)) < 2**53:
        return column.cat.rename_categories(levels.astype("int64"))
    return column


def _exactly(name: Hashable, column: "pd.Series[Any]", dtype: Any) -> "pd.Series[Any]":
    """The column in a dtype of NumPy or pandas, if no value is lost in it."""
    known = column.notna().to_numpy()
    lost = np.zeros(len(column), dtype=bool)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories is not None:
        lost = known & ~column.isin(dtype.categories).to_numpy()
    elif dtype.kind in "iub":
        plain = getattr(dtype, "numpy_dtype", dtype)
        values = column[known].to_numpy()
        with np.errstate(invalid="ignore"):
            lost[known] = values.astype(plain) != values
        if isinstance(dtype, np.dtype):
            lost |= ~known
    if lost.any():
        raise DataError(
            f"{name!r} has {show(column[lost].unique())} in {data_rows(lost)}, which {dtype} "
            f"cannot hold. Give it one of {show(KINDS)} in dtype=."
        )
    try:
        return column.astype(dtype)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name!r} cannot be {dtype} ({error}). Give it one of {show(KINDS)} in dtype=."
        ) from None
