"""The public view of a Cox model's risk sets."""

from functools import cached_property
from typing import Any

import numpy as np

from crisk.arguments import checked_by
from crisk.arguments.rules import ARRAY, instance
from crisk.arguments.types import ArrayLike, Labels
from crisk.kernels.at_risk import risk_sets
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.sample.survival_data import SurvivalData
from crisk.saving import saved
from crisk.saving.fields import removable


@checked_by(values=ARRAY)
@saved("RiskSets", sample=removable("_sample"), codes="_codes")
class RiskSets:
    """Who is at risk at each event time of a cause, with sums over them in linear time.

    There is one risk set for each distinct event time within a stratum: m in all.

    Parameters
    ----------
    data : SurvivalData
    cause : label or list
        Needed if there are several. The other causes leave the risk set, as if censored.

    Examples
    --------
    The Nelson-Aalen estimate:

    >>> frame = crisk.datasets.load_anderson()
    >>> data = crisk.extend.SurvivalData.from_formula("Surv(survt, status) ~ 1", frame)
    >>> sets = crisk.extend.RiskSets(data)
    >>> (sets.n_event / sets.sum(data.weights)).cumsum()[:3].round(3)
    array([0.048, 0.098, 0.124])
    """

    @checked_by(data=instance("a SurvivalData", SurvivalData))
    def __init__(self, data: SurvivalData, cause: Labels | None = None) -> None:
        self._sample = data._sample
        self._codes = self._sample.outline.choose(cause)

    @cached_property
    def _sets(self) -> risk_sets.RiskSets:
        return self._sample.predictors.risk_sets(self._sample.follow.focus(self._codes))

    def __len__(self) -> int:
        return self._sets.size

    @property
    def time(self) -> Floats:
        """(m,) the event times, ascending within each stratum."""
        return self._sets.time

    @property
    def strata(self) -> Ints:
        """(m,) the stratum of each risk set, numbered as in the data."""
        sizes = np.diff(self._sets.strata.bounds)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def n_event(self) -> Floats:
        """(m,) the total weight of the events in each risk set."""
        return self._sets.failed.copy()

    @property
    def event_rows(self) -> Ints:
        """(d,) the positions of the rows that end in an event."""
        return self._sets.events.copy()

    @property
    def event_sets(self) -> Ints:
        """(d,) the risk set in which each of those fails."""
        return self._sets.event_slot.copy()

    def sum(self, values: ArrayLike) -> Floats:
        """Sum `values`, (n,) or (n, q), over the rows in each risk set. No weights are applied."""
        weight, columns = _columns(values, len(self._sample), "row")
        sums = self._sets.bands[0].by_slot(weight)[1](columns)
        return sums.reshape(len(self), *np.shape(values)[1:])

    def accumulate(self, values: ArrayLike) -> Floats:
        """Sum `values`, (m,) or (m, q), over the risk sets that each row is in."""
        weight, columns = _columns(values, len(self), "risk set")
        sums = self._sets.bands[0].by_row(weight)[1](columns)
        return sums.reshape(len(self._sample), *np.shape(values)[1:])


def _columns(values: Any, size: int, each: str) -> tuple[Floats, Floats]:
    """Each row as its size times its direction: the kernel guards its digits by the size."""
    array = np.asarray(values, dtype=float)
    if array.shape[:1] != (size,):
        raise ValueError(
            f"values= needs one value for each {each}: {size:,}, not shape {array.shape}."
        )
    array = array.reshape(size, -1)
    weight = np.abs(array).max(axis=1, initial=0)
    return weight, array / np.where(weight == 0, 1.0, weight)[:, None]
