"""The times that a user asks for, on the scale of the data."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments.rules import Days
from crisk.errors import DataError
from crisk.formula import columns
from crisk.kernels.numerics.arrays import Floats
from crisk.sample.causes import as_list
from crisk.sample.data import Outline


def check_unit(name: str, value: Any, in_days: bool) -> None:
    """Refuse a timedelta where the data's own unit of time is unknown."""
    if isinstance(value, Days) and not in_days:
        raise DataError(
            f"{name}= is a timedelta, but the data's times are plain numbers. "
            "Give a number in their unit."
        )


def as_times(name: str, times: Any, in_days: bool) -> Floats:
    """One time or several, as numbers."""
    values = pd.Series(times if hasattr(times, "__array__") else as_list(times))
    listed = [] if hasattr(times, "__array__") and values.dtype != object else as_list(times)
    durations = [isinstance(x, Days) or columns.is_duration([x]) for x in listed[:1000]]
    if values.dtype.kind == "m" or any(durations):
        check_unit(name, Days(), in_days)
    if values.dtype == object and any(durations):
        day = pd.Timedelta(days=1)
        values = values.map(lambda x: x / day if columns.is_duration([x]) else x)
    return columns.numbers(name, columns.plain(values.rename(name)), values.index)


def read_times(times: Any, start: Any, outline: Outline, name: str = "times") -> Floats:
    """Check the times at which a curve is asked for, from `start` or from the start of the fit."""
    check_start(start, outline)
    asked = as_times(name, times, outline.in_days)
    if not len(asked):
        raise DataError(f"{name}= is empty. Give one or more times.")
    origin = outline.start if start is None else start
    if origin is not None and not (asked >= origin).all():
        raise DataError(
            f"{name}= includes {asked.min():g}, which is before start={origin:g}. "
            "Times are on the analysis scale, not counted from the start."
        )
    return asked


def check_start(start: float | None, outline: Outline) -> None:
    """Refuse a start in another unit, or one before the start of the fit."""
    check_unit("start", start, outline.in_days)
    if start is not None and outline.start is not None and start < outline.start:
        raise DataError(f"start={start:g} is before the start of the fit, {outline.start:g}.")


def round_between(low: float, high: float) -> Floats:
    """A few round times after `low` and up to `high`, for a summary."""
    if high <= low:
        return np.array([high])
    step = 10.0 ** np.floor(np.log10((high - low) / 5))
    step *= next(k for k in (1, 2, 5, 10) if (high - low) / (step * k) < 6)
    return step * np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1)
