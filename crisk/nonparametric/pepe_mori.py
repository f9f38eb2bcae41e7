"""Pepe and Mori's test of the area between curves."""

from typing import Literal, Unpack

import numpy as np

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.errors import DataError
from crisk.kernels.curves.pepe_mori import weighted_areas
from crisk.kernels.numerics.arrays import members
from crisk.nonparametric.groups import check_comparable, group_test, read_groups
from crisk.output.hypothesis import HypothesisTest
from crisk.sample.reader import DataOptions, Reader, documents_options

_CURVES = {"incidence": "cumulative incidence", "conditional": "conditional probability"}
_WHO = "The Pepe-Mori test"
_INDEPENDENT = "its variance is for independent, unweighted subjects. Use gray_test."


@checked
@documents_options
def pepe_mori_test(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    curve: Literal["incidence", "conditional"] = "incidence",
    weighting: Literal["pintilie", "censoring"] = "pintilie",
    variance: Literal["pepe-mori", "aalen"] | None = None,
    **options: Unpack[DataOptions],
) -> HypothesisTest:
    """Test the weighted area between groups' curves (Pepe and Mori 1993).

    With more than two groups or with strata, the test is crisk's own extension, not Lunn's
    (1998); docs/validation.md gives its simulated size.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm + strata(site)"``. Each stratum needs every group.
    data : DataFrame
    cause : label or list
        The cause of interest. A list pools several.
    curve : {"incidence", "conditional"}
        The cumulative incidence, or the conditional probability curve.
    weighting : {"pintilie", "censoring"}
        Late times count less as people leave. "pintilie" counts competing failures as leaving,
        as Pintilie's compCIF and Stata's stpepemori do; "censoring" counts only censoring.
    variance : {"pepe-mori", "aalen"}, optional
        The variance of those two programs, or Aalen's. For incidence the first is too large, so
        the test rejects less often than it should. It is the default all the same, so that results
        agree with theirs, except in the extension for incidence, where there are none to agree
        with.
    **options

    Returns
    -------
    HypothesisTest
        Its ``table`` has each group's size and weighted area, with the area's standard error.

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> round(crisk.pepe_mori_test("Surv(time, cause) ~ age65", data, cause=1).statistic, 4)
    2.6174
    """
    read = read_groups(Reader(formula, data, **options), None, {}, _WHO).from_zero()
    late = "its weights assume that everyone is followed from the start. Use gray_test."
    read.refuse(_WHO, entry=late, weights=_INDEPENDENT, cluster=_INDEPENDENT)
    check_comparable(read, _WHO)
    codes, size = read.outline.choose(cause), len(read.groups)
    follow, strata = read.follow.focus(codes), read.predictors.recipe.strata
    stratum = (
        np.zeros_like(read.group) if read.predictors.stratum is None else read.predictors.stratum
    )
    extended = size > 2 or len(strata) > 1
    variance = variance or ("aalen" if extended and curve == "incidence" else "pepe-mori")
    notes: tuple[str, ...] = ()
    if extended:
        notes += ("The extension to several groups or strata is crisk's own.",)
    if (variance, curve) == ("pepe-mori", "incidence"):
        notes += ("This variance is conservative; variance='aalen' gives the nominal size.",)
    areas, variances, total = np.zeros(size), np.zeros(size), 0.0
    for label, rows in zip(strata.labels, members(stratum, len(strata)), strict=True):
        if len(np.unique(read.group[rows])) < size:
            raise DataError(
                f"Stratum {label!r} of {strata.name!r} lacks a group of "
                f"{read.groups.name!r}. Merge strata."
            )
        area, spread, sizes = weighted_areas(
            follow.take(rows),
            read.group[rows],
            curve == "conditional",
            weighting == "pintilie",
            variance == "aalen",
        )
        share = 1 / np.sum(1 / sizes)
        areas = areas + share * area
        variances = variances + share**2 * spread
        total = total + share
    contrast = np.column_stack([np.eye(size - 1), -np.ones(size - 1)])
    return group_test(
        f"Pepe-Mori test of {_CURVES[curve]}",
        read,
        contrast @ areas,
        contrast * variances @ contrast.T,
        {"area": areas / total, "se": np.sqrt(variances) / total},
        read.outline.facts(codes) | {"Weighting": weighting, "Variance": variance},
        notes,
    )
