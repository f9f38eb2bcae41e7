"""The accuracy of predicted risks, with censoring undone by inverse weights.

With w_i = 1 / G(min(T_i, t)) for those whose outcome at t is known, the Brier score is
mean(w (case - risk)^2) (Schoop et al. 2011), and the AUC is the w-weighted share of case-control
pairs in the right order (Blanche, Dartigues and Jacqmin-Gadda 2013).
"""

from dataclasses import replace

import numpy as np

from crisk.kernels.at_risk.concordance import count_pairs
from crisk.kernels.at_risk.follow_up import FollowUp, rank_times
from crisk.kernels.numerics.arrays import (
    Floats,
    Ints,
    members,
    prepend,
    ratio,
    suffix_sums,
    total_by,
)


class Horizon:
    """Who is known, by a time, to have failed from the cause (status 1) or not to have.

    Censoring is estimated by Kaplan-Meier, with failures leaving first, as in riskRegression.
    Influences are per unit of case weight, include that estimate, and take the risks as given.
    """

    def __init__(self, follow: FollowUp, time: float) -> None:
        follow = replace(follow, entry=None).compact()
        if time >= follow.grid[-1]:
            # Those censored on the last day came through it: nothing is known of anyone later.
            through = (follow.exit == len(follow.grid) - 1) & (follow.status == 0)
            follow = replace(
                follow, grid=np.append(follow.grid, np.inf), exit=follow.exit + through
            )
        self.follow, self.weights = follow, follow.weights
        censored = follow.ending(follow.status == 0)
        staying = np.append(follow.at_risk()[1:], 0.0)
        self.hazard, self.leverage = ratio(censored, censored + staying), ratio(1.0, staying)
        self.uncensored = prepend(1.0, np.cumprod(1 - self.hazard))
        reach = follow.grid.searchsorted(time, side="right")
        self.case = (follow.status == 1) & (follow.exit < reach)
        self.steps = np.minimum(follow.exit, reach)
        known = (follow.status > 0) | (follow.exit >= reach)
        self.inverse = known * ratio(1.0, self.uncensored[self.steps])

    def _influence(self, term: Floats) -> Floats:
        """The influence on the weighted sum of inverse * term."""
        follow, own = self.follow, self.inverse * term
        pending = suffix_sums(total_by(self.steps, len(self.hazard) + 1, self.weights * own))[1:]
        jump = pending * self.leverage
        drift, censored = prepend(0.0, np.cumsum(jump * self.hazard)), follow.status == 0
        return own + censored * jump[follow.exit] - drift[follow.exit + censored]

    def brier(self, risk: Floats | float) -> tuple[float, Floats]:
        """The mean squared error, and each row's influence on it."""
        loss, total = (self.case - risk) ** 2, self.weights.sum()
        estimate = self.weights @ (self.inverse * loss) / total
        return float(estimate), (self._influence(loss) - estimate) / total

    @property
    def incidence(self) -> float:
        """The risk in the whole sample, which is the Aalen-Johansen estimate."""
        return float(self.weights @ (self.inverse * self.case) / self.weights.sum())

    def auc(self, risk: Floats) -> tuple[float, Floats]:
        """The chance that a case has a higher risk than a control, and each row's influence."""
        rank, mass = rank_times(risk)[1], self.weights * self.inverse
        cases, controls = (
            total_by(rank, rank.max() + 1, mass * kind) for kind in (self.case, ~self.case)
        )
        if not (pairs := cases.sum() * controls.sum()):
            return np.nan, np.full(len(risk), np.nan)
        below, above = np.cumsum(controls) - controls / 2, suffix_sums(cases) - cases / 2
        estimate = cases @ below / pairs
        term = np.where(
            self.case, below[rank] - estimate * controls.sum(), above[rank] - estimate * cases.sum()
        )
        return float(estimate), self._influence(term) / pairs

    def concordance(self, risk: Floats) -> float:
        """The chance that a case outranks one who fails from the cause later or never (Wolbers)."""
        follow, rank, cases = self.follow, rank_times(risk)[1], np.flatnonzero(self.case)
        if not len(cases):
            return np.nan
        slot = follow.exit[cases]
        mass = (self.weights * self.inverse)[cases]
        other = follow.status == 2
        later = count_pairs(
            slot, rank[cases], mass, 0 * follow.exit, follow.exit, rank, self.weights
        ).case
        ends, weight = follow.exit[other], (self.weights * self.inverse)[other]
        never = count_pairs(
            slot, rank[cases], mass, ends, 0 * ends + len(follow.grid), rank[other], weight
        ).case
        totals = (later * ratio(1.0, self.uncensored[slot + 1]) + never) @ mass
        return float(totals[0] / totals[1]) if totals[1] > 0 else np.nan


class GroupedHorizon:
    """A `Horizon` whose censoring is estimated within groups.

    Attributes
    ----------
    inverse, case : (n,) as there.
    ends : for each group, the last time to which its risk is known.
    """

    def __init__(self, follow: FollowUp, group: Ints, time: float) -> None:
        self._rows = [rows for rows in members(group, int(group.max()) + 1) if len(rows)]
        self._each = [Horizon(follow.take(rows), time) for rows in self._rows]
        self.inverse, self.case = np.empty(len(follow)), np.empty(len(follow), dtype=bool)
        self.ends = np.full(group.max() + 1, np.inf)
        for rows, each in zip(self._rows, self._each, strict=True):
            self.inverse[rows], self.case[rows] = each.inverse, each.case
            last = rows[follow.exit[rows] == follow.exit[rows].max()]
            if not follow.status[last].all():
                self.ends[group[rows[0]]] = follow.grid[follow.exit[last[0]]]

    def through_weights(self, terms: Floats) -> Floats:
        """Each row's influence, through the weights alone, on the sum of w * inverse * terms."""
        out = np.empty(len(terms))
        for rows, each in zip(self._rows, self._each, strict=True):
            out[rows] = each._influence(own := terms[rows]) - each.inverse * own
        return out
