"""The rows that a prediction is for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, show
from crisk.formula import columns
from crisk.formula.complete import complete
from crisk.formula.design import Design
from crisk.formula.expressions import Expression, columns_of
from crisk.formula.factors import Grouping
from crisk.formula.labels import Names
from crisk.formula.scope import Rows, Scope
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.numerics.arrays import Bools, Floats, members, pick
from crisk.kernels.numerics.describe import counted_quantile
from crisk.sample.causes import as_list
from crisk.sample.data import Outline, Sample
from crisk.sample.reader import bind_option
from crisk.sample.times import as_times

_MAX_LEVELS = 12


@dataclass(frozen=True)
class NewRows:
    """The rows to predict for: the complete ones, and where they lie among all.

    `starts` holds each complete row's own start, if they have their own.
    """

    rows: Rows
    complete: Bools
    index: "pd.Index[Any]"
    starts: Floats | None = None

    @classmethod
    def read(
        cls,
        new: Any,
        expressions: Sequence[Expression],
        start: Any = None,
        outline: Outline | None = None,
    ) -> "NewRows":
        """Take the needed columns from a frame, or from an array of them in order."""
        if isinstance(new, np.ndarray) and not new.dtype.names:
            names = columns_of(expressions)
            fits = (
                new.shape[1:] == (len(names),) if new.ndim > 1 else not new.size % (len(names) or 1)
            )
            if not (names and fits):
                raise DataError(f"A new array needs the columns {show(names, 20)}, in order.")
            new = pd.DataFrame(new.reshape(-1, *new.shape[1:] or [len(names)]), columns=names)
        scope = Scope(new)
        if start is None or isinstance(start, int | float):
            found = complete(scope, expressions, measures=expressions)
            return cls(found.rows, found.keep, scope.frame.index)
        if isinstance(start, str) and start not in scope:
            raise DataError(f"start={start!r} is not a time or a column of the new rows.")
        own = bind_option("start", start, scope)
        found = complete(scope, [*expressions, own], measures=expressions)
        starts = as_times("start", own(found.rows), bool(outline and outline.in_days))
        used = {name: found.rows.stored[name] for name in columns_of(expressions)}
        return cls(replace(found.rows, stored=used), found.keep, scope.frame.index, starts)

    def earliest(self, start: Any) -> float | None:
        """The start that was given for all the rows, or the first of their own."""
        if self.starts is None:
            return start
        return float(self.starts.min()) if len(self.starts) else None

    def start_or(self, start: Any) -> Any:
        """The one time from which all the rows are predicted; words, if each has its own."""
        if self.starts is None or not len(self.starts):
            return start
        return "each row's own start" if np.ptp(self.starts) else float(self.starts[0])

    def from_each_start(
        self,
        predict: Callable[[Rows, Floats, float], Floats],
        times: Floats,
        out: Floats,
        steps: Floats | None = None,
    ) -> None:
        """Fill `out` (r, t, ...) from each row's own start, with NaN at the times before it.

        Starts that lie between the same two `steps` of the hazard are predicted together.
        """
        assert self.starts is not None
        keys = (
            self.starts if steps is None else steps.searchsorted(snap(self.starts, steps), "right")
        )
        distinct, group = np.unique(keys, return_inverse=True)
        for chosen in members(group, len(distinct)):
            start = float(self.starts[chosen].min())
            if len(later := np.flatnonzero(times >= start)):
                out[np.ix_(chosen, later)] = predict(self.rows.take(chosen), times[later], start)
        out[times < self.starts[:, None]] = np.nan

    def labels(self, names: Names) -> list[str]:
        """A legend entry per row: its index label if that is text, else its covariates."""
        frame = self.rows.frame()
        differing = frame.loc[:, frame.nunique() > 1] if len(frame) > 1 else frame
        if self.index.dtype == object or not self.complete.all() or not 0 < differing.shape[1] < 4:
            labels = [str(label) for label in self.index]
        else:
            rows = differing.to_dict("records")
            leads = {x: f"{names[x]}: " if x in names else f"{x}=" for x in differing}
            labels = [
                ", ".join(f"{leads[name]}{value}" for name, value in row.items()) for row in rows
            ]
        return (
            labels
            if len(set(labels)) == len(labels)
            else [f"{x} ({k})" for k, x in enumerate(labels)]
        )

    def frame(self, values: Floats, heads: "pd.Index[Any]") -> pd.DataFrame:
        """Lay out the complete rows' values, with NaN in the others."""
        out = np.full((len(self.index), len(heads)), np.nan)
        out[self.complete] = values
        return pd.DataFrame(out, index=self.index, columns=heads)


@dataclass(frozen=True)
class DesignColumns:
    """Turns a user's frame into the columns of some designs, for another program to read.

    A frame that already has those `names` is left as it is. `refusal` says why others cannot be.
    """

    names: list[str]
    designs: list[Design]
    strata: Grouping | None = None
    refusal: str = ""

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns, with 1 for an "Intercept", and the number of the "stratum"."""
        if set(self.names) <= set(frame.columns):
            return frame
        if self.refusal:
            raise DataError(f"The frame needs the columns {show(self.names, 30)}: {self.refusal}")
        strata = [factor.expression for factor in self.strata.factors] if self.strata else []
        new = NewRows.read(frame, [x for each in self.designs for x in each.expressions()] + strata)
        if not new.complete.all():
            raise DataError(f"Values are missing in {columns.rows(~new.complete, frame.index)}.")
        found: dict[str, Any] = {"Intercept": 1.0}
        for design in self.designs:
            found |= dict(zip(design.names, design.matrix(new.rows).T, strict=True))
        found |= {"stratum": self.strata(new.rows)} if self.strata else {}
        named = {
            name: found[name if name in found else name.removesuffix("_")] for name in self.names
        }
        return pd.DataFrame(named, frame.index)


def central_values(data: Sample) -> pd.DataFrame:
    """One row of the model's variables: the median of a number, and the commonest of a level."""
    recipe, frame = data.predictors.recipe, data.rows.frame()
    factors = (*recipe.design.factors, *recipe.strata.factors)
    levels = columns_of(factor.expression for factor in factors if factor.levels is not None)

    def centre(name: str) -> Any:
        values = frame[name]
        if name in levels or values.dtype.kind not in "iuf":
            return values.mode()[:1]
        return [values.median()]

    return pd.DataFrame({name: centre(name) for name in recipe.variables}, [0])


def levels_of(rows: Rows, column: str, values: Any, known: list[str]) -> list[Hashable]:
    """The values to set a variable of the model to: those given, or its few levels."""
    if column not in known:
        raise DataError(f"The model does not use the column {column!r}. It uses {show(known, 20)}.")
    levels = columns.factorize(rows.columns[column])[1] if values is None else as_list(values)
    if values is None and len(levels) > _MAX_LEVELS:
        raise DataError(
            f"{column!r} has {len(levels):,} values. "
            "Choose a few with values=, or cut it into groups."
        )
    return levels


def set_to(rows: Rows, column: str, value: Hashable) -> Rows:
    """The same rows with one variable set to one value."""
    return rows.with_column(
        column, columns.compact(pd.Series([value], name=column)).repeat(len(rows))
    )


def grouped_by(data: Sample, column: str | None, bins: Any, known: list[str]) -> Sample:
    """The same rows in groups of one of the model's variables, cut at `bins`; or in one group."""
    if column is None:
        return data.ungrouped()
    levels_of(data.rows, column, None if bins is None else [], known)
    values: Any = data.rows.columns[column]
    if bins is not None:
        if values.dtype.kind not in "iuf":
            raise DataError(f"bins= cuts numbers, which {column!r} does not hold. Omit it.")
        cuts = as_list(bins)
        if isinstance(bins, int):
            known, shares = ~np.isnan(values), np.arange(1, bins) / bins
            count = pick(data.follow.count, known)
            cuts = list(counted_quantile(values[known], count, shares, "inverted_cdf"))
        values = pd.cut(values, np.unique([-np.inf, *cuts, np.inf])).rename_categories(str)
    codes, labels = columns.factorize(values)
    if (codes < 0).any():
        labels.append("missing")
    return data.grouped(column, codes % len(labels), labels)
