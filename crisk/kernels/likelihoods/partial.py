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
from crisk.kernels.numerics.arrays import Floats, Ints, sum_by, take_rows, total_by
from crisk.kernels.numerics.newton import Derivatives
from crisk.kernels.numerics.tall import ROWS, cross, times, weighted_sum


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
        unstored = follow.weight is None and len(follow) >= ROWS
        return np.broadcast_to(1.0, len(follow)) if unstored else follow.weights

    @property
    def event_covariates(self) -> Floats:
        """(d, p) the covariates of each event at its own time."""
        return self.covariates.at_events(self.sets)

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
        if isinstance(self.covariates, Covariates) and self.covariates.course is None:
            return weighted_sum(
                self.weights * (self.sets.follow.status == 1), self.covariates.values
            )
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
    def tied_covariates(self) -> Floats:
        """(e, p) the covariates of the tied events."""
        if not len(self.tied.events):
            return np.empty((0, len(self.event_total)))
        return take_rows(self.event_covariates, self.tied.events)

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

    def _as_offset(self, linear: Floats, events_total: float) -> "PartialLikelihood":
        """The likelihood with no columns, and a whole linear predictor as its offset.

        It is made at every step of a search, so it is handed what this one has already computed.
        """
        none = np.empty((len(linear), 0))
        bare = replace(self, covariates=Covariates(none, None, linear))
        known = {
            "tied": self.tied,
            "efron_steps": self.efron_steps,
            "event_total": np.empty(0),
            "offset_total": events_total,
        }
        for name, value in known.items():
            object.__setattr__(bare, name, value)  # This fills the cached property.
        return bare

    def at(self, params: Floats) -> "Evaluation":
        """Sum the risk sets at `params`."""
        return Evaluation(self, params)

    def slope(self, params: Floats) -> tuple[float, Floats]:
        """The log likelihood and the score of constant covariates, from each row's residual."""
        assert isinstance(self.covariates, Covariates) and self.covariates.course is None
        values, offset, sets = self.covariates.values, self.covariates.offset, self.sets
        linear = times(values, params) if offset is None else times(values, params) + offset
        state = self._as_offset(linear, self.event_total @ params + self.offset_total).at(
            params[:0]
        )
        expected = state.exposure.expected(state.hazard, np.empty((sets.size, 0)))[0]
        expected[sets.events[self.tied.events]] -= state.spared
        expected *= self.weights
        return state.loglike, self.event_total - weighted_sum(expected, values)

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
    mean : (m, p) S1 / S0.
    hazard : (m,) the steps of the baseline cumulative hazard.
    tied_risk : (e,) the risk scores of the tied events.
    tied_sums : (t, p) their part of `mean`.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        sets, tied = likelihood.sets, likelihood.tied
        self.likelihood, self.params, self.sets, self.tied = likelihood, params, sets, tied
        self.exposure: Exposure = likelihood.covariates.exposure(sets.bands, params)
        self.total, self.mean = self.exposure.sums(likelihood.weights)
        self.mean /= self.total[:, None]
        self.hazard = sets.failed / self.total
        self.loglike = float(
            likelihood.event_total @ params
            + likelihood.offset_total
            - (sets.failed * np.log(self.total)).sum()
        )
        self.tied_risk = self.u = self.fu = self.uu = self.fuu = self.ffuu = self.total[:0]
        self.tied_sums = self.mean[:0]
        if len(tied.slots):
            self._leave_in_steps()

    def _leave_in_steps(self) -> None:
        likelihood, sets, tied = self.likelihood, self.sets, self.tied
        linear = likelihood.tied_covariates @ self.params + likelihood.event_offset[tied.events]
        self.tied_risk = np.exp(linear)
        share = sets.event_weight[tied.events] * self.tied_risk / self.total[tied.slots][tied.group]
        size = len(tied.slots)
        self.tied_sums = sum_by(tied.group, size, likelihood.tied_covariates, share)
        group, gone = likelihood.efron_steps
        u = 1 / (1 - gone * total_by(tied.group, size, share)[group])
        fu = gone * u
        self.u, self.fu, self.uu, self.fuu, self.ffuu, log_u = (
            total_by(group, size, term) / sets.ties[tied.slots]
            for term in (u, fu, u * u, fu * u, fu * fu, np.log(u))
        )
        self.hazard[tied.slots] *= self.u
        self.loglike += float((sets.failed[tied.slots] * log_u).sum())

    def derivatives(self) -> Derivatives:
        """The log likelihood, score and information."""
        second, squares = self.moments()
        score = self.likelihood.event_total - weighted_sum(self.sets.failed, self.event_mean)
        return Derivatives(self.loglike, score, second - squares, second.diagonal())

    def mix(self, whole: Floats, tied: Floats) -> Floats:
        """(t, p) whole * mean - tied * tied_sums, in the slots with ties."""
        return whole[:, None] * self.mean[self.tied.slots] - tied[:, None] * self.tied_sums

    def _with_ties(self, whole: Floats, tied: Floats) -> Floats:
        if not len(whole):
            return self.mean
        out = self.mean.copy(order="K")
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
