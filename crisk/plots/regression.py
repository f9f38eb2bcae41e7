"""Hazard ratios side by side, and residuals against time."""

import numpy as np
import pandas as pd

from crisk.kernels.arrays import Floats
from crisk.output.summary import format_ratio
from crisk.plots import style
from crisk.plots.style import Axes


def forest(
    tables: dict[str, pd.DataFrame], xlabel: str, ax: Axes | None, ranges: bool = False
) -> Axes:
    """Draw the first three columns, a ratio and its limits, for each term of each table.

    With `ranges`, shade the span of each term's estimates across the tables.
    """
    tables = {
        k: t.iloc[:, :3].set_axis(["ratio", "lower", "upper"], axis=1) for k, t in tables.items()
    }
    joined = pd.concat(tables.values())
    terms = joined.index.unique()
    ax = style.axes(ax, xlabel, "", height=1.5 + 0.24 * len(terms) * (len(tables) + 0.6))
    ax.axvline(1, color=style.GREY, linewidth=0.8, zorder=1)
    step, handles = 0.72 / len(tables), []
    for number, table in enumerate(tables.values()):
        y = terms.get_indexer(table.index) + (number - (len(tables) - 1) / 2) * step
        colour = style.colour(number)
        ax.hlines(y, table["lower"], table["upper"], color=colour, linewidth=1.5)
        handles += ax.plot(table["ratio"], y, style.marker(number), color=colour, markersize=5.5)
        for place, row in zip(y, table[["ratio", "lower", "upper"]].to_numpy(), strict=True):
            where = ax.get_yaxis_transform()
            ax.text(1.02, place, format_ratio(*row), transform=where, va="center", fontsize="small")
    for place, term in enumerate(terms if ranges else []):
        ratios = joined["ratio"][joined.index == term]
        ax.fill_betweenx(
            [place - 0.42, place + 0.42], ratios.min(), ratios.max(), color="0.88", lw=0, zorder=0
        )
    values = joined[["lower", "ratio", "upper"]].to_numpy()
    logs = np.log(np.append(values[(values > 1e-6) & (values < 1e6)], 1.0))
    margin = 0.06 * np.ptp(logs) or 0.1
    ax.set(
        xscale="log",
        xlim=np.exp([logs.min() - margin, logs.max() + margin]),
        ylim=(len(terms) - 0.5, -0.5),
    )
    style.plain_log_ticks(ax.xaxis)
    ax.set_yticks(range(len(terms)), [style.text(term) for term in terms])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if len(tables) > 1:
        columns = len(tables) if sum(map(len, tables)) < 45 else 1
        style.legend(
            ax,
            handles,
            list(tables),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            columnspacing=0.8,
        )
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
        np.sqrt(np.sum(basis @ bread @ (basis.T * noise) @ basis @ bread * basis, axis=1)),
    )


def schoenfeld(
    residuals: "pd.Series[float]", weight: Floats, coef: float, xlabel: str, ax: Axes | None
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
    style.legend(
        ax,
        [line, constant],
        ["Trend", "Constant effect"],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
    )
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
    ax.set_title(f"The interval {title}", loc="left", fontsize="medium")
    return ax


def calibration(frame: pd.DataFrame, what: str, ax: Axes | None) -> Axes:
    """Draw observed against predicted risk in groups, with the line of agreement."""
    ax = style.axes(ax, f"Predicted risk of {what}", "Observed cumulative incidence")
    top = min(1.05 * np.nanmax(frame[["predicted", "upper"]].to_numpy()), 1.0) or 1.0
    ax.plot([0, top], [0, top], color=style.GREY, linewidth=1, linestyle=style.dash(1))
    ax.vlines(
        frame["predicted"], frame["lower"], frame["upper"], color=style.colour(0), linewidth=1.2
    )
    ax.plot(frame["predicted"], frame["estimate"], "o", color=style.colour(0), clip_on=False)
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    return ax
