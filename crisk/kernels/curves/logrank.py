"""Weighted log-rank scores, with the hypergeometric variance or a robust one.

U_k = sum_j w_j (d_kj - n_kj d_j / n_j) (Mantel 1966), with the weights of Tarone and Ware (1977)
and of Harrington and Fleming (1982).
"""

from dataclasses import dataclass

import numpy as np

from crisk.kernels.curves.gray import GroupCounts, martingale_sums
from crisk.kernels.numerics.arrays import Floats, ratio
from crisk.kernels.numerics.matrices import cross
from crisk.kernels.numerics.sandwich import Units


@dataclass(frozen=True)
class LogRank:
    """Each slot's weight (m,), expected events and their variance (k, m); then the test."""

    emphasis: Floats
    expected: Floats
    variance: Floats
    score: Floats
    covariance: Floats


def _emphasis(counts: GroupCounts, weighting: str, p: float, q: float, unit: float) -> Floats:
    at_risk, failed, strata = counts.at_risk.sum(axis=0), counts.own.sum(axis=0), counts.sets.strata
    if weighting == "peto":
        return strata.scan(1 - failed / (at_risk + unit), op=np.multiply)
    if weighting == "fleming-harrington":
        before = strata.shift(
            strata.scan(np.maximum(1 - failed / at_risk, 0.0), op=np.multiply), 1.0
        )
        return before**p * (1 - before) ** q
    return at_risk ** {"log-rank": 0.0, "wilcoxon": 1.0, "tarone-ware": 0.5}[weighting]


def logrank(
    counts: GroupCounts, weighting: str, p: float, q: float, units: Units | None, unit: float
) -> LogRank:
    """Compare the groups' events of status 1 with those expected from their shares at risk.

    `unit` is the mean sampling weight.
    """
    at_risk, failed = counts.at_risk.sum(axis=0), counts.own.sum(axis=0)
    share, emphasis = counts.at_risk / at_risk, _emphasis(counts, weighting, p, q, unit)
    spread = failed * ratio(at_risk - failed, at_risk - unit)
    if units is None:
        covariance = np.diag(share @ (spread * emphasis**2)) - cross(share.T, spread * emphasis**2)
    else:
        influence = np.zeros((len(counts.status), len(share)))
        for r, rows in enumerate(counts.rows):
            effect = (np.eye(len(share))[r] - share.T) * emphasis[:, None]
            influence[rows] = martingale_sums(counts, r, (failed / at_risk,), (effect,))
        covariance = units.covariance(influence)
    expected = share * failed
    return LogRank(
        emphasis,
        expected,
        share * (1 - share) * spread,
        (counts.own - expected) @ emphasis,
        covariance,
    )
