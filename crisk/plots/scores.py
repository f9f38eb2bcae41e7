"""Scores over time, calibration and decision curves, for one model or several by name."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.kernels.numerics.arrays import Floats
from crisk.plots import style
from crisk.plots.style import Axes

Frames = dict[str, pd.DataFrame]


def _line(number: int) -> dict[str, Any]:
    return {"color": style.colour(number), "linestyle": style.dash(number), "linewidth": 1.6}


def _named(ax: Axes, handles: list[Any], frames: Frames) -> Axes:
    if any(frames):
        style.legend(ax, handles, list(frames))
    return ax


def by_time(frames: Frames, ylabel: str, ax: Axes | None) -> Axes:
    """Draw estimates with their limits, the models a little apart."""
    ax, handles = style.axes(ax, "Time", ylabel), []
    for k, frame in enumerate(frames.values()):
        reach = np.ptp(frame["time"]) or frame["time"].max()
        time = frame["time"] + 0.012 * reach * (k - (len(frames) - 1) / 2)
        handles += ax.plot(time, frame["estimate"], marker=style.marker(k), ms=5, **_line(k))
        ax.vlines(time, frame["lower"], frame["upper"], color=style.colour(k), linewidth=1.1)
    if len(frame) <= 8:
        ax.set_xticks(frame["time"])
    return _named(ax, handles, frames)


def _agreement(frames: Frames, what: str, ax: Axes | None) -> tuple[Axes, float]:
    """Square axes with the line of agreement, and where they end."""
    ax = style.axes(ax, f"Predicted risk of {what}", "Observed cumulative incidence", height=4.6)
    values = pd.concat(frames.values())[["predicted", "upper"]].to_numpy()
    top = min(1.05 * np.nanmax(values), 1.0) or 1.0
    ax.plot([0, top], [0, top], color=style.GREY, linewidth=0.9, linestyle=style.dash(1))
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    style.percent(ax.xaxis)
    style.percent(ax.yaxis)
    return ax, top


def calibration(frames: Frames, what: str, ax: Axes | None) -> Axes:
    """Draw observed against predicted risk in groups."""
    ax, handles = _agreement(frames, what, ax)[0], []
    for k, frame in enumerate(frames.values()):
        at, colour = frame["predicted"], style.colour(k)
        ax.vlines(at, frame["lower"], frame["upper"], color=colour, linewidth=1.2)
        handles += ax.plot(at, frame["estimate"], style.marker(k), color=colour, clip_on=False)
    return _named(ax, handles, frames)


def smooth_calibration(
    frames: Frames, risks: Floats, weights: Floats, what: str, ax: Axes | None
) -> Axes:
    """Draw smooth curves, and beneath them a histogram of each model's `risks`."""
    (ax, top), handles = _agreement(frames, what, ax), []
    depth = top * min(0.12, 0.3 / len(frames))
    for k, (frame, risk) in enumerate(zip(frames.values(), risks, strict=True)):
        at, colour, floor = frame["predicted"], style.colour(k), -depth * (k + 1)
        handles += ax.plot(at, frame["estimate"], **_line(k))
        ax.fill_between(at, frame["lower"], frame["upper"], color=colour, alpha=0.16, lw=0)
        counts, edges = np.histogram(risk, 60, (0, top), weights=weights)
        heights = floor + 0.85 * depth * counts / counts.max()
        ax.stairs(heights, edges, baseline=floor, fill=True, color=colour, alpha=0.7)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    ax.set_ylim(floor, top)
    ax.spines["left"].set_bounds(0, top)
    return _named(ax, handles, frames)


def decision(frames: Frames, what: str, ax: Axes | None) -> Axes:
    """Draw net benefit against the threshold, beside treating everyone and no one."""
    ax, handles = style.axes(ax, f"Threshold for the risk of {what}", "Net benefit"), []
    for k, frame in enumerate(frames.values()):
        handles += ax.plot(frame["threshold"], frame["estimate"], **_line(k))
    look: Any = {"color": style.GREY, "linewidth": 1, "zorder": 1}
    handles += ax.plot(frame["threshold"], frame["treat_all"], linestyle=style.dash(5), **look)
    handles.append(ax.axhline(0, **look))
    top = np.nanmax(pd.concat(frames.values())[["estimate", "treat_all"]].to_numpy(), initial=0)
    ax.set_ylim(-0.12 * (top or 0.1), 1.08 * (top or 0.1))
    ax.margins(x=0)
    style.percent(ax.xaxis)
    style.legend(ax, handles, [*(x or "Model" for x in frames), "Treat everyone", "Treat no one"])
    return ax
