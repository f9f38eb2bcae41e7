"""The results of the latent model of an illness and death."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Times
from crisk.base.model import kept_rows
from crisk.errors import DataError, show, warn
from crisk.formula.labels import title_of
from crisk.kernels.at_risk.follow_up import rank_times, snap
from crisk.kernels.curves.artificial_censoring import Shifts
from crisk.kernels.curves.semi_competing import (
    IllnessAndDeath,
    cross_ratio,
    net_curve,
    ordered_pairs,
)
from crisk.kernels.numerics.arrays import Floats, Ints, members
from crisk.kernels.numerics.intervals import critical_value, limits
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue, chi2_table
from crisk.output.result import Result
from crisk.output.summary import Summary, describe_test
from crisk.output.table import Table
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.causes import match_label
from crisk.sample.data import Outline, Sample
from crisk.sample.times import read_times, round_between
from crisk.saving import saved
from crisk.saving.fields import removable

_COUNTS = ["n", "n_ill", "n_dead", "n_ill_at_death"]
_LATENT = (
    "Net survival is freedom from the illness if death did not intervene, and is no absolute risk. "
    "It takes Clayton's copula to hold also where death comes first, which no data can check."
)


def _by_group(data: Sample, columns: tuple[str, str]) -> list[IllnessAndDeath]:
    onset, ill = (np.asarray(data.rows.columns[name], dtype=float) for name in columns)
    grid, places = rank_times(np.append(onset, data.time))
    first, last = places.reshape(2, -1)
    people = IllnessAndDeath(grid, first, ill == 1, last, data.status == 1)
    return [people.take(rows) for rows in members(data.group, len(data.groups))]


def _estimate(people: IllnessAndDeath, where: str) -> tuple[list[float], Floats]:
    """A group's counts, cross-ratio and its error; and its curve."""
    pairs = ordered_pairs(people) if people.ill.any() and people.dead.any() else np.zeros((2, 1))
    concordant, discordant = pairs.sum(axis=1) / 2
    if not (concordant and discordant):
        raise DataError(
            f"The association cannot be estimated{where}: the first to fall ill dies first in "
            f"{concordant:,.0f} pairs of people, and last in {discordant:,.0f}. It needs both, "
            "and so follow-up for death after the illness. Check illness= and death=, or merge "
            "small groups."
        )
    theta, influence = cross_ratio(pairs)
    if np.linalg.norm(influence) < 1e-12 * theta:
        raise DataError(f"Too few people{where} give the association an error. Merge small groups.")
    together = people.ill & people.dead & (people.first == people.last)
    counts = [len(people.ill), people.ill.sum(), people.dead.sum(), together.sum()]
    return [*counts, theta, float(np.linalg.norm(influence))], net_curve(people, theta, influence)


@checked
@saved(
    "SemiCompetingResults",
    "outline groups",
    title="_title",
    estimates="_estimates",
    curves="_curves",
    columns="_columns",
    data=removable("_data"),
)
@dataclass(frozen=True, repr=False, eq=False)
class SemiCompetingResults(Result):
    """The results of `semi_competing`.

    Attributes
    ----------
    groups : list
        The labels of the groups, or ``["all"]``.

    Examples
    --------
    >>> columns = {"illness": ("ptime", "pstat"), "death": ("futime", "death")}
    >>> fit = crisk.semi_competing(crisk.datasets.load_mgus2(), **columns, by="sex")
    >>> fit.association.round(2).to_dict()
    {'F': 5.19, 'M': 4.34}
    """

    outline: Outline
    groups: list[Hashable]
    _title: str
    _estimates: Floats
    _curves: list[Floats]
    _columns: tuple[str, str]
    _data: Sample | None

    @classmethod
    def _of(cls, data: Sample, columns: tuple[str, str]) -> Self:
        groups, name = data.groups.labels, data.groups.name
        found = [
            _estimate(people, f" where {name} is {group!r}" if name else "")
            for group, people in zip(groups, _by_group(data, columns), strict=True)
        ]
        title = title_of(data.groups, data.outline.labels)
        estimates, curves = np.array([x for x, _ in found]), [x for _, x in found]
        return cls(data.outline, groups, title, estimates, curves, columns, data)

    @property
    def _index(self) -> "pd.Index[Hashable]":
        return pd.Index(self.groups, name="group", tupleize_cols=False)

    def _each(self, name: str) -> "float | pd.Series[float]":
        values = self.summary_frame()[name]
        return values if "by" in self.outline.names else float(values.iloc[0])

    @property
    def association(self) -> "float | pd.Series[float]":
        """Clayton's cross-ratio, which is 1 under independence; with ``by=``, a Series.

        It is the hazard of death of those who fell ill at any earlier time, over that of those
        who were well then.
        """
        return self._each("association")

    @property
    def association_se(self) -> "float | pd.Series[float]":
        """The standard error of `association`."""
        return self._each("se")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's counts and association.

        Returns
        -------
        DataFrame
            ``n, n_ill, n_dead, n_ill_at_death``; ``association, se, lower, upper``, with limits
            that are symmetric in its log; and ``tau``, the Kendall's tau that it implies.
        """
        theta, se = self._estimates[:, -2:].T
        lower, upper = limits(theta, se, alpha, "log")
        counts = pd.DataFrame(self._estimates[:, :-2].astype(int), self._index, _COUNTS)
        tau = (theta - 1) / (theta + 1)
        return counts.assign(association=theta, se=se, lower=lower, upper=upper, tau=tau)

    def test_independence(self) -> HypothesisTest:
        """Test that the association is 1 in every group, by Wald's test of its log.

        Returns
        -------
        HypothesisTest
            Its ``table`` has a row per group.

        Examples
        --------
        >>> columns = {"illness": ("ptime", "pstat"), "death": ("futime", "death")}
        >>> fit = crisk.semi_competing(crisk.datasets.load_mgus2(), **columns)
        >>> round(fit.test_independence().statistic, 1)
        142.3
        """
        theta, se = self._estimates[:, -2:].T
        each = (np.log(theta) * theta / se) ** 2
        table = chi2_table({str(k): (x, 1) for k, x in enumerate(each)}).set_axis(self._index)
        statistic, df = float(each.sum()), len(each)
        name = "Test of independence of illness and death"
        return HypothesisTest(name, statistic, df, chi2_pvalue(statistic, df), table)

    def net_survival(self, times: Times | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the chance of being free of the illness, if death did not intervene.

        Parameters
        ----------
        times : array_like, optional
            By default 0, each time at which the curve falls, and its end.
        alpha : float
            The intervals cover 100(1 - alpha)%, and are symmetric in log(-log S).

        Returns
        -------
        DataFrame
            ``group, time, estimate, se, lower, upper``. The errors include that of the
            association. It is NaN once no one is left well, or the formula has no solution.

        Examples
        --------
        >>> columns = {"illness": ("ptime", "pstat"), "death": ("futime", "death")}
        >>> fit = crisk.semi_competing(crisk.datasets.load_mgus2(), **columns)
        >>> fit.net_survival(100).round(3)
          group   time  estimate     se  lower  upper
        0   all  100.0     0.782  0.044  0.681  0.855
        """
        given, frames = None if times is None else read_times(times, None, self.outline), []
        for group, (time, estimate, se) in zip(self.groups, self._curves, strict=True):
            falls = time[np.diff(estimate, prepend=1.0) < 0]
            asked = np.unique([0.0, *falls, time[-1]]) if given is None else given
            at = snap(asked, time)
            place = time.searchsorted(at, "right")
            values = np.array([np.append(1.0, estimate)[place], np.append(0.0, se)[place]])
            values[:, at > time[-1]] = np.nan
            lower, upper = limits(values[0], values[1], alpha, "log-log")
            frame = {"group": [group] * len(asked), "time": asked, "estimate": values[0]}
            frames.append(pd.DataFrame(frame).assign(se=values[1], lower=lower, upper=upper))
        return pd.concat(frames, ignore_index=True)

    def time_ratios(
        self, reference: Hashable | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Compare each group's latent times with a reference's (Lin, Robins and Wei 1996).

        The groups are taken to differ only by one factor on the time to illness and another on
        the time to death. The two times may depend on each other in any way, but alike in both
        groups: Clayton's copula is not used. Some illnesses are censored artificially, so that
        death hides them alike in both. The estimates are ratios of recorded times, so heavy ties
        bring a warning.

        Parameters
        ----------
        reference : label, optional
            By default the first group.
        alpha : float
            The intervals cover 100(1 - alpha)%.

        Returns
        -------
        DataFrame
            By group and event, "illness" or "death": ``time_ratio, lower, upper, pvalue``, and
            ``n_artificial``, the illnesses that were censored. A ratio above 1 is a later event.
            The limits invert the test, and are 0 or infinite if the data set no bound.

        Examples
        --------
        >>> columns = {"illness": ("prtime", "prstat"), "death": ("rfstime", "rfsstat")}
        >>> fit = crisk.semi_competing(crisk.datasets.load_ebmt3(), **columns, by="tcd")
        >>> fit.time_ratios().round(2)
                       time_ratio  lower  upper  pvalue  n_artificial
        group event
        TCD   illness        0.30   0.14   0.54    0.00             4
              death          0.55   0.36   0.86    0.01             0
        """
        if len(self.groups) < 2:
            raise DataError("There is one group, so nothing to compare. Name two or more with by=.")
        label = self.groups[0] if reference is None else match_label(reference, self.groups)
        if label is None:
            raise DataError(f"reference={reference!r} is not among {show(self.groups, 20)}.")
        people, z = _by_group(self.sample, self._columns), critical_value(alpha)
        base = self.groups.index(label)
        others = [k for k in range(len(people)) if k != base]
        tables = [_compare(Shifts(people[base], people[k]), z, self.groups[k]) for k in others]
        return pd.concat(tables, keys=self._index[others], names=["group", "event"])

    def summary(self, times: Times | None = None, *, alpha: float = 0.05) -> Summary:
        """Return the association, and net survival at `times`, by default a few round ones."""
        frame, test = self.summary_frame(alpha), self.test_independence()
        counts = self.outline.facts()
        facts = {"Columns": counts["Formula"], "Observations": counts["Observations"]}
        facts["Events"] = f"{frame['n_ill'].sum():,} (illness), {frame['n_dead'].sum():,} (death)"
        if together := frame["n_ill_at_death"].sum():
            facts["Ill at the time of death"] = f"{together:,}"
        facts |= {name: counts[name] for name in ("Rows dropped", "Time unit") if name in counts}
        facts["Independence"] = describe_test(test.statistic, test.df, test.pvalue)
        if times is None:
            times = round_between(0.0, min(curve[0, -1] for curve in self._curves))
        tables = [frame.drop(columns="n_ill_at_death"), self.net_survival(times, alpha=alpha)]
        notes = [
            "The association is Clayton's cross-ratio, 1 under independence. The second table is "
            f"net survival. Intervals are {100 * (1 - alpha):g}%.",
            _LATENT,
        ]
        return Summary("Semi-competing risks (Fine, Jiang and Chappell)", facts, tables, notes)

    def to_table(self, *, digits: int = 2, alpha: float = 0.05) -> Table:
        """Return each group's counts and association as a `crisk.Table`."""
        own = self.summary(alpha=alpha)
        notes = ["The association is Clayton's cross-ratio, 1 under independence.", _LATENT]
        notes = summary_notes(own.facts, notes)
        return frame_table(own.tables[0], own.title, [], notes, digits, alpha, "association")

    def plot(self, *, bands: bool = True, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot each group's `net_survival`, with pointwise bands.

        Examples
        --------
        >>> columns = {"illness": ("ptime", "pstat"), "death": ("futime", "death")}
        >>> ax = crisk.semi_competing(crisk.datasets.load_mgus2(), **columns, by="sex").plot()
        """
        frame = self.net_survival(alpha=alpha)
        by = ["group"] if "by" in self.outline.names else []
        each = zip(self._estimates[:, -2], self.groups, strict=True)
        note = "Association " + ", ".join(f"{x:.2f} ({g})" if by else f"{x:.2f}" for x, g in each)
        time, title = self.outline.time_label, "Net survival from the illness"
        return plots.curves(frame, by, time, title, bands, ax, self._title, [note])

    @property
    def sample(self) -> Sample:
        """The rows that `refit` chooses among. Only its length is public."""
        return kept_rows(self._data)

    def refit(self, rows: Ints, draw: Ints | None = None) -> Self:
        """Return the same estimates on some of the rows, as `RegressionResults.refit` does."""
        return self._of(self.sample.take(*self.sample.positions(rows, draw)), self._columns)


def _compare(shifts: Shifts, z: float, group: Hashable) -> pd.DataFrame:
    """One group's rows of `time_ratios`."""
    if np.isnan(shifts.theta) or np.linalg.cond(shifts.covariance) > 1e10:
        raise DataError(
            f"No time ratio makes group {group!r} like the reference: too few events are left "
            "to compare. Merge small groups, or use IllnessDeath."
        )
    if shifts.coarseness > 1:
        warn(
            f"The times of group {group!r} are too heavily tied with the reference's for a time "
            "ratio: it and its limits stick at ratios of the recorded times, and the interval may "
            "be far too narrow. Use finer times, or the hazard ratios of IllnessDeath."
        )
    rows = {}
    for event, estimate, statistic, censored in (
        ("illness", shifts.theta, shifts.illness_statistic, shifts.censored),
        ("death", shifts.eta, shifts.death_statistic, 0),
    ):
        ratios = np.exp([estimate, *shifts.limits(statistic, estimate, z)])
        rows[event] = [*ratios, chi2_pvalue(statistic(0.0), 1), censored]
    columns = ["time_ratio", "lower", "upper", "pvalue", "n_artificial"]
    return pd.DataFrame(rows.values(), list(rows), columns)
