"""New rows as the hazards see them, cut into forecasts of bounded size."""

from collections.abc import Iterator, Sequence

import numpy as np

from crisk.cox.predicting.forecast import FittedHazards, Forecast
from crisk.formula.packing import packed_rows
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Floats, Ints, blocks, distinct_rows, members, narrowed
from crisk.kernels.numerics.matrices import ALL, Chosen, Matrix, rows_of
from crisk.progress import counted
from crisk.sample.data import Recipe

# The cells of one forecast's design and estimates.
_BATCH_CELLS = 2**19


def _evaluate(recipe: Recipe, rows: Rows) -> tuple[Matrix, Floats, Ints]:
    offset = recipe.offset(rows) if recipe.offsets else np.broadcast_to(0.0, len(rows))
    return packed_rows(recipe.design, rows), offset, narrowed(recipe.strata(rows))


class Scenario:
    """Some rows' designs, offsets and strata. Each hazard may have its own version of the rows.

    They are evaluated once and whole, since a term such as x.rank() depends on the other rows.
    With `errors`, the forecasts are to give variances too.
    """

    def __init__(
        self, fitted: FittedHazards, rows: Rows | Sequence[Rows], errors: bool = False
    ) -> None:
        versions = [rows] * len(fitted.hazards) if isinstance(rows, Rows) else rows
        # Causes often share one right side, which is then evaluated once.
        pairs = [(h.recipe, own) for h, own in zip(fitted.hazards, versions, strict=True)]
        distinct = {(id(recipe), id(own)): (recipe, own) for recipe, own in pairs}
        self._side = [list(distinct).index((id(recipe), id(own))) for recipe, own in pairs]
        self._sides = [_evaluate(*pair) for pair in distinct.values()]
        self._fitted, strata = fitted, [stratum for *_, stratum in self._sides]
        # A robust variance takes a pass over the fit's rows for each forecast, so they are few.
        self._fewest = len(versions[0]) // 16 if errors and fitted.robust else 0
        # A cell is a combination of the hazards' strata.
        if all(np.array_equal(each, strata[0]) for each in strata[1:]):
            count = int(strata[0].max(initial=0)) + 1
            self._cells, self._cell = np.tile(np.arange(count)[:, None], len(strata)), strata[0]
        else:
            self._cells, self._cell = distinct_rows(np.column_stack(strata).astype(np.intp))

    def batch(self, times: int) -> int:
        """How many rows to forecast at once. Each forecast takes a pass over a stratum's steps."""
        width = max(values.shape[1] for values, *_ in self._sides)
        steps = sum(int(np.diff(each.strata.bounds).max()) for each in self._fitted.baselines)
        return max(_BATCH_CELLS // (width + times), steps, self._fewest)

    def forecasts(
        self, times: Floats, start: float | None, product_limit: bool, rows: Chosen = ALL
    ) -> Iterator[tuple[Ints, Forecast]]:
        """Yield places in `rows` that share their strata, with their forecast."""
        batch, cell = self.batch(len(times)), self._cell[rows]
        batches = [
            (strata, places[some])
            for strata, places in zip(self._cells, members(cell, len(self._cells)), strict=True)
            for some in blocks(len(places), 1, batch)
        ]
        for strata, places in counted(iter(batches), len(batches)):
            own = places + (rows.start or 0) if isinstance(rows, slice) else rows[places]
            sides = [(rows_of(values, own), offset[own]) for values, offset, _ in self._sides]
            designs = [sides[k] for k in self._side]
            strata = strata[self._side]
            yield places, Forecast(self._fitted, strata, designs, times, start, product_limit)

    def checked(
        self, times: Floats, start: float | None, product_limit: bool
    ) -> Iterator[tuple[Ints, Forecast]]:
        """The forecasts of all the rows, with a warning if delayed entry undermines a stratum's."""
        last = None
        for places, forecast in self.forecasts(times, start, product_limit):
            if self._fitted.competing and not np.array_equal(forecast.strata, last):  # type: ignore[arg-type]
                forecast.check_entry(start)
            last = forecast.strata
            yield places, forecast
