"""The rows that a prediction is for."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.formula import columns
from crisk.formula.causes import as_list
from crisk.formula.scope import Rows, Scope
from crisk.kernels.arrays import Bools, Floats

_MAX_LEVELS = 12


@dataclass(frozen=True)
class NewRows:
    """The rows to predict for: the complete ones, and where they lie among all."""

    rows: Rows
    complete: Bools
    index: "pd.Index[Any]"

    @classmethod
    def read(cls, new: Any, variables: list[str]) -> "NewRows":
        """Take the needed columns from a frame, or from an array of them in order."""
        if isinstance(new, np.ndarray) and not new.dtype.names:
            new = pd.DataFrame(
                new.reshape(-1, *new.shape[1:] or [len(variables)]), columns=variables
            )
        scope = Scope(new)
        rows, complete, _ = scope.complete(variables)
        return cls(rows, complete, scope.frame.index)

    def labels(self) -> list[str]:
        """A legend entry per row: its index label if that is text, else its covariates."""
        frame = self.rows.frame()
        differing = frame.loc[:, frame.nunique() > 1] if len(frame) > 1 else frame
        if self.index.dtype == object or not self.complete.all() or not 0 < differing.shape[1] < 4:
            labels = [str(label) for label in self.index]
        else:
            rows = differing.to_dict("records")
            labels = [", ".join(f"{name}={value}" for name, value in row.items()) for row in rows]
        return (
            labels
            if len(set(labels)) == len(labels)
            else [f"{x} ({k})" for k, x in enumerate(labels)]
        )

    def frame(self, values: Floats, heads: "pd.Index[Any]") -> pd.DataFrame:
        """Lay out the complete rows' values, with NaN in the others."""
        out = np.full((len(self.index), len(heads)), np.nan)
        out[self.complete] = values
        return pd.DataFrame(out, index=self.index, columns=heads)


def levels_of(rows: Rows, column: str, values: Any, known: list[str]) -> list[Hashable]:
    """The values to set a variable of the model to: those given, or its few levels."""
    if column not in known:
        raise DataError(f"The model does not use {column!r}. It uses {show(known, 20)}.")
    levels = columns.factorize(rows.columns[column])[1] if values is None else as_list(values)
    if values is None and len(levels) > _MAX_LEVELS:
        raise DataError(
            f"{column!r} has {len(levels):,} values. "
            "Choose a few with values=, or cut it into groups."
        )
    return levels


def set_to(rows: Rows, column: str, value: Hashable) -> Rows:
    """The same rows with one variable set to one value."""
    return replace(
        rows, columns={**rows.columns, column: columns.plain(pd.Series([value] * len(rows)))}
    )
