"""The numbers at risk, or of events, beneath a plot of curves."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from crisk.kernels.numerics.arrays import Floats
from crisk.plots import style
from crisk.plots.style import Axes

# Points across, beyond which a group is shown by its line alone, and named in the legend.
_LONGEST = 105


def margin(groups: Sequence[str]) -> float:
    """The points that the groups' names take at the left."""
    longest = max(style.width(group, style.points("small")) for group in groups)
    return max(longest + 35, 60) if longest <= _LONGEST else 60


def _count(numbers: Callable[[Floats], Floats], group: int, time: float, _: object) -> str:
    return f"{numbers(np.array([time]))[group, 0]:.0f}"


def _key(ax: Axes, number: int, right: float, below: float, marked: bool) -> None:
    """Draw a short piece of a group's line."""
    from matplotlib.lines import Line2D
    from matplotlib.offsetbox import AnnotationBbox, DrawingArea

    look: Any = {"marker": style.marker(number), "markersize": 4, "markevery": [1]}
    look = look if marked else {"linestyle": style.dash(number)}
    area = DrawingArea(24, 4)
    area.add_artist(Line2D([0, 12, 24], [2] * 3, color=style.colour(number), lw=1.6, **look))
    where: Any = {"xycoords": "axes fraction", "boxcoords": "offset points", "frameon": False}
    ax.add_artist(AnnotationBbox(area, (0, 0), (-right - 12, -below), pad=0, **where))


def numbers_beneath(
    ax: Axes,
    groups: Sequence[str],
    blocks: Mapping[str, Callable[[Floats], Floats]],
    marked: bool = False,
) -> Axes:
    """Write each group's numbers under the ticks, and keep them there as the ticks change.

    Each of the `blocks`, by its title, gives an array of groups by times. A single group has no
    name. `marked` if the groups' curves differ by marker, not by dash.
    """
    from matplotlib import ticker

    from crisk.plots.figure import Following

    size, lines = style.points("small"), len(blocks) * (len(groups) + 1.3)
    below = style.points() * (3.3 + 1.2 * ax.get_xlabel().count("\n"))
    style.grow(ax, 1.35 * size * lines)
    size *= min(max(0.38 * style.slot(ax)[1] / (1.35 * size * lines), 0.6), 1)
    first = np.concatenate([numbers(ax.get_xticks()) for numbers in blocks.values()])
    gap = style.width(f"{first.max(initial=0):.0f}", size) / 2 + size
    named = max(style.width(group, size) for group in groups) <= min(
        _LONGEST, 0.25 * style.slot(ax)[0]
    )
    look: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    look |= {"va": "top", "fontsize": size}
    for title, numbers in blocks.items():
        title = style.wrap(title, 0.6 * style.slot(ax)[0], size)
        ax.annotate(style.text(title), (0, 0), (size - gap, -below), fontweight="bold", **look)
        below += 1.2 * size * title.count("\n")
        for number, group in enumerate(groups):
            below += 1.35 * size
            if named and group:
                ax.annotate(style.text(group), (0, 0), (-gap, -below), ha="right", **look)
            elif group:
                _key(ax, number, gap, below + 0.45 * size, marked)
            row = ax.secondary_xaxis("bottom")
            row.spines["bottom"].set_visible(False)
            row.tick_params(length=0, pad=below, labelsize=size)
            row.xaxis.set_major_locator(Following(ax))
            row.xaxis.set_minor_locator(ticker.NullLocator())
            row.xaxis.set_major_formatter(ticker.FuncFormatter(partial(_count, numbers, number)))
        below += 1.35 * size * 1.3
    style.shorten(ax, below)
    return ax
