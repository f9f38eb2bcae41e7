"""Residuals of a partial likelihood, and each row's influence on its estimates.

Every array is per unit of case weight: multiply by the weights to sum it.
"""

from collections.abc import Sequence

import numpy as np

from crisk.kernels.arrays import Floats
from crisk.kernels.censoring import Observation
from crisk.kernels.exposure import StackedExposure
from crisk.kernels.likelihood import Evaluation


def expected_events(state: Evaluation) -> Floats:
    """(n, copies) each row's cumulative hazard over its time at risk."""
    exposure, nothing = state.exposure, np.empty((state.sets.size, 0))
    copies = (
        [c for c, _ in exposure.copies] if isinstance(exposure, StackedExposure) else [exposure]
    )
    expected = np.column_stack([copy.expected(state.hazard, nothing)[0] for copy in copies])
    rows = state.sets.events[state.tied.events]
    cause = getattr(state.likelihood.covariates, "cause", None)
    expected[rows, 0 if cause is None else cause[rows]] -= state.spared
    return expected


def schoenfeld_residuals(state: Evaluation) -> Floats:
    """(d, p) each event's covariates less those expected in its risk set."""
    return state.likelihood.event_covariates - state.event_mean.take(state.sets.event_slot, axis=0)


def _escaped(state: Evaluation) -> Floats:
    """(e, p) the derivative of what each tied event is spared."""
    during = state.mix(state.fuu / state.fu, state.ffuu / state.fu)[state.tied.group]
    return state.spared[:, None] * (state.likelihood.tied_covariates - during)


def expected_slopes(state: Evaluation) -> Floats:
    """(n, p) the derivative of each row's expected events in the coefficients."""
    out = state.exposure.deviations(state.hazard, state.hazard_mean)
    out[state.sets.events[state.tied.events]] -= _escaped(state)
    return out


def score_residuals(
    state: Evaluation, observations: Sequence[Observation] = (), emphasis: Floats | None = None
) -> Floats:
    """(n, p) each row's part of the score, with slots weighted by `emphasis` (m,) >= 0.

    With `observations`, it includes the row's effect through the Fine-Gray weights.
    """
    sets, tied, likelihood = state.sets, state.tied, state.likelihood
    hazard = state.hazard if emphasis is None else state.hazard * emphasis
    own = schoenfeld_residuals(state)
    own[tied.events] += _escaped(state)
    if emphasis is not None:
        own *= emphasis[sets.event_slot, None]
    out = state.exposure.deviations(hazard, state.hazard_mean)
    np.negative(out, out=out)
    for band, observation in zip(sets.bands[1:], observations, strict=False):
        # A competing failure's whole residual after it fails depends on the weights.
        tail = likelihood.covariates.exposure([band], state.params)
        by_row = tail.deviations(hazard, state.hazard_mean)[band.rows]
        by_row *= likelihood.weights[band.rows, None]
        total, by_slot = tail.sums(likelihood.weights)
        by_slot -= total[:, None] * state.hazard_mean
        by_slot *= hazard[:, None]
        exits = sets.follow.exit[band.rows]
        out[observation.rows] -= observation.influence(by_row, by_slot, exits, sets.place)
    out[sets.events] += own
    return out


def hazard_variance(state: Evaluation) -> Floats:
    """(m,) the model-based variance of each log step of the baseline, at fixed coefficients."""
    variance = 1 / state.sets.failed
    variance[state.tied.slots] *= state.uu / state.u**2
    return variance


def hazard_influence(
    state: Evaluation, observations: Sequence[Observation], gradient: Floats
) -> Floats:
    """(n, q) each row's influence, at fixed coefficients, on q functions of the baseline.

    `gradient` (m, q) holds their derivatives in the logs of the baseline's steps.
    """
    sets, tied, weights = state.sets, state.tied, state.likelihood.weights
    dilution = 1 / state.total
    spared = (dilution[tied.slots] * state.fuu / state.u)[tied.group] * state.tied_risk
    dilution[tied.slots] *= state.uu / state.u
    own = 1 / sets.failed[sets.event_slot]
    own[tied.events] += spared
    out = -state.exposure.expected(dilution, gradient)[1]
    out[sets.events] += own[:, None] * gradient[sets.event_slot]
    for band, observation in zip(sets.bands[1:], observations, strict=False):
        tail = state.likelihood.covariates.exposure([band], state.params)
        by_row = tail.expected(dilution, gradient)[1][band.rows] * weights[band.rows, None]
        by_slot = (tail.sums(weights)[0] * dilution)[:, None] * gradient
        exits = sets.follow.exit[band.rows]
        out[observation.rows] -= observation.influence(by_row, by_slot, exits, sets.place)
    return out
