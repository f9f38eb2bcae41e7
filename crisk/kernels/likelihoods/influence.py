"""Residuals of a partial likelihood, and each row's influence on its estimates.

Every array is per unit of case weight: multiply by the weights to sum it.

A row's score residual is the integral of (x - S1 / S0) dM (Lin and Wei 1989). Fine and Gray (1999,
section 4) add a term for the estimation of the censoring weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from crisk.kernels.at_risk.risk_sets import Band, scaled
from crisk.kernels.at_risk.spans import Sums
from crisk.kernels.likelihoods.exposure import Covariates, RowExposure, StackedExposure
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics import tall
from crisk.kernels.numerics.arrays import CHUNK_CELLS, Floats, Ints, add_rows, blocks, take_rows


class Weights(Protocol):
    """The estimate behind a band's weights; see `censoring.Observation`."""

    @property
    def truncated(self) -> bool:
        """Whether the coefficients' variance takes the weights as known."""

    def gather(self, place: Ints, weight: Floats) -> Callable[[Floats], Floats]:
        """Sum terms that belong to slots."""

    def at_failures(self, place: Ints, weight: Floats) -> Callable[[Floats], Floats]:
        """Sum terms that belong to the band's rows."""

    def add_influence(self, change: Floats, out: Floats) -> None:
        """Add each row's influence on the terms, from the first sum less the second."""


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
    residuals = state.likelihood.event_covariates
    for some in blocks(*residuals.shape):
        residuals[some] -= state.event_mean[state.sets.event_slot[some]]
    return residuals


def escaped(state: Evaluation) -> Floats:
    """(e, p) the derivative of what each tied event is spared."""
    during = state.mix(state.fuu / state.fu, state.ffuu / state.fu)[state.tied.group]
    return state.spared[:, None] * (state.likelihood.tied_covariates - during)


def expected_slopes(state: Evaluation) -> Floats:
    """(n, p) the derivative of each row's expected events in the coefficients."""
    out = state.exposure.deviations(state.hazard, state.hazard_mean)
    out[state.sets.events[state.tied.events]] -= escaped(state)
    return out


def score_residuals(
    state: Evaluation, observations: Sequence[Weights] = (), emphasis: Floats | None = None
) -> Floats:
    """(n, p) each row's part of the score, with slots weighted by `emphasis` (m,) >= 0.

    With `observations`, it includes the row's effect through the Fine-Gray weights.
    """
    sets, tied = state.sets, state.tied
    hazard = state.hazard if emphasis is None else state.hazard * emphasis
    if isinstance(state.exposure, RowExposure) and state.exposure.x.course is None:
        columns, values = _constant(state, observations, hazard, emphasis), state.exposure.x.values
        return tall.gather(columns, len(values), values.shape[1], tall.is_tall(values))
    # The other bands are added below, where their residuals serve twice.
    exposure = state.exposure
    if observations:
        exposure = state.likelihood.covariates.exposure(sets.bands[:1], state.params)
    out = exposure.deviations(hazard, state.hazard_mean)
    del exposure
    for band, observation in zip(sets.bands[1:], observations, strict=False):
        observation.add_influence(_add_tail(state, band, observation, hazard, out), out)
    np.negative(out, out=out)
    own = schoenfeld_residuals(state)
    own[tied.events] += escaped(state)
    add_rows(out, sets.events, own if emphasis is None else own * emphasis[sets.event_slot, None])
    return out


def _constant(
    state: Evaluation, observations: Sequence[Weights], hazard: Floats, emphasis: Floats | None
) -> tall.Columns:
    """The score residuals of constant covariates, in which each column needs only itself."""
    assert isinstance(state.exposure, RowExposure)
    sets, values, risk = state.sets, state.exposure.x.values, state.exposure.risk
    means, event_means, tied = state.hazard_mean, state.event_mean, escaped(state)
    stress = None if emphasis is None else emphasis[sets.event_slot, None]
    bands = [scaled(risk[band.rows], band.by_row(hazard)) for band in sets.bands]
    tails = []
    for band, observation in zip(sets.bands[1:], observations, strict=False):
        weights = state.likelihood.weights[band.rows]
        failures = observation.at_failures(sets.follow.exit[band.rows], weights)
        sums = band.by_slot(weights * risk[band.rows])
        tails.append((observation, failures, observation.gather(sets.place, -hazard), *sums))

    def columns(some: slice) -> Floats:
        x, mean = values[:, some], means[:, some]
        out = _shortfall(bands[0], x, mean)
        for number, band in enumerate(sets.bands[1:]):
            own = take_rows(x, band.rows)
            by_row = _shortfall(bands[number + 1], own, mean)
            add_rows(out, band.rows, by_row)
            if tails:
                observation, at_failures, at_slots, total, summed = tails[number]
                change = at_slots(summed(own) - total[:, None] * mean)
                change -= at_failures(by_row)
                observation.add_influence(change, out)
        own = take_rows(x, sets.events) - take_rows(event_means[:, some], sets.event_slot)
        own[state.tied.events] += tied[:, some]
        add_rows(out, sets.events, own if stress is None else own * stress)
        return out

    return columns


def _shortfall(sums: Sums, values: Floats, means: Floats) -> Floats:
    """Minus the deviations: the sum over a band's slots of hazard * r * (means - x)."""
    total, out = sums[0], sums[1](means)
    for rows in blocks(len(out), out.shape[1], CHUNK_CELLS // 8):
        out[rows] -= values[rows] * total[rows, None]
    return out


def _add_tail(
    state: Evaluation, band: Band, observation: Weights, hazard: Floats, out: Floats
) -> Floats:
    """Add to `out` the deviations of the competing failures after they fail.

    All of those depend on the weights: return their `change` for `Observation.add_influence`.
    """
    (tail, weights), mean = tail_of(state, band), state.hazard_mean
    by_row = tail.deviations(hazard, mean)
    add_rows(out, band.rows, by_row)
    change = observation.at_failures(state.sets.follow.exit[band.rows], -weights)(by_row)
    del by_row
    total, by_slot = tail.sums(weights)
    del tail
    for some in blocks(*by_slot.shape):
        by_slot[some] -= total[some, None] * mean[some]
    change += observation.gather(state.sets.place, hazard)(by_slot)
    return change


def tail_of(state: Evaluation, band: Band) -> tuple[RowExposure, Floats]:
    """The exposure of a band's rows alone, and their case weights."""
    covariates = state.likelihood.covariates
    assert isinstance(covariates, Covariates) and not isinstance(band.rows, slice)
    exposure = covariates.take(band.rows).exposure([replace(band, rows=slice(None))], state.params)
    return exposure, state.likelihood.weights[band.rows]


def hazard_variance(state: Evaluation) -> Floats:
    """(m,) the model-based variance of each log step of the baseline, at fixed coefficients."""
    variance = 1 / state.sets.failed
    variance[state.tied.slots] *= state.uu / state.u**2
    return variance


def hazard_influence(
    state: Evaluation, observations: Sequence[Weights], gradient: Floats
) -> Floats:
    """(n, q) each row's influence, at fixed coefficients, on q functions of the baseline.

    `gradient` (m, q) holds their derivatives in the logs of the baseline's steps.
    """
    sets, tied = state.sets, state.tied
    dilution = 1 / state.total
    spared = (dilution[tied.slots] * state.fuu / state.u)[tied.group] * state.tied_risk
    dilution[tied.slots] *= state.uu / state.u
    own = 1 / sets.failed[sets.event_slot]
    own[tied.events] += spared
    out = state.exposure.expected(dilution, gradient)[1]
    for band, observation in zip(sets.bands[1:], observations, strict=False):
        tail, weights = tail_of(state, band)
        change = observation.gather(sets.place, tail.sums(weights)[0] * dilution)(gradient)
        at_failures = observation.at_failures(sets.follow.exit[band.rows], weights)
        change -= at_failures(tail.expected(dilution, gradient)[1])
        observation.add_influence(change, out)
    np.negative(out, out=out)
    add_rows(out, sets.events, own[:, None] * gradient[sets.event_slot])
    return out
