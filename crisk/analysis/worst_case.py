"""The two extremes of what competing failures could have hidden."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from crisk.analysis.comparison import by_term, side_by_side
from crisk.formula.causes import Labels
from crisk.formula.data import SurvivalData
from crisk.formula.reader import DataOptions, Reader, documents_options
from crisk.formula.subjects import check_first_events
from crisk.kernels.arrays import Bools
from crisk.output.summary import Summarized, Summary
from crisk.plots import regression as plots
from crisk.regression.cox import CoxPH, CoxPHResults
from crisk.regression.model import CovType, Ties
from crisk.saving import SavedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class WorstCaseResults(Summarized, SavedResults):
    """The results of `worst_case`.

    Attributes
    ----------
    independent : CoxPHResults
        Competing failures are censored when they occur.
    all_fail : CoxPHResults
        They fail from the cause of interest at that time.
    all_survive : CoxPHResults
        They stay free of it until the longest follow-up.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> cases = crisk.worst_case("Surv(time, cause) ~ age", data, cause="progression")
    >>> cases.all_fail.params.round(3).to_dict()
    {'age': 0.055}
    """

    independent: CoxPHResults
    all_fail: CoxPHResults
    all_survive: CoxPHResults

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        fits = {
            "independent": self.independent,
            "all fail": self.all_fail,
            "all survive": self.all_survive,
        }
        return {name: fit.hazard_ratios(alpha=alpha) for name, fit in fits.items()}

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the hazard ratios by term and then scenario, with their intervals."""
        return by_term(self._tables(alpha), "scenario")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the scenarios side by side."""
        facts = self.independent._facts()
        facts = {k: v for k, v in facts.items() if not k.startswith(("Log ", "Likelihood", "Wald"))}
        tables = self._tables(alpha)
        notes = [
            f"Hazard ratios with {100 * (1 - alpha):g}% intervals, if those who failed from other "
            "causes are censored, fail from the cause at once, or stay free of it to the end."
        ]
        for fit in (self.independent, self.all_fail, self.all_survive):
            notes += fit._convergence_notes()
        return Summary("Worst cases for competing risks", facts, [side_by_side(tables)], notes)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Plot each term's hazard ratio in each scenario, with the range of the three shaded."""
        return plots.forest(self._tables(alpha), "Hazard ratio", ax, ranges=True)

    def _without_data(self) -> "WorstCaseResults":
        fits = (self.independent, self.all_fail, self.all_survive)
        return WorstCaseResults(*(fit._without_data() for fit in fits))


def recode(data: SurvivalData, codes: list[int], fail: Bools, survive: Bools) -> SurvivalData:
    """Make the rows in `fail` events of the cause, and follow those in `survive` to the end."""
    follow = data.follow.focus(codes)
    exit = np.where(survive, follow.exit.max(), follow.exit)
    follow = replace(follow, exit=exit, status=((follow.status == 1) | fail).astype(np.intp))
    return data.with_follow_up(follow, [data.outline.label(codes)])


@documents_options
def worst_case(
    formula: str,
    data: Any,
    *,
    cause: Labels | None = None,
    ties: Ties = "breslow",
    cov_type: CovType | None = None,
    use_correction: bool = False,
    **options: Unpack[DataOptions],
) -> WorstCaseResults:
    """Fit a cause's Cox model under independence and under both extremes of dependence.

    The data cannot show whether competing risks are independent. If the three fits agree,
    the conclusion does not rest on it (Kleinbaum and Klein, chapter 9).

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ age + sex"``.
    data : DataFrame
    cause : label or list
        The cause of interest. A list pools several.
    ties, cov_type, use_correction
        See `CoxPH` and its ``fit``.
    **options

    Returns
    -------
    WorstCaseResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> cases = crisk.worst_case("Surv(time, cause) ~ age", data, cause="progression")
    >>> cases.summary_frame()["hazard_ratio"].round(2).tolist()
    [1.01, 1.06, 0.98]
    """
    read = Reader(formula, data, **options).read(cause=cause)
    check_first_events(read)
    codes = read.outline.choose(cause)
    competing = read.follow.focus(codes).status == 2
    nobody = np.zeros_like(competing)
    models = [
        CoxPH(read, cause=cause, ties=ties),
        CoxPH(recode(read, codes, competing, nobody), ties=ties),
        CoxPH(recode(read, codes, nobody, competing), ties=ties),
    ]
    return WorstCaseResults(
        *(m.fit(cov_type=cov_type, use_correction=use_correction) for m in models)
    )
