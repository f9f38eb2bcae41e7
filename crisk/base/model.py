"""How a model holds its rows."""

from collections.abc import Mapping, Sized
from typing import Any, Self

import numpy as np

from crisk.errors import DataError, warn
from crisk.kernels.arrays import Ints
from crisk.sample.data import Sample
from crisk.sample.survival_data import SurvivalData
from crisk.saving import Saved, shallow_copy


class RemovedDataError(DataError, AttributeError):
    """The rows are gone. statsmodels probes `model.data`, and expects an AttributeError."""


# crisk's own attributes that may be long, though they hold no rows.
_NOT_ROWS = {"model", "exog_names", "groups", "states", "_cov", "_maps", "_signature", "_penalty"}
_NOT_ROWS |= {"_common", "_common_to", "_places", "_terms", "_mappings", "_codes", "_variances"}


def _holds_rows(value: Any, depth: int = 4) -> bool:
    """Whether a value that a user attached is, or contains, a table or a long list."""
    if isinstance(value, SurvivalData | Sample) or (
        hasattr(value, "columns") and hasattr(value, "shape")
    ):
        return True
    if type(value).__module__.startswith("crisk.") and not isinstance(value, Saved):
        return False
    if isinstance(value, Saved):
        return isinstance(vars(value).get("_sample", vars(value).get("_data")), Sample)
    if isinstance(value, type | str | bytes) or callable(value) or not depth:
        return False
    if hasattr(value, "shape"):
        return np.prod(value.shape) > 10
    if not isinstance(value, list | tuple | set | Mapping):
        value = getattr(value, "__dict__", ())
    parts = list(value.values() if isinstance(value, Mapping) else value)
    loose = sum(not type(part).__module__.startswith("crisk.") for part in parts)
    return loose > 20 or any(_holds_rows(part, depth - 1) for part in parts)


def without_rows(item: Any, **changes: Any) -> Any:
    """Copy `item` with some changes, less any rows that a subclass or a user has attached."""
    bare = shallow_copy(item, **changes)
    own = {*_NOT_ROWS, *changes, "_models", "_fits", "_rows", "_sides", "_whole", "_log_frailty"}
    for name in [
        name for name, value in vars(bare).items() if name not in own and _holds_rows(value)
    ]:
        del vars(bare)[name]
    return bare


class HoldsData(Saved):
    """Base of every model: its data, which may be removed, and their outline, which stays."""

    def __init__(self, data: Sample) -> None:
        self._data: Sample | None = data
        self._outline = data.outline

    @property
    def _sample(self) -> Sample:
        if self._data is None:
            raise RemovedDataError(
                "This needs the rows of the fit, which were removed. "
                "Refit, or save without remove_data=True."
            )
        return self._data

    @property
    def data(self) -> SurvivalData:
        """The checked rows that the model is fitted on."""
        return SurvivalData(self._sample)

    @property
    def formula(self) -> str:
        """The formula."""
        return self._outline.formula

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        """The same model on some of the rows; see `Sample.take`."""
        data = self._sample.take(rows, draw)
        return shallow_copy(self, _data=data, _outline=data.outline)

    def _without_data(self) -> Self:
        for expression in self._data.predictors.recipe.expressions if self._data else []:
            for name, value in expression.outside.items():
                if isinstance(value, Sized) and len(value) >= self._outline.nobs:
                    warn(f"remove_data keeps {name!r}, which the formula needs. It may hold rows.")
        return without_rows(self, _data=None)
