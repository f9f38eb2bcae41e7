"""What the curves and the tests share: data read as groups, and the result of comparing them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, check_size, show, warn
from crisk.formula.factors import Grouping
from crisk.kernels.numerics.arrays import Floats, distinct_rows, members
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, read_input
from crisk.sample.subjects import check_constant, check_risk_sets, group_sizes

_MAX_GROUPS = 5000


def read_groups(endog: Any, exog: Any, options: DataOptions, who: str) -> Sample:
    """Read data whose right side names groups."""
    data = read_input(endog, exog, options, grouped=True)
    data.refuse(who, offset="it has no linear predictor to shift.")
    for factor in data.groups.factors:
        levels = factor.levels or []
        fractions = any(isinstance(x, float) and not x.is_integer() for x in levels)
        if len(levels) > _MAX_GROUPS or (fractions and len(levels) > 50):
            raise DataError(
                f"{factor.name!r} has {len(levels):,} values, such as {show(levels, 3)}, and each "
                "would be a group. Cut it into a few with pd.cut, or use a regression model."
            )
    return data


def strata_as_groups(data: Sample) -> Sample:
    """For curves, strata() is one more way to name groups, as in R's survfit."""
    strata, stratum = data.predictors.recipe.strata, data.predictors.stratum
    if stratum is None:
        return data
    pairs, group = distinct_rows(np.column_stack([data.group, stratum]))
    cells = np.hstack([data.groups.cells[pairs[:, 0]], strata.cells[pairs[:, 1]]])
    return replace(data, groups=Grouping(data.groups.factors + strata.factors, cells), group=group)


def in_group(groups: Grouping, label: object) -> str:
    """Name a group in a message, if there are groups."""
    return f" in group {label!r}" if groups.factors else ""


def check_comparable(data: Sample, who: str) -> None:
    """Refuse a test with nothing to compare."""
    if len(data.groups) < 2:
        name = repr(data.groups.name) if data.groups.factors else "the right side"
        raise DataError(
            f"{who} compares two or more groups, but {name} gives one. Write '~ group'."
        )
    times = min(
        len(data.follow.grid) * len(data.predictors.recipe.strata), sum(data.outline.events)
    )
    what = f"Comparing {len(data.groups):,} groups of {data.groups.name!r}"
    check_size(24.0 * len(data.groups) * times, what, "Merge groups, or round the times.")


def check_fixed_groups(data: Sample) -> None:
    """For tests of curves: each subject stays in one group, and no risk set is thin."""
    check_constant(data, data.group, data.groups.name)
    if data.follow.entry is not None:
        for label, rows in zip(
            data.groups.labels, members(data.group, len(data.groups)), strict=True
        ):
            check_risk_sets(data.follow.take(rows), in_group(data.groups, label))


def group_test(
    name: str,
    data: Sample,
    score: Floats,
    covariance: Floats,
    columns: dict[str, Floats],
    facts: dict[str, str],
    notes: tuple[str, ...] = (),
) -> HypothesisTest:
    """The chi-square test that scores of k - 1 contrasts between groups are zero."""
    diagonal = np.diag(covariance)
    statistic, df = quadratic_form(score, covariance, np.maximum(diagonal, 1e-6 * diagonal.max()))
    if df < len(data.groups) - 1:
        warn(
            f"Some groups of {data.groups.name!r} are never at risk beside the others at an event "
            f"time, so the test has {df} degree(s) of freedom, not {len(data.groups) - 1}."
        )
    index = pd.Index(data.groups.labels, name=data.groups.name, tupleize_cols=False)
    table = pd.DataFrame({"n": group_sizes(data), **columns}, index=index)
    if "weights" in data.outline.names:
        notes += ("n counts people; the events are sums of the sampling weights.",)
    if "strata" in data.outline.names:
        facts = facts | {"Strata": data.outline.names["strata"]}
    return HypothesisTest(name, statistic, df, chi2_pvalue(statistic, df), table, facts, notes)
