"""The three competing-risks regressions, with the arguments of lifelines' `CoxPHFitter`."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from lifelines.utils import CensoringType

from crisk.arguments.types import ArrayLike, Data, Labels, Times
from crisk.cox.cause_specific import CauseSpecificCox
from crisk.cox.coxph import CoxPH
from crisk.cox.fine_gray import FineGray
from crisk.cox.from_lifelines import penalised_as_in_lifelines, right_side
from crisk.cox.lifelines_view import LifelinesView
from crisk.cox.lunn_mcneil import LunnMcNeil
from crisk.cox.model import Ties
from crisk.errors import DataError, show
from crisk.fitters._fitted import FittedRegression
from crisk.fitters._shared import checked_as_lifelines, refuse
from crisk.formula.columns import as_frame
from crisk.formula.scope import quoted
from crisk.sample.causes import as_list
from crisk.sample.reader import Reader


def _time_columns(
    frame: pd.DataFrame,
    duration_col: str | None,
    entry_col: str | None,
    event_col: str | None,
    start_col: str | None,
    stop_col: str | None,
) -> tuple[str | None, str]:
    """The columns of entry and exit, by the names of either of lifelines' Cox fitters."""
    # CoxTimeVaryingFitter takes the event where CoxPHFitter takes the duration.
    if event_col is None and (start_col or stop_col or {"start", "stop"} <= set(frame.columns)):
        raise DataError("For start-stop rows, name the event column with event_col=.")
    if duration_col is not None:
        refuse("duration_col= goes with entry_col=", start_col=start_col, stop_col=stop_col)
        return entry_col, duration_col
    if stop_col is None and "stop" not in frame:
        raise DataError("Name the times with duration_col=, or with start_col= and stop_col=.")
    refuse("start-stop rows begin at start_col=", entry_col=entry_col)
    return start_col or "start", stop_col or "stop"


def _in_lifelines_order(model: Any, reader: Reader) -> list[str]:
    """The coefficients as lifelines orders them: main effects first, and otherwise as written.

    patsy puts categories before numbers. A model of several causes has a block for each.
    """
    design, factors = model.sample.predictors.recipe.design, reader.side.factors
    written = sorted(reader.right.terms, key=len)
    terms = [":".join(factors[code].name for code in term) for term in written]
    order = [k for term in sorted(design.terms, key=terms.index) for k in design.terms[term]]
    firsts = range(0, len(model.exog_names), len(order) or 1)
    return [model.exog_names[first + k] for first in firsts for k in order]


def _by_name(penalizer: Any, names: list[str], per_cause: int) -> Any:
    """An array penalizer, for one cause's coefficients or for all, under their names."""
    if not np.ndim(penalizer):
        return penalizer
    if isinstance(penalizer, pd.Series) and penalizer.index.inferred_type == "string":
        if set(penalizer.index) != set(names):
            raise DataError(f"The labels of penalizer= must be {show(names, 30)}.")
        return penalizer
    if np.shape(penalizer) not in ((per_cause,), (len(names),)):
        raise DataError(f"penalizer= needs one value for each of {show(names, 30)}.")
    return pd.Series(np.resize(penalizer, len(names)), names)


@checked_as_lifelines
class _Fitter(FittedRegression):
    _ties: ClassVar[Ties] = "efron"
    # The model that gives one hazard's likelihood, for `score`.
    _one_hazard: ClassVar[type] = CoxPH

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
        self.n_baseline_knots = self.knots = self.breakpoints = None

    def _build(self, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
        raise NotImplementedError

    def fit(
        self,
        df: Data,
        duration_col: str | None = None,
        event_col: str | None = None,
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
        start_col: str | None = None,
        stop_col: str | None = None,
        id_col: str | None = None,
    ) -> Self:
        """Fit the model, and return the fitter.

        Parameters
        ----------
        df : DataFrame
            As in lifelines, a missing value is refused.
        duration_col, event_col : str
            The second holds the cause, and 0 for censoring. Without it, every row is an event.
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
        start_col, stop_col, id_col : str, optional
            In place of `duration_col`, the start-stop rows of ``CoxTimeVaryingFitter``. The first
            two are by default "start" and "stop".
        """
        steering = dict(fit_options or {})
        steps = steering.pop("max_steps", None)
        unused = {"initial_point": initial_point, "batch_mode": batch_mode}
        refuse("it steers lifelines' own solver", **unused, fit_options=steering or None)
        start_stop = duration_col is None
        entry, time = _time_columns(
            as_frame(df), duration_col, entry_col, event_col, start_col, stop_col
        )
        self.duration_col, self.event_col, self.entry_col = time, event_col, entry
        self.start_col, self.stop_col, self.id_col = entry, time, id_col
        self.weights_col, self.cluster_col, self.robust = weights_col, cluster_col, robust
        self.event_of_interest, self.formula, self.censored = event_of_interest, formula, censored
        self.strata = self.strata if strata is None else strata
        frame, right = right_side(as_frame(df), formula, self._roles())
        model = self._build(self._formula(right), frame, **self._data_options(), ties=self.ties)
        names = _in_lifelines_order(model, Reader(self._formula(right), frame))
        if event_of_interest is not None:
            model.outline.choose(event_of_interest, "event_of_interest")
        if not np.any(self.penalizer):
            variance = "robust" if robust else None
            fit = model.fit(cov_type=variance, maxiter=steps or 100, disp=show_progress)
        else:
            given = {"robust": robust or None, "show_progress": show_progress or None}
            refuse("a penalised fit has no variance and no such solver", **given, fit_options=steps)
            width = len(model.sample.predictors.recipe.design.columns)
            penalizer = _by_name(self.penalizer, names, width)
            fit = penalised_as_in_lifelines(model, penalizer, self.l1_ratio)
        view = LifelinesView(fit, names, time, event_col, self._one_hazard, start_stop)
        self._remember(view, timeline)
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)
        return self

    def _roles(self) -> list[Any]:
        named = (
            self.duration_col,
            self.event_col,
            self.entry_col,
            self.weights_col,
            self.cluster_col,
            self.id_col,
        )
        return [*named, *as_list(self.strata or [])]

    def _formula(self, right: str) -> str:
        times = [quoted(name) for name in (self.entry_col, self.duration_col) if name is not None]
        event = (
            f"{times[-1]}.notna().astype(int)" if self.event_col is None else quoted(self.event_col)
        )
        return f"Surv({', '.join(times)}, {event}) ~ {right}"

    def _data_options(self) -> dict[str, Any]:
        roles = {"strata": as_list(self.strata or []) or None, "weights": self.weights_col}
        roles |= {"cluster": self.cluster_col, "id": self.id_col}
        return roles | {"censored": self.censored if self.event_col else [], "missing": "raise"}


class FineGrayFitter(_Fitter):
    """Fine and Gray's regression on the cumulative incidence of one cause.

    The arguments are those of lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    penalizer, l1_ratio, strata, alpha, label
        As in lifelines. A penalised fit has no standard errors. An array follows ``params_``, for
        all the coefficients or for those of one cause, which then holds for each.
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
    _one_hazard = FineGray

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
