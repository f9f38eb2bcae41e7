"""The three competing-risks regressions, with the arguments of lifelines' `CoxPHFitter`."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from lifelines.utils import CensoringType

from crisk.arguments.types import ArrayLike, Data, Labels, Times
from crisk.cox.cause_specific import CauseSpecificCox
from crisk.cox.fine_gray import FineGray
from crisk.cox.from_lifelines import penalised_as_in_lifelines, right_side
from crisk.cox.lunn_mcneil import LunnMcNeil
from crisk.cox.model import Ties
from crisk.errors import DataError
from crisk.fitters._fitted import FittedRegression
from crisk.fitters._shared import checked_as_lifelines, refuse
from crisk.formula.columns import as_frame
from crisk.formula.scope import quoted
from crisk.sample.causes import as_list


@checked_as_lifelines
class _Fitter(FittedRegression):
    _ties: ClassVar[Ties] = "efron"

    @checked_as_lifelines
    def __init__(
        self,
        baseline_estimation_method: Literal["breslow"] = "breslow",
        penalizer: float | ArrayLike = 0.0,
        strata: str | Sequence[str] | None = None,
        l1_ratio: float = 0.0,
        n_baseline_knots: int | None = None,
        knots: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        label: str | None = None,
        ties: Ties | None = None,
    ) -> None:
        smooth = {"n_baseline_knots": n_baseline_knots, "knots": knots, "breakpoints": breakpoints}
        refuse("the baselines are Breslow's steps", **smooth)
        super().__init__(alpha=alpha, label=label)
        self.baseline_estimation_method, self.ties = baseline_estimation_method, ties or self._ties
        self.penalizer, self.l1_ratio, self.strata = penalizer, l1_ratio, strata

    def _build(self, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
        raise NotImplementedError

    def fit(
        self,
        df: Data,
        duration_col: str,
        event_col: str,
        event_of_interest: Hashable | None = None,
        *,
        formula: str | None = None,
        entry_col: str | None = None,
        strata: str | Sequence[str] | None = None,
        weights_col: str | None = None,
        cluster_col: str | None = None,
        robust: bool = False,
        censored: Labels | None = None,
        timeline: Times | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: dict[str, int] | None = None,
        batch_mode: bool | None = None,
    ) -> Self:
        """Fit the model, and return the fitter.

        Parameters
        ----------
        df : DataFrame
            As in lifelines, a missing value is refused.
        duration_col, event_col : str
            The second holds the cause, and 0 for censoring.
        event_of_interest : label
            The cause that predictions are for. Fine-Gray needs it.
        formula : str, optional
            A right side, in patsy's language. By default every column that has no other role.
        entry_col, strata, cluster_col, robust, timeline, show_progress
            As in lifelines.
        weights_col : str, optional
            Sampling weights, which always give a robust variance.
        censored : label or list, optional
            The label for censoring, if it is not 0 or "censored".
        fit_options : dict, optional
            Only ``max_steps``.
        initial_point, batch_mode
            Refused: they steer lifelines' own solver.
        """
        steering = dict(fit_options or {})
        steps = steering.pop("max_steps", None)
        unused = {"initial_point": initial_point, "batch_mode": batch_mode}
        refuse("it steers lifelines' own solver", **unused, fit_options=steering or None)
        self.duration_col, self.event_col, self.entry_col = duration_col, event_col, entry_col
        self.weights_col, self.cluster_col, self.robust = weights_col, cluster_col, robust
        self.event_of_interest, self.formula, self.censored = event_of_interest, formula, censored
        self.strata = self.strata if strata is None else strata
        frame, right = right_side(as_frame(df), formula, self._roles())
        model = self._build(self._formula(right), frame, **self._data_options(), ties=self.ties)
        if event_of_interest is not None:
            model.outline.choose(event_of_interest, "event_of_interest")
        if not np.any(self.penalizer):
            variance = "robust" if robust else None
            self.results_ = model.fit(cov_type=variance, maxiter=steps or 100, disp=show_progress)
        else:
            given = {"robust": robust or None, "show_progress": show_progress or None}
            refuse("a penalised fit has no variance and no such solver", **given, fit_options=steps)
            self.results_ = penalised_as_in_lifelines(model, self.penalizer, self.l1_ratio)
        self._remember(timeline)
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)
        return self

    def _roles(self) -> list[Any]:
        named = (
            self.duration_col,
            self.event_col,
            self.entry_col,
            self.weights_col,
            self.cluster_col,
        )
        return [*named, *as_list(self.strata or [])]

    def _formula(self, right: str) -> str:
        outcome = (x for x in (self.entry_col, self.duration_col, self.event_col) if x is not None)
        return f"Surv({', '.join(map(quoted, outcome))}) ~ {right}"

    def _data_options(self) -> dict[str, Any]:
        roles = {"strata": as_list(self.strata or []) or None, "weights": self.weights_col}
        return roles | {"cluster": self.cluster_col, "censored": self.censored, "missing": "raise"}


class FineGrayFitter(_Fitter):
    """Fine and Gray's regression on the cumulative incidence of one cause.

    The arguments are those of lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    penalizer, l1_ratio, strata, alpha, label
        As in lifelines. A penalised fit has no standard errors.
    ties : {"breslow", "efron"}
        By default Breslow's, as in R's ``crr`` and Stata's ``stcrreg``.
    baseline_estimation_method, n_baseline_knots, knots, breakpoints
        Only "breslow", and so no knots.

    Attributes
    ----------
    results_ : crisk.FineGrayResults

    Examples
    --------
    >>> from crisk.fitters import FineGrayFitter
    >>> df = crisk.datasets.load_mgus2()[["time", "cause", "age"]]
    >>> fitter = FineGrayFitter().fit(df, "time", "cause", event_of_interest="death")
    >>> fitter.predict_cumulative_incidence(df.head(2), times=[60, 120]).round(3)
               0      1
    60.0   0.591  0.399
    120.0  0.852  0.662
    """

    _ties = "breslow"

    def _build(self, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
        if self.event_of_interest is None:
            raise DataError("Fine-Gray models one cause. Name it with event_of_interest=.")
        return FineGray.from_formula(formula, frame, cause=self.event_of_interest, **options)


class CauseSpecificCoxFitter(_Fitter):
    """A Cox model for every cause, and the cumulative incidence that they give together.

    The arguments are those of `FineGrayFitter`, but ties follow Efron's rule, as in lifelines.
    The coefficients have names such as ``cause[2]:age``.

    Attributes
    ----------
    results_ : crisk.CauseSpecificCoxResults

    Examples
    --------
    >>> from crisk.fitters import CauseSpecificCoxFitter
    >>> df = crisk.datasets.load_mgus2()
    >>> CauseSpecificCoxFitter().fit(df, "time", "cause", formula="age").params_.round(3).to_dict()
    {'cause[progression]:age': 0.013, 'cause[death]:age': 0.062}
    """

    def _build(self, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
        return CauseSpecificCox.from_formula(formula, frame, **options)


class LunnMcNeilFitter(_Fitter):
    """One Cox model for all causes, in which their effects can be compared.

    The arguments are those of `CauseSpecificCoxFitter`. A plain name is the effect on the event
    of interest, or else on the first cause; ``cause[2]:age`` is another cause's difference from it.

    Attributes
    ----------
    results_ : crisk.LunnMcNeilResults

    Examples
    --------
    >>> from crisk.fitters import LunnMcNeilFitter
    >>> df = crisk.datasets.load_mgus2()
    >>> fitter = LunnMcNeilFitter().fit(df, "time", "cause", "death", formula="age")
    >>> fitter.params_.round(3).to_dict()
    {'age': 0.062, 'cause[progression]:age': -0.049}
    """

    def _build(self, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
        return LunnMcNeil.from_formula(formula, frame, reference=self.event_of_interest, **options)
