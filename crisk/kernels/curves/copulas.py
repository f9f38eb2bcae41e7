"""Archimedean copulas, C(u, v) = inverse(generator(u) + generator(v)), and their estimator.

The copula-graphic estimate is S(t) = inverse(sum over the cause's failure times t_j <= t of
generator(P(t_j)) - generator(P(t_j-))), for all-cause survival P (Rivest and Wells 2001).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import integrate, optimize

from crisk.errors import check_choice
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import Floats

# The range of Kendall's tau for each family. Beyond 0.95 the generators leave double precision.
TAUS = {
    "clayton": (-0.95, 0.95),
    "gumbel": (0.0, 0.95),
    "frank": (-0.95, 0.95),
    "gumbel-exponential": (-0.3613, 0.0),
}


@dataclass(frozen=True)
class Copula:
    """A family and its parameter. "gumbel-exponential" is that of exp(-x - y - theta x y)."""

    family: str
    theta: float

    @classmethod
    def from_tau(cls, family: str, tau: float) -> Self:
        """The member of a family that has Kendall's `tau`."""
        check_choice("copula", family, TAUS)
        low, high = TAUS[family]
        if not low <= tau <= high:
            raise ValueError(
                f"tau={tau:g} is outside the {family} copula's range, {low:g} to {high:g}."
            )
        if abs(tau) < 1e-7:
            return cls("independent", 0.0)
        if family in ("clayton", "gumbel"):
            return cls(family, (2 * tau if family == "clayton" else 1) / (1 - tau))
        sign = np.sign(tau) if family == "frank" else 1.0
        size = optimize.brentq(
            lambda x: cls(family, sign * x).tau - tau,
            1e-7,
            90 if family == "frank" else 1,
            xtol=1e-13,
        )
        return cls(family, sign * size)

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return 1 - 4 * integrate.quad(self.reach, 0, 1, epsabs=1e-12)[0]

    def generator(self, u: Floats) -> Floats:
        """The generator, which falls to 0 at 1."""
        theta = self.theta
        if self.family == "clayton":
            return np.expm1(-theta * np.log(u)) / theta
        if self.family == "frank":
            # Each form keeps the digits at one end.
            gap = np.exp(-theta) * np.expm1(theta * (1 - u)) / np.expm1(-theta)
            return -np.where(
                gap > -0.5,
                np.log1p(np.maximum(gap, -0.5)),
                np.log(np.expm1(-theta * u) / np.expm1(-theta)),
            )
        if self.family == "gumbel-exponential":
            return np.log1p(-theta * np.log(u))
        return (-np.log(u)) ** (theta or 1.0)

    def inverse(self, s: Floats) -> Floats:
        """The inverse of the generator."""
        theta = self.theta
        if self.family == "clayton":
            return np.exp(-np.log1p(np.maximum(theta * s, -1.0)) / theta)
        if self.family == "frank":
            return -np.log(np.exp(-s - theta) - np.expm1(-s)) / theta
        if self.family == "gumbel-exponential":
            return np.exp(-np.expm1(s) / theta)
        return np.exp(-(s ** (1 / (theta or 1.0))))

    def reach(self, u: Floats) -> Floats:
        """Minus the generator over its derivative."""
        theta = self.theta
        if self.family == "clayton":
            return -u * np.expm1(theta * np.log(u)) / theta
        if self.family == "frank":
            return self.generator(u) * np.expm1(theta * u) / theta
        if self.family == "gumbel-exponential":
            return self.generator(u) * u * (1 / theta - np.log(u))
        return -u * np.log(u) / (theta or 1.0)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(2, size) draws, by Genest and MacKay's method: first C(u, v), then how it splits."""
        level, share = rng.random((2, size))
        low, high = np.zeros(size), np.ones(size)
        for _ in range(50):
            middle = (low + high) / 2
            short = middle + self.reach(middle) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self.inverse(np.array([share, 1 - share]) * self.generator(middle))


def copula_graphic(curve: Incidence, copula: Copula) -> Floats:
    """The cause's net survival (Zheng and Klein 1995, in Rivest and Wells's closed form).

    At a tie the cause comes first, so that independence gives Kaplan-Meier.
    """
    at = np.flatnonzero((curve.own > 0) & (curve.before > 0))
    before, steps = curve.before[at], np.zeros(len(curve.own))
    after = before * (1 - curve.hazard[at] * curve.own[at] / (curve.own[at] + curve.other[at]))
    with np.errstate(all="ignore"):
        steps[at] = np.nan_to_num(
            copula.generator(after) - copula.generator(before), nan=np.inf, posinf=np.inf
        )
        return np.clip(copula.inverse(np.cumsum(steps)), 0, 1)
