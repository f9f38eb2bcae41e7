"""A design as the narrow columns that it is made from, less its centre.

Columns that depend only on a few levels are rows of a small table. Their part of X b is a
look-up, and their part of X'WX a cross-tabulation. The other columns are widened a block at a
time. It has no paper.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol, Self

import numpy as np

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

    def fill(self, number: int, rows: Chosen, out: Floats) -> Floats:
        """Write some rows of one column to `out`."""
        first, *others = (x.of(self.factors[x.factor][rows]) for x in self.products[number])
        for each in others:
            first = np.multiply(first, each, dtype=np.float64)
        centre = self.centre[:, number]
        own = centre[0] if self.stratum is None else centre.take(self.stratum[rows])
        return np.subtract(first, own, out=out, dtype=np.float64)

    def block(self, rows: Chosen, count: int) -> Floats:
        """(count, q) those rows."""
        out = np.empty((len(self.columns), count))
        for number, column in enumerate(out):
            self.fill(number, rows, column)
        return out.T

    def sum_by(self, group: Ints, size: int, weight: Floats) -> Iterator[Floats]:
        """Each column's sums within groups. Those of one stay in cache, and all would not."""
        for number in range(len(self.columns)):
            sums = np.zeros(size)
            for rows in blocks(len(group), 1):
                terms = self.fill(number, rows, np.empty(rows.stop - rows.start))
                terms *= weight[rows]
                np.add.at(sums, group[rows], terms)
            yield sums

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

    def __getitem__(self, rows: Chosen) -> Floats:
        measured = self.measures.block(rows, count_of(rows, len(self)))
        if not self.lookups:
            return measured
        parts = [each.table.take(each.codes[rows], axis=0) for each in self.lookups]
        out = np.hstack([*parts, measured])
        return out if self._order is None else out.take(self._order, axis=1)

    def __matmul__(self, params: Floats) -> Floats:
        out = self._measured @ params[self.measures.columns]
        for each in self.lookups:
            effects = each.table @ params[each.columns]
            for rows in blocks(len(self), 1, _TALLY):
                out[rows] += effects.take(each.codes[rows], axis=0)
        return out

    def __rmatmul__(self, weight: Floats) -> Floats:
        if weight.ndim > 1:
            return super().__rmatmul__(weight)
        out = np.empty(self.shape[1])
        out[self.measures.columns] = weight @ self._measured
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
        own = replace(self.measures, centre=centre[:, self.measures.columns], stratum=stratum)
        return Factored(len(self), lookups, own)

    def beside_ones(self) -> "Factored":
        """The same with a last column of ones."""
        ones = Lookup(np.array([self.shape[1]]), np.ones((1, 1)), np.zeros(len(self), np.int8))
        return Factored(len(self), [*self.lookups, ones], self.measures)

    def sum_by(self, group: Ints, size: int, weight: Floats | None) -> Floats:
        """(size, p) the sums of the weighted rows within groups."""
        weight = np.broadcast_to(1.0, len(self)) if weight is None else weight
        out = np.empty((self.shape[1], size))
        for each in self.lookups:
            out[each.columns] = each.sum_by(group, size, weight).T
        sums = self.measures.sum_by(group, size, weight)
        for column, own in zip(self.measures.columns, sums, strict=True):
            out[column] = own
        return out.T

    def squares(self, weight: Floats) -> Floats:
        """(p, p) its weighted cross product with itself."""
        out, measured = np.zeros((self.shape[1],) * 2), self.measures.columns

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
