"""The results of a Cox model for each transition."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from crisk.arguments import checked, checked_by
from crisk.arguments.table import START
from crisk.arguments.types import Data, Labels, Seed, Start, Time, Times
from crisk.base.frailty import Frailty, choose_frailty
from crisk.base.method import Method
from crisk.base.own_likelihood import overridden
from crisk.base.prediction import PredictionResults
from crisk.base.results import announced
from crisk.cox.checking.equal_effects import test_equal_effects
from crisk.cox.coxph import CoxPHResults
from crisk.cox.fitting.solver import Solver
from crisk.cox.frailty import SharedGamma
from crisk.cox.one_hazard import cut, hazard_of
from crisk.cox.predicting.scenario import Scenario
from crisk.cox.results import HazardResults
from crisk.errors import DataError, check_rows_by_times
from crisk.formula.scope import Rows
from crisk.kernels.numerics.arrays import Floats
from crisk.multistate.prediction import Markov, SemiMarkov, Span
from crisk.multistate.same_baseline import ratio_names
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.plots import curves as plots
from crisk.plots.diagram import diagram
from crisk.plots.style import Axes
from crisk.sample.causes import as_list, match_label
from crisk.sample.new_rows import NewRows
from crisk.sample.times import read_times
from crisk.saving import saved

if TYPE_CHECKING:
    from crisk.multistate.cox import MultiStateCox


StateQuantity: TypeAlias = Literal["occupation", "time_in_state"]

_MAX_PATHS = 1e11


@dataclass(frozen=True)
class _Journey:
    """Where predicted paths begin and stop, and how they are drawn.

    What is asked is the chance of each state in `wanted` or, if `timed`, the time spent in it.
    """

    origin: int
    frailty: Frailty | None
    paths: int
    seed: int
    wanted: Sequence[int]
    timed: bool
    final: Sequence[int] = ()


def _between_steps(
    rows: NewRows,
    occupy: Callable[[Rows, Floats, float], Floats],
    times: Floats,
    out: Floats,
    steps: Floats,
    journey: _Journey,
) -> None:
    """Fill `out` from each row's own start. Those between the same two `steps` share a curve."""
    if not journey.timed:
        rows.from_each_start(occupy, times, out, steps)
        return
    # They still differ in their time in the first state. So it is counted from 0, as if all had
    # been there since, and each row's own start is then taken off.
    in_first = np.append(np.equal(journey.wanted, journey.origin), False)

    def from_zero(some: Rows, later: Floats, start: float) -> Floats:
        return occupy(some, later, start) + start * in_first

    assert rows.starts is not None
    rows.from_each_start(from_zero, times, out, steps)
    out -= rows.starts[:, None, None] * in_first
    np.maximum(out, 0, out=out)


@checked_by(start=START)
@saved("MultiStateCoxResults", fits="_fits")
class MultiStateCoxResults(HazardResults):
    """The results of `MultiStateCox` and `IllnessDeath`; see `HazardResults`.

    ``results[from, to]`` is one transition's Cox fit. Where other results take ``cause=``,
    these take a pair (from, to).

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.MultiStateCox.from_formula("Surv(time, cause) ~ age", data).fit()
    >>> fit["initial", "death"].params.round(3).to_dict()
    {'age': 0.062}
    """

    model: "MultiStateCox"
    _title, _kind = "Multi-state Cox model", "transition"
    _fits: list[CoxPHResults]
    __iter__ = None

    test_equal_effects = test_equal_effects

    def __getitem__(self, pair: tuple[Hashable, Hashable]) -> CoxPHResults:
        return hazard_of(self, self._target(pair))

    def _target(self, cause: Any) -> int:
        return self.model._states.find_transition(cause)

    def _split(self) -> Self:
        """Make each transition's own results."""
        model = self.model
        shares = any(model._common_to) or model._same_baseline or model._frailty
        self._fits = cut(self, bool(shares or overridden(model)))
        return self

    @property
    def _method(self) -> Method:
        reset = self.model.clock == "reset"
        method = super()._method.adding("clock reset" if reset else None, clock=self.model.clock)
        if shared := self._shared_baselines():
            method = method.adding(f"proportional baselines for {shared}", same_baseline=shared)
        return method

    @property
    def _baseline_ratios(self) -> dict[str, str]:
        groups, states = self.model._same_baseline or [], self.model._states
        pairs = [(states.name(k), states.name(group[0])) for group in groups for k in group[1:]]
        words = [f"{own} against {first}" for own, first in pairs]
        return dict(zip(ratio_names(groups, states), words, strict=True))

    def _shared_baselines(self) -> str:
        """The transitions that share baselines, in words; empty if none do."""
        groups, states = self.model._same_baseline or [], self.model._states
        return "; ".join(" and ".join(map(states.name, group)) for group in groups)

    def _facts(self) -> dict[str, str]:
        model, facts = self.model, super()._facts()
        counts = [model._states.counts[pair] for pair in model._states.transitions]
        facts["Events"] = ", ".join(
            f"{n:,} ({h.label})" for n, h in zip(counts, self._hazards, strict=True)
        )
        shared = {"Common terms": ", ".join(model._common)} if model._common else {}
        if model._same_baseline:
            shared["Same baseline"] = self._shared_baselines()
        return {"Formula": model.formula, "Clock": model.clock, **shared, **facts}

    def _notes(self, alpha: float) -> list[str]:
        notes = super()._notes(alpha)
        if self.model._same_baseline:
            notes.append(
                "A baseline ratio compares a hazard with the first that shares its baseline, "
                "with every column at 0."
            )
        return notes

    def test_markov(self) -> HypothesisTest:
        """Test whether the time of entry into a state changes the hazards out of it.

        It adds that time as a covariate to each transition from a state that subjects move into.
        With the clock reset, it tests the semi-Markov assumption in the same way.

        Returns
        -------
        HypothesisTest
            The Wald test of them all. Its ``table`` has each one's hazard ratio per unit of time.

        Examples
        --------
        >>> columns = {"illness": ("prtime", "prstat"), "death": ("rfstime", "rfsstat")}
        >>> model = crisk.IllnessDeath.from_formula("~ tcd", crisk.datasets.load_ebmt3(), **columns)
        >>> round(model.fit().test_markov().pvalue, 3)
        0.74
        """
        self._require_variance()
        model, names = self.model._with_entry_time()
        fit = announced(model._fit(self.cov_type, self._correction != 1, Solver()))
        statistic = fit.wald_test(
            np.eye(fit.df_model)[fit.params.index.get_indexer(names)]
        ).statistic
        table = fit.summary_frame().loc[names]
        return HypothesisTest(
            "Test of the time of entry into the state",
            statistic,
            len(names),
            chi2_pvalue(statistic, len(names)),
            table,
        )

    def _frailties(self, frailty: Frailty | None, start: float | None) -> list[tuple[float, float]]:
        """The frailties to average over, and their weights."""
        theta = getattr(self, "theta", None)
        if choose_frailty(frailty, self.model._frailty) == "conditional" or not theta:
            return [(1.0, 1.0)]
        if start is not None:
            raise DataError(
                "After start=, the frailty depends on the path so far. Pass frailty='conditional'."
            )
        nodes, weights = special.roots_hermitenorm(24)
        values = special.gammainccinv(1 / theta, special.ndtr(nodes)) * theta
        return list(zip(values, weights / weights.sum(), strict=True))

    def _journey(
        self,
        origin: Any,
        frailty: Frailty | None,
        rng: Any,
        paths: int,
        wanted: Sequence[int],
        which: StateQuantity = "occupation",
    ) -> _Journey:
        states = self.model._states
        if origin is None and len(states.initial) > 1:
            raise DataError("Subjects begin in several states. Choose one with origin=.")
        if rng is not None and self.model.clock != "reset":
            raise DataError("A Markov prediction is exact, with nothing to draw. Omit rng=.")
        first = states.initial[0] if origin is None else states.find(origin, "origin")
        seed = int(np.random.default_rng(rng).integers(2**62))
        return _Journey(first, frailty, paths, seed, wanted, which == "time_in_state")

    def _occupy(
        self, rows: NewRows, times: Any, start: Any, journey: _Journey, errors: bool = False
    ) -> tuple["pd.Index[Any]", Floats]:
        """The times, and (r, t, w + 1) the answers for the states wanted, then an error."""
        model, states, start = self.model, self.model._states, rows.earliest(start)
        if times is None:
            times = np.linspace(states.origin if start is None else start, model._last, 201)
        asked = read_times(times, start, model.outline)
        check_rows_by_times(len(rows.index), len(asked), 4 * len(states.labels))
        if model.clock == "reset" and len(rows.rows) * journey.paths > _MAX_PATHS:
            raise DataError(
                f"Over {_MAX_PATHS:.0e} paths in all. Lower paths=, or give fewer rows."
            )
        if start is None:
            self._warn_of_origin(model._last)

        def occupy(some: Rows, times: Floats, start: float | None) -> Floats:
            return self._occupy_from(some, times, start, journey, errors)

        out = np.zeros((len(rows.rows), len(asked), len(journey.wanted) + 1))
        if len(out) and rows.starts is None:
            out = occupy(rows.rows, asked, start)
        elif len(out):
            steps = np.unique(np.concatenate([baseline.time for baseline in self._baselines]))
            if model.clock == "reset":
                rows.from_each_start(occupy, asked, out)
            else:
                _between_steps(rows, occupy, asked, out, steps, journey)
        return pd.Index(asked, name="time"), out

    def _occupy_from(
        self, rows: Rows, times: Floats, start: float | None, journey: _Journey, errors: bool
    ) -> Floats:
        model, states, first = self.model, self.model._states, journey.origin
        begin = states.origin if start is None else start
        span = Span(begin, times) if journey.timed else None
        process: Markov | SemiMarkov = Markov(states, first, journey.final, span)
        clock, since, spent = times, start, -np.inf
        if model.clock == "reset":
            if states.enterable[first]:
                clock = times - (states.clock_begins(first) if start is None else start)
                begin = 0.0
            elif start is not None or begin > 0:
                # A baseline shared with a later state may have steps before the first entry.
                spent = begin * (1 + 1e-12)
            draws = clock, journey.paths, journey.seed, begin if journey.timed else None
            process, since = SemiMarkov(states, first, journey.final, spent, *draws), None
        exits = [k for k, (a, _) in enumerate(states.transitions) if a == first]
        out = np.zeros((len(rows), len(times), len(journey.wanted) + 1))
        for chosen, forecast in Scenario(self._fitted, rows, errors).checked(clock, since, False):
            if exits and first in states.initial and model.outline.first_entry is not None:
                forecast.check_entry(since if clock is not times else start, exits)
            for value, weight in self._frailties(journey.frailty, start):
                out[chosen, :, :-1] += weight * process.estimate(forecast, value, journey.wanted)
            if errors:
                variance = process.variance(forecast, journey.wanted[0])
                out[chosen, :, -1] = np.sqrt(np.maximum(variance, 0))
            followed = times <= model._last if model.clock == "reset" else forecast.followed
            out[np.ix_(chosen, ~followed)] = np.nan
        return out

    @checked
    def predict_risk(
        self,
        new: Data,
        times: Times,
        cause: Labels | None = None,
        *,
        start: Time | None = None,
        among: Labels | None = None,
    ) -> Floats:
        """Return the chance of reaching the state `cause` before any other of `among`.

        Paths begin in the initial state. With the clock reset they are simulated, with seed 0.
        """
        states, rows = self.model._states, self._new_rows(new)
        ends = as_list(cause) + ([] if among is None else as_list(among))
        chosen = [states.find(label, "cause") for label in as_list(cause)]
        final = [k for k, label in enumerate(states.labels) if match_label(label, ends) is not None]
        rng = 0 if self.model.clock == "reset" else None
        journey = self._journey(None, None, rng, 50_000, chosen)
        if journey.origin in final:
            raise DataError("The outcome returns to the initial state. Score the first move alone.")
        columns, found = self._occupy(rows, times, start, replace(journey, final=final))
        return rows.frame(found[:, :, :-1].sum(axis=2), columns).to_numpy()

    def predict(  # type: ignore[override]
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        state: Hashable,
        origin: Hashable | None = None,
        start: Start = None,
        which: StateQuantity = "occupation",
        frailty: Frailty | None = None,
        rng: Seed = None,
        paths: int = 50_000,
    ) -> pd.DataFrame:
        """Predict the probability of being in a state, or the time in it, for given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates, held fixed over time; by default the rows of the fit.
        times : array_like, optional
            By default 201, evenly over the follow-up.
        state : label
        origin, start : optional
            Condition on being in this state at this time, or each row at its own time; by
            default the initial state at the first entry. With the clock reset, on having just
            entered it, if it is a state that can be entered.
        which : {"occupation", "time_in_state"}
            The probability at each time; or the area under it from `start`, which is the mean
            time spent in the state until then.
        frailty : {"population", "conditional"}, optional
            For a frailty model: averaged over the frailty (the default), or at a frailty of 1.
        rng : int or Generator, optional
            With the clock reset, the seed of the simulation.
        paths : int
            The number of paths simulated for each row; the error of a probability is at most
            0.5 / sqrt(paths).

        Returns
        -------
        DataFrame
            The index of `new` by `times`; NaN with a missing value, and past the last follow-up.

        Examples
        --------
        >>> columns = {"illness": ("prtime", "prstat"), "death": ("rfstime", "rfsstat")}
        >>> fit = crisk.IllnessDeath.from_formula(
        ...     "~ tcd", crisk.datasets.load_ebmt3(), **columns
        ... ).fit()
        >>> fit.predict({"tcd": "TCD"}, times=[100, 365], state="ill").round(3)
        time  100.0  365.0
        0     0.582  0.477
        >>> fit.predict({"tcd": "TCD"}, times=365, state="ill", which="time_in_state").round(1)
        time  365.0
        0     182.7
        """
        rows, number = self._new_rows(new, start), self.model._states.find(state)
        journey = self._journey(origin, frailty, rng, paths, [number], which)
        columns, found = self._occupy(rows, times, start, journey)
        return rows.frame(found[:, :, 0], columns)

    def get_prediction(  # type: ignore[override]
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        state: Hashable,
        origin: Hashable | None = None,
        start: Start = None,
        which: StateQuantity = "occupation",
        rng: Seed = None,
        paths: int = 50_000,
    ) -> PredictionResults:
        """Predict with standard errors that cover coefficients and baselines; see `predict`.

        They come from the delta method or, with the clock reset, from 200 draws of the estimates.
        The limits of a time in a state are symmetric in its log.
        """
        self._require_rows_independent("A standard error of a prediction")
        if self.model.clock == "reset" and self.cov_type == "robust":
            raise DataError(
                "With the clock reset, the draws are model-based. "
                "For robust errors use crisk.bootstrap."
            )
        rows, number = self._new_rows(new, start), self.model._states.find(state)
        journey = self._journey(origin, None, rng, paths, [number], which)
        columns, found = self._occupy(rows, times, start, journey, errors=True)
        estimate, se = (rows.frame(found[:, :, k], columns) for k in (0, 1))
        labels = self.model._states.labels
        asked = self._question_of("risk", 0, rows.start_or(start))
        quantity, scale = (
            ("time in the state", "log") if journey.timed else ("probability", "cloglog")
        )
        question = replace(asked, causes=[labels[number]], quantity=quantity).about(rows.rows)
        first = labels[journey.origin]
        method = self._method.adding(f"from the state {first}", first_state=first)
        return PredictionResults(estimate, se, scale, question, method)

    def plot_prediction(  # type: ignore[override]
        self,
        new: Data,
        times: Times | None = None,
        *,
        origin: Hashable | None = None,
        start: Start = None,
        frailty: Frailty | None = None,
        rng: Seed = None,
        paths: int = 50_000,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one subject's states on top of each other; the arguments are those of `predict`."""
        rows, labels = self._new_rows(new, start), self.model._states.labels
        if len(rows.index) != 1 or not rows.complete.all():
            raise DataError("A stacked plot shows one subject. Give one complete row.")
        times = None if times is None else np.unique(read_times(times, None, self.outline))
        journey = self._journey(origin, frailty, rng, paths, list(range(len(labels))))
        columns, found = self._occupy(rows, times, start, journey)
        frame = {
            "state": pd.Index(labels).repeat(len(columns)),
            "time": np.tile(columns, len(labels)),
            "estimate": found[0, :, :-1].T.ravel(),
        }
        return plots.stacked(
            pd.DataFrame(frame), "state", self.outline.time_label, "Probability of the state", ax
        )

    def plot_diagram(self, *, ax: Axes | None = None) -> Axes:
        """Draw the states and the transitions, with their counts."""
        return diagram(self.model._states.labels, self.model._states.counts, ax)


@saved("IllnessDeathFrailtyResults")
class IllnessDeathFrailtyResults(SharedGamma, MultiStateCoxResults):
    """The results of `IllnessDeath` with a frailty; see `MultiStateCoxResults`.

    Attributes
    ----------
    theta : float
        The variance of the frailty. Those who fall ill at a given time have 1 + theta times the
        mean frailty of those who do not.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> ill, dead, later = rng.exponential(size=(3, 500)) / rng.gamma(1.0, size=500)
    >>> data = {"t1": np.minimum(ill, dead), "ill": ill < dead, "dead": np.ones(500)}
    >>> data["t2"] = np.where(ill < dead, ill + later, dead)
    >>> columns = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
    >>> model = crisk.IllnessDeath.from_formula(
    ...     "1", data, **columns, clock="reset", frailty="gamma"
    ... )
    >>> round(model.fit().theta, 1)
    0.9
    """

    _title = "Illness-death model with a shared frailty"
