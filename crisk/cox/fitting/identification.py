"""Whether each coefficient can be estimated: no column is constant, or made up of others."""

from typing import TYPE_CHECKING, Any

import numpy as np

from crisk.base import own_likelihood
from crisk.errors import DataError, show
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.newton import Derivatives

if TYPE_CHECKING:
    from crisk.cox.model import HazardModel


class UnidentifiedError(DataError):
    """A column is constant or collinear among those at risk."""


def _rounding_scale(model: "HazardModel[Any]", at: Derivatives) -> Floats:
    """(p,) the size against which a column's information is judged to be 0.

    The information is a difference of large sums, so that of a constant column is their rounding
    error, and not exactly 0. A column far from 0 also loses digits as it is centred: one that
    varies only beyond its seventh digit counts as constant.
    """
    scale = at.magnitude.copy()
    for hazard in model._structure.hazards:
        events = model._structure.parts[hazard.part].likelihood.sets.failed.sum()
        last_digits = 1e-7 * np.abs(hazard.centre).max(axis=0)
        scale += last_digits**2 @ hazard.mapping**2 * events
    return scale


def proves_identified(model: "HazardModel[Any]", start: Derivatives) -> bool:
    """Whether a start is so good that `check_identified`, a pass over the rows, is not needed.

    It must beat the model without covariates, and have a million times the information that
    would count as 0.
    """
    if model.ties == "exact" or own_likelihood.overridden(model) or not start.finite:
        return False
    dependency = newton.first_dependency(start.information, 1e6 * _rounding_scale(model, start))
    return dependency is None and start.loglike > model._llnull


def check_identified(model: "HazardModel[Any]", null: Derivatives) -> None:
    """Refuse the first column that adds nothing, from the derivatives at zero."""
    if not null.finite:
        raise DataError(
            "The likelihood overflows before any covariate has an effect. An offset must be "
            "on the log scale, and covariates below 1e150."
        )
    found = newton.first_dependency(null.information, _rounding_scale(model, null))
    if found is None:
        return
    names, outline = model.exog_names, model.outline
    name, others = names[found[0]], [names[k] for k in found[1]]
    within = " within strata" if "strata" in outline.names else ""
    if not others:
        raise UnidentifiedError(
            f"{name!r} is constant{within} among those at risk at each event time, "
            "so it has no effect to estimate. Remove it."
        )
    hint = "Remove one of them"
    if "cr(" in name or "cc(" in name:
        hint = "A natural spline spans the constant: add constraints='center'"
    elif "_t" in name:
        hint += "; x:I(_t >= c) alone gives the effect both before and after c"
    raise UnidentifiedError(
        f"{name!r} is collinear with {show(others, 8)}{within} among those at risk "
        f"({sum(outline.events):,} events, {len(names)} columns). {hint}."
    )
