"""What a fitted regression offers under lifelines' names."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.fitters import SemiParametricRegressionFitter
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from crisk.arguments.types import ArrayLike, Data, Times
from crisk.cox.coxph import CoxPH
from crisk.cox.fine_gray import FineGray, FineGrayResults
from crisk.cox.results import HazardResults
from crisk.errors import DataError, show
from crisk.fitters._shared import checked_as_lifelines, print_table, refuse
from crisk.formula.columns import as_frame
from crisk.output.summary import describe_p
from crisk.plots import style
from crisk.plots.style import Axes
from crisk.sample.causes import as_list
from crisk.sample.new_rows import central_values
from crisk.sample.reader import Reader
from crisk.sample.times import as_times

_LINEAR = "_linear_predictor"


@checked_as_lifelines
class FittedRegression(SemiParametricRegressionFitter):
    """The estimates, predictions, checks and plots of `results_`."""

    results_: HazardResults

    def _remember(self, timeline: Times | None) -> None:
        fit, data = self.results_, self.results_.model.data
        self.params_ = fit.params.rename("coef").rename_axis("covariate")
        self.standard_errors_ = fit.bse.rename("se").rename_axis("covariate")
        self.hazard_ratios_ = np.exp(self.params_).rename("exp(coef)")
        self.variance_matrix_, self.log_likelihood_ = fit.cov_params(), fit.llf
        bounds = [f"{100 * (1 - self.alpha):g}% {end}-bound" for end in ("lower", "upper")]
        self.confidence_intervals_ = (
            fit.conf_int(self.alpha).set_axis(bounds, axis=1).rename_axis("covariate")
        )
        self.durations, self.event_observed = data.time, data.status > 0
        self.weights = data.weights
        self.timeline = np.unique(data.time) if timeline is None else self._times(timeline)
        self._central_values = central_values(fit.sample)

    def _times(self, times: Times) -> Any:
        return as_times("times", times, self.results_.outline.in_days)

    def _compute_z_values(self) -> "pd.Series[float]":
        return self.results_.tvalues

    def _compute_p_values(self) -> "pd.Series[float]":
        return self.results_.pvalues

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients, in the columns of lifelines' Cox summary."""
        return SemiParametricPHFitter.summary.fget(self)

    @property
    def AIC_partial_(self) -> float:
        """The AIC of the partial likelihood, or of Fine-Gray's pseudo-likelihood."""
        return self.results_.aic

    @property
    def concordance_index_(self) -> float:
        """Harrell's concordance for the event of interest, on the rows of the fit."""
        table = self.results_.concordance()["estimate"]
        return float(table.iloc[0] if len(table) == 1 else table[self._cause(None)])

    def print_summary(
        self,
        decimals: int = 2,
        style: Literal["ascii", "html", "latex"] | None = None,
        columns: Sequence[str] | None = None,
        **kwargs: object,
    ) -> None:
        """Print the counts, the conventions and `summary`; `kwargs` are more lines of heading."""
        own = self.results_.summary(self.alpha)
        own.notes = [note.replace("HR is", "exp(coef) is") for note in own.notes]
        print_table(own, self.summary, decimals, style, columns, kwargs)

    def _cause(self, given: Hashable | None) -> Hashable:
        outline, cause = self.results_.outline, self.event_of_interest if given is None else given
        if cause is None and len(outline.causes) > 1:
            raise DataError(
                f"Name one of the causes {show(outline.causes)} with event_of_interest=."
            )
        return outline.label(outline.choose(cause, "event_of_interest"))

    def _predict(self, X: Any, times: Any, after: Any, **ask: Any) -> pd.DataFrame:
        """Times by rows. As in lifelines, the times count from each row's `conditional_after`."""
        asked = self.timeline if times is None else self._times(times)
        if after is None:
            return self.results_.predict(X, asked, **ask).T.rename_axis(None)
        rows = (
            pd.DataFrame(X, columns=self._central_values.columns)
            if isinstance(X, np.ndarray)
            else as_frame(X)
        )
        if len(starts := self._times(after)) not in (1, len(rows)):
            raise DataError(
                f"conditional_after= needs one time, or one for each of {len(rows)} rows."
            )
        out = np.empty((len(asked), len(rows)))
        for start in np.unique(starts):
            own = np.broadcast_to(starts == start, len(rows))
            out[:, own] = self.results_.predict(rows[own], asked + start, start=start, **ask).T
        return pd.DataFrame(out, asked, rows.index)

    def predict_cumulative_incidence(
        self,
        X: Data,
        times: Times | None = None,
        conditional_after: Times | None = None,
        event_of_interest: Hashable | None = None,
    ) -> pd.DataFrame:
        """Predict the chance of the event of interest by each time, as times by rows.

        With `conditional_after`, each row is event-free at its own such time, from which `times`
        then count. Past the last follow-up the chance is NaN.
        """
        return self._predict(X, times, conditional_after, cause=self._cause(event_of_interest))

    def predict_cumulative_hazard(
        self,
        X: Data,
        times: Times | None = None,
        conditional_after: Times | None = None,
        event_of_interest: Hashable | None = None,
    ) -> pd.DataFrame:
        """Predict the cause-specific, or for Fine-Gray the subdistribution, cumulative hazard."""
        cause = self._cause(event_of_interest)
        return self._predict(X, times, conditional_after, cause=cause, which="cumhaz")

    def predict_survival_function(
        self, X: Data, times: Times | None = None, conditional_after: Times | None = None
    ) -> pd.DataFrame:
        """Predict freedom from every cause. Fine-Gray cannot, and warns of what it gives."""
        return self._predict(X, times, conditional_after, which="survival")

    def predict_log_partial_hazard(
        self, X: Data, event_of_interest: Hashable | None = None
    ) -> "pd.Series[float]":
        """Predict (x - mean)'b, about the mean of the rows of the fit."""
        ask: Any = {"cause": self._cause(event_of_interest), "which": "linear"}
        linear = self.results_.predict(X, **ask)["linear"].rename(None)
        return linear - self.results_.predict(**ask)["linear"].mean()

    def predict_partial_hazard(
        self, X: Data, event_of_interest: Hashable | None = None
    ) -> "pd.Series[float]":
        """Predict the exponential of `predict_log_partial_hazard`."""
        return np.exp(self.predict_log_partial_hazard(X, event_of_interest))

    def score(
        self,
        df: Data,
        scoring_method: Literal["log_likelihood", "concordance_index"] = "log_likelihood",
    ) -> float:
        """Return the mean log partial likelihood of some rows, or their concordance.

        Higher is better. The likelihood is of every cause modelled, and the concordance is for the
        event of interest. `crisk.score` measures the risks themselves.
        """
        fit, frame, whole = self.results_, as_frame(df), scoring_method == "log_likelihood"
        model: Any = FineGray if isinstance(fit, FineGrayResults) else CoxPH
        options = self._data_options() | {"ties": self.ties, "cluster": None}
        seen = Reader(self._formula("1"), frame, **self._data_options()).read().outline.causes
        causes = [self._cause(None)] if model is FineGray or not whole else seen
        # The fit's linear predictor, as an offset, is a model with nothing left to estimate.
        fixed = [
            model.from_formula(
                self._formula(f"offset({_LINEAR})"),
                frame.assign(
                    **{
                        _LINEAR: fit.predict(frame, cause=cause, which="linear")[
                            "linear"
                        ].to_numpy()
                    }
                ),
                cause=cause,
                **options,
            )
            for cause in causes
        ]
        if whole:
            return sum(each.loglike([]) for each in fixed) / len(frame)
        return float(fixed[0].fit().concordance()["estimate"].iloc[0])

    def _check_training(self, training_df: Data) -> None:
        if not as_frame(training_df).index.isin(self.results_.model.data.index).all() or len(
            as_frame(training_df)
        ) != len(self.durations):
            raise DataError("training_df= must be the frame that was fitted.")

    def compute_residuals(
        self,
        training_df: Data,
        kind: Literal[
            "schoenfeld", "scaled_schoenfeld", "score", "delta_beta", "martingale", "deviance"
        ],
    ) -> pd.DataFrame:
        """Return the residuals of `results_`, in its layout."""
        self._check_training(training_df)
        found = getattr(self.results_, "dfbeta" if kind == "delta_beta" else f"{kind}_residuals")
        # lifelines' scaled residuals are about 0, not about the coefficient.
        found = found - self.results_.params if kind == "scaled_schoenfeld" else found
        return found.to_frame(kind) if isinstance(found, pd.Series) else found

    def check_assumptions(
        self,
        training_df: Data,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        plot_n_bootstraps: int | None = None,
        columns: Sequence[str] | None = None,
        raise_on_fail: bool = False,
    ) -> list[Axes]:
        """Print the score test of proportional hazards for each term, as R's ``cox.zph``.

        The arguments are lifelines'. `columns` names terms. Returns the axes of `show_plots`, one
        for each coefficient of a term below the threshold.
        """
        self._check_training(training_df)
        refuse("the plots have analytic bands", plot_n_bootstraps=plot_n_bootstraps or None)
        test = self.results_.test_ph()
        terms = list(test.table.index[:-1])
        if unknown := set(as_list(columns or [])) - set(terms):
            raise DataError(f"columns= names {show(unknown)}, but the terms are {show(terms, 30)}.")
        pvalues = test.table["pvalue"][as_list(columns or terms)]
        doubtful = pvalues[pvalues < p_value_threshold]
        print(test)
        for term, pvalue in doubtful.items():
            print(f"The effect of {term} changes with time ({describe_p(pvalue)}).")
        if doubtful.empty:
            print(f"No term is below p = {p_value_threshold:g}.")
        elif advice:
            print("Put such a variable in strata=, or add x:np.log(_t) to the formula.")
        if raise_on_fail and len(doubtful):
            raise ProportionalHazardAssumptionError(f"Not proportional: {show(doubtful.index)}.")
        model = self.results_.model
        names = [model.exog_names[k] for term in doubtful.index for k in model._terms[term]]
        return [self.results_.plot_schoenfeld(name) for name in names] if show_plots else []

    def plot(
        self,
        columns: Sequence[str] | None = None,
        hazard_ratios: bool = False,
        ax: Axes | None = None,
        **errorbar_kwargs: Any,
    ) -> Axes:
        """Draw lifelines' plot of the coefficients, or of the hazard ratios, with their limits."""
        if unknown := set(as_list(columns or [])) - set(self.params_.index):
            raise DataError(f"columns= names {show(unknown)}, which are not in params_.")
        chosen = as_list(columns) if columns else None
        axes: Axes = SemiParametricPHFitter.plot(self, chosen, hazard_ratios, ax, **errorbar_kwargs)
        for label in axes.get_yticklabels():
            label.set_parse_math(False)
        return axes

    def plot_partial_effects_on_outcome(
        self,
        covariates: str | Sequence[str],
        values: ArrayLike,
        plot_baseline: bool = True,
        y: Literal[
            "cumulative_incidence", "cumulative_hazard", "survival_function"
        ] = "cumulative_incidence",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the curves as some covariates vary, with the others at their medians or modes.

        Strata are at their mode too, unless they are among the `covariates`. The baseline has
        every covariate central, and `kwargs` go to matplotlib's ``plot``.
        """
        names, centre = as_list(covariates), self._central_values
        if unknown := set(names) - set(centre.columns):
            raise DataError(
                f"covariates= names {show(unknown)}, but the model uses {show(centre, 20)}."
            )
        varied = pd.DataFrame(list(values))  # type: ignore[arg-type]
        if varied.shape[1] != len(names) or not names:
            raise DataError(f"Each of values= needs {len(names)} value(s), one for each covariate.")
        rows = (
            centre.loc[[0] * len(varied)]
            .reset_index(drop=True)
            .assign(**varied.set_axis(names, axis=1))
        )
        labels = [
            ", ".join(f"{k}={v}" for k, v in row.items()) for row in rows[names].to_dict("records")
        ]
        predict, times = getattr(self, f"predict_{y}"), np.union1d(self.timeline, self._origin)
        ax = style.axes(ax, self.duration_col, y.replace("_", " ").capitalize())
        look: dict[str, Any] = {"drawstyle": "steps-post"} | kwargs
        handles = ax.plot(times, predict(rows, times).to_numpy(), **look)
        if plot_baseline:
            handles += ax.plot(
                times, predict(centre, times).to_numpy(), "k:", drawstyle="steps-post"
            )
        style.legend(ax, handles, [*labels, "baseline"] if plot_baseline else labels)
        return ax

    @property
    def _origin(self) -> float:
        return float(self.results_.sample.follow.began.min())
