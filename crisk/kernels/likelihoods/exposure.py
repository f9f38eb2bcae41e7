"""Risk scores summed over risk sets, for effects that are constant or change with time.

Write r_ij for row i's risk score at slot j times its weight in that risk set. The
partial likelihood needs only two products with that n x m matrix, one from each side.
The matrix itself is never held.

They are S0_j = sum_i r_ij and S1_j = sum_i r_ij x_ij (Andersen and Gill 1982), and sum_j r_ij v_j.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from crisk.errors import DataError
from crisk.kernels.at_risk.risk_sets import Band, scaled_rows, scaled_slots
from crisk.kernels.at_risk.spans import SlotSums
from crisk.kernels.numerics.arrays import (
    CHUNK_CELLS,
    Floats,
    Ints,
    add_rows,
    add_up,
    blocks,
    distinct_rows,
    pick,
)
from crisk.kernels.numerics.low_rank import LowRank
from crisk.kernels.numerics.matrices import (
    ALL,
    Chosen,
    Matrix,
    added,
    cross,
    lazily,
    rows_of,
    some_columns,
    some_rows,
    turned,
    whole,
)

# Up to this many steps in time, or patterns of covariates, each costs one linear pass.
_MAX_LAYERS = 64
# A pass is refused if it costs more cells than this in all, and more than that for each row.
_MAX_CELLS, _MAX_COST = 2e9, 2e4
# exp() of this leaves room for a sum over many rows.
_LARGEST_EXPONENT = 300.0


class Exposure(Protocol):
    """The sums that a partial likelihood needs, at one value of the coefficients."""

    def sums(self, weight: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """S0 (m,), and a function for S1 (m, p): the sums over rows of weight * r, and times x."""

    def expected(self, hazard: Floats) -> Floats:
        """(n,) the sum over slots of hazard * r."""

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """(p, p) the sum over rows and slots of weight * hazard * r * x x'."""

    def within(self, band: Band) -> "Exposure":
        """The exposure of one band's rows alone. The next two methods are for such a one."""

    def accrued(self, hazard: Floats, means: Floats) -> Matrix:
        """(n, q) the sum over slots of hazard * r * means."""

    def shortfalls(self, hazard: Floats, means: Floats) -> Matrix:
        """(n, p) the sum over slots of hazard * r * (means - x)."""


@dataclass(frozen=True)
class Covariates:
    """Covariates x_ij = values[i] * course[j], and an offset.

    Attributes
    ----------
    values : (n, p), centred.
    course : (m, p) each column's function of time, or None if all are constant.
    offset : (n,) or None.
    """

    values: Matrix
    course: Floats | None = None
    offset: Floats | None = None

    def at_events(self, rows: Ints, slots: Ints) -> Matrix:
        """(d, p) the covariates of some rows that fail, each in its own slot."""
        values, course = self.values, self.course
        if course is None:
            return some_rows(values, rows)
        shape = len(rows), course.shape[1]
        return lazily(lambda some: rows_of(values, rows[some]) * course[slots[some]], shape)

    def take(self, rows: Chosen) -> "Covariates":
        """Select rows."""
        return Covariates(some_rows(self.values, rows), self.course, pick(self.offset, rows))

    def exposure(self, bands: Sequence[Band], params: Floats) -> "RowExposure":
        """The risk scores at `params` of the rows in `bands`."""
        return RowExposure(self, bands, params)

    @cached_property
    def varying(self) -> Ints:
        """The columns that change with time."""
        if self.course is None:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero((self.course != 1).any(axis=0))

    @cached_property
    def varying_values(self) -> Floats:
        """(n, v) the rows' parts of those columns."""
        return whole(some_columns(self.values, self.varying), "The part of the design with _t")

    @cached_property
    def kinds(self) -> tuple[Floats, Ints]:
        """The distinct functions of time (m, q), and which of them each column follows."""
        assert self.course is not None
        first: dict[bytes, int] = {}
        twin = [first.setdefault(column.tobytes(), c) for c, column in enumerate(self.course.T)]
        columns, kind = np.unique(twin, return_inverse=True)
        return self.course[:, columns], kind

    @cached_property
    def layering(self) -> tuple[str, Floats, Ints]:
        """How r_ij splits into products of a row and a slot factor: by step, pattern or not."""
        assert self.course is not None
        steps, step = distinct_rows(self.course[:, self.varying])
        patterns, pattern = distinct_rows(self.varying_values)
        if min(len(steps), len(patterns)) > _MAX_LAYERS:
            return "dense", steps, step
        if len(steps) <= len(patterns):
            return "steps", steps, step
        return "patterns", patterns, pattern


class RowExposure:
    """The `Exposure` of rows that each appear once."""

    def __init__(self, covariates: Covariates, bands: Sequence[Band], params: Floats) -> None:
        self.x, self.bands, self.params = covariates, bands, params
        self.slots, self.slopes = bands[0].spans.size, params[covariates.varying]

    def _linear(self) -> Floats:
        constant = self.params.copy()
        constant[self.x.varying] = 0.0
        linear = self.x.values @ constant
        if self.x.offset is not None:
            linear += self.x.offset
        return linear

    @cached_property
    def linear(self) -> Floats:
        """(n,) the part of the linear predictor that is constant in time. Only _t needs it kept."""
        return self._linear()

    @cached_property
    def risk(self) -> Floats:
        """(n,) that part of the risk scores."""
        linear = self._linear()
        return np.exp(linear, out=linear)

    def within(self, band: Band) -> "RowExposure":
        """See `Exposure.within`."""
        if not isinstance(band.rows, slice):
            return RowExposure(self.x.take(band.rows), [band.alone()], self.params)
        same = copy(self)
        same.bands = [band]
        return same

    def _layers(self, to_slots: bool) -> Iterable[tuple[Floats, Floats]] | None:
        """Pairs (a, b) whose products a[i] * b[j] add up to the risk score; None if it is dearer.

        The factor that is summed over, the rows' if `to_slots`, is never negative.
        """
        assert self.x.course is not None
        if not (self.slots and len(self.x.values)):
            return None  # There would be no layer at all, whereas no tiles sum to zeros.
        if self.x.layering[0] != "dense":
            return self._exact_layers()
        values, course = self.x.varying_values, self.x.course[:, self.x.varying]
        inputs, outputs = (values, course) if to_slots else (course, values)
        layers = LowRank(inputs, self.slopes, outputs)
        cells = sum(band.cells for band in self.bands)
        if (cost := min(layers.cost, cells)) > max(_MAX_CELLS, _MAX_COST * len(values)):
            raise DataError(
                f"These smooth functions of _t need {cost / 1e9:,.1f} billion risk scores at each "
                "iteration. Use fewer of them, or steps, as in x:pd.cut(_t, [0, 1, 5, 99]), or "
                "round the times or the covariates."
            )
        if cost == cells:
            return None
        return ((a * self.risk, b) if to_slots else (b * self.risk, a) for a, b in layers)

    def _exact_layers(self) -> Iterator[tuple[Floats, Floats]]:
        """One layer for each step in time, or for each pattern of covariates."""
        assert self.x.course is not None
        how, distinct, member = self.x.layering
        other = self.x.varying_values if how == "steps" else self.x.course[:, self.x.varying]
        for number, value in enumerate(distinct):
            effect = other @ (value * self.slopes)
            if how == "steps":
                yield np.exp(self.linear + effect), (member == number).astype(float)
            elif (top := effect.max()) < _LARGEST_EXPONENT:
                yield self.risk * (member == number), np.exp(effect)
            else:
                # An extreme covariate can overflow one factor of a product that is itself small.
                moved = np.where(member == number, self.linear + top, -np.inf)
                yield np.exp(moved), np.exp(effect - top)

    def _tiles(self) -> Iterator[tuple[Ints, slice, Floats]]:
        """Yield (rows, slots, r) for blocks of the matrix, of bounded size."""
        assert self.x.course is not None
        effects = self.x.course[:, self.x.varying] * self.slopes
        values = self.x.varying_values
        for band in self.bands:
            lo, hi, index = band.spans.lo, band.spans.hi, np.arange(len(values))[band.rows]
            for slots in blocks(self.slots, 1, 256):
                slot = np.arange(slots.start, slots.stop)
                present = np.flatnonzero((lo < slots.stop) & (hi > slots.start))
                for block in blocks(len(present), len(slot), CHUNK_CELLS // 8):
                    own = present[block]
                    rows = index[own]
                    tile = values[rows] @ effects[slots].T
                    tile += self.linear[rows, None]
                    np.exp(tile, out=tile)
                    edge = np.flatnonzero((lo[own] > slots.start) | (hi[own] < slots.stop))
                    inside = (lo[own[edge], None] <= slot) & (slot < hi[own[edge], None])
                    tile[edge] = np.where(inside, tile[edge], 0.0)
                    if band.row_factor is not None and band.slot_factor is not None:
                        tile *= np.outer(band.row_factor[own], band.slot_factor[slots])
                    yield rows, slots, tile

    def sums(self, weight: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """See `Exposure.sums`."""
        values, course = self.x.values, self.x.course
        if course is None:
            total, of = self._by_slot(weight * self.risk)
            return total, lambda: of(values)
        total, sums = np.zeros(self.slots), np.zeros(course.shape)
        if (layers := self._layers(to_slots=True)) is None:
            for rows, slots, tile in self._tiles():
                total[slots] += weight[rows] @ tile
                sums[slots] += tile.T @ (rows_of(values, rows) * weight[rows, None])
        for row_factor, slot_factor in layers or ():
            more, of = scaled_slots(slot_factor, self._by_slot(weight * row_factor))
            total += more
            sums += of(values)
        return total, lambda: sums * course

    def _by_slot(self, weight: Floats) -> SlotSums:
        each = [(band.rows, *band.by_slot(weight[band.rows])) for band in self.bands]

        def sums(values: Matrix) -> Floats:
            return add_up(of(some_rows(values, rows)) for rows, _, of in each)

        return add_up(total for _, total, _ in each), sums

    def expected(self, hazard: Floats) -> Floats:
        """See `Exposure.expected`."""
        if self.x.course is not None:
            return self._over_time(hazard, np.ones((self.slots, 1)))[:, 0]
        # The first band holds every row, and the others add to some.
        total = self.bands[0].by_row(hazard)[0]
        for band in self.bands[1:]:
            total[band.rows] += band.by_row(hazard)[0]
        total *= self.risk
        return total

    def _over_time(self, hazard: Floats, means: Floats) -> Floats:
        """(n, q) as `accrued`, for effects that change with time and for all the bands."""
        out = np.zeros((len(self.x.values), means.shape[1]))
        if (layers := self._layers(to_slots=False)) is None:
            for rows, slots, tile in self._tiles():
                out[rows] += tile @ (means[slots] * hazard[slots, None])
        for row_factor, slot_factor in layers or ():
            for band in self.bands:
                _, of = scaled_rows(row_factor[band.rows], band.by_row(hazard * slot_factor))
                add_rows(out, band.rows, of(means)(ALL))
        return out

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """See `Exposure.second_moment`."""
        values = self.x.values
        if self.x.course is None:
            total = self.expected(hazard)
            total *= weight
            return cross(values, total)
        functions, kind = self.x.kinds
        left, right = np.triu_indices(functions.shape[1])
        totals = self._over_time(hazard, functions[:, left] * functions[:, right])
        parts = [some_columns(values, np.flatnonzero(kind == a)) for a in range(left[-1] + 1)]
        out = np.empty((len(kind), len(kind)))
        for a, b, total in zip(left, right, totals.T, strict=True):
            block = cross(parts[a], weight * total, None if a == b else parts[b])
            out[np.ix_(kind == a, kind == b)], out[np.ix_(kind == b, kind == a)] = block, block.T
        return out

    def _in_batches(self, function: Callable[["RowExposure"], Floats], width: int) -> Matrix:
        """The matrix that `function` gives for the exposure of any of its rows."""
        (band,) = self.bands

        def read(rows: Chosen) -> Floats:
            if isinstance(rows, slice) and rows == ALL:
                return function(self)
            return function(RowExposure(self.x.take(rows), [band.take(rows)], self.params))

        # Each batch takes a pass over the slots.
        return lazily(read, (len(self.x.values), width), 2 * self.slots)

    def accrued(self, hazard: Floats, means: Floats) -> Matrix:
        """See `Exposure.accrued`."""
        if self.x.course is not None:
            return self._in_batches(lambda some: some._over_time(hazard, means), means.shape[1])
        (band,) = self.bands
        _, of = scaled_rows(self.risk, band.by_row(hazard))
        return lazily(of(means), (len(self.risk), means.shape[1]))

    def shortfalls(self, hazard: Floats, means: Floats) -> Matrix:
        """See `Exposure.shortfalls`."""
        if self.x.course is not None:
            return self._in_batches(lambda some: some._short(hazard, means), means.shape[1])
        (band,), values = self.bands, self.x.values
        total, of = scaled_rows(self.risk, band.by_row(hazard))
        accrued = of(means)

        def read(rows: Chosen) -> Floats:
            out = accrued(rows)
            out -= rows_of(values, rows) * total[rows, None]
            return out

        return lazily(read, (len(values), means.shape[1]))

    def _short(self, hazard: Floats, means: Floats) -> Floats:
        """(n, p) the shortfalls of effects that change with time."""
        functions, kind = self.x.kinds
        sums = self._over_time(hazard, np.hstack([means, functions]))
        return sums[:, : len(kind)] - whole(self.x.values) * sums[:, len(kind) + kind]


@dataclass(frozen=True)
class StackedCovariates:
    """Every row once per cause, all in the same risk sets, without copying the rows.

    Attributes
    ----------
    base : the covariates of one copy, q columns.
    maps : per cause, the (q, p) matrix that turns them into that copy's design.
    cause : (n,) the copy in which a row's event counts.
    """

    base: Covariates
    maps: tuple[Floats, ...]
    cause: Ints

    @property
    def offset(self) -> Floats | None:
        """(n,) the offset, shared by the copies."""
        return self.base.offset

    def at_events(self, rows: Ints, slots: Ints) -> Matrix:
        """(d, p) the covariates of some rows that fail, each in its own slot."""
        each = (np.flatnonzero(self.cause[rows] == k) for k in range(len(self.maps)))
        terms = (
            (own, turned(self.base.at_events(rows[own], slots[own]), mapping))
            for own, mapping in zip(each, self.maps, strict=True)
        )
        return added(terms, (len(rows), self.maps[0].shape[1]))

    def exposure(self, bands: Sequence[Band], params: Floats) -> "StackedExposure":
        """The risk scores at `params` of every copy."""
        return StackedExposure([(self.base.exposure(bands, m @ params), m) for m in self.maps])


@dataclass(frozen=True)
class StackedExposure:
    """The `Exposure` of `StackedCovariates`: each sum is added up over the copies."""

    copies: list[tuple[RowExposure, Floats]]

    def sums(self, weight: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """See `Exposure.sums`."""
        each = [(*one.sums(weight), mapping) for one, mapping in self.copies]
        return add_up(total for total, *_ in each), lambda: add_up(of() @ m for _, of, m in each)

    def expected(self, hazard: Floats) -> Floats:
        """See `Exposure.expected`."""
        return add_up(one.expected(hazard) for one, _ in self.copies)

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """See `Exposure.second_moment`."""
        return add_up(m.T @ one.second_moment(weight, hazard) @ m for one, m in self.copies)

    def within(self, band: Band) -> "StackedExposure":
        """See `Exposure.within`."""
        return StackedExposure([(one.within(band), m) for one, m in self.copies])

    def accrued(self, hazard: Floats, means: Floats) -> Matrix:
        """See `Exposure.accrued`."""
        shape = len(self.copies[0][0].x.values), means.shape[1]
        return added(((ALL, one.accrued(hazard, means)) for one, _ in self.copies), shape)

    def shortfalls(self, hazard: Floats, means: Floats) -> Matrix:
        """See `Exposure.shortfalls`."""
        zero = np.zeros((len(hazard), len(self.copies[0][1])))
        terms = [turned(one.shortfalls(hazard, zero), m) for one, m in self.copies]
        terms.append(self.accrued(hazard, means))
        return added(((ALL, each) for each in terms), (len(terms[0]), means.shape[1]))
