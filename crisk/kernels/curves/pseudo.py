"""Exact leave-one-out Aalen-Johansen estimates for every row at once.

Row i's pseudo-value is n F - (n - 1) F(-i) (Andersen, Klein and Rosthoj 2003).
"""

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import Floats, prefix_sums, ratio, suffix_sums


def pseudo_values(follow: FollowUp, worth: Floats) -> Floats:
    """(n, t) jackknife pseudo-values of the sum over times of worth[j, t] * dF1[j].

    Without a row, the steps before its exit have one fewer at risk, the same for every row;
    the steps after it are the whole sample's, scaled by the survival left.
    """
    whole, at, n = Incidence.of(follow), follow.exit, follow.weights.sum()
    fewer = np.maximum(whole.at_risk - 1, 0)
    early = Incidence(
        fewer, whole.own, whole.other, np.minimum(ratio(whole.own + whole.other, fewer), 1.0)
    )
    gains = (whole.mass * whole.own)[:, None] * worth
    later = ratio(suffix_sums(gains) - gains, whole.survival[:, None])
    own = whole.own[at] - (follow.status == 1)
    failed = (whole.own + whole.other)[at] - (follow.status > 0)
    without = (
        prefix_sums((early.mass * whole.own)[:, None] * worth)[at]
        + (early.mass[at] * own)[:, None] * worth[at]
    )
    without += (early.before[at] - early.mass[at] * failed)[:, None] * later[at]
    return n * gains.sum(axis=0) - (n - 1) * without
