"""Differences and ratios between groups, with their tests."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from crisk.errors import DataError, show
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.intervals import limits


def against_reference(
    name: str,
    labels: list[Hashable],
    reference: Hashable | None,
    times: Floats,
    estimate: Floats,
    cov: Floats,
    alpha: float,
    log: bool = False,
) -> pd.DataFrame:
    """Compare each row of `estimate` (g, t) with the reference's; `cov` is (t, g, g)."""
    reference = labels[0] if reference is None else reference
    if reference not in labels or len(labels) < 2:
        raise DataError(
            f"A contrast needs two {name}s, and reference= among them: {show(labels, 12)}."
        )
    first = labels.index(reference)
    others = [k for k in range(len(labels)) if k != first]
    with np.errstate(all="ignore"):
        if log:
            cov, estimate = cov / (estimate.T[:, :, None] * estimate.T[:, None]), np.log(estimate)
        change = (estimate[others] - estimate[first]).ravel()
        variance = cov[:, others, others] + cov[:, [first], first] - 2 * cov[:, others, first]
        se = np.sqrt(np.maximum(variance, 0)).T.ravel()
        pvalue = 2 * special.ndtr(-np.abs(change / se))
        lower, upper = limits(change, se, alpha, "plain")
        if log:
            change, se, lower, upper = (
                np.exp(change),
                np.exp(change) * se,
                np.exp(lower),
                np.exp(upper),
            )
    where = {name: pd.Index(labels)[others].repeat(len(times)), "time": np.tile(times, len(others))}
    return pd.DataFrame(
        {**where, "estimate": change, "se": se, "lower": lower, "upper": upper, "pvalue": pvalue}
    )
