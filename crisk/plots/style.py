"""One look for every plot: told apart by dash and marker as well as by colour."""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:

    class Axes:
        """Stands for matplotlib's in annotations, so that it is imported only to draw."""


# Okabe and Ito's colours for colour-blind readers, ordered so that neighbours differ in grey.
_COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7")
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.3)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (9, 3)),
)
_MARKERS = "osD^vPX"
_HATCHES = ("", "///", "...", "\\\\\\", "xx", "--")
GREY = "0.45"


def colour(number: int) -> str:
    """The colour of series `number`."""
    return _COLOURS[number % len(_COLOURS)]


def dash(number: int) -> Any:
    """The line style of series `number`."""
    return _DASHES[number % len(_DASHES)]


def marker(number: int) -> str:
    """The marker of series `number`."""
    return _MARKERS[number % len(_MARKERS)]


def hatch(number: int) -> str:
    """The hatching of area `number`."""
    return _HATCHES[number % len(_HATCHES)]


def text(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def axes(ax: Axes | None, xlabel: str, ylabel: str, height: float = 4.6) -> Axes:
    """The axes to draw on: the user's, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    return ax


def legend(
    ax: Axes,
    handles: Sequence[Any],
    labels: Sequence[object],
    title: str | None = None,
    **place: Any,
) -> None:
    """Add a legend that also shows labels with a leading underscore."""
    box = ax.legend(
        handles, ["-"] * len(handles), frameon=False, handlelength=2.8, alignment="left", **place
    )
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set_text(text(label))
    if title:
        box.set_title(text(title))


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis with plain numbers."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    subs = (1, 1.5, 2, 3, 5, 7) if high / low < 15 else (1, 2, 5) if high / low < 1000 else (1,)
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=subs))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def picture(description: str, height: float, draw: Callable[..., object]) -> tuple[str, bytes]:
    """Draw on a figure that pyplot never sees, and return it as PNG with its description."""
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=(6.8, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(file, format="png", dpi=150, metadata={"Software": None})
    return description, file.getvalue()
