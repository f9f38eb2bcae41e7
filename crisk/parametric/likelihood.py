"""The log likelihood of a parametric model, as a function of each row's predictors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from crisk.backends.derivatives import add_by
from crisk.backends.parametric import Observed
from crisk.kernels.numerics.arrays import Bools, Floats, Ints
from crisk.parametric.distributions import Distribution
from crisk.parametric.frailty import Population, log_moment, log_survival


@dataclass(frozen=True)
class Sharing:
    """The cluster of each row, and which rows' entries are a subject's first."""

    cluster: Ints
    truncating: Bools


def hazard_until(dist: Distribution, time: Floats, predictors: Sequence[Any]) -> Any:
    """The cumulative hazard, which is 0 at the origin and before it."""
    started = time > dist.origin
    if not started.any():
        return np.zeros(started.shape)
    safe = np.where(started, time, time[started].min())
    return started * dist.cumulative_hazard(safe, *predictors)


def _events(dist: Distribution, rows: Observed, predictors: Sequence[Any]) -> Any:
    at = np.flatnonzero(rows.exact)
    return anp.sum(
        rows.weight[at] * dist.log_hazard(rows.lower[at], *(each[at] for each in predictors))
    )


def loglike(
    dist: Distribution, rows: Observed, sharing: Sharing | None, predictors: Sequence[Any]
) -> Any:
    """The log likelihood on the time scale. With `sharing`, a `Population`'s frailty is shared."""
    if sharing is not None and isinstance(dist, Population):
        return _shared(dist, rows, sharing, predictors)
    survived = hazard_until(dist, rows.lower, predictors)
    total = anp.dot(rows.weight, hazard_until(dist, rows.entry, predictors) - survived)
    if rows.exact.any():
        total = total + _events(dist, rows, predictors)
    if len(at := np.flatnonzero(rows.between)):
        within = (
            hazard_until(dist, rows.upper[at], [each[at] for each in predictors]) - survived[at]
        )
        total = total + anp.dot(rows.weight[at], anp.log(-anp.expm1(-anp.minimum(within, 700.0))))
    return total


def _shared(dist: Population, rows: Observed, sharing: Sharing, predictors: Sequence[Any]) -> Any:
    """Each cluster is conditioned on its subjects' being event-free at their first entries."""
    own, cluster = predictors[:-1], sharing.cluster
    size = cluster.max() + 1
    theta = anp.exp(add_by(predictors[-1], cluster, size) / np.bincount(cluster))
    before = hazard_until(dist.conditional, rows.entry, own)
    during = add_by(hazard_until(dist.conditional, rows.lower, own) - before, cluster, size)
    unseen = add_by(before * sharing.truncating, cluster, size)
    events = np.bincount(cluster[rows.exact], minlength=size)
    clusters = log_moment(dist.frailty, events, during + unseen, theta) - log_survival(
        dist.frailty, unseen, theta
    )
    return _events(dist.conditional, rows, own) + anp.sum(clusters)
