"""The independent units over which a robust variance is summed.

V = sum over units of u u', where u is the sum of a unit's weighted influences (Lin and Wei 1989;
Binder 1992).
"""

from dataclasses import dataclass

import numpy as np

from crisk.kernels.numerics.arrays import Bools, Floats, Groups, Ints, pick
from crisk.kernels.numerics.tall import cross, gather, is_tall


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

    def collapse(self, influence: Floats) -> Floats:
        """Turn influences by row (n, q) into a matrix whose cross product is their variance."""
        if self.group is not None:
            size = int(self.group.max()) + 1
            summed, apart = Groups(self.group, size).summing(self.scale), is_tall(influence)
            if not apart or influence.ndim != 2:
                return summed(influence)
            return gather(lambda c: summed(influence[:, c]), size, influence.shape[1], apart)
        return influence if self.scale is None else influence * self.scale[:, None]

    def covariance(self, influence: Floats) -> Floats:
        """(q, q) the variance of estimates with these influences."""
        if self.group is None and self.scale is not None:
            return cross(influence, self.scale**2)
        return cross(self.collapse(influence), None)

    def variance(self, influence: Floats) -> Floats:
        """(q,) the diagonal of `covariance`."""
        totals = self.collapse(influence)
        return np.einsum("ij,ij->j", totals, totals)
