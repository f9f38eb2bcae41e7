"""Whether a sample can say who has failed by a time."""

import numpy as np

from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.weights.accuracy import GroupedHorizon
from crisk.sample.data import Sample


def horizon_of(data: Sample, codes: list[int], time: float, argument: str) -> GroupedHorizon:
    """The weights for a time, with censoring estimated within the sample's groups."""
    if np.ptp(data.follow.began) > 0:
        raise DataError(
            "Censoring weights need one row per subject, all followed from the same time. "
            "For delayed entry, select those at risk at some time, and pass it as start=."
        )
    (time,) = snap(np.array([time]), data.follow.grid)
    horizon = GroupedHorizon(data.follow.focus(codes), data.group, time)
    if (end := horizon.ends.min()) < time:
        label = data.groups.labels[horizon.ends.argmin()]
        where = f" where {data.groups.name} is {label!r}" if data.groups.factors else ""
        raise DataError(f"No one is followed past {end:g}{where}. Choose {argument}= up to that.")
    return horizon
