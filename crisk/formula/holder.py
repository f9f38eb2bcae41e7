"""How a model holds its rows."""

from typing import Self

from crisk.errors import DataError
from crisk.formula.data import Sample
from crisk.formula.survival_data import SurvivalData
from crisk.kernels.arrays import Ints
from crisk.saving import Saved, shallow_copy


class RemovedDataError(DataError, AttributeError):
    """The rows are gone. statsmodels probes `model.data`, and expects an AttributeError."""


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
        return shallow_copy(self, _data=None)
