"""lifelines' Kaplan-Meier and Nelson-Aalen fitters."""

from typing import Any

import numpy as np

from crisk.backends.guard import guarded
from crisk.kernels.numerics.arrays import Bools, Floats


def _as_rows(hazard: Floats) -> dict[str, Any]:
    """Rows whose j-th risk set has unit weight, of which hazard[j] fails.

    lifelines refuses a risk set that empties early, and its running sums of weights can
    leave one slightly negative. Risk sets that are already counted avoid both.
    """
    step = np.tile(np.arange(len(hazard)), 2)
    weight, failing = np.concatenate([hazard, 1 - hazard]), np.arange(len(step)) < len(hazard)
    used = weight > 0
    return {
        "durations": step[used] + 1.0,
        "event_observed": failing[used],
        "entry": step[used].astype(float),
        "weights": weight[used],
    }


def _at_every_step(hazard: Floats, values: Floats, initial: float) -> Floats:
    """Carry the values at the steps that have failures over the others."""
    return np.append(initial, values)[np.cumsum(hazard > 0)]


def kaplan_meier(hazard: Floats) -> Floats:
    """Survival after each step, from the share that fails in it."""
    from lifelines import KaplanMeierFitter

    steps = hazard[hazard > 0]
    survival, end = np.zeros(len(steps)), np.flatnonzero(steps == 1).min(initial=len(steps))
    if end:
        with guarded("Check the weights."):
            fitted = KaplanMeierFitter().fit(**_as_rows(steps[:end]))
        survival[:end] = fitted.survival_function_.to_numpy()[1:, 0]
    return _at_every_step(hazard, survival, 1.0)


def nelson_aalen(hazard: Floats) -> Floats:
    """The cumulative hazard after each step, with no smoothing of ties."""
    from lifelines import NelsonAalenFitter

    if not hazard.any():
        return np.zeros(len(hazard))
    with guarded("Check the weights."):
        fitted = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(**_as_rows(hazard[hazard > 0]))
    return _at_every_step(hazard, fitted.cumulative_hazard_.to_numpy()[1:, 0], 0.0)


def kaplan_meier_fitter(
    time: Floats, failed: Bools, entry: Floats | None, weight: Floats | None, label: str
) -> Any:
    """A `KaplanMeierFitter` on the rows themselves."""
    from lifelines import KaplanMeierFitter

    with guarded("It refuses a risk set that empties early: refit with start=."):
        return KaplanMeierFitter().fit(time, failed, entry=entry, weights=weight, label=label)
