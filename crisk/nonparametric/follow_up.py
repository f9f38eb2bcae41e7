"""How long people were followed."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.nonparametric.groups import read_groups, strata_as_groups
from crisk.nonparametric.kaplan_meier import KaplanMeier
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_constant, group_sizes, warn_if_split


def _reversed(data: Sample) -> Sample:
    """A row for each subject, from their own entry, in which censoring is the event."""
    each, began = data, data.follow.began
    if data.subject is not None:
        began = pd.Series(began).groupby(data.subject).min().to_numpy()
        last = pd.Series(data.time).groupby(data.subject).idxmax().to_numpy()
        each = replace(data.take(last), subject=None)
    follow = FollowUp.from_times(each.time - began, None, (each.status == 0).astype(np.intp))
    follow = replace(follow, weight=each.follow.weight, count=each.follow.count)
    each = replace(each, outline=replace(each.outline, start=None))
    return each.with_follow_up(follow, ["censoring"])


def follow_up_of(data: Sample) -> pd.DataFrame:
    """As `follow_up`, for rows that are read."""
    check_constant(data, data.group, data.groups.name)
    found = KaplanMeier(_reversed(data)).fit().quantile([0.5, 0.25, 0.75])
    quantiles = found["estimate"].to_numpy().reshape(-1, 3).T
    time = np.bincount(data.group, data.follow.weights * (data.time - data.follow.began))
    columns = {"group": found["group"].array[::3], "n": group_sizes(data)}
    columns |= dict(zip(("median", "q1", "q3"), quantiles, strict=True))
    return pd.DataFrame(columns | {"person_time": time})


@checked
@documents_options
def follow_up(formula: str, data: Data, **options: Unpack[DataOptions]) -> pd.DataFrame:
    """Return each group's median follow-up, by reverse Kaplan-Meier, and its person-time.

    Censoring is taken as the event, and any event as censoring (Schemper and Smith 1996). With
    delayed entry or ``start=``, follow-up counts from each subject's own entry.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm"``.
    data : DataFrame
    **options

    Returns
    -------
    DataFrame
        ``group, n, median, q1, q3, person_time``. A quantile that is not reached is NaN.

    Examples
    --------
    >>> crisk.follow_up("Surv(time, cause) ~ sex", crisk.datasets.load_mgus2())
      group    n  median     q1     q3  person_time
    0     F  631   185.0  122.0  240.0      63364.0
    1     M  753   184.0  122.0  225.0      66101.0
    """
    read = read_groups(Reader(formula, data, **options), None, {}, "follow_up")
    warn_if_split(read, "Each row's end then counts as the end of someone's follow-up.")
    return follow_up_of(strata_as_groups(read).without_strata())
