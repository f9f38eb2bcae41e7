"""Step curves, overlaid or stacked, and the numbers at risk beneath them."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.kernels.arrays import Floats
from crisk.plots import style
from crisk.plots.style import Axes

SurvivalScale: TypeAlias = Literal[
    "survival", "failure", "cumhaz", "log-log", "minus-log-log", "log-odds"
]

_MAX_CURVES = 42
_SCALES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "survival": ("Survival", lambda s: s),
    "failure": ("1 - survival", lambda s: 1 - s),
    "cumhaz": ("Cumulative hazard", lambda s: -np.log(s)),
    "log-log": ("log(-log S)", lambda s: np.log(-np.log(s))),
    "minus-log-log": ("-log(-log S)", lambda s: -np.log(-np.log(s))),
    "log-odds": ("Log odds of failure", lambda s: np.log((1 - s) / s)),
}


def thin(times: Floats) -> Floats:
    """At most 400 of some ascending times: dense where they are, and sparing the lone late ones."""
    if len(times) <= 400:
        return times
    by_rank = np.linspace(0, len(times) - 1, 200).astype(int)
    return times[np.union1d(by_rank, times.searchsorted(np.linspace(times[0], times[-1], 200)))]


def _check_drawable(frame: pd.DataFrame) -> None:
    if frame.empty:
        raise DataError("No one is followed after start=, so there is nothing to draw.")


def curves(
    frame: pd.DataFrame,
    by: list[str],
    xlabel: str,
    ylabel: str,
    bands: bool,
    ax: Axes | None,
    legend: str | None = None,
    notes: Sequence[str] = (),
    smooth: bool = False,
) -> Axes:
    """Draw a long frame, one curve per combination of the columns `by`.

    With two of them, the first sets the dash and the second the colour.
    """
    _check_drawable(frame)
    codes = np.column_stack(
        [pd.factorize(frame[name])[0] for name in by] or [np.zeros(len(frame), int)]
    )
    series = np.unique(codes, axis=0)
    if len(series) > _MAX_CURVES:
        raise DataError(f"{len(series):,} curves cannot be told apart. Plot fewer groups or rows.")
    ax, handles, labels = style.axes(ax, xlabel, ylabel), [], []
    for code in series:
        part, colour = frame[(codes == code).all(axis=1)], style.colour(code[-1])
        if bands:
            ax.fill_between(
                part["time"],
                part["lower"],
                part["upper"],
                step=None if smooth else "post",
                color=colour,
                alpha=0.16,
                lw=0,
            )
        look = {"color": colour, "linestyle": style.dash(code[0]), "linewidth": 1.7}
        if len(by) > 1:
            look |= {"marker": style.marker(code[-1]), "markevery": 0.15, "markersize": 4}
        handles += ax.plot(
            part["time"], part["estimate"], drawstyle="default" if smooth else "steps-post", **look
        )
        labels.append(", ".join(str(part[name].iloc[0]) for name in by))
    ax.set_xlim(left=frame["time"].min())
    if frame["estimate"].min() >= 0:
        ax.set_ylim(bottom=0)
    if by:
        style.legend(ax, handles, labels, legend)
    if notes:
        ax.set_title(style.text("; ".join(notes)), loc="left", fontsize="medium")
    return ax


def survival(
    frame: pd.DataFrame,
    by: list[str],
    scale: SurvivalScale,
    log_time: bool,
    xlabel: str,
    bands: bool,
    ax: Axes | None,
    legend: str | None = None,
    notes: Sequence[str] = (),
    smooth: bool = False,
) -> Axes:
    """As `curves`, for survival probabilities that are to be shown on some scale."""
    (ylabel, transform), values = _SCALES[scale], ["estimate", "lower", "upper"]
    with np.errstate(all="ignore"):
        shown = transform(frame[values].to_numpy())
    frame = frame.assign(
        **dict(zip(values, np.where(np.isfinite(shown), shown, np.nan).T, strict=True))
    )
    # The last finite step is drawn up to the time at which the curve leaves the scale.
    frame["estimate"] = (frame.groupby(by) if by else frame)["estimate"].ffill(limit=1)
    frame = frame[frame["estimate"].notna() & ((frame["time"] > 0) | (not log_time))]
    if frame.empty:
        raise DataError(f"No estimate is finite on the {scale} scale, so there is nothing to draw.")
    ax = style.axes(ax, xlabel, ylabel)
    if log_time:
        ax.set_xscale("log")
    curves(frame, by, xlabel, ylabel, bands, ax, legend, notes, smooth)
    if log_time:
        style.plain_log_ticks(ax.xaxis)
    return ax


def stacked(frame: pd.DataFrame, by: str, xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Draw the curves of a long frame, which share their times, on top of each other."""
    from matplotlib.colors import to_rgba

    _check_drawable(frame)
    ax, floor = style.axes(ax, xlabel, ylabel), 0.0
    handles: list[Any] = []
    labels: list[object] = []
    for number, (label, part) in enumerate(frame.groupby(by, sort=False)):
        top = floor + part["estimate"].to_numpy()
        look: dict[str, Any] = {
            "facecolor": to_rgba(style.colour(number), 0.55),
            "edgecolor": "0.2",
        }
        area = ax.fill_between(
            part["time"], floor, top, step="post", hatch=style.hatch(number), lw=0.6, **look
        )
        floor = top
        handles.insert(0, area)
        labels.insert(0, label)
    ax.set(xlim=(frame["time"].min(), frame["time"].max()), ylim=(0, 1))
    style.legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def numbers_at_risk(ax: Axes, at_risk: Callable[[Floats], pd.DataFrame], title: str) -> Axes:
    """Write each group's number at risk under the ticks, and keep it there as they change.

    `at_risk` gives a frame of groups by times.
    """
    from matplotlib import rcParams, ticker

    groups, size = at_risk(np.zeros(1)).index, rcParams["font.size"]
    top, line = 3.3 * size, 1.35 * size
    look: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "va": "top",
        "fontsize": "small",
    }
    ax.annotate(title, (0, 0), (-2.2 * size, -top), fontweight="bold", **look)
    for number, group in enumerate(groups):
        below = top + line * (number + 1)
        if len(groups) > 1 or group != "all":
            ax.annotate(style.text(group), (0, 0), (-2.2 * size, -below), ha="right", **look)
        row = ax.secondary_xaxis("bottom")
        row.spines["bottom"].set_visible(False)
        row.tick_params(length=0, pad=below, labelsize="small")
        row.xaxis.set_major_locator(_following(ax))
        row.xaxis.set_major_formatter(
            ticker.FuncFormatter(lambda t, _, k=number: f"{at_risk(np.array([t])).iloc[k, 0]:.0f}")
        )
    return ax


def _following(ax: Axes) -> Any:
    """A tick locator that repeats the ticks of `ax`."""
    from matplotlib.ticker import Locator

    class Following(Locator):
        def __call__(self) -> Any:
            return ax.get_xticks()

    return Following()
