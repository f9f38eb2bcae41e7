"""The two extremes of what competing failures could have hidden."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from crisk.analysis.ratio_columns import by_term, ratio_columns, ratio_table
from crisk.analysis.repeat import converged, repeat, written_out
from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data, Labels, Seed
from crisk.base.estimates import Estimates
from crisk.base.pooling import pooled_frame
from crisk.base.results import announced
from crisk.base.terms import coefficient_labels
from crisk.cox.coxph import CoxPH, CoxPHResults
from crisk.cox.model import Ties
from crisk.formula.labels import known_labels
from crisk.kernels.numerics.arrays import Bools, Floats
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import forest
from crisk.plots.style import Axes
from crisk.sample.causes import as_list
from crisk.sample.notes import data_notes
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_first_events
from crisk.sample.variance import CovType
from crisk.saving import saved
from crisk.sensitivity.imputation import with_outcome


@checked
@saved(
    "WorstCaseResults",
    "independent all_fail all_survive failed",
    fractions="_fractions",
    draws="_draws",
)
@dataclass(frozen=True, repr=False, eq=False)
class WorstCaseResults(Result):
    """The results of `worst_case`.

    Attributes
    ----------
    independent : CoxPHResults
        Competing failures are censored when they occur.
    all_fail : CoxPHResults
        They fail from the cause of interest at that time.
    all_survive : CoxPHResults
        They stay free of it until the longest follow-up.
    failed : int
        With ``fractions=``, the number of random subsets that could not be fitted.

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
    failed: int = 0
    _fractions: Sequence[float] = ()
    _draws: Floats | None = None

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The hazard ratios in each scenario."""
        first = self.independent.effects(alpha=alpha).table
        tables = {"independent": first}
        for k, share in enumerate(self._fractions):
            assert self._draws is not None
            found = Estimates.by_rubin(self._draws[:, k, 0], self._draws[:, k, 1], alpha)
            pooled = pooled_frame(found, first.index, "hazard_ratio")
            tables[f"{100 * share:g}% fail"] = pooled[first.columns]
        tables["all fail"] = self.all_fail.effects(alpha=alpha).table
        return tables | {"all survive": self.all_survive.effects(alpha=alpha).table}

    def _notes(self, alpha: float) -> list[str]:
        notes = [
            f"Hazard ratios with {100 * (1 - alpha):g}% Wald intervals, if those who failed from "
            "other causes are censored, fail from the cause at once, or stay free of it to the end."
        ]
        if self._draws is not None:
            notes.append("Where a share of them fail, random choices are pooled by Rubin's rules.")
        for fit in (self.independent, self.all_fail, self.all_survive):
            notes += fit._method.faults
        return notes

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the hazard ratios by term and then scenario, with their intervals."""
        return by_term(self._tables(alpha), "scenario")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the scenarios side by side."""
        facts = self.independent._facts()
        if self._draws is not None:
            facts["Random subsets"] = f"{len(self._draws):,} ({self.failed:,} failed)"
        tables = [ratio_columns(self._tables(alpha))]
        return Summary("Worst cases for competing risks", facts, tables, self._notes(alpha))

    def to_table(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Return a `crisk.Table` of the hazard ratios, with a column for each scenario."""
        fit = self.independent
        words, known = coefficient_labels(fit, labels), known_labels(fit.outline.labels, labels)
        tables = {name.capitalize(): x.rename(words) for name, x in self._tables(alpha).items()}
        title = f"Hazard ratios for {fit.outline.title(fit.model._codes)} in the worst cases"
        notes = [*self._notes(alpha), fit._method.sentence(), *data_notes(fit.outline, known)]
        headings = [fit._method.ratio.heading] * len(tables)
        return ratio_table(self.summary_frame(alpha), tables, headings, title, notes, digits, alpha)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot each term's hazard ratio in each scenario, with their range shaded."""
        words = coefficient_labels(self.independent, labels)
        tables = {name: table.rename(words) for name, table in self._tables(alpha).items()}
        return forest.fits_together(tables, "Hazard ratio", alpha, ax, ranges=True)


def _competing(fit: CoxPHResults) -> Bools:
    return fit.sample.follow.focus(fit.outline.choose(fit.cause)).status == 2


def _recoded(fit: CoxPHResults, fail: Bools | bool, survive: Bools | bool) -> CoxPHResults:
    """Make the rows in `fail` events of the cause, and follow those in `survive` to the end."""
    follow = fit.sample.follow.focus(fit.outline.choose(fit.cause))
    exit = np.where(survive, follow.exit.max(), follow.exit)
    status = ((follow.status == 1) | fail).astype(np.intp)
    return with_outcome(fit, replace(follow, exit=exit, status=status))


def extremes(independent: CoxPHResults) -> WorstCaseResults:
    """Add the two extremes to the fit that censors competing failures."""
    who = _competing(independent)
    fail, survive = _recoded(independent, who, False), _recoded(independent, False, who)
    return WorstCaseResults(independent, announced(fail), announced(survive))


def _some_fail(fit: CoxPHResults, shares: list[float], _: int, rng: np.random.Generator) -> Floats:
    """(shares, 2, p) coefficients and standard errors for one random order of the competing."""
    order, found = rng.permutation(np.flatnonzero(_competing(fit))), []
    for share in shares:
        fail = np.isin(np.arange(len(fit.sample)), order[: round(share * len(order))])
        refit = converged(_recoded(fit, fail, False))
        found.append([refit.params, refit.bse])
    return np.array(found)


@checked
@documents_options
def worst_case(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    ties: Ties = "breslow",
    cov_type: CovType | None = None,
    use_correction: bool = False,
    fractions: ArrayLike | None = None,
    repeats: int = 100,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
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
    fractions : list of float, optional
        Also let these shares of the competing failures, chosen at random, fail from the cause.
        The rest stay censored.
    repeats : int
        The number of random choices, whose fits are pooled by Rubin's rules.
    rng, n_jobs, progress
        See `bootstrap`.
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
    shares = [] if fractions is None else sorted({float(each) for each in as_list(fractions)})
    read = written_out(read) if shares else read
    found = extremes(
        CoxPH(read, cause=cause, ties=ties).fit(cov_type=cov_type, use_correction=use_correction)
    )
    if not shares:
        return found
    draws, failed = repeat(
        partial(_some_fail, found.independent, shares),
        repeats,
        rng,
        n_jobs,
        progress,
        "Random subsets",
    )
    return replace(found, failed=failed, _fractions=shares, _draws=np.array(draws))
