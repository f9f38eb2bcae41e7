"""Fine-Gray weights from a Cox model of censoring (He, Eriksson, Scheike and Zhang 2016).

Someone who failed from another cause at T has the weight exp(-(L(t-) - L(T-)) exp(u)) at t, where
u is their linear predictor of censoring. Interpolated in u, that is a short sum of a row's factor
times a slot's: one band for each node.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import Band, RiskSets
from crisk.kernels.likelihoods.exposure import Covariates
from crisk.kernels.likelihoods.influence import hazard_influence, score_residuals
from crisk.kernels.likelihoods.partial import PartialLikelihood
from crisk.kernels.numerics import newton
from crisk.kernels.numerics.arrays import Floats, Groups, Ints, prefix_sums
from crisk.kernels.numerics.chebyshev import Nodes
from crisk.kernels.numerics.matrices import ALL, Matrix, Term, added, cross, turned, whole

# A band's factors span at most this on the log scale, so that none overflows.
_EPOCH = 300.0
# Each band costs a pass over the rows. So many nodes cover hazards of censoring that differ by a
# factor of e^23, or ten thousand million.
_MAX_NODES, _MAX_BANDS = 200, 600


class TooWideError(DataError):
    """The hazards of censoring differ too widely, most of all by this `row` and `column`."""

    def __init__(self, row: int, column: int) -> None:
        super().__init__("The Cox model of censoring gives hazards that differ too widely.")
        self.row, self.column = row, column


class CensoringModel:
    """The Cox model of censoring, with a baseline for each `stratum`.

    It has Breslow's ties, with everyone at risk at their own exit. Or it has `efron`'s, and
    failures leave before tied censorings, which is far less biased when times are coarse.
    """

    def __init__(
        self, follow: FollowUp, design: Floats, efron: bool, stratum: Ints | None = None
    ) -> None:
        self.design, censored = design - design.mean(axis=0), (follow.status == 0).astype(np.intp)
        own = replace(follow, status=censored)
        if efron:
            # Each time becomes two, the first for the failures and the second for the censorings.
            ends = 2 * follow.exit + censored
            own = replace(own, grid=follow.grid.repeat(2), exit=ends, entry=None)
        sets = RiskSets.observed(own, stratum)
        self._place = sets.place // 2 if efron else sets.place
        likelihood = PartialLikelihood(sets, Covariates(self.design), efron)
        zero, function = np.zeros(design.shape[1]), likelihood.derivatives
        fit = newton.maximize(
            function, zero, function(zero), design.std(axis=0), follow.weights.mean()
        )
        if not fit.converged:
            raise DataError(
                "The Cox model of censoring has no finite estimate, as when no one in a level is "
                "censored. Simplify censoring=, or use its groups with censoring_model='km'."
            )
        self.state, self.linear = likelihood.at(fit.params), self.design @ fit.params
        self.params = fit.params
        self.dfbeta = whole(turned(score_residuals(self.state), fit.inverse))

    def before(self, place: Ints) -> Ints:
        """How many censoring times come before each place in the grid."""
        return self._place.searchsorted(place)

    def too_wide(self, rows: Ints) -> TooWideError:
        """The error that names the value, among some rows, that moves the hazard furthest."""
        moves = np.abs((self.design[rows] - np.median(self.design, axis=0)) * self.params)
        row, column = np.unravel_index(moves.argmax(), moves.shape)
        return TooWideError(int(rows[row]), int(column))


@dataclass(frozen=True)
class ModelledWeights:
    """One band's part in the influence: as `Observation`, for the node with risk score `score`.

    `slope` is the derivative of the log of each row's factor in its linear predictor.
    """

    model: CensoringModel
    rows: Ints
    score: float
    slope: Floats
    truncated = False

    def at_failures(self, place: Ints, weight: Floats) -> Callable[[Matrix], Floats]:
        """As `gather`, for the band's own rows; and beneath, their direct slopes."""
        gathered, design = self.gather(place, weight), self.model.design

        def with_slopes(values: Matrix) -> Floats:
            direct = cross(design[self.rows], self.slope * weight, values)
            change = gathered(values)
            change[len(change) - len(direct) :] = direct
            return change

        return with_slopes

    def gather(self, place: Ints, weight: Floats) -> Callable[[Matrix], Floats]:
        """Sums of weighted rows of values, at grid times `place`, between the censoring times."""
        size = self.model.state.sets.size + 1 + self.model.design.shape[1]
        return Groups(self.model.before(place), size).summing(weight)

    def influence(self, change: Floats) -> Term:
        """See `Observation.influence`."""
        state, size = self.model.state, self.model.state.sets.size
        gradient = self.score * state.hazard[:, None] * np.cumsum(change[:size], axis=0)
        slope = change[size + 1 :] + state.hazard_mean.T @ gradient
        both = hazard_influence(state, (), gradient), turned(self.model.dfbeta, -slope)
        return ALL, added(((ALL, each) for each in both), (len(both[0]), change.shape[1]))


def _bands(sets: RiskSets, model: CensoringModel) -> Iterator[tuple[Band, ModelledWeights]]:
    rows = np.flatnonzero(sets.follow.status == 2)
    linear, total, spans = (
        model.linear[rows],
        prefix_sums(model.state.hazard),
        sets.afterwards(rows),
    )
    own, later = total[model.before(sets.follow.exit[rows])], total[model.before(sets.place)]
    # So many nodes hold exp(-a exp(u)) to 1e-10, whatever a is.
    count = int(14 + 8 * np.ptp(linear))
    if count > _MAX_NODES:
        raise model.too_wide(rows)
    nodes = Nodes(linear.min() - 0.01, linear.max() + 0.01, count)
    if sum(len(np.unique(own * score // _EPOCH)) for score in np.exp(nodes.points)) > _MAX_BANDS:
        raise model.too_wide(rows)
    each = zip(np.exp(nodes.points), nodes.basis(linear), nodes.log_slopes(linear), strict=True)
    for score, share, slope in each:
        epoch = own * score // _EPOCH
        for base in np.unique(epoch):
            at = np.flatnonzero(epoch == base)
            row_factor = share[at] * np.exp(own[at] * score - base * _EPOCH)
            slot_factor = np.exp(-np.maximum(later * score - base * _EPOCH, 0.0))
            some = spans if len(at) == len(rows) else sets.afterwards(rows[at])
            weights = ModelledWeights(model, rows[at], score, slope[at])
            yield Band(rows[at], some, row_factor, slot_factor), weights


def modelled_subdistribution(
    sets: RiskSets, design: Floats, efron: bool
) -> tuple[RiskSets, tuple[ModelledWeights, ...]]:
    """Keep the rows of status 2 at risk, with censoring that depends on a design."""
    if not (sets.follow.status == 2).any():
        return sets, ()
    bands, weights = zip(*_bands(sets, CensoringModel(sets.follow, design, efron)), strict=True)
    return replace(sets, bands=(*sets.bands, *bands)), weights
