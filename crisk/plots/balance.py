"""The balance of covariates, and the overlap of propensities."""

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.kernels.numerics.arrays import Floats
from crisk.plots import style
from crisk.plots.style import Axes


def balance(frame: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each row's ``before`` and ``after``, beside the line at 0.1."""
    if frame.empty:
        raise DataError("The propensity has no covariates, so there is no balance to draw.")
    ax, size = style.axes(ax, "Absolute standardised difference", "", 1.1), style.points("small")
    names = [style.wrap(name, 0.4 * style.slot(ax)[0], size) for name in frame.index]
    style.grow(ax, size * len(names) * (1.9 + 1.2 * max(name.count("\n") for name in names)))
    y, handles = np.arange(len(frame)), []
    ax.hlines(y, frame["before"], frame["after"], color="0.8", linewidth=1, zorder=1)
    for k, name in ((1, "before"), (0, "after")):
        handles += ax.plot(frame[name], y, style.marker(k), color=style.colour(k), clip_on=False)
    ax.axvline(0.1, color=style.GREY, linewidth=0.9, linestyle=style.dash(1))
    ax.set_yticks(y, [*map(style.text, names)], fontsize=size)
    ax.set(xlim=(0, None), ylim=(len(y) - 0.5, -0.5))
    style.legend(ax, handles, ["Unweighted", "Weighted"])
    return ax


def overlap(shares: Floats, names: list[str], title: str, level: str, ax: Axes | None) -> Axes:
    """Draw a histogram from 0 to 1 for each arm."""
    ax, handles = style.axes(ax, f"Propensity for {title}: {level}", "Share of the arm"), []
    edges = np.linspace(0, 1, shares.shape[1] + 1)
    for k, each in enumerate(shares):
        handles.append(ax.stairs(each, edges, color=style.colour(k), ls=style.dash(k), lw=1.5))
        ax.stairs(each, edges, fill=True, color=style.colour(k), alpha=0.15)
    ax.set_xlim(0, 1)
    style.percent(ax.yaxis)
    style.legend(ax, handles, names, title)
    return ax
