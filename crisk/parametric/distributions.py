"""Distributions of the event time, as functions of linear predictors."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import autograd.numpy as anp
import numpy as np
from autograd import elementwise_grad
from autograd.scipy.stats import norm
from scipy import special

from crisk.backends.derivatives import by_differences
from crisk.kernels.numerics.arrays import Floats
from crisk.saving import saved


@saved("Distribution")
class Distribution:
    """A distribution for `ParametricSurvival`. Subclass it to add one.

    Write `cumulative_hazard` with ``autograd.numpy``, as for lifelines' own fitters; the rest
    has defaults. Every argument is an array with one value per row, and every parameter may
    take any real value.

    Attributes
    ----------
    name : str
    metric : {"aft", "ph", "po", "additive"}
        What the covariates' coefficients are: log time ratios, log hazard ratios, log odds
        ratios of failure, or differences in time.
    parameters : tuple of str
        The names of the parameters after the linear predictor. ``shape=`` acts on the first.
    origin : float
        Where time begins: 0, or minus infinity.
    allows_zero : bool
        Whether the hazard at time 0 is finite and positive.

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> class Rayleigh(crisk.Distribution):
    ...     name, metric = "Rayleigh", "ph"
    ...
    ...     def cumulative_hazard(self, time, linear):
    ...         return anp.exp(linear) * time**2
    >>> data = crisk.datasets.load_anderson()
    >>> model = crisk.ParametricSurvival.from_formula(
    ...     "Surv(survt, status) ~ rx", data, dist=Rayleigh()
    ... )
    >>> model.fit().params.round(2).to_dict()
    {'Intercept': -6.81, 'rx': 2.06}
    """

    name = "custom"
    metric = "ph"
    parameters: tuple[str, ...] = ()
    origin = 0.0
    allows_zero = False

    def cumulative_hazard(self, time: Any, *predictors: Any) -> Any:
        """Return -log S at `time`, given the linear predictor and then each of `parameters`."""
        raise NotImplementedError

    if TYPE_CHECKING:
        # A subclass names its own parameters, which no one signature could allow.
        cumulative_hazard: Callable[..., Any]  # type: ignore[no-redef]

    def log_hazard(self, time: Any, *predictors: Any) -> Any:
        """Return the log of the hazard; by default, of the derivative of `cumulative_hazard`."""
        return anp.log(
            elementwise_grad(self.cumulative_hazard)(time + 0 * predictors[0], *predictors)
        )

    def start(self, mean: float) -> list[float]:
        """Return start values for all the predictors, for data with this mean time to an event."""
        location = {"aft": np.log(mean), "additive": mean}.get(self.metric, -np.log(mean))
        return [location] + [0.0] * len(self.parameters)

    def units(self, mean: float) -> list[float]:
        """Return the size of a sizeable change in each predictor, for such data."""
        return [1.0] * (1 + len(self.parameters))


@saved("Exponential", "metric")
class Exponential(Distribution):
    """A constant hazard."""

    name, allows_zero = "exponential", True

    def __init__(self, metric: str) -> None:
        self.metric = metric

    def log_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        return (1 if self.metric == "ph" else -1) * predictors[0] + 0 * time

    def cumulative_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        return time * anp.exp(self.log_hazard(time, *predictors))


@saved("Gompertz")
class Gompertz(Distribution):
    """The hazard exp(linear + gamma t)."""

    name, parameters, allows_zero = "gompertz", ("gamma",), True

    def log_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        return predictors[0] + predictors[1] * time

    def cumulative_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        growth = anp.minimum(predictors[1] * time, 600.0)
        small = anp.abs(growth) < 1e-2
        x, large = anp.where(small, growth, 0.0), anp.where(small, 1.0, growth)
        series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
        return anp.exp(predictors[0]) * time * anp.where(small, series, anp.expm1(large) / large)

    def units(self, mean: float) -> list[float]:
        """See `Distribution`."""
        return [1.0, 1 / mean]


def _softplus(z: Any) -> Any:
    return anp.logaddexp(0.0, z)


def _through_zero(exact: Any, limit: Any) -> Any:
    """A function of (z, kappa) whose formula fails as kappa nears 0: there, interpolate it."""
    nodes = np.array([-0.02, -0.01, 0.0, 0.01, 0.02])

    def function(z: Floats, kappa: Floats) -> Floats:
        near = np.abs(kappa) < 0.01
        out = exact(z, np.where(near, 1.0, kappa))
        if near.any():
            values = [exact(z[near], node) if node else limit(z[near]) for node in nodes]
            powers = (kappa[near] / 0.01) ** np.arange(5)[:, None]
            out[near] = np.sum(
                np.linalg.solve(np.vander(nodes / 0.01, increasing=True), values) * powers, axis=0
            )
        return out

    return by_differences(function)


def _gamma_tail(z: Floats, kappa: Any) -> Floats:
    shape = kappa**-2.0
    x = shape * np.exp(np.minimum(kappa * z, 600))
    below, above = special.gammainc(shape, x), special.gammaincc(shape, x)
    surviving, failed = np.where(kappa > 0, above, below), np.where(kappa > 0, below, above)
    return -np.where(
        failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), np.log(np.maximum(surviving, 1e-300))
    )


def _gamma_density(z: Floats, kappa: Any) -> Floats:
    shape = kappa**-2.0
    stirling = (
        1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * shape**2)) / shape**2) / shape**2
    ) / shape
    plain = shape * np.log(shape) - shape - special.gammaln(shape) + np.log(np.abs(kappa))
    constant = np.where(shape > 30, -np.log(2 * np.pi) / 2 - stirling, plain)
    return constant - shape * (np.expm1(np.minimum(kappa * z, 600)) - kappa * z)


_GAMMA_TAIL = _through_zero(_gamma_tail, lambda z: -special.log_ndtr(-z))
_GAMMA_DENSITY = _through_zero(_gamma_density, norm.logpdf)
# The cumulative hazard and the log hazard of each standard error distribution.
_ERRORS: dict[str, tuple[Any, Any]] = {
    "extreme": (anp.exp, lambda z: z),
    "logistic": (_softplus, lambda z: z - _softplus(z)),
    "normal": (lambda z: -norm.logcdf(-z), lambda z: norm.logpdf(z) - norm.logcdf(-z)),
    "gamma": (_GAMMA_TAIL, lambda z, kappa: _GAMMA_DENSITY(z, kappa) + _GAMMA_TAIL(z, kappa)),
}


@saved("LocationScale", "name metric errors parameters origin allows_zero")
class LocationScale(Distribution):
    """Log time, or time itself, is a location plus a scale times a standard error term.

    With p = 1 / scale, the "ph" and "po" forms standardise as linear + p log t, and the
    "aft" form as (log t - linear) p.
    """

    def __init__(self, name: str, metric: str, errors: str) -> None:
        self.name, self.metric, self.errors = name, metric, errors
        by_shape = errors == "extreme" or metric == "po"
        first = "log_shape" if by_shape else "log_scale"
        self.parameters = (first, "kappa") if errors == "gamma" else (first,)
        self.origin, self.allows_zero = (-np.inf, True) if metric == "additive" else (0.0, False)

    def _standardize(self, time: Any, linear: Any, spread: Any) -> tuple[Any, Any]:
        """The error term, and the log of its derivative in time."""
        log_p = spread if self.parameters[0] == "log_shape" else -spread
        if self.metric == "additive":
            return (time - linear) * anp.exp(log_p), log_p
        log_time, p = anp.log(time), anp.exp(log_p)
        z = (log_time - linear) * p if self.metric == "aft" else linear + p * log_time
        return z, log_p - log_time

    def cumulative_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        return _ERRORS[self.errors][0](self._standardize(time, *predictors[:2])[0], *predictors[2:])

    def log_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        z, slope = self._standardize(time, *predictors[:2])
        return _ERRORS[self.errors][1](z, *predictors[2:]) + slope

    def start(self, mean: float) -> list[float]:
        """See `Distribution`."""
        if self.metric == "additive":
            return [mean, np.log(mean)]
        start = super().start(mean)[:2]
        return [*start, 1.0] if self.errors == "gamma" else start

    def units(self, mean: float) -> list[float]:
        """See `Distribution`."""
        return [mean, 1.0] if self.metric == "additive" else super().units(mean)
