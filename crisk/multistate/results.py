"""The results of a Cox model for each transition."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from crisk.errors import DataError, check_size
from crisk.formula.data import read_times
from crisk.kernels.arrays import Floats
from crisk.kernels.newton import Solution
from crisk.multistate.prediction import Markov, SemiMarkov
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.plots import curves as plots
from crisk.plots.diagram import diagram
from crisk.regression.cox import CoxPHResults
from crisk.regression.equal_effects import EqualEffects
from crisk.regression.forecast import forecasts
from crisk.regression.frailty import Frailty, SharedGamma, choose_frailty
from crisk.regression.new_rows import NewRows
from crisk.regression.prediction import PredictionResults
from crisk.saving import shallow_copy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Transition(CoxPHResults):
    """One transition of a joint fit that shares coefficients or a frailty."""

    def _require_rows_independent(self, what: str) -> None:
        raise DataError(f"{what} needs the whole fit, since its transitions share terms. Ask that.")


class MultiStateCoxResults(EqualEffects):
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

    _title, _kind = "Multi-state Cox model", "transition"
    _fits: list[CoxPHResults]
    __iter__ = None

    def __getitem__(self, pair: tuple[Hashable, Hashable]) -> CoxPHResults:
        return self._fits[self._target(pair)]

    def _target(self, cause: Any) -> int:
        return self.model._states.find_transition(cause)

    def _split(self, use_correction: bool) -> Self:
        """Make each transition's own results."""
        model, joint, self._fits = self.model, self._solution, []
        tied = any(model._common_to) or isinstance(self, SharedGamma)
        for number, (each, at) in enumerate(zip(model._models, model._places, strict=True)):
            block, params = np.ix_(at, at), joint.params[at]
            solution = Solution(
                params,
                each.loglike(params),
                joint.inverse[block],
                joint.iterations,
                joint.converged,
                joint.infinite[at],
            )
            fit = (_Transition if tied else CoxPHResults)(
                each, solution, each.loglike(0 * params), "nonrobust", False
            )
            fit.cov_type, fit._cov, fit._correction = (
                self.cov_type,
                self._cov[block],
                self._correction,
            )
            if tied:
                fit._baselines = [self._baselines[number]]
            self._fits.append(fit)
        return self

    def _without_data(self) -> Self:
        return shallow_copy(
            super()._without_data(), _fits=[fit._without_data() for fit in self._fits]
        )

    def _facts(self) -> dict[str, str]:
        model, facts = self.model, super()._facts()
        counts = [model._states.counts[pair] for pair in model._states.transitions]
        facts["Events"] = ", ".join(
            f"{n:,} ({h.label})" for n, h in zip(counts, self._hazards, strict=True)
        )
        shared = {"Common terms": ", ".join(model._common)} if model._common else {}
        return {"Formula": model.formula, "Clock": model.clock, **shared, **facts}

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
        fit = model.fit(cov_type=self.cov_type, use_correction=self._correction != 1)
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

    def _occupy(
        self,
        rows: NewRows,
        times: Any,
        origin: Any,
        start: float | None,
        frailty: Frailty | None,
        rng: Any,
        paths: int,
        errors: int | None,
    ) -> tuple["pd.Index[Any]", Floats, Floats]:
        """The times, the occupation (r, t, k), and the errors (r, t) of state `errors`."""
        model, states = self.model, self.model._states
        if origin is None and len(states.initial) > 1:
            raise DataError("Subjects begin in several states. Choose one with origin=.")
        first = states.initial[0] if origin is None else states.find(origin, "origin")
        begin = states.origin if start is None else start
        asked = read_times(
            np.linspace(begin, model._last, 201) if times is None else times, start, model._outline
        )
        check_size(
            4.0 * len(rows.index) * len(asked) * len(states.labels),
            "This prediction",
            "Pass a few times=, or fewer rows.",
        )
        process: Markov | SemiMarkov = Markov(states, first)
        clock, since = asked, start
        if model.clock == "reset":
            clock, since = asked - (start or 0.0), None
            process = SemiMarkov(
                states, first, clock, paths, int(np.random.default_rng(rng).integers(2**62))
            )
        elif rng is not None:
            raise DataError("A Markov prediction is exact, with nothing to draw. Omit rng=.")
        estimate, se = (
            np.zeros((len(rows.rows), len(asked), len(states.labels))),
            np.zeros((len(rows.rows), len(asked))),
        )
        for chosen, forecast in (
            forecasts(self._fitted, rows.rows, clock, since, False) if len(rows.rows) else ()
        ):
            followed = asked <= model._last if model.clock == "reset" else forecast.followed
            mean = sum(
                weight * process.estimate(forecast, value)
                for value, weight in self._frailties(frailty, start)
            )
            estimate[chosen] = np.where(followed[:, None], mean, np.nan)
            if errors is not None:
                se[chosen] = np.where(
                    followed, np.sqrt(np.maximum(process.variance(forecast, errors), 0)), np.nan
                )
        return pd.Index(asked, name="time"), estimate, se

    def predict(  # type: ignore[override]
        self,
        new: Any = None,
        times: Any = None,
        *,
        state: Any,
        origin: Any = None,
        start: float | None = None,
        frailty: Frailty | None = None,
        rng: Any = None,
        paths: int = 50_000,
    ) -> pd.DataFrame:
        """Predict the probability of being in a state at each time, for given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates, held fixed over time; by default the rows of the fit.
        times : array_like, optional
            By default 201, evenly over the follow-up.
        state : label
        origin, start : label and float, optional
            Condition on being in this state at this time; by default the initial state at the
            beginning. With the clock reset, on having just entered it.
        frailty : {"population", "conditional"}, optional
            For a frailty model: averaged over the frailty (the default), or at a frailty of 1.
        rng : int or Generator, optional
            With the clock reset, the seed of the simulation.
        paths : int
            The number of paths simulated for each row; their error is at most 0.5 / sqrt(paths).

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
        """
        rows, number = self._new_rows(new), self.model._states.find(state)
        columns, estimate, _ = self._occupy(rows, times, origin, start, frailty, rng, paths, None)
        return rows.frame(estimate[:, :, number], columns)

    def get_prediction(  # type: ignore[override]
        self,
        new: Any = None,
        times: Any = None,
        *,
        state: Any,
        origin: Any = None,
        start: float | None = None,
        rng: Any = None,
        paths: int = 50_000,
    ) -> PredictionResults:
        """Predict with standard errors that cover coefficients and baselines; see `predict`.

        They come from the delta method or, with the clock reset, from 200 draws of the estimates.
        """
        self._require_rows_independent("A standard error of a prediction")
        if self.model.clock == "reset" and self.cov_type == "robust":
            raise DataError(
                "With the clock reset, the draws are model-based. "
                "For robust errors use crisk.bootstrap."
            )
        rows, number = self._new_rows(new), self.model._states.find(state)
        columns, estimate, se = self._occupy(rows, times, origin, start, None, rng, paths, number)
        return PredictionResults(
            rows.frame(estimate[:, :, number], columns), rows.frame(se, columns), "cloglog"
        )

    def plot_prediction(  # type: ignore[override]
        self,
        new: Any,
        times: Any = None,
        *,
        origin: Any = None,
        start: float | None = None,
        frailty: Frailty | None = None,
        rng: Any = None,
        paths: int = 50_000,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot one subject's states on top of each other; the arguments are those of `predict`."""
        rows, labels = self._new_rows(new), self.model._states.labels
        if len(rows.index) != 1 or not rows.complete.all():
            raise DataError("A stacked plot shows one subject. Give one complete row.")
        columns, estimate, _ = self._occupy(
            rows,
            None if times is None else np.unique(times),
            origin,
            start,
            frailty,
            rng,
            paths,
            None,
        )
        frame = {
            "state": pd.Index(labels).repeat(len(columns)),
            "time": np.tile(columns, len(labels)),
            "estimate": estimate[0].T.ravel(),
        }
        return plots.stacked(
            pd.DataFrame(frame),
            "state",
            self.model._outline.time_label,
            "Probability of the state",
            ax,
        )

    def plot_diagram(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the states and the transitions, with their counts."""
        return diagram(self.model._states.labels, self.model._states.counts, ax)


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
