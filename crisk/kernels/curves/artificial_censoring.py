"""Two groups' times to an illness that death censors (Lin, Robins and Wei 1996).

The second group's log times to illness and to death are the first's plus shifts theta and eta.
eta is the shift that makes the log-rank statistic of death 0. Once the illness is shifted by
theta, death cuts it off later in one group than in the other. Censoring that group |theta - eta|
sooner makes the two alike, and theta is the shift that makes their log-rank statistic 0.

Tests and limits come from the minimum dispersion statistic of Wei, Ying and Lin (1990), which
needs no densities. Each log-rank statistic costs one sort.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from scipy import optimize

from crisk.kernels.curves.semi_competing import IllnessAndDeath
from crisk.kernels.numerics.arrays import Bools, Floats, prefix_sums

# For each of the two groups, its log times and which of them are events.
Samples: TypeAlias = list[tuple[Floats, Bools]]

# Where a dispersion is least is sought at these multiples of a width, and then between two.
_SEARCH = np.linspace(-1, 1, 9)


def _at_risk(samples: Samples, times: Floats) -> list[Floats]:
    return [len(own) - own.searchsorted(times) for own, _ in samples]


def _log_rank(samples: Samples) -> float:
    """The second group's events less those expected. It rises as its times are shortened."""
    events = [time[event] for time, event in samples]
    first, second = _at_risk([(np.sort(t), e) for t, e in samples], np.concatenate(events))
    return float(len(events[1]) - np.sum(second / (first + second)))


def _residuals(samples: Samples) -> Floats:
    """(n,) each person's part of `_log_rank`: the integral of (z - mean z) dM."""
    events = np.sort(np.concatenate([time[event] for time, event in samples]))
    first, second = _at_risk([(np.sort(t), e) for t, e in samples], events)
    mean, parts = second / (first + second), []
    for z, (time, event) in enumerate(samples):
        passed = events.searchsorted(time, "right")
        expected = prefix_sums((z - mean) / (first + second))[passed]
        parts.append(event * (z - mean[passed - 1]) - expected)
    return np.concatenate(parts)


def _zero(function: Callable[[float], float], most: float) -> float:
    """The middle of where a rising step function crosses 0; NaN if it does not within +-most."""

    def edge(sign: float) -> float:
        return optimize.bisect(lambda x: function(x) + sign * 1e-9, -most, most, xtol=1e-11)

    if not function(-most) < -1e-9 < 1e-9 < function(most):
        return np.nan
    return round((edge(1) + edge(-1)) / 2, 10)


class Shifts:
    """The estimates of theta and eta, NaN if there are none, and their tests and limits."""

    def __init__(self, reference: IllnessAndDeath, other: IllnessAndDeath) -> None:
        self._groups = []
        for people in (reference, other):
            # In order of illness, the events are looked up from low to high, which is faster.
            people = people.take(np.argsort(people.first))
            with np.errstate(divide="ignore"):
                log = np.log(people.grid)
            self._groups.append((log[people.first], people.ill, log[people.last], people.dead))
        times = np.concatenate([reference.grid, other.grid])
        self._most = float(np.ptp(np.log(times[times > 0]))) + 1
        self._of_death = cache(lambda eta: _log_rank(self._deaths(eta)))
        self.eta = _zero(self._of_death, self._most)
        self.theta = np.nan
        if np.isfinite(self.eta):
            self.theta = _zero(lambda x: _log_rank(self._illnesses(x, self.eta)), self._most)

    def _deaths(self, eta: float) -> Samples:
        return [(last - z * eta, dead) for z, (_, _, last, dead) in enumerate(self._groups)]

    def _illnesses(self, theta: float, eta: float) -> Samples:
        samples = []
        for z, (first, ill, last, _) in enumerate(self._groups):
            end = last - max(eta - theta if z else theta - eta, 0.0)
            samples.append((np.minimum(first, end) - z * theta, ill & (first <= end)))
        return samples

    @property
    def censored(self) -> int:
        """The illnesses that are censored artificially at the estimates."""
        kept = sum(event.sum() for _, event in self._illnesses(self.theta, self.eta))
        return int(sum(ill.sum() for _, ill, _, _ in self._groups) - kept)

    @cached_property
    def covariance(self) -> Floats:
        """(2, 2) of the log-rank statistics of death and of illness, at the estimates."""
        both = self._deaths(self.eta), self._illnesses(self.theta, self.eta)
        residuals = np.array([_residuals(each) for each in both])
        return residuals @ residuals.T

    @property
    def coarseness(self) -> float:
        """The larger jump, in standard errors, that the groups' common times put in a statistic."""
        below, above = (
            np.array([self._of_death(shift), _log_rank(self._illnesses(shift, shift))])
            for shift in (-1e-9, 1e-9)
        )
        return float(np.max(np.abs(above - below) / np.sqrt(self.covariance.diagonal())))

    def death_statistic(self, eta: float) -> float:
        """The chi-square statistic, on 1 degree of freedom, of a value of eta."""
        return self._of_death(eta) ** 2 / self.covariance[0, 0]

    def illness_statistic(self, theta: float) -> float:
        """The same of theta: the least, over eta, of the two statistics' quadratic form."""
        inverse = np.linalg.inv(self.covariance)

        def dispersion(eta: float) -> float:
            both = np.array([self._of_death(eta), _log_rank(self._illnesses(theta, eta))])
            return float(both @ inverse @ both)

        # The form is never below death's own statistic, which bounds where its least can be.
        least, centre, width = dispersion(self.eta), self.eta, self._step / 2
        while width < self._most and least > min(
            self.death_statistic(centre + side * width) for side in (-1, 1)
        ):
            width *= 2
        for _ in range(3):
            points = centre + width * _SEARCH
            values = [
                dispersion(eta) if self.death_statistic(eta) < least else np.inf for eta in points
            ]
            if min(values) < least:
                least, centre = min(values), points[np.argmin(values)]
            width /= 4
        return least

    @property
    def _step(self) -> float:
        """About a standard error of eta, were the times exponential."""
        return float(self.covariance[0, 0] ** -0.5)

    def limits(self, statistic: Callable[[float], float], centre: float, z: float) -> list[float]:
        """Where a statistic reaches z^2 on each side of its estimate; infinite if it does not."""

        def reach(side: int) -> float:
            gap = cache(lambda step: np.sqrt(statistic(centre + side * step)) - z if step else -z)
            inside, outside = 0.0, z * self._step
            while gap(outside) < 0:
                if outside > 2 * self._most:
                    return np.inf
                inside, outside = outside, 2 * outside
            return optimize.brentq(gap, inside, outside, xtol=1e-9, rtol=1e-3)

        return [centre + side * reach(side) for side in (-1, 1)]
