"""State occupation and transition probabilities, with no model."""

from collections.abc import Hashable, Iterator
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.table import VARIABLE
from crisk.arguments.types import ArrayLike, Data, Times, Variable
from crisk.base.model import HoldsData, has_rows
from crisk.errors import DataError
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.multistate.occupation import StateCurves, estimate_curves
from crisk.nonparametric.curve_results import AtRisk, CurveResults
from crisk.nonparametric.groups import read_groups, strata_as_groups
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import curves as plots
from crisk.plots.diagram import diagram
from crisk.plots.style import Axes
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options
from crisk.sample.states import read_states, recount
from crisk.sample.subjects import check_constant
from crisk.saving import saved
from crisk.saving.fields import removable, shallow_copy


@checked
@saved("MultiStateResults", "states", curves="_curves")
class MultiStateResults(CurveResults):
    """The results of `MultiState`.

    Curves come in the long layout of `CumulativeIncidenceResults`, with ``state`` in place of
    ``cause``: ``n_risk`` counts those observed in the state, and ``n_event`` the moves into it.
    Standard errors are the infinitesimal jackknife, by subject or cluster.

    Attributes
    ----------
    states, groups : list
        Their labels, in order.

    Examples
    --------
    >>> stays = {"t0": [0, 2, 0], "t1": [2, 5, 4], "to": ["ill", "dead", "dead"], "id": [1, 1, 2]}
    >>> model = crisk.MultiState.from_formula("Surv(t0, t1, to) ~ 1", stays, id="id", censored=[])
    >>> model.fit().states
    ['initial', 'ill', 'dead']
    """

    model: "MultiState"
    _quantity = "state occupation"

    def __init__(self, model: "MultiState", use_correction: bool) -> None:
        super().__init__(model, "robust", use_correction)
        self.states = list(model._states.labels)
        self._curves = [self._estimate(k, None, None, False, None) for k in range(len(self.groups))]

    @property
    def _fit_options(self) -> dict[str, Any]:
        return {}

    def _estimate(
        self,
        group: int,
        start: float | None,
        origin: int | None,
        landmark: bool,
        until: Floats | None,
    ) -> StateCurves:
        model = self.model
        if not has_rows(model) and not landmark and self._curves[group].moves is not None:
            self._warn_no_errors()
            return self._curves[group].restarted(model._states, start, origin, until)
        return estimate_curves(
            model.sample,
            model._histories,
            model._states,
            self._members[group],
            start,
            origin,
            landmark,
            until,
            self._correction,
        )

    def _frames(
        self, group: Hashable, curves: StateCurves, times: Any, state: Any, alpha: float
    ) -> Iterator[pd.DataFrame]:
        for number in (
            range(len(self.states)) if state is None else [self.model._states.find(state)]
        ):
            frame = curves.of(number).frame(group, self.states[number], times, alpha, "log-log")
            yield frame.rename(columns={"cause": "state"})

    def transition_counts(self) -> pd.DataFrame:
        """Return how many stays in each state end in each other state, or in censoring.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> crisk.MultiState.from_formula("Surv(time, cause) ~ 1", data).fit().transition_counts()
        to       initial  progression  death  censored
        from
        initial        0          115    860       409
        """
        return self.model._states.table()

    def occupation(
        self, times: Times | None = None, state: Hashable | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the probability of being in a state at each time.

        It holds whether or not the process is Markov. At the origin it is the share in each
        state among those at risk of the first transition.

        Parameters
        ----------
        times : array_like, optional
            By default every time at which a stay in the group ends.
        state : label, optional
            By default each in turn.
        alpha : float
            The intervals cover 100(1 - alpha)%.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.MultiState.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.occupation(120).round(3)
          group        state   time  n_risk  n_event  estimate     se  lower  upper
        0   all      initial  120.0     424        0     0.404  0.014  0.377  0.432
        1   all  progression  120.0       0       83     0.064  0.007  0.051  0.078
        2   all        death  120.0       0      698     0.532  0.014  0.504  0.559
        """
        asked, pairs = self._times(times, None), zip(self.groups, self._curves, strict=True)
        return self._stack(
            [
                frame
                for group, each in pairs
                for frame in self._frames(group, each, asked, state, alpha)
            ]
        )

    def _origins(self, origin: Any) -> list[int]:
        states = self.model._states
        return (
            np.flatnonzero(states.counts.any(axis=1)).tolist()
            if origin is None
            else [states.find(origin, "origin")]
        )

    def transition_probabilities(
        self,
        times: Times | None = None,
        state: Hashable | None = None,
        *,
        start: float | None = None,
        origin: Hashable | None = None,
        method: Literal["markov", "landmark"] = "markov",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return P(start, t): the probability of `state` at each time, given `origin` at `start`.

        Parameters
        ----------
        times, state, alpha
            See `occupation`.
        start : float, optional
            By default the beginning of follow-up.
        origin : label, optional
            By default each state that can be left, in turn.
        method : {"markov", "landmark"}
            "markov" uses everyone's transitions after `start`. "landmark" uses only the subjects
            who are in `origin` then (Putter and Spitoni 2018); it does not assume that the process
            is Markov, and is NaN if there are none.

        Returns
        -------
        DataFrame
            The layout of `occupation`, with ``origin`` after ``group``.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.MultiState.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.transition_probabilities(120, "death", start=60)["estimate"].round(3).item()
        0.328
        """
        asked, frames = self._times(times, start), []
        for place, group in enumerate(self.groups):
            for number in self._origins(origin):
                curves = self._estimate(place, start, number, method == "landmark", None)
                for frame in self._frames(group, curves, asked, state, alpha):
                    frame.insert(1, "origin", [self.states[number]] * len(frame))
                    frames.append(frame)
        return self._stack(frames)

    def time_in_state(
        self,
        tau: Times,
        state: Hashable | None = None,
        *,
        start: float | None = None,
        origin: Hashable | None = None,
        method: Literal["markov", "landmark"] = "markov",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the expected time spent in a state up to `tau`.

        With `origin` it is for a subject in that state at `start`, as in
        `transition_probabilities`; `start` needs `origin`.

        Returns
        -------
        DataFrame
            ``group, state, time, estimate, se, lower, upper``, with limits on the log scale.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.MultiState.from_formula("Surv(time, cause) ~ 1", data).fit()
        >>> fit.time_in_state(120).round(2)
          group        state   time  estimate    se  lower  upper
        0   all      initial  120.0     78.54  1.19  76.24  80.92
        1   all  progression  120.0      4.09  0.48   3.24   5.16
        2   all        death  120.0     37.37  1.19  35.11  39.77
        """
        if origin is None and (start is not None or method == "landmark"):
            raise DataError("start= and method= condition on a state. Name it with origin=.")
        asked = self._times(tau, start, "tau")
        number = None if origin is None else self._origins(origin)[0]
        frames = []
        for place, group in enumerate(self.groups):
            curves = self._estimate(place, start, number, method == "landmark", asked)
            for k in range(len(self.states)) if state is None else [self.model._states.find(state)]:
                frames.append(curves.of(k).frame(group, self.states[k], asked, alpha, "log"))
        return (
            self._stack(frames)
            .rename(columns={"cause": "state"})
            .drop(columns=["n_risk", "n_event"])
        )

    def summary(self, times: Times | None = None, alpha: float = 0.05) -> Summary:
        """Return the transition counts, and the occupation at `times` or a few round ones."""
        table = self.occupation(self._round_times() if times is None else times, alpha=alpha)
        facts = self._outline.facts() | {
            "Variance": self._outline.describe_robust(self._correction != 1)
        }
        note = f"The limits are {100 * (1 - alpha):g}% pointwise, on the log-log scale."
        return Summary(
            "State occupation (Aalen-Johansen)",
            facts,
            [self.transition_counts(), table],
            [note, *self._weight_notes()],
        )

    def summary_frame(self, times: Times | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the `occupation` of every state at `times`, by default a few round ones."""
        return self.occupation(self._round_times() if times is None else times, alpha=alpha)

    def to_table(
        self, times: Times | None = None, *, digits: int = 3, alpha: float = 0.05
    ) -> Table:
        """Return the probabilities of `summary_frame` as a `crisk.Table`."""
        return self._long_table(
            self.summary(times, alpha), ["group", "state", "time"], digits, alpha
        )

    def _drawn(self, state: Any, alpha: float) -> pd.DataFrame:
        """Each curve from the origin."""
        frames: list[pd.DataFrame] = []
        for group, curves in zip(self.groups, self._curves, strict=True):
            times = np.unique(np.append(self.model._states.origin, curves.time))
            frames += self._frames(group, curves, times, state, alpha)
        return pd.concat(frames, ignore_index=True)

    def plot(
        self,
        state: Hashable | None = None,
        *,
        bands: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the groups' occupation of a state, by default of each, with pointwise bands."""
        by = ["state"] if state is None else []
        by += self._by_group
        title = "Probability of the state" if state is None else f"Probability of {state}"
        frame, (time, legend) = self._in_words(self._drawn(state, alpha)), self._titles()
        return plots.curves(frame, by, time, title, bands, ax, legend)

    def plot_stacked(
        self, group: Hashable | None = None, *, at_risk: AtRisk = True, ax: Axes | None = None
    ) -> Axes:
        """Plot one group's states on top of each other, with the number under observation.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> ax = crisk.MultiState.from_formula("Surv(time, cause) ~ 1", data).fit().plot_stacked()
        """
        number, frame = self._one_group(group), self._drawn(None, 0.05)
        frame = frame[frame["group"] == self.groups[number]]
        ax = plots.stacked(frame, "state", self._outline.time_label, "Probability of the state", ax)
        return self._with_numbers(ax, at_risk, number)

    def plot_diagram(self, *, ax: Axes | None = None) -> Axes:
        """Draw the states and the transitions, with their counts."""
        return diagram(self.states, self.model._states.counts, ax)


@checked_by(state=VARIABLE)
@documents_options
@saved("MultiState", states="_states", histories=removable("_histories"))
class MultiState(HoldsData):
    """The Aalen-Johansen estimator for any states; usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The stop times.
    exog : array_like or DataFrame, optional
        The groups.
    state : column name or array_like, optional
        The state that each row is in. Without it, everyone begins in a state called "initial".
    **options

    Examples
    --------
    >>> crisk.MultiState([1, 2, 2, 3], status=[1, 2, 0, 1]).fit().occupation(2)["estimate"].tolist()
    [0.5, 0.25, 0.25]
    """

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        state: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        data, self._states, self._histories = read_states(
            as_reader(endog, exog, options), state, grouped=True
        )
        data = strata_as_groups(read_groups(data, None, {}, "MultiState"))
        check_constant(data, data.group, data.groups.name)
        super().__init__(data)

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        state: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the estimator from a frame with one row per stay, as `layouts.multistate` gives.

        Parameters
        ----------
        formula : str
            ``"Surv(start, stop, to) ~ group"``, where ``to`` is the next state or the label for
            censoring. A subject's rows, named by ``id=``, follow each other without a gap.
        data : DataFrame
        state
            See `MultiState`.
        **options

        Examples
        --------
        >>> states = {"recovered": ("prtime", "prstat"), "failed": ("rfstime", "rfsstat")}
        >>> moves = [("grafted", "recovered"), ("grafted", "failed"), ("recovered", "failed")]
        >>> stays = crisk.layouts.multistate(crisk.datasets.load_ebmt3(), states, moves)
        >>> formula = "Surv(start, stop, to) ~ 1"
        >>> fit = crisk.MultiState.from_formula(formula, stays, state="state", id="id").fit()
        >>> fit.occupation(365)["estimate"].round(3).tolist()
        [0.302, 0.415, 0.283]
        """
        return cls(Reader(formula, data, **options), state=state)

    def fit(self, *, use_correction: bool = False) -> MultiStateResults:
        """Estimate the curves. `use_correction` multiplies their variances by G / (G - 1)."""
        return MultiStateResults(self, use_correction)

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        model, histories = super()._take(rows, draw), self._histories.take(rows)
        return shallow_copy(
            model, _histories=histories, _states=recount(self._states, histories, model.sample)
        )
