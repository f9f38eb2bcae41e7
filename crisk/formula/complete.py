"""Which rows are complete: those in which every expression has a value."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from crisk.errors import DataError
from crisk.formula import blanks, columns
from crisk.formula.expressions import Expression, columns_of, same_values
from crisk.formula.scope import Rows, Scope
from crisk.formula.syntax import names_in
from crisk.formula.vocabulary import bare
from crisk.kernels.numerics.arrays import Bools


@dataclass(frozen=True)
class Complete:
    """The complete rows, their mask in the frame, and by column the rows that it cost."""

    rows: Rows
    keep: Bools
    lacking: dict[str, Bools]

    def faults(self, scope: Scope) -> str:
        """Say who lacks what."""
        where = ((name, columns.rows(m, scope.frame.index)) for name, m in self.lacking.items())
        return "; ".join(f"{name!r} in {rows}" for name, rows in where)


def _lacking(expression: Expression, scope: Scope, learn: bool) -> dict[str, Bools]:
    """The rows in which an expression has no value, by the column that is to blame."""
    blank = {name: np.asarray(scope.series(name).array.isna()) for name in expression.columns}
    blank = {name: mask for name, mask in blank.items() if mask.any()}
    if not (expression.makes_blanks or (blank and expression.fills_blanks)):
        return blank
    rows = scope.rows(expression.columns)
    value = replace(expression).fit(rows) if learn else expression(rows)
    unknown = blanks.blank_in(np.asarray(bare(value)), len(rows))
    if unknown is None:
        return blank
    lacking = {name: mask & unknown for name, mask in blank.items()}
    if expression.makes_blanks:
        lacking[expression.name] = unknown & ~np.any([unknown & False, *blank.values()], axis=0)
    return {name: mask for name, mask in lacking.items() if mask.any()}


def _check_carrying(expression: Expression, scope: Scope, keep: Bools) -> None:
    """A value carried from another row must not change because that row is left out."""
    if blanks.CARRYING & names_in(expression.source):
        rows = scope.rows(expression.columns)
        whole, part = (replace(expression).fit(each) for each in (rows, rows.take(keep)))
        if not same_values(part, whole, np.flatnonzero(keep)):
            raise DataError(
                f"{expression.name!r} fills blanks from other rows, some of which are incomplete "
                "and left out. Make it a column of the data."
            )


def complete(
    scope: Scope,
    needed: Iterable[Expression],
    optional: Iterable[Expression] = (),
    learn: bool = False,
    measures: Iterable[Expression] = (),
) -> Complete:
    """Keep the rows in which the `needed` have values. `learn` if they are not yet fitted.

    A float32 column is read as it was typed, unless it serves only as one of the bare `measures`,
    which nothing is compared with.
    """
    needed = list({id(each): each for each in needed}.values())
    lacking: dict[str, Bools] = {}
    keep = np.ones(len(scope.frame), dtype=bool)
    for expression in needed:
        for name, mask in _lacking(expression, scope, learn).items():
            lacking[name] = mask | lacking.get(name, False)
            keep &= ~mask
    for expression in needed if learn and lacking and keep.any() else []:
        _check_carrying(expression, scope, keep)
    used, plain = [*needed, *optional], {id(each) for each in measures if not each.source}
    rows = scope.rows(columns_of(used), keep)
    compared = columns_of(e for e in used if id(e) not in plain)
    for name in set(rows.columns).difference(compared):
        if scope.series(name).dtype == np.float32:
            rows.stored[name] = rows.stored[name].astype(np.float32)
    return Complete(rows, keep, lacking)
