"""The result of any test."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from crisk.arguments import checked
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.intervals import limits
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary, describe_test
from crisk.output.table import Table
from crisk.saving import saved


def chi2_pvalue(statistic: float, df: float) -> float:
    """The upper tail of the chi-square distribution; 1 when there is nothing to test."""
    return float(special.chdtrc(df, max(statistic, 0.0))) if df else 1.0


@checked
@saved("HypothesisTest", "name statistic df pvalue table by_time", facts="_facts", notes="_notes")
@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Result):
    """The result of a test.

    Attributes
    ----------
    name : str
    statistic : float
        On the chi-square scale.
    df : int
    pvalue : float
    table : DataFrame
        The parts of the test, by group or by term.
    by_time : DataFrame or None
        For the log-rank test, its parts at each event time.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> test = crisk.gray_test("Surv(time, cause) ~ sex", data, cause="death")
    >>> round(test.statistic, 2), test.df
    (11.65, 1)
    """

    name: str
    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    _facts: dict[str, str] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    by_time: pd.DataFrame | None = None

    def summary(self) -> Summary:
        """Return the test as a table for people."""
        facts = {**self._facts, "Test": describe_test(self.statistic, self.df, self.pvalue)}
        return Summary(self.name, facts, [self.table], self._notes)

    def summary_frame(self) -> pd.DataFrame:
        """Return one row, of the ``statistic``, ``df`` and ``pvalue``. Its parts are in `table`."""
        row = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return pd.DataFrame(row, index=[self.name])

    def to_table(self, *, digits: int = 2) -> Table:
        """Return `table` as a `crisk.Table`, with the whole test beneath it."""
        own = self.summary()
        notes = summary_notes(own.facts, own.notes)
        ratio = "hazard_ratio"  # The parts of some tests are effects, with their limits.
        return frame_table(self.table.copy(), self.name, [], notes, digits, estimate=ratio)


def chi2_table(tests: dict[str, tuple[float, int]]) -> pd.DataFrame:
    """A table of named chi-square tests."""
    rows = [(statistic, df, chi2_pvalue(statistic, df)) for statistic, df in tests.values()]
    return pd.DataFrame(rows, index=list(tests), columns=["statistic", "df", "pvalue"])


def wald_table(estimate: Floats, se: Floats, alpha: float, ratio: str) -> pd.DataFrame:
    """Estimates on the log scale with their tests, then as ratios with their limits."""
    with np.errstate(all="ignore"):
        z = estimate / se
        scaled = np.exp([estimate, *limits(estimate, se, alpha, "plain")])
    columns = [estimate, se, z, 2 * special.ndtr(-np.abs(z)), *scaled]
    names = ["coef", "se", "z", "pvalue", ratio, "lower", "upper"]
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
