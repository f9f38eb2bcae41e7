"""Frailties of mean 1 and variance theta, integrated out of a likelihood."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy.special import gammaln

from crisk.backends.derivatives import add_by
from crisk.kernels.numerics.arrays import Ints, ranges
from crisk.parametric.distributions import Distribution
from crisk.saving import saved

FRAILTIES = ("gamma", "inverse-gaussian")


def log_survival(frailty: str, hazard: Any, theta: Any) -> Any:
    """Return log E[exp(-a H)], the population's log survival at conditional cumulative hazard H."""
    if frailty == "gamma":
        return -anp.log1p(theta * hazard) / theta
    return -2 * hazard / (1 + anp.sqrt(1 + 2 * theta * hazard))


def log_survivor_mean(frailty: str, hazard: Any, theta: Any) -> Any:
    """Return the log of the mean frailty of those who survive H."""
    return -anp.log1p(theta * hazard) if frailty == "gamma" else -anp.log1p(2 * theta * hazard) / 2


def log_moment(frailty: str, events: Ints, hazard: Any, theta: Any) -> Any:
    """Return log E[a^D exp(-a H)] for clusters with D events and cumulative hazard H."""
    mean, size = log_survivor_mean(frailty, hazard, theta), len(events)
    common = log_survival(frailty, hazard, theta) + events * mean
    cluster, k = ranges(np.zeros_like(events), np.maximum(events, 1))
    if frailty == "gamma":
        return common + add_by(anp.log1p(k * theta[cluster]), cluster, size)
    count = np.maximum(events, 1)[cluster]
    terms = (
        gammaln(count + k)
        - gammaln(k + 1)
        - gammaln(count - k)
        + k * (anp.log(theta / 2) + mean)[cluster]
    )
    peak = np.maximum.reduceat(getval(terms), np.flatnonzero(k == 0))
    return common + peak + anp.log(add_by(anp.exp(terms - peak[cluster]), cluster, size))


@saved("Population", "conditional frailty name metric origin parameters")
class Population(Distribution):
    """A distribution averaged over a frailty, whose log variance is the last predictor."""

    def __init__(self, conditional: Distribution, frailty: str) -> None:
        self.conditional, self.frailty = conditional, frailty
        self.name = conditional.name
        self.metric = conditional.metric
        self.origin = conditional.origin
        self.parameters = (*conditional.parameters, "log_theta")

    def cumulative_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        hazard = self.conditional.cumulative_hazard(time, *predictors[:-1])
        return -log_survival(self.frailty, hazard, anp.exp(predictors[-1]))

    def log_hazard(self, time: Any, *predictors: Any) -> Any:
        """See `Distribution`."""
        hazard = self.conditional.cumulative_hazard(time, *predictors[:-1])
        selection = log_survivor_mean(self.frailty, hazard, anp.exp(predictors[-1]))
        return self.conditional.log_hazard(time, *predictors[:-1]) + selection
