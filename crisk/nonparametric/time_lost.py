"""Restricted mean time lost: the area under a cumulative incidence curve."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Labels, Times
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.intervals import limits
from crisk.nonparametric import contrasts
from crisk.nonparametric.curve_results import CurveResults


@checked
class TimeLost(CurveResults):
    """The areas under the curves of `CumulativeIncidenceResults`."""

    def _codes(self, cause: Labels | None) -> list[list[int]]:
        every = [[code] for code in range(1, len(self._outline.causes) + 1)]
        return every if cause is None else [self._outline.choose(cause)]

    def _required(self, times: Any, start: float | None, name: str = "tau") -> Floats:
        asked = self._times(times, start, name)
        assert asked is not None
        return asked

    def time_lost(
        self,
        tau: Times,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the mean time lost to a cause before `tau`.

        Parameters
        ----------
        tau : float or array_like
        cause, start, alpha
            See `incidence`.

        Returns
        -------
        DataFrame
            ``group, cause, time, estimate, se, lower, upper``, with limits on the log scale.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
        >>> fit.time_lost(120, cause="death").round(1)
          group  cause   time  estimate   se  lower  upper
        0     F  death  120.0      32.2  1.7   29.1   35.7
        1     M  death  120.0      41.7  1.6   38.6   45.0
        """
        taus, causes = self._required(tau, start), self._codes(cause)
        found = [contrasts.by_group(self, taus, codes, start, area=True) for codes in causes]
        estimate = np.stack([areas for areas, _ in found], axis=1).ravel()
        se = np.sqrt(np.stack([np.einsum("tgg->gt", cov) for _, cov in found], axis=1)).ravel()
        lower, upper = limits(estimate, se, alpha, "log")
        cells = [self.groups, [self._outline.label(codes) for codes in causes], taus]
        frame = pd.MultiIndex.from_product(cells, names=["group", "cause", "time"]).to_frame(
            index=False
        )
        return frame.assign(estimate=estimate, se=se, lower=lower, upper=upper)

    def time_lost_difference(
        self,
        tau: Times,
        cause: Labels | None = None,
        *,
        reference: Hashable | None = None,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return each group's `time_lost` less that of `reference`, by default the first.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
        >>> fit.time_lost_difference(120, cause="death").round(2)
          group  cause   time  estimate    se  lower  upper  pvalue
        0     M  death  120.0      9.47  2.36   4.85  14.09     0.0
        """
        taus, causes = self._required(tau, start), self._codes(cause)
        return contrasts.compared(self, taus, causes, reference, start, alpha, area=True)
