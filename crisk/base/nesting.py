"""Whether one fit is a special case of another. That depends on what their columns span."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crisk.kernels.numerics.arrays import Floats, Ints, ratio, sum_by, total_by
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

    def on(self, other: Sample, rows: Ints, times: Floats, names_hold: bool) -> Floats | None:
        """(r, p + 1) its columns and offset in rows of `other`; None if they cannot be matched.

        If `names_hold`, a column of one name has the same values in both samples.
        """
        recipe, places = self.predictors.recipe, self._places_of(other, rows)
        if places is not None:
            own = self.predictors.take(places)
            values = recipe.design.assemble(own.values, len(rows))
            offset = np.zeros(len(rows)) if own.offset is None else own.offset
        elif names_hold and set(recipe.variables) <= set(other.rows.columns):
            chosen = other.rows.take(rows)
            values, offset = recipe.design.matrix(chosen), recipe.offset(chosen)
        else:
            return None
        if (course := recipe.design.course(times)) is not None:
            values = values * course
        return np.column_stack([values @ self.mapping + self.intercept, offset])

    def _places_of(self, other: Sample, rows: Ints) -> Ints | None:
        """Its own rows that have the labels of those of `other`, if they have their times too."""
        index, places = self.data.index, rows
        if not index.equals(other.index):
            if not index.is_unique:
                return None
            places = index.get_indexer(other.index[rows])
        same = places.min() >= 0 and np.array_equal(self.data.time[places], other.time[rows])
        return places if same else None


def _points(data: Sample, varying: bool) -> tuple[Ints, Floats]:
    """Rows, and event times for them, at which to compare. Any will do, so the seed is fixed."""
    rng = np.random.default_rng(0)
    if not varying:
        rows = np.sort(rng.permutation(len(data))[:_MOST_ROWS])
        return rows, np.zeros(len(rows))
    times = np.unique(data.time[data.status > 0])
    rows = rng.integers(len(data), size=_MOST_ROWS)
    return rows, rng.choice(times[:: len(times) // 1000 + 1], len(rows))


def is_nested(small: Sequence[Linear], large: Sequence[Linear], names_hold: bool) -> bool | None:
    """Whether `large` can give every predictor that `small` can; None if that cannot be told."""
    varying = any(any(each.predictors.recipe.design.varying) for each in (*small, *large))
    inners, outers, keys = [], [], []
    for inner, outer in zip(small, large, strict=True):
        rows, times = _points(outer.data, varying)
        if (matched := inner.on(outer.data, rows, times, names_hold)) is None:
            return None
        inners.append(matched)
        outers.append(outer.on(outer.data, rows, times, names_hold))
        baseline, stratum = np.full(len(rows), outer.baseline or 0), outer.predictors.stratum
        stratum = np.zeros(len(rows), np.intp) if stratum is None else stratum[rows]
        keys.append(np.column_stack([baseline, stratum, times]))
    wanted, given = np.vstack(inners), np.vstack(outers)  # type: ignore[arg-type]
    # An offset has no coefficient, so what the larger model must reproduce is the difference.
    wanted[:, -1] -= given[:, -1]
    absorbing = None if large[0].baseline is None else np.vstack(keys)
    return _spans(given[:, :-1], wanted, absorbing)


def _spans(given: Floats, wanted: Floats, keys: Floats | None) -> bool:
    """Whether the columns `given` make up those `wanted`, but for a constant for each key."""
    both = np.column_stack([wanted, given])
    sizes = np.linalg.norm(both, axis=0)
    if keys is not None:
        # A baseline absorbs whatever is constant within its stratum at one time.
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        count = total_by(group, group.max() + 1)
        both -= (sum_by(group, len(count), both) / count[:, None])[group]
    # Scale each column to length 1, or to 0 if only rounding error is left of it.
    left = np.linalg.norm(both, axis=0)
    both *= ratio(1.0, np.where(left > 1e-10 * sizes, left, 0.0))
    wanted, given = np.hsplit(both, [wanted.shape[1]])
    residuals = wanted - given @ np.linalg.lstsq(given, wanted, rcond=1e-10)[0]
    # A column that was rounded before it was stored is still the same column.
    return bool((np.linalg.norm(residuals, axis=0) < 1e-3).all())
