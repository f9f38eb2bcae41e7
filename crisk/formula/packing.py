"""A design of many rows, packed so that it is never written out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crisk.formula.columns import is_narrow
from crisk.formula.design import Design
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Array
from crisk.kernels.numerics.factored import Factored, Lookup, Measures
from crisk.kernels.numerics.matrices import Matrix, is_small

# With so few rows, the calls for each column would cost more than its cells, however wide it is.
_FEW_ROWS = 2**14
# Whole numbers within so short a range, such as a flag's 0 and 1, are looked up as levels are.
_FEW_VALUES = 8
# Factors share a table while they have so many combinations. One term may have more, up to a limit.
_SHARED_LEVELS, _MOST_LEVELS = 128, 4096


@dataclass
class _Bundle:
    """Some columns, and the values that each of their factors can take."""

    columns: list[int] = field(default_factory=list)
    ranges: dict[int, range] = field(default_factory=dict)


def _combinations(ranges: dict[int, range]) -> int:
    return math.prod(map(len, ranges.values()))


def _ranges(design: Design, values: Sequence[Any]) -> dict[int, range]:
    """The values of the factors that have few."""
    found = {}
    for number, (factor, own) in enumerate(zip(design.factors, values, strict=True)):
        if own is not None and factor.levels is not None:
            found[number] = range(len(factor.levels))
        elif own is not None and is_narrow(own):
            span = range(int(own.min()), int(own.max()) + 1)
            few = span.stop - span.start <= _FEW_VALUES
            if few and (own.dtype.kind == "i" or (own == np.rint(own)).all()):
                found[number] = span
    return found


def _bundles(design: Design, values: Sequence[Any]) -> tuple[list[_Bundle], list[int]]:
    """The columns that share each table; and the rest, which are computed."""
    ranges, bundles, measured = _ranges(design, values), [_Bundle()], []
    for column, pieces in enumerate(design.row_parts):
        own = {piece.factor: ranges[piece.factor] for piece in pieces if piece.factor in ranges}
        if len(own) < len(pieces) or _combinations(own) > _MOST_LEVELS:
            measured.append(column)
            continue
        known = bundles[-1].ranges
        if _combinations(known | own) > max(_SHARED_LEVELS, _combinations(known)):
            bundles.append(_Bundle())
        bundles[-1].columns.append(column)
        bundles[-1].ranges |= own
    return [each for each in bundles if each.columns], measured


def _lookup(design: Design, values: Sequence[Any], size: int, bundle: _Bundle) -> Lookup:
    """The columns at every combination of their factors, and each row's combination."""
    count = _combinations(bundle.ranges)
    every: list[Array | None] = [None] * len(values)
    codes, stride = np.zeros(size, np.int16), 1
    for number, span in bundle.ranges.items():
        every[number] = span.start + np.arange(count) // stride % len(span)
        codes += (values[number] - span.start).astype(np.int16) * stride
        stride *= len(span)
    table = design.select(bundle.columns).assemble(every, count)
    return Lookup(np.array(bundle.columns), table, codes.astype(np.min_scalar_type(count - 1)))


def packed(design: Design, values: Sequence[Any], size: int) -> Matrix:
    """(size, p) as `Design.assemble`, but an array only if it is small or has few rows."""
    if size <= _FEW_ROWS or is_small(size, len(design.columns)):
        return design.assemble(values, size)
    bundles, measured = _bundles(design, values)
    products = [design.row_parts[column] for column in measured]
    factors = {piece.factor: values[piece.factor] for pieces in products for piece in pieces}
    centre = np.zeros((1, len(measured)))
    measures = Measures(np.array(measured, dtype=np.intp), products, factors, centre, None)
    return Factored(size, [_lookup(design, values, size, each) for each in bundles], measures)


def packed_rows(design: Design, rows: Rows) -> Matrix:
    """The same for new rows."""
    return packed(design, design.evaluate(rows), len(rows))
