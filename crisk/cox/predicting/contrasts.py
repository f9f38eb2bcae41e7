"""The combinations of coefficients that are log hazard ratios."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.cox.fitting.parts import Hazard
from crisk.errors import DataError, show
from crisk.formula.complete import complete
from crisk.formula.design import Design
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows, Scope
from crisk.kernels.numerics.arrays import Floats


def by_column(design: Design, merge_times: bool) -> tuple["pd.Index[Any]", Floats]:
    """One unit of each column; with `merge_times`, of each covariate with all its time terms."""
    names = design.stems if merge_times else design.names
    labels = list(dict.fromkeys(names))
    weights = np.array([[name == label for name in names] for label in labels], dtype=float)
    return pd.Index(labels, name="term"), weights.reshape(len(labels), len(names))


def _pattern(values: Any, size: int, expressions: list[Expression]) -> Rows:
    scope = Scope(values)
    given = [each for each in expressions if all(name in scope for name in each.columns)]
    if lacking := complete(scope, given).lacking:
        raise DataError(f"A covariate pattern has missing values in {show(lacking)}. Fill them in.")
    rows = scope.rows(scope.frame.columns)
    return rows.take(np.zeros(size, dtype=np.intp)) if len(rows) == 1 else rows


def by_pattern(
    hazard: Hazard, known: list[str], exposed: Any, reference: Any
) -> tuple["pd.Index[Any]", Floats, Floats]:
    """The design of `exposed` less that of `reference`, and the same for the offset.

    A variable may be left out if it cancels, that is, if it shares no column with one that differs.
    """
    frames = [Scope(each).frame for each in (exposed, reference)]
    for each, frame in zip((exposed, reference), frames, strict=True):
        if not isinstance(each, pd.DataFrame | pd.Series) and set(frame.columns) - set(known):
            unknown = sorted(set(frame.columns) - set(known))
            raise DataError(
                f"The model does not use {show(unknown)}, in exposed= or reference=. "
                f"It uses {show(known, 20)}."
            )
    named = [[name for name in dict.fromkeys(known) if name in frame.columns] for frame in frames]
    size = max(map(len, frames))
    if named[0] != named[1] or not named[0] or {len(frame) for frame in frames} - {1, size}:
        raise DataError(
            "exposed and reference must give the same variables of the model, in one row or in "
            f"the same number of rows. They give {show(named[0])} and {show(named[1])}."
        )
    first, second = (_pattern(frame[named[0]], size, hazard.expressions) for frame in frames)

    def differs(name: str) -> bool:
        both = np.concatenate([np.asarray(each.columns[name], object) for each in (first, second)])
        return bool(np.diff(pd.factorize(both)[0].reshape(2, -1), axis=0).any())

    differ = set(filter(differs, named[0]))
    recipe = hazard.recipe
    if split := differ & {name for f in recipe.strata.factors for name in f.expression.columns}:
        raise DataError(f"Strata have separate baselines, so {show(split)} has no hazard ratio.")

    def involved(variables: list[str]) -> bool:
        if differ & set(variables) and (absent := set(variables) - set(named[0])):
            raise DataError(
                f"This hazard ratio depends on {show(sorted(absent))}. Give it in both patterns."
            )
        return bool(differ & set(variables))

    design = recipe.design
    columns = [k for k in range(len(design.columns)) if involved(design.variables(k))]
    weights, part = np.zeros((size, len(design.columns))), design.select(columns)
    weights[:, columns] = part.matrix(first) - part.matrix(second)
    offset = np.zeros(size)
    for term in recipe.offsets:
        if involved(term.columns):
            offset += np.asarray(term(first) - term(second))
    index = next(frame.index for frame in frames if len(frame) == size)
    return index.to_flat_index().rename("row"), weights, offset
