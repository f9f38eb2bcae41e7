"""The checks of a fit against its rows, as methods of `HazardResults`."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from crisk.base.results import RegressionResults
from crisk.base.terms import coefficient_labels
from crisk.cox.checking import proportionality
from crisk.errors import DataError, show
from crisk.kernels.at_risk.concordance import concordance
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.exposure import StackedCovariates
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.kernels.numerics.intervals import limits
from crisk.kernels.numerics.matrices import some_columns
from crisk.kernels.numerics.newton import invert
from crisk.kernels.numerics.sandwich import Units
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.plots import regression as plots
from crisk.plots.style import Axes
from crisk.progress import working

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


def score_statistic(self: "HazardResults", params: Floats, tested: list[int]) -> float:
    """The score test of the `tested` coefficients at `params`, where the others are fitted."""
    self._require_rows_independent("A score test")
    at = self.model._derivatives(params)
    inverse = invert(at.information)
    covariance = inverse
    if self.cov_type == "robust":
        # The generalised score test: the sandwich of the one Newton step that the score implies.
        meat = self.model.sample.units.covariance(self.model._scores_at(params))
        covariance = inverse @ meat @ inverse * self._correction
    return quadratic_form((inverse @ at.score)[tested], covariance[np.ix_(tested, tested)])[0]


def compare_lm_test(
    self: "HazardResults", restricted: RegressionResults
) -> tuple[float, float, int]:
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
    # With the added coefficients at 0, this model must give the smaller one's own likelihood.
    if not tested or not np.isclose(self.model.loglike(point), restricted.llf, rtol=1e-10):
        raise DataError(
            "The smaller fit must be this model, on the same rows, less some coefficients."
        )
    statistic = self._score_statistic(point, tested)
    return statistic, chi2_pvalue(statistic, len(tested)), len(tested)


def harrells_concordance(self: "HazardResults", *, alpha: float = 0.05) -> pd.DataFrame:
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
    data, structure, rows = self.model.sample, self.model._structure.unstacked, []
    shared = "shared" in self.outline.names
    units = Units(None, data.group, len(data.groups)) if shared else data.units
    for number, hazard in enumerate(structure.hazards):
        if any(hazard.recipe.design.varying):
            raise DataError("With _t the order of the subjects changes with time. Use crisk.score.")
        part = structure.parts[hazard.part]
        sets, covariates = part.likelihood.sets, part.likelihood.covariates
        if isinstance(covariates, StackedCovariates):
            # The causes share one baseline, but each is ranked against its own events.
            follow = data.follow.take(part.rows).focus([number + 1])
            sets, covariates = RiskSets.observed(follow, sets.stratum), covariates.base
        values = some_columns(covariates.values, np.arange(len(hazard.mapping)))
        linear = values @ (hazard.mapping @ self._solution.params)
        estimate, moves = concordance(
            sets, linear if covariates.offset is None else linear + covariates.offset
        )
        se = np.sqrt(units.take(part.rows).variance(moves[:, None])[0] * self._correction)
        rows.append([estimate, se, *np.clip(limits(np.array(estimate), se, alpha, "plain"), 0, 1)])
    index = pd.Index(
        [hazard.label for hazard in structure.hazards], name=self._kind, tupleize_cols=False
    )
    return pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"])


def test_ph(
    self: "HazardResults",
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
    self._require_maximum("test_ph")
    robust, data, names = self.cov_type == "robust", self.model.sample, self.model.exog_names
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
    overall = "global_" if "global" in self.model._terms else "global"
    tests = {**self.model._terms, overall: list(range(len(names)))}
    if method == "score":
        units = data.units if robust else None
        with working("Testing proportional hazards"):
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
    return HypothesisTest("Test of proportional hazards", statistic, int(df), pvalue, table, facts)


def plot_schoenfeld(
    self: "HazardResults",
    column: str | None = None,
    *,
    transform: Literal["identity", "rank", "log"] = "identity",
    ax: Axes | None = None,
) -> Axes:
    """Plot one coefficient's scaled Schoenfeld residuals against time, with their trend.

    Parameters
    ----------
    column : str, optional
        The name of a coefficient; needed if there are several.
    transform : {"identity", "rank", "log"}
        The scale of time. "rank" is the rank among the events, with ties at their mean rank, as
        in `test_ph`. It spreads the residuals evenly.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
    >>> ax = fit.plot_schoenfeld("age", transform="rank")
    """
    names = self.model.exog_names
    column = names[0] if column is None and len(names) == 1 else column
    if column not in names:
        raise DataError(f"Name the coefficient to plot: one of {show(names, 30)}.")
    sets = [state.sets for _, state in self._states]
    events = [(s.follow, s.events[np.argsort(s.event_slot, kind="stable")]) for s in sets]
    weight = np.concatenate([follow.weights[rows] for follow, rows in events])
    count = np.concatenate([follow.unweighted().weights[rows] for follow, rows in events])
    residuals, time = self.scaled_schoenfeld_residuals[column], self.outline.time_label
    if transform == "rank":
        place = np.unique(residuals.index, return_inverse=True)[1]
        tied = np.bincount(place, count)
        residuals = residuals.set_axis((np.cumsum(tied) - (tied - 1) / 2)[place])
        time = f"Rank of {time} among the events"
    elif transform == "log" and residuals.index.min() <= 0:
        raise DataError("transform='log' has no place for events at time 0. Use 'rank'.")
    residuals = residuals.rename(coefficient_labels(self).get(column, column))
    return plots.schoenfeld(residuals, weight, self.params[column], time, transform == "log", ax)
