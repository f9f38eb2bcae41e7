"""The mean number of recurrent events, where death ends them (Ghosh and Lin 2000)."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Times
from crisk.base.method import Method
from crisk.base.model import HoldsData
from crisk.base.question import Question
from crisk.kernels.curves.incidence import Incidence, Linearization
from crisk.kernels.numerics.arrays import ratio
from crisk.nonparametric.curve_results import AtRisk, CurveResults
from crisk.nonparametric.curves import Counts, Curve
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.data import Sample
from crisk.saving import saved


@checked
@saved("MeanCountResults")
class MeanCountResults(CurveResults):
    """The results of `recurrent_curves` with ``terminal=``.

    Examples
    --------
    >>> rows = {"id": [1, 1, 2, 3, 3], "start": [0, 1, 0, 0, 3], "stop": [1, 4, 2, 3, 4]}
    >>> rows["event"] = ["stay", "censored", "death", "stay", "censored"]
    >>> formula = "Surv(start, stop, event) ~ 1"
    >>> curves = crisk.recurrent_curves(formula, rows, id="id", terminal="death")
    >>> curves.mean(3)["estimate"].round(3).item()
    0.667
    """

    model: "MeanCount"
    _quantity = "mean number"

    @property
    def _question(self) -> Question:
        return Question.of(self.model, self.model._codes, self._quantity, self._grouping.name)

    @property
    def _method(self) -> Method:
        return super()._method.adding(terminal=self._outline.label(self.model._terminal))

    def _curve(self, table: Counts, group: int) -> Curve:
        status = np.zeros(len(table.ending), dtype=np.intp)
        status[self.model._codes], status[self.model._terminal] = 1, 2
        own, deaths = (table.ending_from(np.flatnonzero(status == code)) for code in (1, 2))
        hazard = table.hazard * ratio(deaths, table.ending[1:].sum(axis=0))
        curve = Incidence(table.at_risk, own, deaths, hazard)
        mean, inverse = np.cumsum(curve.mass * own), ratio(1.0, curve.survival)
        one = np.ones(len(mean))
        linear = Linearization([one, 0 * one], [mean * inverse, inverse], [one, -mean])
        variance = self._robust_variance(group, "mean", status, curve, linear)
        return Curve(table, own, mean, variance, table.known_until(0 in curve.survival[-1:]))

    def _frame(self, times: Any, alpha: float) -> pd.DataFrame:
        asked = self._times(times, None)
        curves = ((group, self._curve(table, k)) for group, table, k in self._each(None))
        return self._stack([curve.frame(group, "", asked, alpha, "log") for group, curve in curves])

    def _compute_errors(self) -> None:
        self._frame(None, 0.05)

    def mean(self, times: Times | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean number of events per person by each time. The dead have no more.

        Returns
        -------
        DataFrame
            ``group, time, n_risk, n_event, estimate, se, lower, upper``. The errors are robust by
            subject, and the limits are on the log scale.
        """
        return self._frame(times, alpha).drop(columns="cause")

    def summary(self, times: Times | None = None, alpha: float = 0.05) -> Summary:
        """Return the counts, and the means at `times`, by default a few round ones."""
        table = self.mean(self._round_times() if times is None else times, alpha=alpha)
        note = f"The limits are {100 * (1 - alpha):g}% pointwise, on the log scale."
        facts = self._outline.facts() | {"Terminal": str(self._outline.label(self.model._terminal))}
        return Summary("Mean number of events", facts, [table], [note, *self._weight_notes()])

    def summary_frame(self, times: Times | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the `mean` at `times`, by default a few round ones."""
        return self.mean(self._round_times() if times is None else times, alpha=alpha)

    def to_table(
        self, times: Times | None = None, *, digits: int = 2, alpha: float = 0.05
    ) -> Table:
        """Return the means of `summary_frame` as a `crisk.Table`."""
        return self._long_table(self.summary(times, alpha), ["group", "time"], digits, alpha)

    def plot(
        self,
        *,
        bands: bool = True,
        at_risk: AtRisk = True,
        events: bool = False,
        labels: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the groups' means together, as `CumulativeIncidenceResults.plot` does."""
        frame = self._in_words(self._from_origin(self._frame(None, alpha), None, 0.0), labels)
        (time, legend), by = self._titles(labels), self._by_group
        look: Any = {"percent": False, "margin": self._margin(at_risk)}
        ax = plots.curves(frame, by, time, "Mean number of events", bands, ax, legend, **look)
        counts = partial(self._events_by, self.model._codes, None) if events else None
        return self._with_numbers(ax, at_risk, events=counts, labels=labels)


@saved("MeanCount", codes="_codes", terminal="_terminal")
class MeanCount(HoldsData):
    """Start-stop rows, with the status codes of the events that recur and of those that end."""

    def __init__(self, data: Sample, codes: list[int], terminal: list[int]) -> None:
        super().__init__(data)
        self._codes, self._terminal = codes, terminal

    @checked
    def fit(
        self, variance: Literal["robust"] = "robust", use_correction: bool = False
    ) -> MeanCountResults:
        """Estimate the curves."""
        return MeanCountResults(self, variance, use_correction)
