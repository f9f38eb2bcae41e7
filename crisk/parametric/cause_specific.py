"""A parametric hazard for every cause, and the smooth incidence that they give."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import LABEL, NONE, Rule, choice, mapping
from crisk.arguments.table import RULES
from crisk.arguments.types import ArrayLike, Data, Times
from crisk.base.estimates import Limits
from crisk.base.figures import stacked_risks
from crisk.base.joint import Joined, join_fits, prefix, read_by_cause, submodels
from crisk.base.own_likelihood import overridden
from crisk.base.regression import Optimizer
from crisk.base.results import announced
from crisk.errors import DataError
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.output.summary import Summary
from crisk.parametric.distributions import Distribution
from crisk.parametric.families import find_distribution
from crisk.parametric.model import Metric, ParametricSurvival, maximize_own, read_shape
from crisk.parametric.results import ParametricResults
from crisk.parametric.smooth_results import SmoothResults
from crisk.plots.style import Axes
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options
from crisk.sample.subjects import check_first_events
from crisk.sample.times import read_times
from crisk.sample.variance import CovType, choose_variance
from crisk.saving import saved


@checked
@saved("CauseSpecificParametricResults", fits="_fits")
class CauseSpecificParametricResults(SmoothResults):
    """The results of `CauseSpecificParametric`.

    ``results[cause]`` is that cause's `ParametricResults`, and ``predict`` gives the cumulative
    incidence by numerical integration.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificParametric.from_formula("Surv(time, cause) ~ age", data).fit()
    >>> fit.predict({"age": 60}, times=[120, 600], cause="progression").round(3)
    time  120.0  600.0
    0     0.073  0.205
    """

    model: "CauseSpecificParametric"
    # Without this, Python would iterate by asking for the causes 0, 1, 2, ...
    __iter__ = None

    def __init__(
        self,
        model: Any,
        fits: list[ParametricResults],
        cov_type: str,
        use_correction: bool,
        joint: tuple[newton.Solution, float] | None = None,
    ) -> None:
        super().__init__(model, *(joint or join_fits(fits)), cov_type, use_correction)
        self._fits, self._span = fits, fits[0]._span
        self._signature = np.sum([fit._signature for fit in fits], axis=0)
        self._ratio = fits[0]._ratio if len({fit._ratio for fit in fits}) == 1 else "ratio"
        pairs = zip(fits, submodels(model), strict=True)
        self._hazards = [replace(fit._hazards[0], first=at[0]) for fit, (_, at) in pairs]
        if cov_type == "robust":
            self._cov = model.sample.units.covariance(self._dfbeta) * self._correction

    def __getitem__(self, cause: Hashable) -> ParametricResults:
        return self._fits[self._target(cause)]

    @property
    def _effects(self) -> list[int]:
        return [
            h.first + k
            for h, fit in zip(self._hazards, self._fits, strict=True)
            for k in fit._effects
        ]

    def _ratio_note(self, alpha: float, made: Limits | None = None) -> str:
        note = super()._ratio_note(alpha, made)
        if len({fit._ratio for fit in self._fits}) == 1:
            return note
        each = (f"{x.ratio.name} for {self.outline.title(x.codes)}" for x in self._blocks())
        return f"{note} It is the {', and the '.join(each)}."

    @property
    def _dfbeta(self) -> Floats:
        scores = []
        for fit in self._fits:
            problem = fit.model._problem
            working = np.linalg.solve(problem.basis, fit.params)
            scores.append(problem.scores(working) @ np.linalg.inv(problem.basis))
        return np.hstack(scores) @ self._solution.inverse

    def _fit_notes(self) -> list[str]:
        return [note for fit in self._fits for note in fit._fit_notes()]

    def plot_stacked(
        self,
        new: Data,
        times: Times | None = None,
        *,
        start: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one subject's risks of all causes on top of each other; what is left is event-free.

        The arguments are those of `predict`, and `new` has one row.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CauseSpecificParametric.from_formula("Surv(time, cause) ~ age", data).fit()
        >>> ax = fit.plot_stacked({"age": 70})
        """
        if times is None:
            times = self._even_times(start, 200)
        asked = np.unique(read_times(times, start, self.outline))
        return stacked_risks(self, new, asked, True, ax, start=start)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the causes' tables of coefficients, one after another."""
        frames = [
            fit.summary_frame(alpha).rename(columns={fit._ratio: self._ratio}) for fit in self._fits
        ]
        return pd.concat(frames).set_axis(self.model.exog_names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people, with 100(1 - alpha)% intervals."""
        dists = ", ".join(f"{h.dist.name} ({h.dist.metric}) for {h.label}" for h in self._hazards)
        facts = self.outline.facts() | {"Distributions": dists, "Variance": self._variance_used()}
        facts |= {
            "Log likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
        } | self._overall_test()
        tables, notes = [self.summary_frame(alpha)], self._summary_notes(alpha)
        return Summary("Cause-specific parametric models", facts, tables, notes, self._headings)


def _or_by_cause(rule: Rule) -> Rule:
    return rule | mapping(LABEL, rule | NONE, "causes and such")


@checked_by(
    dist=_or_by_cause(RULES["dist"]),
    df=_or_by_cause(RULES["df"]),
    metric=_or_by_cause(choice("aft", "ph", "po", "additive")),
    shape=_or_by_cause(RULES["shape"]),
)
@documents_options
@saved("CauseSpecificParametric")
class CauseSpecificParametric(Joined):
    """A parametric model for each cause, on the same rows; usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    dist, df, metric, shape
        As for `ParametricSurvival`: one for all causes, or a dict by cause. A dict for `dist`
        must name every cause.
    by_cause : dict, optional
        For some causes, a right side of their own, as in `CauseSpecificCox`.
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> model = crisk.CauseSpecificParametric(
    ...     data["time"], status=data["cause"], dist="exponential"
    ... )
    >>> model.exog_names
    ['cause[progression]:Intercept', 'cause[death]:Intercept']
    """

    _frailty = None

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        dist: str | Distribution | Mapping[Hashable, str | Distribution] = "weibull",
        df: int | Mapping[Hashable, int] | None = None,
        metric: Metric | Mapping[Hashable, Metric] | None = None,
        shape: str | Mapping[Hashable, str] | None = None,
        by_cause: Mapping[Hashable, str] | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        reader = as_reader(endog, exog, options)
        for right in shape.values() if isinstance(shape, Mapping) else [shape] if shape else []:
            if right is not None:
                reader.add_side(right)
        data, own = read_by_cause(reader, by_cause or {})
        super().__init__(data)
        check_first_events(data)
        causes, models = data.outline.causes, []

        def each(option: Any, name: str) -> list[Any]:
            if not isinstance(option, Mapping):
                return [option] * len(causes)
            given = {
                code: value
                for cause, value in option.items()
                for code in data.outline.choose(cause, name)
            }
            return [given.get(code) for code in range(1, len(causes) + 1)]

        dists = each(dist, "dist")
        # One df is for all the splines, if there are any.
        sizes = each(df, "df")
        if not isinstance(df, Mapping) and "spline" in dists:
            sizes = [df if name == "spline" else None for name in dists]
        for cause, rows, name, size, form, right in zip(
            causes,
            own,
            dists,
            sizes,
            each(metric, "metric"),
            each(shape, "shape"),
            strict=True,
        ):
            if name is None:
                raise DataError(
                    f"dist= has no distribution for cause {cause!r}. Name one for each."
                )
            found = find_distribution(name, form, size)
            if found.origin < 0:
                raise DataError(
                    f"The {found.name} distribution allows negative times, so it has no "
                    "incidence from 0."
                )
            blank = ParametricSurvival.__new__(ParametricSurvival)
            models.append(blank._set_up(rows, read_shape(reader, data, right), found, None, cause))
        self._join(models, [prefix(cause) for cause in causes])

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        dist: str | Distribution | Mapping[Hashable, str | Distribution] = "weibull",
        df: int | Mapping[Hashable, int] | None = None,
        metric: Metric | Mapping[Hashable, Metric] | None = None,
        shape: str | Mapping[Hashable, str] | None = None,
        by_cause: Mapping[Hashable, str] | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the models from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, cause) ~ age + sex"``.
        data : DataFrame
        dist, df, metric, shape, by_cause
            See `CauseSpecificParametric`.
        **options

        Examples
        --------
        >>> data, dist = (
        ...     crisk.datasets.load_mgus2(),
        ...     {"progression": "weibull", "death": "gompertz"},
        ... )
        >>> fit = crisk.CauseSpecificParametric.from_formula(
        ...     "Surv(time, cause) ~ age", data, dist=dist
        ... ).fit()
        >>> fit["death"].hazard_ratios()["hazard_ratio"].round(3).to_dict()
        {'age': 1.064}
        """
        return cls(
            Reader(formula, data, **options),
            dist=dist,
            df=df,
            metric=metric,
            shape=shape,
            by_cause=by_cause,
        )

    def _loglike(self, params: Floats) -> float:
        pairs = zip(self._models, self._places, strict=True)
        return sum(model._loglike(params[at]) for model, at in pairs)

    def _derivatives(self, params: Floats) -> newton.Derivatives:
        eye, pairs = np.eye(len(params)), zip(self._models, self._places, strict=True)
        return newton.combine(
            ((model._derivatives(params[at]), eye[at]) for model, at in pairs), len(params)
        )

    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        use_correction: bool = False,
        start_params: ArrayLike | None = None,
        maxiter: int = 200,
        method: Optimizer = "newton",
        disp: bool = False,
    ) -> CauseSpecificParametricResults:
        """Fit each cause; the arguments are those of `ParametricSurvival`'s ``fit``."""
        variance = choose_variance(self._outline.robust_reason, cov_type, use_correction)
        start = self._search(method, start_params, maxiter)
        return announced(self._fit(variance, use_correction, start, maxiter), disp)

    def _first_guess(self) -> Floats:
        return np.concatenate([model._first_guess() for model in self._models])

    def _fit(
        self, cov_type: str, use_correction: bool, start: Any, maxiter: int
    ) -> CauseSpecificParametricResults:
        fits = [
            model._fit(
                cov_type,
                use_correction,
                None if start is None else self._vector(start, "start_params")[places],
                maxiter,
            )
            for model, places in zip(self._models, self._places, strict=True)
        ]
        found = CauseSpecificParametricResults(self, fits, cov_type, use_correction)
        return self._fit_own(found, use_correction, maxiter) if overridden(self) else found

    def _fit_own(
        self, plain: CauseSpecificParametricResults, use_correction: bool, maxiter: int
    ) -> CauseSpecificParametricResults:
        """Go on from the built-in fit to the maximum of a subclass's own likelihood."""
        basis = block_diag(*(model._problem.basis for model in self._models))
        start = np.linalg.solve(basis, plain.params)
        (whole, llnull), fits = maximize_own(self, basis, start, plain._effects, maxiter), []
        for model, at, fit in zip(self._models, self._places, plain._fits, strict=True):
            params, problem = whole.params[at], model._problem
            own = replace(
                whole,
                params=params,
                loglike=problem.derivatives(params).loglike,
                inverse=whole.inverse[np.ix_(at, at)],
                infinite=whole.infinite[at],
            )
            fits.append(
                ParametricResults(model, problem, own, fit.llnull, fit.cov_type, use_correction)
            )
            fits[-1]._tied = True
        whole = replace(whole, params=basis @ whole.params, inverse=basis @ whole.inverse @ basis.T)
        return type(plain)(self, fits, plain.cov_type, use_correction, (whole, llnull))
