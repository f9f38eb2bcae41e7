"""Residuals of a partial likelihood, and each row's influence on its estimates.

Every array is per unit of case weight: multiply by the weights to sum it.

A row's score residual is the integral of (x - S1 / S0) dM (Lin and Wei 1989). Fine and Gray (1999,
section 4) add a term for the estimation of the censoring weights.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import Protocol

import numpy as np

from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.exposure import Exposure, StackedExposure
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats, Ints, blocks, row_by_row, take_rows
from crisk.kernels.numerics.matrices import (
    Chosen,
    Matrix,
    Term,
    added,
    lazily,
    rows_of,
    whole,
)


class Weights(Protocol):
    """The estimate behind a band's weights; see `censoring.Observation`."""

    @property
    def truncated(self) -> bool:
        """Whether the coefficients' variance takes the weights as known."""

    def gather(self, place: Ints, weight: Floats) -> Callable[[Floats], Floats]:
        """Sum terms that belong to slots."""

    def at_failures(self, place: Ints, weight: Floats) -> Callable[[Matrix], Floats]:
        """Sum terms that belong to the band's rows."""

    def influence(self, change: Floats) -> Term:
        """The rows' influence on the terms, from the first sum less the second."""


def expected_events(state: Evaluation) -> Floats:
    """(n, copies) each row's cumulative hazard over its time at risk."""
    exposure = state.exposure
    copies = (
        [c for c, _ in exposure.copies] if isinstance(exposure, StackedExposure) else [exposure]
    )
    expected = np.column_stack([copy.expected(state.hazard) for copy in copies])
    rows = state.sets.events[state.tied.events]
    cause = getattr(state.likelihood.covariates, "cause", None)
    expected[rows, 0 if cause is None else cause[rows]] -= state.spared
    return expected


def schoenfeld_residuals(state: Evaluation, emphasis: Floats | None = None) -> Matrix:
    """(d, p) each event's covariates less those expected in its risk set, times its `emphasis`."""
    covariates, slot = state.likelihood.event_covariates, state.sets.event_slot
    means = state.event_mean

    def read(events: Chosen) -> Floats:
        out = rows_of(covariates, events) - means.take(slot[events], axis=0)
        return out if emphasis is None else out * emphasis[slot[events], None]

    return lazily(read, (len(slot), means.shape[1]))


def escaped(state: Evaluation, emphasis: Floats | None = None) -> Matrix:
    """(e, p) the derivative of what each tied event is spared, times its `emphasis`."""
    covariates, tied = state.likelihood.tied_covariates, state.tied
    during = state.mix(state.fuu / state.fu, state.ffuu / state.fu)
    spared = state.spared if emphasis is None else state.spared * emphasis[tied.slots][tied.group]

    def read(events: Chosen) -> Floats:
        return spared[events, None] * (rows_of(covariates, events) - during[tied.group[events]])

    return lazily(read, (len(spared), during.shape[1]))


def excess(exposure: Exposure, weight: Floats, means: Floats) -> Floats:
    """(m, p) the sum over each risk set of weight * r * (x - means)."""
    total, of_columns = exposure.sums(weight)
    sums = row_by_row(of_columns())
    for some in blocks(*sums.shape):
        sums[some] -= total[some, None] * means[some]
    return sums


def table_rows(sets: RiskSets) -> int:
    """About how many rows the tables have from which the rows' influences are looked up."""
    if len(sets.bands) == 1:
        return sets.size
    return min(len(sets.bands) * max(sets.size, len(sets.follow.grid)), 2 * len(sets.follow))


def _by_row(sets: RiskSets, terms: Iterator[Term], width: int) -> Matrix:
    """(n, width) the sum of some terms. It is held if many bands' tables would outweigh it."""
    size = len(sets.follow)
    return added(terms, (size, width), hold=len(sets.bands) > 2 and table_rows(sets) > size)


def expected_slopes(state: Evaluation) -> Floats:
    """(n, p) the derivative of each row's expected events in the coefficients, in one band."""
    out = whole(state.exposure.shortfalls(state.hazard, state.hazard_mean))
    out[state.sets.events[state.tied.events]] += whole(escaped(state))
    return np.negative(out, out=out)


def score_residuals(
    state: Evaluation, observations: Sequence[Weights] = (), emphasis: Floats | None = None
) -> Matrix:
    """(n, p) each row's part of the score, with slots weighted by `emphasis` (m,) >= 0.

    With `observations`, it includes the row's effect through the Fine-Gray weights.
    """
    sets, means = state.sets, state.hazard_mean
    hazard = state.hazard if emphasis is None else state.hazard * emphasis

    def terms() -> Iterator[Term]:
        for band, observation in zip_longest(sets.bands, [None, *observations]):
            exposure = state.exposure.within(band)
            shortfalls = exposure.shortfalls(hazard, means)
            yield band.rows, shortfalls
            if observation is not None:
                # All that a competing failure adds after it has failed depends on the weights.
                weights = state.likelihood.weights[band.rows]
                change = observation.gather(sets.place, -hazard)(excess(exposure, weights, means))
                change -= observation.at_failures(sets.follow.exit[band.rows], weights)(shortfalls)
                yield observation.influence(change)
        yield sets.events, schoenfeld_residuals(state, emphasis)
        yield sets.events[state.tied.events], escaped(state, emphasis)

    return _by_row(sets, terms(), means.shape[1])


def hazard_variance(state: Evaluation) -> Floats:
    """(m,) the model-based variance of each log step of the baseline, at fixed coefficients."""
    variance = 1 / state.sets.failed
    variance[state.tied.slots] *= state.uu / state.u**2
    return variance


def hazard_influence(
    state: Evaluation, observations: Sequence[Weights], gradient: Floats
) -> Matrix:
    """(n, q) each row's influence, at fixed coefficients, on q functions of the baseline.

    `gradient` (m, q) holds their derivatives in the logs of the baseline's steps.
    """
    sets, tied = state.sets, state.tied
    dilution = 1 / state.total
    spared = (dilution[tied.slots] * state.fuu / state.u)[tied.group] * state.tied_risk
    dilution[tied.slots] *= state.uu / state.u
    own = 1 / sets.failed[sets.event_slot]
    own[tied.events] += spared

    def at_events(events: Chosen) -> Floats:
        return own[events, None] * take_rows(gradient, sets.event_slot[events])

    def terms() -> Iterator[Term]:
        for band, observation in zip_longest(sets.bands, [None, *observations]):
            exposure = state.exposure.within(band)
            # Whoever is at risk dilutes each step.
            diluted = exposure.accrued(dilution, -gradient)
            yield band.rows, diluted
            if observation is not None:
                weights = state.likelihood.weights[band.rows]
                total, _ = exposure.sums(weights)
                change = observation.gather(sets.place, -total * dilution)(gradient)
                change -= observation.at_failures(sets.follow.exit[band.rows], weights)(diluted)
                yield observation.influence(change)
        yield sets.events, lazily(at_events, (len(own), gradient.shape[1]))

    return _by_row(sets, terms(), gradient.shape[1])
