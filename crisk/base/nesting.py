"""Whether one fit is a special case of another. That depends on what their columns span."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crisk.kernels.arrays import Floats, Ints, ratio, sum_by, total_by
from crisk.sample.data import Predictors, Sample

_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Linear:
    """One linear predictor of a fit.

    Attributes
    ----------
    mapping, intercept : (q, p) and (p,) give its coefficients and its constant from the fit's.
    baseline : numbers the free constant, or baseline hazard, that it has; None if it has none.
    """

    data: Sample
    predictors: Predictors
    mapping: Floats
    intercept: Floats
    baseline: int | None

    def on(self, other: Sample, rows: Ints, times: Floats) -> Floats | None:
        """(r, p + 1) its columns and offset in rows of `other`; None if they cannot be matched."""
        recipe, index = self.predictors.recipe, self.data.index
        if index.equals(other.index) and np.array_equal(self.data.time, other.time):
            places = rows
        elif set(recipe.variables) <= set(other.rows.columns):
            places = None
        elif not index.is_unique or (places := index.get_indexer(other.index[rows])).min() < 0:
            return None
        if places is None:
            values, offset = (
                f(other.rows.take(rows)) for f in (recipe.design.matrix, recipe.offset)
            )
        else:
            own = self.predictors.take(places)
            values = recipe.design.assemble(own.values, len(rows))
            offset = np.zeros(len(rows)) if own.offset is None else own.offset
        if (course := recipe.design.course(times)) is not None:
            values = values * course
        return np.column_stack([values @ self.mapping + self.intercept, offset])


def _points(data: Sample, varying: bool) -> tuple[Ints, Floats]:
    """Rows, and event times for them, at which to compare. Any will do, so the seed is fixed."""
    rng = np.random.default_rng(0)
    if not varying:
        rows = np.sort(rng.permutation(len(data))[:_MOST_ROWS])
        return rows, np.zeros(len(rows))
    times = np.unique(data.time[data.status > 0])
    rows = rng.integers(len(data), size=_MOST_ROWS)
    return rows, rng.choice(times[:: len(times) // 1000 + 1], len(rows))


def is_nested(small: Sequence[Linear], large: Sequence[Linear]) -> bool | None:
    """Whether `large` can give every predictor that `small` can; None if that cannot be told."""
    varying = any(any(each.predictors.recipe.design.varying) for each in (*small, *large))
    inners, outers, keys = [], [], []
    for inner, outer in zip(small, large, strict=True):
        rows, times = _points(outer.data, varying)
        if (matched := inner.on(outer.data, rows, times)) is None:
            return None
        inners.append(matched)
        outers.append(outer.on(outer.data, rows, times))
        stratum = 0 * rows if outer.predictors.stratum is None else outer.predictors.stratum[rows]
        keys.append(np.column_stack([0 * rows + (outer.baseline or 0), stratum, times]))
    wanted, given = np.vstack(inners), np.vstack(outers)  # type: ignore[arg-type]
    wanted[:, -1] -= given[:, -1]
    both = np.column_stack([wanted, given[:, :-1]])
    sizes = np.linalg.norm(both, axis=0)
    if large[0].baseline is not None:
        group = np.unique(np.vstack(keys), axis=0, return_inverse=True)[1].ravel()
        count = total_by(group, group.max() + 1)
        both -= (sum_by(group, len(count), both) / count[:, None])[group]
    left = np.linalg.norm(both, axis=0)
    both *= ratio(1.0, left * (left > 1e-10 * sizes))
    wanted, given = np.hsplit(both, [wanted.shape[1]])
    residuals = wanted - given @ np.linalg.lstsq(given, wanted, rcond=1e-10)[0]
    # A column that was rounded before it was stored is still the same column.
    return bool((np.linalg.norm(residuals, axis=0) < 1e-3).all())
