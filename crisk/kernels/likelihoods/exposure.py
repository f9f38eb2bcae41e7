"""Risk scores summed over risk sets, for effects that are constant or change with time.

Write r_ij for row i's risk score at slot j times its weight in that risk set. The
partial likelihood needs only two products with that n x m matrix, one from each side.
The matrix itself is never held.

They are S0_j = sum_i r_ij and S1_j = sum_i r_ij x_ij (Andersen and Gill 1982), and sum_j r_ij v_j.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from crisk.errors import DataError
from crisk.kernels.at_risk.risk_sets import Band, RiskSets, scaled
from crisk.kernels.at_risk.spans import Sums
from crisk.kernels.numerics import tall
from crisk.kernels.numerics.arrays import (
    CHUNK_CELLS,
    Floats,
    Ints,
    add_rows,
    blocks,
    distinct_rows,
    pick,
    take_rows,
)
from crisk.kernels.numerics.low_rank import LowRank
from crisk.kernels.numerics.tall import cross

# Up to this many steps in time, or patterns of covariates, each costs one linear pass.
_MAX_LAYERS = 64
# A pass is refused if it costs more cells than this in all, and more than that for each row.
_MAX_CELLS, _MAX_COST = 2e9, 2e4
# exp() of this leaves room for a sum over many rows.
_LARGEST_EXPONENT = 300.0


class Exposure(Protocol):
    """The sums that a partial likelihood needs, at one value of the coefficients."""

    def sums(self, weight: Floats) -> tuple[Floats, Floats]:
        """S0 (m,) and S1 (m, p): the sums over rows of weight * r, and of weight * r * x."""

    def expected(self, hazard: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The sums over slots of hazard * r (n,), and of hazard * r * means (n, q)."""

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """(p, p) the sum over rows and slots of weight * hazard * r * x x'."""

    def deviations(self, hazard: Floats, means: Floats) -> Floats:
        """(n, p) the sum over slots of hazard * r * (x - means)."""


@dataclass(frozen=True)
class Covariates:
    """Covariates x_ij = values[i] * course[j], and an offset.

    Attributes
    ----------
    values : (n, p), centred.
    course : (m, p) each column's function of time, or None if all are constant.
    offset : (n,) or None.
    """

    values: Floats
    course: Floats | None = None
    offset: Floats | None = None

    def at_events(self, sets: RiskSets) -> Floats:
        """(d, p) the covariates of each event at its own time."""
        values = take_rows(self.values, sets.events)
        return values if self.course is None else values * self.course[sets.event_slot]

    def take(self, rows: Ints) -> "Covariates":
        """Select rows."""
        return Covariates(take_rows(self.values, rows), self.course, pick(self.offset, rows))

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
        patterns, pattern = distinct_rows(self.values[:, self.varying])
        if min(len(steps), len(patterns)) > _MAX_LAYERS:
            return "dense", steps, step
        if len(steps) <= len(patterns):
            return "steps", steps, step
        return "patterns", patterns, pattern


class RowExposure:
    """The `Exposure` of rows that each appear once."""

    def __init__(self, covariates: Covariates, bands: Sequence[Band], params: Floats) -> None:
        self.x, self.bands = covariates, bands
        self.slots = bands[0].spans.size
        self.slopes, constant = params[:0], params
        if covariates.course is not None:
            self.slopes, constant = params[covariates.varying], params.copy()
            constant[covariates.varying] = 0.0
        self.linear = tall.times(covariates.values, constant)
        if covariates.offset is not None:
            self.linear += covariates.offset
        self._cells = sum(band.cells for band in bands) if covariates.course is not None else 0

    @cached_property
    def risk(self) -> Floats:
        """(n,) the part of the risk scores that is constant in time."""
        return np.exp(self.linear)

    def _layers(self, to_slots: bool) -> Iterable[tuple[Floats, Floats | None]] | None:
        """Pairs (a, b) whose products a[i] * b[j] add up to the risk score; None if it is dearer.

        The factor that is summed over, the rows' if `to_slots`, is never negative.
        """
        if self.x.course is None:
            return [(self.risk, None)]
        if not (self.slots and len(self.linear)):
            return None  # There would be no layer at all, whereas no tiles sum to zeros.
        if self.x.layering[0] != "dense":
            return self._exact_layers()
        values, course = self.x.values[:, self.x.varying], self.x.course[:, self.x.varying]
        inputs, outputs = (values, course) if to_slots else (course, values)
        layers = LowRank(inputs, self.slopes, outputs)
        if (cost := min(layers.cost, self._cells)) > max(_MAX_CELLS, _MAX_COST * len(values)):
            raise DataError(
                f"These smooth functions of _t need {cost / 1e9:,.1f} billion risk scores at each "
                "iteration. Use fewer of them, or steps, as in x:pd.cut(_t, [0, 1, 5, 99]), or "
                "round the times or the covariates."
            )
        if cost == self._cells:
            return None
        return ((a * self.risk, b) if to_slots else (b * self.risk, a) for a, b in layers)

    def _exact_layers(self) -> Iterator[tuple[Floats, Floats]]:
        """One layer for each step in time, or for each pattern of covariates."""
        assert self.x.course is not None
        how, distinct, member = self.x.layering
        other = (self.x.values if how == "steps" else self.x.course)[:, self.x.varying]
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
        values = self.x.values[:, self.x.varying]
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

    def sums(self, weight: Floats) -> tuple[Floats, Floats]:
        """See `Exposure.sums`."""
        values = self.x.values
        if (layers := self._layers(to_slots=True)) is None:
            total, sums = np.zeros(self.slots), np.zeros((self.slots, values.shape[1]))
            for rows, slots, tile in self._tiles():
                total[slots] += weight[rows] @ tile
                sums[slots] += tile.T @ (values[rows] * weight[rows, None])
        else:
            total, sums = _add_pairs(
                self._apply(scaled(slot_factor, self._by_slot(weight * row_factor)), values)
                for row_factor, slot_factor in layers
            )
        return total, sums if self.x.course is None else sums * self.x.course

    def expected(self, hazard: Floats, means: Floats) -> tuple[Floats, Floats]:
        """See `Exposure.expected`."""
        if (layers := self._layers(to_slots=False)) is not None:
            return _add_pairs(
                self._apply(
                    scaled(row_factor, self._by_row(hazard if factor is None else hazard * factor)),
                    means,
                )
                for row_factor, factor in layers
            )
        total, sums = np.zeros(len(self.linear)), np.zeros((len(self.linear), means.shape[1]))
        for rows, slots, tile in self._tiles():
            total[rows] += tile @ hazard[slots]
            sums[rows] += tile @ (means[slots] * hazard[slots, None])
        return total, sums

    def _apply(self, sums: Sums, values: Floats) -> tuple[Floats, Floats]:
        (total, of), apart = sums, tall.is_tall(self.x.values) and values.flags.f_contiguous
        return total, tall.gather(lambda c: of(values[:, c]), len(total), values.shape[1], apart)

    def _by_slot(self, weight: Floats) -> Sums:
        each = [(band.rows, *band.by_slot(weight[band.rows])) for band in self.bands]

        def sums(values: Floats) -> Floats:
            return _add(of(take_rows(values, rows)) for rows, _, of in each)

        return _add(total for _, total, _ in each), sums

    def _by_row(self, hazard: Floats) -> Sums:
        """The first band holds every row, and the others add to some."""
        (total, first), others = self.bands[0].by_row(hazard), []
        for band in self.bands[1:]:
            more, of = band.by_row(hazard)
            np.add.at(total, band.rows, more)  # type: ignore[arg-type]
            others.append((band.rows, of))

        def sums(means: Floats) -> Floats:
            out = first(means)
            for rows, of in others:
                add_rows(out, rows, of(means))
            return out

        return total, sums

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """See `Exposure.second_moment`."""
        values = self.x.values
        if self.x.course is None:
            total = self._by_row(hazard)[0]
            total *= self.risk
            total *= weight
            return cross(values, total)
        functions, kind = self.x.kinds
        left, right = np.triu_indices(functions.shape[1])
        _, totals = self.expected(hazard, functions[:, left] * functions[:, right])
        out = np.empty((len(kind), len(kind)))
        for a, b, total in zip(left, right, totals.T, strict=True):
            block = cross(values[:, kind == a], weight * total, values[:, kind == b])
            out[np.ix_(kind == a, kind == b)], out[np.ix_(kind == b, kind == a)] = block, block.T
        return out

    def deviations(self, hazard: Floats, means: Floats) -> Floats:
        """See `Exposure.deviations`."""
        values = self.x.values
        if self.x.course is not None:
            functions, kind = self.x.kinds
            _, sums = self.expected(hazard, np.hstack([means, functions]))
            return values * sums[:, len(kind) + kind] - sums[:, : len(kind)]
        total, sums = self.expected(hazard, means)
        for rows in blocks(*values.shape):
            np.subtract(values[rows] * total[rows, None], sums[rows], out=sums[rows])
        return sums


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

    def at_events(self, sets: RiskSets) -> Floats:
        """(d, p) the covariates of each event at its own time."""
        values, cause = self.base.at_events(sets), self.cause[sets.events]
        out = np.empty((len(values), self.maps[0].shape[1]))
        for number, mapping in enumerate(self.maps):
            out[cause == number] = values[cause == number] @ mapping
        return out

    def exposure(self, bands: Sequence[Band], params: Floats) -> "StackedExposure":
        """The risk scores at `params` of every copy."""
        return StackedExposure([(self.base.exposure(bands, m @ params), m) for m in self.maps])


@dataclass(frozen=True)
class StackedExposure:
    """The `Exposure` of `StackedCovariates`: each sum is added up over the copies."""

    copies: list[tuple[RowExposure, Floats]]

    def sums(self, weight: Floats) -> tuple[Floats, Floats]:
        """See `Exposure.sums`."""
        each = ((copy.sums(weight), mapping) for copy, mapping in self.copies)
        return _add_pairs((total, sums @ mapping) for (total, sums), mapping in each)

    def expected(self, hazard: Floats, means: Floats) -> tuple[Floats, Floats]:
        """See `Exposure.expected`."""
        return _add_pairs(copy.expected(hazard, means) for copy, _ in self.copies)

    def second_moment(self, weight: Floats, hazard: Floats) -> Floats:
        """See `Exposure.second_moment`."""
        return _add(m.T @ copy.second_moment(weight, hazard) @ m for copy, m in self.copies)

    def deviations(self, hazard: Floats, means: Floats) -> Floats:
        """See `Exposure.deviations`."""
        zero = np.zeros((len(hazard), len(self.copies[0][1])))
        own = _add(copy.deviations(hazard, zero) @ m for copy, m in self.copies)
        return own - self.expected(hazard, means)[1]


def _add_pairs(pairs: Iterator[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    total, sums = next(pairs)
    for more in pairs:
        total += more[0]
        sums += more[1]
    return total, sums


def _add(terms: Iterator[Floats]) -> Floats:
    total = next(terms)
    for more in terms:
        total += more
    return total
