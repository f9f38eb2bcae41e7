"""Where the search begins if there are many rows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from crisk.base import own_likelihood
from crisk.errors import DataError
from crisk.kernels import newton, tall
from crisk.kernels.arrays import Floats
from crisk.kernels.exposure import Covariates

if TYPE_CHECKING:
    from crisk.cox.model import HazardModel

_MAXITER = 12


def head_start(model: "HazardModel[Any]", maxiter: int) -> tuple[Floats | None, int]:
    """A start so near that one pass with the information should confirm it, and its steps.

    It is the fit to a sixteenth of the rows, moved on by the score of all. If that fit exists,
    no column is collinear in the whole either.
    """
    structure = model._structure
    if (
        len(model.sample) < tall.ROWS
        or maxiter < _MAXITER
        or model.ties == "exact"
        or own_likelihood.overridden(model)
        or any(any(hazard.recipe.design.varying) for hazard in structure.hazards)
    ):
        return None, 0
    try:
        few = model._thinned(16)
        found = few._solve(None, _MAXITER)[0]
    except DataError:
        return None, 0
    if not found.converged:
        return None, 0
    if not all(isinstance(part.likelihood.covariates, Covariates) for part in structure.parts):
        return found.params, 0

    def score(params: Floats) -> Floats:
        each = [p.likelihood.slope(p.mapping @ params)[1] @ p.mapping for p in structure.parts]
        return np.sum(each, axis=0)

    inverse = found.inverse * few._structure.failed
    spread = np.sqrt(np.diag(newton.invert(inverse)))
    return newton.approach(score, found.params, inverse / structure.failed, spread)
