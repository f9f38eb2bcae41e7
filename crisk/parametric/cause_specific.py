"""A parametric hazard for every cause, and the smooth incidence that they give."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula.causes import Labels
from crisk.formula.reader import DataOptions, Reader, as_reader, documents_options
from crisk.formula.subjects import check_first_events
from crisk.formula.variance import choose_variance
from crisk.kernels import newton
from crisk.kernels.arrays import Floats
from crisk.output.summary import Summary
from crisk.parametric.distributions import find_distribution
from crisk.parametric.model import ParametricSurvival, read_shape
from crisk.parametric.results import ParametricResults
from crisk.parametric.smooth_results import SmoothResults
from crisk.regression.cause_specific import prefix, read_by_cause
from crisk.regression.joint import ByCause, Joined, join_solutions
from crisk.regression.model import CovType


class CauseSpecificParametricResults(ByCause[ParametricResults], SmoothResults):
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

    def __init__(
        self, model: Any, fits: list[ParametricResults], cov_type: str, use_correction: bool
    ) -> None:
        solution = join_solutions([fit._solution for fit in fits])
        super().__init__(model, solution, sum(fit.llnull for fit in fits), cov_type, use_correction)
        self._fits, self._span = fits, fits[0]._span
        self._signature = np.sum([fit._signature for fit in fits], axis=0)
        self._ratio = fits[0]._ratio if len({fit._ratio for fit in fits}) == 1 else "ratio"
        pairs = zip(fits, model._places, strict=True)
        self._hazards = [replace(fit._hazards[0], first=places[0]) for fit, places in pairs]
        if cov_type == "robust":
            problems = [fit.model._problem for fit in fits]
            influence = [
                f._influence(p, np.linalg.solve(p.basis, f.params))
                for f, p in zip(fits, problems, strict=True)
            ]
            self._cov = model._sample.units.covariance(np.hstack(influence)) * self._correction

    @property
    def _effects(self) -> list[int]:
        return [
            h.first + k
            for h, fit in zip(self._hazards, self._fits, strict=True)
            for k in fit._effects
        ]

    def _ratio_table(self, cause: Labels | None, alpha: float) -> pd.DataFrame:
        if cause is not None:
            return self[cause]._ratio_table(None, alpha)
        tables = [
            fit._ratio_table(None, alpha).rename(columns={fit._ratio: self._ratio})
            for fit in self._fits
        ]
        return pd.concat(tables, keys=[hazard.label for hazard in self._hazards], names=["cause"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the causes' tables of coefficients, one after another."""
        frames = [
            fit.summary_frame(alpha).rename(columns={fit._ratio: self._ratio}) for fit in self._fits
        ]
        return pd.concat(frames).set_axis(self.model.exog_names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people, with 100(1 - alpha)% intervals."""
        dists = ", ".join(f"{h.dist.name} ({h.dist.metric}) for {h.label}" for h in self._hazards)
        facts = self.model._outline.facts() | {
            "Distributions": dists,
            "Variance": self._variance_used(),
        }
        facts |= {
            "Log likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
        } | self._overall_test()
        notes = [f"Intervals are {100 * (1 - alpha):g}%.", *self._convergence_notes()]
        return Summary(
            "Cause-specific parametric models", facts, [self.summary_frame(alpha)], notes
        )


@documents_options
class CauseSpecificParametric(Joined):
    """A parametric model for each cause, on the same rows; usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    dist, metric, shape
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
        endog: Any,
        exog: Any = None,
        *,
        dist: Any = "weibull",
        metric: Any = None,
        shape: str | Mapping[Hashable, str] | None = None,
        by_cause: Mapping[Hashable, str] | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        reader = as_reader(endog, exog, options)
        for right in shape.values() if isinstance(shape, Mapping) else [shape] if shape else []:
            reader.add_side(right)
        data, own = read_by_cause(reader, by_cause or {})
        super().__init__(data)
        check_first_events(data)
        causes, models = data.outline.causes, []

        def each(option: Any) -> list[Any]:
            if not isinstance(option, Mapping):
                return [option] * len(causes)
            given = {
                code: value
                for cause, value in option.items()
                for code in data.outline.choose(cause)
            }
            return [given.get(code) for code in range(1, len(causes) + 1)]

        for cause, rows, name, form, right in zip(
            causes, own, each(dist), each(metric), each(shape), strict=True
        ):
            if name is None:
                raise DataError(
                    f"dist= has no distribution for cause {cause!r}. Name one for each."
                )
            found = find_distribution(name, form)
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
        data: Any,
        *,
        dist: Any = "weibull",
        metric: Any = None,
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
        dist, metric, shape, by_cause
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
            metric=metric,
            shape=shape,
            by_cause=by_cause,
        )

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
        start_params: Any = None,
        maxiter: int = 200,
    ) -> CauseSpecificParametricResults:
        """Fit each cause; the arguments are those of `ParametricSurvival`'s ``fit``."""
        variance = choose_variance(self._outline.robust_reason, cov_type, use_correction)
        return self._fit(variance, use_correction, start_params, maxiter)._announce()

    def _fit(
        self, cov_type: str, use_correction: bool, start: Any, maxiter: int
    ) -> CauseSpecificParametricResults:
        fits = [
            model._fit(
                cov_type,
                use_correction,
                None if start is None else self._vector(start)[places],
                maxiter,
            )
            for model, places in zip(self._models, self._places, strict=True)
        ]
        return CauseSpecificParametricResults(self, fits, cov_type, use_correction)
