"""Pepe and Mori's (1993) weighted areas under incidence or conditional probability curves.

Each is the integral of W(t) F(t) dt, where W falls to 0 as any group's follow-up runs out.
"""

import numpy as np

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.curves.incidence import Incidence
from crisk.kernels.numerics.arrays import Floats, Ints, members, prepend, ratio, suffix_sums


def weighted_areas(
    follow: FollowUp, group: Ints, conditional: bool, competing_in_weight: bool, aalen: bool
) -> tuple[Floats, Floats, Floats]:
    """Each group's area up to the first group's end of follow-up, its variance, and its size.

    The weight falls with the share of each group that is still observed. With
    `competing_in_weight` competing failures count as leaving, as in Pintilie's compCIF.
    """
    follow = follow.compact()
    parts = [follow.take(rows) for rows in members(group, group.max() + 1)]
    curves = [Incidence.of(part) for part in parts]
    sizes = np.array([part.weights.sum() for part in parts])
    end = min(part.exit.max() for part in parts)
    scarcity = np.zeros(end)
    for part, curve, size in zip(parts, curves, sizes, strict=True):
        leaving = part.ending(part.status == 0) + curve.other * competing_in_weight
        observed = prepend(1.0, np.cumprod(1 - ratio(leaving, curve.at_risk)))[:end]
        scarcity += (1 - size / sizes.sum()) / observed
    weight = np.zeros(len(follow.grid))
    weight[:end] = (len(parts) - 1) / scarcity * np.diff(follow.grid)[:end]
    areas = [weight @ np.nan_to_num(c.conditional if conditional else c.incidence) for c in curves]
    variances = [(_aalen if aalen else _published)(curve, weight, conditional) for curve in curves]
    return np.array(areas), np.array(variances), sizes


def _aalen(curve: Incidence, weight: Floats, conditional: bool) -> float:
    return curve.area_variance(curve.linearize(conditional).area(weight), aalen=True)


def _published(curve: Incidence, weight: Floats, conditional: bool) -> float:
    """The variance of compCIF and stpepemori. For incidence it is too large."""
    if conditional:
        reach = suffix_sums(weight * curve.survival * np.nan_to_num(curve.spared) ** 2)
        return float(reach**2 @ curve.pepe_mori_steps)
    span, area = suffix_sums(weight), suffix_sums(weight * curve.incidence)
    spread = curve.own * ((1 - curve.competing) * span - area) ** 2 + curve.other * area**2
    return float(ratio(spread, curve.at_risk * (curve.at_risk - 1)).sum())
