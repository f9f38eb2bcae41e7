"""Jackknife pseudo-values, as rows for a generalised estimating equation."""

from dataclasses import replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels, Times
from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import snap
from crisk.kernels.curves import pseudo
from crisk.kernels.numerics.arrays import members
from crisk.layouts._rows import check_rows, lay_out, subjects
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.times import read_times


@checked
@documents_options
def pseudo_values(
    formula: str,
    data: Data,
    *,
    times: Times,
    cause: Labels | None = None,
    which: Literal["incidence", "time-lost"] = "incidence",
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Give each subject a value whose mean is the incidence, or the time lost, by each time.

    They are exact leave-one-out values, n F - (n - 1) F(-i), found without refitting.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ x"``. Covariates only choose the complete rows. Censoring
        must not depend on them, except through ``strata()``, within which values are computed.
    data : DataFrame
    times : array_like
    cause : label or list
    which : {"incidence", "time-lost"}
    **options

    Returns
    -------
    DataFrame
        A row per subject and time: ``subject, time, pseudo``, then the frame's other columns.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = crisk.datasets.load_mgus2()
    >>> rows = crisk.pseudo_values("Surv(time, cause) ~ sex", data, times=[60, 120], cause="death")
    >>> sm.GEE.from_formula("pseudo ~ C(time) + sex", "subject", rows).fit().params.round(3)
    Intercept           0.266
    C(time)[T.120.0]    0.211
    sex[T.M]            0.099
    dtype: float64
    """
    reader = Reader(formula, data, **options)
    read = reader.read().from_zero()
    plain = "the jackknife is of an unweighted sample in which everyone is followed from the start."
    read.refuse("pseudo_values", entry=plain, weights=plain)
    asked = snap(np.unique(read_times(times, None, read.outline)), read.follow.grid)
    check_rows(reader, len(read) * len(asked), "Pass a few times=.")
    follow = replace(read.follow.focus(read.outline.choose(cause)), entry=None)
    strata = read.predictors.stratum
    values = np.empty((len(read), len(asked)))
    for rows in [np.arange(len(read))] if strata is None else members(strata, strata.max() + 1):
        own = follow.take(rows).compact()
        if asked[-1] > own.grid[-1]:
            raise DataError(
                f"times= includes {asked[-1]:g}, but follow-up ends at {own.grid[-1]:g}. "
                "Choose earlier times."
            )
        left = asked - own.grid[:, None]
        values[rows] = pseudo.pseudo_values(
            own, (left >= 0) * (1.0 if which == "incidence" else left)
        )
    source = np.repeat(np.arange(len(read)), len(asked))
    return lay_out(
        reader,
        read,
        source,
        {
            "subject": subjects(read)[source],
            "time": np.tile(asked, len(read)),
            "pseudo": values.ravel(),
        },
    )
