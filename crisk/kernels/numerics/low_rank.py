"""The matrix exp(inputs @ outputs'), as a short sum of outer products.

exp(v o) is the sum over nodes l of exp(v o_l) L_l(o), where L is the Lagrange basis (Berrut and
Trefethen 2004). If |v - v0| |o - o0| <= rho, k Chebyshev nodes leave a relative error below
2 exp(2 rho) (rho / 2)^k / k!. The outputs are cut into pieces that keep rho small. Every factor of
the inputs is positive or zero, as running sums over risk sets need.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from crisk.kernels.numerics.arrays import Floats, Ints, members
from crisk.kernels.numerics.chebyshev import Nodes

Layer: TypeAlias = tuple[Floats, Floats]

# Rounding is magnified by up to exp(2 rho).
_RHO = 4.0
_ERROR = 1e-13
# A layer costs each input and output as much as this many cells of the whole matrix.
_LAYER_COST = 4


def _nodes_needed(rho: float) -> int:
    bounds = (2 * math.exp(2 * rho) * (rho / 2) ** k / math.factorial(k) for k in range(1, 99))
    return next(k for k, bound in enumerate(bounds, 1) if bound <= _ERROR)


class _Product:
    """exp(outer(inputs, outputs)): by the distinct values of one side, or by interpolation."""

    def __init__(self, inputs: Floats, outputs: Floats) -> None:
        self._inputs, self._outputs = inputs, outputs
        rho = float(np.ptp(inputs) * np.ptp(outputs) / 4)
        self._pieces = max(math.ceil(rho / _RHO), 1)
        self._nodes = _nodes_needed(rho / self._pieces)
        self._distinct = np.unique(inputs), np.unique(outputs)
        self.count = min(*map(len, self._distinct), self._pieces * self._nodes)

    def __iter__(self) -> Iterator[Layer]:
        inputs, outputs = self._inputs, self._outputs
        if self.count == len(self._distinct[0]):
            return (((inputs == v) * 1.0, np.exp(v * outputs)) for v in self._distinct[0])
        if self.count == len(self._distinct[1]):
            return ((np.exp(inputs * o), (outputs == o) * 1.0) for o in self._distinct[1])
        return self._interpolated()

    def _interpolated(self) -> Iterator[Layer]:
        middle = self._distinct[0][[0, -1]].mean()
        inputs, outputs = self._inputs - middle, self._outputs
        edges = np.linspace(outputs.min(), outputs.max(), self._pieces + 1)
        for k, own in enumerate(members(edges[1:-1].searchsorted(outputs), self._pieces)):
            nodes = Nodes(edges[k], edges[k + 1], self._nodes)
            basis = nodes.basis(outputs[own]) * np.exp(middle * outputs[own])
            for point, weights in zip(nodes.points, basis, strict=True) if len(own) else ():
                factor = np.zeros(len(outputs))
                factor[own] = weights
                yield np.exp(inputs * point), factor


def _twins(matrix: Floats) -> list[Ints]:
    """The columns, in groups of equal ones."""
    groups: dict[bytes, list[int]] = {}
    for number, column in enumerate(matrix.T):
        groups.setdefault(column.tobytes(), []).append(number)
    return [np.array(group) for group in groups.values()]


class LowRank:
    """The layers (a, b) whose outer products add up to exp((inputs * slopes) @ outputs').

    Attributes
    ----------
    cost : the time that a pass over them takes, in cells of the whole matrix.
    """

    def __init__(self, inputs: Floats, slopes: Floats, outputs: Floats) -> None:
        self._products: list[_Product] = []
        self.cost = np.inf
        if not (inputs.size and outputs.size and np.abs(slopes).max() < 1e100):
            return
        ways = (
            [_Product(inputs[:, g[0]], outputs[:, g] @ slopes[g]) for g in _twins(inputs)],
            [_Product(inputs[:, g] @ slopes[g], outputs[:, g[0]]) for g in _twins(outputs)],
        )
        counts = [math.prod(float(product.count) for product in way) for way in ways]
        self._products = ways[int(np.argmin(counts))]
        self.cost = min(counts) * (len(inputs) + len(outputs)) * _LAYER_COST

    def __iter__(self) -> Iterator[Layer]:
        return _crossed(self._products)


def _crossed(products: list[_Product]) -> Iterator[Layer]:
    if len(products) == 1:
        return iter(products[0])
    return ((a * c, b * d) for a, b in products[0] for c, d in _crossed(products[1:]))
