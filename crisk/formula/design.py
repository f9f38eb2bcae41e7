"""The columns of a model. patsy chooses and names them; this module computes them.

Each column is a product of factors, so it splits into a part that depends on the row and a
part that depends on the analysis time `_t`.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from crisk.errors import DataError, check_size
from crisk.formula.expressions import Expression, columns_of
from crisk.formula.factors import Factor, fit_factor
from crisk.formula.scope import Rows
from crisk.formula.syntax import MAX_COLUMNS, TIME, called
from crisk.kernels.numerics.arrays import Array, Floats, blocks
from crisk.remedies import advice
from crisk.saving import saved

_MAX_LEVELS = 2000


@saved("Piece", "factor label coding column")
@dataclass(frozen=True)
class Piece:
    """One factor's part in a column: a `coding` of its levels, or one `column` of its numbers."""

    factor: int
    label: str
    coding: Floats | None = None
    column: int | None = None

    def of(self, values: Array) -> Floats:
        """The piece's value in each row, from the factor's values."""
        if self.coding is not None:
            return self.coding[values]
        return values if self.column is None else values[:, self.column]


@saved("Design", "factors columns terms")
@dataclass(frozen=True)
class Design:
    """The columns that a right side gives, without an intercept.

    Attributes
    ----------
    columns : each column, as the pieces whose product it is.
    terms : the columns of each term.
    """

    factors: tuple[Factor, ...]
    columns: tuple[tuple[Piece, ...], ...]
    terms: dict[str, list[int]]

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [":".join(piece.label for piece in pieces) for pieces in self.columns]

    @property
    def stems(self) -> list[str]:
        """The columns' names without their functions of time."""
        return [":".join(p.label for p in self._side(pieces, False)) for pieces in self.columns]

    @cached_property
    def varying(self) -> list[bool]:
        """Which columns change with time."""
        return [bool(self._side(pieces, True)) for pieces in self.columns]

    @cached_property
    def row_parts(self) -> list[list[Piece]]:
        """Each column's pieces that do not change with time."""
        return [self._side(pieces, False) for pieces in self.columns]

    def expressions(self, column: int | None = None) -> list[Expression]:
        """What one column of the design, or all, computes from the data."""
        chosen = self.columns if column is None else [self.columns[column]]
        used = dict.fromkeys(piece.factor for each in chosen for piece in self._side(each, False))
        return [self.factors[number].expression for number in used]

    def variables(self, column: int | None = None) -> list[str]:
        """The data columns behind one column of the design, or behind all."""
        return columns_of(self.expressions(column))

    def _side(self, pieces: Sequence[Piece], of_time: bool) -> list[Piece]:
        return [piece for piece in pieces if self.factors[piece.factor].of_time == of_time]

    def assemble(self, values: Sequence[Any], size: int, of_time: bool = False) -> Floats:
        """(size, p) multiply the factors' values into the row parts, or the time parts."""
        _check_whole(size, len(self.columns))
        out = np.empty((size, len(self.columns)))
        sides = [self._side(x, True) for x in self.columns] if of_time else self.row_parts
        for rows in blocks(size, min(len(sides), 8)):
            block = np.ones((len(sides), rows.stop - rows.start))
            for column, pieces in zip(block, sides, strict=True):
                for piece in pieces:
                    column *= piece.of(values[piece.factor][rows])
            out[rows] = block.T
        return out

    def evaluate(self, rows: Rows) -> list[Array | None]:
        """The values, in new rows, of the factors that its row parts use."""
        used = {piece.factor for pieces in self.row_parts for piece in pieces}
        return [factor(rows) if k in used else None for k, factor in enumerate(self.factors)]

    def matrix(self, rows: Rows) -> Floats:
        """(n, p) the row parts, for new rows."""
        return self.assemble(self.evaluate(rows), len(rows))

    def select(self, columns: Sequence[int]) -> "Design":
        """The design of some of the columns."""
        return Design(self.factors, tuple(self.columns[column] for column in columns), {})

    def without(self, names: Sequence[str]) -> "Design":
        """The design less the columns of these names."""
        kept = [k for k, name in enumerate(self.names) if name not in names]
        terms = {t: [kept.index(k) for k in at if k in kept] for t, at in self.terms.items()}
        return replace(self.select(kept), terms={term: at for term, at in terms.items() if at})

    def course(self, times: Floats) -> Floats | None:
        """(m, p) the time parts at `times`, or None if nothing changes with time."""
        if not any(self.varying):
            return None
        clock = _clock(times)
        values = [factor(clock) if factor.of_time else None for factor in self.factors]
        return self.assemble(values, len(times), of_time=True)


def _clock(times: Floats) -> Rows:
    return Rows({TIME: times}, pd.Index(times))


def fit_design(
    terms: Sequence[Sequence[str]],
    expressions: dict[str, Expression],
    rows: Rows,
    event_times: Floats,
) -> tuple[Design, list[Array | None]]:
    """Fit the factors and lay out the columns. Returns the design and its factors' values."""
    factors: list[Factor] = []
    values, stand_ins = [], {}
    for code in dict.fromkeys(code for term in terms for code in term):
        expression = expressions[code]
        if TIME in expression.columns:
            factor, value, contrast = _fit_time_factor(expression, event_times)
        else:
            factor, value, contrast = fit_factor(expression, rows)
        _check_levels(factor)
        stand_ins[code] = _StandIn(len(factors), factor, value, contrast)
        factors.append(factor)
        values.append(None if factor.of_time else value)

    # Functions of time alone, and strata, are part of the baseline, as the intercept is.
    # patsy must see them to code the other terms against them.
    absorbed = {c for c, s in stand_ins.items() if s.factor.of_time or called(c) == "strata"}
    hidden = [[code for code in term if code in absorbed] for term in terms]
    for term in terms:
        if set(term) <= absorbed and not any(set(term) < set(other) for other in terms):
            raise DataError(
                f"{':'.join(term)!r} is the same for everyone at risk, so it has no effect to "
                f"estimate. Multiply it by a covariate: x:{':'.join(term)}."
            )
    wanted = [term for term in terms if not set(term) <= absorbed]
    _check_width([[stand_ins[code] for code in term] for term in wanted])
    columns: list[tuple[Piece, ...]] = []
    places: dict[str, list[int]] = {}
    for term, products in _code_terms(wanted, hidden, stand_ins):
        places[term] = list(range(len(columns), len(columns) + len(products)))
        columns += products
    return Design(tuple(factors), tuple(columns), places), values


def _check_width(terms: "list[list[_StandIn]]") -> None:
    """Refuse a design that is too wide, before patsy lays it out."""
    widths = [math.prod(each.width for each in term) for term in terms]
    # patsy compares every two subsets of a term's categorical factors.
    effort = sum(4 ** sum(each.factor.levels is not None for each in term) for term in terms)
    if sum(widths) > MAX_COLUMNS or effort > 2e7:
        worst = max(zip(widths, terms, strict=True), key=lambda each: (each[0], len(each[1])))[1]
        raise DataError(
            f"The formula has too many columns or interactions (the limit is {MAX_COLUMNS:,} "
            f"columns), the most in the term {':'.join(each.name() for each in worst)!r}. "
            "Use strata() or cluster() for a variable with many levels."
        )


def _check_whole(size: int, width: int) -> None:
    remedy = "CoxPH, CauseSpecificCox and FineGray fit without it. Or use fewer rows"
    remedy += ", or strata() for a variable with many levels." if width > 100 else "."
    check_size(size * width, f"A whole design of {size:,} rows and {width:,} columns", remedy)


def _fit_time_factor(expression: Expression, event_times: Floats) -> tuple[Factor, Array, Any]:
    name = expression.name
    if expression.columns != [TIME]:
        raise DataError(
            f"{name!r} mixes _t with a column. Write a product of the two, as in x:np.log(_t) or "
            "x:I(_t >= 365). For a covariate that changes at each subject's own time, use "
            "several rows per subject with Surv(start, stop, event)."
        )
    try:
        fitted = fit_factor(expression, _clock(event_times))
    except DataError as error:
        if "undefined" not in str(error):
            raise
        raise DataError(
            f"{name!r} is infinite or undefined at some event times (the first is "
            f"{event_times.min():g}). For events at time 0, write np.log1p(_t)."
        ) from None
    if not expression.row_wise:
        raise DataError(f"{name!r} depends on which times there are. Give it fixed cut points.")
    return fitted


def _check_levels(factor: Factor) -> None:
    if factor.levels is not None and len(factor.levels) == 1:
        where = "at every event time" if factor.of_time else "in every row used"
        raise DataError(f"{factor.name!r} is constant: {factor.levels[0]!r} {where}. Remove it.")
    if factor.levels is not None and len(factor.levels) > _MAX_LEVELS:
        raise DataError(
            f"{factor.name!r} has {len(factor.levels):,} levels, and each would be a column "
            f"(the limit is {_MAX_LEVELS:,}). "
            + advice("For an identifier use cluster() or strata().", "Leave it out of the model.")
        )


class _StandIn:
    """A factor as patsy sees it: only its name and its levels or its width."""

    origin = None

    def __init__(self, number: int, factor: Factor, value: Array, contrast: Any) -> None:
        self.number, self.factor, self.contrast = number, factor, contrast
        self.shape = value.shape[1:]
        self.width = math.prod(self.shape) if factor.levels is None else len(factor.levels) - 1

    def name(self) -> str:
        return self.factor.name

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        levels = self.factor.levels
        if levels is None:
            return np.zeros((1, *self.shape))
        return patsy.builtins.C(levels[:1], self.contrast, levels)

    def pieces(self, contrast: Any) -> list[Piece]:
        name = self.factor.name
        if contrast is not None:
            pairs = zip(contrast.column_suffixes, contrast.matrix.T, strict=True)
            return [Piece(self.number, name + end, coding.copy()) for end, coding in pairs]
        if not self.shape:
            return [Piece(self.number, name)]
        width = self.shape[0]
        return [
            Piece(self.number, f"{name}[{k}]" if width > 1 else name, column=k)
            for k in range(width)
        ]


def _code_terms(
    wanted: Sequence[Sequence[str]], hidden: Sequence[Sequence[str]], stand_ins: dict[str, _StandIn]
) -> list[tuple[str, list[tuple[Piece, ...]]]]:
    """Ask patsy for the order and the contrasts, and return each wanted term's columns."""
    shown = [patsy.Term([stand_ins[code] for code in term]) for term in wanted]
    extra = [patsy.Term([stand_ins[code] for code in term]) for term in hidden]
    ordered = list(dict.fromkeys([patsy.INTERCEPT, *shown, *extra]))
    try:
        (info,) = patsy.design_matrix_builders(
            [ordered], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except patsy.PatsyError as error:
        raise DataError(f"Cannot code the formula's categories: {error}") from None
    coded, showing = [], set(shown)
    for term, subterms in info.term_codings.items():
        products = []
        for subterm in subterms if term in showing else []:
            options = [f.pieces(subterm.contrast_matrices.get(f)) for f in subterm.factors]
            # In patsy the first factor's columns change fastest.
            products += [pieces[::-1] for pieces in itertools.product(*options[::-1])]
        if products:
            coded.append((term.name(), products))
    return coded
