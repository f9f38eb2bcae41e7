"""The partial likelihood of one baseline hazard, with Breslow's or Efron's rule for ties.

llf = sum over events of x'b - log S0 (Cox 1972; Breslow 1974). Efron (1977) takes l / d of the
tied events' risk out of S0 for the l-th of d.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crisk.errors import check_size
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.exposure import Covariates, Exposure, StackedCovariates
from crisk.kernels.numerics.arrays import Floats, Ints, row_by_row, sum_by, total_by
from crisk.kernels.numerics.matrices import Matrix, cross
from crisk.kernels.numerics.newton import Derivatives
from crisk.progress import still_working


@dataclass(frozen=True)
class TiedEvents:
    """The events that share their slot with another.

    Attributes
    ----------
    slots : (t,) the slots that hold ties.
    events : (e,) their events, as places in `RiskSets.events`.
    group : (e,) each event's place in `slots`.
    """

    slots: Ints
    events: Ints
    group: Ints


@dataclass(frozen=True)
class PartialLikelihood:
    """Covariates on risk sets. With `efron`, tied events leave the risk set in equal steps."""

    sets: RiskSets
    covariates: Covariates | StackedCovariates
    efron: bool

    @cached_property
    def weights(self) -> Floats:
        """(n,) case weights."""
        follow = self.sets.follow
        # Many ones need no memory.
        return np.broadcast_to(1.0, len(follow)) if follow.weight is None else follow.weight

    @property
    def event_covariates(self) -> Matrix:
        """(d, p) the covariates of each event at its own time."""
        return self.covariates.at_events(self.sets.events, self.sets.event_slot)

    @property
    def event_offset(self) -> Floats:
        """(d,) the offset of each event."""
        offset, events = self.covariates.offset, self.sets.events
        return np.broadcast_to(0.0, len(events)) if offset is None else offset[events]

    @cached_property
    def offset_total(self) -> float:
        """The weighted sum of the events' offsets."""
        if self.covariates.offset is None:
            return 0.0
        return float((self.sets.event_weight * self.event_offset).sum())

    @cached_property
    def event_total(self) -> Floats:
        """(p,) the weighted sum of the events' covariates."""
        own, common = self.covariates, len(self.sets.events) > len(self.weights) / 8
        if common and isinstance(own, Covariates) and own.course is None:
            # A pass over all the rows is quicker than picking out so many.
            return (self.weights * (self.sets.follow.status == 1)) @ own.values
        return self.sets.event_weight @ self.event_covariates

    @cached_property
    def tied(self) -> TiedEvents:
        """The events that need a tie correction: none under Breslow's rule."""
        if not self.efron or not (shared := self.sets.ties > 1).any():
            return TiedEvents(*[self.sets.events[:0]] * 3)
        events = np.flatnonzero(shared[self.sets.event_slot])
        group = (np.cumsum(shared) - 1)[self.sets.event_slot[events]]
        return TiedEvents(np.flatnonzero(shared), events, group)

    @cached_property
    def tied_covariates(self) -> Matrix:
        """(e, p) the covariates of the tied events."""
        sets, events = self.sets, self.tied.events
        if not len(events):
            return np.empty((0, len(self.event_total)))
        return self.covariates.at_events(sets.events[events], sets.event_slot[events])

    @cached_property
    def efron_steps(self) -> tuple[Ints, Floats]:
        """Per tied event, its place in `tied.slots` and the share of the tie gone before it."""
        ties = self.sets.ties[self.tied.slots].astype(np.intp)
        check_size(8.0 * ties.sum(), "Efron's rule for these counts", "Use ties='breslow'.")
        group = np.repeat(np.arange(len(ties)), ties)
        return group, (np.arange(len(group)) - (np.cumsum(ties) - ties)[group]) / ties[group]

    def without_columns(self) -> "PartialLikelihood":
        """The likelihood of the offset alone."""
        covariates: Covariates | StackedCovariates = Covariates(
            np.empty((len(self.sets.follow), 0)), None, self.covariates.offset
        )
        if isinstance(self.covariates, StackedCovariates) and isinstance(covariates, Covariates):
            covariates = replace(
                self.covariates,
                base=covariates,
                maps=(np.empty((0, 0)),) * len(self.covariates.maps),
            )
        return replace(self, covariates=covariates)

    def at(self, params: Floats) -> "Evaluation":
        """Sum the risk sets at `params`."""
        return Evaluation(self, params)

    def slope(self, params: Floats) -> tuple[float, Floats]:
        """The log likelihood and the score of constant covariates, from each row's residual."""
        assert isinstance(self.covariates, Covariates) and self.covariates.course is None
        state = self.at(params)
        expected = state.exposure.expected(state.hazard)
        expected[self.sets.events[self.tied.events]] -= state.spared
        expected *= self.weights
        return state.loglike, self.event_total - expected @ self.covariates.values

    def derivatives(self, params: Floats) -> Derivatives:
        """The log likelihood, score and information at `params`."""
        return self.at(params).derivatives()


class Evaluation:
    """A partial likelihood at one value of the coefficients.

    In a slot with ties, Efron's l-th denominator is S0 (1 - f_l s), where f_l = l / d and
    s is the tied events' share of S0. With u_l = 1 / (1 - f_l s), everything follows from
    the means over l of u, f u, u^2, f u^2 and f^2 u^2.

    Attributes
    ----------
    total : (m,) S0, the weighted risk scores in each risk set.
    hazard : (m,) the steps of the baseline cumulative hazard.
    tied_risk : (e,) the risk scores of the tied events.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        still_working()
        sets, tied = likelihood.sets, likelihood.tied
        self.likelihood, self.params, self.sets, self.tied = likelihood, params, sets, tied
        self.exposure: Exposure = likelihood.covariates.exposure(sets.bands, params)
        self.total, self._sums = self.exposure.sums(likelihood.weights)
        self.hazard = sets.failed / self.total
        self.loglike = float(
            likelihood.event_total @ params
            + likelihood.offset_total
            - (sets.failed * np.log(self.total)).sum()
        )
        self.tied_risk = self.u = self.fu = self.uu = self.fuu = self.ffuu = self.total[:0]
        if len(tied.slots):
            self._leave_in_steps()

    def _leave_in_steps(self) -> None:
        likelihood, sets, tied = self.likelihood, self.sets, self.tied
        linear = likelihood.tied_covariates @ self.params + likelihood.event_offset[tied.events]
        self.tied_risk = np.exp(linear)
        size = len(tied.slots)
        group, gone = likelihood.efron_steps
        u = 1 / (1 - gone * total_by(tied.group, size, self._tied_share)[group])
        fu = gone * u
        ties = sets.ties[tied.slots]
        first = (np.cumsum(ties) - ties).astype(np.intp)
        self.u, self.fu, self.uu, self.fuu, self.ffuu, log_u = (
            np.add.reduceat(term, first) / ties
            for term in (u, fu, u * u, fu * u, fu * fu, np.log(u))
        )
        self.hazard[tied.slots] *= self.u
        self.loglike += float((sets.failed[tied.slots] * log_u).sum())

    @property
    def _tied_share(self) -> Floats:
        """(e,) each tied event's part of S0."""
        tied = self.tied
        weighted = self.sets.event_weight[tied.events] * self.tied_risk
        return weighted / self.total[tied.slots][tied.group]

    @cached_property
    def mean(self) -> Floats:
        """(m, p) S1 / S0."""
        # The function holds a number for each row, so it goes. Another thread may have taken it.
        of_columns = vars(self).pop("_sums", None) or self.exposure.sums(self.likelihood.weights)[1]
        sums = of_columns()
        sums /= self.total[:, None]
        return sums

    @cached_property
    def tied_sums(self) -> Floats:
        """(t, p) the tied events' part of `mean`."""
        tied = self.tied
        return sum_by(
            tied.group, len(tied.slots), self.likelihood.tied_covariates, self._tied_share
        )

    def derivatives(self) -> Derivatives:
        """The log likelihood, score and information."""
        second, squares = self.moments()
        # Without ties the two are equal, and `event_mean` would lay the table out again.
        mean = self.event_mean if len(self.tied.slots) else self.mean
        score = self.likelihood.event_total - self.sets.failed @ mean
        return Derivatives(self.loglike, score, second - squares, second.diagonal())

    def mix(self, whole: Floats, tied: Floats) -> Floats:
        """(t, p) whole * mean - tied * tied_sums, in the slots with ties."""
        return whole[:, None] * self.mean[self.tied.slots] - tied[:, None] * self.tied_sums

    def _with_ties(self, whole: Floats, tied: Floats) -> Floats:
        self.mean = row_by_row(self.mean)  # Residuals look up whole rows of it.
        if not len(whole):
            return self.mean
        out = self.mean.copy()
        out[self.tied.slots] = self.mix(whole, tied)
        return out

    @cached_property
    def event_mean(self) -> Floats:
        """(m, p) the covariates expected of an event in each slot."""
        return self._with_ties(self.u, self.fu)

    @cached_property
    def hazard_mean(self) -> Floats:
        """(m, p) minus the derivative of log(hazard) in the coefficients."""
        return self._with_ties(self.uu / self.u, self.fuu / self.u)

    @cached_property
    def spared(self) -> Floats:
        """(e,) the expected count that a tied event escapes by leaving during the tie."""
        slots = self.tied.slots
        return self.tied_risk * (self.hazard[slots] * self.fu / self.u)[self.tied.group]

    def moments(self, emphasis: Floats | None = None) -> tuple[Floats, Floats]:
        """The two (p, p) terms whose difference is the information.

        `emphasis` (m,) >= 0 weights each slot's part of it.
        """
        tied, likelihood = self.tied, self.likelihood
        if emphasis is None and not len(tied.slots):
            second = self.exposure.second_moment(likelihood.weights, self.hazard)
            return second, cross(self.mean, self.sets.failed)
        emphasis = np.ones(self.sets.size) if emphasis is None else emphasis
        second = self.exposure.second_moment(likelihood.weights, self.hazard * emphasis)
        spared = self.spared * self.sets.event_weight[tied.events]
        second -= cross(likelihood.tied_covariates, spared * emphasis[tied.slots][tied.group])
        failed = self.sets.failed * emphasis
        in_ties = failed[tied.slots]
        failed[tied.slots] *= self.uu
        mixed = cross(self.mean[tied.slots], in_ties * self.fuu, self.tied_sums)
        squares = cross(self.mean, failed) + cross(self.tied_sums, in_ties * self.ffuu)
        return second, squares - mixed - mixed.T
