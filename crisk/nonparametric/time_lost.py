"""Restricted mean time lost: the area under a cumulative incidence curve."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Labels, Times
from crisk.base.model import has_rows
from crisk.errors import check_size
from crisk.kernels.arrays import Floats
from crisk.kernels.follow_up import snap
from crisk.kernels.intervals import limits
from crisk.nonparametric.curve_results import CurveResults
from crisk.nonparametric.curves import estimator, recoding
from crisk.output.contrasts import against_reference


@checked
class TimeLost(CurveResults):
    """The areas under the curves of `CumulativeIncidenceResults`."""

    def _codes(self, cause: Labels | None) -> list[list[int]]:
        every = [[code] for code in range(1, len(self._outline.causes) + 1)]
        return every if cause is None else [self._outline.choose(cause)]

    def _areas(self, taus: Floats, codes: list[int], start: float | None) -> tuple[Floats, Floats]:
        """The areas (groups, t), and their covariance between groups (t, groups, groups)."""
        size, robust = len(self.groups), self._variance == "robust"
        areas, cov = np.full((size, len(taus)), np.nan), np.zeros((len(taus), size, size))
        rows = len(self.sample) if robust and has_rows(self.model) else 0
        check_size(
            len(taus) * (rows + size) * size, "The errors of these areas", "Pass a few tau=."
        )
        influence = np.zeros((len(taus), rows, size))
        for _, table, g in self._each(start):
            status = recoding(table, codes, censor_others=False)
            curve = estimator(table, status)
            last, linear = table.known_until(0 in curve.survival[-1:]), curve.linearize()
            for t, tau in enumerate(snap(taus, table.time) if len(table.time) else []):
                if tau > last:
                    continue
                widths = np.diff(np.minimum(table.time, tau), append=tau)
                areas[g, t], area = widths @ curve.incidence, linear.area(widths)
                if rows:
                    follow, used = self._rows_on_table(g, status, len(widths))
                    influence[t, used, g] = curve.influence(area, follow)
                elif not robust:
                    cov[t, g, g] = curve.area_variance(area, aalen=self._variance == "aalen")
        if robust and not rows:
            self._warn_no_errors()
            cov *= np.nan
        elif robust:
            cov = (
                np.array([self.model.sample.units.covariance(each) for each in influence])
                * self._correction
            )
        return areas, np.where(np.isnan(areas).T[:, None], np.nan, cov)

    def _taus(self, tau: Any, start: float | None) -> Floats:
        taus = self._times(tau, start, "tau")
        assert taus is not None
        return taus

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
        taus, causes = self._taus(tau, start), self._codes(cause)
        found = [self._areas(taus, codes, start) for codes in causes]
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
        taus, frames = self._taus(tau, start), []
        for codes in self._codes(cause):
            frames.append(
                against_reference(
                    "group", self.groups, reference, taus, *self._areas(taus, codes, start), alpha
                )
            )
            frames[-1].insert(1, "cause", [self._outline.label(codes)] * len(frames[-1]))
        return pd.concat(frames, ignore_index=True)
