"""A design as the narrow columns that it is made from, less its centre.

Columns that depend only on a few levels are rows of a small table. Their part of X b is a
look-up, and their part of X'WX a cross-tabulation. The other columns are widened a block at a
time. It has no paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol, Self

import numpy as np
from scipy.linalg.blas import daxpy

from crisk.kernels.numerics.arrays import (
    Array,
    Floats,
    Ints,
    add_up,
    blocks,
    pick,
    sum_by,
    total_by,
)
from crisk.kernels.numerics.matrices import Chosen, Lazy, count_of, cross

# The rows that are tabulated at once. They stay in cache; and a cell adds up few enough equal
# weights for its rounding to stay below that at which columns count as collinear.
_TALLY = 2**14
# The rows of a column that BLAS takes at once. With more it would start threads, and be slower.
_RUN = 2**13
# A table of groups by levels may have so many cells, or one for each row.
_MOST_CELLS = 2**22


class Multiplicand(Protocol):
    """One factor's part in a column; see `design.Piece`."""

    @property
    def factor(self) -> int:
        """The number of the factor."""

    def of(self, values: Array) -> Array:
        """The piece's value in each row, from the factor's values."""


@dataclass(frozen=True)
class Lookup:
    """Some `columns` (q,), which in row i are ``table[codes[i]]``."""

    columns: Ints
    table: Floats
    codes: Array

    def sum_by(self, group: Ints, size: int, weight: Floats) -> Floats:
        """(size, q) the sums of the weighted rows within groups."""
        levels = len(self.table)
        if size * levels > max(_MOST_CELLS, len(group)):
            return np.column_stack(
                [total_by(group, size, each[self.codes] * weight) for each in self.table.T]
            )
        counts = np.zeros(size * levels)
        for rows in blocks(len(group), 1, _TALLY):
            np.add.at(counts, group[rows] * levels + self.codes[rows], weight[rows])
        return counts.reshape(size, levels) @ self.table

    def totals(self, weight: Floats) -> Floats:
        """(levels,) the weight at each level."""
        each = blocks(len(weight), 1, _TALLY)
        return add_up(total_by(self.codes[rows], len(self.table), weight[rows]) for rows in each)

    def against(self, other: "Lookup", weight: Floats) -> Floats:
        """The weighted cross product of its columns with those of another."""
        shape = len(self.table), len(other.table)
        counts = np.zeros(shape[0] * shape[1])
        for rows in blocks(len(weight), 1, max(_TALLY, len(counts))):
            cell = self.codes[rows].astype(np.intp) * shape[1]
            cell += other.codes[rows]
            counts += np.bincount(cell, weight[rows], len(counts))
        return self.table.T @ counts.reshape(shape) @ other.table


@dataclass(frozen=True)
class Measures:
    """Some `columns` (q,), each a product of pieces less its `centre` (strata, q).

    `factors` holds the values of the factors that they use, by number.
    """

    columns: Ints
    products: Sequence[Sequence[Multiplicand]]
    factors: dict[int, Array]
    centre: Floats
    stratum: Ints | None

    def _plain(self, number: int, rows: Chosen) -> Array:
        """Some rows of one column, before it is centred."""
        first, *others = self.products[number]
        out = first.of(self.factors[first.factor][rows])
        for each in others:
            out = np.multiply(out, each.of(self.factors[each.factor][rows]), dtype=np.float64)
        return out

    def block(self, rows: Chosen, count: int) -> Floats:
        """(count, q) some rows."""
        out = np.empty((len(self.columns), count))
        own = self.centre[0] if self.stratum is None else self.centre.take(self.stratum[rows], 0).T
        for number, (column, centre) in enumerate(zip(out, own, strict=True)):
            np.subtract(self._plain(number, rows), centre, out=column, dtype=np.float64)
        return out.T

    # The next two take the centre off their result, and not off each value. That costs as many
    # digits as a column lies from 0 in units of its spread, which the column has lost already.
    def times(self, params: Floats, size: int) -> Floats:
        """(size,) the product with some coefficients."""
        at_centre = -(self.centre @ params)
        out = np.full(size, at_centre[0]) if self.stratum is None else at_centre.take(self.stratum)
        for rows in blocks(size, 1, _RUN):
            for number, slope in enumerate(params):
                daxpy(self._plain(number, rows), out[rows], a=slope)
        return out

    def totals(self, weight: Floats) -> Floats:
        """(q,) the weighted sum of the rows."""
        if self.stratum is None:
            out = -weight.sum() * self.centre[0]
        else:
            out = -total_by(self.stratum, len(self.centre), weight) @ self.centre
        sums = [
            [weight[rows] @ self._plain(number, rows) for number in range(len(out))]
            for rows in blocks(len(weight), 1, _RUN)
        ]
        return out + np.sum(sums, axis=0)

    def sum_by(self, group: Ints, size: int, weight: Floats) -> Floats:
        """(size, q) the sums within groups. One column's stay in cache, where all would not."""
        sums = np.zeros((len(self.columns), size))
        for number, centre in enumerate(np.ascontiguousarray(self.centre.T)):
            for rows in blocks(len(group), 1):
                own = centre[0] if self.stratum is None else centre.take(self.stratum[rows])
                terms = np.subtract(self._plain(number, rows), own, dtype=np.float64)
                terms *= weight[rows]
                np.add.at(sums[number], group[rows], terms)
        return sums.T

    def take(self, rows: Ints) -> Self:
        """Select rows."""
        factors = {k: values.take(rows, axis=0) for k, values in self.factors.items()}
        return replace(self, factors=factors, stratum=pick(self.stratum, rows))


class Factored(Lazy):
    """A design of `size` rows, whose columns are shared among some `lookups` and `measures`."""

    def __init__(self, size: int, lookups: list[Lookup], measures: Measures) -> None:
        self.lookups, self.measures = lookups, measures
        # Where the columns belong, if those of the lookups and the measures are put side by side.
        places = np.concatenate([*(each.columns for each in lookups), measures.columns])
        self._order = None if (places[1:] > places[:-1]).all() else places.argsort()
        self.shape, self.batch = (size, len(places)), 0

    @property
    def _measured(self) -> Lazy:
        shape = len(self), len(self.measures.columns)
        return Lazy(lambda rows: self.measures.block(rows, count_of(rows, len(self))), shape)

    def read(self, rows: Chosen) -> Floats:
        """Compute some rows all at once."""
        parts = [each.table.take(each.codes[rows], axis=0) for each in self.lookups]
        return self._joined([*parts, self.measures.block(rows, count_of(rows, len(self)))])

    def _joined(self, parts: list[Floats]) -> Floats:
        """The columns of the lookups and the measures, in their places."""
        if not self.lookups:
            return parts[0]
        out = np.concatenate(parts, axis=1, out=np.empty((len(parts[0]), self.shape[1])))
        return out if self._order is None else out.take(self._order, axis=1)

    def __matmul__(self, params: Floats) -> Floats:
        if params.ndim > 1:
            return super().__matmul__(params)
        out = self.measures.times(params[self.measures.columns], len(self))
        for each in self.lookups:
            effects = each.table @ params[each.columns]
            for rows in blocks(len(self), 1, _TALLY):
                out[rows] += effects.take(each.codes[rows], axis=0)
        return out

    def __rmatmul__(self, weight: Floats) -> Floats:
        if weight.ndim > 1:
            return super().__rmatmul__(weight)
        out = np.empty(self.shape[1])
        out[self.measures.columns] = self.measures.totals(weight)
        for each in self.lookups:
            out[each.columns] = each.totals(weight) @ each.table
        return out

    def take(self, rows: Ints) -> "Factored":
        """Select rows."""
        lookups = [replace(each, codes=each.codes.take(rows)) for each in self.lookups]
        return Factored(len(rows), lookups, self.measures.take(rows))

    def select(self, columns: Ints) -> "Factored":
        """Select columns, in ascending order."""
        lookups = []
        for each in self.lookups:
            if (used := np.isin(each.columns, columns)).any():
                places = columns.searchsorted(each.columns[used])
                lookups.append(Lookup(places, each.table.compress(used, axis=1), each.codes))
        own = self.measures
        kept = np.flatnonzero(np.isin(own.columns, columns))
        products = [own.products[k] for k in kept.tolist()]
        factors = {x.factor: own.factors[x.factor] for pieces in products for x in pieces}
        places = columns.searchsorted(own.columns[kept])
        measures = Measures(places, products, factors, own.centre[:, kept], own.stratum)
        return Factored(len(self), lookups, measures)

    def less(self, centre: Floats, stratum: Ints | None) -> "Factored":
        """The same less a `centre` (strata, p), which in the lookups must be one for all strata."""
        lookups = [replace(x, table=x.table - centre[0, x.columns]) for x in self.lookups]
        middle = centre.take(self.measures.columns, axis=1)
        own = replace(self.measures, centre=middle, stratum=stratum if middle.size else None)
        return Factored(len(self), lookups, own)

    def beside_ones(self) -> "Factored":
        """The same with a last column of ones."""
        ones = Lookup(np.array([self.shape[1]]), np.ones((1, 1)), np.zeros(len(self), np.int8))
        return Factored(len(self), [*self.lookups, ones], self.measures)

    def sum_by(self, group: Ints, size: int, weight: Floats | None) -> Floats:
        """(size, p) the sums of the weighted rows within groups."""
        weight = np.broadcast_to(1.0, len(self)) if weight is None else weight
        parts = [each.sum_by(group, size, weight) for each in self.lookups]
        return self._joined([*parts, self.measures.sum_by(group, size, weight)])

    def squares(self, weight: Floats) -> Floats:
        """(p, p) its weighted cross product with itself."""
        width, tables = self.shape[1], len(self.lookups)
        # For each row, a pair of tables costs as much as 75 cells of a plain product, and writing
        # out a column as much as 50.
        if 75 * tables**2 / 2 > width * (width + 50):
            return super().squares(weight)
        out, measured = np.zeros((width, width)), self.measures.columns

        def put(left: Ints, right: Ints, block: Floats) -> None:
            out[np.ix_(left, right)], out[np.ix_(right, left)] = block, block.T

        for each in self.lookups:
            put(each.columns, each.columns, cross(each.table, each.totals(weight)))
        for one, other in combinations(self.lookups, 2):
            put(one.columns, other.columns, one.against(other, weight))
        if len(measured):
            put(measured, measured, self._measured.squares(weight))
            for each, sums in zip(self.lookups, self._measured_by_level(weight), strict=True):
                put(each.columns, measured, each.table.T @ sums)
        return out

    def _measured_by_level(self, weight: Floats) -> list[Floats]:
        """For each lookup, the weighted sums of the measures at its levels."""
        sums = [np.zeros((len(each.table), len(self.measures.columns))) for each in self.lookups]
        for rows in blocks(len(self) if sums else 0, 1, _TALLY):
            block = np.ascontiguousarray(self._measured[rows])
            for each, total in zip(self.lookups, sums, strict=True):
                total += sum_by(each.codes[rows].astype(np.intp), len(total), block, weight[rows])
        return sums
