"""The base of results that hold a life table per group."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.base.method import Method, Ratio
from crisk.base.model import HoldsData, has_rows
from crisk.base.question import Question
from crisk.errors import DataError, show, warn
from crisk.formula.labels import Names, known_labels, texts_of, title_of
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.curves.incidence import Incidence, Linearization
from crisk.kernels.numerics.arrays import Floats, Ints, members, pick, prefix_sums
from crisk.nonparametric.curves import Counts, stack
from crisk.nonparametric.groups import in_group
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import at_risk as beneath
from crisk.plots.style import Axes
from crisk.sample.data import Outline, Sample, labelled
from crisk.sample.subjects import check_risk_sets, continued, warn_if_unobserved
from crisk.sample.times import as_times, check_start, read_times, round_between
from crisk.saving import saved
from crisk.saving.fields import shallow_copy, without_rows

# Whether to show the numbers at risk under the ticks; or the times at which to show them.
AtRisk: TypeAlias = bool | Sequence[float]


@saved(
    "CurveResults",
    "model groups",
    correction="_correction",
    grouping="_grouping",
    outline="_outline",
    tables="_tables",
    variance="_variance",
    variances="_variances",
)
class CurveResults(Result):
    """Life tables by group, from which curves are computed as they are asked for.

    Attributes
    ----------
    model : the estimator that was fitted.
    groups : list
        The labels of the groups; ``["all"]`` if there are none.
    """

    model: HoldsData
    _quantity: str
    # The robust variances that were kept when the rows were removed.
    _variances: dict[Hashable, Floats] | None = None

    def __init__(self, model: Any, variance: str, use_correction: bool) -> None:
        data = model.sample
        self.model, self.groups, self._variance = model, data.groups.labels, variance
        self._grouping, self._outline = data.groups, data.outline
        self._correction = data.units.correction(use_correction)
        self._tables, goes_on = [], continued(data)
        for label, rows in zip(self.groups, self._members, strict=True):
            follow = data.follow.take(rows)
            check_risk_sets(follow, in_group(data.groups, label))
            self._tables.append(Counts.of(follow, len(data.outline.causes), pick(goes_on, rows)))

    @property
    def nobs(self) -> int:
        """The number of rows used, with `freq_weights` counted."""
        return self._outline.nobs

    @cached_property
    def _members(self) -> list[Ints | slice]:
        data = self.model.sample
        return [slice(None)] if len(self.groups) == 1 else [*members(data.group, len(self.groups))]

    @property
    def _question(self) -> Question:
        """What the curves are estimates of."""
        return Question.of(self.model, None, self._quantity, self._grouping.name)

    @property
    def _method(self) -> Method:
        variance = "robust" if self._variance == "robust" else "nonrobust"
        options = {name: str(value) for name, value in self._fit_options.items()}
        title = type(self.model).__name__
        return Method(title, Ratio("risk_ratio"), variance, settings={"kind": title} | options)

    @property
    def _tests_groups(self) -> bool:
        """Whether a table can test between the groups."""
        return len(self.groups) > 1 and has_rows(self.model)

    def _long_table(self, own: Summary, keys: list[str], digits: int, alpha: float) -> Table:
        """The last table of a summary, for a paper."""
        frame, notes = own.tables[-1], summary_notes(own.facts, own.notes)
        return frame_table(frame, own.title, keys, notes, digits, alpha)

    def _times(self, times: Any, start: float | None, name: str = "times") -> Floats | None:
        check_start(start, self._outline)
        return None if times is None else np.unique(read_times(times, start, self._outline, name))

    def _round_times(self) -> Floats:
        """A few round times within every group's follow-up."""
        low, high = min(t.origin for t in self._tables), min(t.time[-1] for t in self._tables)
        return round_between(low, high)

    def _each(self, start: float | None) -> list[tuple[Hashable, Counts, int]]:
        """Each group's label, its table from `start`, and its number."""
        check_start(start, self._outline)
        for label, table in zip(self.groups, self._tables, strict=True):
            if len(table.entry):
                warn_if_unobserved(start, table.origin, in_group(self._grouping, label))
        return [(g, self._tables[k].after(start), k) for k, g in enumerate(self.groups)]

    def _warn_no_errors(self) -> None:
        warn("These errors need the rows, which remove_data left out, so they are NaN.")

    def _from_rows(self, key: Hashable, compute: Callable[[], Floats], shape: Any) -> Floats:
        """A robust variance: from the rows, or as it was kept when they were removed."""
        if has_rows(self.model):
            found = compute()
            if self._variances is not None:
                self._variances[key] = found
            return found
        if key not in (kept := self._variances or {}):
            self._warn_no_errors()
        return kept.get(key, np.full(shape, np.nan))

    def _robust_variance(
        self, group: int, kind: str, status: Ints, curve: Incidence, linear: Linearization
    ) -> Floats:
        """The variance, by unit, of a curve on the last times of a group's table."""
        size = len(curve.at_risk)

        def compute() -> Floats:
            follow, used = self._rows_on_table(group, status, size)
            return curve.robust_variance(linear, follow, self.sample.units.take(used))

        if not size:
            return np.empty(0)
        key = (group, kind, size, *status.tolist())
        return self._from_rows(key, compute, size) * self._correction

    def _rows_on_table(self, group: int, status: Ints, size: int) -> tuple[FollowUp, Ints]:
        """A group's follow-up on the last `size` times of its table, recoded; and whose it is."""
        data, rows = self.sample, self._members[group]
        follow = data.follow.take(rows).compact()
        skipped = len(follow.grid) - size
        later = follow.exit >= skipped
        entry = None if follow.entry is None else np.maximum(follow.entry[later] - skipped, -1)
        follow = FollowUp(
            follow.grid[skipped:], follow.exit[later] - skipped, entry, status[follow.status[later]]
        )
        return follow, np.arange(len(data))[rows][later]

    @property
    def sample(self) -> Sample:
        """The rows that `refit` chooses among. Only its length is public."""
        return self.model.sample

    @property
    def outline(self) -> Outline:
        """What was read and left out, which outlives the rows. Its members are private."""
        return self._outline

    @checked
    def refit(self, rows: Ints, draw: Ints | None = None) -> Self:
        """Return the same curves on some of the rows, as `RegressionResults.refit` does."""
        model: Any = self.model._take(*self.sample.positions(rows, draw))
        if not np.bincount(model.sample.group, minlength=len(self.groups)).all():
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

    def _weight_notes(self) -> list[str]:
        if "weights" not in self._outline.names:
            return []
        return ["n_risk and n_event are sums of the sampling weights, not people."]

    @property
    def _by_group(self) -> list[str]:
        """The column by which a plot tells the groups' curves apart, if there are several."""
        return ["group"] if len(self.groups) > 1 else []

    def _at_risk(self, times: Floats) -> pd.DataFrame:
        """The groups by the times, for a plot: at the first entry of all, those who enter then."""
        first = min(table.entry.min(initial=np.inf) for table in self._tables)
        rows = [
            t.at_risk_at(times) + (times == first) * t.entering[t.entry == first].sum()
            for t in self._tables
        ]
        return pd.DataFrame(rows, index=pd.Index(self.groups, tupleize_cols=False), columns=times)

    def _events_by(self, codes: list[int], start: float | None, times: Floats) -> Floats:
        """(groups, times) the events of some causes so far."""
        tables = [table.after(start) for table in self._tables]
        return np.array([prefix_sums(t.ending[codes].sum(axis=0))[t.reach(times)] for t in tables])

    def _in_words(self, frame: pd.DataFrame, labels: Names | None = None) -> pd.DataFrame:
        """A long frame with its groups as a legend shows them."""
        texts = texts_of(self._grouping, known_labels(self._outline.labels, labels))
        return frame.assign(group=frame["group"].map(dict(zip(self.groups, texts, strict=True))))

    def _titles(self, labels: Names | None = None) -> tuple[str, str]:
        """The titles of the time axis and of the legend."""
        known = known_labels(self._outline.labels, labels)
        return labelled(self._outline, known).time_label, title_of(self._grouping, known)

    def _margin(self, at_risk: AtRisk) -> float:
        """The points that the groups' names take beside the numbers at risk."""
        return beneath.margin(texts_of(self._grouping, self._outline.labels) if at_risk else [""])

    def _with_numbers(
        self,
        ax: Axes,
        at_risk: AtRisk,
        group: int | None = None,
        *,
        events: Callable[[Floats], Floats] | None = None,
        labels: Names | None = None,
        marked: bool = False,
    ) -> Axes:
        """Write the numbers at risk, of every group or of one, and any events under a plot."""
        if at_risk and at_risk is not True:
            ax.set_xticks(as_times("at_risk", at_risk, self._outline.in_days))
        chosen = slice(None) if group is None else slice(group, group + 1)
        names = texts_of(self._grouping, known_labels(self._outline.labels, labels))[chosen]
        weighted, blocks = " (weighted)" if "weights" in self._outline.names else "", {}
        if group is not None and self._grouping.factors:
            weighted, names = f"{weighted}, {self._titles(labels)[1]}: {names[0]}", [""]
        if at_risk:
            blocks[f"Number at risk{weighted}"] = lambda at: self._at_risk(at).to_numpy()[chosen]
        if events:
            blocks[f"Cumulative events{weighted}"] = events
        names = names if self._grouping.factors else [""]
        return beneath.numbers_beneath(ax, names, blocks, marked) if blocks else ax

    def _can_test(self) -> bool:
        if not has_rows(self.model):
            warn("The p-value needs the rows, which remove_data left out. Pass test=False.")
        return has_rows(self.model)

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
        kept = self._variances
        if self._variance == "robust" and has_rows(self.model):
            recorder = shallow_copy(self, _variances=(kept := {}))
            recorder._compute_errors()
        return without_rows(self, _variances=kept)

    def _compute_errors(self) -> None:
        """Ask for each curve whose robust errors are to outlive the rows."""
