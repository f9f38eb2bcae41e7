"""The rows that a prediction is for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.formula.scope import Rows, Scope
from crisk.kernels.arrays import Bools, Floats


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

    def frame(self, values: Floats, columns: "pd.Index[Any]") -> pd.DataFrame:
        """Lay out the complete rows' values, with NaN in the others."""
        out = np.full((len(self.index), len(columns)), np.nan)
        out[self.complete] = values
        return pd.DataFrame(out, index=self.index, columns=columns)
