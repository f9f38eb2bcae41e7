"""Events per unit of person-time, and their ratios."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.errors import DataError, check_size, show
from crisk.kernels.numerics.arrays import Floats, ratio
from crisk.kernels.numerics.intervals import limits
from crisk.nonparametric.curve_results import CurveResults
from crisk.output.hypothesis import wald_table


@checked
class Rates(CurveResults):
    """The person-time side of a Kaplan-Meier fit."""

    _codes: list[int]

    def _exposure(self) -> tuple[Floats, Floats, Floats]:
        """By group: events, person-time, and the covariance of the log rates."""
        events = np.array([table.ending[self._codes].sum() for table in self._tables])
        time = np.array(
            [t.ending.sum(axis=0) @ t.time - t.entering @ t.began for t in self._tables]
        )
        if self._variance != "robust":
            return events, time, np.diag(ratio(1.0, events))

        def compute() -> Floats:
            data, size = self.sample, len(events)
            check_size(2.0 * len(data) * size, f"The errors of {size:,} rates", "Merge groups.")
            expected = ratio(events, time)[data.group] * (data.time - data.follow.began)
            residual = (np.isin(data.status, self._codes) - expected) * ratio(1.0, events)[
                data.group
            ]
            return data.units.covariance(np.eye(size)[data.group] * residual[:, None])

        return (
            events,
            time,
            self._from_rows("rates", compute, (len(events),) * 2) * self._correction,
        )

    def rates(self, *, per: float = 1.0, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's average hazard: its events over its person-time.

        Parameters
        ----------
        per : float
            Give rates per this much person-time, such as 1000.
        alpha : float
            The intervals, symmetric in the log rate, cover 100(1 - alpha)%.

        Returns
        -------
        DataFrame
            ``group, n_event, person_time``; ``mean_time``, the mean length of a row whether
            censored or not; and ``rate, lower, upper``. The limits are NaN without events.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> crisk.KaplanMeier.from_formula("Surv(survt, status) ~ rx", data).fit().rates().round(3)
           group  n_event  person_time  mean_time   rate  lower  upper
        0      0        9        359.0     17.095  0.025  0.013  0.048
        1      1       21        182.0      8.667  0.115  0.075  0.177
        """
        events, time, covariance = self._exposure()
        rate, size = ratio(events, time) * per, [table.ending.sum() for table in self._tables]
        lower, upper = np.where(
            events > 0, limits(rate, rate * np.sqrt(np.diag(covariance)), alpha, "log"), np.nan
        )
        frame = {
            "group": self.groups,
            "n_event": events,
            "person_time": time,
            "mean_time": time / size,
        }
        return self._stack([pd.DataFrame({**frame, "rate": rate, "lower": lower, "upper": upper})])

    def rate_ratios(
        self, reference: Hashable | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return each group's rate over that of `reference`, by default the first group.

        Returns
        -------
        DataFrame
            ``rate_ratio, lower, upper, pvalue``, by group. Without events a group has only its
            ratio.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.KaplanMeier.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.rate_ratios().round(3)
            rate_ratio  lower   upper  pvalue
        rx
        1        4.603  2.108  10.049     0.0
        """
        reference = self.groups[0] if reference is None else reference
        if reference not in self.groups or len(self.groups) < 2:
            raise DataError(
                f"A ratio needs two groups, and reference= among them: {show(self.groups, 12)}."
            )
        (events, time, covariance), first = self._exposure(), self.groups.index(reference)
        if not events[first]:
            raise DataError(f"Group {reference!r} has no events. Choose another with reference=.")
        others = np.arange(len(events)) != first
        variance = np.diag(covariance) + covariance[first, first] - 2 * covariance[first]
        with np.errstate(divide="ignore"):
            log_rate = np.log(ratio(events, time))
        se = np.where(events > 0, np.sqrt(np.abs(variance)), np.nan)
        table = wald_table((log_rate - log_rate[first])[others], se[others], alpha, "rate_ratio")
        index = pd.Index(self.groups, name=self._grouping.name)[others]
        return table[["rate_ratio", "lower", "upper", "pvalue"]].set_axis(index)
