"""One column at a time: from any dtype to plain arrays, refusing what would be misread."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments import lazy
from crisk.errors import DataError, show
from crisk.kernels.numerics.arrays import Array, Floats, Ints, narrowed
from crisk.kernels.numerics.precision import as_typed
from crisk.remedies import advice, column_option

ColumnValues: TypeAlias = Array | pd.Categorical

TIDY_LABELS = 'for example with .str.normalize("NFKC").str.strip(" .").str.lower()'
# The years that pandas can hold at its usual precision.
USUAL_YEARS = range(1678, 2262)
_MISSING_MARKS = {"", ".", "?", "n/a", "#n/a", "nan", "<na>", "null", "#value!", "#div/0!"}
_NUMBER = re.compile(r"[-+−]?[$€£]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?%?")


class PersonRows:
    """A table that is known to hold one row for each person, as a cohort does.

    A frame's attrs could not say so: they outlive the splitting and stacking of its rows.
    """

    def to_pandas(self) -> pd.DataFrame:
        """The rows."""
        raise NotImplementedError


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a pandas or polars frame, an Arrow table, a record array or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, PersonRows):
        return data.to_pandas()
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if lazy.is_lazy(data):
        return lazy.collect(data)
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, Mapping):
        single = not any(map(pd.api.types.is_list_like, data.values()))
        try:
            return pd.DataFrame(dict(data), index=[0] if single else None)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"The data's columns {show(data, 12)} do not make a table ({error}). "
                "Give each one value per row."
            ) from None
    if isinstance(data, list) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise TypeError(f"The data must be a data frame or a dict of columns, not {type(data)}.")


def plain(series: "pd.Series[Any]") -> ColumnValues:
    """Copy a column into NumPy's widest type, or a Categorical. Blanks are NaN or NaT."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return pd.Categorical(series).copy()
    native = isinstance(series.dtype, np.dtype) and series.dtype.kind != "O"
    if not native and (blank := series.isna().to_numpy()).any():
        known = np.asarray(plain(series[~blank]))
        kind: Any = {"i": float, "f": float, "m": known.dtype, "M": known.dtype}.get(
            known.dtype.kind
        )
        values = np.full(len(blank), "NaT" if known.dtype.kind in "mM" else np.nan, kind or object)
        values[~blank] = known
        return values
    if not native and series.dtype != object and pd.api.types.is_string_dtype(series.dtype):
        # Arrow would make a new string for every row.
        codes, labels = pd.factorize(series)
        return np.asarray(labels, dtype=object)[codes]
    values = series.to_numpy()
    if values.dtype == object:
        kind = pd.api.types.infer_dtype(values)
        if kind in ("boolean", "integer"):
            return np.array(values.tolist())
        if kind in ("floating", "mixed-integer-float", "decimal"):
            return values.astype(float)
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(values).to_numpy()
        if kind.startswith(("mixed", "unknown")) and not all(map(pd.api.types.is_hashable, values)):
            raise DataError(f"{series.name!r} holds lists or tables. Give each row one value.")
    # Narrow types, as from read_stata, would overflow silently in I(x**2).
    wide = {"i": np.int64, "u": np.int64, "f": np.float64}
    widened = values.astype(wide.get(values.dtype.kind, values.dtype))
    return as_typed(widened) if values.dtype == np.float32 else widened


def compact(series: "pd.Series[Any]") -> ColumnValues:
    """As `plain`, with whole numbers in fewer bytes."""
    signed = isinstance(series.dtype, np.dtype) and series.dtype.kind == "i"
    values = series.to_numpy() if signed else plain(series)
    if values.dtype.kind == "i":
        return narrowed(np.asarray(values))
    if values.dtype == np.float64 and _are_small_whole(values[:64]) and _are_small_whole(values):
        return values.astype(np.float32)
    return values


def _are_small_whole(values: Any) -> bool:
    """Whether floats are those of a flag or a score, which single precision holds exactly."""
    return bool(((values == np.rint(values)) & (np.abs(values) < 128)).all())


def is_narrow(values: ColumnValues) -> bool:
    """Whether a column holds numbers in less than NumPy's widest type."""
    return values.dtype.kind in "if" and values.dtype.itemsize < 8


def is_duration(values: Any) -> bool:
    """Whether a column holds timedeltas, of NumPy or of Python."""
    values = np.asarray(values)
    if values.dtype != object:
        return values.dtype.kind == "m"
    return pd.api.types.infer_dtype(values.ravel()) in ("timedelta", "timedelta64")


def factorize(values: Any) -> tuple[Ints, list[Hashable]]:
    """Number the values that occur: in category order, else sorted. Missing values get -1."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        category = pd.Categorical(values)
        used = np.bincount(category.codes + 1, minlength=len(category.categories) + 1)[1:] > 0
        place = np.append(np.cumsum(used) - 1, -1)
        return place[category.codes], category.categories[used].tolist()
    values = np.asarray(values)
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < len(values):
        used = np.bincount(values) > 0
        return (np.cumsum(used) - 1).take(values), [*np.flatnonzero(used).tolist()]
    codes, found = pd.factorize(values)
    levels = pd.Index(found, tupleize_cols=False)
    try:
        order = levels.argsort()
    except TypeError:
        order = levels.astype(str).argsort()
    return np.append(np.argsort(order), -1)[codes], levels[order].tolist()


def _is_number(label: object) -> bool:
    try:
        return bool(np.isfinite(float(str(label))))
    except ValueError:
        return False


def reads_as_numbers(codes: Ints, labels: list[Hashable]) -> bool:
    """Whether a column of text is, for the most part, numbers."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    text = [str(label).strip().lower() for label in labels]
    numeric = np.array([bool(_NUMBER.fullmatch(each)) for each in text], dtype=bool)
    blank = np.array([each in _MISSING_MARKS for each in text], dtype=bool)
    return bool(counts[numeric].sum() > counts[~numeric & ~blank].sum())


def text_fault(name: str, labels: Iterable[object]) -> str:
    """Say which values keep a column from being numbers, and how to mend them."""
    odd = [label for label in labels if not _is_number(label)]
    if not odd:
        flag = f"If they are quantities, pass {column_option('dtype', name, ['number'])}."
        remedy = advice("Convert it with pd.to_numeric.", flag)
        return f"{name!r} holds numbers stored as text. {remedy}"
    text = [str(label).strip().lower() for label in odd]
    words = [x for x, each in zip(odd, text, strict=True) if not _NUMBER.fullmatch(each)]
    if any("," in each for each in text) and all(map(is_mark, words)):
        remedy = advice("Read the file with crisk.read, and its", "Pass")
        remedy += ' decimal="," if the comma is the decimal mark, or else decimal=".".'
    elif name.lower() in text:
        remedy = "A header row is among the data. Remove it" + advice(
            ", or read the file with crisk.read, which skips it.", " from the file."
        )
    elif all(each in _MISSING_MARKS or each == "na" for each in text):
        remedy = f"If they mean missing, {_as_missing(name, odd)}."
    else:
        odd = words or odd
        flags = f"Correct the file, or if they mean missing, {_as_missing(name, odd)}."
        remedy = advice("Correct those values, then convert it with pd.to_numeric.", flags)
    return f"{name!r} holds text where numbers are needed: {show(odd)}. {remedy}"


def _as_missing(name: str, marks: list[Any]) -> str:
    flag = f"pass {column_option('na_values', name, marks[:5])}"
    return advice(f"read the file with na_values=[{show(marks)}]", flag)


def check_read(series: "pd.Series[Any]", frame: pd.DataFrame) -> None:
    """Refuse a column that `crisk.read` could not make dates of, unless it is mended since."""
    faults = frame.attrs.get("faults")
    if not isinstance(faults, Mapping) or series.name not in faults:
        return
    if series.dtype.kind == "M":
        unmended = bool(far_off(series).any())
    else:
        unmended = pd.api.types.infer_dtype(series) == "string"
    if unmended:
        raise DataError(advice("As crisk.read found: ", "") + str(faults[series.name]))


def far_off(dates: "pd.Series[Any]") -> Array:
    """Which dates lie centuries away, as the 9999-12-31 that databases write for an open end."""
    if dates.dt.unit == "ns":
        return np.zeros(len(dates), dtype=bool)
    years = dates.dt.year
    return np.asarray((years < USUAL_YEARS[0]) | (years > USUAL_YEARS[-1]))


def is_mark(label: object) -> bool:
    """Whether a label, such as '.', is one that programs write for a missing value."""
    return isinstance(label, str) and label.strip().lower() in _MISSING_MARKS


def check_no_missing_marks(name: str, labels: list[Hashable], otherwise: str = "") -> None:
    """Refuse labels, such as '.', that stand for a missing value."""
    if marks := list(filter(is_mark, labels)):
        raise DataError(
            f"{name!r} has labels that look like missing values: {show(marks)}. Rename them if "
            f"they are real categories, or else {_as_missing(name, marks)}.{otherwise}"
        )


def as_read(label: Hashable) -> str:
    """A label without its case, spacing, closing stop, Unicode form and invisible characters."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return " ".join(text.casefold().split()).rstrip(".,; ")


def spelling_variants(labels: list[Hashable]) -> list[Hashable]:
    """The labels that differ from another only in how they were typed."""
    alike: dict[str, list[Hashable]] = {}
    for label in labels:
        alike.setdefault(as_read(label), []).append(label)
    return [label for group in alike.values() if len(group) > 1 for label in group]


def numbers(name: str, values: Any, index: "pd.Index[Any]") -> Floats:
    """Return finite floats. Time differences become days; dates and odd text are refused."""
    array = np.asarray(values)
    if is_duration(array):
        days = pd.to_timedelta(array.ravel()).to_numpy() / np.timedelta64(1, "D")
        array = days.reshape(array.shape)
    elif array.dtype == np.float32:
        array = as_typed(array.astype(float).ravel()).reshape(array.shape)
    elif is_date(array):
        raise DataError(
            f"{name!r} holds dates. Subtract the start of follow-up to get a duration, "
            f"as in I({name} - origin)."
        )
    elif array.dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers. Use real ones.")
    elif array.dtype.kind in "OUS":
        labels = pd.unique(array.ravel())
        if not all(isinstance(x, Real | Decimal) or _is_number(x) for x in labels):
            raise DataError(text_fault(name, labels))
    array = array.astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        bad = ~np.isfinite(array).reshape(len(array), -1).all(axis=1)
        raise DataError(
            f"{name!r} is infinite or undefined in {rows(bad, index)}. "
            f"Correct those values, or {advice('set them to NaN', 'leave them blank')} in the data "
            "to drop the rows."
        )
    return array


def is_date(values: Array) -> bool:
    """Whether an array holds dates."""
    if values.dtype != object:
        return values.dtype.kind == "M"
    return pd.api.types.infer_dtype(values.ravel()[:100]) in ("date", "datetime", "period")


def rows(chosen: Array, index: "pd.Index[Any]") -> str:
    """Count the rows of a mask and give the first few labels, for a message."""
    count = int(chosen.sum())
    labels = index[chosen][:6]
    which = f"index {show(labels)}"
    if labels.dtype.kind == "i":  # The command's user has a file, whose rows count from 1.
        which = advice(which, f"data {'row' if count == 1 else 'rows'} {show(labels + 1)}")
    return f"{count:,} {'row' if count == 1 else 'rows'} ({which})"
