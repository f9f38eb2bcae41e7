"""The results of a proportional-hazards model: hazard ratios, predictions and the summary."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.table import NEW, START
from crisk.arguments.types import ArrayLike, Data, Labels, Start, Times
from crisk.base.joint import submodels
from crisk.base.method import Method
from crisk.base.model import has_rows
from crisk.base.nesting import Linear
from crisk.base.prediction import PredictionResults, Request
from crisk.base.results import RegressionResults
from crisk.base.terms import Block
from crisk.cox.checking import diagnostics, goodness, residuals
from crisk.cox.fitting import engine
from crisk.cox.fitting.parts import Hazard, Part
from crisk.cox.model import HazardModel
from crisk.cox.phreg import PredType, predict_as_phreg
from crisk.cox.predicting import contrasts, standardization
from crisk.cox.predicting.forecast import FittedHazards, StepGradients
from crisk.cox.predicting.prediction import CurveKind, RiskMethod, StepQuantity, evaluate
from crisk.errors import DataError, overflow_in_words, warn
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.likelihoods.baseline import Baseline
from crisk.kernels.likelihoods.influence import hazard_influence, table_rows
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.matrices import Matrix, added, beside, turned, whole
from crisk.output.hypothesis import wald_table
from crisk.output.summary import Summary
from crisk.plots import curves as plots
from crisk.plots.style import Axes
from crisk.sample.new_rows import NewRows
from crisk.sample.times import read_times
from crisk.saving import saved
from crisk.saving.fields import shallow_copy


@checked_by(start=START, reference=NEW)
@saved(
    "HazardResults",
    hazards="_hazards",
    baselines="_baselines",
    mappings="_mappings",
    signature="_signature",
    penalty="_penalty",
)
class HazardResults(RegressionResults):
    """The results of `CoxPH`, `CauseSpecificCox`, `LunnMcNeil` and `FineGray`.

    A statsmodels ``LikelihoodModelResults`` with labelled ``params``, ``bse``, ``pvalues``,
    ``conf_int()`` and ``cov_params()``.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
    >>> isinstance(fit, crisk.HazardResults), fit.converged, fit.nobs
    (True, True, 1384)
    """

    model: HazardModel[Any]
    _title = "Proportional hazards"
    _penalty: tuple[Floats, float] | None = None
    # Whether each cause has a baseline and effects of its own, to be set apart from the others'.
    _separates_causes = False

    martingale_residuals = property(residuals.martingale_residuals)
    deviance_residuals = property(residuals.deviance_residuals)
    score_residuals = property(residuals.score_residuals)
    schoenfeld_residuals = property(residuals.schoenfeld_residuals)
    scaled_schoenfeld_residuals = property(residuals.scaled_schoenfeld_residuals)
    dfbeta = property(residuals.dfbeta)
    compare_lm_test = diagnostics.compare_lm_test
    concordance = diagnostics.harrells_concordance
    test_ph = diagnostics.test_ph
    test_fit = goodness.test_fit
    plot_schoenfeld = diagnostics.plot_schoenfeld
    standardize = checked(standardization.standardize)
    _scores = cached_property(residuals.scores)
    _observed_and_expected = residuals.observed_and_expected
    _score_statistic = diagnostics.score_statistic

    @cached_property
    def _states(self) -> list[tuple[Part, Evaluation]]:
        return self.model._states_at(self._solution.params)

    def _require_rows_independent(self, what: str) -> None:
        """Refuse what rests on the partial likelihood's own variance, if the fit's does not."""
        self._require_variance()

    def _require_maximum(self, what: str) -> None:
        """Refuse what takes the score to be 0, if it is not."""

    @property
    def _remedy_if_infinite(self) -> str:
        plain = self.cov_type == "nonrobust" and "shared" not in self.outline.names
        if self.model._takes_firth and plain:
            return "Merge sparse levels, drop the term, or use fit(firth=True)."
        return super()._remedy_if_infinite

    @property
    def _has_frailties(self) -> bool:
        """Whether it has a frailty whose variance is above 0."""
        frailty = self._frailty_estimate
        return frailty is not None and frailty.theta > 0

    def _shared_clock(self) -> tuple[FollowUp, int] | None:
        """The rows and number of copies that define one time transform for all parts."""
        return None

    @cached_property
    def _cov(self) -> Floats:
        if self.cov_type != "robust":
            return self._solution.inverse
        with overflow_in_words():
            return residuals.sandwich(self)

    def _refit(self, model: Any) -> Any:
        """Fit another model of the same columns as this one was, without its warnings."""
        near = self.converged and not self._penalty and model.exog_names == self.model.exog_names
        start = self._solution.params if near else None
        return model._refit(self.cov_type, self._correction != 1, start, self._penalty)

    @cached_property
    def _hazards(self) -> list[Hazard]:
        return self.model._structure.hazards

    @cached_property
    def _baselines(self) -> list[Baseline]:
        return [Baseline.of(state) for _, state in self._states]

    @cached_property
    def _mappings(self) -> list[Floats]:
        return [part.mapping for part in self.model._structure.parts]

    @cached_property
    def _signature(self) -> Floats:
        """Sums that tell risk sets apart, whatever the order of the rows or their episodes.

        Two partial likelihoods are comparable only on the same risk sets, which strata also shape.
        """
        data, sums = self.model.sample, np.zeros(4)
        for part in self.model._structure.parts:
            sets = part.likelihood.sets
            events = sets.ties
            own = sets.size, events @ np.log(sets.headcount()), events @ sets.time, events.sum()
            sums += np.array(own)
        time_at_risk = data.follow.weights @ (data.time - data.follow.began)
        return np.append(sums, time_at_risk)

    def _same_rows(self, other: Any) -> bool:
        return (
            isinstance(other, HazardResults)
            and self.model.ties == other.model.ties
            and np.allclose(self._signature, other._signature, rtol=1e-11, atol=0)
        )

    @property
    def _method(self) -> Method:
        return replace(super()._method, ties=self.model.ties)

    def _hazard_models(self) -> list[Any]:
        """For each hazard, the model that holds its rows: a part of a joint model, or this one."""
        models = [model for model, _ in submodels(self.model)]
        return models if len(models) == len(self._hazards) else models * len(self._hazards)

    def _blocks(self) -> list[Block]:
        found, ratio = [], self._method.ratio
        pairs = zip(self._hazards, self._hazard_models(), strict=True)
        for code, (hazard, model) in enumerate(pairs, start=1):
            data = model.sample if has_rows(model) else None
            codes = getattr(model, "_codes", [code])  # Lunn-McNeil has one model for all causes.
            found.append(Block(hazard.label, hazard.recipe, hazard.mapping, ratio, data, codes))
        return found

    def _linear_predictors(self) -> list[Linear]:
        return [
            Linear(model.sample, model.sample.predictors, h.mapping, h.intercept, h.part)
            for model, h in zip(self._hazard_models(), self._hazards, strict=True)
        ]

    def _without_data(self) -> Self:
        hazards, baselines = [], list(self._baselines)
        for hazard in self._hazards:
            # The centre of a small stratum would give away the covariates of those in it.
            moved, baselines[hazard.part] = hazard.recentred(
                self._baselines[hazard.part], self._solution.params
            )
            hazards.append(moved)
        return shallow_copy(super()._without_data(), _hazards=hazards, _baselines=baselines)

    @property
    def bic(self) -> float:
        """-2 llf + k log(events), as in R and SAS."""
        events = self.outline.events
        count = (
            sum(events) if self._codes is None else sum(events[code - 1] for code in self._codes)
        )
        return -2 * self.llf + self.df_model * float(np.log(count))

    def hazard_ratios(
        self,
        exposed: Data | None = None,
        reference: Data | None = None,
        *,
        times: Times | None = None,
        cause: Labels | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return hazard ratios with their intervals: per column, or between two patterns.

        Parameters
        ----------
        exposed, reference : dict or DataFrame, optional
            Covariate patterns to compare, interactions included. Give the variables that differ,
            and those that they interact with. Either may have several rows.
        times : array_like, optional
            For a model with ``_t``, the times at which to add up each covariate's effect.
        cause : label, optional
            For a model of several causes, the one to report; by default all.
        alpha : float
            The intervals cover 100(1 - alpha)%.

        Returns
        -------
        DataFrame
            ``hazard_ratio, lower, upper, pvalue``, then ``coef`` and ``se`` on the log scale.
            It is indexed by cause if there are several, by term or row, and by time if given.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age * sex", data).fit()
        >>> ratios = fit.hazard_ratios({"sex": "M", "age": 70}, {"sex": "F", "age": 70})
        >>> ratios["hazard_ratio"].round(2).tolist()
        [1.43]
        """
        if (exposed is None) != (reference is None):
            raise TypeError("Give both exposed and reference, or neither.")
        asked = None if times is None else read_times(times, None, self.outline)
        hazards = self._hazards if cause is None else [self._hazards[self._target(cause)]]
        tables = [self._ratios(hazard, exposed, reference, asked, alpha) for hazard in hazards]
        if len(tables) == 1:
            return tables[0]
        labels = pd.Index([hazard.label for hazard in hazards], tupleize_cols=False)
        return pd.concat(tables, keys=labels, names=[self._kind])

    def _ratios(
        self, hazard: Hazard, exposed: Any, reference: Any, times: Floats | None, alpha: float
    ) -> pd.DataFrame:
        design = hazard.recipe.design
        if exposed is None:
            index, weights = contrasts.by_column(design, merge_times=times is not None)
            offset = np.zeros(len(index))
        else:
            index, weights, offset = contrasts.by_pattern(
                hazard, self._variables, exposed, reference
            )
            if times is None:
                contrasts.require_constant(design, weights)
        if times is not None:
            index, weights = contrasts.over_time(design, index, weights, times)
            offset = np.repeat(offset, len(times))
        return self._ratio_table(index, weights @ hazard.mapping, offset, alpha)

    def _ratio_table(
        self, index: "pd.Index[Any]", contrast: Floats, offset: Floats | float, alpha: float
    ) -> pd.DataFrame:
        se = np.sqrt(np.sum(contrast @ self._cov * contrast, axis=1))
        table = wald_table(contrast @ self._solution.params + offset, se, alpha, "hazard_ratio")
        return table[["hazard_ratio", "lower", "upper", "pvalue", "coef", "se"]].set_axis(index)

    def baseline_cumulative_hazard(self) -> pd.DataFrame:
        """Return the cumulative hazard with every column and the offset at 0.

        Returns
        -------
        DataFrame
            ``cause, stratum, time, estimate``, at each event time.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ sex", data).fit()
        >>> fit.baseline_cumulative_hazard().head(1).round(4)
           cause stratum  time  estimate
        0      1     all   1.0    0.0271
        """
        frames, params = [], self._solution.params
        for hazard in self._hazards:
            baseline, recipe = self._baselines[hazard.part], hazard.recipe
            stratum = np.repeat(np.arange(len(hazard.centre)), np.diff(baseline.strata.bounds))
            course = recipe.design.course(baseline.time)
            centre = hazard.centre[stratum] * (1.0 if course is None else course)
            # The stored steps are those of a row at the centre. This moves them to a row of zeros.
            linear = (hazard.shift - centre @ hazard.mapping) @ params
            linear -= hazard.offset_centre[stratum]
            frame = {
                self._kind: [hazard.label] * len(stratum),
                "stratum": pd.Index(recipe.strata.labels)[stratum],
                "time": baseline.time,
                "estimate": baseline.strata.scan(baseline.hazard * np.exp(linear)),
            }
            frames.append(pd.DataFrame(frame))
        return pd.concat(frames, ignore_index=True)

    def _step_influence(self, gradients: StepGradients) -> Matrix:
        """(n, c) each row's influence on some estimates through the baselines alone."""
        terms, width = [], next(iter(gradients.values()))[1].shape[1]
        for number, (window, gradient) in gradients.items():
            part, state = self._states[number]
            full = gradient
            if len(gradient) < state.sets.size:
                full = np.zeros((state.sets.size, width))
                full[window] = gradient
            terms += part.terms(hazard_influence(state, part.observations, full))
        return added(terms, (len(self.model.sample), width))

    @property
    def _table_rows(self) -> int:
        """The memory that each column of `_step_influence` takes, in cells."""
        return sum(table_rows(part.likelihood.sets) for part in self.model._structure.parts)

    @property
    def _dfbeta(self) -> Floats:
        """(n, p) each row's influence on the coefficients, per unit of weight."""
        return whole(turned(self._scores, self._solution.inverse), "The influences")

    def _robust_baseline(self, gradients: StepGradients) -> tuple[Floats, Floats]:
        steps = self._step_influence(gradients)
        width = steps.shape[1]
        variance, covariance = np.zeros(width), np.zeros((width, self.df_model))
        for totals in self.model.sample.units.totals(beside(steps, self._scores)):
            own = totals[:, :width]
            variance += np.einsum("ij,ij->j", own, own)
            covariance += own.T @ totals[:, width:]
        return variance * self._correction, covariance @ self._solution.inverse * self._correction

    @property
    def _fitted(self) -> FittedHazards:
        robust = self._robust_baseline if self.cov_type == "robust" else None
        size = self._table_rows if robust and has_rows(self.model) else 0
        params = self._solution.params
        return FittedHazards(
            self._hazards,
            self._baselines,
            self._mappings,
            params,
            self._cov,
            robust,
            size,
            self._kind == "cause",
        )

    def _check_request(self, request: Request) -> None:
        """Refuse, or warn of, a prediction that this kind of model cannot make."""

    def _request(
        self,
        times: Any,
        cause: Labels | None,
        start: Any,
        which: str,
        method: str,
        rows: NewRows | None = None,
    ) -> Request:
        if which == "linear" and start is not None:
            raise DataError("which='linear' does not accumulate over time. Omit start=.")
        if which in ("linear", "cumhaz") and method != "exponential":
            raise DataError(f"method= turns hazards into risks; it has no part in which={which!r}.")
        target = self._target_of(which, cause)
        if rows is not None:
            start = rows.earliest(start)
        asked = None
        if times is None and which != "linear":
            times = np.unique(np.concatenate([baseline.time for baseline in self._baselines]))
            times = times if start is None else np.append(start, times[times > start])
        if times is not None:
            asked = read_times(times, start, self.outline)
        elif any(self._hazards[target].recipe.design.varying):
            raise DataError("The linear predictor changes with time. Say when, with times=.")
        origin = self.outline.start or 0.0
        request = Request(target, which, asked, start, method == "product-limit", origin=origin)
        if rows is not None and rows.starts is not None and len(rows.starts):
            # If any row's start is too late for the model, the latest is.
            self._check_request(replace(request, start=rows.starts.max()))
        else:
            self._check_request(request)
        from_zero = request.is_area and start is None and self.outline.start is None
        if from_zero and any((baseline.time < 0).any() for baseline in self._baselines):
            raise DataError(f"which={which!r} counts from 0, but events come earlier. Pass start=.")
        if start is None and which != "linear":
            self._warn_of_origin(max(baseline.last.max() for baseline in self._baselines))
        return request

    def predict(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: StepQuantity = "risk",
        method: RiskMethod = "exponential",
        pred_type: PredType | None = None,
        endog: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the risk of a cause by each time, for given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates, held fixed over time; by default the rows of the fit. It may also be
            given as ``exog=``, as in statsmodels.
        times : array_like, optional
            By default every event time.
        cause : label, optional
            Needed if the model has several.
        start : float, column name or array_like, optional
            Condition on being event-free at this time, or each row at its own. By default
            risks run from the beginning, which under delayed entry is the first entry.
        which : {"risk", "survival", "cumhaz", "linear", "time_lost", "restricted_mean"}
            "survival" is freedom from every cause modelled. "linear" is x'b plus the
            offset, with no centring. "time_lost" is the area under the risk, and
            "restricted_mean" that under survival: from `start`, else the fit's, else 0.
        method : {"exponential", "product-limit"}
            Whether a step dH of the hazard lets exp(-dH) survive, as in R's survival, or 1 - dH.
        pred_type, endog : optional
            As in statsmodels' ``PHReg``: "lhr" and "hr" give the column ``predicted_values``, and
            "lhr" also ``standard_errors``. Its curves are refused: use `which` and `times`.

        Returns
        -------
        DataFrame
            The index of `new` by `times`. It is NaN in a row with a missing value,
            before the row's own start, and past the last follow-up of its stratum.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age", data).fit()
        >>> fit.predict({"age": [60, 80]}, times=[60, 120], cause="progression").round(3)
        time  60.0   120.0
        0     0.034  0.071
        1     0.035  0.060
        """
        if pred_type is not None or endog is not None:
            own = {"times": times, "start": start, "which": which, "method": method}
            return predict_as_phreg(self, new, pred_type, endog, cause, **own)
        rows = self._new_rows(new, start)
        request = self._request(times, cause, start, which, method, rows)
        return evaluate(self._fitted, request, rows, errors=False)[0]

    def get_prediction(
        self,
        new: Data | None = None,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: StepQuantity = "risk",
        method: RiskMethod = "exponential",
    ) -> PredictionResults:
        """Predict with standard errors; the arguments are those of `predict`.

        The errors cover the coefficients and the baselines, and are robust if the fit's are.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
        >>> fit.get_prediction({"age": 70}, times=120).summary_frame().round(3)
           row   time  estimate     se  lower  upper
        0    0  120.0     0.499  0.015   0.47  0.529
        """
        rows = self._new_rows(new, start)
        request = self._request(times, cause, start, which, method, rows)
        self._require_rows_independent("A standard error of a prediction")
        return self._prediction(evaluate(self._fitted, request, rows, errors=True), request, rows)

    def plot_prediction(
        self,
        new: Data,
        times: Times | None = None,
        *,
        cause: Labels | None = None,
        start: Start = None,
        which: CurveKind = "risk",
        method: RiskMethod = "exponential",
        bands: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a predicted curve for each row of `new`; the arguments are those of `predict`.

        By default the curves are drawn at up to 400 event times, with pointwise bands.

        Returns
        -------
        Axes

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age", data).fit()
        >>> ax = fit.plot_prediction({"age": [60, 80]}, cause="death")
        """
        rows = self._new_rows(new, start)
        request = self._drawing_request(times, cause, start, which, method, rows)
        return self._draw(rows, request, bands, alpha, ax)

    def _drawing_request(
        self,
        times: Any,
        cause: Labels | None,
        start: Any,
        which: str,
        method: str,
        rows: NewRows | None = None,
    ) -> Request:
        """A request at ascending times: by default the origin, and enough to draw a curve."""
        asked = self._drawing_times(times, start if rows is None else rows.earliest(start))
        return self._request(asked, cause, start, which, method, rows)

    def _drawing_times(self, times: Any, origin: float | None) -> Floats:
        if times is None:
            times = np.unique(np.concatenate([baseline.time for baseline in self._baselines]))
            first = min(each.first.min() for each in self._baselines) if origin is None else origin
            times = plots.thin(
                np.unique([0.0 if np.isinf(first) else first, *times[times > first]])
            )
        return np.unique(read_times(times, origin, self.outline))

    def _draw(
        self, rows: NewRows, request: Request, bands: bool, alpha: float, ax: Axes | None
    ) -> Axes:
        if bands:
            self._require_rows_independent("A band (omit it with bands=False)")
        if bands and self.cov_type == "robust" and not has_rows(self.model):
            warn("Robust bands need the rows, which remove_data left out. Pass bands=False.")
            bands = False
        found = evaluate(self._fitted, request, rows, errors=bands)
        long = PredictionResults(found[0], found[-1], request.scale).summary_frame(alpha)
        long["group"] = np.repeat(rows.labels(self.outline.labels), len(request.columns))
        title = self._curve_title(request.which, request.target)
        time, percent = self.outline.time_label, request.which in ("risk", "survival")
        smooth = request.is_area
        return plots.curves(long, ["group"], time, title, bands, ax, smooth=smooth, percent=percent)

    def to_lifelines(self) -> Any:
        """Return this fit as a lifelines object, for its plots and tools.

        It is a ``CoxPHFitter``, or with delayed entry or Fine-Gray's rows a
        ``CoxTimeVaryingFitter``. It holds this fit's coefficients, covariance and baselines, and
        predicts from your own frame or from columns named as the coefficients. A model of several
        causes takes only the latter, and Fine-Gray's survival is one minus the incidence. Its
        residuals, score and likelihood-ratio test are this fit's, and it refuses what this does.

        Examples
        --------
        >>> data = crisk.datasets.load_follic().drop_duplicates("time")
        >>> fit = crisk.CoxPH.from_formula("Surv(time, cause) ~ age", data, cause=1).fit()
        >>> fit.to_lifelines().params_.round(4).to_dict() == fit.params.round(4).to_dict()
        True
        """
        if self._has_frailties:
            raise DataError("lifelines has no frailty, so it cannot hold this fit.")
        return engine.as_lifelines(self)

    def _facts(self) -> dict[str, str]:
        """The lines of the summary on the data and the conventions."""
        outline, facts = self.outline, self.outline.facts(self._codes)
        if "strata" in outline.names:
            facts["Strata"] = f"{len(self._hazards[0].centre):,} ({outline.names['strata']})"
        return facts | {"Ties": self.model.ties.capitalize(), "Variance": self._variance_used()}

    def _fit_facts(self) -> dict[str, str]:
        """Those on how well it fits."""
        pseudo = self._not_a_likelihood and not self._method.correction
        name = "Log pseudo-likelihood" if pseudo else "Log likelihood"
        return {name: f"{self.llf:.3f}"} | self._overall_test()

    def _notes(self, alpha: float) -> list[str]:
        return [self._ratio_note(alpha)]

    def _summary_table(self, alpha: float) -> pd.DataFrame:
        return self.summary_frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people: counts, conventions and coefficients.

        Parameters
        ----------
        alpha : float
            The intervals cover 100(1 - alpha)%.

        Returns
        -------
        Summary
        """
        notes = self._notes(alpha) + self._origin_notes() + self._convergence_notes()
        facts, table = self._facts() | self._fit_facts(), self._summary_table(alpha)
        return Summary(self._title, facts, [table], notes, self._headings)
