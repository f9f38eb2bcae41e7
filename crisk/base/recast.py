"""A fit made again with other terms, or on some rows, and with all its other options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula.design import Design, Piece
from crisk.formula.expressions import Expression
from crisk.formula.factors import Factor
from crisk.kernels.arrays import Floats, Ints
from crisk.sample.data import Predictors

if TYPE_CHECKING:
    from crisk.base.results import RegressionResults

Change: TypeAlias = Callable[[Predictors], Predictors]


def remade(fit: "RegressionResults", change: Change, rows: Ints | None = None) -> Any:
    """Fit again, with `change` made to each right side on the `rows`. It does not warn."""
    if fit.cov_type == "none":
        raise DataError("A penalty is for all the terms together, so use the results of fit().")
    return fit._remade(change, rows)


def only(terms: Sequence[str]) -> Change:
    """The change that keeps these terms, with the strata and the offset."""

    def change(predictors: Predictors) -> Predictors:
        design = predictors.recipe.design
        others = (at for term, at in design.terms.items() if term not in terms)
        return predictors.without([design.names[k] for at in others for k in at])

    return change


def changed(data: Any, change: Change) -> Any:
    """A sample with the change made to its right side."""
    return replace(data, predictors=change(data.predictors))


def still_common(common: Sequence[str], before: Design, after: Design) -> list[str]:
    """The terms that stay common to several hazards, and the new products of those."""
    return [
        term
        for term in after.terms
        if term in common
        or (term not in before.terms and term.startswith(tuple(f"{x}:" for x in common)))
    ]


def _dependence(predictors: Predictors) -> tuple[list[int], list[Floats]]:
    """The columns that add nothing to earlier ones within strata, and a null vector for each."""
    design, stratum = predictors.recipe.design, predictors.stratum
    size = next(len(each) for each in predictors.values if each is not None)
    values = design.assemble(predictors.values, size)
    magnitude = (values**2).sum(axis=0)
    groups = np.zeros(size, np.intp) if stratum is None else stratum
    values -= pd.DataFrame(values).groupby(groups).transform("mean").to_numpy()
    # Columns with different functions of time cannot make up each other.
    clock = [
        tuple(x.label for x in each if design.factors[x.factor].of_time) for each in design.columns
    ]
    squares = values.T @ values * np.array([[a == b for a in clock] for b in clock])
    kept, dropped, nulls = list[int](), [], []
    for k in range(len(clock)):
        parts = np.linalg.solve(squares[np.ix_(kept, kept)], squares[kept, k])
        if squares[k, k] - parts @ squares[kept, k] > 1e-9 * squares[k, k] + 1e-20 * magnitude[k]:
            kept.append(k)
        else:
            dropped.append(k)
            nulls.append(np.bincount([*kept, k], [*parts, -1.0], len(clock)))
    return dropped, nulls


def identified(predictors: Predictors) -> Predictors:
    """The change that drops the columns which are constant or collinear in the rows."""
    if not (names := predictors.recipe.design.names):
        return predictors
    return predictors.without([names[k] for k in _dependence(predictors)[0]])


def estimable(predictors: Predictors, weights: Floats) -> bool:
    """Whether a combination of the coefficients is the same whichever such columns are dropped."""
    return all(abs(null @ weights) < 1e-7 for null in _dependence(predictors)[1])


def crossed(term: str, name: str, level: Ints, predictors: Predictors) -> Predictors:
    """The change that adds a factor, and its products with a term, as far as they are new."""
    design, size = predictors.recipe.design, int(level.max()) + 1
    if term not in design.terms:
        return identified(predictors)
    codings = enumerate(np.eye(size)[1:], 1)
    own = [(Piece(len(design.factors), f"{name}[{k}]", coding),) for k, coding in codings]
    products = [design.columns[k] + piece for piece in own for k in design.terms[term]]
    places = [*range(len(design.columns), len(design.columns) + len(own) + len(products))]
    added = {name: places[: len(own)], f"{term}:{name}": places[len(own) :]}
    factors = (*design.factors, Factor(Expression.of_column(name), [*range(size)]))
    design = Design(factors, (*design.columns, *own, *products), design.terms | added)
    recipe, values = replace(predictors.recipe, design=design), [*predictors.values, level]
    return identified(replace(predictors, recipe=recipe, values=values))
