"""The incidence, or survival, of each group at chosen times."""

from collections.abc import Mapping

from crisk.arguments import checked_by
from crisk.arguments.rules import instance
from crisk.arguments.table import times as some_times
from crisk.arguments.types import Labels, Times
from crisk.nonparametric.incidence_results import CumulativeIncidenceResults
from crisk.nonparametric.kaplan_meier import KaplanMeierResults
from crisk.output.table import Table

TabulatedCurves = CumulativeIncidenceResults | KaplanMeierResults


@checked_by(
    curves=instance(
        "the results of CumulativeIncidence or KaplanMeier",
        CumulativeIncidenceResults,
        KaplanMeierResults,
    ),
    times=some_times(50),
)
def incidence(
    curves: TabulatedCurves,
    times: Times,
    cause: Labels | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int = 1,
    alpha: float = 0.05,
) -> Table:
    """Tabulate each group's cumulative incidence at some times, in per cent, with Gray's test.

    Parameters
    ----------
    curves : results
        Of `CumulativeIncidence`; or of `KaplanMeier`, for survival and the log-rank test.
    times : array_like
    cause : label or list, optional
        By default every cause in turn.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    digits : int
        The decimals of the percentages.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    Table
        Its ``frame`` is that of ``curves.incidence(times)``.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
    >>> print(crisk.tables.incidence(curves, 120, "death").as_markdown().splitlines()[4])
    | F | 631 | 370 | 48.0 (43.9, 52.1) | <0.001 |
    """
    return curves.to_table(times, cause, labels=labels, digits=digits, alpha=alpha)
