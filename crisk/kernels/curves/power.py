"""The expected z statistic of a two-arm log-rank or Gray's test.

Per event, it is |log HR| sqrt(r) / (1 + r) by Schoenfeld (1983), and |1 - HR| sqrt(r) / (1 + r HR)
by Freedman (1982), for r treated per control. Lakatos (1988) sums it as the risk sets change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisk.kernels.numerics.arrays import Floats, ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def drift_per_event(hazard_ratio: float, allocation: float, method: str) -> float:
    """The expected z over the square root of the number of events."""
    if method == "schoenfeld":
        return float(abs(np.log(hazard_ratio)) * allocation**0.5 / (1 + allocation))
    effect = hazard_ratio if method == "freedman" else 1 / hazard_ratio
    return allocation**0.5 * abs(effect - 1) / (allocation * effect + 1)


@dataclass(frozen=True)
class Trial:
    """Two arms with constant control hazards. Arrays list the treated arm first."""

    hazard: float
    competing: float
    competing_ratio: float
    subdistribution: bool
    allocation: float
    uniform_entry: bool
    hazard_ratio: float = 1.0
    accrual: float = 0.0
    follow_up: float = 0.0

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """Times, and their weights in an integral over the time that subjects are followed."""
        slowest = min(
            self.hazard * self.hazard_ratio + self.competing * self.competing_ratio, self.hazard
        )
        full = self.follow_up + self.accrual / 2 * (not self.uniform_entry)
        ends = np.minimum([0.0, full, full + self.accrual * self.uniform_entry], 40 / slowest)
        half = np.diff(ends)[:, None] / 2
        times = ends[:-1, None] + half * (_NODES + 1)
        followed = np.minimum(1 - ratio(times - full, np.array(self.accrual)), 1.0)
        return times.ravel(), (half * _WEIGHTS * followed).ravel()

    @cached_property
    def _arms(self) -> tuple[Floats, Floats]:
        """(2, times) the chance of being in the test's risk set, and the density of the event."""
        times, effect = self._grid[0], np.array([[self.hazard_ratio], [1.0]])
        if not self.subdistribution:
            total = self.hazard * effect + self.competing * np.array(
                [[self.competing_ratio], [1.0]]
            )
            at_risk = np.exp(-total * times)
            return at_risk, self.hazard * effect * at_risk
        total = self.hazard + self.competing
        free = (self.competing + self.hazard * np.exp(-total * times)) / total
        return free**effect, effect * free**effect * ratio(
            self.hazard * np.exp(-total * times), free
        )

    def _mixing(self, drop_out: float, drop_in: float) -> Floats:
        """The share of all subjects by assigned arm (rows) and by treatment taken (columns)."""
        shares = np.array([[self.allocation], [1.0]]) / (1 + self.allocation)
        return shares * np.array([[1 - drop_out, drop_out], [drop_in, 1 - drop_in]])

    def chances(self) -> list[float]:
        """The chance of being seen to have the event, on treatment and on control."""
        return (self._arms[1] @ self._grid[1]).tolist()

    def event_share(self, drop_out: float = 0.0, drop_in: float = 0.0) -> float:
        """The expected events per subject."""
        return float(np.sum(self._mixing(drop_out, drop_in) @ self.chances()))

    def drift(self, drop_out: float, drop_in: float) -> float:
        """The expected z over the square root of the number of subjects (Lakatos 1988)."""
        at_risk, density = (self._mixing(drop_out, drop_in) @ each for each in self._arms)
        share = ratio(at_risk[0], at_risk.sum(axis=0))
        events = density.sum(axis=0)
        weights = self._grid[1]
        variance = weights @ (share * (1 - share) * events)
        return float(abs(weights @ (density[0] - share * events)) / np.sqrt(max(variance, 1e-300)))
