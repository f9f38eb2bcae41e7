"""An effect along a variable, residuals against time, and the checks of a regression."""

import numpy as np
import pandas as pd

from crisk.kernels.numerics.arrays import Floats
from crisk.plots import style
from crisk.plots.style import Axes


def effect(
    values: Floats,
    curve: Floats,
    reference: float,
    xlabel: str,
    ylabel: str,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """Draw an effect and its limits, `curve` (3, n), along a variable."""
    ax = style.axes(ax, xlabel, ylabel)
    ax.plot(values, curve[0], color=style.colour(0), linewidth=1.7)
    ax.fill_between(values, curve[1], curve[2], color=style.colour(0), alpha=0.18, lw=0)
    ax.axhline(float(log), color=style.GREY, linewidth=0.8, zorder=1)
    ax.plot(reference, float(log), "s", color="black", markersize=4.5, clip_on=False)
    ax.margins(x=0)
    if log:
        ax.set_yscale("log")
        style.plain_log_ticks(ax.yaxis)
    style.note(ax, f"Reference: {reference:g}")
    return ax


def _trend(time: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """A weighted natural spline in the rank of time: its times, values and standard errors."""
    from patsy import cr

    times, place = np.unique(time, return_inverse=True)
    mass = np.bincount(place, weight)
    rank = np.cumsum(mass) - mass / 2
    basis = np.asarray(cr(rank, df=4)) if len(times) > 8 else np.vander(rank, min(len(times), 2))
    bread = np.linalg.pinv((basis.T * mass) @ basis)
    fitted = basis @ bread @ (basis.T @ np.bincount(place, weight * values))
    noise = np.average((values - fitted[place]) ** 2, weights=weight) * np.bincount(
        place, weight**2
    )
    return (
        times,
        fitted,
        np.sqrt(np.sum(basis @ (bread @ (basis.T * noise) @ basis @ bread) * basis, axis=1)),
    )


def schoenfeld(
    residuals: "pd.Series[float]",
    weight: Floats,
    coef: float,
    xlabel: str,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """Draw scaled Schoenfeld residuals, their trend within two standard errors, and the fit."""
    ax = style.axes(ax, xlabel, f"Coefficient of {residuals.name}")
    time, values = residuals.index.to_numpy(), residuals.to_numpy()
    ax.plot(
        time,
        values,
        "o",
        color=style.GREY,
        markersize=2.5,
        alpha=0.45,
        mew=0,
        rasterized=len(time) > 5000,
    )
    times, trend, se = _trend(time, values, weight)
    ax.fill_between(
        times, trend - 2 * se, trend + 2 * se, color=style.colour(0), alpha=0.25, lw=0, zorder=3
    )
    (line,) = ax.plot(times, trend, color=style.colour(0), linewidth=2, zorder=4)
    constant = ax.axhline(coef, color="black", linestyle=style.dash(1), linewidth=1.2, zorder=4)
    if log:
        ax.set_xscale("log")
        style.plain_log_ticks(ax.xaxis)
    style.legend(ax, [line, constant], ["Trend", "Constant effect"])
    return ax


def tipping(frame: pd.DataFrame, term: str, points: list[float], ax: Axes | None) -> Axes:
    """Draw a hazard ratio and its interval against delta, and mark the tipping points."""
    ax = style.axes(
        ax,
        "delta: the hazard after a competing event, over the fitted one",
        f"Hazard ratio of {term}",
    )
    ax.fill_between(
        frame.index, frame["lower"], frame["upper"], color=style.colour(0), alpha=0.2, lw=0
    )
    ax.plot(frame.index, frame["hazard_ratio"], "o-", color=style.colour(0), markersize=4)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.axvline(1, color=style.GREY, linewidth=0.8, linestyle=style.dash(2))
    ax.plot(points, [1] * len(points), style.marker(2), color=style.colour(4))
    ax.set(xscale="log", yscale="log")
    style.plain_log_ticks(ax.xaxis)
    style.plain_log_ticks(ax.yaxis)
    where = " and ".join(f"{point:.2g}" for point in points)
    title = f"crosses 1 at delta = {where}" if points else "never crosses 1 in this range of delta"
    style.note(ax, f"The interval {title}")
    return ax


def processes(
    times: Floats, paths: Floats, xlabel: str, name: str, test: str, ax: Axes | None
) -> Axes:
    """Draw the first of some paths among the others."""
    ax = style.axes(ax, xlabel, f"Cumulative residuals of {name}")
    (own,) = ax.step(times, paths[0], where="post", color=style.colour(0), linewidth=1.8, zorder=3)
    others = ax.step(times, paths[1:].T, where="post", color="0.75", linewidth=0.5)
    ax.axhline(0, color="black", linewidth=0.7)
    style.legend(ax, [own, others[0]], ["Observed", "Simulated from the model"])
    style.note(ax, test)
    return ax
