"""A fit made again with other terms, or on some rows, and with all its other options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from crisk.errors import DataError
from crisk.formula.design import Design
from crisk.formula.packing import packed
from crisk.kernels.numerics.arrays import Floats, Ints, add_up, ratio, sum_by, total_by
from crisk.kernels.numerics.matrices import row_blocks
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


def still_common(common: Sequence[str], design: Design) -> list[str]:
    """The terms common to several hazards that a changed design still has."""
    return [term for term in design.terms if term in common]


def _dependence(predictors: Predictors) -> tuple[list[int], list[Floats]]:
    """The columns that add nothing to earlier ones within strata, and a null vector for each."""
    design, stratum = predictors.recipe.design, predictors.stratum
    size = next(len(each) for each in predictors.values if each is not None)
    values, count = packed(design, predictors.values, size), len(predictors.recipe.strata)
    # Each stratum's baseline absorbs its means.
    groups = np.zeros(size, np.intp) if stratum is None else stratum
    sizes = total_by(groups, count)
    means = ratio(sum_by(groups, count, values), sizes[:, None])
    centred = (values[rows] - means[groups[rows]] for rows in row_blocks(values))
    products = add_up(each.T @ each for each in centred)
    magnitude = products.diagonal() + sizes @ means**2
    # Columns with different functions of time cannot make up each other.
    courses = [
        tuple(x.label for x in each if design.factors[x.factor].of_time) for each in design.columns
    ]
    alike = np.array([[a == b for a in courses] for b in courses])
    squares = np.where(alike, products, 0.0)
    kept: list[int] = []
    dropped, nulls = [], []
    for k in range(len(courses)):
        # Regress the column on those that are kept. It stays if more than rounding error is left.
        slopes = np.linalg.solve(squares[np.ix_(kept, kept)], squares[kept, k])
        left = squares[k, k] - slopes @ squares[kept, k]
        if left > 1e-9 * squares[k, k] + 1e-20 * magnitude[k]:
            kept.append(k)
        else:
            null = np.zeros(len(courses))
            null[kept], null[k] = slopes, -1.0
            dropped.append(k)
            nulls.append(null)
    return dropped, nulls


def identified(predictors: Predictors) -> Predictors:
    """The change that drops the columns which are constant or collinear in the rows."""
    if not (names := predictors.recipe.design.names):
        return predictors
    return predictors.without([names[k] for k in _dependence(predictors)[0]])


def estimable(predictors: Predictors, weights: Floats) -> bool:
    """Whether a combination of the coefficients is the same whichever such columns are dropped."""
    return all(abs(null @ weights) < 1e-7 for null in _dependence(predictors)[1])
