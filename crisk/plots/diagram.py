"""The states as boxes, and the transitions as arrows with their counts."""

from collections.abc import Hashable, Sequence

import numpy as np

from crisk.kernels.numerics.arrays import Ints
from crisk.plots import style
from crisk.plots.style import Axes


def diagram(labels: Sequence[Hashable], counts: Ints, ax: Axes | None) -> Axes:
    """Draw the states round a circle from the left. The last column of `counts` is censoring."""
    ax = style.axes(ax, "", "", height=4.2)
    size = len(labels)
    angles = np.pi * (1 + (1 / 6 if size == 3 else 0)) - 2 * np.pi * np.arange(size) / size
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    boxes, frame = [], {"boxstyle": "round,pad=0.6", "facecolor": "0.95", "edgecolor": "0.2"}
    for number, label in enumerate(labels):
        stays = counts[number].sum()
        detail = (
            f"{stays:,} stays\n{counts[number, -1]:,} censored"
            if stays
            else f"{counts[:, number].sum():,} entered"
        )
        boxes.append(
            ax.text(
                places[number, 0],
                places[number, 1],
                f"{style.text(label)}\n{detail}",
                ha="center",
                va="center",
                bbox=frame,
            )
        )
    for a, b in np.argwhere(counts[:, :-1]):
        step = places[b] - places[a]
        # Arrows both ways bow apart. Counts sit off the middle, where arrows may cross.
        bow = 0.18 if counts[b, a] else 0.0
        along = 0.5 if size < 4 else 0.42
        arrow = {
            "arrowstyle": "-|>",
            "color": style.colour(0),
            "lw": 1.5,
            "mutation_scale": 16,
            "shrinkA": 4,
            "shrinkB": 4,
        }
        ends = {
            "patchA": boxes[a].get_bbox_patch(),
            "patchB": boxes[b].get_bbox_patch(),
            "connectionstyle": f"arc3,rad={bow}",
        }
        ax.annotate("", places[b], places[a], arrowprops=arrow | ends, zorder=4)
        x, y = (
            places[a] + along * step + 2 * along * (1 - along) * bow * np.array([step[1], -step[0]])
        )
        ax.text(
            x,
            y,
            f"{counts[a, b]:,}",
            ha="center",
            va="center",
            zorder=5,
            bbox={"facecolor": "white", "lw": 0, "pad": 2},
        )
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.45, high[0] + 0.45), ylim=(low[1] - 0.35, high[1] + 0.35))
    ax.set_axis_off()
    return ax
