"""The part of a proportional-hazards result that looks back at the rows: residuals and tests."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from crisk.arguments import checked
from crisk.base.results import RegressionResults
from crisk.cox import proportionality
from crisk.cox.parts import Part
from crisk.errors import DataError, show
from crisk.kernels import influence
from crisk.kernels.arrays import Floats, add_rows
from crisk.kernels.chi_square import quadratic_form
from crisk.kernels.concordance import concordance
from crisk.kernels.exposure import StackedCovariates
from crisk.kernels.follow_up import FollowUp
from crisk.kernels.intervals import limits
from crisk.kernels.likelihood import Evaluation
from crisk.kernels.newton import invert
from crisk.kernels.risk_sets import RiskSets
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.plots import regression as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checked
class Diagnostics(RegressionResults):
    """Residuals, and tests of proportional hazards."""

    @cached_property
    def _states(self) -> list[tuple[Part, Evaluation]]:
        params = self._solution.params
        return [
            (part, part.likelihood.at(part.mapping @ params))
            for part in self.model._structure.parts
        ]

    def _require_rows_independent(self, what: str) -> None:
        """Refuse what rests on the partial likelihood's own variance, if the fit's does not."""
        self._require_variance()

    @cached_property
    def _scores(self) -> Floats:
        """(n, p) score residuals, per unit of weight."""
        self._require_rows_independent("A score residual")
        out = np.zeros((len(self.model._sample), self.df_model))
        for part, state in self._states:
            add_rows(out, part.rows, part.scores(state) @ part.mapping)
        return out

    def _sandwich(self) -> Floats:
        units, (part, state) = self.model._sample.units, self._states[0]
        if len(self._states) == 1:
            # One part's residuals can be summed in its own order of the rows.
            own = units.take(part.rows).covariance(part.scores(state))
            meat = part.mapping.T @ own @ part.mapping
        else:
            meat = units.covariance(self._scores)
        cov = self._solution.inverse @ meat @ self._solution.inverse * self._correction
        return (cov + cov.T) / 2

    def _by_cause(self, values: Floats) -> Any:
        index, labels = self.model._sample.index, [h.label for h in self.model._structure.hazards]
        if len(labels) == 1:
            return pd.Series(values[:, 0], index=index)
        return pd.DataFrame(
            values, index=index, columns=pd.Index(labels, name=self._kind, tupleize_cols=False)
        )

    def _observed_and_expected(self) -> tuple[Floats, Floats]:
        shape = len(self.model._sample), len(self.model._structure.hazards)
        observed, expected, first = np.zeros(shape), np.zeros(shape), 0
        for part, state in self._states:
            each, covariates = influence.expected_events(state), state.likelihood.covariates
            events, columns = np.zeros_like(each), slice(first, first + each.shape[1])
            rows = state.sets.events
            events[
                rows, covariates.cause[rows] if isinstance(covariates, StackedCovariates) else 0
            ] = 1
            observed[part.rows, columns], expected[part.rows, columns] = events, each
            first = columns.stop
        return observed, expected

    @property
    def martingale_residuals(self) -> Any:
        """Events less expected events, by row: a Series, or a frame with a column per cause."""
        return self._by_cause(np.subtract(*self._observed_and_expected()))

    @property
    def deviance_residuals(self) -> Any:
        """Martingale residuals made more symmetric, in the same layout."""
        observed, expected = self._observed_and_expected()
        deviance = 2 * (expected - observed - special.xlogy(observed, expected))
        return self._by_cause(np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0.0)))

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.model._sample.index, self.model.exog_names, copy=True)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's part of the score, before its weight, as in R."""
        return self._by_row(self._scores)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """About how much each row adds to each coefficient; for a count, each of its copies."""
        follow = self.model._sample.follow
        weight = follow.weights / follow.unweighted().weights
        return self._by_row(self._scores @ self._solution.inverse * weight[:, None])

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's covariates less those expected, indexed by time within cause and stratum."""
        frames = []
        for part, state in self._states:
            order = np.argsort(state.sets.event_slot, kind="stable")
            time = pd.Index(state.sets.time[state.sets.event_slot[order]], name="time")
            values = influence.schoenfeld_residuals(state)[order] @ part.mapping
            frames.append(pd.DataFrame(values, time, self.model.exog_names))
        return pd.concat(frames)

    @property
    def scaled_schoenfeld_residuals(self) -> pd.DataFrame:
        """Schoenfeld residuals scaled so that their local mean is the coefficient at that time."""
        events = sum(state.sets.failed.sum() for _, state in self._states)
        residuals = self.schoenfeld_residuals
        scaled = residuals.to_numpy() @ self._solution.inverse * events + self._solution.params
        return pd.DataFrame(scaled, residuals.index, residuals.columns)

    def _score_statistic(self, params: Floats, tested: list[int]) -> float:
        """The score test of the `tested` coefficients at `params`, where the others are fitted."""
        self._require_rows_independent("A score test")
        at = self.model._derivatives(params)
        inverse = invert(at.information)
        covariance = inverse
        if self.cov_type == "robust":
            meat = self.model._sample.units.covariance(self.model.score_residuals(params))
            covariance = inverse @ meat @ inverse * self._correction
        return quadratic_form((inverse @ at.score)[tested], covariance[np.ix_(tested, tested)])[0]

    def compare_lm_test(self, restricted: "Diagnostics") -> tuple[float, float, int]:
        """Test this fit against a smaller one by the score test, robust if this fit is.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, whose coefficients are some of this one's.

        Returns
        -------
        statistic, pvalue, df

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> full = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + logwbc", data).fit()
        >>> small = crisk.CoxPH.from_formula("Surv(survt, status) ~ logwbc", data).fit()
        >>> round(full.compare_lm_test(small)[0], 2)
        10.43
        """
        self._require_variance()
        params = restricted.params.reindex(self.model.exog_names)
        tested = np.flatnonzero(params.isna()).tolist()
        point = params.fillna(0.0).to_numpy()
        if not tested or not np.isclose(self.model.loglike(point), restricted.llf, rtol=1e-10):
            raise DataError(
                "The smaller fit must be this model, on the same rows, less some coefficients."
            )
        statistic = self._score_statistic(point, tested)
        return statistic, chi2_pvalue(statistic, len(tested)), len(tested)

    def concordance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return Harrell's concordance, as R's ``concordance``, for each cause modelled.

        It is the share of pairs, of an event and someone who outlasts it in its risk set, in
        which the event has the higher linear predictor. Ties count a half. It is measured on
        the rows of the fit; `crisk.score` can use others.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, by cause.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + logwbc", data).fit()
        >>> fit.concordance().round(3)
               estimate     se  lower  upper
        cause
        1         0.853  0.039  0.776  0.931
        """
        data, structure, rows = self.model._sample, self.model._structure, []
        for number, hazard in enumerate(structure.hazards):
            if any(hazard.recipe.design.varying):
                raise DataError(
                    "With _t the order of the subjects changes with time. Use crisk.score."
                )
            part = structure.parts[hazard.part]
            sets, covariates = part.likelihood.sets, part.likelihood.covariates
            if isinstance(covariates, StackedCovariates):
                follow = data.follow.take(part.rows).focus([number + 1])
                sets, covariates = RiskSets.observed(follow, sets.stratum), covariates.base
            linear = covariates.values[:, : len(hazard.mapping)] @ (
                hazard.mapping @ self._solution.params
            )
            estimate, moves = concordance(
                sets, linear if covariates.offset is None else linear + covariates.offset
            )
            se = np.sqrt(data.units.take(part.rows).variance(moves[:, None])[0] * self._correction)
            rows.append(
                [estimate, se, *np.clip(limits(np.array(estimate), se, alpha, "plain"), 0, 1)]
            )
        index = pd.Index(
            [hazard.label for hazard in structure.hazards], name=self._kind, tupleize_cols=False
        )
        return pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"])

    def _shared_clock(self) -> tuple[FollowUp, int] | None:
        """The rows and number of copies that define one time transform for all parts."""
        return None

    def test_ph(
        self,
        method: Literal["score", "correlation", "scaled"] = "score",
        transform: proportionality.Transform | None = None,
    ) -> HypothesisTest:
        """Test proportional hazards, for each term and for all together.

        Parameters
        ----------
        method : {"score", "correlation", "scaled"}
            "score" is the score test for adding x * g(t), as R's ``cox.zph`` today. If the fit
            has a robust variance, as Fine-Gray has, so does the test.
            "correlation" is Kleinbaum and Klein's test of each column's Schoenfeld residuals
            against g(t). "scaled" is Grambsch and Therneau's 1994 approximation, as in Stata.
            Those two need one cause and a model-based variance.
        transform : {"km", "rank", "identity", "log"} or callable, optional
            g(t). By default one minus Kaplan-Meier for "score", and the rank among the event
            times for the other two.

        Returns
        -------
        HypothesisTest
            The global test. Its ``table`` has a row per term, then the global row.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
        >>> list(fit.test_ph().table.index)
        ['sex', 'age', 'global']
        """
        robust, data, names = self.cov_type == "robust", self.model._sample, self.model.exog_names
        self._require_rows_independent("test_ph")
        if not names or not self.converged:
            raise DataError("test_ph needs a fit that has covariates and has converged.")
        if method != "score" and (robust or len(self.model._structure.hazards) > 1):
            raise DataError(
                f"method={method!r} takes the events as independent, unweighted and of one kind. "
                "Use method='score', or test one cause's Cox fit with a model-based variance."
            )
        transform = transform or ("km" if method == "score" else "rank")
        shared = self._shared_clock()
        fits = [(p, s, proportionality.clock(s.sets, transform, shared)) for p, s in self._states]
        if np.ptp(np.concatenate([g for *_, g in fits])) == 0:
            raise DataError("All events are at one time, so there is no trend in time to test.")
        overall = "global" + "_" * ("global" in self.model._terms)
        tests = {**self.model._terms, overall: list(range(len(names)))}
        if method == "score":
            units = data.units if robust else None
            table = proportionality.score_tests(fits, tests, units, len(data), self._correction)
        elif method == "scaled":
            table = proportionality.scaled_tests(fits, tests, self._cov)
        else:
            table = proportionality.correlation_tests(fits, names)
        facts = {
            "Method": method + (", robust" if robust else ""),
            "Time transform": getattr(transform, "__name__", str(transform)),
        }
        statistic, df, pvalue = table.iloc[-1, :3]
        return HypothesisTest(
            "Test of proportional hazards", statistic, int(df), pvalue, table, facts
        )

    def plot_schoenfeld(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot one coefficient's scaled Schoenfeld residuals against time, with their trend.

        Parameters
        ----------
        column : str, optional
            The name of a coefficient; needed if there are several.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
        >>> ax = fit.plot_schoenfeld("age")
        """
        names = self.model.exog_names
        column = names[0] if column is None and len(names) == 1 else column
        if column not in names:
            raise DataError(f"Name the coefficient to plot: one of {show(names, 30)}.")
        sets = [state.sets for _, state in self._states]
        weight = np.concatenate(
            [s.event_weight[np.argsort(s.event_slot, kind="stable")] for s in sets]
        )
        residuals, time = self.scaled_schoenfeld_residuals[column], self.model._outline.time_label
        return plots.schoenfeld(residuals, weight, self.params[column], time, ax)
