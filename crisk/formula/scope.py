"""Where the names in a formula come from: the data first, then the caller's variables."""

import difflib
import keyword
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from crisk.arguments.lazy import ALL_COLUMNS
from crisk.errors import DataError, show, user_frame
from crisk.formula.columns import ColumnValues, PersonRows, as_frame, check_read, compact, is_narrow
from crisk.kernels.numerics.arrays import Bools, Ints
from crisk.remedies import advice
from crisk.saving import saved


class _Widened(Mapping[str, ColumnValues]):
    """Columns that are widened one at a time, as they are asked for."""

    def __init__(self, stored: dict[str, ColumnValues]) -> None:
        self._stored = stored

    def __getitem__(self, name: str) -> ColumnValues:
        values = self._stored[name]
        return values.astype(f"{values.dtype.kind}8") if is_narrow(values) else values

    def __contains__(self, name: object) -> bool:
        return name in self._stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


@saved("Rows", "index", columns="stored")
@dataclass(frozen=True)
class Rows:
    """Plain copies of the columns that a formula uses, and the labels of their rows.

    Numbers are `stored` in narrow types, which would overflow. Compute with `columns`.
    """

    stored: dict[str, ColumnValues]
    index: "pd.Index[Any]"

    def __len__(self) -> int:
        return len(self.index)

    @property
    def columns(self) -> Mapping[str, ColumnValues]:
        """The columns, with numbers in NumPy's widest types."""
        return _Widened(self.stored)

    def take(self, rows: Ints | Bools) -> "Rows":
        """Select rows by position or mask."""
        index = self.index[rows] if rows.dtype == bool else self.index.take(rows)
        return Rows({name: values[rows] for name, values in self.stored.items()}, index)

    def with_column(self, name: str, values: ColumnValues) -> "Rows":
        """The same rows with a column added or replaced."""
        return Rows({**self.stored, name: values}, self.index)

    def frame(self) -> pd.DataFrame:
        """The same rows as a frame."""
        return pd.DataFrame(dict(self.columns), index=self.index)

    def narrow_frame(self) -> pd.DataFrame:
        """The same in their own memory, for crisk to read again as it reads a user's frame."""
        return pd.DataFrame(self.stored, index=self.index, copy=False)


def variables_of(eval_env: Any) -> Mapping[str, Any]:
    """The variables that `eval_env` stands for: by default, those where the user called crisk.

    As in patsy, a number counts frames up from there; as in statsmodels, -1 is none.
    """
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    frame = user_frame()[0]
    for _ in range(eval_env or 0):
        if frame.f_back is None:
            raise DataError(f"eval_env={eval_env} is above the outermost call. 0 is the caller.")
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def quoted(column: str) -> str:
    """How to write a column's name in a formula."""
    number = column.lower() in ("inf", "infinity", "nan")  # patsy takes these for numbers.
    plain_name = column.isidentifier() and not keyword.iskeyword(column) and not number
    return column if plain_name else f"Q({column!r})"


class Scope:
    """A frame, plus the vectors that were passed beside it or named from outside it."""

    def __init__(self, data: Any, variables: Mapping[str, Any] | None = None) -> None:
        self.frame, self.one_row_each = as_frame(data), isinstance(data, PersonRows)
        self.variables = {} if variables is None else variables
        self.added: dict[str, pd.Series[Any]] = {}
        self._read: dict[str, pd.Series[Any]] = {}
        # The labels of the whole frame, and the places in it of the rows that are used.
        self._whole, self._chosen = self.frame.index, np.empty(0, dtype=np.intp)

    def select(self, subset: Any) -> int:
        """Keep the rows that ``frame.loc[subset]`` does, and return how many are left out."""
        try:
            self._chosen = pd.Series(range(len(self._whole)), self._whole).loc[subset].to_numpy()
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError):
            raise DataError(
                "subset= must be True or False for each row, or labels of the frame's index."
            ) from None
        self.frame, self._read = self.frame.iloc[self._chosen], {}
        return len(self._whole) - len(np.unique(self._chosen))

    def chosen(self, whole: pd.DataFrame) -> pd.DataFrame:
        """The rows that `select` kept, of another frame that has the same rows as the first had."""
        return whole if self.frame.index is self._whole else whole.iloc[self._chosen]

    def __contains__(self, name: str) -> bool:
        return name in self.added or name in self.frame.columns

    def is_vector(self, value: Any) -> bool:
        """Whether a variable of the caller has one value per row."""
        vector = isinstance(value, np.ndarray | pd.Series | pd.Categorical)
        return vector and value.shape in ((len(self.frame),), (len(self._whole),))

    def add(self, name: str, values: Any) -> str:
        """Add one value per row under `name`, or a free name like it, and return the name."""
        index = self.frame.index
        aligned = isinstance(values, pd.Series) and not values.index.equals(self._whole)
        if index is not self._whole and np.shape(values) == self._whole.shape and not aligned:
            values = pd.Series(values).iloc[self._chosen].set_axis(index)
        if np.ndim(values) != 1 or len(values) != len(index):
            raise DataError(
                f"{name!r} must be a column name or have one value per row ({len(index):,}), "
                f"but has shape {np.shape(values)}."
            )
        if isinstance(values, pd.Series) and not values.index.equals(index):
            if not (values.index.is_unique and index.isin(values.index).all()):
                raise DataError(
                    f"The index of {name!r} does not match the data's. Align them, "
                    "or pass its .to_numpy() to match rows by position."
                )
            values = values.reindex(index)
        while name in self:
            name += "_"
        self.added[name] = pd.Series(values, name=getattr(values, "name", None) or name)
        return name

    def series(self, name: str) -> "pd.Series[Any]":
        """One column."""
        if name in self.added:
            return self.added[name]
        if name in self._read:
            return self._read[name]
        if name not in self.frame.columns:
            raise self.no_column(name)
        series = self.frame[name]
        if isinstance(series, pd.DataFrame):
            raise DataError(f"The data have several columns named {name!r}. Rename or drop one.")
        check_read(series, self.frame)
        self._read[name] = series
        return series

    def no_column(self, name: str) -> DataError:
        """The error for an unknown name, with the likeliest cause."""
        name, names = str(name), [str(column) for column in self.frame.columns]
        names = [*dict.fromkeys([*names, *map(str, self.frame.attrs.get(ALL_COLUMNS, []))])]
        tidy = {column.strip().lstrip("\ufeffï»¿").casefold(): column for column in names}
        near = difflib.get_close_matches(name.casefold(), tidy, n=3)
        joined = [sep for sep in ";\t|, " if any(name in c.split(sep) and c != name for c in names)]
        odd = [c for c in names if not c.isidentifier() and name in re.findall(r"\w+", c)]
        if name in names:
            hint = "It was not collected from the lazy table, since the fit did not name it."
        elif joined and len(names) == 1:
            hint = f"The file was read as one column: read it with sep={joined[0]!r}."
        elif name in re.split(r"[\s,;]+", self.frame.head().to_csv(header=False)):
            hint = "The header seems to be among the rows. Give its row, counted from 1, as "
            hint += advice("crisk.read's header=.", "header=.")
        elif odd and name.casefold() not in tidy:
            hint = f"For the column {odd[0]!r}, write {quoted(odd[0])}, or put it in backticks."
        elif near:
            hint = f"Did you mean {' or '.join(repr(tidy[each]) for each in near)}?"
        else:
            hint = f"They have {show(names, 20)}."
        return DataError(f"The data have no column {name!r}. {hint}")

    def rows(self, names: Iterable[str], keep: Bools | None = None) -> Rows:
        """Plain copies of some columns, in the rows `keep` or in all."""
        if keep is None or keep.all():
            return Rows({name: compact(self.series(name)) for name in names}, self.frame.index)

        def kept(whole: "pd.Series[Any]") -> "pd.Series[Any]":
            """Without its labels, which would take more memory than a narrow column."""
            return pd.Series(whole.array[keep], dtype=whole.dtype, name=whole.name)

        columns = {name: compact(kept(self.series(name))) for name in names}
        return Rows(columns, self.frame.index[keep])
