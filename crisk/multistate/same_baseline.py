"""Transitions whose baselines are proportional (Putter, Fiocco and Geskus 2007).

Their rows are stacked in one partial likelihood, with a constant for each after the first.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from crisk.cox.fitting.parts import Centred, Hazard, Part, Structure
from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.partial import PartialLikelihood
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.matrices import whole
from crisk.sample.data import Sample
from crisk.sample.states import States


def find_groups(
    lists: Sequence[Sequence[tuple[Any, Any]]], states: States, sides: list[Sample]
) -> list[list[int]]:
    """The numbers of the transitions in each list, checked."""
    groups = [[states.find_transition(pair) for pair in pairs] for pairs in lists]
    listed = [number for group in groups for number in group]
    for number in listed:
        if listed.count(number) > 1:
            raise DataError(
                f"same_baseline= lists {states.name(number)!r} twice. A transition has one "
                "baseline: put all that share it in one list, once each."
            )
    for first, *others in groups:
        for other in others:
            if len({sides[k].outline.names.get("strata") for k in (first, other)}) > 1:
                raise DataError(
                    f"{states.name(first)!r} and {states.name(other)!r} have different strata, so "
                    "same_baseline= cannot join them. Give both the same strata() in by_transition."
                )
    return groups


def ratio_names(groups: list[list[int]], states: States) -> list[str]:
    """For each transition after the first of its group, the name of its constant."""
    return [f"{states.name(k)}:baseline ratio" for group in groups for k in group[1:]]


def share_baselines(
    apart: Structure, groups: list[list[int]], samples: list[Sample], rows: list[Ints]
) -> Structure:
    """Join the parts of each group's transitions, which have these `samples` and `rows`.

    The constants are the last coefficients, in the order of the groups.
    """
    eye, hazards = np.eye(apart.hazards[0].mapping.shape[1]), list(apart.hazards)
    later = [number for group in groups for number in group[1:]]
    for number, intercept in zip(later, eye[-len(later) :], strict=True):
        hazards[number] = replace(hazards[number], intercept=intercept)
    apart = Structure(apart.parts, list(hazards))

    parts: list[Part] = []
    basis = eye.copy()
    for group in groups:
        own = [samples[k] for k in group]
        centred = _centre(own)
        shared = _on_one_baseline([hazards[k] for k in group], centred, len(parts))
        for number, hazard in zip(group, shared, strict=True):
            hazards[number] = hazard
            # The solver works on the constant at the centre, which no column is collinear with.
            basis -= np.outer(hazard.intercept, hazard.shift - hazard.intercept)
        # The part's own coefficients are the effects, then those constants.
        mapping = np.vstack([*(x.mapping for x in shared), *(x.shift for x in shared[1:])])
        likelihood = _stacked(own, centred, apart.parts[group[0]].likelihood.efron)
        runs = tuple(slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, own)])))
        places = np.concatenate([rows[k] for k in group])
        parts.append(Part(likelihood, mapping, places, runs=dict(zip(group, runs, strict=True))))
    for number, part in enumerate(apart.parts):
        if not any(number in group for group in groups):
            hazards[number] = replace(hazards[number], part=len(parts))
            parts.append(part)
    return Structure(parts, hazards, basis, apart)


def _centre(samples: list[Sample]) -> list[Centred]:
    """Each design about one centre for all strata, and the offsets about one for all designs."""
    offsets = [
        np.zeros(len(data)) if data.predictors.offset is None else data.predictors.offset
        for data in samples
    ]
    middle, found = np.concatenate(offsets).mean(), []
    for data, offset in zip(samples, offsets, strict=True):
        own = Centred.of(data.predictors, len(data), shared_baseline=True)
        centre = np.full_like(own.offset_centre, middle)
        found.append(replace(own, offset=offset - middle, offset_centre=centre))
    return found


def _on_one_baseline(hazards: list[Hazard], centred: list[Centred], part: int) -> list[Hazard]:
    """The hazards as multiples of the baseline of `part`, which is the first's at its centre."""
    at_centre = [
        hazard.intercept + own.centre[0] @ hazard.mapping
        for hazard, own in zip(hazards, centred, strict=True)
    ]
    return [
        replace(
            hazard,
            part=part,
            centre=own.centre,
            offset_centre=own.offset_centre,
            shift=linear - at_centre[0],
        )
        for hazard, own, linear in zip(hazards, centred, at_centre, strict=True)
    ]


def _joined(arrays: list[Any]) -> Any:
    """Arrays end to end; None if they are None, as they then all are."""
    return None if arrays[0] is None else np.concatenate(arrays)


def _stacked(samples: list[Sample], centred: list[Centred], efron: bool) -> PartialLikelihood:
    """The likelihood of all the rows, in which each transition has columns of its own."""
    each = [data.follow for data in samples]
    # With the clock reset, each transition has a grid of its own, so the times are ranked again.
    follow = FollowUp.from_times(
        _joined([data.time for data in samples]),
        _joined([data.entry for data in samples]),
        _joined([(own.status == 1).astype(own.status.dtype) for own in each]),
    )
    follow = replace(
        follow, weight=_joined([x.weight for x in each]), count=_joined([x.count for x in each])
    )
    stratum = _joined([data.predictors.stratum for data in samples])
    sets = RiskSets.observed(follow, stratum, len(centred[0].centre))

    later = np.eye(len(samples))[:, 1:].repeat([len(data) for data in samples], axis=0)
    copies = 2 * len(samples) ** 2  # Each is padded with zeros for the other transitions' columns.
    values = np.hstack(
        [
            block_diag(
                *(whole(own.values, "A design on a shared baseline", copies) for own in centred)
            ),
            later,
        ]
    )
    course: Floats | None = None
    if any(any(own.recipe.design.varying) for own in centred):
        courses = [_course(own, sets.time) for own in centred]
        course = np.hstack([*courses, np.ones((sets.size, later.shape[1]))])
    offset = _joined([own.offset for own in centred])
    return PartialLikelihood(sets, Covariates(values, course, offset), efron)


def _course(centred: Centred, time: Floats) -> Floats:
    """(m, q) the columns' functions of time, also if all are constant."""
    course = centred.recipe.design.course(time)
    return np.ones((len(time), centred.values.shape[1])) if course is None else course
