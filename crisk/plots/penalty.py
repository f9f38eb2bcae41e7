"""Coefficients, and the cross-validated likelihood, along a penalty."""

import numpy as np
import pandas as pd

from crisk.plots import style
from crisk.plots.style import Axes

_NAMED = 7


def _strengths(ax: Axes, best: float | None) -> Axes:
    ax.set_xscale("log")
    ax.margins(x=0)
    style.plain_log_ticks(ax.xaxis)
    if best is not None:
        ax.axvline(best, color=style.GREY, linewidth=0.9, linestyle=style.dash(1))
        style.note(ax, f"Best by cross-validation: alpha = {best:.3g}")
    return ax


def path(frame: pd.DataFrame, best: float | None, ax: Axes | None) -> Axes:
    """Draw each column against the index. The largest along the way get a colour and a name."""
    ax = style.axes(ax, "alpha", "Coefficient, per standard deviation")
    order = np.argsort(-frame.abs().sum().to_numpy(), kind="stable")
    handles = []
    for k, column in enumerate(order[:_NAMED]):
        look = {"color": style.colour(k), "linestyle": style.dash(k), "linewidth": 1.6}
        handles += ax.plot(frame.index, frame.iloc[:, column], **look)
    if len(rest := [k for k in order[_NAMED:] if frame.iloc[:, k].any()]):
        ax.plot(frame.index, frame.iloc[:, rest].to_numpy(), color="0.75", linewidth=0.6, zorder=1)
    style.legend(ax, handles, frame.columns[order[:_NAMED]].tolist())
    return _strengths(ax, best)


def cross_validation(frame: pd.DataFrame, best: float, ax: Axes | None) -> Axes:
    """Draw ``cv_llf`` less its maximum, within ``cv_se``."""
    ax = style.axes(ax, "alpha", "Cross-validated log likelihood, less the best")
    gap, se = frame["cv_llf"] - frame["cv_llf"].max(), frame["cv_se"]
    ax.plot(frame["alpha"], gap, color=style.colour(0), linewidth=1.6)
    ax.fill_between(frame["alpha"], gap - se, gap + se, color=style.colour(0), alpha=0.18, lw=0)
    # An overfitted end would flatten the rest.
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 3 * min(np.nan_to_num((gap - se).iloc[0]), -3)))
    ax.set_ylim(top=min(ax.get_ylim()[1], -0.2 * ax.get_ylim()[0]))
    return _strengths(ax, best)
