"""People as lines through the risk sets that they are in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.plots import style
from crisk.plots.style import Axes

_TITLES = ("Cause-specific", "Subdistribution")
_ENDS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": "0.25", "markerfacecolor": "white"},
    {"marker": "s", "color": style.colour(0)},
    {"marker": "D", "color": style.colour(4)},
)
_DOT: dict[str, Any] = {"marker": "o", "markersize": 2.4, "color": "black", "linestyle": ""}
_KEPT: dict[str, Any] = {"color": style.colour(4), "linewidth": 0.9, "linestyle": style.dash(6)}


@dataclass(frozen=True)
class Timelines:
    """Each line's name; and for each row its line, its span, and its end.

    An end is 0 for censoring, 1 for the cause, 2 for another, and -1 if a row follows.
    """

    names: list[str]
    line: Ints
    entry: Floats
    exit: Floats
    end: Ints


def _spaced(values: Floats, times: Floats, people: Timelines) -> Floats:
    """Places on an axis that has the event times at 1, 2, ..."""
    low, high = min(people.entry.min(), times[0]), max(people.exit.max(), times[-1])
    knots, first = np.unique([low, *times, high], return_index=True)
    at = np.array([1.0 * (low == times[0]), *range(1, len(times) + 1), len(times) + 1])
    return np.interp(values, knots, at[first])


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value - round(value)) < 1e-9 else f"{value:.2f}"


def _panel(ax: Axes, people: Timelines, times: Floats, weights: Floats, kept: bool) -> None:
    lines, columns = weights.shape
    entry, exit = (_spaced(each, times, people) for each in (people.entry, people.exit))
    ax.vlines(np.arange(1, columns + 1), -0.7, lines - 0.4, color="0.85", linewidth=0.8, zorder=0)
    ax.hlines(people.line, entry, exit, color="0.35", linewidth=1.1)
    if kept:
        ax.hlines(people.line[people.end == 2], exit[people.end == 2], columns + 1, **_KEPT)
    for end, look in enumerate(_ENDS):
        own = people.end == end
        ax.plot(exit[own], people.line[own], linestyle="", markersize=6.5, zorder=3, **look)
    plain = np.isclose(weights, 1, rtol=0, atol=1e-9)
    # Those who were kept in the risk set always show their weight.
    plain[people.line[people.end == 2]] &= times <= people.exit[people.end == 2, None]
    line, slot = np.nonzero(plain)
    ax.plot(slot + 1, line, zorder=4, **_DOT)
    words: Any = {"ha": "center", "fontsize": "x-small", "textcoords": "offset points"}
    for a, b in np.argwhere(~plain & (weights > 0)):
        ax.annotate(_number(weights[a, b]), (b + 1, a), (0, 4.5), va="baseline", **words)
    for place, total in enumerate(weights.sum(axis=0), 1):
        ax.annotate(_number(total), (place, lines + 0.2), (0, 0), va="center", **words)
    ax.set(xlim=(-0.1, columns + 1.2), ylim=(lines + 1, -1))
    ax.set_xticks(np.arange(1, columns + 1), [f"{t:.4g}" if t < 1e4 else f"{t:.0f}" for t in times])
    ax.set_yticks([*range(lines), lines + 0.2], [*map(style.text, people.names), "At risk"])
    ax.tick_params(labelsize="x-small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def risk_sets(
    people: Timelines,
    times: Floats,
    weights: Floats,
    cause: str,
    xlabel: str,
    axes: Sequence[Axes] | None,
) -> tuple[Axes, Axes]:
    """Draw both kinds of risk set, whose `weights` are (2, lines, times)."""
    from matplotlib.lines import Line2D

    size = style.points("x-small")
    texts = [*map(_number, weights.sum(axis=1).ravel()), *(f"{t:.5g}" for t in times)]
    column = max(style.width(each, size) for each in texts) + 3
    margin = max(style.width(name, size) for name in (*people.names, "At risk")) + 16
    across = 2 * ((len(times) + 1.3) * column + margin) / 72
    left, right = axes or style.side_by_side(across, 1.3 + 0.21 * (len(people.names) + 2))
    for kept, ax in enumerate((left, right)):
        style.axes(ax, f"{xlabel}, at each event", "")
        _panel(ax, people, times, weights[kept], bool(kept))
        ax.set_title(_TITLES[kept], loc="left", fontsize="medium", fontweight="bold")
    ends = [Line2D([], [], linestyle="", markersize=6.5, **_ENDS[k]) for k in (1, 2, 0)]
    style.legend(left, ends, [f"Event: {cause}", "Competing event", "Censored"], margin=0)
    marks = [Line2D([], [], **_DOT), Line2D([], [], **_KEPT)]
    style.legend(right, marks, ["At risk", "Kept at risk, with this weight"], margin=0)
    return left, right
