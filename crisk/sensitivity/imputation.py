"""Refits of a Cox model on other outcomes: recoded, or imputed after a competing event."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crisk.cox.coxph import CoxPH, CoxPHResults
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.likelihoods.baseline import Baseline
from crisk.kernels.numerics.arrays import Floats, Ints, prefix_sums, ratio


def _reach(baseline: Baseline, grid: Floats, place: Ints, stratum: Ints, needed: Floats) -> Floats:
    """When the hazard from grid[place] on adds up to `needed`; infinite if it never does.

    Each step is spread over the time since the one before. Left as steps, they would pile the
    imputed events into a few large ties, which pull the coefficients towards 0.
    """
    bounds, size = baseline.strata.bounds, len(grid)
    keys = grid.searchsorted(baseline.time)
    keys += size * np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    following, end = keys.searchsorted(place + size * stratum, "right"), bounds[stratum + 1]
    before = np.roll(baseline.time, 1)
    before[bounds[:-1][np.diff(bounds) > 0]] = grid[0]
    total, rate = prefix_sums(baseline.hazard), ratio(baseline.hazard, baseline.time - before)
    last = len(rate) - 1
    own = np.minimum(following, last)
    target = total[own] + rate[own] * (grid[place] - before[own]) + needed
    slot = np.maximum(total.searchsorted(target) - 1, following)
    at = np.minimum(slot, last)
    time = np.maximum(before[at] + ratio(target - total[at], rate[at]), grid[place])
    return np.where(slot < end, time, np.inf)


def is_coarse(fit: CoxPHResults) -> bool:
    """Whether the times are so coarse that a typical event is tied with 2% of its risk set."""
    sets = fit._states[0][1].sets
    tied = np.average((sets.ties - 1) / sets.headcount(), weights=sets.ties)
    return bool(tied > 0.02) and np.diff(sets.strata.bounds).max() <= 1000


def _reach_steps(
    fit: CoxPHResults, after: Floats, stratum: Ints, score: Floats, needed: Floats
) -> Floats:
    """As `_reach`, on the steps themselves: coarse times must stay as tied as they were fitted.

    Each step has the chance of failure that gives the fit's own residuals a mean of 0: r dH under
    Breslow's rule, and r dH / (1 + r s) under Efron's, which spares those who fail a part s of dH.
    """
    (baseline,), state = fit._baselines, fit._states[0][1]
    spared = np.zeros(len(baseline.time))
    spared[state.tied.slots[state.tied.group]] = state.spared / state.tied_risk
    bounds, total, out = baseline.strata.bounds, 0 * score, np.full(len(score), np.inf)
    for number in range(np.diff(bounds).max()):
        slot = np.minimum(bounds[stratum] + number, len(baseline.time) - 1)
        open_ = (bounds[stratum] + number < bounds[stratum + 1]) & (baseline.time[slot] > after)
        chance = score * baseline.hazard[slot] / (1 + score * spared[slot]) * open_
        total -= np.log1p(-np.minimum(chance, 1 - 1e-12))
        out = np.where(np.isinf(out) & (total > needed), baseline.time[slot], out)
    return out


def with_outcome(fit: CoxPHResults, follow: FollowUp) -> CoxPHResults:
    """The same fit, without its warnings, where the cause has status 1 in `follow`."""
    data = fit.sample.with_follow_up(follow, [fit._hazards[0].label])
    return fit._refit(CoxPH(data, ties=fit.model.ties))


def continuations(
    fit: CoxPHResults, drawn: CoxPHResults, deltas: Floats, coarse: bool, rng: np.random.Generator
) -> Iterator[FollowUp]:
    """The outcome if competing failures went on at each delta times the hazard of `drawn`."""
    data, (hazard,) = fit.sample, drawn._hazards
    follow, predictors = data.follow.focus(fit.model._codes), data.predictors
    rows = np.flatnonzero(follow.status == 2)
    stratum = 0 * rows if predictors.stratum is None else predictors.stratum[rows]
    linear = (data.exog[rows] - hazard.centre[stratum]) @ drawn.params.to_numpy()
    linear -= hazard.offset_centre[stratum]
    score = np.exp(linear if predictors.offset is None else linear + predictors.offset[rows])
    needed, place = rng.standard_exponential(len(rows)), follow.exit[rows]
    for delta in deltas:
        if coarse:
            reached = _reach_steps(drawn, follow.grid[place], stratum, score, needed / delta)
        else:
            reached = _reach(
                drawn._baselines[0], follow.grid, place, stratum, needed / score / delta
            )
        time, status = data.time, (follow.status == 1).astype(np.intp)
        time[rows], status[rows] = np.minimum(reached, time.max()), np.isfinite(reached)
        imputed = FollowUp.from_times(time, data.entry, status)
        yield replace(imputed, weight=follow.weight, count=follow.count)
