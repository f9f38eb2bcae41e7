"""Fits among those still event-free at chosen times, with the covariates as they then stand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from crisk.analysis.ratio_columns import by_term, ratio_columns, ratio_table
from crisk.arguments import checked_by
from crisk.arguments.table import MAX_FITS, NEW, times
from crisk.arguments.types import Data, Labels, Times, Variable
from crisk.base.prediction import PredictionResults
from crisk.base.terms import coefficient_labels
from crisk.cox.cause_specific import CauseSpecificCox
from crisk.cox.fine_gray import FineGray
from crisk.cox.model import Ties
from crisk.cox.results import HazardResults
from crisk.errors import DataError, show
from crisk.kernels.at_risk.follow_up import FollowUp, snap
from crisk.output.frame_table import summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_first_events, refuse_subjects, successive
from crisk.sample.times import as_times, check_unit, read_times
from crisk.sample.variance import CovType
from crisk.saving import saved


@checked_by(new=NEW)
@saved("LandmarkResults", "window", fits="_fits", cause="_cause")
@dataclass(frozen=True, repr=False, eq=False)
class LandmarkResults(Result):
    """The results of `landmark`. ``results[time]`` is the fit at that landmark.

    Attributes
    ----------
    window : float

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fits = crisk.landmark(
    ...     "Surv(time, cause) ~ age", data, times=[24, 60], window=60, cause="death"
    ... )
    >>> fits[60].nobs
    865
    """

    _fits: dict[float, HazardResults]
    window: float
    _cause: Labels | None

    def __getitem__(self, time: float) -> HazardResults:
        if isinstance(time, Real | timedelta | np.timedelta64):
            in_days = next(iter(self._fits.values())).outline.in_days
            time = float(snap(as_times("time", time, in_days), np.array(list(self._fits)))[0])
        if time not in list(self._fits):
            raise DataError(f"{time!r} is not a landmark. They are {show(self._fits, 20)}.")
        return self._fits[time]

    __iter__ = None

    def _tables(self, alpha: float) -> dict[float, pd.DataFrame]:
        return {
            time: fit.hazard_ratios(cause=self._cause, alpha=alpha)
            for time, fit in self._fits.items()
        }

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the cause's hazard ratios by term and then landmark."""
        return by_term(self._tables(alpha), "landmark")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the hazard ratios with a column per landmark, and the counts at each."""
        first = next(iter(self._fits.values()))
        codes = first.outline.choose(self._cause)
        facts = {time: fit.outline.facts(codes) for time, fit in self._fits.items()}
        counts = pd.DataFrame(facts).loc[["Observations", "Events", "Competing events", "Censored"]]
        shown = {key: facts[next(iter(facts))][key] for key in ("Formula", "Cause", "Rows dropped")}
        tables = [
            ratio_columns({f"at {t:g}": table for t, table in self._tables(alpha).items()}),
            counts.rename(columns="at {:g}".format),
        ]
        return Summary(
            f"{first._title} at landmarks",
            shown | {"Window": f"{self.window:g}"},
            tables,
            self._notes(alpha),
        )

    def _notes(self, alpha: float) -> list[str]:
        name = next(iter(self._fits.values()))._method.ratio.name
        notes = [f"{name.capitalize()}s with {100 * (1 - alpha):g}% Wald intervals."]
        for time, fit in self._fits.items():
            notes += [f"At {time:g}: {fault}" for fault in fit._method.faults]
        return notes

    def to_table(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Return a `crisk.Table` of the ratios, with a column for each landmark."""
        first = next(iter(self._fits.values()))
        words, own = coefficient_labels(first, labels), self.summary(alpha)
        tables = {f"At {t:g}": table.rename(words) for t, table in self._tables(alpha).items()}
        headings = [first._method.ratio.heading] * len(tables)
        notes = summary_notes(own.facts, own.notes)
        return ratio_table(
            self.summary_frame(alpha), tables, headings, own.title, notes, digits, alpha
        )

    def _joined(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, axis=1).set_axis(
            pd.Index(list(self._fits), name="landmark"), axis=1
        )

    def predict(self, new: Data) -> pd.DataFrame:
        """Predict the risk over the window after each landmark, for covariates as they stand then.

        Returns
        -------
        DataFrame
            The index of `new` by the landmarks.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fits = crisk.landmark(
        ...     "Surv(time, cause) ~ age", data, times=[24, 60], window=60, cause="death"
        ... )
        >>> fits.predict({"age": [60, 80]}).round(3)
        landmark   24.0   60.0
        0         0.146  0.158
        1         0.449  0.545
        """
        return self._joined(
            [fit.predict(new, t + self.window, cause=self._cause) for t, fit in self._fits.items()]
        )

    def get_prediction(self, new: Data) -> PredictionResults:
        """As `predict`, with standard errors."""
        found = [
            fit.get_prediction(new, t + self.window, cause=self._cause)
            for t, fit in self._fits.items()
        ]
        predicted, se = (
            self._joined([x.predicted for x in found]),
            self._joined([x.se for x in found]),
        )
        question, method = found[0]._question, found[0]._method
        assert question is not None and method is not None
        window = method.adding(f"over a window of {self.window:g}", window=self.window)
        return PredictionResults(
            predicted, se, "cloglog", replace(question, start="each landmark"), window
        )


def _at_landmark(data: Sample, time: float, window: float) -> Sample:
    """A row per subject at risk just after `time`, with its outcome within the window."""
    time, end = snap(np.array([time, time + window]), data.follow.grid)
    rows = np.flatnonzero((data.time > time) & (True if data.entry is None else data.entry <= time))
    if not len(rows):
        raise DataError("No one is at risk. Choose a landmark within the follow-up.")
    last = rows
    if data.subject is not None:
        order = np.lexsort((data.follow.exit, data.subject))
        last = order[np.cumsum(np.bincount(data.subject)) - 1][data.subject[rows]]
    status, taken = data.status[last] * (data.time[last] <= end), data.take(rows)
    ranked = FollowUp.from_times(np.minimum(data.time[last], end), np.full(len(rows), time), status)
    taken = taken.with_follow_up(
        replace(ranked, weight=taken.follow.weight, count=taken.follow.count), data.outline.causes
    )
    return replace(taken, outline=replace(taken.outline, start=float(time), first_entry=None))


@checked_by(times=times(MAX_FITS))
@documents_options
def landmark(
    formula: str,
    data: Data,
    *,
    times: Times,
    window: float,
    cause: Labels | None = None,
    model: Literal["cause-specific", "fine-gray"] = "cause-specific",
    censoring: Variable | None = None,
    ties: Ties = "breslow",
    cov_type: CovType | None = None,
    use_correction: bool = False,
    **options: Unpack[DataOptions],
) -> LandmarkResults:
    """Fit at each landmark time, among those event-free then, for the risk over the next window.

    Each subject's covariates are frozen at their latest values, and follow-up is censored at the
    window's end. So covariates that change need no assumption about their future.

    Parameters
    ----------
    formula : str
        ``"Surv(start, stop, cause) ~ x"`` with ``id=``, on rows such as `layouts.merge_covariate`
        gives; or one row per subject.
    data : DataFrame
    times : array_like
        The landmarks.
    window : float
        The length of time over which to predict.
    cause : label
        The cause of interest.
    model : {"cause-specific", "fine-gray"}
    censoring, ties, cov_type, use_correction
        See `CauseSpecificCox` or `FineGray`, and their ``fit``.
    **options

    Returns
    -------
    LandmarkResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fits = crisk.landmark(
    ...     "Surv(time, cause) ~ age", data, times=[24, 60], window=60, cause="death"
    ... )
    >>> fits.summary_frame()["hazard_ratio"].round(3).tolist()
    [1.069, 1.08]
    """
    if censoring is not None and model != "fine-gray":
        raise DataError("censoring= sets Fine-Gray weights. Omit it, or pass model='fine-gray'.")
    reader = Reader(formula, data, **options)
    reader.group_by("censoring", censoring)
    read = reader.read()
    check_first_events(read)
    check_unit("window", window, read.outline.in_days)
    if read.entry is not None and read.subject is None and np.ptp(read.entry) > 0:
        raise DataError(
            "Start-stop rows must be linked to their subject's outcome. Name the subject with id=."
        )
    if read.subject is not None and read.entry is not None:
        this, following = successive(read.subject, read.follow)
        refuse_subjects(
            read,
            this[read.time[this] != read.entry[following]],
            "have a gap between rows, perhaps from a missing value. Fill it, or drop them.",
        )
    codes, fits = read.outline.choose(cause), {}
    for time in np.unique(read_times(times, None, read.outline)).tolist():
        try:
            rows = _at_landmark(read, time, window)
            needed = codes if model == "fine-gray" else range(1, len(read.outline.causes) + 1)
            if empty := [
                read.outline.causes[k - 1] for k in needed if not rows.outline.events[k - 1]
            ]:
                raise DataError(
                    f"The window holds no event of {show(empty)}. Widen it, or pool causes."
                )
            build: Any = (
                CauseSpecificCox if model == "cause-specific" else partial(FineGray, cause=cause)
            )
            built = build(rows, ties=ties)
            fits[time] = built.fit(cov_type=cov_type, use_correction=use_correction)
        except DataError as error:
            raise DataError(f"At landmark {time:g}: {error}") from None
    return LandmarkResults(fits, float(window), cause)
