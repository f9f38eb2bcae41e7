"""The base of results that hold a life table per group."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.formula.data import read_times
from crisk.formula.subjects import check_risk_sets, warn_if_unobserved
from crisk.kernels.arrays import Floats, Ints, members
from crisk.kernels.follow_up import FollowUp
from crisk.kernels.incidence import Incidence, Linearization
from crisk.nonparametric.curves import Counts, stack
from crisk.nonparametric.groups import where
from crisk.output.summary import Summarized
from crisk.saving import SavedResults, shallow_copy


class CurveResults(Summarized, SavedResults):
    """Life tables by group, from which curves are computed as they are asked for.

    Attributes
    ----------
    model : the estimator that was fitted.
    groups : list
        The labels of the groups; ``["all"]`` if there are none.
    """

    def __init__(self, model: Any, variance: str, use_correction: bool) -> None:
        data = model._sample
        self.model, self.groups, self._variance = model, data.groups.labels, variance
        self._grouping, self._outline = data.groups, data.outline
        self._correction = data.units.correction(use_correction)
        self._tables = []
        for label, rows in zip(self.groups, self._members(), strict=True):
            follow = data.follow.take(rows)
            check_risk_sets(follow, where(data.groups, label))
            self._tables.append(Counts.of(follow, len(data.outline.causes)))

    @property
    def nobs(self) -> int:
        """The number of rows used, with `freq_weights` counted."""
        return self._outline.nobs

    def _members(self) -> list[Ints | slice]:
        data = self.model._sample
        return [slice(None)] if len(self.groups) == 1 else [*members(data.group, len(self.groups))]

    def _times(self, times: Any, start: float | None) -> Floats | None:
        if times is None and start is not None:
            read_times(start, start, self._outline)
        return None if times is None else np.unique(read_times(times, start, self._outline))

    def _round_times(self) -> Floats:
        """A few round times within every group's follow-up."""
        low, high = min(t.origin for t in self._tables), min(t.time[-1] for t in self._tables)
        if high <= low:
            return np.array([high])
        step = 10.0 ** np.floor(np.log10((high - low) / 5))
        step *= next(k for k in (1, 2, 5, 10) if (high - low) / (step * k) < 6)
        return step * np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1)

    def _each(self, start: float | None) -> list[tuple[Hashable, Counts, Ints | slice]]:
        """Each group, its table from `start`, and its rows if they are needed."""
        for label, table in zip(self.groups, self._tables, strict=True):
            if len(table.entry):
                warn_if_unobserved(start, table.origin, where(self._grouping, label))
        rows = self._members() if self._variance == "robust" else [slice(None)] * len(self.groups)
        return list(
            zip(self.groups, (table.after(start) for table in self._tables), rows, strict=True)
        )

    def _robust_variance(
        self, rows: Ints | slice, status: Ints, curve: Incidence, linear: Linearization
    ) -> Floats:
        """The variance, by unit, of a curve on the last times of a group's table."""
        follow, used = self._rows_on_table(rows, status, len(curve.at_risk))
        if not len(used):
            return np.empty(0)
        return (
            curve.robust_variance(linear, follow, self.model._sample.units.take(used))
            * self._correction
        )

    def _rows_on_table(self, rows: Ints | slice, status: Ints, size: int) -> tuple[FollowUp, Ints]:
        """A group's follow-up on the last `size` times of its table, recoded; and whose it is."""
        data = self.model._sample
        follow = data.follow.take(rows).compact()
        skipped = len(follow.grid) - size
        later = follow.exit >= skipped
        entry = None if follow.entry is None else np.maximum(follow.entry[later] - skipped, -1)
        follow = FollowUp(
            follow.grid[skipped:], follow.exit[later] - skipped, entry, status[follow.status[later]]
        )
        return follow, np.arange(len(data))[rows][later]

    def _refit(self, model: Any) -> Self:
        if not np.bincount(model._sample.group, minlength=len(self.groups)).all():
            raise DataError("A group has no rows.")
        return model.fit(**self._fit_options, use_correction=self._correction != 1)

    @property
    def _fit_options(self) -> dict[str, Any]:
        return {"variance": self._variance}

    def _stack(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return stack(frames, weighted="weights" in self._outline.names)

    def _one_group(self, group: Hashable | None) -> int:
        if group is None and len(self.groups) == 1:
            return 0
        if group not in self.groups:
            raise DataError(
                f"This plot shows one group. Choose it with group=: {show(self.groups, 12)}."
            )
        return self.groups.index(group)

    def _at_risk(self, times: Floats) -> pd.DataFrame:
        """The groups by the times, for a plot: at its origin, those who enter then."""
        rows = [
            t.at_risk_at(times) + (times == t.origin) * t.entering[:1].sum() for t in self._tables
        ]
        return pd.DataFrame(rows, index=pd.Index(self.groups, tupleize_cols=False), columns=times)

    def _from_origin(
        self, frame: pd.DataFrame, start: float | None, initial: float
    ) -> pd.DataFrame:
        """Begin each curve of a long frame where its group's follow-up does, for drawing."""
        first = frame.drop_duplicates(["group", "cause"]).copy()
        origins = {
            g: t.origin if start is None else start
            for g, t in zip(self.groups, self._tables, strict=True)
        }
        first["time"] = [origins[group] for group in first["group"]]
        first[["estimate", "lower", "upper"]] = initial
        return pd.concat([first, frame]).sort_index(kind="stable")

    def _without_data(self) -> Self:
        return shallow_copy(self, model=self.model._without_data())
