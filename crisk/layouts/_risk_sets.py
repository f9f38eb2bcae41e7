"""Who is at risk at each event time."""

from typing import Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.errors import check_size
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.numerics.arrays import Floats, Ints, members, ranges
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subdistribution import Subdistribution


def places(
    read: Sample, codes: list[int], subdistribution: bool
) -> tuple[RiskSets, Ints, Ints, Floats]:
    """The risk sets of a cause, and the row, slot and weight of each place in them."""
    sets = read.predictors.risk_sets(read.follow.focus(codes))
    if subdistribution:
        sets, _ = Subdistribution.of(read, codes, None).extend(sets, read)
    total = sum(band.cells for band in sets.bands)
    check_size(
        12 * total,
        f"Listing {total:,.0f} places in risk sets",
        "For counts alone, use a life_table.",
    )
    pieces = []
    for band in sets.bands:
        own, slot = ranges(band.spans.lo, band.spans.hi)
        row = np.arange(len(read))[band.rows][own]
        weight = read.follow.weights[row]
        if band.row_factor is not None and band.slot_factor is not None:
            weight = weight * band.row_factor[own] * band.slot_factor[slot]
        pieces.append((row, slot, weight))
    row, slot, weight = (np.concatenate(each) for each in zip(*pieces, strict=True))
    return sets, row, slot, weight


@checked
@documents_options
def risk_sets(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    subdistribution: bool = False,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """List who is at risk at each event time: everyone with entry < time <= exit.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(entry, time, event) ~ 1"``; ``strata()`` gives separate risk sets.
    data : DataFrame
    cause : label or list, optional
        The cause whose event times are listed, if there are several.
    subdistribution : bool
        Keep those who failed from other causes in the risk sets, as Fine-Gray does.
    **options

    Returns
    -------
    DataFrame
        ``stratum`` if there are strata, ``time``, ``n_risk``, ``n_event``, and the lists
        ``at_risk`` and ``failing``, which hold ids if ``id=`` is given and else index labels.
        With weights or `subdistribution`, ``weights`` lists those of ``at_risk``, and
        ``n_risk`` is their sum.

    Examples
    --------
    >>> data = crisk.datasets.load_hijk()
    >>> crisk.layouts.risk_sets("Surv(age0, age, status) ~ 1", data, id="id")
       time  n_risk  n_event at_risk failing
    0  67.0     2.0      1.0  [H, I]     [H]
    1  78.0     2.0      1.0  [J, K]     [K]
    """
    reader = Reader(formula, data, **options)
    read = reader.read(cause=cause)
    sets, row, slot, weight = places(read, read.outline.choose(cause), subdistribution)
    order = np.argsort(row, kind="stable")
    present = [order[each] for each in members(slot[order], sets.size)]
    names = read.index if read.subject is None else pd.Index(reader.roles["id"](read.rows))
    frame = pd.DataFrame(
        {"time": sets.time, "n_risk": np.bincount(slot, weight), "n_event": sets.failed}
    )
    frame["at_risk"] = [names[row[each]].tolist() for each in present]
    frame["failing"] = [
        names[sets.events[each]].tolist() for each in members(sets.event_slot, sets.size)
    ]
    if subdistribution or read.follow.weight is not None:
        frame["weights"] = [weight[each].tolist() for each in present]
    if sets.stratum is not None:
        labels = pd.Index(read.predictors.recipe.strata.labels)
        frame.insert(0, "stratum", labels.repeat(np.diff(sets.strata.bounds)))
    frame.attrs = {"dropped": dict(read.outline.dropped)}
    return frame
