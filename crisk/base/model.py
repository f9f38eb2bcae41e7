"""How a model holds its rows."""

from collections.abc import Sized
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from crisk.errors import DataError, warn
from crisk.kernels.numerics.arrays import Ints
from crisk.sample.data import Outline, Sample
from crisk.sample.digest import Digest
from crisk.sample.survival_data import SurvivalData
from crisk.saving import saved
from crisk.saving.fields import removable, shallow_copy, without_rows


class RemovedDataError(DataError, AttributeError):
    """The rows are gone. statsmodels probes `model.data`, and expects an AttributeError."""


if TYPE_CHECKING:
    # To a type checker it is a plain property, which is what the protocols ask for.
    from builtins import property as view
else:

    class view(cached_property):
        """A property that a user's subclass may replace with an attribute of the same name."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            return self if instance is None else self.func(instance)


def kept_rows(data: Sample | None) -> Sample:
    """The rows, or a refusal if they were removed."""
    if data is None:
        raise RemovedDataError(
            "This needs the rows of the fit, which were removed. "
            "Refit, or save without remove_data=True."
        )
    return data


def has_rows(model: "HoldsData") -> bool:
    """Whether a model still holds its rows."""
    return model._data is not None


@saved("HoldsData", data=removable("_data"), outline="_outline")
class HoldsData:
    """Base of every model: its data, which may be removed, and their outline, which stays."""

    def __init__(self, data: Sample) -> None:
        self._data: Sample | None = data
        self._outline = data.outline

    @property
    def _sample(self) -> Sample:
        return kept_rows(self._data)

    @property
    def _digest(self) -> Digest | None:
        """That of the rows; None if an earlier release removed them."""
        return self._outline.digest if self._data is None else self._data.digest

    @view
    def sample(self) -> Sample:
        """The rows as crisk's analyses take them. Only its length is public; see `data`."""
        return self._sample

    @view
    def outline(self) -> Outline:
        """What was read and left out, which outlives the rows. Its members are private."""
        return self._outline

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
        return without_rows(self, _outline=replace(self._outline, digest=self._digest))
