"""The search for the maximum of a partial likelihood: where it starts, and how it climbs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from crisk.base import own_likelihood
from crisk.cox.fitting.identification import check_identified, proves_identified
from crisk.cox.fitting.parts import Structure
from crisk.errors import DataError
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.newton import Derivatives, Solution
from crisk.saving.fields import shallow_copy

if TYPE_CHECKING:
    from crisk.cox.model import HazardModel

# From so many rows, a head start fits one row in so many, in at most so many steps.
_MANY_ROWS, _THINNING, _THIN_MAXITER = 50_000, 16, 12


@dataclass(frozen=True)
class Solver:
    """How to find the coefficients.

    Attributes
    ----------
    penalty : each coefficient's alpha; and L1_wt, for all of them or for each.
    refit : whether `start` is the maximum of the same model on other rows.
    """

    start: Any = None
    maxiter: int = 100
    engine: str = "crisk"
    penalty: tuple[Floats, Any] | None = None
    firth: bool = False
    refit: bool = False


@dataclass(frozen=True)
class Maximum:
    """Where a search ended, and the log likelihood without covariates.

    `state` holds the sums over the risk sets there, if the search has them at hand.
    """

    solution: Solution
    llnull: float
    state: Evaluation | None = None


@dataclass(frozen=True)
class _StartingPoint:
    """Where Newton's method begins, in the coefficients that the solver works on.

    Attributes
    ----------
    information : at zero or at the start. It gives each column's spread.
    steps : the cheap steps that were taken to get here.
    """

    params: Floats
    derivatives: Derivatives
    llnull: float
    information: Floats
    steps: int = 0
    state: Evaluation | None = None


def solve(model: "HazardModel[Any]", solver: Solver, keep_state: bool = False) -> Maximum:
    """Maximise by Newton's method. `keep_state` saves a robust variance one pass over the rows."""
    # A trial step may overflow. The search sees that from the result, and steps back.
    with np.errstate(all="ignore"):
        if solver.start is None:
            start = _head_start(model, solver.maxiter, keep_state) or _zero_start(model)
        else:
            start = _given_start(model, solver)
    return _climb(model, start, solver.maxiter)


def _climb(model: "HazardModel[Any]", start: _StartingPoint, maxiter: int) -> Maximum:
    structure = model._structure
    basis, weight = structure.basis, structure.failed
    events = sum(part.likelihood.sets.ties.sum() for part in structure.parts)
    # In these units, no decision of the search depends on those of the columns or the weights.
    spread = np.sqrt(np.diag(start.information) / weight)
    found = newton.maximize(
        lambda params: model._objective(params, basis),
        start.params,
        start.derivatives,
        spread,
        weight / events,
        maxiter,
        approached=start.steps > 0,
    )
    ended_at_start = found.converged and found.iterations == 0
    found = replace(found, iterations=found.iterations + start.steps)
    if basis is not None:
        found = replace(found, params=basis @ found.params, inverse=basis @ found.inverse @ basis.T)
    return Maximum(found, start.llnull, start.state if ended_at_start else None)


def _in_working_terms(model: "HazardModel[Any]", params: Floats) -> Floats:
    basis = model._structure.basis
    return params if basis is None else np.linalg.solve(basis, params)


def _can_step_from(at: Derivatives) -> None:
    if not (at.finite and np.isfinite(newton.invert(at.information)).all()):
        raise DataError("The likelihood overflows at start_params. Start nearer to zero.")


def _zero_start(model: "HazardModel[Any]") -> _StartingPoint:
    """No effects. Nothing overflows there, so it is where collinear columns are looked for."""
    zero = np.zeros(len(model.exog_names))
    null = model._objective(zero, model._structure.basis)
    check_identified(model, null)
    _can_step_from(null)
    return _StartingPoint(zero, null, null.loglike, null.information)


def _given_start(model: "HazardModel[Any]", solver: Solver) -> _StartingPoint:
    """The user's start_params, or the estimate of the fit that is being repeated."""
    params = _in_working_terms(model, model._vector(solver.start, "start_params"))
    at = model._objective(params, model._structure.basis)
    if solver.refit and proves_identified(model, at):
        return _StartingPoint(params, at, model._llnull, at.information)
    zero = _zero_start(model)
    _can_step_from(at)
    return replace(zero, params=params, derivatives=at)


def _head_start(model: "HazardModel[Any]", maxiter: int, keep_state: bool) -> _StartingPoint | None:
    """For many rows, a start so near that one pass with the information should confirm it."""
    guess = _first_guess(model, maxiter)
    if guess is None:
        return None
    params, steps = _in_working_terms(model, guess[0]), guess[1]
    parts, basis, state = model._structure.parts, model._structure.basis, None
    if keep_state and basis is None and len(parts) == 1 and parts[0].unmapped:
        state = parts[0].likelihood.at(params)
        at = state.derivatives()
    else:
        at = model._objective(params, basis)
    if not proves_identified(model, at):
        return None
    return _StartingPoint(params, at, model._llnull, at.information, steps, state)


def _is_worth_approaching(model: "HazardModel[Any]") -> bool:
    """Whether the rows are many, and the likelihood is the plain one of constant covariates."""
    return not (
        len(model.sample) < _MANY_ROWS
        or model.ties == "exact"
        or own_likelihood.overridden(model)
        or any(any(hazard.recipe.design.varying) for hazard in model._structure.hazards)
    )


def _quick_score(structure: Structure) -> Callable[[Floats], Floats] | None:
    """The score alone, unless causes are stacked. It costs O(n p), and the information O(n p^2)."""

    def score(params: Floats) -> Floats:
        each = [p.likelihood.slope(p.mapping @ params)[1] @ p.mapping for p in structure.parts]
        return np.sum(each, axis=0)

    plain = all(isinstance(part.likelihood.covariates, Covariates) for part in structure.parts)
    return score if plain else None


def _first_guess(model: "HazardModel[Any]", maxiter: int) -> tuple[Floats, int] | None:
    """The fit to a few of the rows, moved on by the score of all; and the steps that took."""
    structure = model._structure
    if maxiter < _THIN_MAXITER or not _is_worth_approaching(model):
        return None
    try:
        few = _thinned(model)
        found = solve(few, Solver(maxiter=_THIN_MAXITER)).solution
    except DataError:  # A rare level may be constant in the few rows.
        return None
    if not found.converged:
        return None
    if (score := _quick_score(structure)) is None:
        return found.params, 0
    # The few rows' information stands in. It grows in proportion to the events.
    inverse_per_event = found.inverse * few._structure.failed
    spread = np.sqrt(np.diag(newton.invert(inverse_per_event)))
    inverse = inverse_per_event / structure.failed
    params, steps, near = newton.approach(score, found.params, inverse, spread)
    if not near:
        # The few rows say too little of a rare level, so the information of all takes over.
        inverse = newton.invert(model._derivatives(params).information)
        # A rare column's spread understates how far its coefficient moves its own rows.
        params, more, _ = newton.approach(score, params, inverse, 10 * spread)
        steps += more
    return params, steps


def restricted_loglike(model: "HazardModel[Any]", full: Solution, contrast: Floats) -> float | None:
    """The maximum where contrast @ params is 0, if the score alone leads there from `full`."""
    if not (full.converged and _is_worth_approaching(model)):
        return None
    if (score := _quick_score(model._structure)) is None:
        return None
    moved = full.inverse @ contrast.T
    gain = moved @ newton.invert(contrast @ moved)
    # These are the maximum and the inverse information of the quadratic, within the restriction.
    start, inverse = full.params - gain @ contrast @ full.params, full.inverse - gain @ moved.T
    # The height errs by the square of a step, so a step of 1e-5 standard errors is small enough.
    spread = 5e-4 / np.sqrt(np.diag(full.inverse))
    with np.errstate(all="ignore"):
        params, _, near = newton.approach(score, start, inverse, spread)
    return model._loglike(params) if near else None


def _thinned(model: "HazardModel[Any]") -> "HazardModel[Any]":
    """The same model on every so many rows, and on their times alone."""
    rows, stratum = np.arange(0, len(model.sample), _THINNING), model.sample.predictors.stratum
    if stratum is not None and (sizes := np.bincount(stratum)).max() < len(rows) / _THINNING:
        # Thinning would leave a small stratum with no one to compare, so some are kept whole.
        rows = np.flatnonzero((np.cumsum(sizes > 0) % _THINNING == 0).take(stratum))
        # Sizes that follow a cycle could leave most of the rows.
        rows = rows[: 2 * len(stratum) // _THINNING]
    few = model._take(rows)
    return shallow_copy(few, _data=replace(few.sample, follow=few.sample.follow.thinned()))
