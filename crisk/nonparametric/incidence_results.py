"""The curves, tables and plots of the Aalen-Johansen estimator."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.table import times as some_times
from crisk.arguments.types import ArrayLike, Labels, Seed, Times
from crisk.errors import DataError
from crisk.kernels.numerics.arrays import ratio
from crisk.nonparametric import contrasts
from crisk.nonparametric.bands import with_band
from crisk.nonparametric.conditional_probability import conditional_curve
from crisk.nonparametric.curve_results import AtRisk
from crisk.nonparametric.curve_table import Tabulated, curve_table
from crisk.nonparametric.curves import Counts, Curve, estimator, recoding
from crisk.nonparametric.gray import compare_incidence
from crisk.nonparametric.time_lost import TimeLost
from crisk.output.grid import p_phrase
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.causes import as_list
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.nonparametric.incidence import CumulativeIncidence


@checked
@saved("CumulativeIncidenceResults")
class CumulativeIncidenceResults(TimeLost):
    """The results of `CumulativeIncidence`.

    Each curve comes as one long frame with the columns ``group, cause, time, n_risk, n_event,
    estimate, se, lower, upper``. ``n_risk`` is counted just before ``time``, and ``n_event``
    since the row above. The limits are log-log. Past a group's last follow-up the estimate
    is NaN, unless no one is left to fail.

    Attributes
    ----------
    causes, groups : list
        Their labels, in order.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
    >>> fit.causes, fit.groups
    (['progression', 'death'], ['F', 'M'])
    """

    model: "CumulativeIncidence"
    _quantity = "cumulative incidence"

    difference = contrasts.difference
    ratio = contrasts.ratio

    @property
    def causes(self) -> list[Hashable]:
        """The labels of the causes."""
        return list(self._outline.causes)

    def _curve(self, table: Counts, group: int, codes: list[int], kind: str) -> Curve:
        if kind == "conditional":
            return conditional_curve(self, table, group, codes)
        status = recoding(table, codes, censor_others=kind == "one_minus_km")
        curve = estimator(table, status)
        if self._variance == "robust":
            variance = self._robust_variance(group, kind, status, curve, curve.linearize())
        else:
            variance = curve.variance(aalen=self._variance == "aalen")
        last = table.known_until(0 in curve.survival[-1:])
        return Curve(table, curve.own, curve.incidence, variance, last)

    def _curves_at_steps(self, table: Counts, causes: list[list[int]]) -> Iterator[Curve]:
        """The incidences where they move, which is all that a few chosen times need."""
        curve = None
        for codes in causes:
            own = estimator(table, recoding(table, codes, censor_others=False))
            curve = own if curve is None else curve.of_cause(own.own, own.other)
            steps, values, variance = curve.at_steps(aalen=self._variance == "aalen")
            last = table.known_until(0 in curve.survival[-1:])
            yield Curve(table, curve.own[steps], values, variance, last, steps=steps)

    def _frame(
        self,
        kind: str,
        times: Any,
        cause: Labels | None,
        start: float | None,
        alpha: float,
        draws: tuple[int, np.random.Generator] | None = None,
    ) -> pd.DataFrame:
        asked, frames = self._times(times, start), []
        for group, table, own in self._each(start):
            causes = self._codes(cause)
            if kind == "incidence" and asked is not None and self._variance != "robust":
                curves = self._curves_at_steps(table, causes)
            else:
                curves = (self._curve(table, own, codes, kind) for codes in causes)
            for codes, curve in zip(causes, curves, strict=True):
                frame = curve.frame(group, self._outline.label(codes), asked, alpha, "log-log")
                frames.append(
                    with_band(self, frame, table, own, codes, alpha, draws) if draws else frame
                )
        return self._stack(frames)

    def _compute_errors(self) -> None:
        for kind in ("incidence", "conditional", "one_minus_km"):
            self._frame(kind, None, None, None, 0.05)

    def incidence(
        self,
        times: Times | None = None,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
        band: bool = False,
        repeats: int = 1000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Return the probability of having failed from a cause by each time.

        Parameters
        ----------
        times : array_like, optional
            By default every time at which someone in the group fails or is censored.
        cause : label or list, optional
            By default each cause in turn. A list pools several.
        start : float, optional
            Condition on being event-free at this time.
        alpha : float
            The intervals cover 100(1 - alpha)%.
        band : bool
            Add ``band_lower, band_upper``, which hold the whole curve with that chance, from the
            cause's tenth event to the last time with ten at risk. Elsewhere they are NaN.
        repeats, rng
            The number of draws behind the band, and their seed.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.incidence(120, cause="death").round(3)
          group  cause   time  n_risk  n_event  estimate     se  lower  upper
        0   all  death  120.0     424      698     0.532  0.014  0.504  0.559
        """
        draws = (repeats, np.random.default_rng(rng)) if band else None
        return self._frame("incidence", times, cause, start, alpha, draws)

    def conditional_probability(
        self,
        times: Times | None = None,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the probability of the cause by each time, given no other cause by then.

        This is the conditional probability curve (CPC), F1 / (1 - F2). The arguments are
        those of `incidence`.

        Examples
        --------
        >>> data = crisk.datasets.load_headneck24()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.conditional_probability([10, 20.3], cause=1)["estimate"].round(3).tolist()
        [0.445, 0.86]
        """
        return self._frame("conditional", times, cause, start, alpha)

    def one_minus_km(
        self,
        times: Times | None = None,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return one minus Kaplan-Meier with the other causes censored.

        It overstates the probability of the cause, and is here for comparison. The arguments
        are those of `incidence`.

        Examples
        --------
        >>> fit = crisk.CumulativeIncidence([3, 3, 3, 5], status=[2, 2, 2, 1], censored=[]).fit()
        >>> fit.one_minus_km(5, cause=1)["estimate"].item(), fit.incidence(5, 1)["estimate"].item()
        (1.0, 0.25)
        """
        return self._frame("one_minus_km", times, cause, start, alpha)

    def quantile(
        self,
        q: ArrayLike,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the first time by which a share `q` has failed from a cause (Peng and Fine 2007).

        Returns
        -------
        DataFrame
            ``group, cause, q, estimate, lower, upper``. The limits are where those of
            `incidence` reach `q`. A time that is never reached is NaN.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.quantile([0.05, 0.5], cause="progression")
          group        cause     q  estimate  lower  upper
        0   all  progression  0.05      90.0   70.0  116.0
        1   all  progression  0.50       NaN    NaN    NaN
        """
        rows, frame = [], self.incidence(None, cause, start=start, alpha=alpha)
        for group in self.groups:
            for label in map(self._outline.label, self._codes(cause)):
                curve = frame[(frame["group"] == group) & (frame["cause"] == label)]
                for share in as_list(q):
                    reached = curve[["estimate", "upper", "lower"]] >= share - 1e-12
                    times = (curve["time"][mask].min() for _, mask in reached.items())
                    rows.append([group, label, share, *times])
        return pd.DataFrame(rows, columns=["group", "cause", "q", "estimate", "lower", "upper"])

    def life_table(
        self, cause: Labels | None = None, *, start: float | None = None
    ) -> pd.DataFrame:
        """Return the working of the estimate, as in Kleinbaum and Klein's Tables 9.9 and 9.11.

        Parameters
        ----------
        cause : label or list
            Needed if there are several.
        start : float, optional
            Condition on being event-free at this time.

        Returns
        -------
        DataFrame
            A row per group for the origin, then one for each exit time: ``n_risk``, ``n_event``,
            ``n_competing``, ``n_censored``; ``hazard`` = n_event / n_risk; ``survival_before``,
            the freedom from all causes just before; their product ``increment``; its sum
            ``incidence``; ``competing_incidence``; and ``conditional_probability``.

        Examples
        --------
        >>> data = crisk.datasets.load_headneck24()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.life_table(1)[["time", "n_risk", "n_event", "incidence"]].head(3).round(3)
           time  n_risk  n_event  incidence
        0   0.0      24        0      0.000
        1   0.7      24        1      0.042
        2   1.5      23        0      0.042
        """
        codes, frames = self._outline.choose(cause), []
        for group, table, _ in self._each(start):
            curve = estimator(table, recoding(table, codes, censor_others=False))
            columns = {
                "n_event": curve.own,
                "n_competing": curve.other,
                "n_censored": table.censored,
                "hazard": ratio(curve.own, curve.at_risk),
                "survival_before": curve.before,
                "increment": curve.mass * curve.own,
                "incidence": curve.incidence,
                "competing_incidence": curve.competing,
                "conditional_probability": curve.conditional,
            }
            frames.append(table.with_origin(group, columns, start, ones=["survival_before"]))
        return self._stack(frames)

    def summary(self, times: Times | None = None, alpha: float = 0.05) -> Summary:
        """Return the counts and the incidence at `times`, by default a few round ones."""
        times = self._round_times() if times is None else times
        names = {"delta": "delta method", "aalen": "Aalen"}
        variance = names.get(self._variance) or self._outline.describe_robust(self._correction != 1)
        table = self.incidence(times, alpha=alpha)
        table = table if self._grouping.factors else table.drop(columns="group")
        note = f"The limits are {100 * (1 - alpha):g}% pointwise, on the log-log scale."
        facts = self._outline.facts() | {"Variance": variance}
        return Summary(
            "Cumulative incidence (Aalen-Johansen)", facts, [table], [note, *self._weight_notes()]
        )

    def summary_frame(self, times: Times | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the `incidence` of every cause at `times`, by default a few round ones."""
        return self.incidence(self._round_times() if times is None else times, alpha=alpha)

    @checked_by(times=some_times(50))
    def to_table(
        self,
        times: Times | None = None,
        cause: Labels | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 1,
        alpha: float = 0.05,
    ) -> Table:
        """Return the table of `crisk.tables.incidence`, by default at a few round times."""
        times = self._round_times() if times is None else times
        return curve_table([self], self._tabulated(times, cause, alpha), labels, digits, alpha)

    def _tabulated(self, times: Times, cause: Labels | None, alpha: float) -> Tabulated:
        causes, title = self._codes(cause), "Cumulative incidence"
        if len(causes) == 1 and len(causes[0]) < len(self.causes):
            title += f" of {self._outline.title(causes[0])}"
        pvalues = [gray_pvalue(self, x, None) if self._tests_groups else np.nan for x in causes]
        notes = ["Aalen-Johansen estimates, with log-log confidence intervals (CI)."]
        frame = self.incidence(times, cause, alpha=alpha)
        return Tabulated(title, frame, causes, pvalues, "Gray's", notes)

    def plot(
        self,
        cause: Labels | None = None,
        *,
        curve: Literal["incidence", "conditional"] = "incidence",
        start: float | None = None,
        bands: bool = True,
        at_risk: AtRisk = True,
        band: bool = False,
        rng: Seed = None,
        events: bool = False,
        test: bool = True,
        labels: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the groups' curves together.

        Parameters
        ----------
        cause : label or list, optional
            By default every cause.
        curve : {"incidence", "conditional"}
        start : float, optional
            Condition on being event-free at this time.
        bands, at_risk, test : bool
            Whether to show pointwise bands, the numbers at risk under the ticks, and, for the
            incidence of two or more groups, Gray's p-value. `at_risk` may list the ticks.
        band, rng
            Shade the simultaneous band of `incidence`, in place of the pointwise one.
        events : bool
            Also show the cumulative events of the causes drawn.
        labels : dict, optional
            Names to show for columns, in place of the frame's ``attrs["labels"]``.
        alpha : float
            The bands cover 100(1 - alpha)%.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
        >>> ax = fit.plot("progression")
        """
        if band and not (bands and curve == "incidence"):
            raise DataError(
                "band=True is for the incidence, and shades it. Omit curve= and bands=."
            )
        draws = (1000, np.random.default_rng(rng)) if band else None
        frame = self._from_origin(self._frame(curve, None, cause, start, alpha, draws), start, 0.0)
        if band:
            frame[["lower", "upper"]] = frame[["band_lower", "band_upper"]].to_numpy()
            frame.loc[frame.index.duplicated(keep="last"), ["lower", "upper"]] = np.nan
        title = "Cumulative incidence" if curve == "incidence" else "Conditional probability"
        codes, grouped = self._codes(cause), len(self.groups) > 1
        by = ["cause", *self._by_group] if len(codes) > 1 else self._by_group
        if len(codes) == 1 and len(self.causes) > 1:
            title += f" of {self._outline.title(codes[0])}"
        notes = []
        if test and grouped and len(frame) and curve == "incidence" and self._can_test():
            for each in codes:
                of = f", {self._outline.label(each)}" if len(codes) > 1 else ""
                notes.append(f"Gray's test{of}: {p_phrase(gray_pvalue(self, each, start))}")
        (time, legend), frame = self._titles(labels), self._in_words(frame, labels)
        margin = self._margin(at_risk)
        ax = plots.curves(frame, by, time, title, bands, ax, legend, notes, margin=margin)
        counts = partial(self._events_by, np.ravel(codes).tolist(), start) if events else None
        return self._with_numbers(ax, at_risk, events=counts, labels=labels, marked=len(by) > 1)

    def plot_stacked(
        self,
        group: Hashable | None = None,
        *,
        start: float | None = None,
        at_risk: AtRisk = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one group's causes on top of each other; what is left above is event-free.

        `group` is needed if there are several. The other arguments are those of `plot`.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
        >>> ax = fit.plot_stacked("F")
        """
        number = self._one_group(group)
        frame = self._from_origin(self.incidence(start=start), start, 0.0)
        frame = frame[frame["group"] == self.groups[number]]
        ax = plots.stacked(frame, "cause", self._outline.time_label, "Cumulative incidence", ax)
        return self._with_numbers(ax, at_risk, number)

    def plot_against_km(
        self,
        cause: Labels | None = None,
        *,
        start: float | None = None,
        at_risk: AtRisk = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a cause's incidence beside one minus Kaplan-Meier, which overstates it.

        The arguments are those of `plot`.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> ax = fit.plot_against_km("progression")
        """
        title = f"Probability of {self._outline.title(self._outline.choose(cause))}"
        kinds = {"Cumulative incidence": "incidence", "1 - Kaplan-Meier": "one_minus_km"}
        frames = [
            self._from_origin(self._frame(kind, None, cause, start, 0.05), start, 0.0).assign(
                curve=name
            )
            for name, kind in kinds.items()
        ]
        by = ["curve", *self._by_group]
        frame, (time, legend) = self._in_words(pd.concat(frames)), self._titles()
        ax = plots.curves(frame, by, time, title, False, ax, legend, margin=self._margin(at_risk))
        return self._with_numbers(ax, at_risk, marked=True)


def gray_pvalue(fit: CumulativeIncidenceResults, codes: list[int], start: float | None) -> float:
    """Gray's test between the groups of some curves, with their kind of variance."""
    data = fit.sample.without_strata().after(start)
    robust, corrected = fit._variance == "robust", fit._correction != 1
    return compare_incidence(data, codes, 0.0, robust, corrected).pvalue
