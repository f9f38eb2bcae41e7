"""What analyses ask of a fit. Any results that offer it can be used, whatever their class."""

from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import pandas as pd

from crisk.arguments.types import Data, Labels, Time, Times
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.sample.data import Outline, Sample


@dataclass(frozen=True)
class Effects:
    """The effects of a fit, as ``effects()`` gives them.

    Attributes
    ----------
    table : DataFrame
        The ratio under its name, then ``lower, upper, pvalue, coef, se``; by term, within cause
        if there are several.
        The limits are those that the fit's summary shows. An infinite effect is NaN.
    ratio : str
        That name, such as "hazard_ratio".
    notes : list of str
        Why the estimates are not to be trusted, if they are not.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> effects = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit().effects()
    >>> effects.table[effects.ratio].round(2).to_dict()
    {'rx': 4.52}
    """

    table: pd.DataFrame
    ratio: str
    notes: list[str]


@runtime_checkable
class Refittable(Protocol):
    """Results that `bootstrap` and the folds of `score` can fit again.

    Examples
    --------
    >>> fit = crisk.KaplanMeier([1, 2, 3], status=[1, 0, 1]).fit()
    >>> isinstance(fit, crisk.extend.Refittable), fit.refit([0, 1]).nobs
    (True, 2)
    """

    @property
    def sample(self) -> Sample:
        """The rows that `refit` chooses among. Only its length is public."""

    def refit(self, rows: Ints, draw: Ints | None = None) -> Self:
        """Return the same fit, with all its options, on the rows at these positions."""


@runtime_checkable
class PredictsRisk(Protocol):
    """Results that `score` can measure.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
    >>> isinstance(fit, crisk.extend.PredictsRisk), fit.predict_risk({"rx": 1}, [8]).round(2)
    (True, array([[0.6]]))
    """

    @property
    def outline(self) -> Outline:
        """What was read, by which the outcome is found in other data. Its members are private."""

    @property
    def cause(self) -> Labels | None:
        """The labels of the cause modelled, or None if every cause is."""

    def predict_risk(
        self,
        new: Data,
        times: Times,
        cause: Labels | None = None,
        *,
        start: Time | None = None,
        among: Labels | None = None,
    ) -> Floats:
        """Return the risks as an array of rows by times."""


@runtime_checkable
class HasEffects(Protocol):
    """Results that `compare` can set side by side.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
    >>> isinstance(fit, crisk.extend.HasEffects), fit.comparable(fit)
    (True, True)
    """

    def effects(self, cause: Labels | None = None, alpha: float = 0.05) -> Effects:
        """Return the effects as ratios, with their intervals."""

    def comparable(self, other: object) -> bool:
        """Return whether two fits have true likelihoods of one kind, on the same rows."""
