"""One subject's risks of all causes, from Cox models of each."""

from typing import TYPE_CHECKING, Any

from crisk.arguments.types import Data, Times
from crisk.base.figures import stacked_risks
from crisk.cox.predicting.prediction import RiskMethod
from crisk.plots.style import Axes

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


def draw_stacked(
    self: "HazardResults",
    new: Data,
    times: Times | None,
    start: float | None,
    method: RiskMethod,
    ax: Axes | None,
    **options: Any,
) -> Axes:
    """Draw the risks that ``predict`` gives with these options."""
    asked = self._drawing_times(times, start)
    return stacked_risks(self, new, asked, False, ax, start=start, method=method, **options)


def plot_stacked(
    self: "HazardResults",
    new: Data,
    times: Times | None = None,
    *,
    start: float | None = None,
    method: RiskMethod = "exponential",
    ax: Axes | None = None,
) -> Axes:
    """Plot one subject's risks of all causes on top of each other; what is left is event-free.

    The arguments are those of `predict`, and `new` has one row.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age + sex", data).fit()
    >>> ax = fit.plot_stacked({"age": 70, "sex": "F"})
    """
    return draw_stacked(self, new, times, start, method, ax)
