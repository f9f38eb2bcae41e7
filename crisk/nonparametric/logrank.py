"""The log-rank test and its weighted variants."""

from dataclasses import replace
from typing import Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.table import NOT_NEGATIVE
from crisk.arguments.types import Data, Labels
from crisk.errors import DataError
from crisk.kernels.curves.gray import GroupCounts, count_by_group
from crisk.kernels.curves.logrank import LogRank, logrank
from crisk.nonparametric.curves import stack
from crisk.nonparametric.groups import check_comparable, group_test, read_groups
from crisk.output.hypothesis import HypothesisTest
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.variance import choose_variance

Weighting: TypeAlias = Literal["log-rank", "wilcoxon", "tarone-ware", "peto", "fleming-harrington"]


@checked_by(q=NOT_NEGATIVE)
@documents_options
def logrank_test(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    weighting: Weighting = "log-rank",
    p: float | None = None,
    q: float | None = None,
    cov_type: Literal["nonrobust", "robust"] | None = None,
    use_correction: bool = False,
    **options: Unpack[DataOptions],
) -> HypothesisTest:
    """Test whether groups have the same hazard.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, event) ~ arm + strata(site)"``. Several variables are crossed.
    data : DataFrame
    cause : label or list, optional
        The cause whose hazard is compared, if there are several. To compare incidence, use
        `gray_test`.
    weighting : {"log-rank", "wilcoxon", "tarone-ware", "peto", "fleming-harrington"}
        The weight of a time with n at risk and d events: 1; n; sqrt(n); the product of
        1 - d / (n + 1) so far; or S**p * (1 - S)**q, for Kaplan-Meier's S just before.
    p, q : float, optional
        For "fleming-harrington"; one left out is 0. R's ``rho=1`` is ``p=1``.
    cov_type : {"nonrobust", "robust"}, optional
        The hypergeometric variance, or the sandwich that ``weights=`` and ``cluster()`` imply.
    use_correction : bool
        Multiply a robust variance by G / (G - 1), for G clusters or subjects.
    **options

    Returns
    -------
    HypothesisTest
        Its ``table`` has each group's observed and expected events and the variance of their
        (weighted) difference. Its ``by_time`` has the same at each event time.

    Examples
    --------
    >>> test = crisk.logrank_test("Surv(survt, status) ~ rx", crisk.datasets.load_anderson())
    >>> round(test.statistic, 2), test.table["expected"].round(2).tolist()
    (16.79, [19.25, 10.75])
    """
    if (weighting == "fleming-harrington") == (p is None and q is None):
        raise DataError(
            "p= and q= go with weighting='fleming-harrington', which needs one of them."
        )
    read = read_groups(Reader(formula, data, **options), None, {}, "The log-rank test")
    check_comparable(read, "The log-rank test")
    robust = choose_variance(read.outline.robust_reason, cov_type, use_correction) == "robust"
    return compare_hazards(
        read, read.outline.choose(cause), robust, use_correction, weighting, p or 0, q or 0
    )


def compare_hazards(
    data: Sample,
    codes: list[int],
    robust: bool,
    use_correction: bool,
    weighting: str = "log-rank",
    p: float = 0.0,
    q: float = 0.0,
) -> HypothesisTest:
    """The log-rank test on data that are already read and checked."""
    follow = data.follow.focus(codes)
    counts = count_by_group(
        replace(follow, status=follow.status % 2), data.group, data.predictors.stratum
    )
    unit = follow.weights.sum() / data.outline.nobs
    found = logrank(counts, weighting, p, q, data.units if robust else None, unit)
    covariance = found.covariance * data.units.correction(use_correction)
    columns = {"observed": counts.own.sum(axis=1), "expected": found.expected.sum(axis=1)}
    facts = data.outline.facts(codes)
    if weighting != "log-rank":
        columns["weighted_observed"] = counts.own @ found.emphasis
        columns["weighted_expected"] = found.expected @ found.emphasis
        facts["Weighting"] = weighting
        if weighting == "fleming-harrington":
            facts["Weighting"] += f" (p={p:g}, q={q:g})"
    if robust:
        facts["Variance"] = data.outline.describe_robust(use_correction)
    columns["variance"] = np.diag(covariance)
    test = group_test("Log-rank test", data, found.score[:-1], covariance[:-1, :-1], columns, facts)
    return replace(test, by_time=_worksheet(data, counts, found))


def _worksheet(data: Sample, counts: GroupCounts, found: LogRank) -> pd.DataFrame:
    """A row for each event time and group."""
    slot, group = np.divmod(np.arange(counts.own.size), len(data.groups))
    frame = {"time": counts.sets.time[slot], "group": pd.Index(data.groups.labels)[group]}
    if data.predictors.stratum is not None:
        labels = pd.Index(data.predictors.recipe.strata.labels)
        frame = {"stratum": labels.repeat(np.diff(counts.sets.strata.bounds))[slot], **frame}
    values = {
        "n_risk": counts.at_risk,
        "n_event": counts.own,
        "expected": found.expected,
        "variance": found.variance,
    }
    frame |= {name: each.T.ravel() for name, each in values.items()}
    return stack(
        [pd.DataFrame({**frame, "weight": found.emphasis[slot]})], "weights" in data.outline.names
    )
