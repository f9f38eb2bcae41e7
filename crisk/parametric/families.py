"""The distributions by name, and which lie within which."""

import numpy as np

from crisk.errors import DataError, check_choice, show
from crisk.parametric.distributions import Distribution, Exponential, Gompertz, LocationScale
from crisk.parametric.spline import Spline

# By name: the error distribution, and the metrics, with the default first.
_FAMILIES = {
    "exponential": ("", ("aft", "ph")),
    "weibull": ("extreme", ("aft", "ph")),
    "loglogistic": ("logistic", ("aft", "po")),
    "lognormal": ("normal", ("aft",)),
    "gengamma": ("gamma", ("aft",)),
    "gompertz": ("", ("ph",)),
    "spline": ("", ("ph",)),
    "normal": ("normal", ("additive",)),
    "logistic": ("logistic", ("additive",)),
}


_SPECIAL_CASES = {
    "weibull": {"exponential"},
    "gompertz": {"exponential"},
    "spline": {"exponential", "weibull"},
    "gengamma": {"exponential", "weibull", "lognormal"},
}


def is_special_case(small: Distribution, large: Distribution) -> bool:
    """Whether one family lies within another. A user's own is taken on trust."""
    knots = [getattr(each, "knots", None) for each in (small, large)]
    if knots[0] is not None and knots[1] is not None:
        return bool(np.isclose(knots[0][:, None], knots[1]).any(axis=1).all())
    known = small.name in _FAMILIES and large.name in _FAMILIES
    return not known or small.name in {large.name, *_SPECIAL_CASES.get(large.name, ())}


def find_distribution(
    dist: str | Distribution, metric: str | None, df: int | None = None
) -> Distribution:
    """The distribution that `dist`, `metric` and `df` name."""
    if not isinstance(dist, Distribution):
        check_choice("dist", dist, _FAMILIES)
    name = dist.name if isinstance(dist, Distribution) else dist
    errors, metrics = ("", (dist.metric,)) if isinstance(dist, Distribution) else _FAMILIES[dist]
    if (metric := metric or metrics[0]) not in metrics:
        raise DataError(
            f"The {name} distribution has no {metric!r} form. Use metric={show(metrics)}."
        )
    if df is not None and dist != "spline":
        raise DataError(f"df= is for dist='spline', not for the {name} distribution. Omit it.")
    if isinstance(dist, Distribution):
        return dist
    if dist == "spline":
        return Spline(np.full((df or 3) + 1, np.nan))
    if errors:
        return LocationScale(dist, metric, errors)
    return Gompertz() if dist == "gompertz" else Exponential(metric)
