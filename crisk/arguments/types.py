"""The annotations of public arguments."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Convertible(Protocol):
    """A frame of polars or Arrow."""

    def to_pandas(self) -> pd.DataFrame:
        """The same table in pandas."""


Data: TypeAlias = (
    pd.DataFrame
    | pd.Series
    | Convertible
    | Mapping[str, Any]
    | Sequence[Mapping[str, Any]]
    | np.ndarray
)
# A column's name, code, or one value per row.
Variable: TypeAlias = str | ArrayLike
Labels: TypeAlias = Hashable | Sequence[Hashable]
Time: TypeAlias = float | timedelta | np.timedelta64
Times: TypeAlias = Time | Sequence[Time] | ArrayLike
# One time for all the rows, or each row's own.
Start: TypeAlias = Time | Variable | None
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None
