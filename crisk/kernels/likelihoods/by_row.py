"""A likelihood in which each row depends on its own few predictors, differentiated numerically.

Moving one predictor in every row at once gives each row's derivative in it. So m predictors need
m^2 + m + 1 evaluations for the score and the information, however many columns they have. The
differences are central (Nocedal and Wright 2006, section 8.1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.matrices import cross
from crisk.kernels.numerics.newton import Derivatives

# A step, as a share of the distance over which some row's likelihood changes markedly.
_STEP = 1e-4


@dataclass(frozen=True)
class RowSlopes:
    """At one point: (m,) the steps, and (m, n) the first and second differences over them."""

    steps: Floats
    first: Floats
    second: Floats

    @property
    def reach(self) -> Floats:
        """(m,) the natural unit of each predictor: about 1 for a logarithm."""
        return self.steps / _STEP


@dataclass(frozen=True)
class RowLikelihood:
    """The weighted sum of `function`, of linear predictors and then of constants.

    Attributes
    ----------
    designs : for each linear predictor (n, q), beginning with ones.
    offsets : for each, (n,) or 0.
    constants : how many there are.
    """

    function: Callable[[list[Any]], Floats]
    designs: Sequence[Floats]
    offsets: Sequence[Any]
    constants: int
    weights: Floats

    @cached_property
    def columns(self) -> list[Floats]:
        """The designs, and a column of ones for each constant."""
        return [*self.designs, *[np.ones((len(self.weights), 1))] * self.constants]

    @cached_property
    def places(self) -> list[slice]:
        """Where each one's coefficients lie among all."""
        ends = np.cumsum([0, *(each.shape[1] for each in self.columns)]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.columns))]

    def values(self, params: Floats) -> list[Any]:
        """Each linear predictor (n,), and each constant as a number."""
        parts = zip(self.designs, self.places, self.offsets, strict=False)
        linear = [design @ params[place] + offset for design, place, offset in parts]
        return [*linear, *params[len(params) - self.constants :]]

    def rows(self, params: Floats) -> Floats:
        """(n,) each row's log likelihood."""
        return self.function(self.values(params))

    def _moved(self, values: list[Any], move: Floats) -> Floats:
        return self.function(
            [x + step if step else x for x, step in zip(values, move, strict=True)]
        )

    def _differences(self, values: list[Any], at: Floats, k: int) -> tuple[float, Floats, Floats]:
        """A step that suits predictor k, whose unit is unknown, and the differences over it."""
        unit, size, wanted = np.eye(len(values))[k], np.maximum(np.abs(at), 1), _STEP
        for _ in range(8):
            step = wanted
            up, down = self._moved(values, step * unit), self._moved(values, -step * unit)
            first, second = (up - down) / 2, up + down - 2 * at
            change = np.sqrt(np.max((first / size) ** 2 + np.abs(second) / size))
            if _STEP / 10 < change < _STEP * 10:
                break
            wanted = step * np.clip(np.nan_to_num(_STEP / change, nan=0), 1e-3, 1e2)
        return step, first, second

    def slopes(self, params: Floats, at: Floats) -> RowSlopes:
        """The differences in each predictor alone, where the rows' likelihoods are `at`."""
        values = self.values(params)
        with np.errstate(all="ignore"):
            each = [self._differences(values, at, k) for k in range(len(values))]
        return RowSlopes(*map(np.array, zip(*each, strict=True)))

    def scores(self, params: Floats) -> Floats:
        """(n, p) each row's gradient."""
        found = self.slopes(params, self.rows(params))
        parts = zip(self.columns, found.first, found.steps, strict=True)
        return np.hstack([columns * (first / step)[:, None] for columns, first, step in parts])

    def derivatives(self, params: Floats, at: Floats, found: RowSlopes) -> Derivatives:
        """The score and the information."""
        values, steps, eye = self.values(params), found.steps, np.eye(len(found.steps))
        score, information = np.zeros(len(params)), np.zeros((len(params), len(params)))
        with np.errstate(all="ignore"):
            for k, (columns, own) in enumerate(zip(self.columns, self.places, strict=True)):
                score[own] = (self.weights * found.first[k]) @ columns / steps[k]
                bend = self.weights * found.second[k] / steps[k] ** 2
                information[own, own] = -cross(columns, bend)
            for j, k in combinations(range(len(steps)), 2):
                # Along a + b the second difference is aa + 2 ab + bb.
                move = steps * (eye[j] + eye[k])
                both = self._moved(values, move) + self._moved(values, -move) - 2 * at
                bend = (both - found.second[j] - found.second[k]) / (2 * steps[j] * steps[k])
                part = -cross(self.columns[j], self.weights * bend, self.columns[k])
                information[self.places[j], self.places[k]] = part
                information[self.places[k], self.places[j]] = part.T
        return Derivatives(
            float(self.weights @ at), score, information, np.abs(information.diagonal())
        )

    def couples_rows(self, params: Floats) -> bool:
        """Whether moving the predictors of some rows changes the likelihood of others."""
        values, moved = self.values(params), np.arange(len(self.weights)) % 2 == 0
        at = self.function(values)
        found = self.slopes(params, at)
        for k in range(len(self.designs)):
            values[k] = values[k] + moved * 10 * found.steps[k]
        return not np.allclose(self.function(values)[~moved], at[~moved], rtol=1e-11, atol=1e-11)
