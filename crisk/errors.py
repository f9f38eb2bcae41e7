"""The errors and warnings that crisk raises."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from crisk.progress import make_way

__all__ = ["DataError", "DataWarning", "InterpretationWarning"]

_LEAST_GB, _TRIFLE_GB = 8.0, 1e-3
_LIBRARIES = ("crisk", "functools", "contextlib", "statsmodels")


class DataError(ValueError):
    """The data or the formula cannot give the result that was asked for.

    The message names the column, shows examples and gives the remedy.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> crisk.CoxPH.from_formula("Surv(futime, death) ~ agee", data)
    Traceback (most recent call last):
    crisk.errors.DataError: The data have no column 'agee'. Did you mean 'age'?
    """


class DataWarning(UserWarning):
    """The data were used, but may not mean what you intend.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as seen:
    ...     model = crisk.CumulativeIncidence([3, 5], status=[1, 2])
    >>> seen[0].category is crisk.DataWarning, "has no 0" in str(seen[0].message)
    (True, True)
    """


class InterpretationWarning(UserWarning):
    """The number is computed as defined, but is easy to misread.

    Examples
    --------
    >>> import warnings
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
    >>> with warnings.catch_warnings(record=True, action="always") as seen:
    ...     risk = fit.predict({"age": 70}, times=120)
    >>> seen[0].category is crisk.InterpretationWarning
    True
    """


def user_frame() -> tuple[FrameType, int]:
    """Return the nearest calling frame outside crisk, and how far up the stack it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _LIBRARIES:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the user's line, however deep in crisk the cause was found."""
    make_way()
    warnings.warn(message, category, stacklevel=user_frame()[1])


@contextmanager
def overflow_in_words() -> Iterator[None]:
    """Give one warning that a user can act on, in place of NumPy's from deep in a kernel.

    Code that expects an overflow, and deals with it, silences NumPy itself. So what arrives here
    was not expected, and may have left its mark on the result.
    """
    import numpy as np  # `crisk --help` imports this module, and does not wait for NumPy.

    # An enclosing call, or the user, may already have told NumPy to do something else.
    kinds: dict[str, Any] = {kind: "call" for kind, how in np.geterr().items() if how == "warn"}
    if not kinds:
        yield
        return
    seen: list[str] = []
    with np.errstate(**kinds, call=lambda kind, _: seen.append(kind)):
        yield
    if seen:
        warn(
            "Some numbers were too large or undefined, so what rests on them is NaN or cannot be "
            "trusted. Look for an infinite estimate, or for extreme values of a covariate."
        )


def show(values: Iterable[object], most: int = 5) -> str:
    """List the first few values for a message."""
    shown: list[str] = []
    for value in values:
        if len(shown) == most:
            return ", ".join([*shown, "..."])
        shown.append(repr(value.item() if hasattr(value, "item") else value))
    return ", ".join(shown)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not one of its choices."""
    choices = list(choices)
    if value not in choices:
        raise ValueError(f"{name}={value!r} is not one of {show(choices, most=20)}.")


def _most_gigabytes() -> float:
    """What one step may take: CRISK_MAX_GB, or else half the memory allowed, and at least 8."""
    if text := os.environ.get("CRISK_MAX_GB"):
        if not re.fullmatch(r"\d+\.?\d*", text):
            raise ValueError(f"CRISK_MAX_GB is {text!r}. Give a number of gigabytes, such as 40.")
        return float(text)
    if sys.platform == "win32":  # It does not say how much memory it has.
        return _LEAST_GB
    import resource

    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(_LEAST_GB, min([memory, *(cap for cap in caps if cap > 0)]) / 2e9)


def check_size(cells: float, what: str, remedy: str) -> None:
    """Refuse a step before it starts, if the `cells` that it holds at its peak are too many."""
    if (needed := 8 * cells / 1e9) > _TRIFLE_GB and needed > (most := _most_gigabytes()):
        raise DataError(
            f"{what} would take {needed:,.1f} GB, over the limit of {most:,.1f} GB. {remedy} "
            "If the machine has the memory, set the environment variable CRISK_MAX_GB higher."
        )


def check_rows_by_times(rows: int, times: int, cells: float, doing: str = "Predicting") -> None:
    """The same for so many `cells` for each row at each time, with the remedy that would work."""
    if 8 * rows * times * cells / 1e9 > _TRIFLE_GB:
        few_would_do = 8 * rows * min(times, 3) * cells / 1e9 <= _most_gigabytes()
        remedy = "Pass a few times=, or fewer rows." if few_would_do else "Take fewer rows."
        check_size(rows * times * cells, f"{doing} {rows:,} rows at {times:,} times", remedy)
