"""The independent units over which a robust variance is summed.

V = sum over units of u u', where u is the sum of a unit's weighted influences (Lin and Wei 1989;
Binder 1992).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crisk.kernels.numerics.arrays import Bools, Floats, Groups, Ints, add_up, order_by, pick
from crisk.kernels.numerics.matrices import Lazy, Matrix, cross, is_small, row_blocks, whole


@dataclass(frozen=True)
class Units:
    """Rows grouped into independent units: clusters, subjects or single rows.

    Attributes
    ----------
    scale : (n,) what multiplies each row's influence, or None for 1. A row that stands
        for k independent copies has sqrt(k) here; k copies in one cluster have k.
    group : (n,) the unit of each row, or None if every row is its own.
    count : the number of units.
    """

    scale: Floats | None
    group: Ints | None
    count: float

    def correction(self, wanted: bool) -> float:
        """Stata's small-sample factor if it is wanted, else 1."""
        return self.count / (self.count - 1) if wanted else 1.0

    def take(self, rows: Ints | Bools | slice) -> "Units":
        """Select rows."""
        return Units(pick(self.scale, rows), pick(self.group, rows), self.count)

    def multipliers(self, size: int, rng: np.random.Generator) -> Floats:
        """(n,) one standard normal for each unit, on its rows and at their scale."""
        own = rng.standard_normal(size if self.group is None else int(self.group.max()) + 1)
        return (own if self.group is None else own[self.group]) * (
            1 if self.scale is None else self.scale
        )

    def collapse(self, influence: Matrix) -> Floats:
        """Turn influences by row (n, q) into a matrix whose cross product is their variance."""
        if self.group is not None:
            return Groups(self.group, int(self.group.max()) + 1).summing(self.scale)(influence)
        return whole(influence) if self.scale is None else whole(influence) * self.scale[:, None]

    def totals(self, influence: Matrix) -> Iterator[Floats]:
        """The rows of `collapse`, a block at a time."""
        if not isinstance(influence, Lazy):
            yield self.collapse(influence)
        elif self.group is None:
            for rows in row_blocks(influence):
                yield self.take(rows).collapse(influence[rows])
        elif is_small(int(self.group.max()) + 1, influence.shape[1]):
            yield self.collapse(influence)
        else:
            yield from self._in_order(self.group, influence)

    def _in_order(self, group: Ints, influence: Lazy) -> Iterator[Floats]:
        """The totals of many units, whose rows are read one unit after another."""
        order = order_by(group, int(group.max()) + 1)
        unit, open_total = group[order[0]], np.zeros(influence.shape[1])
        for some in row_blocks(influence):
            rows = order[some]
            # The last unit of a block may go on in the next, where it has the number 0.
            numbers = np.cumsum(np.diff(group[rows], prepend=unit).clip(0, 1))
            totals = Units(pick(self.scale, rows), numbers, self.count).collapse(influence[rows])
            totals[0] += open_total
            unit, open_total = group[rows[-1]], totals[-1]
            yield totals[:-1]
        yield open_total[None]

    def covariance(self, influence: Matrix) -> Floats:
        """(q, q) the variance of estimates with these influences."""
        if self.group is None and self.scale is not None:
            return cross(influence, self.scale**2)
        return add_up(each.T @ each for each in self.totals(influence))

    def variance(self, influence: Matrix) -> Floats:
        """(q,) the diagonal of `covariance`."""
        return add_up(np.einsum("ij,ij->j", each, each) for each in self.totals(influence))
