"""The value of an expression as numbers or as numbered levels, at the fit and after it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show, warn
from crisk.formula import columns
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows
from crisk.formula.syntax import TIME
from crisk.formula.vocabulary import Categories, bare
from crisk.kernels.numerics.arrays import Array, Bools, Ints, narrowed
from crisk.saving import saved


@saved("Factor", "expression levels")
@dataclass(frozen=True)
class Factor:
    """A fitted expression. Its values are numbers, or places in `levels` if it has those.

    Either may be in a narrow type.
    """

    expression: Expression
    levels: list[Hashable] | None

    @property
    def name(self) -> str:
        """The code as the user wrote it."""
        return self.expression.name

    @property
    def of_time(self) -> bool:
        """Whether it is a function of the analysis time."""
        return TIME in self.expression.columns

    def __call__(self, rows: Rows) -> Array:
        """Evaluate on new rows, refusing a level that the fit has not seen."""
        if not self.expression.row_wise:
            warn(
                f"{self.name!r} depends on the other rows, so on new rows it may not mean what it "
                "did in the fit. Make it a column of the data, or give it fixed cut points."
            )
        if self.levels is None and (stored := _as_stored(self.expression, rows)) is not None:
            return stored
        value = bare(self.expression(rows))
        if self.levels is None:
            return columns.numbers(self.name, value, rows.index)
        return _recode(self.name, value, self.levels, "that the fit has not seen")

    def where_defined(self, rows: Rows) -> tuple[Array, Bools]:
        """Evaluate on rows that may have no value or a new level. Those get 0, and are marked."""
        value = bare(self.expression(rows))
        if self.levels is None:
            numbers = np.asarray(value)
            if columns.is_duration(numbers):
                numbers = columns.numbers(self.name, numbers, rows.index)
            finite = np.isfinite(numbers := numbers.astype(float))
            return np.where(finite, numbers, 0.0), finite.reshape(len(rows), -1).all(axis=1)
        codes, found = columns.factorize(value)
        place = {level: number for number, level in enumerate(self.levels)}
        places = np.array([*(place.get(level, -1) for level in found), -1])[codes]
        return np.maximum(places, 0), places >= 0


def _as_stored(expression: Expression, rows: Rows) -> Array | None:
    """The column itself, if the expression is a bare one of finite numbers in a narrow type."""
    if expression.source or not columns.is_narrow(values := rows.stored[expression.columns[0]]):
        return None
    return np.asarray(values) if np.isfinite(values).all() else None


def _recode(name: str, value: Any, levels: list[Hashable], fault: str) -> Array:
    codes, found = columns.factorize(value)
    place = {level: number for number, level in enumerate(levels)}
    # A float32 category may be asked for by its exact value, or as it was typed.
    stored = {float(np.float32(x)): k for x, k in place.items() if isinstance(x, float) and x % 1}
    place = stored | place
    unseen = [level for level in found if level not in place]
    if (codes < 0).any():
        unseen.append(np.nan)
    if unseen:
        raise DataError(
            f"{name!r} has values {fault}: {show(unseen)}. Use one of {show(levels, 12)}."
        )
    return narrowed(np.array([place[level] for level in found], dtype=np.intp))[codes]


def fit_factor(
    expression: Expression, rows: Rows, grouping: bool = False
) -> tuple[Factor, Array, Any]:
    """Fit an expression. Returns the factor, its values, and any contrast given in C().

    With `grouping`, numbers are levels too.
    """
    if not grouping and (stored := _as_stored(expression, rows)) is not None:
        return Factor(expression, None), stored, None
    name, value = expression.name, expression.fit(rows)
    declared = value if isinstance(value, Categories) else Categories(value)
    data = declared.data if hasattr(declared.data, "dtype") else np.asarray(declared.data)
    explicit = declared is value or isinstance(data.dtype, pd.CategoricalDtype)
    if not (explicit or grouping):
        data = columns.plain(pd.Series(data)) if data.ndim == 1 and data.dtype == object else data
        if data.dtype.kind in "iufcmM" or data.ndim > 1 or columns.is_date(np.asarray(data)):
            return Factor(expression, None), columns.numbers(name, data, rows.index), None
    if np.ndim(data) != 1:
        raise DataError(f"{name!r} gives several columns, so it cannot define groups.")
    codes, levels = columns.factorize(data)
    if (codes < 0).any():
        raise DataError(
            f"{name!r} is undefined in {columns.rows(codes < 0, rows.index)}. "
            "Widen its categories, or drop those rows."
        )
    if any(isinstance(level, str) for level in levels):
        if not (explicit or grouping):
            expression.check_text(rows, None if expression.source else (codes, levels))
        _check_labels(name, levels, explicit)
    if declared.levels is not None:
        _recode(name, data, list(declared.levels), "that are not in levels=")
        levels = [level for level in declared.levels if level in set(levels)]
        codes = _recode(name, data, levels, "")
    codes = codes.astype(np.intp, copy=False) if grouping else narrowed(codes)
    return Factor(expression, levels), codes, declared.contrast


def _check_labels(name: str, levels: list[Hashable], explicit: bool) -> None:
    if not explicit:
        columns.check_no_missing_marks(name, levels)
    if variants := columns.spelling_variants(levels):
        warn(
            f"{name!r} has labels that read the same: {show(variants, 8)}. "
            f"They are separate levels. If they are one, tidy them, {columns.TIDY_LABELS}."
        )


@saved("Grouping", "factors cells")
@dataclass(frozen=True)
class Grouping:
    """The combinations of some variables that occur: strata, or the groups of a curve.

    `cells` (groups, variables) holds each group's place in each variable's levels.
    """

    factors: tuple[Factor, ...]
    cells: Ints

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def name(self) -> str:
        """The variables, for a heading."""
        return ", ".join(factor.name for factor in self.factors)

    @property
    def labels(self) -> list[Hashable]:
        """One variable's own values, or text such as 'sex=F, stage=2' for several."""
        if not self.factors:
            return ["all"]
        levels = [factor.levels or [] for factor in self.factors]
        if len(levels) == 1:
            return [levels[0][cell] for cell in self.cells[:, 0]]
        names = [factor.name for factor in self.factors]
        return [
            ", ".join(
                f"{name}={each[k]}" for name, each, k in zip(names, levels, cell, strict=True)
            )
            for cell in self.cells
        ]

    def __call__(self, rows: Rows) -> Ints:
        """The group of each new row."""
        if not self.factors:
            return np.zeros(len(rows), dtype=np.intp)
        if len(self.factors) == 1 and np.array_equal(self.cells[:, 0], range(len(self))):
            return self.factors[0](rows).astype(np.intp)
        new = pd.MultiIndex.from_arrays([factor(rows) for factor in self.factors])
        codes = pd.MultiIndex.from_arrays(list(self.cells.T)).get_indexer(new)
        if (codes < 0).any():
            raise DataError(
                f"The fit has no stratum for the combination of {self.name} in "
                f"{columns.rows(codes < 0, rows.index)}. Drop those rows."
            )
        return codes


def fit_grouping(expressions: list[Expression], rows: Rows) -> tuple[Grouping, Ints]:
    """Cross the variables. Returns the grouping and the group of each row."""
    factors: list[Factor] = []
    codes: Ints = np.broadcast_to(np.intp(0), len(rows))
    cells = np.zeros((1, 0), dtype=np.intp)
    for expression in expressions:
        factor, values, _ = fit_factor(expression, rows, grouping=True)
        size = len(factor.levels or [])
        if factors:
            keys, codes = np.unique(codes * size + values, return_inverse=True)
        else:
            keys, codes = np.arange(size), values
        cells = np.column_stack([cells[keys // size], keys % size])
        factors.append(factor)
    return Grouping(tuple(factors), cells), codes
